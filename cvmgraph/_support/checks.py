"""Checks of arguments that many calls share."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.host import usable_cores


def whole_number(name: str, value: Any, *, least: int = 0) -> int:
    """Return `value` as an int, or refuse it."""
    message = f"{name} is {value!r}; give a whole number of at least {least}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InvalidTypeError(message)
    if int(value) < least:
        raise InvalidValueError(message)
    return int(value)


def is_number(value: object) -> bool:
    return isinstance(value, Real | np.bool_)


def real_number(name: str, value: Any, wanted: str, fits: Callable[[Any], bool]) -> float:
    """Return `value` as a float, or refuse it. `wanted` says in words which numbers fit."""
    message = f"{name} is {value!r}; give {wanted}"
    if not is_number(value):
        raise InvalidTypeError(message)
    if not fits(value):
        raise InvalidValueError(message)
    return float(value)


def require_switch(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InvalidTypeError(f"{name} is {value!r:.60}; give True or False")


def thread_count(threads: int | None) -> int:
    """The number of threads to use: as given, or one for each core that the process may use."""
    return usable_cores() if threads is None else whole_number("threads", threads, least=1)
