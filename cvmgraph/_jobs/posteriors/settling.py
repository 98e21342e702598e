"""Sweep until the marginals stand still, and change the way of sweeping when it stalls."""

import itertools
import math
from collections.abc import Callable

import attrs

from cvmgraph._jobs.posteriors.sweeps import Sweeper

# The damping, and whether to blend sweeps. Plain damping leads on from where a blend is stuck.
_WAYS = ((0.0, True), (0.5, False), (0.5, True), (0.8, False), (0.8, True))
# A way has stalled when so many sweeps, and more if they are damped, fail to shrink the change by
# this factor. More is asked of plain sweeps, since a blend would speed up their creeping.
_PATIENCE, _GAIN, _PLAIN_GAIN = 40, 0.8, 0.1
# Before these have passed, the messages are too far off for a blend to help.
_PLAIN_SWEEPS = 3


@attrs.frozen
class Outcome:
    residual: float
    sweeps: int


def settle(
    sweeper: Sweeper, tolerance: float, most: int, depth: int, advance: Callable[[int], object]
) -> Outcome:
    """`depth` is that of the `Mixer`. `advance` counts the percent of the digits that stand."""
    ways = itertools.cycle(_WAYS)
    damping, blends = next(ways)
    mixer, jumped, shown = None, False, 0
    least, stalled = math.inf, 0
    for sweep in itertools.count(1):
        change = sweeper.sweep(damping) / (1 - damping)
        # Only a sweep from where the last one ended can show that nothing moves.
        if (change <= tolerance and not jumped) or sweep == most:
            break
        percent = max(shown, int(100 * math.log(max(change, tolerance)) / math.log(tolerance)))
        advance(percent - shown)
        shown = percent

        gained = change < least * (_GAIN if blends else _PLAIN_GAIN)
        least, stalled = (change, 0) if gained else (least, stalled + 1)
        if stalled > _PATIENCE / (1 - damping):
            (damping, blends), mixer, least = next(ways), None, math.inf
        if blends and depth and sweep > _PLAIN_SWEEPS and change > tolerance:
            mixer = mixer or sweeper.mixer(depth)
            jumped = mixer.mix(sweeper.changes)
        else:
            mixer, jumped = None, False
    return Outcome(change, sweep)
