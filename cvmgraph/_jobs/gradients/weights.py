"""The weights of the marginals, kept without a copy, since they may be as large as a whole run."""

import zlib
from typing import Any

import numpy as np

from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError


class Weights:
    def __init__(self, given: Any, shape: tuple[int, int, int]) -> None:
        wanted = (
            f"give an array of the shape of the marginals, {shape} for (time, node, state), or one "
            "that NumPy broadcasts to it"
        )
        try:
            array = np.asarray(given)
        except ValueError:
            array = np.asarray(None)
        # A table with labels, or a mask, would be read by position or dropped.
        if array.dtype.kind not in "biuf" or hasattr(given, "iloc") or np.ma.is_masked(given):
            raise InvalidTypeError(f"weights is {given!r:.60}; {wanted}")
        lengths = zip(array.shape[::-1], shape[::-1], strict=False)
        if array.ndim > 3 or any(length not in (1, full) for length, full in lengths):
            raise InvalidValueError(f"weights has the shape {array.shape}; {wanted}")
        distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
        self._numbers, self._shape = np.ascontiguousarray(distinct, float), shape
        if not np.isfinite([self._numbers.min(initial=0), self._numbers.max(initial=0)]).all():
            raise InvalidValueError(
                "weights holds NaN or an infinity; give 0 for the marginals that do not count"
            )
        self._seal: int | None = None

    def seal(self) -> None:
        """From now on the caller has the array again, and may change it."""
        self._seal = zlib.crc32(self._numbers.data)

    def read(self) -> Floats:
        if self._seal is not None and self._seal != zlib.crc32(self._numbers.data):
            raise InvalidValueError(
                "this derivative is computed when it is first read, and the array of weights has "
                "been changed since the call; read it before that, or name it in `parameters`"
            )
        return np.broadcast_to(self._numbers, self._shape)
