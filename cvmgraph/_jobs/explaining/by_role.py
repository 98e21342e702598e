"""The regions, constraints and rules of clusters that overlap by role."""

from collections import Counter
from collections.abc import Iterator, Mapping

import attrs

from cvmgraph._engine.deriving.by_role import Derivation
from cvmgraph._engine.deriving.roles import Source, Update
from cvmgraph._engine.deriving.rules import Term
from cvmgraph._engine.planning.planner import Planner
from cvmgraph._jobs.explaining import notation as write
from cvmgraph._jobs.explaining.explanation import Equation, Section
from cvmgraph._jobs.explaining.notation import filled, joined, probability, role_names, symbol
from cvmgraph._regions.graph import RegionGraph
from cvmgraph._regions.parts import Part, Scope, transition_part
from cvmgraph._regions.placing import Kind
from cvmgraph._regions.unrolling import symbolic_tree

_DRAWN_NEIGHBOURS = "jkl"
_NEIGHBOURS = symbol("j in N(i),  d_i = |N(i)|", r"j \in \partial i, \quad d_i = |\partial i|")


def role_sections(planner: Planner) -> Iterator[Section]:
    derivation = planner.derivation()
    for number, kind in enumerate(planner.kinds):
        if kind.looped:
            continue
        where = ""
        if len(planner.kinds) > 1:
            shapes = [shape for shape in planner.numbering.shapes if shape.kind == number]
            example = planner.network.nodes[shapes[0].real_nodes[0]]
            count = sum(len(shape.real_nodes) for shape in shapes)
            where = f" at nodes of kind {number + 1} ({count:,}, such as {example!r})"
        numbers = _counting_numbers(kind)
        scope = "far from the first and last times"
        scope += ", where the neighbours have the same clusters" * bool(where)
        intro = f"The counting numbers c hold {scope}. Node i has the neighbours"
        yield Section(f"Regions{where}", [intro, _NEIGHBOURS, *_regions(numbers)])
        yield Section(f"Constraints{where}", list(_constraints(numbers)))
        yield Section(f"Update equations{where}", list(_equations(planner, derivation, number)))


def _tree(kind: Kind, degree: int) -> tuple[dict[frozenset[tuple[int, int]], int], int]:
    """The regions around a node, and a time that the ends of the run do not reach."""
    span = max(part.oldest for part in kind.clusters)
    return symbolic_tree(kind, [(kind, True)] * degree, 3 * span + 1), 2 * span + 1


def _counting_numbers(kind: Kind) -> dict[Part, Equation]:
    """On a tree they are linear in the degree, so two degrees give them all."""
    found: list[dict[Part, int]] = []
    for degree in 2, 3:
        tree, now = _tree(kind, degree)
        found.append({})
        for region, number in tree.items():
            places = {place for place, _ in region}
            wide = len(places - {0}) > 1
            if (
                max(time for _, time in region) == now
                and min(places) >= 0
                and (wide or 0 in places)
            ):
                lags = [
                    [now - time for place, time in region if bool(place) == far]
                    for far in (False, True)
                ]
                part = Part.of(Scope.NODE if wide else Scope.EDGE, *lags)
                if part.scope is Scope.EDGE:
                    part = min(part, part.flipped(), key=lambda each: each.key)
                found[-1][part] = number
    two, three = found
    return {
        part: write.in_degree(3 * two[part] - 2 * three[part], three[part] - two[part])
        for part in sorted(two, key=_largest_first)
    }


def _largest_first(part: Part) -> tuple[object, ...]:
    return -part.scope, -len(part.variables()), part.key


def _belief(part: Part) -> Equation:
    return probability(part.variables(), role_names(part))


def _regions(numbers: Mapping[Part, Equation]) -> Iterator[Equation]:
    for part, number in numbers.items():
        listed = write.variables(part.variables(), role_names(part))
        yield filled("{%s}:  c = %s", r"\{%s\}: \quad c = %s", listed, number)


def _rest(outer: Part, inner: Part) -> Equation:
    """The variables of `outer` that `inner` lacks."""
    names = dict(role_names(outer))
    rest = set(outer.variables()) - set(inner.variables())
    if outer.scope is Scope.NODE and inner.scope is Scope.EDGE:
        names[2] = symbol("N(i)\\j", r"\partial i \setminus j")
        rest |= {(2, lag) for lag in inner.neighbour}
    return write.variables(rest, names)


def _marginal(outer: Part, inner: Part) -> Equation:
    return write.equals(_belief(inner), write.summed(_rest(outer, inner), _belief(outer)))


def _constraints(numbers: Mapping[Part, Equation]) -> Iterator[Equation | str]:
    if len(numbers) == 1:
        yield "There are none."
    seen = {*numbers, *(part.flipped() for part in numbers if part.scope is not Scope.NODE)}
    for outer in numbers:
        shifted = {part.older(steps) for part in seen for steps in range(outer.oldest + 1)}
        within = {part for part in shifted if part <= outer and part != outer}
        for inner in sorted(within, key=_largest_first):
            if sum(inner <= other for other in within) == 1:
                yield _marginal(outer, inner)


