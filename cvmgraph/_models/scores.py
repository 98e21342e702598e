"""Forms of rules that read one score for each state: the weights of the neighbours in it."""

import functools
from collections.abc import Callable

import numpy as np

from cvmgraph._factors.forms import IntegerSum
from cvmgraph._models.batches import all_sums, spread
from cvmgraph._models.units import whole_multiples
from cvmgraph._support.arrays import Floats, Integers


def joint_scores(weights: Floats, count: int) -> Floats:
    """The scores (rows, q, q ** d) at each joint state of the neighbours."""
    return np.stack([all_sums(weights[:, :, None] * matches) for matches in np.eye(count)], axis=1)


class Tally:
    """Scores in whole units, as the digits of one sum. The first state gets what the rest leave."""

    def __init__(self, multiples: Integers, units: Floats, count: int) -> None:
        self._multiples, self._units, self._count = multiples, units, count
        self._radix = int(np.abs(multiples).sum(axis=1).max()) + 1
        self.length: int = self._radix ** (count - 1)
        # Negative weights raise every digit alike, so that none falls below zero.
        self._lifts = np.maximum(-multiples, 0)

    @staticmethod
    def of(weights: Floats, count: int) -> "Tally | None":
        whole = whole_multiples(weights)
        return None if whole is None else Tally(*whole, count)

    @functools.cached_property
    def _powers(self) -> Integers:
        return np.asarray(self._radix ** np.arange(self._count - 1))

    def scores(self) -> Floats:
        """The scores (rows, q, length) that each sum stands for."""
        digits = np.arange(self.length) // self._powers[:, None] % self._radix
        others = digits - self._lifts.sum(axis=1)[:, None, None]
        first = self._multiples.sum(axis=1)[:, None, None] - others.sum(axis=1, keepdims=True)
        return np.asarray(np.concatenate([first, others], axis=1) * self._units[:, None, None])

    def form(self, respond: Callable[[Floats], Floats]) -> IntegerSum:
        """The rule whose response (rows, own, next, n) to the scores (rows, q, n) is given."""
        increments = self._multiples[:, :, None] * np.append(0, self._powers)
        increments += self._lifts[:, :, None] * self._powers.sum()
        response = respond(self.scores())
        return IntegerSum(spread(increments, len(response)), response)
