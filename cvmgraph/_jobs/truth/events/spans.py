"""Cut time into spans in which the rates are constant or move linearly, and run events in them."""

import functools
from collections.abc import Iterator
from itertools import pairwise

import attrs
import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._factors.timeline import Period, periods
from cvmgraph._jobs.truth.events.clocks import clocks_at, layered
from cvmgraph._jobs.truth.events.gillespie import Clocks, run_events, wind_up
from cvmgraph._jobs.truth.sampling.ensemble import Bits
from cvmgraph._jobs.truth.sampling.rules import degree_groups
from cvmgraph._support.arrays import Floats

# How far a rate may be from a straight line over two spans, as a share of its largest value.
# Each of the two is then four times closer.
_BEND = 4e-4
_MOST_HALVINGS = 14
_PROBES = 8  # random states of the network, in which rates are compared
_EVENTS_IN_A_CALL = 1 << 20  # so that Ctrl-C is heard


@attrs.frozen(eq=False)
class Span:
    start: float
    end: float
    clocks: Clocks

    def move(self, bits: Bits, runs: tuple[int, int], origin: int) -> Iterator[None]:
        """Take these runs through the span, with a pause now and then."""
        (run, last), time, attempt = runs, self.start, 0
        budget = max(_EVENTS_IN_A_CALL, 4 * bits.shape[1])
        while run < last:
            span = self.start, time, self.end
            run, time, attempt = run_events(
                self.clocks, bits, (run, last), span, origin, attempt, budget
            )
            yield


class Spans:
    """The spans of a model up to the last of `times`."""

    def __init__(self, model: Model, times: Floats) -> None:
        self._periods = periods(model, times)
        self._times = [0.0, *times.tolist()]
        self._ends = np.array([period.end for period in self._periods])
        groups = degree_groups(model._network)
        self._clocks = functools.lru_cache(4)(functools.partial(clocks_at, model, groups))
        self._clocks(self._periods[0].first)  # what is too large is refused at once
        self._shape = len(model.states), len(model._network.nodes)
        self._largest: Floats | float = 0.0

    def before(self, place: int) -> Iterator[Span]:
        """The spans that lead to the time at this place from the one before, or from 0."""
        start, end = self._times[place : place + 2]
        first, last = np.searchsorted(self._ends, start, "right"), np.searchsorted(self._ends, end)
        for period in self._periods[first : last + 1]:
            begin, finish = max(start, period.start), min(end, period.end)
            if begin < finish and period.steady:
                yield Span(begin, finish, self._clocks(period.first))
            elif begin < finish:
                ends = [(time, self._probed(period.moment(time))) for time in (begin, finish)]
                yield from self._straight(period, ends[0], ends[1], _MOST_HALVINGS)

    def _straight(
        self, period: Period, first: tuple[float, Floats], last: tuple[float, Floats], halvings: int
    ) -> Iterator[Span]:
        time = (first[0] + last[0]) / 2
        middle = time, self._probed(period.moment(time))
        bend = np.abs(middle[1] - (first[1] + last[1]) / 2)
        bent = halvings and (bend > _BEND * self._largest).any()
        for low, high in pairwise([first, middle, last]):
            if bent:
                yield from self._straight(period, low, high, halvings - 1)
            elif low[0] < high[0]:
                yield Span(
                    low[0], high[0], self._both(period.moment(low[0]), period.moment(high[0]))
                )

    def _both(self, *times: float) -> Clocks:
        widths = {self._clocks(time).resting.shape[1] for time in times}
        # The best form of the rates may change with time.
        wider = [max(widths)] if len(widths) > 1 else []
        return layered(*(self._clocks(time, *wider) for time in times))

    @functools.cached_property
    def _probes(self) -> np.ndarray:
        count, size = self._shape
        return np.random.default_rng(0).integers(count, size=(_PROBES, size), dtype=np.int32)

    def _probed(self, time: float) -> Floats:
        """The total rate of each node in each probe."""
        clocks, totals = self._clocks(time), np.empty(self._probes.shape)
        for states, row in zip(self._probes, totals, strict=True):
            wind_up(clocks, states, np.empty_like(clocks.resting), row)
        self._largest = np.maximum(self._largest, totals)
        return totals
