"""The regions that overlap literally: the shared ones, and those of the nodes that lie in them."""

import functools
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from cvmgraph._engine.deriving.order import OWNER, Rank, shared_rank
from cvmgraph._engine.deriving.roles import RoleRegion
from cvmgraph._factors.network import Network
from cvmgraph._regions.adjacency import Adjacency
from cvmgraph._regions.parts import Part, Scope
from cvmgraph._regions.placing import spelled
from cvmgraph._regions.sets import Sets, has_several
from cvmgraph._regions.sharing import Shared, share
from cvmgraph._support.arrays import Booleans, Integers


@attrs.frozen(eq=False)
class Copies:
    """The literal regions that stand for one region by role, at these nodes or on these slots."""

    regions: Integers
    sets: Sets
    nodes: Integers
    slots: Integers | None


@attrs.frozen(eq=False)
class Located:
    """A part by role, wherever it lies within the copies of a region."""

    regions: Integers
    masks: Integers
    at: Integers  # a slot if the part was sought on edges, and else a node
    far_first: Booleans  # whether the neighbour's variables stand before the centre's


@attrs.frozen(eq=False, slots=False)
class LoopRegions:
    """They are numbered: the regions of single nodes, the shared ones, and then their estimates."""

    network: Network
    kinds: Integers  # of the nodes
    copies: Mapping[RoleRegion, Copies]
    of_nodes: Sets
    centres: Integers
    shared: Shared

    @functools.cached_property
    def moves(self) -> Integers:
        """For each slot, the number of the neighbour less that of the node."""
        return Adjacency.of(self.network).moves

    @functools.cached_property
    def built(self) -> Sets:
        """All but the estimates."""
        return Sets.joined([self.of_nodes, self.shared.sets], self.of_nodes.period)

    @functools.cached_property
    def sets(self) -> Sets:
        return Sets.joined([self.built, self.shared.sets], self.of_nodes.period)

    @functools.cached_property
    def nodes(self) -> Integers:
        """For each region its own node, or if it is shared its first."""
        firsts = self.sets.nodes[self.sets.start[len(self.centres) : -1]]
        return np.concatenate([self.centres, firsts % len(self.kinds)])

    @functools.cached_property
    def order(self) -> tuple[list[Rank], Integers]:
        """The ranks that occur, in order, and the position of each region's among them."""
        first, sizes = len(self.of_nodes), self.shared.sets.sizes
        groups = [
            (role.rank, each.regions) for role, each in self.copies.items() if role.other is None
        ]
        groups += [
            (shared_rank(size), first + np.flatnonzero(sizes == size)) for size in set(sizes)
        ]
        groups += [(shared_rank(0), np.arange(len(self.built), len(self.sets)))]
        ranks = sorted({rank for rank, _ in groups})
        assert ranks[0] == OWNER
        positions = np.zeros(len(self.sets), np.int64)
        for rank, regions in groups:
            positions[regions] = ranks.index(rank)
        return ranks, positions

    def locate(self, role: RoleRegion, part: Part, other: int | None) -> Located:
        """With `other`, on each edge to a neighbour of that kind."""
        copies, network = self.copies[role], self.network
        rows, slots = np.arange(len(copies.regions)), copies.slots
        if other is not None and slots is None:
            slots = _slots(network, self.kinds, role.kind, other)
            rows = np.searchsorted(copies.nodes, network.owners[slots])
        nodes = copies.nodes[rows]
        masks = copies.sets.masks_of(rows, nodes, sorted(part.centre))
        if slots is None:
            return Located(copies.regions, masks, nodes, np.zeros(len(rows), bool))
        moves = self.moves[slots]
        masks += copies.sets.masks_of(rows, nodes + moves, sorted(part.neighbour))
        return Located(copies.regions[rows], masks, slots, moves < 0)


def loop_regions(
    declared: Sets, roles: Iterable[RoleRegion], network: Network, kinds: Integers
) -> LoopRegions:
    """From the declared sets, and the regions by role that lie on them."""
    several = has_several(declared.masks(declared.lags == 0))
    single, multiple = (declared.take(np.flatnonzero(each)) for each in (~several, several))
    for_owners = Sets.joined([single, _memories(multiple, network)], declared.period)
    wide, on_edges = {}, {}
    for role in roles:
        nodes = np.flatnonzero(kinds == role.kind)
        if role.other is None:
            nodes = nodes if role.part.centre else nodes[network.degrees[nodes] > 0]
            sets = spelled(role.part, nodes, network)
            if role.owns_factor:
                sets = _widened(sets, nodes, for_owners, len(kinds))
            wide[role] = Copies(nodes, sets, nodes, None)
        else:
            assert role.part.scope is Scope.EDGE
            own = np.flatnonzero(kinds[network.owners] == role.kind)
            rows = np.flatnonzero(kinds[network.neighbours[own]] == role.other)
            sets = spelled(role.part, nodes, network).take(rows)
            on_edges[role] = Copies(rows, sets, network.owners[own[rows]].astype(int), own[rows])
    of_nodes = Sets.joined([each.sets for each in wide.values()], declared.period)
    clusters = [*(each.sets for each in on_edges.values()), multiple]
    shared = share(Sets.joined(clusters, declared.period))
    numbers = np.concatenate([np.arange(len(of_nodes)), len(of_nodes) + shared.of_clusters])
    copies = {}
    for role, each in (wide | on_edges).items():
        regions, numbers = np.split(numbers, [len(each.sets)])
        copies[role] = attrs.evolve(each, regions=regions)
    centres = np.concatenate([each.nodes for each in wide.values()])
    return LoopRegions(network, kinds, copies, of_nodes, centres, shared)


def _slots(network: Network, kinds: Integers, near: int, far: int) -> Integers:
    return np.flatnonzero((kinds[network.owners] == near) & (kinds[network.neighbours] == far))


def _memories(sets: Sets, network: Network) -> Sets:
    """Each new variable with what its set remembers of that node and its neighbours, beyond lag 1.

    Only a set with all the neighbours counts. Without this, a step would forget those lags.
    """
    lags = range(2, sets.lags.max(initial=0) + 1)
    if not lags:
        return sets.take(np.zeros(0, np.int64))
    rows, centres = sets.owners[sets.lags == 0], sets.nodes[sets.lags == 0]
    at, far = Adjacency.of(network).around(centres)
    masks = sets.masks_of(rows, centres, [0, *lags])
    np.add.at(masks, at, sets.masks_of(rows[at], far, lags))
    whole = ~np.isin(np.arange(len(rows)), at[sets.masks_of(rows[at], far, [1]) == 0])
    return sets.take(rows[whole], masks[whole])


def _widened(owners: Sets, nodes: Integers, sets: Sets, size: int) -> Sets:
    """A set with one variable at lag 0 becomes a part of the region that owns its factor."""
    if not len(sets):
        return owners
    newest = sets.nodes[sets.lags == 0]
    own = np.flatnonzero(np.isin(newest % size, nodes))
    sets = sets.take(own).moved(newest[own] % size - newest[own])
    rows = np.searchsorted(nodes, newest[own] % size)[sets.owners]
    columns = (owners.owners, rows), (owners.nodes, sets.nodes), (owners.lags, sets.lags)
    rows, members, lags = map(np.concatenate, columns)
    return Sets.of(rows, members, lags, len(nodes), owners.period)
