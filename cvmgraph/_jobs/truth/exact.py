"""Enumeration: the ground truth for a small system."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model, require_finite_model
from cvmgraph._jobs.truth.enumeration import (
    Schedule,
    advance,
    marginalize,
    node_marginals,
    plan,
    product,
    transition_tables,
)
from cvmgraph._support.arrays import Floats
from cvmgraph._support.progress import progress_bar
from cvmgraph._trajectories.means import mean_value
from cvmgraph._trajectories.pairs import GROUND_TRUTH_KINDS, Kind
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.recorder import Recorder
from cvmgraph._trajectories.trajectory import Trajectory

Moment = tuple[Floats, Sequence[Floats]]  # a joint distribution, and the tables that produced it


def exact(
    model: Model,
    *,
    steps: int,
    initial: Any,
    correlations: bool = False,
    record: Record | None = None,
    progress: bool = False,
) -> Trajectory:
    """Follow the joint distribution of all nodes. What cannot fit in memory is refused at once.

    Args:
        model: Any model on a small network: about 20 nodes of two states if it is sparse.
        steps: The number of steps after time 0.
        initial: The start, as for `evolve`.
        correlations: Also record the energy, and correlations between neighbours at lags 0 and 1
            and of a node with itself at lags 1 and 2. Lag 2 makes the work N times as long.
        record: What to keep, if not everything.
        progress: Show a progress bar on long work at a terminal.
    """
    require_finite_model(model, "exact")
    schedule = plan(model)
    recorder = Recorder(
        model, steps=steps, correlations=correlations, record=record, available=GROUND_TRUTH_KINDS
    )
    marginals = model.initial_marginals(initial)
    joint = product(marginals)
    tables: Sequence[Floats] = ()
    history: deque[Moment] = deque(maxlen=1 + max((lag for _, lag in recorder.pairs), default=0))
    with progress_bar(recorder.steps + 1, "exact", show=progress) as done:
        for time in range(recorder.steps + 1):
            if time == 1 or (time and model.varies_in_time):
                tables = transition_tables(model, time)
            if time:
                joint = advance(joint, schedule, tables)
                joint /= joint.sum()
                marginals = np.minimum(node_marginals(joint, len(model.states)), 1)
            history.appendleft((joint, tables))
            kinds = () if recorder.row(time) is None else recorder.pairs
            moments = {k: _moments(model, schedule, history, k) for k in kinds if k[1] <= time}
            recorder.add(time, marginals, moments)
            done(1)
    return recorder.finish(method="exact", violation=0.0)


def _moments(model: Model, schedule: Schedule, history: Sequence[Moment], kind: Kind) -> Floats:
    """<v_i^t v_j^(t-lag)> for each slot, or for each node with itself."""
    (neighbour, lag), network, values = kind, model._network, model.values
    assert values is not None
    moments = []
    for node, scope in enumerate(schedule.scopes):
        joint = history[lag][0]
        slots = slice(network.start[node], network.start[node + 1])
        partners = network.neighbours[slots].tolist() if neighbour else [node]
        # The node's mean value, given the states that it read a step earlier, or given its own.
        reads = scope if lag else (node,)
        mean = mean_value(np.moveaxis(history[0][1][node], 0, -1), values) if lag else values
        if lag == 2:
            weighted = joint * values.reshape(-1, *(1,) * (joint.ndim - node - 1))
            weighted = advance(weighted, schedule, history[1][1])
            moments.append((marginalize(weighted, reads) * mean).sum())
            continue
        axes = (*reads, *(partner for partner in partners if partner not in reads))
        weighted = marginalize(joint, axes) * mean[(..., *(None,) * (len(axes) - len(reads)))]
        sums = mean_value(node_marginals(np.asarray(weighted), len(values)), values)
        moments.extend(sums[axes.index(partner)] for partner in partners)
    return np.array(moments)
