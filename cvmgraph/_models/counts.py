"""Rules that only count their neighbours in each state."""

import functools
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import IntegerSum, Offer, Table
from cvmgraph._models.batches import offer, reachable, spread
from cvmgraph._models.parameters import describe_function, require_arguments
from cvmgraph._models.sites import Sites, UserRule, divides_by_no_neighbours
from cvmgraph._models.states import States
from cvmgraph._models.tabulation import as_table
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidValueError


def _listed(states: Any) -> Any:
    return tuple(states) if isinstance(states, Iterable) and not isinstance(states, str) else states


@attrs.frozen(eq=False, repr=False)
class NeighbourCounts(UserRule):
    """A rule for `Dynamics` that only counts its neighbours in each state. It scales to hubs.

    A node with `d` neighbours has `(d + 1) ** n` cases, where `n` is the number of states that are
    counted, or one fewer if all are.

    Args:
        response: `response(node, own, counts)` returns the probabilities of the next state, as a
            sequence or a mapping from state. `counts` maps each state to its number of neighbours.
            Each parallel edge counts, and a self-loop counts the node itself.
        of: A list of the states to count, if the rule needs only some.
    """

    response: Callable[..., Any]
    of: Collection[Hashable] | None = attrs.field(default=None, kw_only=True, converter=_listed)

    def __repr__(self) -> str:
        return f"<NeighbourCounts of {describe_function(self.response)[1:]}"

    def _check(self, states: States, time: tuple[str, ...], named: Collection[str]) -> None:
        require_arguments("response", self.response, ("node", "own", "counts", *time), named)
        listed = isinstance(self.of, tuple) and self.of and all(x in states for x in self.of)
        if self.of is not None and not listed:
            raise InvalidValueError(
                f"of is {self.of!r:.60}; give a list of some of the states {states.labels}"
            )

    def _counted(self, states: States) -> list[int]:
        return [k for k, label in enumerate(states.labels) if self.of is None or label in self.of]

    def _digits(self, sites: Sites) -> tuple[list[int], int]:
        """The states whose counts are the digits of a sum, and its radix."""
        counted = self._counted(sites.states)
        implied = len(counted) == len(sites.states)  # the first count is what the others leave
        return counted[implied:], int(sites.weights.sum(axis=1).max()) + 1

    def _length(self, sites: Sites) -> int:
        digits, radix = self._digits(sites)
        return int((radix - 1) * radix ** (len(digits) - 1) + 1)

    def _calls(self, sites: Sites) -> int:
        return sites.count_cases(self._length(sites))

    def _offers(self, sites: Sites) -> list[Offer]:
        count, length = len(sites.states), self._length(sites)
        make = functools.partial(offer, rows=sites.rows, degree=sites.degree, width=count**2)
        build = functools.partial(self._integer_sum, sites)
        table = make(Table, lambda: as_table(build()), length=count**sites.degree)
        return [table, make(IntegerSum, build, length=length)]

    def _integer_sum(self, sites: Sites) -> IntegerSum:
        digits, radix = self._digits(sites)
        powers = np.zeros(len(sites.states), dtype=np.int64)
        powers[digits] = radix ** np.arange(len(digits))
        increments = sites.weights.astype(np.int64)[:, :, None] * powers
        called, kind = sites.kinds()
        response = sites.blank(len(called), self._length(sites))
        for index, row in enumerate(called.tolist()):
            sums = reachable(increments[row % len(increments)])
            counts = np.zeros((len(sums), len(powers)), dtype=np.int64)
            counts[:, digits] = sums[:, None] // powers[digits] % radix
            if len(digits) < len(self._counted(sites.states)):
                counts[:, 0] = sites.weights_of(row)[0].sum() - counts.sum(axis=1)
            for own in range(len(powers)):
                response[index, own][:, sums] = self._answers(sites, row, own, counts).T
        return IntegerSum(spread(increments, sites.rows), response[kind])

    def _answers(self, sites: Sites, row: int, own: int, counts: Integers) -> Floats:
        labels, counted = sites.states.labels, self._counted(sites.states)
        contacts, loops = sites.weights_of(row)
        counts = counts + int(loops) * (np.arange(len(labels)) == own)
        names = [labels[state] for state in counted]
        cases = [dict(zip(names, case, strict=True)) for case in counts[:, counted].tolist()]
        node, respond = sites.label(row), sites.bound(self.response, row)
        try:
            answers = [sites.keep(respond(node, labels[own], case, *sites.time)) for case in cases]
        except ZeroDivisionError as error:
            if loops or contacts.any():
                raise
            raise divides_by_no_neighbours(node) from error
        owns = np.full(len(cases), own)
        return sites.checked(
            row, answers, owns, lambda n: f"in state {labels[own]!r} with counts {cases[n]}"
        )
