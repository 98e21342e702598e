"""Enumeration given observations: the joint distribution forward, and their likelihood backward."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model, require_discrete
from cvmgraph._jobs.posteriors.observations import Likelihoods, likelihoods_of
from cvmgraph._jobs.truth.enumeration import (
    EliminationOrder,
    advance,
    node_marginals,
    plan,
    product,
    transition_tables,
)
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import require_memory
from cvmgraph._support.progress import progress_bar
from cvmgraph._trajectories.posterior import Posterior, conditioned
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.recorder import Recorder


def require_steps(model: Model, job: str, times: object, correlations: bool) -> None:
    """Refuse the options of a forward run that a conditioned one lacks."""
    require_discrete(model, job)
    if times is not None:
        raise InvalidValueError("times is for a continuous model; give steps")
    if correlations:
        raise InvalidValueError(f"{job} records no correlations; leave out correlations=")


def exact_posterior(
    model: Model,
    steps: int | None,
    initial: Any,
    observations: Any,
    record: Record | None,
    progress: bool,
) -> Posterior:
    schedule = plan(model, remedy="use posterior, or a smaller network")
    recorder = Recorder(model, steps=steps, correlations=False, record=record, available=set())
    likelihoods = likelihoods_of(observations, model, recorder.steps)
    chain = _Chain(model, schedule, model.initial_marginals(initial), likelihoods)
    with progress_bar(2 * recorder.steps + 2, "exact", show=progress) as done:
        found = chain.smoothed(np.float64, done)
        if found is None:
            chain.require_possible()
            found = chain.smoothed(np.longdouble, done)
    if found is None:
        raise InvalidValueError(
            "the observations are possible, but some states that they need are too unlikely for "
            "this machine's widest numbers; use posterior, which works with logarithms"
        )
    marginals, log_evidence = found
    for time, each in enumerate(marginals):
        recorder.add(time, each, {})
    return conditioned(
        recorder.finish(method="exact", violation=0.0),
        log_evidence=log_evidence,
        converged=True,
        sweeps=1,
        observed=likelihoods.observed,
    )


class _Chain:
    """The Markov chain of all nodes together, with what was seen at each time."""

    def __init__(
        self, model: Model, schedule: EliminationOrder, start: Floats, likelihoods: Likelihoods
    ) -> None:
        self._model, self._schedule, self._start = model, schedule, start
        self._likelihoods = likelihoods
        self._seen: defaultdict[int, list[int]] = defaultdict(list)
        for number, time in enumerate(likelihoods.observed.times.tolist()):
            self._seen[time].append(number)
        self._steady = None if model.varies_in_time else transition_tables(model, 1)

    def smoothed(self, kind: Any, done: Callable[[int], object]) -> tuple[Floats, float] | None:
        """The marginals and the log evidence, unless they leave the range of these numbers."""
        times, size, states = self._likelihoods.shape
        require_memory(
            np.dtype(kind).itemsize * (times + 8) * states**size,
            f"keeping the {states}^{size} states at {times:,} times",
            "use posterior, fewer steps or a smaller network",
        )
        least = np.finfo(kind).tiny * 1e30
        joints, log_evidence = [], 0.0
        joint = product(self._start.astype(kind))
        for time in range(times):
            joint = advance(joint, self._schedule, self._tables(time)) if time else joint
            for number in self._seen[time]:
                joint = joint * self._factor(number)
                if not (total := joint.sum()) > least:
                    return None
                joint, log_evidence = joint / total, log_evidence + float(np.log(total))
            joints.append(joint)
            done(1)
        marginals, future = np.empty((times, size, states)), np.ones_like(joint)
        for time in reversed(range(times)):
            joint = joints.pop() * future
            if not (total := joint.sum()) > least:
                return None
            marginals[time] = np.minimum(node_marginals(joint / total, states), 1)
            for number in self._seen[time]:
                future = future * self._factor(number)
                future = future / max(future.max(), least)
            future = _retreat(future, self._schedule, self._tables(time)) if time else future
            done(1)
        return marginals, log_evidence

    def require_possible(self) -> None:
        """Follow only which states can occur, since a probability can underflow."""
        possible = product((self._start > 0).astype(float))
        for time in range(max(self._seen, default=0) + 1):
            if time:
                tables = [(table > 0).astype(float) for table in self._tables(time)]
                possible = (advance(possible, self._schedule, tables) > 0).astype(float)
            for number in self._seen[time]:
                possible = possible * (self._factor(number) > 0)
                if not possible.any():
                    raise self._likelihoods.impossible(number)

    def _tables(self, time: int) -> Sequence[Floats]:
        return self._steady or transition_tables(self._model, time)

    def _factor(self, number: int) -> Floats:
        later = len(self._start) - 1 - self._likelihoods.positions[number]
        factor: Floats = self._likelihoods.observed.likelihoods[number].reshape(-1, *[1] * later)
        return factor


def _retreat(future: Floats, schedule: EliminationOrder, tables: Sequence[Floats]) -> Floats:
    """The mean of a function of all nodes' states, given their states one step earlier.

    Each node has an axis for its old state and one for its new one, of length 1 while not needed.
    """
    size, shape = future.ndim, future.shape
    axes = [size + node for node in range(size)]  # named as in `advance`
    for node in reversed(schedule.order):
        scope = schedule.scopes[node]
        future = np.moveaxis(future, axes.index(size + node), 0)
        axes.remove(size + node)
        fresh = [old for old in scope if old not in axes]
        future, axes = future[(..., *[None] * len(fresh))], axes + fresh
        places = [axes.index(old) for old in scope]
        table = tables[node].transpose([0, *(1 + np.argsort(places, kind="stable")).tolist()])
        table = table.reshape(len(table), *(len(table) if a in scope else 1 for a in axes))
        future = np.asarray(sum(part * chance for part, chance in zip(future, table, strict=True)))
    future = future.transpose(np.argsort(axes).tolist())
    lengths = [length if node in axes else 1 for node, length in enumerate(shape)]
    return np.broadcast_to(future.reshape(lengths), shape)
