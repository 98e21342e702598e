"""Choose the method and the regions of an inference."""

from collections.abc import Hashable, Iterable
from typing import Literal, get_args

import attrs

from cvmgraph._factors.graph import Reduced
from cvmgraph._jobs.equilibrium.layout import (
    bethe_region_graph,
    cluster_region_graph,
    outer_sets,
)
from cvmgraph._jobs.equilibrium.triangulation import Clique, junction_order, min_fill_cliques
from cvmgraph._regions.graph import RegionGraph
from cvmgraph._support.checks import real_number
from cvmgraph._support.errors import InvalidValueError

Method = Literal["auto", "parallel", "sequential", "double-loop", "exact"]
Clusters = Iterable[Iterable[Hashable]]


@attrs.frozen(eq=False)
class Choice:
    """The method and the regions that a call comes to, before any table is allocated."""

    method: Literal["parallel", "sequential", "double-loop", "exact"]
    outer: list[Clique] | None  # None for belief propagation
    tree: list[tuple[int, int]] | None = None

    def region_graph(self, model: Reduced) -> RegionGraph:
        if self.outer is None:
            return bethe_region_graph(model)
        return cluster_region_graph(model, self.outer)


def choose(model: Reduced, clusters: Clusters | None, method: Method, damping: float) -> Choice:
    check_choice("method", method, Method)
    real_number("damping", damping, "a number from 0 to below 1", lambda x: 0 <= x < 1)
    if damping and method in ("double-loop", "exact"):
        raise InvalidValueError(
            f"method={method!r} has no damping; leave it out, or use method='sequential'"
        )
    outer = None if clusters is None else outer_sets(model, clusters)
    if method == "exact":
        cliques = min_fill_cliques(model, outer or ())
        return Choice(method, cliques, junction_order(cliques))
    if method != "auto":
        return Choice(method, outer)
    if outer is None or damping:
        return Choice("parallel" if outer is None else "sequential", outer)
    tree = junction_order(outer)
    return Choice("double-loop" if tree is None else "exact", outer, tree)


def check_choice(name: str, value: object, choices: object) -> None:
    if not (isinstance(value, str) and value in get_args(choices)):
        raise InvalidValueError(f"{name} is {value!r}; give one of {get_args(choices)}")
