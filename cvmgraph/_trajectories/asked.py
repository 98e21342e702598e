"""Correlations of any pairs of nodes at any two times, which a `Record` asks for beforehand."""

import functools
from collections.abc import Hashable
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import real_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.times import places_among

EQUAL_TIMES = 0  # the layer of `Asked.values` in which both nodes are taken at the same time


@attrs.frozen(eq=False, slots=False)
class Asked:
    """Connected correlations of the node `first` at each recorded time with the node `second`.

    In layer `EQUAL_TIMES` the second is taken at that time too, and in layer `1 + k` at the time
    `since[k]`, before which the layer holds NaN.
    """

    first: Integers  # columns of the result
    second: Integers
    since: Any  # whole or real times, as those of the result
    values: Floats  # (times, layers, pairs)
    variances: Floats | None  # over runs, of the product of the two deviations from the mean

    @functools.cached_property
    def places(self) -> dict[tuple[int, int], int]:
        pairs = zip(self.first.tolist(), self.second.tolist(), strict=True)
        return {pair: place for place, pair in enumerate(pairs)}

    def layer(self, time: float) -> int | None:
        """The layer whose second node is taken at this time, if there is one."""
        real_number("time", time, "one of the times in Record(since=...)", lambda _: True)
        place = int(places_among(self.since, time)) if len(self.since) else -1
        return None if place < 0 else 1 + place


def asked_pairs(
    record: Record, network: Network, positions: Integers | None
) -> tuple[Integers, Integers]:
    """The columns of both ends of each pair: by default, of each recorded node with itself."""
    count = len(network.nodes if positions is None else positions)
    if record.pairs is None:
        if not count:
            raise InvalidValueError("the record has `since` and no node; name some in nodes=...")
        return np.arange(count), np.arange(count)
    columns = np.full(len(network.nodes), -1)
    columns[slice(None) if positions is None else positions] = np.arange(count)

    def column(node: Hashable) -> int:
        if (found := int(columns[network.position(node)])) < 0:
            raise InvalidValueError(
                f"the record has a pair with node {node!r} but leaves that node out; "
                "add it to nodes=..."
            )
        return found

    distinct = dict.fromkeys((column(i), column(j)) for i, j in record.pairs)
    first, second = np.array(list(distinct), dtype=np.intp).T.copy()
    return first, second


def asked_times(record: Record, last: float, real_times: Floats | None) -> Any:
    """The earlier times in rising order."""
    since = np.array(sorted(set(record.since or ())), dtype=float)
    if real_times is not None:
        places = places_among(real_times, since)
        if (places < 0).any():
            raise InvalidValueError(
                f"since holds {since[places.argmin()]:g}, which is not among the times of the run; "
                "add it to times=..."
            )
        since = np.unique(real_times[places])
    elif (since % 1).any():
        raise InvalidValueError(
            f"since holds {since[(since % 1).argmax()]:g}, but this model takes whole steps; "
            "give whole numbers"
        )
    if len(since) and since[-1] > last:
        raise InvalidValueError(
            f"since holds {since[-1]:g}, after the last recorded time {last:g}; "
            "drop that time or run for longer"
        )
    return since.astype(int) if real_times is None else since
