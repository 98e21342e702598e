"""What a user's rule is told of the nodes that it is turned into forms for."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import Offer
from cvmgraph._models.batches import spread
from cvmgraph._models.parameters import RATE, as_floats
from cvmgraph._models.states import States, improper_rows, normalized
from cvmgraph._models.wiring import ROUNDING, Wiring
from cvmgraph._support.arrays import Booleans, Floats, Integers
from cvmgraph._support.errors import InvalidValueError, TooLargeError

# About a minute or two of Python.
MOST_CALLS = 30_000_000


@attrs.frozen(eq=False)
class Sites:
    """Nodes of one degree in one step. The weights have a row for each node, or one for all."""

    wiring: Wiring
    states: States
    nodes: Integers
    slots: Integers
    weights: Floats  # (rows, d), summed over each slot's active contacts
    self_weights: Floats  # (rows,)
    time: tuple[float, ...]  # the last argument of the user's functions, or none
    homogeneous: bool
    parameters: Mapping[str, Floats]  # their keywords
    in_rates: bool
    step_length: float | None  # by which rates become probabilities
    strict: bool = True  # False for differences, which may step outside the probabilities

    @property
    def degree(self) -> int:
        return int(self.slots.shape[1])

    @property
    def rows(self) -> int:
        alike = self.homogeneous and all(len(numbers) == 1 for numbers in self._numbers)
        return 1 if alike else len(self.nodes)

    @property
    def _numbers(self) -> list[Floats]:
        """All that can tell two nodes apart, but for their labels."""
        by_node = (self.self_weights, *self.parameters.values())
        return [self.weights, *(numbers[:, None] for numbers in by_node)]

    def kinds(self) -> tuple[Integers, Integers]:
        """The rows for which the rule must be called, and which of them serves each row."""
        if not self.homogeneous or self.rows == 1:
            return np.arange(self.rows), np.arange(self.rows)
        table = np.hstack([spread(numbers, self.rows) for numbers in self._numbers])
        _, first, kind = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return first, kind.ravel()

    def bound(self, function: Callable[..., Any], row: int) -> Callable[..., Any]:
        """A user's function, with the values that its named parameters have in one row."""
        named = {name: float(x[row % len(x)]) for name, x in self.parameters.items()}
        return functools.partial(function, **named) if named else function

    def blank(self, rows: int, length: int) -> Floats:
        """A response (rows, own, next, length) that is proper at the sums that cannot occur."""
        count = len(self.states)
        return np.full((rows, count, count, length), 0.0 if self.in_rates else 1 / count)

    def staying(self, owns: Integers) -> Floats:
        """The answers of nodes that keep their states."""
        return np.eye(len(self.states))[owns] * (not self.in_rates)

    def count_cases(self, most: int | None = None) -> int:
        """Joint states of a node and its actors, at `most` for each own state, over all kinds."""
        called, count = self.kinds()[0], len(self.states)
        actors = np.count_nonzero(self.weights, axis=1)[called % len(self.weights)]
        return sum(
            rows * count * min(count**number, most or count**number)
            for number, rows in enumerate(np.bincount(actors).tolist())
            if rows
        )

    def weights_of(self, row: int) -> tuple[Floats, float]:
        own = self.self_weights[row % len(self.self_weights)]
        return self.weights[row % len(self.weights)], float(own)

    def label(self, row: int) -> Hashable:
        return self.wiring.network.nodes[int(self.nodes[row])]

    def actors(self, row: int) -> dict[int, Hashable]:
        """The label of each neighbour that acts, under its column in `slots`."""
        network = self.wiring.network
        columns = np.flatnonzero(self.weights_of(row)[0]).tolist()
        slots = self.slots[row, columns]
        labels = [network.nodes[far] for far in network.neighbours[slots].tolist()]
        if network.infinite:  # where neighbours share a label
            numbers = (slots - network.start[self.nodes[row]]).tolist()
            labels = list(zip(labels, numbers, strict=True))
        return dict(zip(columns, labels, strict=True))

    def checked(
        self, row: int, answers: Sequence[Any], owns: Integers, case: Callable[[int], str]
    ) -> Floats:
        """The rule's answers as an array (n, q). `case(n)` says what the rule was asked."""
        rows = as_floats(answers)
        if rows is None or rows.shape != (len(answers), len(self.states)):
            each = [self.states.probabilities(answer) for answer in answers]
            rows = np.array([np.full(len(self.states), np.nan) if x is None else x for x in each])
        if self.in_rates:
            rows[np.arange(len(rows)), owns] = 0.0
        improper = self.improper(rows)
        if improper.any():
            first = int(np.argmax(improper))
            when = "".join(f" at t = {time}" for time in self.time)
            raise InvalidValueError(
                f"the rule gives {answers[first]!r:.80} for node {self.label(row)!r}{when} "
                f"{case(first):.300}; {self._remedy(rows[first])}"
            )
        return self.cleaned(rows)

    def improper(self, rows: Floats) -> Booleans:
        """Which answers cannot stand. Rates must have 0 for the own state already."""
        if not self.strict:
            return np.asarray(~np.isfinite(rows).all(axis=-1))
        if not self.in_rates:
            return improper_rows(rows)
        with np.errstate(all="ignore"):
            totals = rows.sum(axis=-1)
        most = RATE.high if self.step_length is None else (1 + ROUNDING) / self.step_length
        return np.asarray(~((totals <= most) & (rows >= -1e-12).all(axis=-1)))

    def cleaned(self, rows: Floats) -> Floats:
        """Proper answers, freed of their rounding errors."""
        if not self.strict:
            return rows
        return np.maximum(rows, 0.0) if self.in_rates else normalized(rows)

    def _remedy(self, row: Floats) -> str:
        if not self.in_rates:
            return (
                f"it must give the probabilities of the states {self.states.labels}, from 0 to 1 "
                "and with sum 1, as a list or a mapping"
            )
        if ((row >= 0) & (row <= RATE.high)).all():
            return f"for such rates give a step_length of at most {1 / row.sum():.3g}"
        return (
            f"it must give the rates of going to the other states among {self.states.labels}, "
            "finite and at least 0, as a list or a mapping"
        )

    def keep(self, answer: Any) -> Any:
        """A copy of one answer, since a rule may hand out the same list again."""
        kind = type(answer)
        if kind is tuple or kind is list:
            return tuple(answer)
        row = self.states.probabilities(answer)
        return answer if row is None else tuple(row.tolist())


