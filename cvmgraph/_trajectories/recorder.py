"""Collects a run, step by step, into a Trajectory."""

import math
from collections import deque
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import require_switch
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.memory import require_memory
from cvmgraph._trajectories.asked import Asked, asked_pairs, asked_times
from cvmgraph._trajectories.means import abundances, mean_value, state_shares
from cvmgraph._trajectories.observables import Noise
from cvmgraph._trajectories.pairs import (
    ENERGY_KIND,
    SAME_TIME_KIND,
    SELF_ENERGY_KIND,
    PairKind,
    Pairs,
    holders,
)
from cvmgraph._trajectories.record import Record, chosen_positions, chosen_times
from cvmgraph._trajectories.times import steps_or_times
from cvmgraph._trajectories.trajectory import Trajectory

_EVERYTHING = Record()
_UNASKED = "the energy was not recorded; run with correlations=True or record=Record(energy=True)"


class Recorder:
    """Checks what is asked for at once, and keeps only that.

    A continuous model has `times` and no `steps`; the methods below then take a time by its place
    0, 1, 2... in `real_times`. `available` holds the kinds of pair that the method can give, and
    `any_pair` says whether it can fill `asked`. A `sampled` result holds variances too.

    Attributes:
        steps: The checked number of steps.
        real_times: The checked times of a continuous model, or None.
        pairs: The kinds of pair whose moments `add` needs.
        kept: Those among them that are kept as correlations.
        asked: The correlations of any pairs, whose arrays the caller fills, or None.
        has_energy: Whether the energy is recorded.
        direct: With default recording, the array (steps + 1, N, q) of the result, which a caller
            may fill itself instead of calling `add`. Otherwise None.
    """

    def __init__(
        self,
        model: Model,
        *,
        steps: int | None,
        times: Any = None,
        correlations: bool,
        record: Record | None,
        available: Set[PairKind],
        any_pair: bool = False,
        sampled: bool = False,
    ) -> None:
        require_switch("correlations", correlations)
        if record is None:
            record = _EVERYTHING
        elif not isinstance(record, Record):
            raise InvalidTypeError(f"record is {record!r}; give one such as Record(nodes=[...])")
        when = steps_or_times(model.continuous, steps, times)
        self.real_times = None if isinstance(when, int) else when
        self.steps = when if isinstance(when, int) else len(when) - 1
        if self.real_times is not None:
            _refuse_steps_in(record)
        self._model = model
        self._positions = chosen_positions(record, model._network)
        self._abundances = abundances(model._network) if model._network.infinite else None
        self._times = chosen_times(record, self.steps)
        self._rows = None
        if isinstance(self._times, list):
            self._rows = {time: row for row, time in enumerate(self._times)}
        self.kept = _kept_kinds(model, correlations, record.lags, available)
        self.pairs = self.kept
        self._energy: Floats | str = _UNASKED
        self.has_energy = False
        if correlations if record.energy is None else record.energy:
            self._plan_energy(available, insist=bool(record.energy))
        self._ends = self._choose_slots() if correlations else None
        self.asked: Asked | None = None
        if record.pairs or record.since:
            self._plan_asked(record, any_pair, sampled)
        self._allocate(2 if sampled else 1)
        plain = (
            record.times is None and self._shares is None and not (self.pairs or self.has_energy)
        )
        self.direct = self._marginals if plain else None

    def row(self, time: int) -> int | None:
        """The row of the result for `time`. If there is none, `add` reads no moments then."""
        if self._rows is not None:
            return self._rows.get(time)
        return self._times.index(time) if time in self._times else None

    def clock(self, time: int) -> Any:
        """The time as the model knows it."""
        return time if self.real_times is None else float(self.real_times[time])

    def asked_layer(self, time: int) -> int | None:
        """The layer of `asked` whose second nodes are taken at `time`, if there is one."""
        return self.asked.layer(self.clock(time)) if self.asked else None

    def select(self, kind: PairKind, array: Floats) -> Floats:
        """The recorded part of an array over all slots, or over all nodes."""
        chosen = self._slots if kind[0] else self._positions
        return array if chosen is None else array[chosen]

    def add(self, time: int, marginals: Floats, moments: Mapping[PairKind, Floats]) -> None:
        """Take the marginals (N, q) and, for each of `pairs`, <v_i^t v_j^(t-lag)>.

        Call it for every time in turn, from 0. Moments run over the slots for neighbours and over
        the nodes otherwise, with NaN where no region holds the pair. None is read before its lag.
        """
        if self.direct is not None:
            self.direct[time] = marginals
            return
        recorded = marginals if self._positions is None else marginals[self._positions]
        values = self._model.values
        if self.kept and values is not None:
            self._means.appendleft(mean_value(recorded, values))
        row = self.row(time)
        if row is None:
            return
        self._marginals[row] = recorded
        if self._shares is not None:
            weights = self._abundances
            self._shares[row] = state_shares(
                marginals if weights is None else marginals * weights[:, None]
            )
        for kind, table in self.tables.items():
            neighbour, lag = kind
            if time >= lag:
                now, then = self._means[0], self._means[lag]
                if neighbour and self._ends is not None:
                    now, then = now[self._ends[0]], then[self._ends[1]]
                table[row] = self.select(kind, moments[kind]) - now * then
        timely = time or self.real_times is not None
        if timely and values is not None and not isinstance(self._energy, str):
            self._energy[row] = self._energy_at(time, mean_value(marginals, values), moments)

    def finish(self, *, method: str, violation: float, noise: Noise | None = None) -> Trajectory:
        """The result, once every time has been added."""
        model, times = self._model, self._times
        nodes = model._network.nodes
        steps = (
            np.arange(times.start, times.stop, times.step) if isinstance(times, range) else times
        )
        return Trajectory(
            nodes=nodes if self._positions is None else [nodes[i] for i in self._positions],
            size=len(nodes),
            states=model.states,
            values=model.values,
            times=np.array(steps if self.real_times is None else self.real_times),
            marginals=self._marginals,
            shares=self._shares,
            energy=self._energy,
            pairs=None if self._ends is None else Pairs(*self._ends, self.tables),
            asked=self.asked,
            noise=noise,
            method=method,
            violation=float(violation),
            parameters=dict(model.parameters),
        )

    def _energy_at(self, time: int, means: Floats, moments: Mapping[PairKind, Floats]) -> float:
        model = self._model
        when = self.clock(time)
        terms, own = model._energy_terms(when), model._self_energy_terms(when)
        assert terms is not None
        by_node = terms[1] * means
        weighted = [(ENERGY_KIND, terms[0]), (SELF_ENERGY_KIND, own)]
        if self.real_times is not None:
            weighted = [(SAME_TIME_KIND, terms[0])]
            by_node += 0 if own is None else own  # the square of a spin is 1
        for kind, weights in weighted:
            if weights is not None and weights.any():
                # A pair that no region holds does no harm where its weight is zero.
                parts = np.where(weights != 0, weights * moments[kind], 0)
                by_node += (
                    np.bincount(model._network.owners, parts, len(means)) if kind[0] else parts
                )
        return float(np.average(by_node, weights=self._abundances))

    def _plan_energy(self, available: Set[PairKind], *, insist: bool) -> None:
        model = self._model
        if model.values is None or model._energy_terms(1) is None:
            self._energy = "this model has no energy; only Ising models define one"
        else:
            between = ENERGY_KIND if self.real_times is None else SAME_TIME_KIND
            needed = {between} if len(model._network.neighbours) else set()
            if between == ENERGY_KIND and model._self_energy_terms(1) is not None:
                needed.add(SELF_ENERGY_KIND)
            if needed <= available:
                self.has_energy = True
                self.pairs = self.kept | needed | ({between} & available)
                return
            remedy = holders(min(needed - available)) if between == ENERGY_KIND else "pair()"
            self._energy = (
                f"the energy needs correlations at lag {between[1]} that this approximation does "
                f"not hold; use {remedy}"
            )
        if insist:
            raise InvalidValueError(self._energy)

    def _plan_asked(self, record: Record, any_pair: bool, sampled: bool) -> None:
        if not any_pair:
            raise InvalidValueError(
                "only simulate and exact give the correlations of any pairs at any two times; "
                "leave `pairs` and `since` out of the record, and use correlations=True"
            )
        _require_values(self._model)
        first, second = asked_pairs(record, self._model._network, self._positions)
        last = self._times[-1] if self.real_times is None else self.real_times[-1]
        since = asked_times(record, last, self.real_times)
        shape = self._row_count(), 1 + len(since), len(first)
        require_memory(
            8 * (1 + sampled) * math.prod(shape),
            f"recording {len(first):,} pairs at {shape[0] * shape[1]:,} pairs of times",
            "ask for fewer pairs or times",
        )
        variances = np.full(shape, np.nan) if sampled else None
        self.asked = Asked(first, second, since, np.full(shape, np.nan), variances)

    def asked_ends(self) -> tuple[Integers, Integers]:
        """Where the two nodes of each asked pair stand in the network."""
        assert self.asked is not None
        first, second, positions = self.asked.first, self.asked.second, self._positions
        return (first, second) if positions is None else (positions[first], positions[second])

    def _choose_slots(self) -> tuple[Integers, Integers]:
        """Keep the slots between recorded nodes, and return the columns of their two ends."""
        network = self._model._network
        self._slots: Integers | None = None
        if self._positions is None:
            return network.owners, network.neighbours
        columns = np.full(len(network.nodes), -1)
        columns[self._positions] = np.arange(len(self._positions))
        recorded = columns >= 0
        self._slots = np.flatnonzero(recorded[network.owners] & recorded[network.neighbours])
        return columns[network.owners[self._slots]], columns[network.neighbours[self._slots]]

    def _row_count(self) -> int:
        times = self._times
        # len() fails on a range beyond 2 ** 63.
        return (times[-1] - times[0]) // times.step + 1 if isinstance(times, range) else len(times)

    def _allocate(self, copies: int) -> None:
        rows, count = self._row_count(), len(self._model.states)
        size = len(self._model._network.nodes if self._positions is None else self._positions)
        links = 0 if self._ends is None else len(self._ends[0])
        widths = {kind: links if kind[0] else size for kind in sorted(self.kept)}
        require_memory(
            8 * rows * ((size + copies) * count + copies * (sum(widths.values()) + 2)),
            f"recording {size:,} nodes at {rows:,} times",
            "keep less with record=Record(nodes=..., times=...)",
        )
        self._marginals = np.empty((rows, size, count))
        derivable = self._positions is None and self._abundances is None
        self._shares = None if derivable else np.empty((rows, count))
        self.tables = {kind: np.full((rows, width), np.nan) for kind, width in widths.items()}
        if self.has_energy:
            self._energy = np.full(rows, np.nan)
        if self.kept:
            self._means: deque[Floats] = deque(maxlen=1 + max(lag for _, lag in self.kept))

    @property
    def rows(self) -> int:
        """The number of recorded times."""
        return len(self._marginals)


