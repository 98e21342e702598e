"""Hypothesis strategies. They default to sizes at which `exact` and whole beliefs are quick."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import attrs
import networkx as nx
import numpy as np
from hypothesis import note
from hypothesis import strategies as st
from numpy.typing import NDArray

import cvmgraph as cvm

Value = TypeVar("Value")

_CHANCES = st.floats(0, 1, allow_subnormal=False)
_STRENGTHS = st.floats(-1.5, 1.5, allow_subnormal=False)
_SEEDS = st.integers(0, 2**32 - 1)


def _drawn(draw: st.DrawFn, value: Value | st.SearchStrategy[Value]) -> Value:
    return draw(value) if isinstance(value, st.SearchStrategy) else value


@st.composite
def graphs(
    draw: st.DrawFn,
    *,
    min_nodes: int = 1,
    max_nodes: int = 6,
    max_degree: int = 3,
    directed: bool | st.SearchStrategy[bool] = st.booleans(),
) -> Any:
    """networkx graphs on the nodes 0 to N - 1, with loops and isolated nodes but no self-loops."""
    size = draw(st.integers(min_nodes, max_nodes))
    graph = nx.empty_graph(size)
    for first, second in draw(st.permutations(list(nx.complete_graph(size).edges))):
        room = max(graph.degree(first), graph.degree(second)) < max_degree
        if room and draw(st.integers(0, 2)):
            graph.add_edge(first, second)
    if not _drawn(draw, directed):
        return graph
    arcs = nx.empty_graph(size, nx.DiGraph)
    for edge in graph.edges:
        arcs.add_edges_from(draw(st.sampled_from([[edge, edge[::-1]], [edge], [edge[::-1]]])))
    return arcs


@st.composite
def trees(draw: st.DrawFn, *, min_nodes: int = 2, max_nodes: int = 6, max_degree: int = 3) -> Any:
    """Undirected networkx trees on the nodes 0 to N - 1."""
    tree = nx.empty_graph(1)
    for node in range(1, draw(st.integers(min_nodes, max_nodes))):
        tree.add_edge(
            draw(st.sampled_from([each for each in tree if tree.degree(each) < max_degree])), node
        )
    return tree


def _on_arcs(
    draw: st.DrawFn, arcs: Any, numbers: st.SearchStrategy[float], symmetric: bool
) -> dict[tuple[Hashable, Hashable], float]:
    values: dict[tuple[Hashable, Hashable], float] = {}
    for arc in arcs.edges:
        values[arc] = values[arc[::-1]] if symmetric and arc[::-1] in values else draw(numbers)
    return values


def _built(kind: Callable[..., Value], graph: Any, **settings: Any) -> Value:
    """A model. Its `repr` leaves out the numbers, so a failing test shows this call too."""
    written = "".join(f", {name}={value!r}" for name, value in settings.items())
    network = f"nx.{type(graph).__name__}({nx.to_dict_of_lists(graph)})"
    note(f"cvm.{kind.__name__}({network}{written})")
    return kind(graph, **settings)


@st.composite
def ising_models(
    draw: st.DrawFn,
    *,
    graph: Any = graphs(),
    beta: float | st.SearchStrategy[float] = st.floats(0, 2),
    symmetric: bool = False,
) -> cvm.KineticIsing:
    """Kinetic Ising models with a coupling for each arc and a field for each node.

    Args:
        graph: A networkx graph, or a strategy for them.
        beta: A number, or a strategy.
        symmetric: Whether the two directions of an edge have equal couplings.
    """
    arcs = nx.DiGraph(_drawn(draw, graph))
    coupling = _on_arcs(draw, arcs, _STRENGTHS, symmetric)
    field = {node: draw(_STRENGTHS) for node in arcs}
    return _built(cvm.KineticIsing, arcs, beta=_drawn(draw, beta), coupling=coupling, field=field)


@st.composite
def epidemic_models(
    draw: st.DrawFn,
    *,
    graph: Any = graphs(),
    kind: Any = st.sampled_from([cvm.SIS, cvm.SIR, cvm.SIRS]),
) -> cvm.Model:
    """Epidemics with an infection for each arc and a recovery for each node.

    Args:
        graph: A networkx graph, or a strategy for them.
        kind: `SIS`, `SIR` or `SIRS`, or a strategy for them.
    """
    arcs = nx.DiGraph(_drawn(draw, graph))
    infection = _on_arcs(draw, arcs, _CHANCES, symmetric=False)
    chosen = _drawn(draw, kind)
    names = ["recovery"] + ["waning"] * (chosen is cvm.SIRS)
    chances = {name: {node: draw(_CHANCES) for node in arcs} for name in names}
    model: cvm.Model = _built(chosen, arcs, infection=infection, **chances)
    return model


@attrs.frozen
class _RandomRule:
    """A table of random distributions, made on demand from a seed."""

    seed: int
    states: int
    reads_own_state: bool
    positions: Mapping[Hashable, int] = attrs.field(repr=False)

    def __call__(self, node: Hashable, own: int, neighbours: Mapping[Hashable, int]) -> Any:
        others = [neighbours[other] for other in sorted(neighbours, key=self.positions.__getitem__)]
        key = [self.seed, self.positions[node], own * self.reads_own_state, *others]
        weights = np.random.default_rng(key).uniform(0.1, 1, self.states)
        return weights / weights.sum()


@st.composite
def models(
    draw: st.DrawFn,
    *,
    graph: Any = graphs(),
    states: int | st.SearchStrategy[int] = 2,
    reads_own_state: bool | st.SearchStrategy[bool] = st.booleans(),
) -> cvm.Dynamics:
    """`Dynamics` whose rule is a random table at each node, with no zeros.

    Args:
        graph: A networkx graph, or a strategy for them.
        states: The number of states, or a strategy.
        reads_own_state: Whether the rule reads the node's own state, or a strategy.
    """
    network, count, reads = _drawn(draw, graph), _drawn(draw, states), _drawn(draw, reads_own_state)
    positions = {node: position for position, node in enumerate(network)}
    rule = _RandomRule(draw(_SEEDS), count, reads, positions)
    return _built(cvm.Dynamics, network, states=count, rule=rule, reads_own_state=reads)


@st.composite
def starts(draw: st.DrawFn, model: cvm.Model, *, certain: bool = True) -> NDArray[np.float64]:
    """Arrays (N, q) for `initial`. With `certain`, some states may have probability 0."""
    count = len(model.states)
    row = st.lists(st.integers(0 if certain else 1, 9), min_size=count, max_size=count).filter(any)
    weights = np.array([draw(row) for _ in model.nodes], float).reshape(-1, count)
    return weights / weights.sum(axis=1, keepdims=True)  # type: ignore[no-any-return]


@st.composite
def clusters(
    draw: st.DrawFn, *, max_lag: int = 3, reads_own_state: bool = False
) -> cvm.NodeCluster:
    """Node clusters with any lags that hold a transition factor, with the own state if asked."""
    lags = st.sets(st.integers(0, max_lag), max_size=2)
    centre = draw(lags) | ({0, 1} if reads_own_state else {0})
    return cvm.NodeCluster(centre=centre, neighbours=draw(lags) | {1})


def patterns() -> st.SearchStrategy[Any]:
    """Clusters on each triangle, square, clique, ball or block, at lags 0 and 1."""
    return st.one_of(
        st.builds(cvm.LoopCluster, st.just(3)),
        st.builds(cvm.LoopCluster, st.just(4), alternating=st.booleans(), chords=st.booleans()),
        st.builds(cvm.BallCluster, st.just(1), alternating=st.booleans()),
        st.builds(cvm.BlockCluster, st.just(2), st.integers(2, 3), alternating=st.just(True)),
        st.just(cvm.CliqueCluster()),
    )


@st.composite
def approximations(
    draw: st.DrawFn, *, max_lag: int = 3, reads_own_state: bool = False, loops: bool = False
) -> cvm.Approximation:
    """One of `clusters`, and at times a further node cluster or an edge cluster.

    Many of them do not close, and some of those miss their constraints. With `loops`, each also has
    one or two of `patterns`.
    """
    lags = st.sets(st.integers(0, min(max_lag, 2)), max_size=2)
    further = st.builds(cvm.NodeCluster, lags.map(lambda drawn: drawn | {0}), lags)
    on_edges = st.builds(cvm.EdgeCluster, lags.map(lambda drawn: drawn | {0}))
    first = draw(clusters(max_lag=max_lag, reads_own_state=reads_own_state))
    more = draw(st.lists(further | on_edges, max_size=1))
    around = draw(st.lists(patterns(), min_size=1, max_size=2)) if loops else []
    return cvm.Approximation(first, more, around)


@st.composite
def region_graphs(
    draw: st.DrawFn, *, max_variables: int = 8, max_clusters: int = 6
) -> cvm.RegionGraph:
    """The region graphs of arbitrary sets of the variables 0 to `max_variables` - 1."""
    cluster = st.frozensets(st.integers(0, max_variables - 1), min_size=1)
    return cvm.RegionGraph.from_clusters(draw(st.lists(cluster, min_size=1, max_size=max_clusters)))