def _equations(planner: Planner, derivation: Derivation, kind: int) -> Iterator[Equation | str]:
    updates = [
        each for (own, _), found in derivation.at_nodes.items() if own == kind for each in found
    ]
    # The rule of a node with fewer kinds of neighbour only lacks their products.
    updates = [each for each in updates if not any(_extends(other, each) for other in updates)]
    updates += [each for each in derivation.on_edges if each.region.kind == kind]
    several = len(planner.kinds) > 1
    if planner.cavity:
        yield (
            "Each node also runs one cavity copy for each neighbour, in which the state of that "
            "neighbour is averaged. What j hands to i, marked j->i, comes from its copy without i."
        )
    for update in sorted(dict.fromkeys(updates), key=lambda each: each.region.rank):
        region, rule = update.region, update.rule
        if several and region.other is not None:
            yield f"For a neighbour j of kind {region.other + 1}:"
        if not rule.closes:
            yield (
                "These overlaps form no junction tree. Iterative proportional fitting seeks the "
                "distribution of largest entropy with these marginals, which may not exist:"
            )
        elif region.owns_factor:
            yield "The region that owns the transition factor:"
        else:
            yield "Then, from its overlaps with the regions built before it:"
        yield _rule(update, planner)
        if rule.closes and not several and (powers := _with_counting_numbers(update, planner)):
            yield "With the counting numbers of its overlaps, that is:"
            yield powers
        results = (*derivation.observed[region], *derivation.kept[region])
        parts = [
            part for part in dict.fromkeys(each.part for each in results) if part != region.part
        ]
        if parts:
            yield "Only these marginals of it are computed:"
            yield from (_marginal(region.part, part) for part in parts)


def _extends(longer: Update, shorter: Update) -> bool:
    same = attrs.evolve(longer.rule, branches=shorter.rule.branches) == shorter.rule
    fewer = set(shorter.rule.branches) < set(longer.rule.branches)
    return longer.region == shorter.region and same and fewer


def _term(term: Term[Source], planner: Planner, *, conditional: bool = True) -> Equation:
    source = term.source
    copied = planner.cavity and (source.far or source.marginal.other is not None)
    name = symbol("P_j->i", r"P_{j \to i}") if copied else None
    given = (variable for variable in term.given if conditional and variable[0] < 2)
    return probability(source.part.variables(), role_names(source.part), given, name)


def _over_neighbours(body: Equation, kind: int | None, *, product: bool = True) -> Equation:
    which = symbol("j in N(i)", r"j \in \partial i")
    if kind is not None:
        which = filled("%s of kind %s", r"%s \mbox{ of kind } %s", which, symbol(str(kind + 1)))
    if product:
        return filled("prod_{%s} %s", r"\prod_{%s} %s", which, body)
    return filled("%s for %s", r"%s \mbox{ for } %s", body, which)


def _completed(update: Update, planner: Planner, pieces: list[Equation]) -> Equation:
    """The left side, the factor, and the sum over variables that the region lacks."""
    part, rule = update.region.part, update.rule
    held = {variable for term in rule.terms for variable in term.source.part.variables()}
    body = write.summed(
        write.variables(held - set(part.variables()), role_names(part)), joined(pieces)
    )
    if update.region.owns_factor:
        factor = transition_part(planner.reads_own_state)
        body = joined([write.transition(factor.variables(), role_names(factor)), body])
    return write.equals(_belief(part), body)


def _rule(update: Update, planner: Planner) -> Equation:
    rule = update.rule
    pieces = [_term(term, planner) for term in rule.shared]
    for other, terms in rule.branches:
        kind = other if len(planner.kinds) > 1 else None
        written = [_term(term, planner) for term in terms]
        if not rule.closes:
            pieces += [_over_neighbours(each, kind, product=False) for each in written]
        elif written:
            pieces.append(_over_neighbours(joined(written), kind))
    return _completed(update, planner, pieces if rule.closes else [write.largest_entropy(pieces)])


def _with_counting_numbers(update: Update, planner: Planner) -> Equation | None:
    """The same product with no conditionals, if each neighbour depends on the centre alone."""
    rule = update.rule
    each = [term for _, terms in rule.branches for term in terms]
    if len(each) != 1 or not each[0].given or any(place for place, _ in each[0].given):
        return None
    separator = Part.of(Scope.CENTRE, [lag for _, lag in each[0].given])
    others = [term for term in rule.shared if term.source.part != separator or term.given]
    power = write.in_degree(len(rule.shared) - len(others), -1)
    pieces = [
        *(_term(term, planner) for term in others),
        filled("%s^(%s)", "%s^{%s}", _belief(separator), power),
        _over_neighbours(_term(each[0], planner, conditional=False), None),
    ]
    return _completed(update, planner, pieces)


def drawn_regions(planner: Planner) -> RegionGraph:
    """The regions that hold one variable of the commonest kind of node, with three neighbours."""
    sizes = Counter(planner.numbering.members)
    if not sizes:
        return RegionGraph(())
    tree, now = _tree(planner.kinds[sizes.most_common(1)[0][0]], len(_DRAWN_NEIGHBOURS))

    def name(place: int) -> str:
        return f"i{_DRAWN_NEIGHBOURS}"[abs(place)] + "'" * (place < 0)

    holding = (region for region in tree if (0, now) in region)
    return RegionGraph.from_clusters(
        [(name(place), write.time_name(now - time)) for place, time in sorted(region)]
        for region in holding
    )
