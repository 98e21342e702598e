"""The differential equations that the rules of a continuous model tend to.

In an instant at most one node moves. So each table that is carried obeys a master equation, in
which a node has the mean of its rates given what the table shares with the node's own region.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from cvmgraph._approximations import depth, pair, star
from cvmgraph._engine.deriving.roles import Update
from cvmgraph._engine.deriving.rules import Rule, Term
from cvmgraph._engine.planning.planner import Planner
from cvmgraph._jobs.explaining import notation as write
from cvmgraph._jobs.explaining.explanation import Equation, Section
from cvmgraph._jobs.explaining.notation import Names, filled, joined, role_names, symbol
from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.limits import continuous_limit
from cvmgraph._regions.parts import Part, Scope, Variable

_MOST_LOOPS = 4
_BELIEF, _AROUND = symbol("P"), symbol("Q")
_ONE = role_names(Part.of(Scope.EDGE, [0], [0]))
_EACH_NEIGHBOUR = symbol("j in N(i)", r"j \in \partial i")


def limit_section(declared: Approximation) -> Section:
    """What the clusters become."""
    own = declared.with_own_state or declared.clusters
    limit = continuous_limit(declared).clusters
    lines = [
        "The equations are the limit of ever shorter steps, in which a move has the chance "
        "rate * step."
    ]
    if set(limit) != set(own):
        known = (
            each.name if each.name.endswith(")") else f"{each.name}()"
            for each in (star(), pair(), depth(2))
            if set(continuous_limit(each).clusters) == set(limit)
        )
        lines.append(
            f"Only lags 0 and 1 keep their meaning in that limit, so {declared.name} runs as "
            f"{next(known, None) or ', '.join(map(repr, limit))}."
        )
    return Section("Continuous time", lines)


def rate_section(planner: Planner) -> Section:
    lines: list[Equation | str] = [
        "W_i is the rate at which node i moves, and R_i its mean given the states after the bar."
    ]
    lines += _by_role(planner)
    if planner.loops:
        lines += _on_loops(rule.rule for rule in planner.loops.members if not rule.factor)
    if planner.cavity or not planner.derivation().closes:
        lines.append("Fits and cavity copies change these flows as the update equations say.")
    return Section("Differential equations", lines)


def _by_role(planner: Planner) -> Iterator[Equation | str]:
    derivation = planner.derivation()
    carried = {Part.of(Scope.CENTRE, [0])} | {
        each.part
        for region, marginals in derivation.kept.items()
        for each in marginals
        if each.part.oldest == 0 and each.part.older(1) <= region.part
    }
    for part in sorted(carried, key=lambda part: part.key, reverse=True):
        places = [place for place, lags in enumerate((part.centre, part.neighbour)) if lags]
        names, wide = role_names(part), part.scope is Scope.NODE
        flows = [_flow(0, places, places, names, "W" if wide else "R")] * bool(part.centre)
        if part.neighbour:
            whole = [*places, 2] if wide else places
            flow = _flow(
                1, places, whole, {**_ONE, 2: symbol("N(i)\\j", r"\partial i \setminus j")}
            )
            flows.append(write.summed(_EACH_NEIGHBOUR, flow) if wide else flow)
        yield _master_equation(places, names, flows)
    yield "Such a mean is taken over the distribution Q of the node and its neighbours:"
    updates = [each for each in derivation.updates if not each.region.literal]
    yield from dict.fromkeys(_closure(each) for each in updates if each.region.owns_factor)
    if forgetful := [each for each in updates if each.region.part.oldest == 0]:
        yield "These tables have no memory, and follow from the others at each time:"
        yield from dict.fromkeys(map(_closure, forgetful))
    if any(kind.looped for kind in planner.kinds):
        yield "On loops, Q is what multiplies W in the update equation of the node's region."


def _closure(update: Update) -> Equation:
    """A rule whose terms all lie at one time."""

    def written(terms: Iterable[Term[Any]]) -> list[Equation]:
        return [
            _belief(
                _places(term.source.part.variables()),
                role_names(term.source.part),
                given=_places(term.given) & {0, 1},
            )
            for term in terms
        ]

    rule = update.rule
    pieces = written(rule.shared)
    for each in dict.fromkeys(joined(written(terms)) for _, terms in rule.branches if terms):
        pieces.append(filled("prod_{%s} %s", r"\prod_{%s} %s", _EACH_NEIGHBOUR, each))
    body = joined(pieces) if rule.closes else write.largest_entropy(pieces)
    part, name = update.region.part, _AROUND if update.region.owns_factor else _BELIEF
    return write.equals(_belief(_places(part.variables()), role_names(part), name=name), body)


def _on_loops(rules: Iterable[object]) -> Iterator[Equation | str]:
    equations: Counter[Equation] = Counter()
    for rule in (each for each in rules if isinstance(each, Rule)):
        places = _places(variable for term in rule.terms for variable in term.variables)
        names = {place: symbol(str(place + 1)) for place in places}
        flows = [
            _flow(place, _places(term.variables), places, names)
            for term in rule.terms
            for place, lag in term.variables - term.given
            if not lag
        ]
        equations[_master_equation(places, names, flows)] += 1
    yield "Around loops, before a shared region is corrected and fitted:"
    yield from (equation for equation, _ in equations.most_common(_MOST_LOOPS))
    if len(equations) > _MOST_LOOPS:
        yield f"{len(equations) - _MOST_LOOPS:,} more equations are not shown."


def _master_equation(places: Collection[int], names: Names, flows: Sequence[Equation]) -> Equation:
    change = filled("d%s/dt", r"\frac{d%s}{dt}", _belief(places, names))
    return write.equals(change, joined(flows, " + ", " + "))


def _flow(
    mover: int, seen: Collection[int], places: Collection[int], names: Names, rate: str = "R"
) -> Equation:
    """What the moves of one node bring to a table, less what they take from it."""
    name = filled(f"{rate}_%s", rate + "_{%s}", names[mover])
    now, other = _states([mover], names), _states([mover], names, moved=mover)
    gain, loss = (
        filled(
            "%s(%s | %s) P(%s)",
            r"%s(%s \mid %s) \, P(%s)",
            *(name, to, _states(seen, names, moved), _states(places, names, moved)),
        )
        for to, moved in ((now, mover), (other, None))
    )
    return write.summed(other, filled("[%s - %s]", r"\left[%s - %s\right]", gain, loss))


def _places(variables: Iterable[Variable]) -> set[int]:
    return {place for place, _ in variables}


def _states(places: Iterable[int], names: Names, moved: int | None = None) -> Equation:
    primes = {place: "'" * (place == moved) for place in sorted(places)}
    each = (filled(f"s_%s{x}", f"s_{{%s}}{x}", names[place]) for place, x in primes.items())
    return joined(each, ", ", ", ")


def _belief(
    places: Iterable[int], names: Names, given: Collection[int] = (), name: Equation = _BELIEF
) -> Equation:
    free = _states(set(places) - set(given), names)
    if not given:
        return filled("%s(%s)", "%s(%s)", name, free)
    return filled("%s(%s | %s)", r"%s(%s \mid %s)", name, free, _states(given, names))
