"""The linear stability of a stationary state, and the point where it is lost."""

import math
from collections.abc import Hashable

import attrs

from cvmgraph._support.arrays import Floats


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Stability:
    """What `stability` returns.

    Attributes:
        eigenvalue: The eigenvalue of largest modulus of the linearized update. A negative one
            means a mode that changes sign in each step. Of a pair λ and -λ it is the positive
            one, and of a complex pair that with a positive imaginary part. For a continuous model
            it is a rate: the eigenvalue of largest real part of the linearized equations.
        mode: How its eigenvector changes the marginals, of shape (N, q), scaled to a largest entry
            of 1. For a complex eigenvalue it is the real part.
        marginals: The stationary state that was perturbed, of shape (N, q).
    """

    eigenvalue: complex
    mode: Floats
    marginals: Floats
    _states: tuple[Hashable, ...]
    _step_length: float | None = None  # of the Euler steps that probed a continuous model

    def __attrs_post_init__(self) -> None:
        self.mode.setflags(write=False)
        self.marginals.setflags(write=False)

    @property
    def growth(self) -> float:
        """The factor by which a small perturbation grows in each step or unit of time."""
        if not self._in_rates:
            return abs(self.eigenvalue)
        return math.exp(self.eigenvalue.real) if self.eigenvalue.real < 700 else math.inf

    @property
    def stable(self) -> bool:
        """Whether small perturbations die out."""
        return self._excess < 0

    @property
    def _in_rates(self) -> bool:
        # A result that an earlier version pickled lacks the field.
        return bool(getattr(self, "_step_length", None))

    @property
    def _excess(self) -> float:
        """The growth in a step less 1, which does not depend on the unit of time."""
        if not self._in_rates:
            return self.growth - 1
        return max(self.eigenvalue.real * (self._step_length or 0), -1.0)

    def __repr__(self) -> str:
        shown = self.eigenvalue if self.eigenvalue.imag else self.eigenvalue.real
        verdict = "stable" if self.stable else "unstable"
        return f"<Stability: {verdict}, eigenvalue {shown:.6g}, at {fixed_point_name(self)}>"


def fixed_point_name(stability: Stability) -> str:
    """Which fixed point was perturbed, in a few words."""
    # A result that an earlier version pickled has no labels.
    states = getattr(stability, "_states", range(stability.marginals.shape[1]))
    shares = dict(zip(states, stability.marginals.mean(axis=0), strict=True))
    listed = [f"{state!r}: {share:.3g}" for state, share in shares.items() if share]
    if len(listed) == 1:
        return f"the fixed point with every node in state {max(shares, key=shares.__getitem__)!r}"
    return f"the fixed point with the shares {{{', '.join(listed)}}}"


@attrs.frozen(eq=False, repr=False, kw_only=True)
class CriticalPoint:
    """What `critical_point` returns. `float(point)` is its value.

    Attributes:
        value: The value of the parameter at which the growth of perturbations is 1.
        parameter: The name of that parameter.
        stability: The state there and its critical mode. The eigenvalue is 1 where a steady order
            or an epidemic sets in, and -1 where a cycle of period 2 does. For a continuous
            model it is 0, or imaginary where an oscillation sets in.
    """

    value: float
    parameter: str
    stability: Stability

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        place = fixed_point_name(self.stability)
        return f"<CriticalPoint: {self.parameter} = {self.value:.7g}, of {place}>"
