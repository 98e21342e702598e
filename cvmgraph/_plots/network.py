"""The network, with each node coloured by its probability of a state at one time."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._plots.axes import axes, plain
from cvmgraph._plots.curves import indicated_state
from cvmgraph._plots.stress import place_nodes
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import is_number, real_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.optional import optional_module
from cvmgraph._trajectories.posterior import Posterior
from cvmgraph._trajectories.times import places_among
from cvmgraph._trajectories.trajectory import Trajectory

_MOST_NODES = 100_000
_MOST_NAMES = 40
_FEW_NAMES = 10  # of the likeliest nodes, in a larger network


def draw_network(
    run: Trajectory, network: Any, time: float | None, state: Hashable, ax: Any
) -> Any:
    nodes, edges = _nodes_and_edges(network)
    position = {node: place for place, node in enumerate(nodes)}
    observed = run._observed.nodes if isinstance(run, Posterior) else []
    if len(nodes) != run._size or not run.nodes or not position.keys() >= {*run.nodes, *observed}:
        raise InvalidValueError(
            f"{run!r} does not hold the nodes of this network of {len(nodes):,}; "
            "give the graph or the model that it ran on, and record some nodes"
        )
    row = _row(run, time)
    if state is None:
        state = indicated_state(run)
        state = run.states[-1] if state is None else state
    chances = np.full(len(nodes), np.nan)
    chances[[position[node] for node in run.nodes]] = run.probability(state)[row]
    places = _given_places(network, nodes)
    places = place_nodes(len(nodes), edges) if places is None else places

    ax = axes(ax, (6.5, 5.5))
    _draw_edges(ax, places[edges])
    # Small probabilities, such as those of being the source, get a scale of their own.
    top = float(np.nanmax(chances))
    top = top if 0 < top < 0.5 else 1.0
    areas = _areas(ax, chances / top)
    dots = _draw_nodes(ax, places, areas, chances, top)
    title = plain(f"probability of {state} at t = {run.times[row]:g}")
    ax.figure.colorbar(dots, ax=ax, label=title, shrink=0.7)
    if isinstance(run, Posterior):
        framed = {node: places[position[node]] for node in observed}
        _mark_observed(ax, run, state, framed, areas.max())
    _name_nodes(ax, nodes, places, areas, chances / top)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.07)
    ax.set_axis_off()
    return ax


def _draw_edges(ax: Any, ends: Floats) -> None:
    collections = optional_module("matplotlib.collections", "plot")
    width = np.clip(12 / np.sqrt(len(ends) + 1), 0.1, 1)
    grey = "0.65" if len(ends) < 2000 else "0.85"
    ax.add_collection(collections.LineCollection(ends, colors=grey, linewidths=width, zorder=1))


def _areas(ax: Any, shades: Floats) -> Floats:
    """In square points. A few likely nodes in a crowd are drawn larger, or they would be lost."""
    room = np.prod(ax.bbox.size * 72 / ax.figure.dpi)
    area = float(np.clip(0.08 * room / len(shades), 4, max(room / 400, 4)))
    growth = max(30 - area, 0) if np.nanmean(shades) < 0.1 else 0
    return area + growth * np.nan_to_num(shades) ** 2


def _draw_nodes(ax: Any, places: Floats, areas: Floats, chances: Floats, top: float) -> Any:
    """The likeliest lie on top. Nodes that were not recorded are grey."""
    order = np.argsort(np.nan_to_num(chances, nan=-1), kind="stable")
    return ax.scatter(
        *places[order].T,
        areas[order],
        chances[order],
        cmap=optional_module("matplotlib", "plot").colormaps["YlOrRd"].with_extremes(bad="0.85"),
        vmin=0,
        vmax=top,
        edgecolors="0.4",
        linewidths=min(0.6, areas.min() / 40),
        plotnonfinite=True,
    )


def _name_nodes(
    ax: Any, nodes: Sequence[Hashable], places: Floats, areas: Floats, shades: Floats
) -> None:
    """All nodes of a small network; of a larger one, the few that stand out."""
    small = len(nodes) <= _MOST_NAMES
    named = np.arange(len(nodes)) if small else np.flatnonzero(shades > 0.25)
    if not small and len(named) > _FEW_NAMES:
        return
    inside = small and all(len(str(node)) <= 2 for node in nodes)
    for place in named.tolist():
        ax.annotate(
            plain(nodes[place]),
            places[place],
            (0, 0 if inside else 6 + 0.75 * np.sqrt(areas[place])),
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            color="white" if inside and shades[place] > 0.6 else "black",
            fontsize="x-small",
            usetex=False,
        )


def _nodes_and_edges(network: Any) -> tuple[Sequence[Hashable], Integers]:
    if isinstance(network, Model):
        slots = network._network
        if slots.infinite:
            raise InvalidValueError("an infinite graph cannot be drawn; plot the run against time")
        nodes, pairs = slots.nodes, np.column_stack([slots.owners, slots.neighbours])
    elif hasattr(network, "edges") and hasattr(network, "nodes"):
        nodes = list(network.nodes)
        position = {node: place for place, node in enumerate(nodes)}
        pairs = np.array([(position[i], position[j]) for i, j in network.edges()]).reshape(-1, 2)
    else:
        raise InvalidTypeError(
            f"network is a {type(network).__name__}; give the model, or its networkx graph"
        )
    if len(nodes) > _MOST_NODES:
        raise InvalidValueError(
            f"a picture holds up to {_MOST_NODES:,} nodes, not {len(nodes):,}; use a table instead"
        )
    pairs = np.sort(pairs.astype(np.int64), axis=1)
    return nodes, np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)


def _row(run: Trajectory, time: float | None) -> int:
    if time is None:
        return -1
    row = int(places_among(run.times, [real_number("time", time, "a number", np.isfinite)])[0])
    if row < 0:
        nearest = run.times[np.abs(run.times - time).argmin()]
        raise InvalidValueError(f"time {time} was not recorded; the nearest is {nearest:g}")
    return row


def _given_places(network: Any, nodes: Sequence[Hashable]) -> Floats | None:
    """The attribute "pos" of each node, or labels that are coordinates, as on a grid."""
    attributes = [] if isinstance(network, Model) else [network.nodes[n].get("pos") for n in nodes]
    for places in (attributes, nodes):
        if len(places) and all(map(_is_point, places)):
            return np.array(places, dtype=np.float64)
    return None


def _is_point(place: Any) -> bool:
    pair = isinstance(place, tuple | list | np.ndarray) and len(place) == 2
    return pair and all(map(is_number, place))


def _mark_observed(
    ax: Any, run: Posterior, state: Hashable, places: dict[Hashable, Floats], area: float
) -> None:
    """Frame each observed node, by whether some observation of it points to the state."""
    column = run.states.index(state)
    hits = {node for node, _, seen in run.observations if seen[column] == max(seen) > min(seen)}
    for hit, marker, colour, words in ((False, "s", "tab:blue", "not "), (True, "o", "black", "")):
        chosen = [place for node, place in places.items() if (node in hits) == hit]
        if chosen:
            ax.scatter(
                *np.transpose(chosen),
                2 * area,
                marker=marker,
                facecolors="none",
                edgecolors=colour,
                linewidths=1.2 if area > 40 else 0.6,
                label=plain(f"observed, {words}as {state}"),
            )
    if places:
        box = ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=2,
            frameon=False,
            fontsize="small",
            markerscale=np.sqrt(30 / area),
        )
        for text in box.get_texts():
            text.set_usetex(False)
