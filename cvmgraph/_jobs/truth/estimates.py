"""From the sampler's counts to means and their noise."""

from collections import deque
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.truth.sampling.ensemble import Bits, Ends, Ensemble, PairSum, Tally
from cvmgraph._support.arrays import Floats
from cvmgraph._trajectories.asked import EQUAL_TIMES
from cvmgraph._trajectories.means import mean_value
from cvmgraph._trajectories.observables import Noise
from cvmgraph._trajectories.pairs import PairKind
from cvmgraph._trajectories.recorder import Recorder


class Estimator:
    """Says what the sampler must count at each time, and hands the means to a recorder."""

    def __init__(self, model: Model, recorder: Recorder, *, runs: int, seed: int) -> None:
        self._model, self._recorder = model, recorder
        network, rows = model._network, recorder.rows
        nodes = np.arange(len(network.nodes))
        self._ends = {False: (nodes, nodes)}
        if recorder.pairs:
            self._ends[True] = network.owners.astype(np.intp), network.neighbours.astype(np.intp)
        self._past: deque[Floats] = deque(maxlen=3)
        self._earlier: dict[int, tuple[Bits, Floats]] = {}  # for each layer of the asked pairs
        self.noise = Noise(
            runs,
            seed,
            shares=np.full((rows, len(model.states)), np.nan),
            global_magnetization=np.full(rows, np.nan),
            energy=np.full(rows, np.nan),
            pairs={kind: np.full_like(table, np.nan) for kind, table in recorder.tables.items()},
        )

    def pairs(self, time: int) -> dict[PairKind, tuple[Ends, int]]:
        """The pairs of nodes whose joint states must be counted, with their lags."""
        if self._recorder.row(time) is None:
            return {}
        return {
            kind: (self._ends[kind[0]], kind[1]) for kind in self._recorder.pairs if kind[1] <= time
        }

    def terms(self, time: int) -> list[PairSum]:
        """Terms whose sum is N times the energy of a run, up to a constant."""
        recorder = self._recorder
        lag = 1 if recorder.real_times is None else 0
        if time < lag or not recorder.has_energy or recorder.row(time) is None:
            return []
        values, weights = self._model.values, self._model._energy_terms(recorder.clock(time))
        own_weights = self._model._self_energy_terms(time) if lag else None
        assert values is not None
        assert weights is not None
        # With v = values[0] + step, each product of two values also gives terms in one node.
        steps, size = values[1:] - values[0], len(weights[1])
        later, earlier, terms = weights[1].astype(float), np.zeros(size), []
        for neighbour, weight in (True, weights[0]), (False, own_weights):
            if weight is not None:
                i, j = ends = self._ends[neighbour]
                terms.append(
                    PairSum(ends, (0, lag), np.array(weight, float), np.outer(steps, steps))
                )
                later += values[0] * np.bincount(i, weight, size)
                earlier += values[0] * np.bincount(j, weight, size)
        own, scales = self._ends[False], np.diag(steps)
        return [
            *terms,
            PairSum(own, (0, 0), later, scales),
            PairSum(own, (lag, lag), earlier, scales),
        ]

    def add(self, time: int, tally: Tally) -> None:
        """Take the counts of the next time."""
        runs, values = self.noise.runs, self._model.values
        marginals = np.empty((len(tally.counts), len(self._model.states)))
        marginals[:, 1:] = tally.counts / runs
        marginals[:, 0] = (runs - tally.counts.sum(axis=1)) / runs
        self._past.appendleft(marginals)
        row, moments = self._recorder.row(time), {}
        for kind, counts in tally.pairs.items():
            assert values is not None
            i, j = self._ends[kind[0]]
            now, then = marginals[i], self._past[kind[1]][j]
            joint = now, then, counts / runs
            moments[kind] = _expectation(*joint, values, values)
            if kind in self.noise.pairs:
                _, spread = _connected(*joint, values)
                self.noise.pairs[kind][row] = self._recorder.select(kind, spread)
        self._recorder.add(time, marginals, moments)
        if row is not None:
            self._add_global_noise(row, tally, len(marginals))

    def add_asked(self, time: int, ensemble: Ensemble) -> None:
        """Count the pairs that the record asks for, at the time that was just added."""
        recorder, values, marginals = self._recorder, self._model.values, self._past[0]
        if (asked := recorder.asked) is None:
            return
        assert values is not None
        assert asked.variances is not None
        first, second = ends = recorder.asked_ends()
        if (layer := recorder.asked_layer(time)) is not None:
            self._earlier[layer] = ensemble.snapshot(), marginals[second]
        if (row := recorder.row(time)) is None:
            return
        layers = {EQUAL_TIMES: (None, marginals[second])} | self._earlier
        for layer, (states, then) in layers.items():
            joint = ensemble.joint(ends, states) / self.noise.runs
            found = _connected(marginals[first], then, joint, values)
            asked.values[row, layer], asked.variances[row, layer] = found

    def _add_global_noise(self, row: int, tally: Tally, size: int) -> None:
        runs, values = self.noise.runs, self._model.values
        deviations = tally.populations - tally.populations.sum(axis=1, keepdims=True) / runs
        covariance = np.einsum("ar,br->ab", deviations, deviations) / (runs * size**2)
        self.noise.shares[row, 0] = covariance.sum()
        self.noise.shares[row, 1:] = covariance.diagonal()
        if values is not None:
            steps = values[1:] - values[0]
            self.noise.global_magnetization[row] = (covariance * np.outer(steps, steps)).sum()
        if len(tally.sums):
            self.noise.energy[row] = tally.sums.var() / size**2


def _connected(now: Floats, then: Floats, joint: Floats, values: Floats) -> tuple[Floats, Floats]:
    """For each pair, the mean and the variance of the product of the two deviations."""
    x, y = (values - mean_value(side, values)[:, None] for side in (now, then))
    mean = _expectation(now, then, joint, x, y)
    return mean, _expectation(now, then, joint, x**2, y**2) - mean**2


def _expectation(now: Floats, then: Floats, joint: Floats, f: Floats, g: Floats) -> Any:
    """The mean of f(state now) * g(state then) for each pair; `joint` leaves out state 0."""
    f_first, g_first = f[..., 0], g[..., 0]
    total = f_first * g_first
    for a in range(1, now.shape[1]):
        f_step, g_step = f[..., a] - f_first, g[..., a] - g_first
        total = total + now[:, a] * f_step * g_first + then[:, a] * g_step * f_first
        for b in range(1, now.shape[1]):
            total += joint[:, a - 1, b - 1] * f_step * (g[..., b] - g_first)
    return np.broadcast_to(total, len(now))
