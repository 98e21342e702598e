"""The differential equations of a plan, as a function of one vector of beliefs."""

import functools
from collections.abc import Callable, Collection, Iterator
from itertools import accumulate, pairwise, starmap
from typing import Any

import attrs
import numpy as np

from cvmgraph._backends.interface import Run
from cvmgraph._engine.derivatives.instant import INSTANT
from cvmgraph._engine.planning.flows import Derivative, Unknowns, unknowns
from cvmgraph._engine.planning.plan import MARGINALS
from cvmgraph._factors.timeline import Period, follow
from cvmgraph._jobs.evolving.floors import LOWEST, Floor
from cvmgraph._jobs.evolving.machine import Machine, Violation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.checks import real_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.integration import Equations, Review, vectors_held
from cvmgraph._support.memory import require_memory
from cvmgraph._trajectories.pairs import PairKind

TOLERANCE = 1e-8

# The past is always in the first place of a ring, and the step fills the second.
PAST, NOW = 0, 1

_Views = list[tuple[Floats, Unknowns, slice]]  # of stores, with their places in the vector

_USUAL_EVALUATIONS = 300
# One instant at a rate below the second leaves less than the first in an empty state.
_TRACE, _FASTEST = 1e-22, 1e-22 / INSTANT


def check_tolerance(tolerance: Any) -> float:
    wanted = "a number from 1e-13 to 0.01"
    return real_number("tolerance", tolerance, wanted, lambda x: 1e-13 <= x <= 0.01)


