"""A region graph in layers, with the outer regions on top."""

import math
import re
import statistics
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

from cvmgraph._factors.labels import in_order, label_key
from cvmgraph._plots.axes import axes, plain
from cvmgraph._regions.graph import Region, RegionGraph
from cvmgraph._support.errors import InvalidValueError

_MOST_REGIONS = 200
_UNCROWDED = 20
_MOST_KINDS = 40  # unless sizes and counting numbers alone give more
_MOST_VARIABLES = 12
_TIME = re.compile(r"t([-+]\d+)?")  # as `explain` writes it
_POINTS = 8  # the size of the text where there is room
_FILLS = {1: "#d4e6f4", 0: "#eeeeee", -1: "#fbe0c8"}  # by the sign of the counting number


def draw_regions(regions: RegionGraph, ax: Any, *, fold: bool) -> Any:
    """With `fold`, a crowd of regions is drawn as one of each kind."""
    import networkx as nx

    graph = regions.to_networkx()
    crowd = fold and len(graph) > _UNCROWDED
    kinds = _kinds(graph) if crowd else [[region] for region in graph]
    if not 0 < len(kinds) <= _MOST_REGIONS:
        raise InvalidValueError(
            f"a drawing holds 1 to {_MOST_REGIONS} regions, not {len(kinds):,}; "
            "draw a smaller network or fewer steps, or plot(explain(...)) for one of each kind"
        )
    example = {region: kind[0] for kind in kinds for region in kind}
    graph = nx.relabel_nodes(graph, example)
    layers = _layers(graph)
    texts = {kind[0]: _lines(kind[0], len(kind)) for kind in kinds}
    # In units of the text's size, a character is about 0.62 wide and a line 1.25 high.
    widths = {region: 0.62 * max(map(len, lines)) + 2 for region, lines in texts.items()}
    width = max(sum(widths[region] for region in layer) for layer in layers)
    height = len(layers) * (1.25 * max(map(len, texts.values())) + 6)
    ax = axes(ax, (max(3.0, width * _POINTS / 72 + 0.3), max(2.0, height * _POINTS / 72 + 0.3)))
    room = ax.figure.get_size_inches() * 72 * ax.get_position().size
    points = max(1.0, min(_POINTS, room[0] / width, room[1] / height))

    places, boxes = {}, {}
    for depth, layer in enumerate(layers):
        total, used = sum(widths[region] for region in layer), 0.0
        for region in layer:
            places[region] = (used + widths[region] / 2) / total, -depth
            used += widths[region]
            fill = _FILLS[(region.counting_number > 0) - (region.counting_number < 0)]
            boxes[region] = ax.text(
                *places[region],
                plain("\n".join(texts[region])),
                ha="center",
                va="center",
                fontsize=points,
                usetex=False,
                multialignment="left" if _by_time(region) else "center",
                bbox={
                    "boxstyle": "round",
                    "facecolor": fill,
                    "edgecolor": "grey",
                    "linewidth": 0.6,
                },
            )
    for outer, inner in graph.edges:
        arrow = {"arrowstyle": "-|>", "color": "grey", "linewidth": 0.6, "mutation_scale": points}
        # From the foot of one box to the head of the other, and behind any between them.
        ax.annotate(
            "",
            (0.5, 1),
            (0.5, 0),
            xycoords=boxes[inner],
            textcoords=boxes[outer],
            arrowprops=arrow | {"shrinkA": 0, "shrinkB": points / 2},
            zorder=2,
        )
    ax.set(xlim=(0, 1), ylim=(0.5 - len(layers), 0.5))
    ax.set_axis_off()
    return ax


def _kinds(graph: Any) -> list[list[Region]]:
    """Regions that look alike, and lie under and over like ones as far as there is room to tell."""
    import networkx as nx

    def grouped(marks: dict[Region, Any]) -> list[list[Region]]:
        groups = defaultdict(list)
        for region, mark in marks.items():
            groups[mark].append(region)
        return list(groups.values())

    depths = {r: k for k, layer in enumerate(nx.topological_generations(graph)) for r in layer}
    kinds = grouped({r: (depths[r], round(r.counting_number, 6), _outline(r)) for r in graph})
    while True:
        number = {region: place for place, kind in enumerate(kinds) for region in kind}
        finer = grouped(
            {r: (number[r], *sorted(number[o] for o in nx.all_neighbors(graph, r))) for r in graph}
        )
        if not len(kinds) < len(finer) <= _MOST_KINDS:
            return [sorted(kind, key=lambda r: label_key(r.variables)) for kind in kinds]
        kinds = finer


def _by_time(region: Region) -> dict[str, list[Hashable]]:
    """The nodes at each time, the latest first, if the variables are those of `explain`."""
    nodes = defaultdict(list)
    for variable in in_order(region.variables):
        if not (
            isinstance(variable, tuple) and len(variable) == 2 and _TIME.fullmatch(str(variable[1]))
        ):
            return {}
        nodes[variable[1]].append(variable[0])
    return dict(sorted(nodes.items(), key=lambda item: -int(item[0][1:] or 0)))


def _outline(region: Region) -> tuple[Any, ...]:
    return len(region.variables), *((time, len(nodes)) for time, nodes in _by_time(region).items())


def _layers(graph: Any) -> list[list[Region]]:
    """Regions by depth. Each stands under the middle of its parents, so that few arrows cross."""
    import networkx as nx

    layers = [list(layer) for layer in nx.topological_generations(graph)]
    across = {r: (k + 0.5) / len(layer) for layer in layers for k, r in enumerate(layer)}
    for _ in range(4):
        for layer in layers[::-1] + layers[1:]:
            layer.sort(
                key=lambda region: statistics.fmean(
                    [across[other] for other in nx.all_neighbors(graph, region)] or [across[region]]
                )
            )
            across |= {region: (k + 0.5) / len(layer) for k, region in enumerate(layer)}
    return layers


def _lines(region: Region, copies: int) -> list[str]:
    if by_time := _by_time(region):
        lines = [f"{time}: {' '.join(_names(nodes))}" for time, nodes in by_time.items()]
    else:
        names = _names(in_order(region.variables))
        across = max(1, round(math.sqrt(2 * len(names) / (1 + max(map(len, names))))))
        lines = [" ".join(names[k : k + across]) for k in range(0, len(names), across)]
    number = f"c = {float(region.counting_number):.6g}".replace("-", "\N{MINUS SIGN}")
    return [*lines, number, *[f"{copies:,} alike"] * (copies > 1)]


def _names(variables: list[Hashable]) -> list[str]:
    names = [_name(variable) for variable in variables]
    if len(names) > _MOST_VARIABLES:
        names[_MOST_VARIABLES - 1 :] = [f"+{len(names) - _MOST_VARIABLES + 1} more"]
    return names


def _name(variable: Hashable) -> str:
    if isinstance(variable, tuple):
        return "(" + ", ".join(map(_name, variable)) + ")"
    return str(variable)
