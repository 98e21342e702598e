"""Rules that read their neighbours only through a weighted sum."""

import copy
import functools
from collections.abc import Callable, Collection
from typing import Any, Literal

import attrs
import numpy as np

from cvmgraph._factors.forms import IntegerSum, Offer, Table
from cvmgraph._models.batches import all_sums, offer, reachable, spread
from cvmgraph._models.parameters import ONE, Setting, describe_function, require_arguments
from cvmgraph._models.sites import Sites, UserRule
from cvmgraph._models.states import States, Values
from cvmgraph._models.units import denominators, whole_multiples
from cvmgraph._models.wiring import ROUNDING
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import InvalidValueError

_LARGEST_DENOMINATOR = 10**6


def _copied(setting: Any) -> Any:
    return setting if callable(setting) else copy.deepcopy(setting)


@attrs.frozen(eq=False, repr=False)
class WeightedSum(UserRule):
    """A threshold or counting rule for `Dynamics`, which scales to hubs.

    It depends on the neighbours through `total = sum over j -> i of weight_ji values[s_j]`. The
    cost at a node is the number of different totals, if the weights are whole multiples of one
    unit and so are the values.

    Args:
        response: `response(node, own, total)` returns the probabilities of the next state, as a
            sequence or a mapping from state. It is asked only about totals that can occur. A total
            within rounding of a simple fraction arrives as that fraction: 0.1 + 0.2 as 0.3.
        values: What a neighbour in each state adds, as a sequence or as a mapping that may leave
            out zeros. By default, the model's `values`.
        weight: The weight of each edge, given as `coupling` is to `KineticIsing`. Parallel edges
            add up, and a self-loop adds the node's own state.
        mean: Divide the total by the sum of the weights' sizes, for a rule on the share of
            neighbours.
        isolated: What a node does in a step in which no neighbour acts on it: "keep" its state, or
            respond to a total of "zero". By default the latter, with a warning if that is a mean
            and it changes the state.
    """

    response: Callable[..., Any]
    values: Values | None = attrs.field(default=None, kw_only=True, converter=_copied)
    weight: Setting = attrs.field(default=ONE, kw_only=True, converter=_copied)
    mean: bool = attrs.field(default=False, kw_only=True)
    isolated: Literal["keep", "zero"] | None = attrs.field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return f"<WeightedSum of {describe_function(self.response)[1:]}"

    def _check(self, states: States, time: tuple[str, ...], named: Collection[str]) -> None:
        require_arguments("response", self.response, ("node", "own", "total", *time), named)
        self._values(states)
        if self.isolated not in (None, "keep", "zero"):
            raise InvalidValueError(f"isolated is {self.isolated!r}; give 'keep' or 'zero'")

    def _calls(self, sites: Sites) -> int:
        return sites.count_cases(min(offered.length for offered in self._offers(sites)))

    def _offers(self, sites: Sites) -> list[Offer]:
        count, values = len(sites.states), self._values(sites.states)
        make = functools.partial(offer, rows=sites.rows, degree=sites.degree, width=count**2)
        offers = [make(Table, lambda: self._table(sites, values), length=count**sites.degree)]
        weights, levels = (whole_multiples(x) for x in (sites.weights, values[None] - values.min()))
        if weights is not None and levels is not None:
            length = int(np.abs(weights[0]).sum(axis=1).max()) * int(levels[0].max()) + 1
            build = functools.partial(self._integer_sum, sites, weights, levels, length)
            offers.append(make(IntegerSum, build, length=length))
        return offers

    def _values(self, states: States) -> Floats:
        if self.values is not None:
            return np.array(states.numbers("values", self.values))
        if states.values is None:
            raise InvalidValueError(
                f"the states {states.labels} are not numbers; tell WeightedSum what each adds to "
                f"the total, as in values={{{states.labels[-1]!r}: 1}}"
            )
        return np.array(states.values)

    def _table(self, sites: Sites, values: Floats) -> Table:
        def sums(row: int) -> tuple[Floats, slice]:
            return all_sums(sites.weights[None, row, :, None] * values)[0], slice(None)

        return Table(self._respond(sites, sums, len(values) ** sites.degree))

    def _integer_sum(
        self,
        sites: Sites,
        weights: tuple[Integers, Floats],
        levels: tuple[Integers, Floats],
        length: int,
    ) -> IntegerSum:
        terms = weights[0][:, :, None] * levels[0]
        lowest = terms.min(axis=2)
        increments = terms - lowest[:, :, None]
        base = self._values(sites.states).min() * weights[0].sum(axis=1)

        def sums(row: int) -> tuple[Floats, Integers]:
            reached = reachable(increments[row])
            units = (reached + lowest[row].sum()) * levels[1][0] + base[row]
            return units * weights[1][row], reached

        return IntegerSum(spread(increments, sites.rows), self._respond(sites, sums, length))

    def _respond(
        self, sites: Sites, sums: Callable[[int], tuple[Floats, Any]], length: int
    ) -> Floats:
        """The response (rows, own, next, length). `sums` gives a row's sums and their places."""
        called, kind = sites.kinds()
        response = sites.blank(len(called), length)
        signature = None
        for index, row in enumerate(called.tolist()):
            weights, own_weight = sites.weights_of(row)
            if signature != (weights.tobytes(), own_weight):
                signature = (weights.tobytes(), own_weight)
                neighbours, places = sums(row % len(sites.weights))
                cases, case_of = self._cases(sites.states, neighbours, weights, own_weight)
                owns = np.array([sites.states.position(own) for own, _ in cases])
            rows = self._answers(sites, row, cases, owns, alone=not (own_weight or weights.any()))
            response[index][:, :, places] = rows[case_of].transpose(0, 2, 1)
        return response[kind]

    def _answers(
        self, sites: Sites, row: int, cases: list[tuple[Any, float]], owns: Integers, *, alone: bool
    ) -> Floats:
        if alone and self.isolated == "keep":
            return sites.staying(owns)
        node, respond = sites.label(row), sites.bound(self.response, row)
        answers = [sites.keep(respond(node, *case, *sites.time)) for case in cases]
        rows = sites.checked(row, answers, owns, functools.partial(_describe, cases))
        if alone and self.mean and not self.isolated and (rows != sites.staying(owns)).any():
            caution(
                "nodes on which no neighbour acts see a mean of 0, and change their state by it; "
                "give WeightedSum isolated='keep' to let them keep it, or isolated='zero'"
            )
        return rows

    def _cases(
        self, states: States, sums: Floats, weights: Floats, own_weight: float
    ) -> tuple[list[tuple[Any, float]], Integers]:
        """The different pairs (own state, total), and the pair for each own state and sum."""
        values = self._values(states)
        size = float(np.abs(weights).sum()) + abs(own_weight)
        divisor = size if self.mean and size else 1.0
        totals = (sums + own_weight * values[:, None]) / divisor
        totals = _as_fractions(totals.ravel(), ROUNDING * size * np.abs(values).max() / divisor)
        cases: list[tuple[Any, float]] = []
        case_of = []
        for own, row in zip(states.labels, totals.reshape(len(states), -1), strict=True):
            different, which = np.unique(row, return_inverse=True)
            case_of.append(which + len(cases))
            cases += [(own, total) for total in different.tolist()]
        return cases, np.array(case_of)


def _describe(cases: list[tuple[Any, float]], index: int) -> str:
    return "in state {!r} with total {}".format(*cases[index])


def _as_fractions(numbers: Floats, tolerance: float) -> Floats:
    """Undo rounding, so that a threshold sees the same total however it was summed."""
    below = denominators(numbers, tolerance, _LARGEST_DENOMINATOR)
    return np.where(below > 0, np.rint(numbers * below) / np.maximum(below, 1), numbers) + 0.0
