"""Cut the time of a continuous model into periods within which no rate jumps.

A rate may be any function of time, so its jumps are found by looking: at evenly spaced times and
at those that the user names, and by bisection wherever two neighbouring looks differ.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._support.arrays import Floats
from cvmgraph._support.integration import Equations, Integration, Review

LOOKS = 1000
# A change is smooth once neither half of its interval holds this share of it.
_SUDDEN = 0.75
# Smaller relative changes are the steps of rounding.
_ROUNDING = 1e-9


@attrs.frozen
class Period:
    """The rates from `start` to `end` are those of the times from `first` to `last`."""

    start: float
    end: float
    first: float
    last: float

    @property
    def steady(self) -> bool:
        return self.first == self.last

    def moment(self, time: float) -> float:
        """The time at which to read the rates, on this side of any jump at an end."""
        return min(max(time, self.first), self.last)


class _Look(NamedTuple):
    time: float
    numbers: Floats


class _Interval(NamedTuple):
    start: float
    end: float
    change: float  # the largest of any number; infinite for a jump


def periods(model: Model, times: Floats) -> list[Period]:
    """Periods that follow one another from 0 to the last of the rising `times`."""
    end = float(times[-1])
    if not (model.varies_in_time and end):
        return [Period(0.0, end, 0.0, 0.0)]
    known = np.asarray(model._jumps(), dtype=float)
    looks = np.union1d(np.linspace(0, end, LOOKS + 1), times)
    found: list[Period] = []
    for start, stop in pairwise([0.0, *known[(known > 0) & (known < end)].tolist(), end]):
        first, last = math.nextafter(start, stop), math.nextafter(stop, start)
        inner = looks[np.searchsorted(looks, first, "right") : np.searchsorted(looks, last)]
        seen = (_Look(time, model._varying(time)) for time in [first, *inner.tolist(), last])
        runs = list(_runs([part for ends in pairwise(seen) for part in _parts(model, *ends)]))
        edges = [start, *(run[0].start for run in runs[1:]), stop]
        for (begin, finish), run in zip(pairwise(edges), runs, strict=True):
            steady = not any(interval.change for interval in run)
            found.append(
                Period(begin, finish, run[0].start, run[0].start if steady else run[-1].end)
            )
    return found


def _change(first: _Look, second: _Look) -> float:
    if first.numbers.shape != second.numbers.shape:
        return 1.0
    differ = first.numbers != second.numbers  # two infinite numbers may be equal
    return min(float(np.abs(first.numbers[differ] - second.numbers[differ]).max(initial=0)), 1e300)


def _parts(model: Model, first: _Look, last: _Look) -> Iterator[_Interval]:
    """The interval between two looks, cut at its jumps."""
    while True:
        low, high, change = first, last, _change(first, last)
        whole = _Interval(first.time, last.time, change)
        size = np.abs(first.numbers[np.isfinite(first.numbers)]).max(initial=0)
        while (
            change > _ROUNDING * size
            and low.time < (time := (low.time + high.time) / 2) < high.time
        ):
            if high.time - low.time <= 1e-16 * last.time:  # next to time 0
                break
            middle = _Look(time, model._varying(time))
            left, right = _change(low, middle), _change(middle, high)
            low, high = (low, middle) if left >= right else (middle, high)
            change = max(left, right) if max(left, right) >= _SUDDEN * change else 0.0
        if change <= _ROUNDING * size:
            yield whole
            return
        yield from _parts(model, first, low)
        yield _Interval(low.time, high.time, math.inf)
        first = high


def _runs(intervals: list[_Interval]) -> Iterator[list[_Interval]]:
    """Cut at jumps, where change begins or ends, and where it is steepest.

    A solver starts afresh at each cut, so it cannot stride over a pulse.
    """
    run: list[_Interval] = []
    rising = False
    for interval in intervals:
        if interval.change == math.inf:
            yield from [run] if run else []
            run, rising = [], False
        elif interval.end - interval.start > _ROUNDING * interval.end or not run:
            if run:
                before, now = _slope(run[-1]), _slope(interval)
                if (before == 0) != (now == 0) or (rising and now < 0.999 * before):
                    yield run
                    run, rising = [], False
                rising = rising or now > 1.001 * before
            run.append(interval)
    yield from [run] if run else []


def _slope(interval: _Interval) -> float:
    return interval.change and interval.change / (interval.end - interval.start)


def follow(
    equations_in: Callable[[Period], Equations],
    timeline: Sequence[Period],
    initial: Floats,
    times: Floats,
    *,
    start: float = 0.0,
    tolerance: float,
    review: Review,
) -> Iterator[Floats]:
    """The solution at each of the rising `times`, from `initial` at `start`."""
    waiting = deque(times.tolist())
    while waiting and waiting[0] <= start:
        waiting.popleft()
        yield initial
    for period in timeline:
        if period.end <= start or not waiting:
            continue
        span = max(start, period.start), period.end
        integration = Integration(
            equations_in(period), initial, *span, tolerance=tolerance, review=review
        )
        while waiting and waiting[0] <= period.end:
            yield integration.at(waiting.popleft())
        initial = integration.at(period.end)
        integration.close()
