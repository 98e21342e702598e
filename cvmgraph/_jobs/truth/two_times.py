"""The exact correlations of the pairs that a record asks for."""

from collections.abc import Callable, Iterable

import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.truth.enumeration import node_marginals
from cvmgraph._support.arrays import Floats
from cvmgraph._trajectories.asked import EQUAL_TIMES
from cvmgraph._trajectories.means import mean_value
from cvmgraph._trajectories.recorder import Recorder

# A function of the joint state at some time, and then at each later one.
Onward = Callable[[Floats, int], Iterable[Floats]]


def weigh(joint: Floats, node: int, weights: Floats) -> Floats:
    """A function of the joint state, times a weight for the state of one node."""
    return joint * weights.reshape(-1, *(1,) * (joint.ndim - node - 1))


def weighted_means(weights: Floats, values: Floats) -> Floats:
    """For each node, the sum of its value over the joint states with these weights."""
    return mean_value(node_marginals(weights, len(values)), values)


def add_asked(recorder: Recorder, model: Model, time: int, joint: Floats, onward: Onward) -> None:
    """Fill in all that takes its second node at this time, whose distribution is `joint`.

    The dynamics is linear, so it carries the distribution weighted by that node's deviation from
    its mean as it does the distribution itself.
    """
    asked, row, layer = recorder.asked, recorder.row(time), recorder.asked_layer(time)
    if asked is None or (row is None and layer is None):
        return
    (first, second), values = recorder.asked_ends(), model.values
    assert values is not None
    centres = weighted_means(joint, values)
    for node in np.unique(second):
        pairs = np.flatnonzero(second == node)
        weighted = weigh(joint, node, values - centres[node])
        if row is not None:
            asked.values[row, EQUAL_TIMES, pairs] = weighted_means(weighted, values)[first[pairs]]
        for later, carried in enumerate(() if layer is None else onward(weighted, time), time):
            if (later_row := recorder.row(later)) is not None:
                asked.values[later_row, layer, pairs] = weighted_means(carried, values)[
                    first[pairs]
                ]
