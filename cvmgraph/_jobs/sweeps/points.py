"""One point of a sweep: what is sent to a worker, and what comes back."""

import threading
import zlib
from collections.abc import Callable, Container, Mapping
from numbers import Real
from typing import Any

import attrs
import numpy as np

from cvmgraph._backends.interface import Backend
from cvmgraph._factors.markov import Model, require_model
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._jobs.stationary.orbit import Orbit, pairs_of_run, solver_for
from cvmgraph._jobs.stationary.settling import require_constant
from cvmgraph._jobs.stationary.solving import solve
from cvmgraph._jobs.stationary.stationary import Stationary
from cvmgraph._jobs.sweeps.results import Value
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.trajectory import Trajectory

_SIGNATURE_STEPS = 2
GOLDEN = (5**0.5 - 1) / 2


@attrs.frozen
class Point:
    parameters: tuple[tuple[str, Value], ...]
    seed: int | None


@attrs.frozen
class Outcome:
    """The measurements at a point, and marks by which to know its model again."""

    values: Mapping[str, float]
    description: Mapping[str, object]
    signature: tuple[float, ...]
    warning: str | None = attrs.field(default=None, eq=False)  # which a worker could not deliver


@attrs.frozen(eq=False, kw_only=True)
class Job:
    """All that the points of a sweep have in common."""

    build: Any
    approximation: Approximation
    steps: int | None
    times: tuple[float, ...] | None
    initial: Any
    measure: Callable[[Any], Mapping[str, float]] | None
    correlations: bool
    tolerance: float
    max_steps: int
    backend: str | Backend
    threads: int | None
    token: str  # the same for all copies of this job, and for no other

    @property
    def stationary(self) -> bool:
        return self.steps is None and self.times is None

    def model(self, point: Point) -> Model:
        arguments: dict[str, Value] = dict(point.parameters)
        if point.seed is not None:
            arguments["seed"] = point.seed
        make: Any = self.build if callable(self.build) else self.build.replace
        model: Model = make(**arguments)
        (require_constant if self.stationary else require_model)(model)
        return model


class _Latest(threading.local):
    """The solver of the last point that this thread ran, whose plan the next one may reuse."""

    token: str | None = None
    solver: Solver | None = None


_latest = _Latest()


def forget_solver() -> None:
    _latest.token = _latest.solver = None


def run_point(job: Job, point: Point, only_marks: bool) -> Outcome | str:
    """The outcome, or the error as text, which any executor can send back.

    With `only_marks`, the run itself is left out.
    """
    try:
        model = job.model(point)
        earlier = _latest.solver if _latest.token == job.token else None
        forget_solver()
        solver = solver_for(model, job.approximation, job.backend, job.threads, earlier)
        del earlier
        _latest.token, _latest.solver = job.token, solver
        told: list[str] = []
        solver.tell = told.append
        signature = _signature(solver, job)
        values = {} if only_marks else _measured(solver, job, taken=dict(point.parameters))
        return Outcome(values, _description(model), signature, told[0] if told else None)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _measured(solver: Solver, job: Job, *, taken: Container[str]) -> dict[str, float]:
    result: Stationary | Trajectory
    if job.stationary:
        result, _ = solve(
            solver,
            initial=job.initial,
            tolerance=job.tolerance,
            max_steps=job.max_steps,
            correlations=job.correlations,
        )
        run = result.phases
        checks = {"converged": float(result.converged), "cycle": float(result.period == 2)}
    else:
        result = run = solver.evolve(
            steps=job.steps,
            times=job.times,
            tolerance=job.tolerance if job.times else None,
            initial=job.initial,
            correlations=job.correlations,
            record=None if job.measure else Record(nodes=(), times=None if job.times else [-1]),
        )
        checks = {}
    checks["violation"] = result.violation
    values = job.measure(result) if job.measure else _means(run, solver.model, job.correlations)
    if not isinstance(values, Mapping) or not all(
        isinstance(name, str) and isinstance(value, Real | np.bool_)
        for name, value in values.items()
    ):
        raise InvalidTypeError(
            f"measure returned {values!r:.80}; return a mapping from names to single numbers"
        )
    for name in values:
        if name in (*checks, "samples") or name in taken or name.endswith("_error"):
            raise InvalidValueError(f"the table cannot have a second column {name!r}; rename it")
    return {name: float(value) for name, value in {**values, **checks}.items()}


def _means(run: Trajectory, model: Model, correlations: bool) -> dict[str, float]:
    means = {} if model.values is None else {"magnetization": run.global_magnetization}
    names = [str(state) for state in run.states]
    for position, state in enumerate(run.states):
        name = state if len(set(names)) == len(names) else f"{position}_{state}"
        means[f"share_{name}"] = run.share(state)
    if correlations and model._energy_terms(1) is not None:
        means["energy"] = run.energy
    if not model.continuous:
        return {name: float(series.mean()) for name, series in means.items()}
    endings = [*(f"@{time:.12g}" for time in run.times[:-1]), ""]
    return {
        name + ending: float(value)
        for name, series in means.items()
        for ending, value in zip(endings, series, strict=True)
    }


def _description(model: Model) -> dict[str, object]:
    network = model._network
    slots = 0
    for array in network.start, network.neighbours, network.acts, network.moves:
        if array is not None:
            slots = zlib.crc32(np.ascontiguousarray(array, "<i8").data, slots)
    return {
        "parameters": dict(model.parameters),
        "varies_in_time": model.varies_in_time,
        "network": {"nodes": len(network.nodes), "infinite": network.infinite, "checksum": slots},
    }


def _signature(solver: Solver, job: Job) -> tuple[float, ...]:
    """Weighted sums of the start, and of a few steps from a fixed uneven one.

    They show what no description holds: arrays of couplings, and what a user's rule does.
    """
    start = solver.model.initial_marginals(job.initial)
    weights = (np.arange(1, start.size + 1) ** 2 * GOLDEN % 1).reshape(start.shape) + 0.1

    def weighed(marginals: Floats) -> float:
        return float((marginals * weights).sum())

    orbit = Orbit.of(solver, pairs_of_run(solver, job.correlations))
    orbit.start(weights / weights.sum(axis=1, keepdims=True))
    orbit.step(_SIGNATURE_STEPS)
    # Faster rates make shorter steps, with the same marginals.
    return weighed(start), weighed(orbit.marginals) * (orbit.step_length or 1)
