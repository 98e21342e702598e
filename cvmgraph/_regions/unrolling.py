"""The region graph of an approximation over all nodes and times, for a user who asks to see it."""

from collections.abc import Hashable, Iterable, Iterator

import attrs

from cvmgraph._factors.markov import Model
from cvmgraph._regions.approximation import Approximation, budget_of, clusters_for
from cvmgraph._regions.counting import (
    SetIndex,
    close_under_intersection,
    counting_numbers,
    direct_containments,
)
from cvmgraph._regions.graph import Constraint, Region, RegionGraph
from cvmgraph._regions.parts import Part, Scope, Variable
from cvmgraph._regions.placing import (
    Declaration,
    LiteralPlacement,
    RolePlacement,
    neighbours_of,
    place,
    transition_variables,
)
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.memory import require_memory

Timed = frozenset[tuple[int, int]]  # pairs (place, t)

_BYTES_PER_VARIABLE = 2000  # with its share of the intersections and constraints


def unroll(approximation: Approximation, model: Model, steps: int) -> RegionGraph:
    if not isinstance(model, Model):
        raise InvalidTypeError(f"the model is a {type(model).__name__}; give one such as SIS(...)")
    network = model._network
    if network.infinite:
        raise InvalidValueError(
            "an infinite graph cannot be unrolled; use explain, or a finite one"
        )
    if budget_of(approximation) is not None:
        raise InvalidValueError(
            "with a memory budget the clusters depend on the plan; "
            "unroll Engine(model, approximation).approximation instead"
        )
    require_memory(
        _BYTES_PER_VARIABLE * (steps + 1) * (len(network.nodes) + len(network.neighbours)),
        f"the region graph of {steps:,} steps",
        "unroll fewer steps, or use explain, which shows the regions around one node",
    )
    placement = place(clusters_for(approximation, model), model)
    if isinstance(placement, LiteralPlacement):
        return _literal(placement, model, steps)
    return _by_role(placement, model, steps)


def _at(variables: Iterable[Variable], time: int) -> Timed:
    """Clusters are cut off at t = 0."""
    return frozenset((where, time - lag) for where, lag in variables if lag <= time)


def _labelled(variables: Iterable[tuple[int, int]], model: Model) -> frozenset[Hashable]:
    return frozenset((model._network.nodes[node], time) for node, time in variables)


def _factors(model: Model, steps: int) -> dict[tuple[int, int], Timed]:
    """The scope of the factor that each variable (node, t) comes from. At t = 0 it is the start."""
    scopes = [transition_variables(model, node) for node in range(len(model._network.nodes))]
    times = range(steps + 1)
    return {(node, time): _at(scope, time) for node, scope in enumerate(scopes) for time in times}


def _literal(placement: LiteralPlacement, model: Model, steps: int) -> RegionGraph:
    index = SetIndex(placement.clusters)
    extra = [owner for owner in placement.owners if not index.holding(owner)]
    sets = [_at(each, time) for time in range(steps + 1) for each in (*placement.clusters, *extra)]
    return RegionGraph.from_clusters(
        (_labelled(variables, model) for variables in sets if variables),
        factors=(_labelled(scope, model) for scope in _factors(model, steps).values()),
    )


def _parts(declaration: Declaration) -> list[Part]:
    """A factor that a cluster holds only at a later time is held by its owner at the last one."""
    parts = sorted(declaration.clusters, key=lambda part: part.key)
    return (
        parts if any(declaration.owner <= part for part in parts) else [*parts, declaration.owner]
    )


def symbolic_tree(
    centre: Declaration, around: Iterable[tuple[Declaration, bool]], steps: int
) -> dict[Timed, int]:
    """The regions around one node, with their counting numbers, as they would be on a tree.

    `around` has the declaration of each neighbour, and whether that has further neighbours. The
    centre is at place 0, its neighbours at 1, 2, ..., and the further neighbours of p at -p. The
    numbers hold for regions with a variable of the centre, or of two of its neighbours.
    """
    others = dict(enumerate(around, 1))
    clusters: list[Iterable[Variable]] = []
    for part in _parts(centre):
        groups = [[other] for other in others] if part.scope is Scope.EDGE else [list(others)]
        clusters += [part.variables(places) for places in groups]
    for other, (declaration, inner) in others.items():
        places = (other, 0, -other)
        for part in _parts(declaration):
            if part.scope is Scope.NODE:
                variables = part.variables((1, 2) if inner else (1,))
                clusters.append([(places[where], lag) for where, lag in variables])
    sets = (_at(cluster, time) for time in range(steps + 1) for cluster in clusters)
    return counting_numbers(close_under_intersection(sets))


@attrs.frozen
class _Name:
    """A region by role: its node, or the two ends of its edge, and its real variables."""

    role: tuple[int, ...]
    variables: Timed


def _named(region: Timed, node: int, around: list[int], model: Model) -> _Name:
    places = {where for where, _ in region}
    nodes = [node, *around]
    variables = {(nodes[where], time) for where, time in region if where >= 0}
    if min(places) < 0:
        centre = nodes[-min(places)]
        further = [other for other in neighbours_of(model._network, centre) if other != node]
        variables |= {(other, time) for other in further for where, time in region if where < 0}
        return _Name((centre,), frozenset(variables))
    role = [node] if len(places - {0}) > 1 else sorted(nodes[where] for where in places)
    return _Name(tuple(role), frozenset(variables))


def _held(name: _Name, factors: dict[tuple[int, int], Timed]) -> Iterator[Timed]:
    """By role, a region holds a neighbour's factor only if no third node enters it."""
    for variable in name.variables:
        scope = factors[variable]
        on_tree = {node for node, _ in scope} <= {variable[0], *name.role}
        if scope <= name.variables and (on_tree or variable[0] in name.role):
            yield scope


def _by_role(placement: RolePlacement, model: Model, steps: int) -> RegionGraph:
    network = model._network
    declared = [placement.declarations[number] for number in placement.declared]
    numbers: dict[_Name, int] = {}
    links: dict[tuple[_Name, _Name], None] = {}
    for node in range(len(network.nodes)):
        around = neighbours_of(network, node)
        others = [(declared[other], network.degrees[other] > 1) for other in around]
        tree = symbolic_tree(declared[node], others, steps)
        sets = list(tree)
        names = [_named(region, node, around, model) for region in sets]
        numbers.update(
            (name, tree[each]) for name, each in zip(names, sets, strict=True) if node in name.role
        )
        for outer, inner in direct_containments(sets):
            if node in names[inner].role:
                links[names[outer], names[inner]] = None
    factors = _factors(model, steps)
    regions = {
        name: Region(
            _labelled(name.variables, model),
            numbers[name],
            role=tuple(network.nodes[node] for node in name.role),
            factors=[_labelled(scope, model) for scope in _held(name, factors)],
        )
        for name in sorted(numbers, key=lambda name: -len(name.variables))
    }
    return RegionGraph(
        regions.values(),
        (Constraint(regions[outer], regions[inner]) for outer, inner in links),
        factors=(_labelled(scope, model) for scope in factors.values()),
    )
