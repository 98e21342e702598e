"""The neighbourhoods of regions by role, laid on a small tree. Each serves every degree."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import attrs

from cvmgraph._engine.deriving.kinds import OWNER_RANK, Kind, Rank, edge_regions, node_regions, rank
from cvmgraph._engine.deriving.roles import Marginal, RoleRegion, Source, Update
from cvmgraph._engine.deriving.rules import Neighbourhood, Rule, Term, derive
from cvmgraph._regions.parts import Part, Scope, Variable

# A kind of node, and the kinds that occur among its neighbours.
Surrounding = tuple[int, tuple[int, ...]]
END_OF_STEP: Rank = (2,)


@attrs.frozen
class _Built:
    """A region that exists already, and the part of it that a node sees."""

    part: Part
    region: RoleRegion
    age: int
    far: bool
    other: int | None  # the kind at the other end of the edge, as the region's node sees it


@attrs.frozen(eq=False)
class Derivation:
    """The rules that the observed parts depend on, and the marginals that each must deliver."""

    at_nodes: Mapping[Surrounding, tuple[Update, ...]]
    on_edges: tuple[Update, ...]
    kept: Mapping[RoleRegion, tuple[Marginal, ...]]
    observed: Mapping[RoleRegion, tuple[Marginal, ...]]

    @property
    def updates(self) -> Iterator[Update]:
        return (update for each in (*self.at_nodes.values(), self.on_edges) for update in each)

    @property
    def closes(self) -> bool:
        return all(update.rule.closes for update in self.updates)


class _Regions:
    """All regions by role, for the kinds of node that meet in one network."""

    def __init__(self, kinds: Sequence[Kind], surroundings: Iterable[Surrounding]) -> None:
        self.kinds = kinds
        own = [
            {part for part in node_regions(kind.declaration) if part.neighbour} | kind.sites
            for kind in kinds
        ]
        edges = {
            (near, far): {
                part
                for part in edge_regions(kinds[near].declaration, kinds[far].declaration)
                if (part.centre or kinds[far].declaration.leaf)
                and (part.neighbour or kinds[near].declaration.leaf)
            }
            for near, around in surroundings
            for far in around
        }

        def of_node(kind: int, part: Part) -> RoleRegion:
            incident = (
                edge for (near, _), parts in edges.items() if near == kind for edge in parts
            )
            within = (edge for edge in incident if part <= edge.site())
            literal = kinds[kind].looped and part.scope is Scope.NODE
            return RoleRegion(kind, part, rank(part, within), literal=literal)

        def of_edge(near: int, far: int, part: Part) -> RoleRegion:
            mirrored = (edge for edge in edges[near, far] if edge.flipped() in edges[near, far])
            sharing = (edge for edge in mirrored if edge != part == edge & edge.flipped())
            literal = kinds[near].looped and kinds[far].looped and 0 in part.centre & part.neighbour
            return RoleRegion(near, part, rank(part, sharing), far, literal=literal)

        self.of_node = [
            [RoleRegion(number, kind.declaration.owner, OWNER_RANK, None, True, kind.looped)]
            + [of_node(number, part) for part in _in_order(own[number])]
            for number, kind in enumerate(kinds)
        ]
        self.of_edge = {
            ends: [of_edge(*ends, part) for part in _in_order(parts)]
            for ends, parts in edges.items()
        }

    def built(self, kind: int, other: int | None, before: Rank, ages: int) -> list[_Built]:
        """The regions of a node, and of one edge and its far end, earliest first."""
        seen = [(region, False) for region in self.of_node[kind]]
        if other is not None:
            seen += [(region, False) for region in self.of_edge[kind, other]]
            seen += [(region, True) for region in self.of_node[other]]
        seen.sort(key=lambda entry: entry[0].rank)
        return [
            _Built(region.part.flipped().older(age), region, age, far, kind)
            if far
            else _Built(region.part.older(age), region, age, far, other)
            for age in range(ages, -1, -1)
            for region, far in seen
            if age > 0 or region.rank < before
        ]

    def places_of(self, part: Part) -> Iterator[tuple[int, int | None]]:
        """The kinds of node or of edge at which to look for a region that holds `part`."""
        for kind, regions in enumerate(self.of_node):
            # A leaf leaves its regions to its edge.
            on_edge = self.kinds[kind].declaration.leaf and part.scope is Scope.SITE
            on_edge = on_edge and not any(part <= region.part for region in regions)
            if on_edge or part.scope is Scope.EDGE:
                yield from (ends for ends in self.of_edge if ends[0] == kind)
            else:
                yield kind, None

    def is_marginal(self, region: RoleRegion) -> bool:
        built = self.built(region.kind, region.other, region.rank, 0)
        return any(region.part <= earlier.part for earlier in built)

    def rule(self, region: RoleRegion, around: tuple[int, ...]) -> Rule[Source]:
        """The rule of a region, in the cheapest of its equal forms."""
        around = around if region.part.scope is Scope.NODE else ()
        rule = derive(self._neighbourhood(region, around))
        if region.literal:
            return _by_role_alone(rule) if region.other is None else Rule(())
        if not rule.closes or region.part.scope is not Scope.NODE:
            return rule
        # An edge region that is itself a product of overlaps adds nothing to them.
        products = frozenset(
            edge
            for other in around
            for edge in self.of_edge[region.kind, other]
            if edge.part <= region.part and edge.rank < region.rank and self.rule(edge, ()).closes
        )
        shorter = derive(self._neighbourhood(region, around, products))
        return self._substituted(shorter if shorter.closes else rule, around)

    def _substituted(self, rule: Rule[Source], around: tuple[int, ...]) -> Rule[Source]:
        """Put in the product for a joint table of neighbours, so that it is never tabulated."""
        if not rule.shared or rule.shared[0].source.part.scope is not Scope.NODE:
            return rule
        source = rule.shared[0].source
        if source.marginal.region.owns_factor:
            return rule
        inner = derive(self._neighbourhood(source.marginal.region, around))
        if not inner.closes or any(term.source.part.scope is Scope.NODE for term in inner.shared):
            return rule
        shared = (*(_older(term, source.age) for term in inner.shared), *rule.shared[1:])
        branches = tuple(
            (other, (*(_older(term, source.age) for term in first), *second))
            for (other, first), (_, second) in zip(inner.branches, rule.branches, strict=True)
        )
        return Rule(shared, branches)

    def _neighbourhood(
        self,
        region: RoleRegion,
        around: tuple[int, ...],
        skipped: frozenset[RoleRegion] = frozenset(),
    ) -> Neighbourhood[Source]:
        def overlaps(other: int | None) -> list[Term[Source]]:
            built = self.built(region.kind, other, region.rank, region.part.oldest)
            met = {
                region.part & seen.part for seen in built if seen.age or seen.region not in skipped
            }
            sources = (_source(part, built) for part in _in_order(met) if part)
            return [Term(_on_tree(source.part), source) for source in sources if source]

        return Neighbourhood(overlaps(region.other), [(other, overlaps(other)) for other in around])


def _on_tree(part: Part) -> frozenset[Variable]:
    """Place 1 is the neighbour in question, and place 2 stands for all the others."""
    return frozenset(part.variables((1, 2) if part.scope is Scope.NODE else (1,)))


def _older(term: Term[Source], steps: int) -> Term[Source]:
    source = attrs.evolve(term.source, age=term.source.age + steps)
    given = frozenset((place, lag + steps) for place, lag in term.given)
    return Term(_on_tree(source.part), source, given)


def _by_role_alone(rule: Rule[Source]) -> Rule[Source]:
    """The terms that a literal region takes by role. It finds the others by their variables."""

    def kept(terms: Iterable[Term[Source]]) -> tuple[Term[Source], ...]:
        return tuple(term for term in terms if not term.source.marginal.region.literal)

    return Rule(kept(rule.shared), tuple((other, kept(terms)) for other, terms in rule.branches))


def _in_order(parts: Iterable[Part]) -> list[Part]:
    return sorted(parts, key=lambda part: part.key)


def _source(part: Part, built: Iterable[_Built]) -> Source | None:
    """The region that first fixed the belief of `part`."""
    for seen in built:
        if part <= seen.part:
            region = seen.region
            kept = (part.flipped() if seen.far else part).older(-seen.age)
            on_edge = kept.scope is Scope.EDGE or region.other is not None
            return Source(
                Marginal(region, kept, seen.other if on_edge else None), seen.age, seen.far
            )
    return None


@functools.lru_cache(maxsize=256)
def derive_by_role(
    kinds: tuple[Kind, ...],
    surroundings: tuple[Surrounding, ...],
    wanted: frozenset[Part],
    own: bool,
) -> Derivation:
    """The rules that give the `wanted` parts where a region holds them.

    With `own`, those are read from a node's own clusters alone, never from an edge.
    """
    regions = _Regions(kinds, surroundings)
    observed: defaultdict[RoleRegion, list[Marginal]] = defaultdict(list)
    for part in _in_order(wanted):
        for kind, other in regions.places_of(part):
            built = regions.built(kind, other, END_OF_STEP, 0)
            usable = (
                seen for seen in built if not (seen.far or (own and seen.region.other is not None))
            )
            if source := _source(part, usable):
                observed[source.marginal.region].append(source.marginal)

    candidates: dict[RoleRegion, dict[Surrounding | None, Rule[Source]]] = defaultdict(dict)
    for kind, around in surroundings:
        for region in regions.of_node[kind]:
            if not regions.is_marginal(region):
                candidates[region][kind, around] = regions.rule(region, around)
    for edges in regions.of_edge.values():
        for region in edges:
            if not regions.is_marginal(region):
                candidates[region][None] = regions.rule(region, ())

    # A region that may need a fit is built even if nothing reads it, to measure its miss.
    needed = list(observed)
    for region, variants in candidates.items():
        fitted = region.literal or not all(rule.closes for rule in variants.values())
        if fitted and region not in observed:
            needed.append(region)
    kept: defaultdict[RoleRegion, dict[Marginal, None]] = defaultdict(dict)
    rules: defaultdict[Surrounding | None, list[Update]] = defaultdict(list)
    for region in needed:  # the list grows as rules name their sources
        for surrounding, rule in candidates[region].items():
            rules[surrounding].append(Update(region, rule))
            for term in rule.terms:
                marginal = term.source.marginal
                kept[marginal.region][marginal] = None
                if marginal.region not in needed:
                    needed.append(marginal.region)
    return Derivation(
        {surrounding: tuple(rules[surrounding]) for surrounding in surroundings},
        tuple(rules[None]),
        {region: tuple(kept[region]) for region in needed},
        {region: tuple(observed[region]) for region in needed},
    )
