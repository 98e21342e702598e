"""The Kikuchi functional: F = sum over regions R of c_R * <log b_R - log (the factors in R)>."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from cvmgraph._factors.graph_tables import Factor, logarithm
from cvmgraph._regions.graph import Region, RegionGraph
from cvmgraph._support.arrays import Floats


def expectation(beliefs: Floats, logs: Floats, weights: Floats | float = 1.0) -> float:
    """The sum of weights * beliefs * logs, in which 0 * log 0 is 0."""
    return float(np.sum(weights * beliefs * np.where(beliefs > 0, logs, 0.0)))


def free_energy(beliefs: Floats, counting_numbers: Floats | float, log_factors: Floats) -> float:
    """The part of F from some regions, given entry by entry.

    Each factor stands in `log_factors` once. Where the beliefs meet their constraints, that is
    the same as weighting it by the counting numbers of all the regions that hold it.
    """
    negentropy = expectation(beliefs, logarithm(beliefs), counting_numbers)
    return negentropy - expectation(beliefs, log_factors)


def kikuchi_functional(
    region_graph: RegionGraph,
    beliefs: Mapping[Region, Factor],
    log_factors: Iterable[tuple[Sequence[Hashable], Floats]],
) -> float:
    """F for any beliefs, consistent or not. It is inf if one gives weight to a zero of a factor.

    Regions with counting number 0 need no belief. `log_factors` has pairs (variables, table).
    """
    terms = []
    for region in region_graph.regions:
        if region.counting_number:
            belief = beliefs[region].values
            terms.append(expectation(belief, logarithm(belief), float(region.counting_number)))
    forbidden = False
    for scope, table in log_factors:
        holders = region_graph.regions_holding(scope)
        weights = [float(region.counting_number) for region in holders]
        if not math.isclose(sum(weights), 1):
            # Fractional numbers weight the entropies alone. The energy still enters once.
            weights = [abs(weight) / sum(map(abs, weights)) for weight in weights]
        for region, weight in zip(holders, weights, strict=True):
            if weight:
                energy = -expectation(beliefs[region].marginal(*scope), table)
                forbidden |= energy == math.inf
                terms.append(weight * energy)
    return math.inf if forbidden else math.fsum(terms)
