"""The numbers of a run, and what can be read from them under the user's labels."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._factors.network import unknown_node
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError, UnknownLabelError
from cvmgraph._support.version import VERSION
from cvmgraph._trajectories.asked import EQUAL_TIMES, Asked
from cvmgraph._trajectories.means import mean_value, state_shares, variance
from cvmgraph._trajectories.pairs import PairKind, Pairs, holders
from cvmgraph._trajectories.times import places_among


def _read_only(array: Floats) -> Floats:
    array.setflags(write=False)
    return array


@attrs.frozen(eq=False)
class Noise:
    """The variances over runs that do not follow from the marginals. Time is the first axis."""

    runs: int
    seed: int
    shares: Floats
    global_magnetization: Floats
    energy: Floats
    pairs: Mapping[PairKind, Floats]  # of the product of the two deviations from the mean


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Observables:
    """The part of a `Trajectory` that its standard errors, tables and saved form build on."""

    states: tuple[Hashable, ...]
    times: NDArray[Any]
    marginals: Floats
    method: str
    violation: float
    parameters: Mapping[str, object]
    version: str = VERSION
    _nodes: Sequence[Hashable]
    _size: int  # of the whole network
    _values: Floats | None
    _shares: Floats | None  # None if they follow from the marginals
    _energy: Floats | str  # or why there is none
    _pairs: Pairs | None
    _noise: Noise | None
    _asked: Asked | None = None

    def __attrs_post_init__(self) -> None:
        self.marginals.setflags(write=False)
        self.times.setflags(write=False)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in attrs.fields(type(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_asked": None} | state)
        self.__attrs_post_init__()

    def __repr__(self) -> str:
        nodes = f"{self._size:,} node{'s' * (self._size != 1)}"
        if len(self._nodes) < self._size:
            nodes = f"{len(self._nodes):,} of {nodes}"
        first, last = self.times[0], self.times[-1]
        times = f"times {first} to {last}" if first < last else f"time {last}"
        if self._continuous:
            many = f"{len(self.times):,} times from {first:g} to {last:g}"
            times = many if first < last else f"time {last:g}"
        elif len(self.times) <= last - first:
            times = f"{len(self.times):,} of the {times}"
        states = repr(self.states) if len(self.states) <= 5 else f"({len(self.states)})"
        runs = f", {self.runs:,} runs" if self.runs else ""
        return f"<Trajectory {self.method}: {nodes}, states {states}, {times}{runs}>"

    @functools.cached_property
    def nodes(self) -> list[Hashable]:
        """The labels of the recorded nodes; by default `list(graph)`."""
        return list(self._nodes)

    @property
    def runs(self) -> int | None:
        """The number of Monte Carlo runs, or None if the result was not sampled."""
        return self._noise.runs if self._noise else None

    @property
    def seed(self) -> int | None:
        """The seed of the Monte Carlo runs, or None if the result was not sampled."""
        return self._noise.seed if self._noise else None

    @functools.cached_property
    def magnetization(self) -> Floats:
        """The mean of the number that each node's state stands for, of shape (times, nodes)."""
        return _read_only(mean_value(self.marginals, self._numbers()))

    @functools.cached_property
    def global_magnetization(self) -> Floats:
        """The magnetization averaged over the whole network, of shape (times,)."""
        return _read_only(mean_value(self._state_shares, self._numbers()))

    @property
    def energy(self) -> Floats:
        """The energy per node, of shape (times,). If it spans a step, it is NaN at time 0."""
        if isinstance(self._energy, str):
            raise InvalidValueError(self._energy)
        return _read_only(self._energy)

    def probability(self, state: Hashable) -> Floats:
        """Each node's probability of the state with this label, of shape (times, nodes)."""
        return self.marginals[:, :, self._state(state)]

    def share(self, state: Hashable) -> Floats:
        """The expected fraction of the whole network in this state, of shape (times,)."""
        return self._state_shares[:, self._state(state)]

    def column(self, node: Hashable) -> int:
        """Where the node with this label stands in `nodes`, and so in the arrays."""
        try:
            return self._columns[node]
        except (KeyError, TypeError):
            if len(self._nodes) == self._size:
                raise unknown_node(node, self._nodes) from None
            raise UnknownLabelError(
                f"node {node!r} is not among the {len(self._nodes)} recorded nodes; "
                "name it in Record(nodes=...)"
            ) from None

    def correlation(self, i: Hashable, j: Hashable, lag: int, *, neighbour: bool = False) -> Floats:
        """The connected correlation <s_i^t s_j^(t-lag)> - m_i^t m_j^(t-lag), NaN for t < lag.

        Args:
            i: The label of the node at the later time.
            j: The label of that node again, of a neighbour, or of a node that `Record(pairs=...)`
                paired with it.
            lag: How many steps earlier `j` is taken; 0 with real times.
            neighbour: On an infinite tree, where one label stands for many nodes, `j` means a
                neighbour of `i` even if it has the same label.
        """
        if self._asked and (asked := self._asked_place(i, j, lag)) is not None:
            return _read_only(self._asked.values[:, EQUAL_TIMES, asked])
        kind, place = self._pair(i, j, lag, neighbour)
        if kind == (False, 0):
            return _read_only(variance(self.marginals[:, place], self._numbers()))
        assert self._pairs is not None
        return _read_only(self._pairs.tables[kind][:, place])

    def correlation_since(self, i: Hashable, j: Hashable, time: float) -> Floats:
        """The connected correlation <s_i^t s_j^time> - m_i^t m_j^time, NaN for t < time.

        `simulate` and `exact` keep it if given `record=Record(pairs=[(i, j)], since=[time])`.
        """
        asked, layer, place = self._since(i, j, time)
        return _read_only(asked.values[:, layer, place])

    def delta_m(self, other: "Observables", *, state: Hashable = None) -> Floats:
        """The root mean square over nodes of the difference in magnetization, of shape (times,).

        Args:
            other: A result that holds the nodes and times of this one. Labels are matched.
            state: Compare the probability of this state instead. If states stand for no numbers,
                the default is half the squared difference summed over all states.
        """
        rows, columns = self._places_in(other)
        theirs = [other._state(label) for label in self.states]
        weights = self._values if state is None else np.eye(len(theirs))[self._state(state)]
        squares = np.empty(len(rows))
        for mine, row in enumerate(rows):
            difference = self.marginals[mine] - other.marginals[row][columns][:, theirs]
            if weights is None:
                squares[mine] = (difference**2).sum() / 2
            else:
                squares[mine] = (mean_value(difference, weights) ** 2).sum()
        return np.sqrt(squares / len(self._nodes))

    @functools.cached_property
    def _columns(self) -> dict[Hashable, int]:
        return {node: column for column, node in enumerate(self._nodes)}

    @functools.cached_property
    def _state_shares(self) -> Floats:
        return _read_only(state_shares(self.marginals) if self._shares is None else self._shares)

    @property
    def _continuous(self) -> bool:
        return self.times.dtype.kind == "f"

    def _asked_place(self, i: Hashable, j: Hashable, lag: int) -> int | None:
        """Where the asked pairs hold a correlation at a lag, which they do only at lag 0."""
        if self._asked is None or lag != 0:
            return None
        ends = self.column(i), self.column(j)
        return self._asked.places.get(ends, self._asked.places.get(ends[::-1]))

    def _since(self, i: Hashable, j: Hashable, time: float) -> tuple[Asked, int, int]:
        ends, asked = (self.column(i), self.column(j)), self._asked
        if asked and (layer := asked.layer(time)) and ends in asked.places:
            return asked, layer, asked.places[ends]
        raise InvalidValueError(
            f"this result holds no correlation of {i!r} with {j!r} at time {time}; run simulate "
            f"or exact with record=Record(pairs=[({i!r}, {j!r})], since=[{time}])"
        )

    def _numbers(self) -> Floats:
        if self._values is None:
            raise InvalidValueError(
                f"the states {self.states!r} stand for no numbers, so there is no magnetization "
                "or correlation; use probability(state) or share(state)"
            )
        return self._values

    def _state(self, state: Hashable) -> int:
        try:
            return self.states.index(state)
        except ValueError:
            raise UnknownLabelError(
                f"there is no state {state!r}; use one of {self.states!r}"
            ) from None

    def _pair(
        self, i: Hashable, j: Hashable, lag: int, neighbour: bool = False
    ) -> tuple[PairKind, int]:
        """The table and the column that hold a correlation."""
        if self._continuous and lag != 0:
            raise InvalidValueError(
                f"lag is {lag!r}, but real times have only lag 0; for two times, run simulate or "
                "exact with record=Record(since=[...]) and read correlation_since"
            )
        lag = 0 if self._continuous else whole_number("lag", lag)
        first, second = self.column(i), self.column(j)
        self._numbers()
        kind = (bool(neighbour) or first != second, lag)
        if kind == (False, 0):
            return kind, first
        if self._pairs is None:
            raise InvalidValueError("no correlations were recorded; run with correlations=True")
        place = self._pairs.find(first, second) if kind[0] else first
        if place is None:
            raise InvalidValueError(
                f"nodes {i!r} and {j!r} are not neighbours, and correlations are kept only for a "
                "node with itself or a neighbour. exact and simulate keep any pair with "
                "record=Record(pairs=..., since=...)"
            )
        table = self._pairs.tables.get(kind)
        if table is None or (self.times[-1] >= lag and np.isnan(table[:, place]).all()):
            remedy = f"{holders(kind)}, and keep that lag in any Record"
            raise InvalidValueError(
                f"this result of {self.method} holds no correlation of {i!r} with {j!r} at lag "
                f"{lag}; use {'pair(), simulate or exact' if self._continuous else remedy}"
            )
        return kind, place

    def _places_in(self, other: "Observables") -> tuple[Integers, slice | list[int]]:
        """The rows and columns of `other` that match those of this result."""
        if not isinstance(other, Observables):
            raise InvalidTypeError(f"cannot compare with {type(other).__name__}; give a Trajectory")
        if len(self._nodes) == 0:
            raise InvalidValueError("no node was recorded; name some in Record(nodes=...)")
        if self._size != other._size or len(self.states) != len(other.states):
            raise InvalidValueError(
                f"{self!r} and {other!r} differ in their nodes or states; "
                "compare results for one network and one kind of model"
            )
        rows = places_among(other.times, self.times)
        missing = self.times[rows < 0]
        if len(missing):
            raise InvalidValueError(
                f"time {missing[0]} is missing from {other!r}; run both for the same times"
            )
        same = self._nodes is other._nodes or self.nodes == other.nodes
        columns = slice(None) if same else [other.column(node) for node in self._nodes]
        return rows, columns
