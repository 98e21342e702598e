"""The sets of variables that explicit clusters and patterns stand for on one network."""

from collections.abc import Hashable, Iterator, Sequence

import attrs
import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._regions.adjacency import Adjacency
from cvmgraph._regions.clusters import Cluster
from cvmgraph._regions.patterns import BallCluster, Pattern
from cvmgraph._regions.sets import Sets
from cvmgraph._support.arrays import Booleans, Integers
from cvmgraph._support.errors import InvalidValueError, TooLargeError
from cvmgraph._support.memory import format_bytes, memory_limit, require_memory

MOST_VARIABLES = 40
# A pattern's table is fitted at every step, at every place. One of this size takes a second.
_MOST_ENTRIES = 2**22
# The sets through one node all overlap, and longer loops do so in more ways. This allows 1,024
# squares at a node, 256 hexagons, and 128 of anything larger.
_MOST_OVERLAPS, _LONGEST_COUNTED = 2**14, 7
_BYTES_PER_OVERLAP = 100
_BYTES_PER_LISTED_NODE = 40


class PatternTooLargeError(TooLargeError):
    """The clusters of `pattern` are too many or too large."""

    pattern: Pattern


@attrs.frozen(eq=False)
class Omitted:
    """The patterns that were left out somewhere, each with the nodes that are small enough."""

    network: Network
    patterns: tuple[tuple[Pattern, Booleans], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.patterns)

    def hubs(self) -> Integers:
        """The nodes beyond a budget, widest first."""
        beyond = np.any([~allowed for _, allowed in self.patterns], axis=0)
        order = Adjacency.of(self.network).hubs_first()
        return np.extract(beyond[order], order)

    def listed(self) -> list[tuple[Hashable, ...]]:
        """The nodes of each place that was left out. They are sought only now: hubs have many."""
        labels, adjacency = self.network.nodes, Adjacency.of(self.network)
        found: dict[tuple[int, ...], None] = {}
        for pattern, allowed in self.patterns:
            for places in _through_hubs(pattern, adjacency, allowed):
                require_memory(
                    _BYTES_PER_LISTED_NODE * (len(found) + len(places)) * (places.shape[1] + 2),
                    f"listing more than {len(found):,} loops",
                    "list those of a subgraph with short_loops",
                )
                found |= dict.fromkeys(map(tuple, places.tolist()))
        return [tuple(labels[node % len(labels)] for node in place) for place in found]


def period_of(network: Network) -> int:
    return 0 if network.moves is None else len(network.nodes)


