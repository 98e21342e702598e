"""Spend a memory budget: find the degrees up to which each approximation fits."""

from collections.abc import Hashable, Iterator, Mapping
from itertools import accumulate, pairwise, starmap

import attrs
import numpy as np

from cvmgraph._engine.planning.costs import cost_of
from cvmgraph._engine.planning.planner import Planner, planner_for
from cvmgraph._factors.markov import Model
from cvmgraph._regions.approximation import Approximation, budget_of, clusters_for
from cvmgraph._regions.clusters import NodeCluster
from cvmgraph._regions.patterns import AnyCluster
from cvmgraph._support.errors import InvalidValueError, TooLargeError


def spend_budget(
    approximation: Approximation, model: Model
) -> tuple[Approximation, Mapping[Hashable, str]]:
    """Plain clusters that differ by degree, and for each node that falls back, on what."""
    if budget_of(approximation) is None:
        return approximation, {}
    levels, limits = [approximation], []
    while budget := budget_of(levels[-1]):
        levels.append(budget.fallback)
        limits.append(budget.memory)
    network = model._network
    widest = int(network.degrees.max(initial=0))
    # Each level serves the degrees above those of the levels before it, up to its own bound.
    bounds = [
        _largest_degree(planner_for(level, model), model, limit, range(widest + 1))
        for level, limit in zip(levels, limits, strict=False)
    ]
    while True:
        ends = [0, *accumulate((bound + 1 for bound in [*bounds, widest]), max)]
        spans = list(zip(levels, starmap(range, pairwise(ends)), strict=True))
        clusters = (
            each for level, span in spans if span for each in _for_degrees(level, model, span)
        )
        plain = Approximation(*clusters, messages=approximation.messages, name=approximation.name)
        # Beside a shallower neighbour a region may need a fit, and with it a larger table.
        planner = planner_for(plain, model)
        fitting = [
            _largest_degree(planner, model, limit, span) if span else bound
            for limit, (_, span), bound in zip(limits, spans, bounds, strict=False)
        ]
        if fitting == bounds:
            break
        bounds = fitting
    fallbacks = {
        network.nodes[node]: level.name
        for level, span in spans[1:]
        for node in np.flatnonzero(np.isin(network.degrees, span)).tolist()
    }
    return plain, fallbacks


def _for_degrees(approximation: Approximation, model: Model, span: range) -> Iterator[AnyCluster]:
    for cluster in clusters_for(approximation, model):
        if not isinstance(cluster, NodeCluster):
            yield cluster
            continue
        low = max(span[0], cluster.min_degree)
        high = span[-1] if cluster.max_degree is None else min(span[-1], cluster.max_degree)
        if low <= high:
            yield attrs.evolve(cluster, min_degree=low, max_degree=high)


def _largest_degree(planner: Planner, model: Model, memory: int, span: range) -> int:
    """The degree in `span` up to which every node fits in `memory`."""
    if len(planner.placement.sets):
        raise InvalidValueError(
            "`within` needs clusters by role; leave out the explicit ones, and give those on loops "
            "a budget of their own, as in loops(4, memory=...)"
        )
    for shape in sorted(planner.numbering.shapes, key=lambda shape: shape.degree):
        if shape.degree not in span:
            continue
        try:
            groups = cost_of(planner.plan((), only=shape), model, 1).groups
        except TooLargeError:
            return shape.degree - 1
        if sum(group.node_bytes for group in groups) * shape.copies > memory:
            return shape.degree - 1
    return span[-1]
