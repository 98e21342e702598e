"""The correlations that a run kept."""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from cvmgraph._support.arrays import Floats, Integers

PairKind = tuple[bool, int]  # (between neighbours rather than of a node with itself, lag)

ENERGY_KIND = (True, 1)
SELF_ENERGY_KIND = (False, 1)
GROUND_TRUTH_KINDS = frozenset({(True, 0), (True, 1), (False, 1), (False, 2)})
# With real times there are no lags, and the energy is that of one time.
SAME_TIME_KIND = (True, 0)


@attrs.frozen(eq=False, slots=False)
class Pairs:
    """Connected correlations, as a table (times, pairs) or (times, nodes) for each kind."""

    first: Integers  # for each pair of neighbours, the column of the node at the later time
    second: Integers
    tables: Mapping[PairKind, Floats]

    @functools.cached_property
    def _index(self) -> tuple[Integers, Integers]:
        keys = self.first.astype(np.int64) << 32 | self.second
        order = np.argsort(keys, kind="stable")
        return keys[order], order

    def find(self, first: int, second: int) -> int | None:
        """The place of two neighbours in the tables, or None if they are not neighbours."""
        keys, order = self._index
        key = first << 32 | second
        place = int(np.searchsorted(keys, key))
        return int(order[place]) if place < len(keys) and keys[place] == key else None


def kind_name(kind: PairKind) -> str:
    """The name of a kind's table in files and datasets."""
    return f"{'neighbour' if kind[0] else 'own'}_correlation_{kind[1]}"


def holders(kind: PairKind) -> str:
    """What gives the correlations of this kind."""
    neighbour, lag = kind
    if kind == (True, 0):
        names = "dmp() on an Ising model, depth(2) on a model that reads the own state"
    elif kind == (True, 1):
        names = "star(), diamond() or any other built-in approximation at these nodes"
    elif kind == (False, 1):
        names = "dmp() on an Ising model, pair() on a model that reads the own state"
    elif kind == (False, 2):
        names = "diamond() or depth(2) on an Ising model, depth(3) on one that reads the own state"
    else:
        names = f"depth({lag + 1}) on a model that reads the own state"
        # Without the own state, depth(n) holds only the lags that cause one another.
        if neighbour == (lag % 2 == 1):
            names = f"depth({lag}) on an Ising model, {names}"
    if kind in GROUND_TRUTH_KINDS:
        return f"{names}, or simulate or exact"
    return f"{names}, or a NodeCluster with these lags"
