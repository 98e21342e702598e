"""Names for the array types, and rows of unequal length laid end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
Booleans = NDArray[np.bool_]


def offsets(lengths: Integers) -> Integers:
    """Where each of some runs begins if they lie end to end, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64, copy=False)


def runs(begins: Integers, lengths: Integers) -> Integers:
    """The ranges from each begin, of these lengths, end to end."""
    return np.arange(lengths.sum()) + np.repeat(begins - offsets(lengths)[:-1], lengths)
