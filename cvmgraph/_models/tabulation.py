"""Tabulate a user's function by calling it on every joint state."""

import functools
import itertools
from collections.abc import Callable, Collection, Hashable, Iterator
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import IntegerSum, Offer, Table
from cvmgraph._models.batches import all_sums, offer
from cvmgraph._models.parameters import require_arguments
from cvmgraph._models.sites import Sites, UserRule, divides_by_no_neighbours
from cvmgraph._models.states import States
from cvmgraph._support.arrays import Floats

_CALLS_AT_ONCE = 4096


@attrs.frozen(eq=False)
class PlainRule(UserRule):
    function: Callable[..., Any]

    def _check(self, states: States, time: tuple[str, ...], named: Collection[str]) -> None:
        require_arguments("rule", self.function, ("node", "own", "neighbours", *time), named)

    def _calls(self, sites: Sites) -> int:
        return sites.count_cases()

    def _offers(self, sites: Sites) -> list[Offer]:
        count = len(sites.states)
        make = functools.partial(offer, rows=sites.rows, degree=sites.degree, width=count**2)
        compact = functools.partial(self._over_actors, sites)
        offers = [make(Table, lambda: as_table(compact()), length=count**sites.degree)]
        if _length(sites) < count**sites.degree:
            offers.append(make(IntegerSum, compact, length=_length(sites)))
        return offers

    def _over_actors(self, sites: Sites) -> IntegerSum:
        """The table over just the neighbours that act, whose states are the digits of the sum."""
        count = len(sites.states)
        called, kind = sites.kinds()
        increments = np.zeros((len(called), sites.degree, count), dtype=np.int64)
        response = sites.blank(len(called), _length(sites))
        for index, row in enumerate(called.tolist()):
            actors = sites.actors(row)
            powers = count ** np.arange(len(actors))[::-1]
            increments[index, list(actors)] = np.outer(powers, np.arange(count))
            table = np.concatenate(list(self._answers(sites, row, list(actors.values()))))
            table = table.reshape(count, -1, count).transpose(0, 2, 1)
            response[index, :, :, : table.shape[-1]] = table
        return IntegerSum(increments[kind], response[kind])

    def _answers(self, sites: Sites, row: int, actors: list[Hashable]) -> Iterator[Floats]:
        node, loop = sites.label(row), sites.weights_of(row)[1] != 0
        # With a self-loop the own state, which comes first, is also a neighbour's.
        labels, skip = ([node, *actors], 0) if loop else (actors, 1)

        def case(chunk: list[tuple[Hashable, ...]], index: int) -> str:
            neighbours = dict(zip(labels, chunk[index][skip:], strict=True))
            return f"in state {chunk[index][0]!r} with neighbours {neighbours}"

        function, position = sites.bound(self.function, row), sites.states.position
        joint = itertools.product(sites.states.labels, repeat=len(actors) + 1)
        while chunk := list(itertools.islice(joint, _CALLS_AT_ONCE)):
            try:
                answers = [
                    sites.keep(
                        function(node, x[0], dict(zip(labels, x[skip:], strict=True)), *sites.time)
                    )
                    for x in chunk
                ]
            except ZeroDivisionError as error:
                if labels:
                    raise
                raise divides_by_no_neighbours(node) from error
            owns = np.array([position(x[0]) for x in chunk])
            yield sites.checked(row, answers, owns, functools.partial(case, chunk))


def _length(sites: Sites) -> int:
    return int(len(sites.states) ** int(np.count_nonzero(sites.weights, axis=1).max()))


def as_table(form: IntegerSum) -> Table:
    sums = all_sums(form.increments)[:, None, None, :]
    return Table(np.take_along_axis(form.response, sums, axis=-1))
