"""Derivatives toward states of probability 0.

A conditional on such a state is stored as 0, but the derivative toward the state needs its limit.
So the run is made again with a trace of probability there, which is far too small to change
anything else. The limit can depend on where the trace came from. Then each one-sided derivative
exists, but they do not add up, and one pass cannot give them all: two random traces reveal that.
"""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import attrs
import numpy as np

from cvmgraph._jobs.gradients.result import ByStart
from cvmgraph._jobs.gradients.runs import Found, GradientJob
from cvmgraph._models.derivatives import Derivatives
from cvmgraph._models.parameters import Parameter
from cvmgraph._models.wiring import Numbers, Wiring
from cvmgraph._support.arrays import Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import Error, InvalidValueError

# Its square is still a normal number, and its cube is 0. Numbers in between are slow.
_TRACE = 2.0**-400
# For where the first would be lost: when it is subtracted from 1, or a cavity's traces are wiped.
_COARSE_TRACE = 2.0**-46
# How a parameter is moved off a boundary: what takes the place of 0, and the share that is added.
_NUDGES = (_TRACE, 0.0), (_COARSE_TRACE, -_COARSE_TRACE), (_COARSE_TRACE, _COARSE_TRACE)
_AGREEMENT = 1e-8
# The operations that may be spent on one pass for each entry, and what a step costs beside its own.
_PATIENCE, _OVERHEAD = 10**10, 5 * 10**6


class TowardStart:
    """The derivative by a start that has zeros. `plain` is the pass with no trace."""

    def __init__(self, job: GradientJob, plain: Found) -> None:
        self._job, self._plain = job, plain

    def as_given(self, name: str) -> Any:
        return self._found.as_given(name)

    def by_label(self, name: str) -> dict[Hashable, Any]:
        return self._found.by_label(name)

    @functools.cached_property
    def _found(self) -> ByStart:
        return ByStart(self._slopes(), self._job.model._network.nodes)

    def _slopes(self) -> Floats:
        passes, empty = self._job.passes, self._job.start == 0
        slopes = self._traced(empty * _shares(empty.shape, seed=1))
        # Without zeros in the factors only the start has any, and it is a product.
        if not self._plain.has_zeros:
            return slopes
        gap = _gap(slopes, self._traced(empty * _shares(empty.shape, seed=2)))
        if gap <= _AGREEMENT:
            return slopes
        if int(empty.sum()) * (passes.operations + _OVERHEAD * passes.steps) > _PATIENCE:
            caution(_kink("initial", gap, "give every state a small probability, such as 1e-9"))
            return slopes
        for node, state in np.argwhere(empty):
            alone = np.zeros(empty.shape)
            alone[node, state] = 1.0
            slopes[node, state] = self._traced(alone)[node, state]
        return slopes

    def _traced(self, shares: Floats) -> Floats:
        job = self._job
        trace = _COARSE_TRACE if job.passes.wipes_traces else _TRACE
        found = job.run(job.model._derivatives([]), job.start + trace * shares)
        _require_faint(found, self._plain, "initial")
        assert found.outcome.by_start is not None
        return found.outcome.by_start


class TowardMove:
    """The derivative by a parameter whose value rules out some move, as a rate of 0 does."""

    def __init__(self, job: GradientJob, plain: Found, name: str) -> None:
        self._job, self._plain, self._name = job, plain, name

    def as_given(self, name: str) -> Any:
        derivatives = self._together[0]
        found = derivatives.as_given(name)
        return found if isinstance(found, float) else self._apart.as_given(name)

    def by_label(self, name: str) -> dict[Hashable, Any]:
        return self._apart.by_label(name)

    @functools.cached_property
    def _together(self) -> tuple[Derivatives, tuple[float, float]]:
        """With all values moved alike, by the first nudge that makes the moves possible."""
        found = None
        for nudge in _NUDGES[self._job.passes.wipes_traces :]:
            try:
                found = self._nudged(nudge, 1.0), nudge
            except Error:  # the model does not allow that side
                continue
            if not found[0].opening:
                break
        if found is None:
            raise InvalidValueError(
                f"the model allows no change of {self._name} to either side, so there is no "
                "derivative by it; move it or the other parameters off their bounds"
            )
        _require_faint(found[0], self._plain, self._name)
        return found[0].derivatives, found[1]

    @functools.cached_property
    def _apart(self) -> Derivatives:
        (derivatives, nudge), model, name = self._together, self._job.model, self._name
        other = self._nudged(nudge, _shares(model._shape(model._setting(name)), seed=1))
        gap = _gap(derivatives.flat(name), other.derivatives.flat(name))
        if gap > _AGREEMENT:
            caution(_kink(name, gap, "move it a little off its bound, such as by 1e-9"))
        return derivatives

    def _nudged(self, nudge: tuple[float, float], shares: Numbers) -> Found:
        job, name, (lift, growth) = self._job, self._name, nudge

        def change(numbers: Numbers) -> Numbers:
            moved = np.where(numbers == 0, lift * shares, numbers * (1 + growth * shares))
            return moved if moved.ndim else float(moved)

        fields = attrs.asdict(job.model._setting(name), recurse=False)
        model = job.model.replace(**{name: _Moved(**fields, change=change)})
        return job.run(model._derivatives([name]), job.start)


@attrs.frozen(eq=False, kw_only=True)
class _Moved(Parameter):
    change: Callable[[Numbers], Numbers]

    def at(self, time: float, wiring: Wiring) -> Numbers:
        moved = self.change(super().at(time, wiring))
        return (
            np.minimum(moved, self.bounds.high) if np.ndim(moved) else min(moved, self.bounds.high)
        )

    @property
    def is_zero(self) -> bool:
        return False


def _shares(shape: tuple[int, ...], *, seed: int) -> Floats:
    return np.exp(np.random.default_rng(seed).uniform(-2, 2, shape))


def _gap(first: Floats, second: Floats) -> float:
    """The largest difference, as a share of the largest entry. Rounding alone gives 0."""
    difference = float(np.abs(first - second).max(initial=0))
    return difference / float(np.abs([first, second]).max()) if difference > 1e-13 else 0.0


def _kink(name: str, gap: float, remedy: str) -> str:
    return (
        f"with these clusters the derivatives by {name} toward states of probability 0 depend on "
        f"which entries change together; two choices differ by {gap:.1g} of the largest, and one "
        f"of them is returned; {remedy}, where the gradient is exact"
    )


def _require_faint(traced: Found, plain: Found, name: str) -> None:
    purity = plain.outcome.purity
    if np.abs(traced.outcome.purity - purity).max() > 1e-6 + 1e-11 * purity.max():
        raise InvalidValueError(
            f"the derivative by {name} is too large to compute, or does not exist: the least "
            "chance of a state that has none changes the run; use fewer steps, or give that state "
            "a probability above 0"
        )