class Flow:
    """One run of a continuous model. `machine_for` gives the machine for a number of steps.

    Attributes:
        shapes: The shapes of the tables that the vector holds, one after the other.
    """

    def __init__(self, machine_for: Callable[[int], Machine]) -> None:
        self._machine_for = machine_for
        self._choose(_USUAL_EVALUATIONS)
        self._evaluations = 0
        self._unknowns = unknowns(self.machine.plan)
        self.shapes = [each.shape for each in self._unknowns.values()]
        ends = accumulate((rows * width for rows, width in self.shapes), initial=0)
        self._places = list(starmap(slice, pairwise(ends)))
        self._latest: Floats | None = None

    def start(self, marginals: Floats) -> Floats:
        """The beliefs of independent nodes."""
        self.memory = self.machine.start(marginals)
        self._past, self._now = self._views(self.memory, PAST), self._views(self.memory, NOW)
        self._slopes, self._latest = self._views(self.memory, NOW, Derivative), None
        beliefs = _gathered(self._past)
        require_memory(
            8 * (len(self.memory) + vectors_held(len(beliefs)) * len(beliefs)),
            f"integrating {len(beliefs):,} differential equations",
            "use a smaller network or smaller clusters",
        )
        return beliefs

    def slopes(self, beliefs: Floats, time: float) -> Floats:
        """The derivatives of the beliefs, at the rates of `time`."""
        self._step(beliefs, time)
        return _gathered(self._slopes)

    def euler_step(self, beliefs: Floats, length: float) -> Floats:
        """As a step of the plan does, it also makes tables agree that must."""
        self._step(beliefs, 0.0)
        return self.after_euler_step(self.memory, length)

    def after_euler_step(self, memory: Floats, length: float) -> Floats:
        """The vector that follows, from a memory whose tables at `NOW` are filled."""
        slopes = _gathered(self._views(memory, NOW, Derivative))
        return _gathered(self._views(memory, NOW)) + length * slopes

    def scatter(self, beliefs: Floats, memory: Floats) -> None:
        """Make a vector the past of a memory."""
        views = self._past if memory is self.memory else self._views(memory, PAST)
        for view, each, place in views:
            each.scatter(beliefs[place].reshape(each.shape), view)

    def tables(self, beliefs: Floats) -> list[Floats]:
        """Views of the vector."""
        return [beliefs[at].reshape(of) for at, of in zip(self._places, self.shapes, strict=True)]

    def equations_in(self, period: Period) -> Equations:
        return lambda time, beliefs: self.slopes(beliefs, period.moment(time))

    def follow(
        self, marginals: Floats, timeline: list[Period], times: Floats, tolerance: float
    ) -> Iterator[Floats]:
        """The beliefs at each of `times`."""
        beliefs = self.start(marginals)
        review = self.reviewer(beliefs, marginals, timeline[0].first, timeline[-1].end)
        return follow(
            self.equations_in, timeline, beliefs, times, tolerance=tolerance, review=review
        )

    def reviewer(self, beliefs: Floats, marginals: Floats, time: float, duration: float) -> Review:
        """What a solver calls between its steps, from this start on.

        Tables that overlap drift apart by rounding, so they are made to agree again.
        """
        speed = float(np.abs(self.slopes(beliefs, time)).max(initial=0))
        if not speed < _FASTEST:
            raise InvalidValueError(
                f"the rates reach {speed:.2g}, which is too fast to follow; "
                "measure time in a smaller unit"
            )
        seed = min(float(marginals[marginals > 0].min()), speed * duration or 1)
        floors = Floor(seed, marginals.shape[1])

        def review(beliefs: Floats) -> tuple[Floats, float]:
            if beliefs is not self._latest:  # on which an explicit step ends
                self._look_at(beliefs)
            floor, gone = floors.after(self.machine.table(MARGINALS, self.memory, NOW))
            agreeing = _gathered(self._now)
            if gone:  # below the floor its noise would never end
                agreeing[agreeing < 10 * LOWEST] = 0
            return agreeing, floor

        return review

    def marginals(self, beliefs: Floats, time: float) -> Floats:
        """Until the next call, `moments` and `violation` are those of these beliefs too."""
        self._look_at(beliefs, time)
        marginals = self.machine.table(MARGINALS, self.memory, NOW)
        marginals = np.where(marginals < _TRACE, 0.0, np.minimum(marginals, 1.0))
        self.machine.table(MARGINALS, self.memory, PAST)[:] = marginals
        return marginals

    def moments(self, kinds: Collection[PairKind]) -> dict[PairKind, Floats]:
        return self.machine.moments(kinds, self.memory, NOW) if kinds else {}

    def violation(self, time: float, worst: Violation) -> Violation:
        found = self.machine.violation(self.memory, NOW, Violation())
        return worst | attrs.evolve(found, time=time)

    def _choose(self, evaluations: int) -> None:
        self.machine, self._planned = self._machine_for(evaluations), evaluations
        self._bound: tuple[float, Run] | None = None

    def _look_at(self, beliefs: Floats, time: float = 0.0) -> None:
        """Fill the tables at `NOW`, which are the same at any rates."""
        self._step(beliefs, self._bound[0] if self._bound else time)

    def _step(self, beliefs: Floats, time: float) -> None:
        self._evaluations += 1
        # The length of the run is not known beforehand, so "auto" chooses again as it grows.
        if self._evaluations > self._planned:
            self._choose(2 * self._evaluations)
        if self._bound is None or self._bound[0] != time:
            self._bound = time, self.machine.at(time)
        # A solver may try beliefs just below 0, of which no conditional can be taken.
        self.scatter(beliefs if beliefs.min() >= 0 else np.maximum(beliefs, 0), self.memory)
        self._bound[1](self.memory, NOW)
        self._latest = beliefs

    def _views(
        self, memory: Floats, time: int, store_of: Callable[[Any], Any] = lambda key: key
    ) -> _Views:
        table = functools.partial(self.machine.table, memory=memory, time=time)
        pairs = zip(self._unknowns.items(), self._places, strict=True)
        return [(table(store_of(key)), each, place) for (key, each), place in pairs]


def _gathered(views: _Views) -> Floats:
    vector = np.empty(views[-1][2].stop)
    for view, each, place in views:
        each.gather(view, vector[place].reshape(each.shape))
    return vector
