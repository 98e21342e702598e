"""Sweep until the marginals stand still, with no more damping than that takes."""

from collections.abc import Callable

import attrs

from cvmgraph._jobs.posteriors.sweeps import Sweeper


@attrs.frozen
class Outcome:
    residual: float
    sweeps: int


def settle(
    sweeper: Sweeper, tolerance: float, most: int, advance: Callable[[int], object]
) -> Outcome:
    damping, changes = 0.0, []
    sweep = 0
    while sweep < most:
        sweep += 1
        changes.append(sweeper.sweep(damping) / (1 - damping))
        advance(1)
        if changes[-1] <= tolerance:
            break
        if len(changes) >= 40 and min(changes[-20:]) > 0.8 * min(changes[:-20]):
            damping, changes = min(0.9, (1 + damping) / 2), changes[-1:]
    return Outcome(changes[-1], sweep)
