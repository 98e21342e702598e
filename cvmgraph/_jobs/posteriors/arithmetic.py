"""The numbers that the chains run on: floats, their logarithms, or only whether they are 0."""

import operator
from typing import Any

import attrs
import numpy as np
from numba import extending, types

from cvmgraph._jobs.posteriors.chains import LEAST
from cvmgraph._support.arrays import Floats


@attrs.frozen
class Arithmetic:
    """The settings are those that `chains.constants` names."""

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

    def typed(self, numbers: Floats) -> Floats:
        """The same memory, as a kernel must be given it."""
        return numbers.view(_Logarithms) if self.logarithmic else numbers

    def constants(self, damping: float) -> Floats:
        constants = self.encode(np.array([0, 1, 0, self.floor, self.strain, damping, 1 - damping]))
        constants[LEAST] = -1e300 if self.logarithmic else 1e-305
        return self.typed(constants)


FLOATS = Arithmetic(floor=1e-100, strain=1e-75)
# Everything is 0 or 1, which tells what is possible at all.
SUPPORT = Arithmetic(floor=1.0, strain=0.0)
# Some ten times slower than floats, and never out of range.
LOGARITHMS = Arithmetic(floor=0.0, strain=0.0, logarithmic=True)


class _Logarithms(np.ndarray[Any, Any]):
    """An array whose entries Numba takes for the numbers that they are the logarithms of."""


class _Logarithm(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("logarithm")


@extending.register_model(_Logarithm)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(types.float64).get_value_type())


@extending.typeof_impl.register(_Logarithms)  # type: ignore[untyped-decorator]
def _array_type(array: Floats, context: Any) -> Any:
    return types.Array(_Logarithm(), array.ndim, "C")


@extending.intrinsic  # type: ignore[untyped-decorator]
def _recast(context: Any, value: Any) -> Any:
    """From a float to the number that has it as its logarithm, or back. The bits stay."""
    result = types.float64 if isinstance(value, _Logarithm) else _Logarithm()
    return result(value), lambda context, builder, signature, arguments: arguments[0]


def _plus(first: Any, second: Any) -> Any:
    large, small = max(_recast(first), _recast(second)), min(_recast(first), _recast(second))
    # The comparison also fails for two zeros.
    return _recast(large + np.log1p(np.exp(small - large)) if small - large > -40 else large)


def _define(operation: Any, body: Any) -> None:
    def choose(first: Any, second: Any) -> Any:
        return body if isinstance(first, _Logarithm) and isinstance(second, _Logarithm) else None

    extending.overload(operation, strict=False)(choose)


for _operations, _body in {
    (operator.add, operator.iadd): _plus,
    (operator.mul, operator.imul): lambda first, second: _recast(_recast(first) + _recast(second)),
    (operator.truediv,): lambda first, second: _recast(_recast(first) - _recast(second)),
    (operator.gt,): lambda first, second: _recast(first) > _recast(second),
}.items():
    for _operation in _operations:
        _define(_operation, _body)
