"""Coordinates without bounds: low + (high - low) sin(u)^2, or low + u^2, or high - u^2.

A likelihood is often 0 on a bound, which an optimizer with box constraints steps onto. Here a bound
is one point that a step passes over, and a best value on it is an ordinary maximum. For a chance or
a rate, the curvature also hardly depends on its size.
"""

import attrs
import numpy as np

from cvmgraph._support.arrays import Booleans, Floats

# How near a value comes to a bound, where a move may vanish from the model with its derivative.
_NEAREST = 1e-15
# A start on a bound, where the slope is 0, moves this far inside.
_INSIDE = 1e-3


@attrs.frozen(eq=False)
class Angles:
    low: Floats
    high: Floats
    typical: Floats  # the size of each value

    @property
    def _width(self) -> Floats:
        """Between two bounds, and else 1."""
        return np.where(self._both, self.high - self.low, 1.0)

    @property
    def _both(self) -> Booleans:
        return np.isfinite(self.high - self.low)

    @property
    def _bounded(self) -> Booleans:
        return np.isfinite(self.low) | np.isfinite(self.high)

    @property
    def _origin(self) -> tuple[Floats, Floats]:
        """The bound at which u is 0, and the direction away from it."""
        from_low = np.isfinite(self.low)
        return np.where(from_low, self.low, self.high), np.where(from_low, 1.0, -1.0)

    def start(self, values: Floats) -> Floats:
        inside = _INSIDE * np.minimum(self.typical, self.high - self.low)
        values = values + inside * (values == self.low) - inside * (values == self.high)
        root: Floats = np.sqrt(np.abs(values - self._origin[0]) / self._width)
        return np.where(
            self._both, np.arcsin(np.fmin(root, 1)), np.where(self._bounded, root, values)
        )

    def values(self, angles: Floats) -> Floats:
        origin, direction = self._origin
        away = self._width * np.where(self._both, np.sin(angles), angles) ** 2
        values = np.where(self._bounded, origin + direction * away, angles)
        margin = _NEAREST * np.minimum(self.typical, self.high - self.low)
        return np.asarray(np.clip(values, self.low + margin, self.high - margin))

    def slopes(self, angles: Floats) -> Floats:
        """Of the values, by the angles."""
        slopes = self._origin[1] * np.where(
            self._both, self._width * np.sin(2 * angles), 2 * angles
        )
        return np.where(self._bounded, slopes, 1.0)

    def room(self, angles: Floats) -> Floats:
        """The angle to the nearest bound."""
        turned = np.abs((angles + np.pi / 4) % (np.pi / 2) - np.pi / 4)
        return np.where(self._both, turned, np.where(self._bounded, np.abs(angles), np.inf))

    def units(self, angles: Floats, least: float = 0.0) -> Floats:
        """The angle that changes each value by about its own size, or by `least`."""
        size = np.maximum(np.maximum(np.abs(self.values(angles)), self.typical), least)
        size = np.minimum(size, self.high - self.low)
        steepest = np.maximum(np.abs(self.slopes(angles)), np.sqrt(size * self._width))
        return np.where(self._bounded, size / steepest, size)

    def nearest_bounds(self, values: Floats) -> Floats:
        return np.where(values - self.low < self.high - values, self.low, self.high)
