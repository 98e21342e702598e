"""Means of marginals. Without BLAS, their last bit depends on neither shape nor threads."""

import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._support.arrays import Floats


def mean_value(probabilities: Floats, values: Floats) -> Floats:
    """The mean of `values` under the distributions along the last axis."""
    total: Floats = probabilities[..., 0] * values[0]
    for state in range(1, len(values)):
        total += probabilities[..., state] * values[state]
    return total


def variance(probabilities: Floats, values: Floats) -> Floats:
    """The variance of `values` under the distributions along the last axis."""
    deviations = values - mean_value(probabilities, values)[..., None]
    return np.asarray((probabilities * deviations**2).sum(axis=-1))


def state_shares(marginals: Floats) -> Floats:
    """The mean over nodes, which are the last axis but one."""
    size, count = marginals.shape[-2:]
    shares = np.empty((*marginals.shape[:-2], count))
    for state in range(count):
        shares[..., state] = marginals[..., state].sum(axis=-1)
    shares /= size
    return shares


def abundances(network: Network) -> Floats:
    """How common each kind of node of an infinite network is, with mean 1.

    The edges between two kinds are equally many when counted from either end.
    """
    size = len(network.nodes)
    links = np.zeros((size, size))
    np.add.at(links, (network.owners, network.neighbours), 1)
    found, reached = np.ones(size), [0]
    for kind in reached:
        for other in np.setdiff1d(np.flatnonzero(links[kind]), reached):
            found[other] = found[kind] * links[kind, other] / links[other, kind]
            reached.append(other)
    return np.asarray(found / found.mean())
