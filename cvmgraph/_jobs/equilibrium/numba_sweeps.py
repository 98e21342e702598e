"""The sweeps of `numpy_sweeps`, compiled."""

import math

import numpy as np

from cvmgraph._backends.compiling import kernel, prefetch
from cvmgraph._jobs.equilibrium.layout import Layout
from cvmgraph._jobs.equilibrium.numpy_sweeps import FLOOR, SweepOrder, SweepState
from cvmgraph._support.arrays import Floats, Integers

_Arrays = tuple[Integers, Integers, Integers, Integers, Integers, Integers, Integers]


class NumbaSweeps:
    """Sweeps over one inner region at a time."""

    def __init__(self, layout: Layout, schedule: SweepOrder) -> None:
        self.layout, self.schedule = layout, schedule
        self.order = np.concatenate([np.zeros(0, dtype=np.int64), *schedule.groups])
        self.arrays: _Arrays = (
            layout.outer.start[layout.link_outer],
            layout.outer.start[layout.link_outer + 1],
            layout.inner.start,
            layout.link_start,
            layout.message_start,
            layout.link_projection,
            layout.projections,
        )
        # Room for the messages of any one region, and for one more.
        longest = (np.diff(layout.message_start) + np.diff(layout.inner.start)).max(initial=0)
        self.scratch = np.empty(longest)
        self.weights = layout.link_weights

    def update_outer(self, state: SweepState) -> None:
        state.outer[:] = self.layout.outer.log_factors
        _add_messages(self.arrays, state.messages, state.outer)

    def sweep(self, state: SweepState, log_factors: Floats, exponents: Floats) -> float:
        self.update_outer(state)
        schedule = self.schedule
        return _sweep(
            self.arrays,
            self.order,
            self.weights,
            (state.messages, state.inner, state.outer, log_factors, exponents, self.scratch),
            schedule.parallel,
            schedule.damping,
            schedule.strict,
        )


@kernel
def _fetch_ahead(address: int, begins: Integers, ends: Integers, link: int) -> None:
    """Outer tables lie at random in memory, so ask for that of a later link early."""
    later = min(link + 8, len(begins) - 1)
    prefetch(address + 8 * begins[later])
    prefetch(address + 8 * (ends[later] - 1))


@kernel
def _add_messages(arrays: _Arrays, messages: Floats, outer: Floats) -> None:
    begins, ends, inner_start, link_start, _, link_projection, projections = arrays
    message = 0
    for region in range(len(inner_start) - 1):
        for link in range(link_start[region], link_start[region + 1]):
            _fetch_ahead(outer.ctypes.data, begins, ends, link)
            begin, end = begins[link], ends[link]
            shift = link_projection[link] - begin
            for entry in range(begin, end):
                outer[entry] += messages[message + projections[shift + entry]]
            message += inner_start[region + 1] - inner_start[region]


@kernel
def _peak(logs: Floats, begin: int, size: int) -> bool:
    """Shift a table to peak at 0. Return whether any state is possible."""
    peak = -math.inf
    for entry in range(begin, begin + size):
        peak = max(peak, logs[entry])
    if peak > -math.inf:
        for entry in range(begin, begin + size):
            logs[entry] -= peak
    return peak > -math.inf


@kernel
def _log_ratio(top: float, bottom: float) -> float:
    return top - bottom if bottom > -math.inf else top


@kernel
def _sweep(
    arrays: _Arrays,
    order: Integers,
    weights: Floats,
    tables: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    parallel: bool,
    damping: float,
    strict: tuple[bool, bool],
) -> float:
    begins, ends, inner_start, link_start, message_start, link_projection, projections = arrays
    messages, inner, outer, log_factors, exponents, scratch = tables
    residual = 0.0
    for region in order:
        belief, size = inner_start[region], inner_start[region + 1] - inner_start[region]
        links = range(link_start[region], link_start[region + 1])
        for state in range(size):
            inner[belief + state] = log_factors[belief + state]

        # scratch[:size] is working space. The marginal of each link follows it.
        marginal, message = size, message_start[region]
        for link in links:
            _fetch_ahead(outer.ctypes.data, begins, ends, link)
            begin, end = begins[link], ends[link]
            shift = link_projection[link] - begin
            for state in range(size):
                scratch[state], scratch[marginal + state] = 0.0, -math.inf
            for entry in range(begin, end):
                place = marginal + projections[shift + entry]
                scratch[place] = max(scratch[place], outer[entry])
            for entry in range(begin, end):
                state = projections[shift + entry]
                peak = scratch[marginal + state]
                scratch[state] += math.exp(outer[entry] - peak) if outer[entry] < peak else 1.0
            for state in range(size):
                scratch[marginal + state] += math.log(scratch[state])
            _peak(scratch, marginal, size)
            for state in range(size):
                incoming = _log_ratio(scratch[marginal + state], messages[message + state])
                inner[belief + state] += weights[link] * incoming
            marginal, message = marginal + size, message + size
        if not _peak(inner, belief, size):
            return math.inf
        for state in range(size):
            inner[belief + state] *= exponents[region]

        marginal, message = size, message_start[region]
        for link in links:
            for state in range(size):
                before, after = scratch[marginal + state], inner[belief + state]
                if before > -math.inf and abs(after - before) > residual:
                    if (strict[1] if after > before else strict[0]) or after == -math.inf:
                        weight = 1 / max(-before, 1.0)
                    else:
                        weight = math.exp(max(before, after))
                    residual = max(residual, abs(after - before) * weight)
                old = messages[message + state]
                new = _log_ratio(after, _log_ratio(before, old))
                scratch[state] = (1 - damping) * new + damping * old if damping else new
            _peak(scratch, 0, size)
            for state in range(size):
                new = FLOOR if -math.inf < scratch[state] < FLOOR else scratch[state]
                scratch[state] = _log_ratio(new, messages[message + state])
                messages[message + state] = new
            if not parallel:
                begin, end = begins[link], ends[link]
                shift = link_projection[link] - begin
                for entry in range(begin, end):
                    outer[entry] += scratch[projections[shift + entry]]
            marginal, message = marginal + size, message + size
    return min(residual, 1.0)
