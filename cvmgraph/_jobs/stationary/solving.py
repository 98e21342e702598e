"""`stationary`: the fixed point or cycle on which the derived update settles."""

from typing import Any

import attrs

from cvmgraph._backends.interface import Backend
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._jobs.evolving.notices import violation_warning
from cvmgraph._jobs.evolving.pace import Pace
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._jobs.stationary.orbit import Orbit, pairs_of_run, solver_for
from cvmgraph._jobs.stationary.settling import (
    MAX_STEPS,
    TOLERANCE,
    check_limits,
    require_constant,
    settle,
)
from cvmgraph._jobs.stationary.stationary import Stationary
from cvmgraph._regions.approximation import Approximation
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
        max_steps: When to give up. A few more steps then record the state.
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
            f"change by {result.residual:.2g} a step; raise max_steps if the model is near a "
            "critical point, or look for a longer cycle with evolve"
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
    model, name = solver.model, solver.approximation.name
    marginals = solver.start(initial)
    if correlations is True and model.values is None:
        correlations = False
    available = pairs_of_run(solver, correlations is not False)

    def recorder_for(times: range) -> Recorder:
        record = Record(times=times)
        return Recorder(
            model, steps=times[-1], correlations=correlations, record=record, available=available
        )

    kinds = recorder_for(range(1)).pairs
    orbit = Orbit(solver, kinds)
    orbit.require_room(7, "finding a stationary state")
    orbit.start(marginals)
    worst, pace = Violation(), Pace(name, model, max_steps, "max_steps")

    def step() -> None:
        nonlocal worst
        orbit.step()
        # The end of an outbreak depends on its course, so a fit's misses on the way count too.
        if orbit.machine.plan.misses:
            worst = orbit.machine.violation(orbit.memory, orbit.time, worst)
        pace.note(worst)

    with progress_bar(max_steps, name, show=progress) as count:
        settling = settle(orbit, tolerance=tolerance, max_steps=max_steps, step=step, count=count)

    # A correlation needs the means of as many earlier times as its lag.
    lag = max((lag for _, lag in kinds), default=0)
    first = orbit.time + lag + lag % 2
    times = range(first, first + (settling.period or 1))
    recorder = recorder_for(times)
    for time in range(orbit.time, times.stop):
        orbit.step(time - orbit.time)
        moments = {}
        if time in times:
            moments = orbit.machine.moments(kinds, orbit.memory, time) if kinds else {}
            worst = orbit.machine.violation(orbit.memory, time, worst)
        recorder.add(time, orbit.marginals, moments)
    phases = recorder.finish(method=name, violation=worst.size)
    result = Stationary(phases=phases, steps=orbit.time, **attrs.asdict(settling))
    return result, violation_warning(worst, model)
