"""Checks that raise AssertionError and name the culprit."""

import warnings
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvmgraph import (
    Approximation,
    Caution,
    Cluster,
    Engine,
    Factor,
    Model,
    NodeCluster,
    Region,
    RegionGraph,
    Trajectory,
)

# `violation` is the miss of one fit. Two regions may be several fits apart.
_MISSES_ADD_UP = 10


def check_counting_numbers(
    regions: RegionGraph | Iterable[Region], *, factors: Iterable[Iterable[Hashable]] = ()
) -> None:
    """Each variable, and each factor with one of the scopes in `factors`, is counted once.

    In a region graph, the numbers of each region and of all regions above it also sum to 1.
    Fractional numbers need only count each variable once, and have a region for each factor.
    """
    listed = list(regions.regions if isinstance(regions, RegionGraph) else regions)
    whole = all(region.counting_number % 1 == 0 for region in listed)
    counts: defaultdict[Hashable, float] = defaultdict(int)
    for region in listed:
        for variable in region.variables:
            counts[variable] += region.counting_number
    for variable, count in counts.items():
        _require(abs(count - 1) < 1e-9, f"variable {variable!r} is counted {count} times")
    for scope in map(frozenset, factors):
        numbers = [
            region.counting_number
            for region in listed
            if scope <= region.variables and (region.factors is None or scope in region.factors)
        ]
        counted = sum(numbers) == 1 if whole else bool(numbers)
        _require(counted, f"the factor on {set(scope)} is counted {sum(numbers)} times")
    if whole and isinstance(regions, RegionGraph):
        import networkx as nx

        graph = regions.to_networkx()
        for region in listed:
            count = sum([each.counting_number for each in (region, *nx.ancestors(graph, region))])
            _require(count == 1, f"{region!r} and the regions above it count {count} times")


def check_normalization(
    beliefs: Trajectory | Mapping[Region, Factor] | ArrayLike, *, tolerance: float = 1e-10
) -> None:
    """Each belief is a distribution. An array has the states on its last axis."""
    if isinstance(beliefs, Mapping):
        for region, belief in beliefs.items():
            _require_distributions(belief.values.ravel(), tolerance, f"the belief of {region!r}")
    else:
        marginals = beliefs.marginals if isinstance(beliefs, Trajectory) else beliefs
        _require_distributions(marginals, tolerance, "the marginal")


def check_constraints(
    region_graph: RegionGraph, beliefs: Mapping[Region, Factor], *, tolerance: float = 1e-10
) -> None:
    """The belief of each region sums to that of each region within it."""
    for constraint in region_graph.constraints:
        inner = beliefs[constraint.inner]
        miss = np.abs(beliefs[constraint.outer].marginal(*inner.variables) - inner.values).max()
        _require(
            miss <= tolerance, f"{constraint.outer!r} misses {constraint.inner!r} by {miss:.3g}"
        )


def check_approximation(
    model: Model,
    approximation: Approximation,
    *,
    initial: Any,
    steps: int | None = None,
    tolerance: float = 1e-10,
) -> None:
    """Run an approximation, and apply the three other checks to all its regions.

    A cluster is cut off at t = 0, so `steps` defaults to three more than the longest lag. With
    cavity messages, neighbours disagree by design, so the constraints are not checked. Clusters on
    loops are fitted, so their constraints may be missed by a few times the run's `violation`.
    """
    engine = Engine(model, approximation, backend="numpy")
    if steps is None:
        steps = _longest_lag(engine.approximation) + 3
    regions = engine.approximation.region_graph(model, steps)
    beliefs = engine.beliefs(steps=steps, initial=initial)
    check_counting_numbers(regions)
    check_normalization(beliefs, tolerance=tolerance)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Caution)  # the constraints are judged below
        run = engine.evolve(steps=steps, initial=initial)
    check_normalization(run, tolerance=tolerance)
    if approximation.messages is None:
        on_loops = any(region.role is None for region in regions.regions)
        allowed = tolerance + on_loops * _MISSES_ADD_UP * (run.violation or 0)
        check_constraints(regions, beliefs, tolerance=allowed)


def _longest_lag(approximation: Approximation) -> int:
    lags = []
    for cluster in (*approximation.clusters, *(approximation.with_own_state or ())):
        if isinstance(cluster, NodeCluster):
            lags += [*cluster.centre, *cluster.neighbours]
        elif isinstance(cluster, Cluster):
            lags += [lag for _, lag in cluster.variables]
        else:
            lags += cluster.lags
    return max(lags)


def _require(holds: object, failure: str) -> None:
    # Not `assert`, which python -O removes.
    if not holds:
        raise AssertionError(failure)


def _require_distributions(values: ArrayLike, tolerance: float, name: str) -> None:
    array = np.asarray(values, float)
    sound = (array >= 0).all(axis=-1) & (np.abs(array.sum(axis=-1) - 1) <= tolerance)
    if not sound.all():
        place = tuple(np.argwhere(~sound)[0].tolist())
        row, where = array[place], f" at {place}" if place else ""
        raise AssertionError(
            f"{name}{where} sums to {row.sum():.12g}, and its least is {row.min():.3g}"
        )
