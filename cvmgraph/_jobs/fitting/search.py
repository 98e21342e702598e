"""Find the least cost with scipy's L-BFGS, in rounds.

After each round the curvature is measured. It says how far off the minimum is in standard errors,
whatever the units, and gives the next round coordinates in which the cost is round.
"""

from typing import Any

import attrs
import numpy as np
from scipy import optimize, sparse

from cvmgraph._jobs.fitting.angles import Angles
from cvmgraph._jobs.fitting.curvature import Curvature, Sparsity, curvature_of
from cvmgraph._jobs.fitting.objective import Objective, Point
from cvmgraph._support.arrays import Booleans, Floats
from cvmgraph._support.errors import Error, InvalidValueError

# Distances to the minimum, in standard errors: enough for a result, and the least worth seeking.
_CONVERGED, _FINEST = 1e-3, 1e-6
# Within this distance, Newton's steps need no line search, whose costs would differ by rounding.
_NEAR = 0.1
_MOST_ROUNDS = 30
_UNSETTLED = "the posterior does not settle"
# What a model or a user's rule raises for values at which it is not defined.
_REFUSALS = (Error, ArithmeticError, ValueError)


@attrs.frozen(eq=False)
class Outcome:
    point: Point
    converged: bool
    iterations: int
    on_bound: Booleans
    curvature: Curvature | None
    covariance: Any  # sparse, of the values; None without a curvature
    refusal: str | None  # why the last value that the model refused was refused


