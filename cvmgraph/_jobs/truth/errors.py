"""The error of a result against Monte Carlo, less the sampling noise, with an interval.

Let d be the true error as a vector over nodes, scaled so that its length is `delta_m`, and let e be
the noise of the reference, with covariance C. The measured |d - e|² has the mean |d|² + tr C, which
gives the estimate, and the variance 4 s |d|² + 2 tr C², where s is the variance of e along d. A
noncentral chi-square with these moments is close to normal under a square root.
So with h = (tr C² / s - s) / 2,

    sqrt(estimate of |d|² + s + h)  is normal around  sqrt(|d|² + h),  with variance s.

Nodes are correlated, so s and tr C² come from the scatter among groups of runs.
"""

from collections.abc import Hashable, Mapping

import attrs
import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._trajectories.trajectory import Trajectory

CONFIDENCE = 0.95
_FEWEST_GROUPS = 8
# An event that no run saw may still have a chance of 3 / runs, which is two such deviations.
_UNSEEN = 1.5


@attrs.frozen(eq=False)
class Errors:
    """The errors of one result. An interval is a lower and an upper bound."""

    by_time: Floats
    by_node: Floats
    noise_by_node: Floats
    intervals: Floats  # (times, 2)
    mean: float
    mean_interval: tuple[float, float]


def measure_of(model: Model, state: Hashable) -> Floats:
    """The matrix that takes a node's probabilities to the numbers that `delta_m` compares."""
    unit = np.eye(len(model.states))
    if state is not None:
        return unit[:, [model.states.index(state)]]
    return unit / np.sqrt(2) if model.values is None else model.values[:, None]


def after_start(times: Floats | Integers) -> slice:
    """The times to average over. Every method has the start right."""
    return slice(1 if times[0] == 0 < times[-1] else 0, None)


class Scatter:
    """Watches groups of runs as they are drawn, and keeps what the intervals need of them.

    Attributes:
        squared_traces: For each recorded time, tr C².
        projections: For each result and time, the product of each group's noise with the measured
            error. Their squares sum to the variance of e along it, times its squared length.
    """

    def __init__(self, results: Mapping[str, Trajectory], measure: Floats) -> None:
        self._results, self._measure = results, measure
        self.squared_traces: dict[int, float] = {}
        self.projections: dict[str, dict[int, Floats]] = {name: {} for name in results}

    def __call__(self, row: int, counts: Integers, sizes: Integers) -> None:
        """Take the `counts` (group, node, state - 1) of a time, from groups of `sizes` runs."""
        if len(sizes) < _FEWEST_GROUPS:
            return
        runs, free, nodes = sizes.sum(), len(sizes) - 1, counts.shape[1]
        steps = (self._measure[1:] - self._measure[0]) / np.sqrt(nodes)
        noise = (counts @ steps).reshape(len(sizes), -1)
        mean = noise.sum(axis=0) / runs
        noise -= sizes[:, None] * mean
        noise /= np.sqrt(sizes * float(runs * free))[:, None]
        products = noise @ noise.T
        # The square of a sample covariance is too large; this is unbiased for normal groups.
        excess = (products**2).sum() - products.trace() ** 2 / free
        self.squared_traces[row] = max(excess, 0) * free**2 / ((free - 1) * (free + 2))
        for name, result in self._results.items():
            difference = (result.marginals[row, :, 1:] @ steps).ravel() - mean
            self.projections[name][row] = noise @ difference