def cover(
    clusters: Sequence[Cluster | Pattern], network: Network, states: int, widths: Integers
) -> tuple[Sets, Omitted]:
    """The sets, each once. `widths` has the number of variables in each node's largest table."""
    period, adjacency = period_of(network), Adjacency.of(network)
    found = [_explicit([each for each in clusters if isinstance(each, Cluster)], network)]
    load = np.zeros(len(network.nodes), np.int64)
    load = _require_room(found[0], load, network, states, "the clusters", memory_limit() // 8)
    omitted = []
    for pattern in (each for each in clusters if isinstance(each, Pattern)):
        if network.infinite and not period:
            if isinstance(pattern, BallCluster):
                raise InvalidValueError(
                    f"{pattern!r} cannot stand on an infinite tree; use NodeCluster and EdgeCluster"
                )
            continue
        allowed = widths * np.log2(states) <= np.log2(pattern.memory / 8) + 1e-9
        try:
            sets, load = _of_pattern(pattern, allowed, load, network, states)
        except TooLargeError as cause:
            error = PatternTooLargeError(*cause.args)
            error.pattern = pattern
            raise error from None
        found.append(sets)
        if not allowed.all() and next(_through_hubs(pattern, adjacency, allowed), None) is not None:
            omitted.append((pattern, allowed))
    return Sets.joined(found, period).distinct()[0], Omitted(network, tuple(omitted))


def _of_pattern(
    pattern: Pattern, allowed: Booleans, load: Integers, network: Network, states: int
) -> tuple[Sets, Integers]:
    period, count, checked = period_of(network), 0, 0
    pieces: list[Sets] = []
    for nodes, halves in pattern._find(Adjacency.of(network), allowed):
        pieces += _spelled(pattern, nodes, halves, period)
        count += len(nodes)
        if count > 2 * checked:  # so that a search that runs away is stopped early
            pieces, checked = [Sets.joined(pieces, period).distinct()[0]], count
            _require_room(pieces[0], load, network, states, repr(pattern))
    sets = Sets.joined(pieces, period).distinct()[0]
    return sets, _require_room(sets, load, network, states, repr(pattern))


def _explicit(clusters: Sequence[Cluster], network: Network) -> Sets:
    if clusters and network.infinite:
        raise InvalidValueError(
            "an infinite graph has no single nodes for a Cluster to name; use NodeCluster and "
            "EdgeCluster, and on a lattice loops(length) or LoopCluster"
        )
    entries = [
        (number, network.position(node), lag)
        for number, cluster in enumerate(clusters)
        for node, lag in cluster.variables
    ]
    owners, nodes, lags = np.array(entries, np.int64).reshape(-1, 3).T
    return Sets.of(owners, nodes, lags, len(clusters), period_of(network)).distinct()[0]


def _spelled(pattern: Pattern, nodes: Integers, halves: Integers, period: int) -> Iterator[Sets]:
    lags = np.array(pattern.lags)
    for turn in range(1 + pattern.alternating):
        held = np.ones((*nodes.shape, len(lags)), bool)
        if pattern.alternating:
            held &= (halves[..., None] + lags) % 2 == turn
        rows, columns, which = np.nonzero(held)
        yield Sets.of(rows, nodes[rows, columns], lags[which], len(nodes), period)


def _through_hubs(pattern: Pattern, adjacency: Adjacency, allowed: Booleans) -> Iterator[Integers]:
    for nodes, _ in pattern._find(adjacency, np.ones_like(allowed)):
        beyond = ~allowed[nodes % len(allowed)].all(axis=1)
        if beyond.any():
            yield nodes[beyond]


def _load(sets: Sets, network: Network) -> Integers:
    """For each node, the number of sets that it lies in."""
    size = len(network.nodes)
    first = (np.diff(sets.nodes, prepend=-1) != 0) | (np.diff(sets.owners, prepend=-1) != 0)
    return np.bincount(sets.nodes[first] % max(size, 1), minlength=size)


def _require_room(
    sets: Sets, load: Integers, network: Network, states: int, name: str, most: int = _MOST_ENTRIES
) -> Integers:
    """Add the sets to each node's `load`. The remedy for a refusal is the caller's business."""
    load = load + _load(sets, network)
    widest = int(sets.sizes.max(initial=0))
    if widest > MOST_VARIABLES or states**widest > most:
        raise TooLargeError(
            f"a table of {name} has {widest:,} variables, and would take "
            f"{format_bytes(8 * states**widest)} where the limit is {format_bytes(8 * most)}"
        )
    nodes = int(sets.by_place().nodes.max(initial=0)) + 1
    limit = _MOST_OVERLAPS >> min(nodes, _LONGEST_COUNTED)
    if len(sets) and load.max() > limit:
        raise TooLargeError(
            f"there are {len(sets):,} or more of {name}, and {load.max():,} clusters pass through "
            f"node {network.nodes[int(load.argmax())]!r} where the limit is {limit:,}"
        )
    size = 16 * (float(states) ** sets.sizes).sum() + _BYTES_PER_OVERLAP * (load**2).sum()
    if size > memory_limit():
        raise TooLargeError(
            f"there are {len(sets):,} or more of {name}, which need {format_bytes(int(size))} of "
            f"memory, and {format_bytes(memory_limit())} can be used here"
        )
    return load
