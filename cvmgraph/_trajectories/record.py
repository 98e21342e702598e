"""What a user asks to keep of a run."""

from collections.abc import Hashable, Iterable
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._support.arrays import Integers
from cvmgraph._support.checks import real_number, whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError


def _collection(name: str, given: object) -> None:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InvalidTypeError(f"{name} is {given!r}; give a list, such as {name}=[{given!r}]")


def _nodes(nodes: Iterable[Hashable] | None) -> tuple[Hashable, ...] | frozenset[Hashable] | None:
    if nodes is None:
        return None
    _collection("nodes", nodes)
    return frozenset(nodes) if isinstance(nodes, set | frozenset) else tuple(nodes)


def _times(times: Iterable[int] | slice | None) -> tuple[int, ...] | slice | None:
    if times is None:
        return None
    if isinstance(times, slice):
        entries = tuple(end for end in (times.start, times.stop) if end is not None)
        if times.step is not None:
            whole_number("the step of times", times.step, least=1)
    else:
        _collection("times", times)
        entries = tuple(times)
    for time in entries:
        if isinstance(time, bool) or not isinstance(time, Integral):
            raise InvalidTypeError(
                f"times holds {time!r}; give whole numbers. A continuous model takes "
                "its times in the call, as in evolve(..., times=[0, 0.5])"
            )
    return times if isinstance(times, slice) else tuple(map(int, entries))


def _lags(lags: Iterable[int] | None) -> frozenset[int] | None:
    if lags is None:
        return None
    _collection("lags", lags)
    return frozenset(whole_number("a lag", lag) for lag in lags)


def _energy(energy: bool | None) -> bool | None:
    if energy is not None and not isinstance(energy, bool | np.bool_):
        raise InvalidTypeError(f"energy is {energy!r}; give True or False")
    return None if energy is None else bool(energy)


def _pairs(pairs: Iterable[Any] | None) -> tuple[tuple[Hashable, Hashable], ...] | None:
    if pairs is None:
        return None
    _collection("pairs", pairs)
    found = []
    for pair in pairs:
        ends = tuple(pair) if isinstance(pair, Iterable) and not isinstance(pair, str) else ()
        if len(ends) != 2:
            raise InvalidTypeError(f"pairs holds {pair!r}; give pairs of nodes, as in [(i, j)]")
        found.append((ends[0], ends[1]))
    return tuple(found) or None


def _since(times: Iterable[float] | None) -> tuple[float, ...] | None:
    if times is None:
        return None
    _collection("since", times)
    wanted = "a finite time from 0 on"
    checked = [real_number("a time in since", t, wanted, lambda x: 0 <= x < np.inf) for t in times]
    return tuple(checked) or None


@attrs.frozen(kw_only=True)
class Record:
    """What to keep of a run, for the argument `record`. By default everything is kept.

    Args:
        nodes: The labels of the nodes to keep, in the order of the result's columns. `()` keeps
            only the global means, which always cover the whole network. A correlation is kept if
            both its nodes are.
        times: The times to keep, as whole numbers or a slice; -1 is the last.
        lags: With `correlations=True`, the lags of the correlations to keep.
        energy: Whether to keep the energy. By default it is kept with `correlations=True`.
        pairs: For `simulate` and `exact`, any pairs `(i, j)` of recorded nodes. The result has
            their `correlation` at lag 0, and their `correlation_since` each time in `since`.
        since: The earlier times of those correlations: steps, or some of the run's real `times`.
            Without `pairs`, they are kept for each recorded node with itself.
    """

    nodes: tuple[Hashable, ...] | frozenset[Hashable] | None = attrs.field(
        default=None, converter=_nodes
    )
    times: tuple[int, ...] | slice | None = attrs.field(default=None, converter=_times)
    lags: frozenset[int] | None = attrs.field(default=None, converter=_lags)
    energy: bool | None = attrs.field(default=None, converter=_energy)
    pairs: tuple[tuple[Hashable, Hashable], ...] | None = attrs.field(
        default=None, converter=_pairs
    )
    since: tuple[float, ...] | None = attrs.field(default=None, converter=_since)


def chosen_positions(record: Record, network: Network) -> Integers | None:
    """Where the nodes to keep stand in the network, or None for all."""
    if record.nodes is None:
        return None
    positions = np.array([network.position(node) for node in record.nodes], dtype=np.intp)
    distinct, counts = np.unique(positions, return_counts=True)
    if len(distinct) < len(positions):
        repeated = network.nodes[distinct[counts.argmax()]]
        raise InvalidValueError(f"the record names node {repeated!r} twice; name each node once")
    # The order of a set would change from process to process.
    return distinct if isinstance(record.nodes, frozenset) else positions


def chosen_times(record: Record, steps: int) -> range | list[int]:
    """The times to keep, in rising order."""
    every = range(steps + 1)
    if record.times is None:
        return every
    times: range | list[int]
    if isinstance(record.times, slice):
        times = every[record.times]
    else:
        for time in record.times:
            if not -steps - 1 <= time <= steps:
                raise InvalidValueError(
                    f"the record names time {time}, but the run has times 0 to {steps}; "
                    "drop that time or take more steps"
                )
        times = sorted({every[time] for time in record.times})
    if not times:
        raise InvalidValueError(f"the record names no time; give at least one from 0 to {steps}")
    return times
