"""Enumeration: the ground truth for a small system."""

import functools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model, require_finite_model
from cvmgraph._jobs.truth.conditioning import exact_posterior, require_steps
from cvmgraph._jobs.truth.enumeration import (
    EliminationOrder,
    advance,
    marginalize,
    node_marginals,
    plan,
    product,
    transition_tables,
)
from cvmgraph._jobs.truth.master import MasterEquation, require_room
from cvmgraph._jobs.truth.two_times import add_asked, weigh, weighted_means
from cvmgraph._support.arrays import Floats
from cvmgraph._support.progress import progress_bar
from cvmgraph._trajectories.means import mean_value
from cvmgraph._trajectories.pairs import GROUND_TRUTH_KINDS, SAME_TIME_KIND, PairKind
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.recorder import Recorder
from cvmgraph._trajectories.trajectory import Trajectory

Moment = tuple[Floats, Sequence[Floats]]  # a joint distribution, and the tables that produced it


def exact(
    model: Model,
    *,
    steps: int | None = None,
    times: Iterable[float] | None = None,
    initial: Any,
    observations: Any = None,
    correlations: bool = False,
    record: Record | None = None,
    progress: bool = False,
) -> Trajectory:
    """Follow the joint distribution of all nodes. What cannot fit in memory is refused at once.

    Args:
        model: Any model on a small network: about 20 nodes of two states if it is sparse.
        steps: The number of steps after time 0.
        times: For a continuous model, the rising times at which to observe it. Its master
            equation is integrated to about 1e-10.
        initial: The start, as for `evolve`.
        observations: What was seen, as for `posterior`. The result is then a `Posterior`.
        correlations: Also record the energy, and correlations between neighbours at lags 0 and 1
            and of a node with itself at lags 1 and 2. Lag 2 makes the work N times as long.
            Real times have only lag 0.
        record: What to keep, if not everything.
        progress: Show a progress bar on long work at a terminal.
    """
    require_finite_model(model, "exact")
    if observations is not None:
        require_steps(model, "exact with observations", times, correlations)
        return exact_posterior(model, steps, initial, observations, record, progress)
    require_enumerable(model, "use simulate, or a smaller network")
    recorder = Recorder(
        model,
        steps=steps,
        times=times,
        correlations=correlations,
        record=record,
        available={SAME_TIME_KIND} if model.continuous else GROUND_TRUTH_KINDS,
        any_pair=True,
    )
    marginals = model.initial_marginals(initial)
    with progress_bar(recorder.steps + 1, "exact", show=progress) as done:
        for _ in (_in_real_time if model.continuous else _in_steps)(model, marginals, recorder):
            done(1)
    return recorder.finish(method="exact", violation=0.0)


def require_enumerable(model: Model, remedy: str) -> None:
    """Refuse a model whose joint distribution cannot be followed in memory."""
    if model.continuous:
        require_room(model, remedy)
    else:
        plan(model, remedy=remedy)


def _in_steps(model: Model, marginals: Floats, recorder: Recorder) -> Iterator[None]:
    schedule, tables_at = (
        plan(model),
        functools.lru_cache(1)(functools.partial(transition_tables, model)),
    )

    def tables(time: int) -> Sequence[Floats]:
        return tables_at(time if model.varies_in_time else 1) if time else ()

    def onward(weighted: Floats, first: int) -> Iterator[Floats]:
        yield weighted
        for time in range(first + 1, recorder.steps + 1):
            yield (weighted := advance(weighted, schedule, tables(time)))

    joint = product(marginals)
    history: deque[Moment] = deque(maxlen=1 + max((lag for _, lag in recorder.pairs), default=0))
    for time in range(recorder.steps + 1):
        if time:
            joint = advance(joint, schedule, tables(time))
            joint /= joint.sum()
            marginals = np.minimum(node_marginals(joint, len(model.states)), 1)
        history.appendleft((joint, tables(time)))
        kinds = () if recorder.row(time) is None else recorder.pairs
        moments = {k: _moments(model, schedule, history, k) for k in kinds if k[1] <= time}
        recorder.add(time, marginals, moments)
        add_asked(recorder, model, time, joint, onward)
        yield


def _in_real_time(model: Model, marginals: Floats, recorder: Recorder) -> Iterator[None]:
    assert recorder.real_times is not None
    master, network = MasterEquation(model, recorder.real_times), model._network
    for place, found in enumerate(master.follow(product(marginals))):
        joint = np.maximum(found, 0)
        joint /= joint.sum()
        if recorder.real_times[place]:
            marginals = np.minimum(node_marginals(joint, len(model.states)), 1)
        moments = {}
        if recorder.pairs and (values := model.values) is not None:
            by_node = [
                weighted_means(weigh(joint, node, values), values) for node in range(joint.ndim)
            ]
            moments[SAME_TIME_KIND] = np.array(by_node)[network.owners, network.neighbours]
        recorder.add(place, marginals, moments)
        add_asked(recorder, model, place, joint, master.follow)
        yield


def _moments(
    model: Model, schedule: EliminationOrder, history: Sequence[Moment], kind: PairKind
) -> Floats:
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
            weighted = advance(weigh(joint, node, values), schedule, history[1][1])
            moments.append((marginalize(weighted, reads) * mean).sum())
            continue
        axes = (*reads, *(partner for partner in partners if partner not in reads))
        weighted = marginalize(joint, axes) * mean[(..., *(None,) * (len(axes) - len(reads)))]
        sums = mean_value(node_marginals(np.asarray(weighted), len(values)), values)
        moments.extend(sums[axes.index(partner)] for partner in partners)
    return np.array(moments)