def _refuse_steps_in(record: Record) -> None:
    if record.times is not None:
        raise InvalidValueError(
            "the record names steps, and this model has real times; leave `times` out of the "
            "record, and give just the wanted ones in the call"
        )
    if (record.lags or {0}) != {0}:
        raise InvalidValueError(
            "the record names lags, and this model has real times; for correlations over time, "
            "use Record(since=[...]) with simulate or exact"
        )


def _require_values(model: Model) -> None:
    if model.values is None:
        raise InvalidValueError(
            f"the states {model.states!r} stand for no numbers, so they have no correlations; "
            "ask for none, or give the states values"
        )


def _kept_kinds(
    model: Model, correlations: bool, lags: frozenset[int] | None, available: Set[PairKind]
) -> frozenset[PairKind]:
    if not correlations:
        if lags is not None:
            raise InvalidValueError("the record names lags; run with correlations=True as well")
        return frozenset()
    _require_values(model)
    for lag in sorted((lags or frozenset()) - {lag for _, lag in available}):
        raise InvalidValueError(
            f"the record names lag {lag}, at which this method holds no correlation; "
            f"use {holders((lag % 2 == 1 or lag == 0, lag))}"
        )
    return frozenset(kind for kind in available if lags is None or kind[1] in lags) - {(False, 0)}