class UserRule(ABC):
    """A way to turn a user's functions into forms."""

    __slots__ = ()

    @abstractmethod
    def _check(self, states: States, time: tuple[str, ...], named: Collection[str]) -> None:
        """Refuse functions that do not take their arguments, then `time`, and those `named`."""

    @abstractmethod
    def _offers(self, sites: Sites) -> list[Offer]:
        """As `Model._offers`, with an own axis of full length."""

    @abstractmethod
    def _calls(self, sites: Sites) -> int:
        """About how often the user's functions are called to build one form."""


def too_slow(calls: int, node: str, degree: int) -> TooLargeError:
    count = f"{calls:,}" if calls < 10**12 else f"10^{math.log10(calls):.0f}"
    return TooLargeError(
        f"tabulating the rule takes {count} calls of it for one step, most of them at "
        f"degree {degree}, as for {node}; the limit is {MOST_CALLS:,}. Write it as a "
        "`NeighbourCounts`, a `SumOfProducts` or a `WeightedSum` with whole weights, or as "
        "`Compartments`, or say `homogeneous=True` if it ignores the nodes' labels"
    )


def divides_by_no_neighbours(node: Hashable) -> InvalidValueError:
    return InvalidValueError(
        f"the rule divides by zero for node {node!r}, on which no neighbour acts; let it return "
        "`{own: 1}` there, to keep the state"
    )
