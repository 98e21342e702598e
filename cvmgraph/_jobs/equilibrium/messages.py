"""Repeat sweeps until the beliefs make the Kikuchi functional stationary."""

from collections.abc import Callable
from typing import Literal, Protocol

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._factors.graph_tables import Block
from cvmgraph._jobs.equilibrium.layout import Layout, Tier, independent_groups
from cvmgraph._jobs.equilibrium.numpy_sweeps import (
    FLOOR,
    NumpySweeps,
    SweepOrder,
    SweepState,
    miss,
    peaked,
)
from cvmgraph._jobs.equilibrium.pace import SweepPace
from cvmgraph._regions.functional import free_energy
from cvmgraph._support.arrays import Floats, runs
from cvmgraph._support.errors import InvalidValueError

Method = Literal["parallel", "sequential", "double-loop"]
BackendName = Literal["auto", "numpy", "numba"]

# "auto" starts with NumPy, and turns to Numba when NumPy would have taken longer than loading it.
_SECONDS_TO_LOAD = 0.4
_SECONDS_PER_GROUP = 1e-4
_SECONDS_PER_ENTRY = 1e-7
_SECONDS_PER_COMPILED_ENTRY = 1.5e-8
# An inner loop ends when its residual is this share of the last change in the outer loop.
_INNER_SHARE = 0.3
_PATIENCE = 100


@attrs.frozen
class Settings:
    method: Method
    damping: float
    tolerance: float
    max_sweeps: int
    backend: BackendName
    may_give_up: bool = False  # on a run that creeps, and would not converge in `max_sweeps`
    silent: bool = False  # about a long wait


@attrs.frozen(eq=False)
class Solution:
    beliefs: list[Block]  # outer regions first
    log_z: float
    residual: float
    sweeps: int
    state: SweepState | None = None  # the messages, if any were passed
    gave_up: bool = False


class _Sweeps(Protocol):
    def update_outer(self, state: SweepState) -> None: ...

    def sweep(self, state: SweepState, log_factors: Floats, exponents: Floats) -> float: ...


def pass_messages(
    model: Reduced,
    layout: Layout,
    settings: Settings,
    start: Floats | SweepState | None = None,
    advance: Callable[[int], object] = lambda count: None,
) -> Solution:
    """Solve from uniform messages, the log beliefs of the inner regions, or an earlier state."""
    run = _Run(model, layout, settings, start, advance)
    residual = _double_loop(run) if settings.method == "double-loop" else _single_loop(run)
    state = run.state
    if not run.has_zeros and state.messages.min(initial=0.0) <= FLOOR:
        residual = 1.0
    run.sweeper().update_outer(state)
    outer, inner = (
        run.normalized(layout.outer, state.outer),
        run.normalized(layout.inner, state.inner),
    )
    numbers = layout.counting_numbers.repeat(np.diff(layout.inner.start))
    weights = layout.outer_numbers.repeat(np.diff(layout.outer.start))
    log_z = (
        model.constant
        - free_energy(outer, weights, weights * layout.outer.log_factors)
        - free_energy(inner, numbers, layout.inner.log_factors)
    )
    beliefs = layout.outer.blocks(outer) + layout.inner.blocks(inner)
    return Solution(beliefs, log_z, residual, run.sweeps, state, run.pace.gave_up)


