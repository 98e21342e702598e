"""The differential equations of a plan, as a function of one vector of beliefs."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from cvmgraph._backends.interface import Run
from cvmgraph._engine.lowering.tangent import INSTANT
from cvmgraph._engine.planning.flows import Derivative, unknowns
from cvmgraph._engine.planning.plan import MARGINALS
from cvmgraph._factors.timeline import Period, follow
from cvmgraph._jobs.evolving.machine import Machine, Violation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.checks import real_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.integration import Equations, vectors_held
from cvmgraph._support.memory import require_memory

TOLERANCE = 1e-8

# The past is always in the first place of a ring, and the step fills the second.
PAST, NOW = 0, 1

_USUAL_EVALUATIONS = 300
# Smaller probabilities than this are followed to an absolute error, unless the start is as small.
_FLOOR, _LOWEST_FLOOR = 1e-2, 1e-20
# One instant at a rate below the second leaves less than the first in an empty state.
_TRACE, _FASTEST = 1e-22, 1e-22 / INSTANT


def check_tolerance(tolerance: Any) -> float:
    wanted = "a number from 1e-13 to 0.01"
    return real_number("tolerance", tolerance, wanted, lambda x: 1e-13 <= x <= 0.01)


class Flow:
    """One run of a continuous model. `machine_for` gives the machine for a number of steps."""

    def __init__(self, machine_for: Callable[[int], Machine]) -> None:
        self._machine_for = machine_for
        self._choose(_USUAL_EVALUATIONS)
        self._evaluations = 0
        self._rows = unknowns(self.machine.plan)

    def start(self, marginals: Floats) -> Floats:
        """The beliefs of independent nodes."""
        self.memory = self.machine.start(marginals)
        beliefs = self._gathered(PAST, lambda key: key)
        require_memory(
            8 * (len(self.memory) + vectors_held(len(beliefs)) * len(beliefs)),
            f"integrating {len(beliefs):,} differential equations",
            "use a smaller network or smaller clusters",
        )
        return beliefs

    def slopes(self, beliefs: Floats, time: float) -> Floats:
        """The derivatives of the beliefs, at the rates of `time`."""
        self._step(beliefs, time)
        return self._gathered(NOW, Derivative)

    def equations_in(self, period: Period) -> Equations:
        return lambda time, beliefs: self.slopes(beliefs, period.moment(time))

    def follow(
        self, marginals: Floats, timeline: list[Period], times: Floats, tolerance: float
    ) -> Iterator[Floats]:
        """The beliefs at each of `times`."""
        beliefs = self.start(marginals)
        floor = self.floor(beliefs, marginals, timeline[0].first, timeline[-1].end)
        return follow(self.equations_in, timeline, beliefs, times, tolerance=tolerance, floor=floor)

    def floor(self, beliefs: Floats, marginals: Floats, time: float, duration: float) -> float:
        """The smallest probability whose relative error counts: that of the seed of an outbreak."""
        speed = float(np.abs(self.slopes(beliefs, time)).max(initial=0))
        if not speed < _FASTEST:
            raise InvalidValueError(
                f"the rates reach {speed:.2g}, which is too fast to follow; "
                "measure time in a smaller unit"
            )
        seed = min(float(marginals[marginals > 0].min()), speed * duration or 1)
        return max(min(_FLOOR, seed), _LOWEST_FLOOR)

    def observe(self, beliefs: Floats, time: float, worst: Violation) -> tuple[Floats, Violation]:
        """The marginals and the worst violation so far. The machine's tables at `NOW` follow."""
        self._step(beliefs, self._bound[0] if self._bound else time)
        marginals = self.machine.table(MARGINALS, self.memory, NOW)
        marginals = np.where(marginals < _TRACE, 0.0, np.minimum(marginals, 1.0))
        self.machine.table(MARGINALS, self.memory, PAST)[:] = marginals
        found = self.machine.violation(self.memory, NOW, Violation())
        return marginals, worst if worst.size >= found.size else attrs.evolve(found, time=time)

    def _choose(self, evaluations: int) -> None:
        self.machine, self._planned = self._machine_for(evaluations), evaluations
        self._bound: tuple[float, Run] | None = None

    def _step(self, beliefs: Floats, time: float) -> None:
        self._evaluations += 1
        # The length of the run is not known beforehand, so "auto" chooses again as it grows.
        if self._evaluations > self._planned:
            self._choose(2 * self._evaluations)
        if self._bound is None or self._bound[0] != time:
            self._bound = time, self.machine.at(time)
        first = 0
        for key, rows in self._rows.items():
            table = self.machine.table(key, self.memory, PAST)
            count = len(table) if isinstance(rows, slice) else len(rows)
            part = beliefs[first : first + count * table.shape[1]]
            # A solver may try beliefs just below 0, of which no conditional can be taken.
            table[rows] = np.maximum(part, 0).reshape(count, -1)
            first += len(part)
        self._bound[1](self.memory, NOW)

    def _gathered(self, time: int, store_of: Callable[[Any], Any]) -> Floats:
        table = functools.partial(self.machine.table, memory=self.memory, time=time)
        return np.concatenate(
            [table(store_of(key))[rows].ravel() for key, rows in self._rows.items()]
        )