def errors_of(
    result: Trajectory, reference: Trajectory, measure: Floats, scatter: Scatter, name: str
) -> Errors:
    """The errors of the result that `scatter` knows by `name`."""
    later, runs = after_start(result.times), reference.runs
    squares, variances = _squares(result, reference, measure)
    by_time, by_node = (
        np.sqrt(np.maximum(mean, 0))
        for mean in ((squares - variances).mean(axis=1), (squares - variances)[later].mean(axis=0))
    )
    mean = float(by_time[later].mean())
    noise = np.sqrt(variances[later].mean(axis=0))
    if runs is None:
        return Errors(by_time, by_node, noise, np.stack([by_time] * 2, axis=1), mean, (mean, mean))
    law = _law(squares.mean(axis=1), variances.mean(axis=1), scatter, name, runs)
    law = law.widened((_UNSEEN * np.ptp(measure, axis=0).max() / runs) ** 2)
    intervals = np.maximum(law.bounds(1.0), 0)
    low, high = law.bounds(law.coherence(later))[later].mean(axis=0)
    return Errors(
        by_time, by_node, noise, intervals, mean, (min(max(low, 0), mean), max(high, mean))
    )


def _squares(result: Trajectory, reference: Trajectory, measure: Floats) -> tuple[Floats, Floats]:
    """The squared differences (time, node), and the variances of the reference there."""
    rows, columns = result._places_in(reference)
    order = [reference._state(label) for label in result.states]
    squares, variances = np.zeros((2, *result.marginals.shape[:2]))
    for mine, row in enumerate(rows):
        truth = reference.marginals[row][columns][:, order]
        squares[mine] = (((result.marginals[mine] - truth) @ measure) ** 2).sum(axis=1)
        if reference.runs is not None:
            spread = (truth @ measure**2 - (truth @ measure) ** 2).sum(axis=1)
            variances[mine] = np.maximum(spread, 0) / max(reference.runs - 1, 1)
    return squares, variances


@attrs.frozen(eq=False)
class _Law:
    """The normal law above, at each time."""

    estimate: Floats  # of |d|²
    trace: Floats
    along: Floats  # s
    shift: Floats  # h
    projections: Floats  # (time, group)
    freedom: int

    def widened(self, least: float) -> "_Law":
        """Runs that all agree show no noise, yet prove nothing finer than one run can."""
        return attrs.evolve(self, along=np.maximum(self.along, least - self.trace))

    def bounds(self, share: float) -> Floats:
        """(time, 2), at this share of the full width. A bound of |d|² below 0 keeps its sign."""
        from scipy.special import stdtrit

        width = share * stdtrit(self.freedom, (1 + CONFIDENCE) / 2) * np.sqrt(self.along)
        root = np.sqrt(np.maximum(self.estimate + self.along + self.shift, 0))
        ends = np.stack([root - width, np.maximum(root, np.sqrt(self.shift)) + width], axis=1)
        squares = ends * np.abs(ends) - self.shift[:, None]
        return np.asarray(np.sign(squares) * np.sqrt(np.abs(squares)))

    def coherence(self, times: slice) -> float:
        """The noise of a sum over times, as a share of the sum of their noises."""
        widths, projections = np.diff(self.bounds(1.0))[times], self.projections[times]
        lengths = np.linalg.norm(projections, axis=1, keepdims=True)
        seen = lengths[:, 0] > 0
        together = np.linalg.norm((widths * projections)[seen].T @ (1 / lengths[seen]))
        return float((together + widths[~seen].sum()) / (widths.sum() or 1))


def _law(measured: Floats, trace: Floats, scatter: Scatter, name: str, runs: int) -> _Law:
    estimate = measured - trace
    if not scatter.squared_traces:
        # Without groups, take the worst case: all the noise lies along the error.
        nothing = np.zeros_like(trace)
        return _Law(estimate, trace, trace, nothing, nothing[:, None], max(runs - 1, 1))
    squared_trace, projections = (
        np.array([kept[row] for row in range(len(trace))])
        for kept in (scatter.squared_traces, scatter.projections[name])
    )
    weighted = (projections**2).sum(axis=1)
    # The measured error is part noise. Take that part out where it makes the interval wider.
    along = np.maximum(
        _ratio(weighted, measured),
        np.minimum(_ratio(weighted - squared_trace, estimate), np.sqrt(squared_trace)),
    )
    shift = np.maximum(_ratio(squared_trace, along) - along, 0) / 2
    return _Law(estimate, trace, along, shift, projections, projections.shape[1] - 1)


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros_like(above), where=below > 0))