class _Run:
    """The state of one solution, the count of its sweeps, and the choice of who does them."""

    def __init__(
        self,
        model: Reduced,
        layout: Layout,
        settings: Settings,
        start: Floats | SweepState | None,
        advance: Callable[[int], object],
    ) -> None:
        self.model, self.layout, self.settings, self.advance = model, layout, settings, advance
        self.degrees, self.sizes = np.diff(layout.link_start), np.diff(layout.inner.start)
        self.above = layout.sum_over_links(layout.link_weights)  # n in `numpy_sweeps`
        self.start = start
        self.state = self.first_state()
        self.sweeps = 0
        tiers = (layout.outer, layout.inner)
        self.has_zeros = any(tier.log_factors.min(initial=0.0) == -np.inf for tier in tiers)
        parallel = settings.method == "parallel"
        groups = [np.arange(len(self.sizes))] if parallel else independent_groups(layout)
        # Beliefs can look settled while tiny entries still move, so their logarithms count. But
        # these can fall for ever around a loop of hard constraints, or towards a minimum that
        # lies on the boundary, which the double loop may rightly find.
        single = settings.method != "double-loop"
        strict = (single and not self.has_zeros, single)
        self.schedule = SweepOrder(groups, parallel, settings.damping, strict)
        entries = int(np.diff(layout.outer.start)[layout.link_outer].sum())
        self.seconds = _SECONDS_PER_GROUP * len(groups) + _SECONDS_PER_ENTRY * entries
        self.pace = SweepPace(
            settings.tolerance,
            settings.max_sweeps,
            _SECONDS_PER_COMPILED_ENTRY * entries,
            settings.may_give_up,
            settings.silent,
        )
        self._sweepers: dict[bool, _Sweeps] = {}

    def first_state(self) -> SweepState:
        layout, start = self.layout, self.start
        outer = np.empty_like(layout.outer.log_factors)
        if isinstance(start, SweepState):
            return SweepState(start.messages.copy(), start.inner.copy(), outer)
        if start is None:
            inner = np.zeros_like(layout.inner.log_factors)
            return SweepState(np.zeros(layout.message_start[-1]), inner, outer)
        # At a solution the messages of a region multiply to b ** -c. Share that out evenly.
        shares = (-layout.counting_numbers / np.where(self.degrees, self.above, 1)).repeat(
            self.sizes
        )
        entries = runs(
            layout.inner.start[:-1].repeat(self.degrees), self.sizes.repeat(self.degrees)
        )
        return SweepState((shares * start)[entries], peaked(start, self.sizes), outer)

    @property
    def compiled(self) -> bool:
        if self.settings.backend != "auto":
            return self.settings.backend == "numba"
        if max(self.sweeps, 20) * self.seconds <= _SECONDS_TO_LOAD:
            return False
        from cvmgraph._backends.compiling import can_compile

        return can_compile()

    @property
    def remaining(self) -> int:
        return 0 if self.pace.gave_up else self.settings.max_sweeps - self.sweeps

    def sweeper(self) -> _Sweeps:
        compiled = self.compiled
        if compiled not in self._sweepers:
            if compiled:
                from cvmgraph._jobs.equilibrium.numba_sweeps import NumbaSweeps

                self._sweepers[compiled] = NumbaSweeps(self.layout, self.schedule)
            else:
                self._sweepers[compiled] = NumpySweeps(self.layout, self.schedule)
        return self._sweepers[compiled]

    def count(self, residual: float) -> None:
        self.pace.note(residual)
        self.sweeps += 1
        self.advance(1)

    def sweep(self, log_factors: Floats, exponents: Floats, change: float = 0.0) -> float:
        """One sweep and its residual. `change` is the last one of the double loop's bound."""
        residual = self.sweeper().sweep(self.state, log_factors, exponents)
        if residual == np.inf:
            self.normalized(self.layout.inner, self.state.inner)
        self.count(max(residual, change))
        return residual

    def normalized(self, tier: Tier, logs: Floats) -> Floats:
        """Probabilities from log beliefs, or the error that a region has no possible state."""
        sizes = np.diff(tier.start)
        weights = np.exp(peaked(logs, sizes))
        sums = np.add.reduceat(weights, tier.start[:-1])
        if len(wrong := np.flatnonzero(sums == 0)):
            region = wrong[0]
            raise self.model.impossible(tier.scope(int(region)))
        return weights / sums.repeat(sizes)


def _single_loop(run: _Run) -> float:
    layout, tolerance = run.layout, run.settings.tolerance
    powers = run.above + layout.counting_numbers
    if len(wrong := np.flatnonzero(powers <= 1e-9)):
        region = wrong[0]
        raise InvalidValueError(
            f"the region of {run.model.labels(layout.inner.scope(int(region)))} lies in "
            f"clusters that count {run.above[region]:g} and has counting number "
            f"{layout.counting_numbers[region]:g}, so it has no plain update; "
            "use method='double-loop'"
        )
    if run.compiled and run.schedule.parallel and (powers == 1).all():
        _binary_sweeps(run)
    residual, exponents = np.inf, 1 / powers
    while run.remaining and residual > tolerance:
        residual = run.sweep(layout.inner.log_factors, exponents)
    return residual


def _binary_sweeps(run: _Run) -> None:
    """Do all but the last sweep faster, if the model allows. The last gives the beliefs."""
    from cvmgraph._jobs.equilibrium.binary_sweeps import BinarySweeps, suits

    if suits(run.layout):
        sweeps = BinarySweeps(run.layout, run.state, run.settings.damping)
        residual = np.inf
        while run.remaining > 1 and residual > run.settings.tolerance:
            residual = sweeps.sweep()
            run.count(residual)
        sweeps.put_back()


def _double_loop(run: _Run) -> float:
    """Bound the concave terms of the functional by their tangents, minimize, and repeat.

    Both bounds are from Heskes, Albers and Kappen (2003). In the tight one, a region with c < 0
    keeps as much of its term as its outer regions can make up for. That is several times faster,
    and far faster at hubs, but only the inner loop of the loose one is sure to converge.
    """
    layout = run.layout
    numbers, owners = layout.counting_numbers, np.arange(len(run.sizes)).repeat(run.degrees)
    claims = np.bincount(layout.link_outer, numbers[owners] < 0)
    allowance = layout.sum_over_links(
        layout.link_weights / np.maximum(claims, 1)[layout.link_outer]
    )
    residual = _descend(run, np.maximum(numbers, -allowance), _PATIENCE)
    if residual > run.settings.tolerance and run.remaining:
        run.state = run.first_state()
        residual = _descend(run, np.maximum(numbers, 0.0), run.remaining)
    return residual


def _descend(run: _Run, kept: Floats, patience: int) -> float:
    """The double loop with these counting numbers in the bound, until an inner loop stalls."""
    layout, state, tolerance = run.layout, run.state, run.settings.tolerance
    slopes = (kept - layout.counting_numbers).repeat(run.sizes)
    bounded, exponents = np.flatnonzero(slopes > 0), 1 / (run.above + kept)
    residual = change = 1.0
    while run.remaining and residual > tolerance:
        tangent = state.inner[bounded]
        log_factors = layout.inner.log_factors.copy()
        log_factors[bounded] += slopes[bounded] * tangent
        for _ in range(min(patience, run.remaining)):
            residual = run.sweep(log_factors, exponents, change)
            if residual <= max(_INNER_SHARE * change, tolerance) or run.pace.gave_up:
                break
        else:
            return max(residual, change)
        change = miss(tangent, state.inner[bounded], (False, True))
        residual = max(residual, change)
    return residual
