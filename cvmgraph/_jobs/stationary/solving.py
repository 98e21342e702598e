"""`stationary`: the fixed point or cycle on which the derived update settles."""

import functools
from collections.abc import Callable
from typing import Any

import attrs

from cvmgraph._backends.interface import Backend
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._jobs.evolving.notices import violation_warning
from cvmgraph._jobs.evolving.pace import Pace
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._jobs.stationary.orbit import FlowOrbit, StepOrbit, pairs_of_run, solver_for
from cvmgraph._jobs.stationary.settling import (
    MAX_STEPS,
    TOLERANCE,
    check_limits,
    come_to_rest,
    each_step,
    require_constant,
    settle,
)
from cvmgraph._jobs.stationary.stationary import Stationary
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.progress import progress_bar
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.recorder import Recorder


def stationary(
    model: Model,
    approximation: Approximation,
    *,
    initial: Any,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    correlations: bool = True,
    backend: str | Backend = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Stationary:
    """Run until every belief stands still, or alternates with period 2. It warns if none does.

    Args:
        model: One that is constant in time, on a finite or an infinite graph.
        approximation: Such as `diamond()`, or any `Approximation`.
        initial: As for `evolve`. Where there are several stationary states, it picks one.
        tolerance: How far a probability may still be from its limit, as estimated from the rate
            of its approach.
        max_steps: When to give up. A few more steps then record the state. For a continuous
            model they are the steps of its integration.
        correlations: Whether to keep the correlations that the regions hold, and the energy.
            Without them the run is faster.
        backend: As for `evolve`.
        threads: As for `evolve`.
        progress: Whether to show a progress bar at a terminal.
    """
    require_constant(model)
    check_limits(tolerance, max_steps)
    result, miss = solve(
        solver_for(model, approximation, backend, threads),
        initial=initial,
        tolerance=tolerance,
        max_steps=max_steps,
        correlations=correlations,
        progress=progress,
    )
    if not result.converged:
        caution(
            f"{approximation.name} did not converge in {max_steps:,} steps, and its beliefs still "
            f"change by {result.residual:.2g} {each_step(model)}; raise max_steps if the model is "
            "near a critical point, or look for a longer cycle with evolve"
        )
    if miss:
        caution(miss)
    return result


def solve(
    solver: Solver,
    *,
    initial: Any,
    tolerance: float,
    max_steps: int,
    correlations: bool,
    progress: bool = False,
) -> tuple[Stationary, str | None]:
    """The state, and what the caller may want to say of its constraints."""
    model, marginals = solver.model, solver.start(initial)
    if correlations is True and model.values is None:
        correlations = False
    available = pairs_of_run(solver, correlations is not False)

    recorder_for = functools.partial(
        Recorder, model, correlations=correlations, available=available
    )
    with progress_bar(max_steps, solver.approximation.name, show=progress) as count:
        find = _in_real_time if model.continuous else _in_steps
        result, worst = find(solver, marginals, recorder_for, tolerance, max_steps, count)
    return result, violation_warning(worst, model)


def _in_real_time(
    solver: Solver,
    marginals: Floats,
    recorder_for: Callable[..., Recorder],
    tolerance: float,
    max_steps: int,
    count: Callable[[int], object],
) -> tuple[Stationary, Violation]:
    kinds = recorder_for(steps=None, times=[0], record=None).pairs
    orbit = FlowOrbit(solver, kinds)
    rest = come_to_rest(orbit, marginals, tolerance=tolerance, max_steps=max_steps, count=count)
    recorder = recorder_for(steps=None, times=[rest.time], record=None)
    recorder.add(0, orbit.marginals, orbit.flow.moments(kinds))
    phases = recorder.finish(method=solver.approximation.name, violation=rest.worst.size)
    result = Stationary(phases=phases, steps=rest.steps, period=rest.period, residual=rest.residual)
    return result, rest.worst


def _in_steps(
    solver: Solver,
    marginals: Floats,
    recorder_for: Callable[..., Recorder],
    tolerance: float,
    max_steps: int,
    count: Callable[[int], object],
) -> tuple[Stationary, Violation]:
    kinds = recorder_for(steps=0, record=None).pairs
    orbit = StepOrbit(solver, kinds)
    orbit.require_room(7, "finding a stationary state")
    orbit.start(marginals)
    worst, pace = Violation(), Pace(solver.approximation.name, solver.model, max_steps, "max_steps")

    def step() -> None:
        nonlocal worst
        orbit.step()
        # The end of an outbreak depends on its course, so a fit's misses on the way count too.
        if orbit.machine.plan.misses:
            worst = orbit.violation(worst)
        pace.note(worst)

    settling = settle(orbit, tolerance=tolerance, max_steps=max_steps, step=step, count=count)

    # A correlation needs the means of as many earlier times as its lag.
    lag = max((lag for _, lag in kinds), default=0)
    first = orbit.time + lag + lag % 2
    times = range(first, first + (settling.period or 1))
    recorder = recorder_for(steps=times[-1], record=Record(times=times))
    for time in range(orbit.time, times.stop):
        orbit.step(time - orbit.time)
        moments = {}
        if time in times:
            moments = orbit.machine.moments(kinds, orbit.memory, time) if kinds else {}
            worst = orbit.machine.violation(orbit.memory, time, worst)
        recorder.add(time, orbit.marginals, moments)
    phases = recorder.finish(method=solver.approximation.name, violation=worst.size)
    result = Stationary(phases=phases, steps=orbit.time, **attrs.asdict(settling))
    return result, worst
