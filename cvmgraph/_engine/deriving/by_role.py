"""The neighbourhoods of regions by role, laid on a small tree. Each serves every degree."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, filterfalse

import attrs

from cvmgraph._engine.deriving.kinds import edge_regions, node_regions
from cvmgraph._engine.deriving.order import END_OF_STEP, OWNER, Rank, rank
from cvmgraph._engine.deriving.roles import Marginal, RoleRegion, Source, Update
from cvmgraph._engine.deriving.rules import Neighbourhood, Rule, Term, derive
from cvmgraph._regions.parts import Part, Scope, Variable
from cvmgraph._regions.placing import Kind

# A kind of node, and the kinds that occur among its neighbours.
KindAndNeighbours = tuple[int, tuple[int, ...]]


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

    at_nodes: Mapping[KindAndNeighbours, tuple[Update, ...]]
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

    def __init__(self, kinds: Sequence[Kind], occurring: Iterable[KindAndNeighbours]) -> None:
        self.kinds = kinds
        self.of_edge = {
            (near, far): self._of_edge(near, far) for near, around in occurring for far in around
        }
        self.of_node = [self._of_node(number) for number in range(len(kinds))]

    def _of_edge(self, near: int, far: int) -> list[RoleRegion]:
        """A part of one end alone belongs to that node, unless the node is a leaf."""
        first, second = self.kinds[near], self.kinds[far]
        parts = {
            part
            for part in edge_regions(first, second)
            if (part.centre or second.leaf) and (part.neighbour or first.leaf)
        }
        mirrored = [part for part in parts if part.flipped() in parts and part.flipped() != part]
        regions = []
        for part in _in_order(parts):
            copied = (each for each in mirrored if each & each.flipped() == part)
            shared = first.looped and second.looped and 0 in part.centre & part.neighbour
            regions.append(RoleRegion(near, part, rank(part, copied), far, literal=shared))
        return regions

    def _of_node(self, number: int) -> list[RoleRegion]:
        kind = self.kinds[number]
        edges = [
            each.part for (near, _), on in self.of_edge.items() if near == number for each in on
        ]
        wide = {part for part in node_regions(kind) if part.neighbour}
        regions = [RoleRegion(number, kind.owner, OWNER, owns_factor=True, literal=kind.looped)]
        for part in _in_order(wide | kind.centre_regions):
            copied = (edge for edge in edges if part <= edge.of_centre())
            literal = kind.looped and part in wide
            regions.append(RoleRegion(number, part, rank(part, copied), literal=literal))
        return regions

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

    def holders(self, parts: Iterable[Part], own: bool) -> dict[RoleRegion, list[Marginal]]:
        """The regions from which to observe these parts. With `own`, none is that of an edge."""
        found = defaultdict(list)
        for part in _in_order(parts):
            for kind, other in self._places_of(part):
                near = (seen for seen in self.built(kind, other, END_OF_STEP, 0) if not seen.far)
                usable = (seen for seen in near if not own or seen.region.other is None)
                if source := _source(part, usable):
                    found[source.marginal.region].append(source.marginal)
        return found

    def _places_of(self, part: Part) -> Iterator[tuple[int, int | None]]:
        """The kinds of node or of edge at which to look for a region that holds `part`."""
        for kind, regions in enumerate(self.of_node):
            # A leaf leaves its regions to its edge.
            on_edge = self.kinds[kind].leaf and part.scope is Scope.CENTRE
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
    occurring: tuple[KindAndNeighbours, ...],
    wanted: frozenset[Part],
    own: bool,
) -> Derivation:
    """The rules that give the `wanted` parts where a region holds them.

    With `own`, those are read from a node's own clusters alone, never from an edge.
    """
    regions = _Regions(kinds, occurring)
    observed = regions.holders(wanted, own)
    candidates: dict[RoleRegion, dict[KindAndNeighbours | None, Rule[Source]]] = defaultdict(dict)
    for kind, around in occurring:
        for region in filterfalse(regions.is_marginal, regions.of_node[kind]):
            candidates[region][kind, around] = regions.rule(region, around)
    for region in filterfalse(regions.is_marginal, chain(*regions.of_edge.values())):
        candidates[region][None] = regions.rule(region, ())

    # A region that may need a fit is built even if nothing reads it, to measure its miss.
    needed = list(observed)
    for region, variants in candidates.items():
        fitted = region.literal or not all(rule.closes for rule in variants.values())
        if fitted and region not in observed:
            needed.append(region)
    kept: defaultdict[RoleRegion, dict[Marginal, None]] = defaultdict(dict)
    updates: defaultdict[KindAndNeighbours | None, list[Update]] = defaultdict(list)
    for region in needed:  # the list grows as rules name their sources
        for where, rule in candidates[region].items():
            updates[where].append(Update(region, rule))
            for marginal in (term.source.marginal for term in rule.terms):
                kept[marginal.region][marginal] = None
                if marginal.region not in needed:
                    needed.append(marginal.region)
    return Derivation(
        {where: tuple(updates[where]) for where in occurring},
        tuple(updates[None]),
        {region: tuple(kept[region]) for region in needed},
        {region: tuple(observed.get(region, ())) for region in needed},
    )
