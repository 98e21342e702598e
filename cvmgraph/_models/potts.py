"""The kinetic Potts model."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.forms import IntegerSum, Offer, Table
from cvmgraph._models.batches import all_sums, offer, spread
from cvmgraph._models.glauber import GlauberBatch, GlauberModel, GlauberStep, glauber_settings
from cvmgraph._models.graphs import read_graph
from cvmgraph._models.parameters import (
    FINITE,
    ONE,
    ZERO,
    Bounds,
    Setting,
    as_floats,
    as_mapping,
    node_numbers,
    parameter,
)
from cvmgraph._models.states import States, Values, read_states
from cvmgraph._models.units import whole_multiples
from cvmgraph._models.wiring import ROUNDING, Numbers, Wiring
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import is_number
from cvmgraph._support.errors import InvalidValueError


class KineticPotts(GlauberModel):
    """Any number of states under parallel heat-bath dynamics.

    In each step, node `i` takes state `a` with probability proportional to `exp(beta x_a)`, where
    `x_a = field_ia + sum of coupling_ji over the nodes j -> i that are in state a`.

    Args:
        graph: As for `KineticIsing`.
        states: Their number `q`, for the labels `0` to `q - 1`, or the labels.
        beta: As for `KineticIsing`. At infinity the states that tie for the largest `x` share
            the probability evenly.
        temperature: In place of `beta`, its inverse.
        coupling: As for `KineticIsing`.
        field: One number for each state, an array of shape `(N, q)`, a mapping from state to a
            number or to a node attribute's name, a mapping from node to one number for each
            state, or a function from `t` to any of these.
        keep: As for `KineticIsing`.
        values: The number that each state stands for in means and correlations, as a list or a
            mapping from state. Without it, results hold only probabilities.
        continuous: As for `KineticIsing`.
    """

    def __init__(
        self,
        graph: Any,
        states: int | Iterable[Hashable],
        *,
        beta: Setting | None = None,
        temperature: Setting | None = None,
        coupling: Setting = ONE,
        field: Setting = ZERO,
        keep: Setting = ZERO,
        values: Values | None = None,
        continuous: bool = False,
    ) -> None:
        wiring = read_graph(graph)
        known = read_states(states, values, numeric=False)
        fields = parameter("field", field, wiring, functools.partial(_read_field, known), FINITE)
        settings = glauber_settings(wiring, beta, temperature, coupling, fields, keep)
        super().__init__(wiring, known, settings, continuous)

    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments(), "states": self.states, "values": self._states.values}

    def _described(self) -> dict[str, object]:
        return {"states": len(self.states), **super()._described()}

    def _forms(self, nodes: Integers, slots: Integers, step: GlauberStep) -> Sequence[Offer]:
        batch, count = self._batch(nodes, slots, step), len(self.states)
        width = count * (count + 1 if batch.reads_own_state else 2)
        make = functools.partial(offer, rows=batch.rows, degree=batch.degree, width=width)
        length = count**batch.degree
        table = functools.partial(batch.table, functools.partial(_table, count), length)
        offers = [make(Table, table, length=length)]
        if (whole := whole_multiples(batch.couplings)) is not None:
            radix = int(np.abs(whole[0]).sum(axis=1).max()) + 1
            build = functools.partial(_integer_sum, batch, count, *whole, radix)
            offers.append(make(IntegerSum, build, length=radix ** (count - 1)))
        return [*offers, batch.log_linear(np.eye(count), lambda: _own_fields(batch, count))]


def _read_field(states: States, name: str, given: Any, wiring: Wiring, bounds: Bounds) -> Numbers:
    """Zero, or an array with a column for each state and a row for each node or one for all."""
    if is_number(given) and given == 0:
        return 0.0
    mapping = as_mapping(given)
    if mapping is None:
        numbers = as_floats(given)
        if numbers is None or numbers.shape not in ((len(states),), (wiring.size, len(states))):
            example = {states.labels[0]: given if isinstance(given, str | float | int) else 0.5}
            raise InvalidValueError(
                f"{name} is {given!r:.60}; say which states it favours, as in {example}, with one "
                f"number for each state, or with an array of shape {(wiring.size, len(states))}"
            )
        columns = list(numbers.T)
    elif all(is_number(value) or isinstance(value, str) for value in mapping.values()):
        for label in mapping:
            if label not in states:
                raise InvalidValueError(
                    f"{name} has a single number for {label!r}, which is none of the states "
                    f"{states.labels}; give a node one number for each state"
                )
        columns = [mapping.get(label, 0.0) for label in states.labels]
    else:
        rows = {
            node: states.numbers(f"{name} of node {node!r}", row) for node, row in mapping.items()
        }
        columns = [{node: row[k] for node, row in rows.items()} for k in range(len(states))]
    checked = [
        np.atleast_1d(node_numbers(f"{name} on state {label!r}", column, wiring, bounds))
        for label, column in zip(states.labels, columns, strict=True)
    ]
    return np.stack(np.broadcast_arrays(*checked), axis=1)


def _own_fields(batch: GlauberBatch, count: int) -> Floats:
    """The part of each state's score that the neighbours do not give: (rows, own or 1, q)."""
    fields = batch.fields.reshape(len(batch.fields), 1, -1) * np.ones(count)
    if not batch.self_couplings.any():
        return fields
    return fields + batch.self_couplings[:, None, None] * np.eye(count)


def _response(batch: GlauberBatch, sums: Floats) -> Floats:
    """The rule (rows, own, next, n) at the neighbours' scores `sums` (rows, q, n)."""
    scores = _own_fields(batch, sums.shape[1])[..., None] + sums[:, None]
    gaps = scores.max(axis=2, keepdims=True) - scores
    tied = gaps <= ROUNDING * batch.scale[:, None, None, None]
    with np.errstate(over="ignore", invalid="ignore"):
        drawn = np.exp(np.where(tied, 0.0, -batch.beta[:, None, None, None] * gaps))
    return batch.mix(drawn / drawn.sum(axis=2, keepdims=True))


def _table(count: int, batch: GlauberBatch) -> Floats:
    sums = [all_sums(batch.couplings[:, :, None] * matches) for matches in np.eye(count)]
    return _response(batch, np.stack(sums, axis=1))


def _integer_sum(
    batch: GlauberBatch, count: int, multiples: Integers, units: Floats, radix: int
) -> IntegerSum:
    """One digit for the score of each state but the first, which gets what they leave."""
    powers = radix ** np.arange(count - 1)
    # Negative couplings raise every digit alike, so that none falls below zero.
    lifts = np.maximum(-multiples, 0)
    increments = multiples[:, :, None] * np.append(0, powers) + lifts[:, :, None] * powers.sum()
    digits = np.arange(radix ** (count - 1)) // powers[:, None] % radix
    others = digits - lifts.sum(axis=1)[:, None, None]
    first = multiples.sum(axis=1)[:, None, None] - others.sum(axis=1, keepdims=True)
    sums = np.concatenate([first, others], axis=1) * units[:, None, None]
    return IntegerSum(spread(increments, batch.rows), _response(batch, sums))
