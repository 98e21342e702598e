"""When a run is observed: after each of some steps, or at real times."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from cvmgraph._support.arrays import Floats
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

# Real times that differ by less than this share are one time, as 0.3 and 3 * 0.1 are.
ROUNDING = 1e-12


def steps_or_times(continuous: bool, steps: Any, times: Any) -> int | Floats:
    """The checked argument that fits the model's kind of time."""
    if continuous:
        if steps is not None or times is None:
            raise InvalidTypeError(
                "this model has rates and takes no steps; give the times at which to observe it, "
                "such as times=[0, 0.5, 2], or take steps with model.discretized(step_length)"
            )
        return real_times("times", times)
    if times is not None:
        raise InvalidTypeError(
            "this model has probabilities per step and takes no real times; give steps=, with "
            "record=Record(times=...) to keep some, or build the model with continuous=True"
        )
    if steps is None:
        raise InvalidTypeError("steps is missing; give the number of steps, such as steps=10")
    return whole_number("steps", steps)


def real_times(name: str, given: Any) -> Floats:
    """A fresh array of rising times, from 0 on."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or _is_scalar(given):
        raise InvalidTypeError(f"{name} is {given!r}; give a list, such as {name}=[0, 0.5, 2]")
    listed = list(given)
    for time in listed:
        if isinstance(time, bool) or not isinstance(time, Real):
            raise InvalidTypeError(f"{name} holds {time!r:.60}; give numbers")
    times = np.array(listed, dtype=float)
    if not len(times):
        raise InvalidValueError(f"{name} is empty; give at least one time")
    if not (fits := np.isfinite(times) & (times >= 0)).all():
        raise InvalidValueError(
            f"{name} holds {times[fits.argmin()]}; give finite times from 0, where the start "
            "holds. For the limit of long times, use stationary"
        )
    if not (rises := np.diff(times) > 0).all():
        place = int(rises.argmin())
        raise InvalidValueError(
            f"{name} has {times[place + 1]:g} after {times[place]:g}; give each time once and in "
            "rising order, as sorted(set(...)) does"
        )
    return times


def places_among(known: Any, wanted: Any) -> Any:
    """Where each wanted time stands among the rising `known` ones, or -1."""
    wanted = np.asarray(wanted)
    after = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    before = np.maximum(after - 1, 0)
    places = np.where(abs(known[before] - wanted) < abs(known[after] - wanted), before, after)
    return np.where(abs(known[places] - wanted) <= ROUNDING * wanted, places, -1)


def _is_scalar(given: object) -> bool:
    return isinstance(given, np.ndarray) and given.ndim == 0
