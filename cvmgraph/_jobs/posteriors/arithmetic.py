"""The numbers that the chains run on: floats, their logarithms, or only whether they are 0."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._jobs.posteriors.chains import LEAST
from cvmgraph._jobs.posteriors.lanes import LANES, LOGARITHM
from cvmgraph._support.arrays import Floats


@attrs.frozen
class Arithmetic:
    """The settings are those that `chains` names."""

    floor: float
    strain: float
    logarithmic: bool = False

    def encode(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(values) if self.logarithmic else values

    def decode(self, numbers: Floats) -> Floats:
        return np.exp(numbers) if self.logarithmic else numbers

    def logarithm(self, numbers: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return numbers if self.logarithmic else np.log(numbers)

    def scratch(self, rows: int) -> NDArray[Any]:
        """Rows for the kernels to work in. Each fills a cache line."""
        numbers = np.zeros((rows + 1) * LANES)
        numbers = numbers[-numbers.ctypes.data // 8 % LANES :][: rows * LANES]
        return numbers.view(LOGARITHM) if self.logarithmic else numbers

    def constants(self, damping: float) -> Floats:
        """What the first rows of a scratch must hold."""
        constants = self.encode(np.array([0, 1, 0, self.floor, self.strain, damping, 1 - damping]))
        constants[LEAST] = -1e300 if self.logarithmic else 1e-305
        return np.repeat(constants, LANES)


FLOATS = Arithmetic(floor=1e-100, strain=1e-75)
# Everything is 0 or 1, which tells what is possible at all.
SUPPORT = Arithmetic(floor=1.0, strain=0.0)
# Some ten times slower than floats, and never out of range.
LOGARITHMS = Arithmetic(floor=0.0, strain=0.0, logarithmic=True)
