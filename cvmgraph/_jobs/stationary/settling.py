"""Step until the beliefs stand still or alternate, and judge how far they still have to go."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from cvmgraph._factors.markov import Model, require_model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._jobs.stationary.orbit import FlowOrbit, Orbit
from cvmgraph._support.arrays import Floats
from cvmgraph._support.checks import real_number, whole_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.integration import Integration

TOLERANCE = 1e-10
MAX_STEPS = 10_000

_SHORTEST_WINDOW = 8
# A change of a probability below this share of it is rounding.
_ROUNDING = 2e-14
# Where beliefs fall as a power of time, a geometric series gives a third of their way.
_MARGIN = 4
# The phases of a cycle lie this many times further apart than either can still move.
_SEPARATION = 1000
_WINDOW_SHARE = 0.25  # of the real time so far


@attrs.frozen
class Settling:
    period: int | None  # None if the beliefs did not settle
    residual: float


def require_constant(model: Model) -> None:
    require_model(model)
    if model.varies_in_time:
        raise InvalidValueError(
            "this model varies in time, so it has no stationary state; give it constant settings "
            "and contacts, or follow it with evolve"
        )


def each_step(model: Model) -> str:
    """What a change is counted in, for a message."""
    return "in a unit of time" if model.continuous else "a step"


def check_limits(tolerance: float, max_steps: int) -> None:
    real_number("tolerance", tolerance, "a number from 1e-14 to 0.01", lambda x: 1e-14 <= x <= 0.01)
    whole_number("max_steps", max_steps, least=2)


def settle(
    orbit: Orbit,
    *,
    tolerance: float,
    max_steps: int,
    step: Callable[[], object],
    count: Callable[[int], object] = lambda steps: None,
) -> Settling:
    """Advance `orbit` by `step` until it is within `tolerance` of its limit.

    Beliefs are compared an even number of steps apart, so a cycle of period 2 stands still too.
    A small change proves nothing where the approach is slow: the way that remains is the sum of
    the geometric series that the last two windows begin.
    """
    earlier, speed, remaining = _beliefs(orbit), math.nan, math.inf
    done, residual = 0, math.inf
    while window := min(max(_SHORTEST_WINDOW, done // 10), max_steps - done) // 2 * 2:
        last = [earlier]
        for left in range(window - 1, -1, -1):
            step()
            count(1)
            if left <= 2:
                last.append(_beliefs(orbit))
        done += window
        orbit.violation(Violation())  # raises on NaN
        now = last[-1]
        residual, return_residual = _distance(now, last[-2]), _distance(now, last[-3])
        moved = _distance(now, earlier, _ROUNDING)
        before, remaining = remaining, _remaining(moved, moved / window, speed)
        earlier, speed = now, moved / window
        # One window alone can fall on the turning point of a spiral.
        if max(before, remaining, return_residual) <= tolerance:
            if residual <= tolerance:
                return Settling(1, residual)
            if residual > _SEPARATION * remaining:
                return Settling(2, return_residual)
    return Settling(None, residual)


@attrs.frozen
class Rest(Settling):
    """Where an integration stopped. The residual is the largest change in a unit of time."""

    steps: int
    time: float
    worst: Violation


def come_to_rest(
    orbit: FlowOrbit,
    start: Floats,
    *,
    tolerance: float,
    max_steps: int,
    symmetrize: Callable[[list[Floats]], None] = lambda tables: None,
    count: Callable[[int], object] = lambda steps: None,
) -> Rest:
    """`settle` in real time: integrate from these marginals, and leave `orbit` at the end."""
    flow, accuracy = orbit.flow, min(max(tolerance / 10, 1e-13), 1e-6)

    def equations(time: float, beliefs: Floats) -> Floats:
        slopes = flow.slopes(beliefs, 0.0)
        symmetrize(flow.tables(slopes))
        return slopes

    orbit.start(start)
    earlier, shortest = orbit.read(), _SHORTEST_WINDOW * orbit.step_length
    review = flow.reviewer(earlier, start, 0.0, shortest)
    course = Integration(equations, earlier, 0.0, math.inf, tolerance=accuracy, review=review)
    time, speed, remaining, worst, period = 0.0, math.nan, math.inf, Violation(), None
    while not period and (done := course.steps) < max_steps:
        begin, time = time, course.advance(time + max(shortest, _WINDOW_SHARE * time), max_steps)
        count(course.steps - done)
        orbit.write(now := np.maximum(course.at(time), 0))
        worst = orbit.violation(worst, time)
        moved = _distance(now, earlier, max(accuracy, _ROUNDING))
        before, remaining = remaining, _remaining(moved, moved / (time - begin), speed)
        earlier, speed = now, moved / (time - begin)
        period = 1 if max(before, remaining) <= tolerance else None
    course.close()
    return Rest(period, float(np.abs(equations(time, earlier)).max()), course.steps, time, worst)


def _beliefs(orbit: Orbit) -> Floats:
    return np.concatenate([table.ravel() for table in (orbit.marginals, *orbit.tables())])


def _distance(first: Floats, second: Floats, rounding: float = 0.0) -> float:
    change = np.abs(first - second)
    if rounding:
        change[change <= rounding * first] = 0
    return float(change.max(initial=0))


def _remaining(moved: float, speed: float, earlier_speed: float) -> float:
    if moved == 0:
        return 0.0
    if speed < earlier_speed:
        return _MARGIN * moved / (1 - speed / earlier_speed)
    return math.inf