class Search:
    """Holds the best point so far. Without a `pattern`, no curvature is measured."""

    def __init__(
        self,
        objective: Objective,
        angles: Angles,
        start: Floats,
        pattern: Sparsity | None,
        most: int,
    ) -> None:
        self._objective, self._angles, self._pattern, self._most = objective, angles, pattern, most
        self._iterations = 0
        self._refusal: str | None = None
        self._at = angles.start(start)
        self._point = objective(angles.values(self._at), stride=1.0)

    def run(self) -> Outcome:
        if self._pattern is None:
            # A second round has the units of where the first one ended.
            self._descend(self._by_units(), self._most)
            return self._outcome(self._descend(self._by_units(), self._most), None)
        # A round is worth about as much work as the curvature after it.
        length = max(40, 4 * len(self._pattern.probes))
        self._descend(self._by_units(), length)
        for _ in range(_MOST_ROUNDS):
            curvature, before = self._curvature(), self._at
            if curvature is None:
                self._descend(self._by_units(), length)
            elif self._astray(curvature) or self._distance(curvature) > _NEAR:
                self._descend_by(curvature, length)
            else:
                # A ridge looks flat only from its very top.
                least = curvature.eigenvalues[~curvature.flat].min(initial=1.0)
                enough = self._distance(curvature) <= np.clip(least / 100, _FINEST, _CONVERGED)
                self._polish(curvature)
                if enough:
                    break
                if self._at is before:
                    self._descend_by(curvature, length)
            if self._at is before:
                break
        else:
            curvature = self._curvature()
        if curvature is None or self._astray(curvature):
            return self._outcome(False, None)
        return self._outcome(self._distance(curvature) <= _CONVERGED, curvature)

    @property
    def _gradient(self) -> Floats:
        return self._point.slopes * self._angles.slopes(self._at)

    def _distance(self, curvature: Curvature) -> float:
        return curvature.distance(self._gradient)

    def _astray(self, curvature: Curvature) -> bool:
        """Whether the curvature points to no minimum."""
        return bool(curvature.falling.any()) or curvature.slides(self._gradient)

    def _by_units(self) -> Any:
        return sparse.diags(0.3 * self._angles.units(self._at))

    def _tried(self, values: Floats, stride: float = 0.0) -> Point | None:
        try:
            point = self._objective(values, stride)
        except _REFUSALS as error:
            self._refusal = str(error)
            return None
        if self._point.settled and not point.settled:
            self._refusal = _UNSETTLED
            return None
        return point

    def _descend_by(self, curvature: Curvature, length: int) -> None:
        units = self._angles.units(self._at)

        def shortened(step: Floats) -> float:
            return 1 / max(1.0, float(np.abs(step / units).max()))

        if curvature.falling.any() and self._distance(curvature) < 1:
            # On a saddle there is no slope to follow.
            step = curvature.axes @ (curvature.falling * 1.0)
            step *= shortened(step) * (-1 if step @ self._gradient > 0 else 1)
            for at in (self._at + step / 4**power for power in range(1, 6)):
                point = self._tried(self._angles.values(at))
                if point is not None and point.cost < self._point.cost:
                    self._at, self._point = at, point
                    break
        # The first step has length 1, which is to be Newton's.
        slopes = curvature.axes.T @ self._gradient
        scale = float(np.linalg.norm(slopes)) * shortened(curvature.axes @ slopes)
        self._descend(curvature.axes * scale, length)

    def _descend(self, axes: Any, length: int) -> bool:
        """Search along the columns of `axes`, and say whether the optimizer was content."""
        origin, latest = self._at, np.zeros(axes.shape[1])
        first, length = self._point, min(length, self._most - self._iterations)
        refused = cornered = False  # whether a value failed in this iteration, and in the last
        if length <= 0:
            return False

        def cost(place: Floats) -> tuple[float, Floats]:
            nonlocal latest, refused
            at = origin + axes @ place
            stride = float(np.abs((at - self._at) / self._angles.units(at)).max())
            point = self._tried(self._angles.values(at), stride) if place.any() else first
            if point is None:
                # A parabola from the best point, which sends the line search back most of the way.
                step, refused = place - latest, True
                fall = abs(float(self._gradient @ (at - self._at)))
                return self._point.cost + fall, 3 * fall * step / (step @ step)
            if (not point.settled, point.cost) < (not self._point.settled, self._point.cost):
                self._at, self._point, latest = at, point, place.copy()
            return point.cost, axes.T @ (point.slopes * self._angles.slopes(at))

        def count(place: Floats) -> None:
            nonlocal refused, cornered
            self._iterations, cornered, refused = self._iterations + 1, refused, False

        ftol = 1e-14 if self._pattern is None else 1e-11
        options = {"maxiter": length, "maxfun": 50 * length, "maxcor": 30, "gtol": 0, "ftol": ftol}
        found = optimize.minimize(
            cost, latest, jac=True, method="L-BFGS-B", options=options, callback=count
        )
        if self._point.rough:
            self._point = self._objective(self._point.values)
        return found.status != 1 and not (cornered or refused)

    def _polish(self, curvature: Curvature) -> None:
        while (distance := self._distance(curvature)) > _FINEST / 10:
            at = self._at + curvature.newton_step(self._gradient)
            point = self._iterations < self._most and self._tried(self._angles.values(at))
            if not point or point.cost > self._point.cost + 1e-9 * (1 + abs(point.cost)):
                return
            if curvature.distance(point.slopes * self._angles.slopes(at)) > distance / 3:
                return
            self._at, self._point, self._iterations = at, point, self._iterations + 1

    def _curvature(self) -> Curvature | None:
        assert self._pattern is not None
        angles, units = self._angles, self._angles.units(self._at)
        steps = np.clip(angles.room(self._at) / 100, 1e-5 * units, 1e-4 * units)

        def gradient(at: Floats) -> Floats:
            if not (point := self._objective(angles.values(at))).settled:
                raise InvalidValueError(_UNSETTLED)
            return point.slopes * angles.slopes(at)

        if not self._point.settled:
            return None
        try:
            return curvature_of(gradient, self._at, steps, angles.units(self._at, 1), self._pattern)
        except _REFUSALS as error:
            self._refusal = str(error)
            return None

    def _outcome(self, converged: bool, curvature: Curvature | None) -> Outcome:
        angles, point, covariance = self._angles, self._point, None
        reach = 1e-4 * angles.units(self._at)
        if curvature is not None:
            covariance, slopes = curvature.covariance(), sparse.diags(angles.slopes(self._at))
            reach = np.where(curvature.loose, reach, 3 * _CONVERGED * covariance.diagonal() ** 0.5)
            covariance = sparse.csr_array(slopes @ covariance @ slopes)
        on_bound, refusal = angles.room(self._at) < reach, self._refusal
        if on_bound.any():
            moved = self._tried(
                np.where(on_bound, angles.nearest_bounds(point.values), point.values)
            )
            if moved is not None and moved.cost <= point.cost + _CONVERGED:
                point = moved
        converged = converged and point.settled
        return Outcome(point, converged, self._iterations, on_bound, curvature, covariance, refusal)
