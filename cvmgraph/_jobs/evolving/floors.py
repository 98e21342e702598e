"""The smallest probability whose relative error counts, as an integration goes on.

An outbreak may grow from a seed, from a state that has only begun to occur, or from what is left
of one in the trough between two waves. An absolute error would swamp each of them.
"""

import numpy as np

from cvmgraph._support.arrays import Floats

HIGHEST, LOWEST = 1e-2, 1e-20
_DEEP = 1e-6  # a state that is gone has also fallen to this share of its peak


class Floor:
    def __init__(self, seed: float, states: int) -> None:
        self._seed, self._begun = min(seed, HIGHEST), False
        self._peaks, self._watched = np.zeros(states), np.zeros(states, dtype=bool)

    def after(self, marginals: Floats) -> tuple[float, bool]:
        """The floor, and whether a state has just sunk below the lowest at every node."""
        largest = np.array([column.max() for column in marginals.T])
        largest[largest < LOWEST**1.5] = 0  # what an instant brings
        np.maximum(self._peaks, largest, out=self._peaks)
        self._watched |= (largest < self._peaks / 2) | ((largest == 0) & self._begun)
        self._begun = True
        gone = largest < np.minimum(LOWEST, _DEEP * self._peaks)
        self._peaks[gone] = largest[gone] = 0
        floor = largest.min(where=self._watched & (largest > 0), initial=self._seed)
        return max(float(floor), LOWEST), bool(gone.any())
