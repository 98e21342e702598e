"""The sampling noise of a Monte Carlo result."""

from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from cvmgraph._support.arrays import Floats
from cvmgraph._trajectories.asked import EQUAL_TIMES
from cvmgraph._trajectories.means import mean_value, variance
from cvmgraph._trajectories.observables import Noise, Observables


@attrs.frozen(eq=False, repr=False)
class StandardErrors:
    """The standard errors of a Monte Carlo `Trajectory`, under its names and with its shapes.

    Each is the standard deviation over runs, divided by the square root of their number; NaN if
    there was one run. It is 0 for an event that no run saw.
    """

    _run: Observables
    _noise: Noise

    def __repr__(self) -> str:
        return f"<StandardErrors of {self._noise.runs:,} runs>"

    @property
    def marginals(self) -> Floats:
        """Shape (times, nodes, states)."""
        return self._of_frequency(self._run.marginals)

    @property
    def magnetization(self) -> Floats:
        """Shape (times, nodes)."""
        return self._error(variance(self._run.marginals, self._run._numbers()))

    @property
    def global_magnetization(self) -> Floats:
        """Shape (times,). It includes the correlations between nodes."""
        self._run._numbers()
        return self._error(self._noise.global_magnetization)

    @property
    def energy(self) -> Floats:
        """Shape (times,)."""
        return np.where(np.isnan(self._run.energy), np.nan, self._error(self._noise.energy))

    def probability(self, state: Hashable) -> Floats:
        """Shape (times, nodes), for the state with this label."""
        return self._of_frequency(self._run.probability(state))

    def share(self, state: Hashable) -> Floats:
        """Shape (times,), for the state with this label."""
        return self._error(self._noise.shares[:, self._run._state(state)])

    def correlation(self, i: Hashable, j: Hashable, lag: int) -> Floats:
        """Shape (times,), to leading order in the number of runs."""
        if (asked := self._run._asked_place(i, j, lag)) is not None:
            return self._of_asked(np.s_[:, EQUAL_TIMES, asked])
        kind, place = self._run._pair(i, j, lag)
        if kind != (False, 0):
            return self._error(self._noise.pairs[kind][:, place])
        marginals, values = self._run.marginals[:, place], self._run._numbers()
        squares = (values - mean_value(marginals, values)[:, None]) ** 2
        squares -= variance(marginals, values)[:, None]
        return self._error((marginals * squares**2).sum(axis=1))

    def correlation_since(self, i: Hashable, j: Hashable, time: float) -> Floats:
        """Shape (times,), to leading order in the number of runs."""
        _, layer, place = self._run._since(i, j, time)
        return self._of_asked(np.s_[:, layer, place])

    def delta_m(self, *, state: Hashable = None) -> Floats:
        """Shape (times,): the `delta_m` that noise alone puts between this result and the truth."""
        if state is not None:
            squares = self.probability(state) ** 2
        elif self._run._values is None:
            squares = (self.marginals**2).sum(axis=2) / 2
        else:
            squares = self.magnetization**2
        return np.asarray(np.sqrt(squares.sum(axis=1) / (squares.shape[1] or np.nan)))

    def _of_asked(self, part: Any = ...) -> Floats:
        assert self._run._asked is not None
        assert self._run._asked.variances is not None
        return self._error(self._run._asked.variances[part])

    def _of_frequency(self, frequency: Floats) -> Floats:
        return self._error(frequency * (1 - frequency))

    def _error(self, variances: Floats) -> Floats:
        return np.sqrt(np.maximum(variances, 0) / (self._noise.runs - 1 or np.nan))
