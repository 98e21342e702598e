"""Tools for the forms of a batch of nodes with one degree."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cvmgraph._factors.forms import Form, Offer
from cvmgraph._models.courses import Course
from cvmgraph._models.wiring import Numbers
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.memory import require_memory

Scalar = TypeVar("Scalar", bound=np.generic)

# Building a form takes temporary arrays as well.
_WORKING_COPIES = 3


def gather(numbers: Numbers | Course, indices: Integers) -> Floats:
    """`numbers[indices]`, with a single row if all rows are equal."""
    if isinstance(numbers, float):
        return np.full((1, *indices.shape[1:]), numbers)
    if isinstance(numbers, Course):
        return numbers.gather(indices)
    if len(numbers) == 1 and indices.ndim == 1:
        return numbers.copy()
    rows = numbers[indices]
    if len(rows) > 1 and np.array_equal(rows[0], rows[-1]) and (rows == rows[0]).all():
        return rows[:1].copy()
    return rows


def spread(array: NDArray[Scalar], rows: int) -> NDArray[Scalar]:
    """An array with `rows` rows, from one with as many or with one."""
    return np.ascontiguousarray(array) if len(array) == rows else np.repeat(array, rows, axis=0)


def all_sums(terms: NDArray[Scalar]) -> NDArray[Scalar]:
    """From terms (rows, d, q), the sum for each joint state of the neighbours: (rows, q ** d)."""
    sums: Any = np.zeros((len(terms), 1), dtype=terms.dtype)
    for neighbour in reversed(range(terms.shape[1])):
        sums = (terms[:, neighbour, :, None] + sums[:, None, :]).reshape(len(terms), -1)
    return np.asarray(sums)


def offer(
    form: type,
    build: Callable[[], Form],
    *,
    length: int,
    rows: int,
    width: int,
    degree: int,
    exact: bool = True,
    slopes: Callable[[], Floats] | None = None,
) -> Offer:
    """An offer of `rows * width * length` numbers, which refuses to build what cannot fit."""

    def guarded() -> Form:
        require_memory(
            8 * _WORKING_COPIES * rows * width * length,
            f"the rule of a node of degree {degree}, as {form.__name__},",
            "use a graph of lower degree, or weights that are small multiples of one unit",
        )
        return build()

    return Offer(form, length, rows, guarded, exact, slopes)


def reachable(increments: Integers) -> Integers:
    """The sums that one increment from each row can make, found as the bits of an integer."""
    bits = 1
    for choices in increments.tolist():
        bits = functools.reduce(int.__or__, [bits << choice for choice in set(choices)])
    packed = np.frombuffer(bits.to_bytes(bits.bit_length() // 8 + 1, "little"), dtype=np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))
