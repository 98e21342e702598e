"""Say early that a run will take longer than the size of its network suggests."""

from time import perf_counter, process_time

import attrs

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._jobs.evolving.notices import violation_warning
from cvmgraph._support.caution import caution

# All in seconds.
_FIRST_WORD = 2.0
_LONG = 20.0
_SLOW_STEP = 0.02
_SLOW_SLOT = 2e-5  # for each node and each neighbour; the diamond takes a thousandth of it


def _clocks() -> tuple[float, float]:
    return perf_counter(), process_time()


@attrs.define
class Pace:
    """The times of the steps of one run, which has `steps` of them, or at most as many."""

    name: str
    model: Model
    steps: int
    limit: str = "steps"  # the argument that sets them
    _done: int = 0
    _spent: float = 0.0
    _latest: float = 0.0
    _last: tuple[float, float] = attrs.field()
    _slow: bool = False
    _missed: bool = False

    @_last.default
    def _now(self) -> tuple[float, float]:
        return _clocks()

    def note(self, worst: Violation) -> None:
        """Call it after each step. A slow run need not end before its first miss is told."""
        self._done += 1
        if not self._slow and (seconds := self._foreseen()):
            self._slow = True
            caution(
                f"{self.name} is slow: at this pace {self.steps - self._done:,} more steps take "
                f"{seconds:,.0f} s. It goes on; to end sooner give fewer {self.limit}, or smaller "
                "clusters, whose cost `explain` shows"
            )
        if self._slow and not self._missed and (miss := violation_warning(worst, self.model)):
            self._missed = True
            caution(miss)

    def _foreseen(self) -> float | None:
        """The seconds that are left, if they are worth a word."""
        before, self._last = self._last, _clocks()
        # The first clock runs on while other programs work, and the second adds up the threads.
        latest = min(self._last[0] - before[0], self._last[1] - before[1])
        # A single step may compile, or build the factors of many.
        step, self._latest = min(latest, self._latest), latest
        if step < _SLOW_STEP:
            return None
        self._spent += step
        network, left = self.model._network, step * (self.steps - self._done)
        usual = _SLOW_SLOT * (len(network.nodes) + len(network.neighbours))
        return left if self._spent >= _FIRST_WORD and left > _LONG and step > usual else None
