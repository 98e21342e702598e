"""Parallel belief propagation on pairs of two-state variables, with no exp or log in the loop.

A message is the odds of state 1 against state 0, and a factor maps odds by a linear fraction.
"""

import math

import numpy as np

from cvmgraph._backends.compiling import kernel
from cvmgraph._jobs.equilibrium.layout import Layout
from cvmgraph._jobs.equilibrium.numpy_sweeps import SweepState
from cvmgraph._support.arrays import Floats, Integers

# With log weights this close together, odds beyond _HUGE act as infinite ones do, to rounding.
_WIDEST = 40.0
_HUGE = 1e100


def suits(layout: Layout) -> bool:
    """Whether all factors join two two-state variables, with no zero and no extreme weight."""
    if set(layout.outer.shapes) != {(2, 2)} or not set(layout.inner.shapes) <= {(1,), (2,)}:
        return False
    if (layout.outer_numbers != 1).any():
        return False
    logs = (layout.outer.log_factors, layout.inner.log_factors)
    return all(part.max() - _WIDEST < part.min() for part in logs)


class BinarySweeps:
    """Takes the messages out of a state, sweeps them, and puts them back."""

    def __init__(self, layout: Layout, state: SweepState, damping: float) -> None:
        self.state, self.damping, self.link_start = state, damping, layout.link_start
        # Entry 1 of a table is the states (0, 1), so it projects on the number of the link's axis.
        axes = layout.projections[layout.link_projection + 1]
        links = np.empty(len(axes), dtype=np.int64)
        links[2 * layout.link_outer + axes] = np.arange(len(axes))
        self.partners = links[2 * layout.link_outer + 1 - axes]
        tables = layout.outer.log_factors.reshape(-1, 4)
        self.fractions = np.exp(tables[:, 1:] - tables[:, :1])[layout.link_outer]
        self.fractions[axes == 1] = self.fractions[axes == 1][:, [1, 0, 2]]
        fields, start = layout.inner.log_factors, layout.inner.start
        self.fields = np.exp(fields[start[1:] - 1] - fields[start[:-1]])
        bound = math.log(_HUGE)
        self.odds = np.exp(np.clip(state.messages[1::2] - state.messages[::2], -bound, bound))
        self.spare = np.empty_like(self.odds)

    def sweep(self) -> float:
        """Return an upper bound on the residual of the general sweep, capped at 1."""
        self.odds, self.spare = self.spare, self.odds
        # Gathering in a loop of its own lets many cache misses overlap.
        np.take(self.spare, self.partners, out=self.odds, mode="clip")
        arrays = (self.fractions, self.fields, self.spare, self.odds)
        return _sweep(self.link_start, arrays, self.damping)

    def put_back(self) -> None:
        logs = np.log(self.odds)
        self.state.messages[::2] = np.minimum(-logs, 0.0)
        self.state.messages[1::2] = np.minimum(logs, 0.0)


@kernel
def _sweep(
    link_start: Integers, arrays: tuple[Floats, Floats, Floats, Floats], damping: float
) -> float:
    """`new` comes in with the message at the far end of each link, and leaves with the update."""
    fractions, fields, old, new = arrays
    for link in range(len(new)):
        far = new[link]
        new[link] = (fractions[link, 1] + fractions[link, 2] * far) / (1 + fractions[link, 0] * far)
    for variable in range(len(fields)):
        # The odds are product * _HUGE ** power, which no degree can overflow.
        product, power = fields[variable], 0
        for link in range(link_start[variable], link_start[variable + 1]):
            product *= new[link]
            if product > _HUGE:
                product, power = product / _HUGE, power + 1
            elif product < 1 / _HUGE:
                product, power = product * _HUGE, power - 1
        if power:
            product *= _HUGE ** max(min(power, 3), -3)
        for link in range(link_start[variable], link_start[variable + 1]):
            new[link] = max(min(product / new[link], _HUGE), 1 / _HUGE)
    residual = 0.0
    for link in range(len(new)):
        change = abs(new[link] - old[link])
        if change > residual * min(new[link], old[link]):
            residual = change / min(new[link], old[link])
    if damping:
        for link in range(len(new)):
            new[link] *= math.exp(damping * math.log(old[link] / new[link]))
    return min(residual, 1.0)
