"""Choose the method and the regions of an inference."""

from collections.abc import Hashable, Iterable
from typing import Literal, get_args

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._jobs.equilibrium.layout import (
    Layout,
    bethe_layout,
    region_layout,
    require_room,
    table_order,
)
from cvmgraph._jobs.equilibrium.regions import (
    Regions,
    bethe_region_graph,
    cluster_region_graph,
    lay_regions,
    outer_sets,
)
from cvmgraph._jobs.equilibrium.triangulation import (
    Clique,
    min_fill_cliques,
    table_entries,
)
from cvmgraph._regions.graph import RegionGraph
from cvmgraph._regions.junction import junction_order
from cvmgraph._support.checks import real_number
from cvmgraph._support.errors import InvalidValueError

Method = Literal["auto", "parallel", "sequential", "double-loop", "exact"]
Clusters = Iterable[Iterable[Hashable]] | RegionGraph


@attrs.frozen(eq=False)
class Choice:
    """The method and the regions that a call comes to, before any table is allocated."""

    method: Literal["parallel", "sequential", "double-loop", "exact"]
    outer: list[Clique] | None  # None for belief propagation
    tree: list[tuple[int, int]] | None = None
    declared: Regions | None = None  # if the user gave a region graph

    def region_graph(self, model: Reduced) -> RegionGraph:
        if self.declared is not None:
            return self.declared.graph
        if self.outer is None:
            return bethe_region_graph(model)
        return cluster_region_graph(model, self.outer)

    def is_exact(self, model: Reduced) -> bool:
        """Whether the regions have no loop, so that their solution is the true distribution."""
        if self.method == "exact":
            return True
        if self.outer is None:
            return _is_forest(model)
        plain = self.declared is None or _is_plain(self.declared)
        return plain and junction_order(self.outer) is not None

    def regions(self, model: Reduced) -> Regions:
        return self.declared or lay_regions(model, self.region_graph(model))

    def layout(self, model: Reduced) -> tuple[Layout, list[int] | None]:
        """The arrays, and the region of each table in them if they do not follow from its scope."""
        if self.outer is None:
            return bethe_layout(model), None
        # Finding the intersections can take long, so refuse what is plainly too large before it.
        entries = table_entries(model.sizes.tolist(), self.outer)
        require_room(sum(entries), max(map(len, self.outer), default=0))
        regions = self.regions(model)
        outer, inner = table_order(model, regions)
        return region_layout(model, regions), outer + inner


def choose(model: Reduced, clusters: Clusters | None, method: Method, damping: float) -> Choice:
    check_choice("method", method, Method)
    real_number("damping", damping, "a number from 0 to below 1", lambda x: 0 <= x < 1)
    if damping and method in ("double-loop", "exact"):
        raise InvalidValueError(
            f"method={method!r} has no damping; leave it out, or use method='sequential'"
        )
    declared = None
    if isinstance(clusters, RegionGraph):
        declared = lay_regions(model, clusters)
        clusters = [clusters.regions[region].variables for region in declared.outer]
    outer = None if clusters is None else outer_sets(model, clusters)
    if method == "exact":
        cliques = min_fill_cliques(model, outer or ())
        return Choice(method, cliques, junction_order(cliques), declared)
    if method != "auto":
        return Choice(method, outer, None, declared)
    if outer is None or damping:
        return Choice("parallel" if outer is None else "sequential", outer, None, declared)
    tree = junction_order(outer) if declared is None or _is_plain(declared) else None
    return Choice("double-loop" if tree is None else "exact", outer, tree, declared)


def _is_forest(model: Reduced) -> bool:
    # A factor joins its first variable to each of the others.
    pairs = [
        block.scopes[:, [0, axis]] for block in model.blocks for axis in range(1, len(block.shape))
    ]
    count, links = len(model.sizes), sum(map(len, pairs))
    if links == 0 or links >= count:
        return links == 0
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    joined = coo_array((np.ones(links), np.concatenate(pairs).T), shape=(count, count))
    return bool(connected_components(joined, directed=False)[0] == count - links)


def _is_plain(regions: Regions) -> bool:
    """Whether the region graph is the one that its outer regions would give as plain clusters."""
    graph = regions.graph
    plain = RegionGraph.from_clusters(graph.regions[region].variables for region in regions.outer)
    return (set(plain.regions), set(plain.constraints)) == (
        set(graph.regions),
        set(graph.constraints),
    )


def check_choice(name: str, value: object, choices: object) -> None:
    if not (isinstance(value, str) and value in get_args(choices)):
        raise InvalidValueError(f"{name} is {value!r}; give one of {get_args(choices)}")
