"""The neighbourhoods of the regions that overlap literally. Each distinct one is derived once.

A step builds the owners of the factors, then an estimate of each shared region, then the shared
regions from the smallest up, and last any region with all the neighbours of a node at lag 0.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from cvmgraph._engine.deriving.links import Like, Link, Links, Purpose
from cvmgraph._engine.deriving.loop_regions import LoopRegions
from cvmgraph._engine.deriving.roles import RoleRegion, Source, Update
from cvmgraph._engine.deriving.rules import Correction, Neighbourhood, Rule, Term, derive, largest
from cvmgraph._regions.parts import MARGINALS, Variable, Variables, transition_part
from cvmgraph._regions.placing import spelled
from cvmgraph._regions.sets import Overlaps, like_rows
from cvmgraph._support.arrays import Integers


@attrs.frozen(cache_hash=True)
class LoopRule:
    """The rule of regions with these variables. A place is the position of a node among theirs."""

    variables: Variables
    rule: Rule[Link] | Correction[Link]
    factor: frozenset[Variable]  # empty unless the region owns one


@attrs.frozen(eq=False)
class LoopRules:
    """For each rule, its regions and where each finds the tables of its terms."""

    regions: LoopRegions
    members: dict[LoopRule, tuple[Integers, Integers]]
    # A term from a literal region is at an index into these: that region, and a mask of it.
    sources: Integers
    source_masks: Integers


def masked(variables: Sequence[Variable], mask: int) -> Variables:
    return tuple(variable for bit, variable in enumerate(variables) if mask >> bit & 1)


def derive_on_loops(
    regions: LoopRegions, updates: Iterable[Update], reads_own_state: bool
) -> LoopRules:
    """`updates` has the terms that the regions take by role, from nodes that lie on no loop."""
    placed = regions.sets.by_place()
    examples, layouts = like_rows(placed.start, placed.codes)
    found = _Neighbourhoods(regions, Links(layouts))
    found.add_roles(updates, reads_own_state)
    found.add_overlaps()
    found.add_sharing()
    pieces = defaultdict(list)
    for like in found.links.like():
        rule, columns = _derived(placed.variables(examples[like.layout]), like)
        pieces[rule].append((like.regions, like.at[:, columns]))
    members = {
        rule: (np.concatenate([each for each, _ in rows]), np.concatenate([at for _, at in rows]))
        for rule, rows in pieces.items()
    }
    return LoopRules(regions, members, *map(np.concatenate, zip(*found.sources, strict=True)))


def _derived(variables: Variables, like: Like) -> tuple[LoopRule, list[int]]:
    """The rule, and the link that each of its terms reads."""
    terms: defaultdict[Purpose, list[Term[Link]]] = defaultdict(list)
    columns = defaultdict(list)
    for column, (link, mask) in enumerate(like.links):
        term = Term(frozenset(masked(variables, mask)), link)
        terms[link.purpose].append(term)
        columns[term.variables, link].append(column)
    rule: Rule[Link] | Correction[Link]
    past = frozenset(variable for variable in variables if variable[1])
    if terms[Purpose.ESTIMATE]:
        estimate, *others = terms[Purpose.ESTIMATE]
        larger = tuple((term, term.source.power) for term in others)
        # The last target is met exactly. Were the past missed, short steps would add up the misses.
        steady = [term for term in terms[Purpose.TARGET] if term.variables <= past]
        moving = [term for term in terms[Purpose.TARGET] if term not in steady]
        rule = Correction(estimate, larger, (*largest(moving), *steady))
    else:
        rule = derive(Neighbourhood(terms[Purpose.OVERLAP], looped=True))
        steps = (attrs.evolve(term, given=term.variables & past) for term in terms[Purpose.OWNER])
        rule = attrs.evolve(rule, shared=(*rule.shared, *steps))
    factor = frozenset[Variable]().union(*(term.variables for term in terms[Purpose.FACTOR]))
    used = [columns[term.variables, term.source].pop() for term in rule.terms]
    return LoopRule(variables, rule, factor), used


class _Neighbourhoods:
    """Collects the links of all regions at once."""

    def __init__(self, regions: LoopRegions, links: Links) -> None:
        self.regions, self.links = regions, links
        self.sources = [(np.zeros(0, np.int64), np.zeros(0, np.int64))]
        self._first_shared, self._first_estimate = len(regions.of_nodes), len(regions.built)

    def add_roles(self, updates: Iterable[Update], reads_own_state: bool) -> None:
        terms: dict[tuple[RoleRegion, Term[Source], int | None], None] = {}
        for update in updates:
            terms |= dict.fromkeys((update.region, term, None) for term in update.rule.shared)
            for kind, branch in update.rule.branches:
                terms |= dict.fromkeys((update.region, term, kind) for term in branch)
        for role, term, other in terms:
            source = term.source
            found = self.regions.locate(role, source.part, other)
            link = Link(Purpose.OVERLAP, source.age, (source, other is not None))
            self.links.add(
                link, found.regions, found.masks, found.at, found.far_first != source.far
            )
        for role, copies in self.regions.copies.items():
            if role.owns_factor:
                part = transition_part(reads_own_state)
                masks = copies.sets.masks_within(spelled(part, copies.nodes, self.regions.network))
                self.links.add(Link(Purpose.FACTOR), copies.regions, masks, copies.regions)

    def add_overlaps(self) -> None:
        """A node's region looks only at those that hold the node, and an estimate at any."""
        regions, (_, ranks) = self.regions, self.regions.order
        built, longest = regions.built, int(regions.built.lags.max())
        ages = range(not ranks[: self._first_shared].any(), longest + 1)
        found = regions.of_nodes.overlaps(built, ages, regions.centres)
        found = found[(found.age > 0) | (ranks[found.source] < ranks[found.target])]
        self._add_earliest(found, 0)
        self._add_earliest(
            regions.shared.sets.overlaps(built, range(1, longest + 1)), self._first_estimate
        )
        # What no overlap holds is taken to be independent.
        sets = regions.sets
        late = (sets.owners < self._first_shared) & (ranks[sets.owners] > 0)
        reads = (sets.owners < self._first_shared) | (sets.owners >= self._first_estimate)
        for lag in range(longest + 1):
            alone = np.flatnonzero((sets.lags == lag) & (reads if lag else late))
            nodes = sets.nodes[alone] % len(regions.kinds)
            link = Link(Purpose.OVERLAP, lag, MARGINALS)
            self.links.add(link, sets.owners[alone], sets.bits[alone], nodes)

    def add_sharing(self) -> None:
        regions, shared = self.regions, self.regions.shared
        sets, first, estimates = shared.sets, self._first_shared, self._first_estimate
        rows, whole, past = np.arange(len(sets)), sets.masks(), sets.masks(sets.lags > 0)
        own = Overlaps(rows, estimates + rows, 0 * rows, whole, whole)
        self._add(Link(Purpose.ESTIMATE), own, first)
        links = shared.containments
        numbers = shared.counting_numbers[links.source]
        for power in np.unique(numbers[numbers != 0]).tolist():
            larger = attrs.evolve(links, source=estimates + links.source)[numbers == power]
            self._add(Link(Purpose.ESTIMATE, power=power), larger, first)

        owners = np.flatnonzero(regions.order[1] == 0)
        steps = sets.overlaps(regions.built.take(owners), [0], singles=True)
        steps = attrs.evolve(steps, source=owners[steps.source])[
            steps.mask & ~past[steps.target] != 0
        ]
        self._add(Link(Purpose.OWNER), steps, estimates)
        within = Overlaps(
            links.source, first + links.target, links.age, links.source_mask, links.mask
        )
        for targets in attrs.evolve(own, mask=past, source_mask=past)[past > 0], steps, within:
            self._add(Link(Purpose.TARGET), targets, first)

    def _add_earliest(self, found: Overlaps, first: int) -> None:
        """Of equal overlaps, take that with a region of the same node, or else the earliest."""
        ranks = self.regions.order[1]
        earliness = ranks[found.source] - found.age * (ranks.max() + 1)
        nodes = self.regions.nodes
        own = (nodes[found.source] == nodes[first + found.target]) & (
            found.source < self._first_shared
        )
        found = found[np.lexsort((earliness, ~own | (first > 0), found.mask, found.target))]
        fresh = (np.diff(found.target, prepend=-1) != 0) | (np.diff(found.mask, prepend=-1) != 0)
        for age in np.unique(found.age).tolist():
            self._add(Link(Purpose.OVERLAP, age), found[fresh & (found.age == age)], first)

    def _add(self, link: Link, found: Overlaps, first: int) -> None:
        at = sum(len(sources) for sources, _ in self.sources) + np.arange(len(found.source))
        self.sources.append((found.source, found.source_mask))
        self.links.add(link, first + found.target, found.mask, at)
