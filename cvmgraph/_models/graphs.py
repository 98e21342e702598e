"""Read whatever a user gives as `graph`."""

import itertools
import sys
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._models.base import WiredModel
from cvmgraph._models.matrices import is_matrix, matrix_wiring
from cvmgraph._models.timing import read_timing
from cvmgraph._models.wiring import Numbers, Stepwise, Wiring, index_type
from cvmgraph._support.arrays import Integers
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_CLOCK = ("step_length", "first_time", "steps")


def read_graph(graph: Any) -> Wiring:
    """The wiring of a networkx graph or a matrix. It shares nothing with `graph`."""
    if isinstance(graph, Wiring):
        return graph
    if isinstance(graph, WiredModel):
        return graph._wiring
    # Whoever holds a networkx graph has imported networkx.
    networkx = sys.modules.get("networkx")
    if networkx is not None and isinstance(graph, networkx.Graph):
        wiring = _networkx_wiring(graph)
    elif is_matrix(graph):
        wiring = matrix_wiring(graph)
    else:
        raise InvalidTypeError(
            f"graph is of type {type(graph).__name__}; give a networkx graph, a scipy sparse or "
            "NumPy matrix, or another model. `read_network` reads a file, and "
            "`networkx.Graph(edges)` a list of edges"
        )
    if not wiring.size:
        raise InvalidValueError("the graph has no nodes; add at least one")
    return wiring


def _networkx_wiring(graph: Any) -> Wiring:
    nodes = tuple(graph)
    position = {node: index for index, node in enumerate(nodes)}
    multiple, directed = graph.is_multigraph(), graph.is_directed()
    view = graph.edges(keys=True, data=True) if multiple else graph.edges(data=True)
    edges = list(iter(view))  # `list(view)` would first walk the graph for its length
    sources = np.array([position[edge[0]] for edge in edges], dtype=np.int64)
    targets = np.array([position[edge[1]] for edge in edges], dtype=np.int64)
    edge_of = np.arange(len(edges))
    if not directed:
        back = np.flatnonzero(sources != targets)
        sources, targets = np.append(sources, targets[back]), np.append(targets, sources[back])
        edge_of = np.append(edge_of, back)
    network, places = _connect(nodes, sources, targets)
    order = np.argsort(places)
    places, edge_of = places[order], edge_of[order]

    def edge_name(index: int) -> str:
        return f"edge {edges[index][:-1]!r}"

    records = [edge[-1] for edge in edges]
    columns = _columns(records, edge_name)
    attributes: dict[str, Numbers | Stepwise | str] = {
        name: column[edge_of] if isinstance(column, np.ndarray) else column
        for name, column in columns.items()
    }
    schedule, if_weighted = None, None
    if graph.graph.get("timed"):
        schedule, stepwise, if_weighted = read_timing(records, edge_of, edge_name)
        attributes.update(stepwise)
    elif "timed" not in graph.graph and "active_steps" in columns:
        caution(
            "edges have `active_steps`, but the graph is not marked as timed, so every edge acts "
            "in every step; set `graph.graph['timed']` to True to heed them, or to False"
        )
    told = "weight" not in columns or graph.graph.get("keep_zeros")
    return Wiring(
        network,
        places=None if np.array_equal(places, np.arange(len(network.acts))) else places,
        directed=directed,
        edge_attributes=attributes,
        node_attributes=_columns(
            [record for _, record in graph.nodes(data=True)],
            lambda index: f"node {nodes[index]!r}",
        ),
        keys=tuple(edges[index][2] for index in edge_of) if multiple else None,
        schedule=schedule,
        clock={key: graph.graph[key] for key in _CLOCK if schedule and key in graph.graph},
        if_weighted=if_weighted,
        if_unweighted=None if told else _zero_ties(records, edge_name),
    )


def _zero_ties(records: Sequence[Mapping[Any, Any]], label: Callable[[int], str]) -> str | None:
    """A survey lists the pairs without a tie too, with the weight 0."""
    weights = (record.get("weight") for record in records)
    zeros = [k for k, weight in enumerate(weights) if isinstance(weight, Real) and weight == 0]
    if not zeros:
        return None
    return (
        f"{len(zeros):,} of the edges, such as {label(zeros[0])}, have the weight 0 and act in "
        "full, since the model does not use the weights. Drop them with `graph.remove_edges_from("
        "[(u, v) for u, v, w in graph.edges(data='weight') if w == 0])`, or confirm them with "
        "`graph.graph['keep_zeros'] = True`. For a file, give zeros= (--zeros) as drop or keep"
    )


def _connect(
    nodes: tuple[Any, ...], sources: Integers, targets: Integers
) -> tuple[Network, Integers]:
    """The network of these contacts, and the place of each."""
    size = len(nodes)
    loops = sources == targets
    forward, backward = (targets * size + sources)[~loops], (sources * size + targets)[~loops]
    pairs, slots = np.unique(np.append(forward, backward), return_inverse=True)
    inward, outward = slots[: len(forward)], slots[len(forward) :]
    index = index_type(len(pairs) + size)
    reverse = np.empty(len(pairs), dtype=index)
    reverse[inward], reverse[outward] = outward, inward
    acts = np.zeros(len(pairs), dtype=bool)
    acts[inward] = True
    start = np.searchsorted(pairs, np.arange(size + 1) * size).astype(index)
    places = len(pairs) + targets
    places[~loops] = inward
    neighbours = (pairs % max(size, 1)).astype(index)
    return Network(nodes, start, neighbours, reverse, acts), places.astype(index)


def _columns(
    records: Sequence[Mapping[Any, Any]], label: Callable[[int], str]
) -> dict[str, Numbers | str]:
    """Each attribute as an array, or the reason why it is none."""
    columns: dict[str, Numbers | str] = {}
    for name in dict.fromkeys(itertools.chain.from_iterable(records)):
        if not isinstance(name, str):
            continue
        numbers = []
        for index, record in enumerate(records):
            value = record.get(name)
            if type(value) not in (float, int) and not isinstance(value, Real | np.bool_):
                columns[name] = (
                    f"{label(index)} has no attribute {name!r}"
                    if value is None
                    else f"attribute {name!r} of {label(index)} is {value!r:.40}, not a number"
                )
                break
            numbers.append(value)
        else:
            try:
                columns[name] = np.array(numbers, dtype=float)
            except OverflowError:
                columns[name] = f"attribute {name!r} holds a number too large for a float"
    return columns
