"""The region graph of an approximation over all nodes and times, for a user who asks to see it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._regions.adjacency import Adjacency
from cvmgraph._regions.counting import (
    SetIndex,
    close_under_intersection,
    counting_numbers,
    direct_containments,
)
from cvmgraph._regions.graph import Constraint, Region, RegionGraph
from cvmgraph._regions.merging import Containments, Named, Timed, merge
from cvmgraph._regions.parts import Part, Scope, Variable
from cvmgraph._regions.patterns import AnyCluster
from cvmgraph._regions.placing import Kind, Placement, factor_variables, place
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import require_memory

_BYTES_PER_VARIABLE = 2000  # with its share of the intersections and constraints


def unroll(clusters: Sequence[AnyCluster], model: Model, steps: int) -> RegionGraph:
    network = model._network
    if network.infinite:
        raise InvalidValueError(
            "an infinite graph cannot be unrolled; use explain, or a finite one"
        )
    placement, size, times = place(clusters, model), len(network.nodes), range(steps + 1)
    variables = size + len(network.neighbours) + 10 * len(placement.sets.codes)
    require_memory(
        _BYTES_PER_VARIABLE * len(times) * variables,
        f"the region graph of {steps:,} steps",
        "unroll fewer steps, or use explain, which shows the regions around one node",
    )
    adjacency = Adjacency.of(network)
    numbers: dict[Named, int] = {}
    found: dict[tuple[Named, Named], None] = {}
    for node in range(size):
        tree, pairs = _by_role(placement, adjacency, node, steps)
        numbers.update((name, number) for name, number in tree.items() if node in name.role)
        found |= dict.fromkeys(pair for pair in pairs if node in pair[1].role)
    links: Containments = list(found)
    rows = range(len(placement.sets))
    sets = [_at(placement.sets.variables(row), time) for time in times for row in rows]
    if sets:
        numbers, links = merge(numbers, links, sets)

    scopes, index = factor_variables(np.arange(size), model), SetIndex(sets)
    factors = {(node, t): _at(scopes.variables(node), t) for node in range(size) for t in times}
    regions = {
        name: Region(
            _labelled(name.variables, model),
            numbers[name],
            role=tuple(network.nodes[node] for node in name.role) or None,
            factors=[_labelled(scope, model) for scope in _held(name, factors, index)],
        )
        for name in sorted(numbers, key=lambda name: -len(name.variables))
    }
    return RegionGraph(
        regions.values(),
        (Constraint(regions[outer], regions[inner]) for outer, inner in links),
        factors=(_labelled(scope, model) for scope in factors.values()),
    )


def regions_around(
    placement: Placement, adjacency: Adjacency, node: int
) -> tuple[dict[Named, int], Containments]:
    """The regions that hold the variable (node, 0) in a run with no first or last time."""
    span, sets = placement.longest_lag, placement.sets
    now = 2 * span + 1
    tree, pairs = _by_role(placement, adjacency, node, now + span)
    names = {
        name: Named(frozenset((other, time - now) for other, time in name.variables), name.role)
        for name in tree
        if (node, now) in name.variables
    }
    entries = np.flatnonzero(sets.nodes % adjacency.size == node)
    near = sets.take(sets.owners[entries]).moved(node - sets.nodes[entries])
    timed = [
        frozenset((other, own - lag) for other, lag in near.variables(row))
        for row, own in enumerate(sets.lags[entries].tolist())
    ]
    links = [(names[outer], names[inner]) for outer, inner in pairs if inner in names]
    return merge(names.values(), links, timed)


def _at(variables: Iterable[Variable], time: int) -> Timed:
    """Clusters are cut off at t = 0."""
    return frozenset((where, time - lag) for where, lag in variables if lag <= time)


def _labelled(variables: Iterable[tuple[int, int]], model: Model) -> frozenset[Hashable]:
    return frozenset((model._network.nodes[node], time) for node, time in variables)


def _parts(kind: Kind) -> list[Part]:
    """A factor that a cluster holds only at a later time is held by its owner at the last one."""
    parts = sorted(kind.clusters, key=lambda part: part.key)
    return parts if any(kind.owner <= part for part in parts) else [*parts, kind.owner]


def symbolic_tree(
    centre: Kind, around: Iterable[tuple[Kind, bool]], steps: int
) -> dict[Timed, int]:
    """The regions around one node, with their counting numbers, as they would be on a tree.

    `around` has the kind of each neighbour, and whether that has further neighbours. The
    centre is at place 0, its neighbours at 1, 2, ..., and the further neighbours of p at -p. The
    numbers hold for regions with a variable of the centre, or of two of its neighbours.
    """
    others = dict(enumerate(around, 1))
    clusters: list[Iterable[Variable]] = []
    for part in _parts(centre):
        groups = [[other] for other in others] if part.scope is Scope.EDGE else [list(others)]
        clusters += [part.variables(places) for places in groups]
    for other, (kind, inner) in others.items():
        places = (other, 0, -other)
        for part in _parts(kind):
            if part.scope is Scope.NODE:
                variables = part.variables((1, 2) if inner else (1,))
                clusters.append([(places[where], lag) for where, lag in variables])
    sets = (_at(cluster, time) for time in range(steps + 1) for cluster in clusters)
    return counting_numbers(close_under_intersection(sets))


def _by_role(
    placement: Placement, adjacency: Adjacency, node: int, steps: int
) -> tuple[dict[Named, int], Containments]:
    """The symbolic tree around a node, with the real nodes in its places."""

    def neighbours(centre: int) -> list[int]:
        return list(adjacency.around(np.array([centre]))[1].tolist())

    def kind_at(centre: int) -> Kind:
        return placement.kinds[int(placement.kind_of[centre % adjacency.size])]

    nodes = [node, *neighbours(node)]
    further = [[far for far in neighbours(other) if far != node] for other in nodes]

    def named(region: Timed) -> Named:
        places = {where for where, _ in region}
        variables = {(nodes[where], time) for where, time in region if where >= 0}
        if min(places) < 0:
            beyond = further[-min(places)]
            variables |= {(other, time) for other in beyond for where, time in region if where < 0}
            return Named(frozenset(variables), (nodes[-min(places)],))
        role = [node] if len(places - {0}) > 1 else sorted(nodes[where] for where in places)
        return Named(frozenset(variables), tuple(role))

    around = [(kind_at(other), bool(far)) for other, far in zip(nodes, further, strict=True)]
    tree = symbolic_tree(kind_at(node), around[1:], steps)
    names = [named(region) for region in tree]
    links = [(names[outer], names[inner]) for outer, inner in direct_containments(list(tree))]
    return dict(zip(names, tree.values(), strict=True)), links


def _held(
    name: Named, factors: Mapping[tuple[int, int], Timed], sets: SetIndex[tuple[int, int]]
) -> Iterator[Timed]:
    """By role, a region holds a neighbour's factor only if no third node enters it."""
    for variable in name.variables:
        scope = factors[variable]
        on_tree = {node for node, _ in scope} <= {variable[0], *name.role}
        if scope <= name.variables and (on_tree or variable[0] in name.role or sets.holding(scope)):
            yield scope
