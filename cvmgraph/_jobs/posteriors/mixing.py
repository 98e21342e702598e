"""Anderson's acceleration: between sweeps, jump to the blend of past states that changes least.

Sources compete for one outbreak, so plain sweeps either swing, when all claim it and then all give
it up, or creep, as one slowly wins. A blend mends both. Its weights come from the changes of the
marginals. It is taken in relative terms, so tiny numbers stay accurate and zeros stay zero.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvmgraph._backends.compiling import kernel
from cvmgraph._support.arrays import Floats
from cvmgraph._support.threads import share_out

Singles = NDArray[np.float32]

_DEPTH = 5  # of the differences between sweeps that a blend can use
_LARGEST_JUMP = 1.8  # which is a factor of 19
_PIECE = 2**20


def depth_within(room: int, messages: int, marginals: int) -> int:
    """The depth that fits in so many bytes, for so many entries. It may be 0."""
    fixed, each = 8 * messages + 20 * marginals, 4 * messages + 8 * marginals
    return max(0, min(_DEPTH, (room - fixed) // each))


class Mixer:
    """Blends `arrays` in place. They hold numbers that are not negative, or their logarithms."""

    def __init__(
        self, arrays: Sequence[Floats], logarithmic: bool, depth: int, threads: int
    ) -> None:
        self._logarithmic, self._depth, self._threads = logarithmic, depth, threads
        flats = [array.reshape(-1) for array in arrays]
        pieces = [flat[at : at + _PIECE] for flat in flats for at in range(0, len(flat), _PIECE)]
        self._pieces = [
            (piece, piece.copy(), np.zeros((depth, len(piece)), np.float32)) for piece in pieces
        ]
        self._residuals: list[Singles] = []
        self._products = np.zeros((0, 0))
        self._count = 0
        self._pending: Singles | None = None

    def mix(self, changes: Singles) -> bool:
        """Take the changes of the marginals in a sweep, and say whether a jump followed.

        A jump costs half a sweep, and one after every second sweep gains nearly as much.
        """
        if self._pending is None:
            self._pending = changes.flatten()
            return False
        residual, self._pending = self._pending + changes.reshape(-1), None
        self._count += 1
        weights = np.zeros(self._depth)
        # A blend is the latest sweep, less a share of each difference that led up to it.
        earlier = np.cumsum(self._shares(residual))[:-1]
        weights[(self._count - np.arange(len(earlier))[::-1]) % self._depth] = -earlier
        newest = self._count % self._depth
        share_out(
            lambda piece: _jump(*piece, newest, weights, self._logarithmic),
            self._pieces,
            self._threads,
        )
        return True

    def _shares(self, residual: Singles) -> Floats:
        """Of the last few sweeps, oldest first. They sum to 1, and make the residual least."""
        self._residuals = [*self._residuals[-self._depth :], residual]
        products = np.empty((len(self._residuals),) * 2)
        products[:-1, :-1] = self._products[-self._depth :, -self._depth :]
        products[-1] = products[:, -1] = [
            np.einsum("i,i", each, residual, dtype=float) for each in self._residuals
        ]
        self._products = products
        ridge = np.diag(1e-8 * products.diagonal() + 1e-200)
        shares = np.linalg.solve(products + ridge, np.ones(len(products)))
        return np.asarray(shares / shares.sum())


@kernel
def _jump(
    values: Floats, last: Floats, differences: Any, newest: int, weights: Floats, logarithmic: bool
) -> None:
    """The difference of a and b is 2 (a - b) / (a + b): a cheap and bounded log(a / b)."""
    jumps = np.empty(1024)
    for first in range(0, len(values), len(jumps)):
        now, then = values[first : first + len(jumps)], last[first : first + len(jumps)]
        latest = differences[newest, first:]
        if logarithmic:
            for at in range(len(now)):
                latest[at] = 2 * math.tanh((now[at] - then[at]) / 2) if now[at] > -np.inf else 0
        else:
            for at in range(len(now)):
                latest[at] = 2 * (now[at] - then[at]) / (now[at] + then[at] + 1e-300)
        for at in range(len(now)):
            then[at], jumps[at] = now[at], 0
        for row in range(len(weights)):
            weight, difference = weights[row], differences[row, first:]
            for at in range(len(now)):
                jumps[at] += weight * difference[at]
        for at in range(len(now)):
            jump = min(max(jumps[at], -_LARGEST_JUMP), _LARGEST_JUMP)
            jumps[at] = (2 + jump) / (2 - jump)
        if logarithmic:
            for at in range(len(now)):
                now[at] += math.log(jumps[at])
        else:
            for at in range(len(now)):
                now[at] *= jumps[at]
