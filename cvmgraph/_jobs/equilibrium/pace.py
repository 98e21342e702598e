"""Foresee from its residuals how long an iteration will take, and say so while there is time."""

import math
from collections.abc import Sequence
from time import process_time

import attrs
import numpy as np

from cvmgraph._support.caution import caution

_FIRST_WORD = 3.0  # seconds of work before the user is told
_LONG = 20.0  # seconds that are worth telling of
_LEAST_TO_GIVE_UP = 1000  # sweeps
_NEARLY_SETTLED = 1e-4
# Each doubling of the sweeps gains twice as many digits as the last if the residual falls
# geometrically, and just as many if it falls as a power of the sweeps.
_POWER_LAW = 1.2


@attrs.define
class SweepPace:
    """The residuals of one run.

    Only the word to the user depends on the clock. Giving up depends on `sweep_seconds`, a fixed
    estimate, so that the result is the same on every machine.
    """

    tolerance: float
    max_sweeps: int
    sweep_seconds: float
    may_give_up: bool
    silent: bool
    gave_up: bool = False
    _residuals: list[float] = attrs.Factory(list)
    _clock: list[float] = attrs.Factory(list)
    _next_look: int = 4

    def note(self, residual: float) -> None:
        self._residuals.append(max(residual, self.tolerance))
        self._clock.append(process_time())
        done = len(self._residuals)
        if done < self._next_look or residual <= self.tolerance:
            return
        self._next_look = done + 1 + done // 8
        needed, creeps = forecast(self._residuals, self.tolerance)
        hopeless, left = needed > self.max_sweeps, min(needed, self.max_sweeps) - done
        if self.may_give_up and hopeless and creeps and residual < _NEARLY_SETTLED:
            self.gave_up = done >= _LEAST_TO_GIVE_UP and left * self.sweep_seconds > _LONG
        # The median, since one sweep may have waited for the compiler.
        each = float(np.median(np.diff(self._clock[-15:])))
        long = done * each > _FIRST_WORD and left * each > _LONG
        if not (self.silent or self.gave_up) and long:
            self.silent = True
            outlook = "may not converge in" if hopeless else "needs about"
            caution(
                f"message passing is slow: the residual is {residual:.2g} after {done:,} sweeps. "
                f"At this pace it {outlook} {left:,.0f} more, which take {left * each:,.0f} s. It "
                "goes on; to end sooner give a smaller max_sweeps or a larger tolerance"
            )


def forecast(residuals: Sequence[float], tolerance: float) -> tuple[float, bool]:
    """The sweeps that the run needs in all, and whether its residual falls only as a power."""
    done = len(residuals)
    # The worst of a few sweeps, since a residual may oscillate.
    quarter, half, now = (
        math.log(max(residuals[end - 1 - end // 10 : end])) for end in (done // 4, done // 2, done)
    )
    earlier, gain, lacking = quarter - half, half - now, now - math.log(tolerance)
    if gain <= 0:
        return math.inf, False
    if earlier / _POWER_LAW < gain < earlier * _POWER_LAW:
        return done * 2 ** min(lacking / gain, 100), True
    return done + done / 2 * lacking / gain, False
