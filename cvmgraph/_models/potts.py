"""The kinetic Potts model."""

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.forms import IntegerSum, Offer, Table
from cvmgraph._models.batches import offer
from cvmgraph._models.glauber import GlauberModel, GlauberStep, glauber_settings
from cvmgraph._models.glauber_batches import GlauberBatch
from cvmgraph._models.glauber_derivatives import slopes
from cvmgraph._models.graphs import read_graph
from cvmgraph._models.layouts import Keyed, ValueLayout
from cvmgraph._models.parameters import (
    FINITE,
    ONE,
    ZERO,
    Bounds,
    Parameter,
    Setting,
    as_floats,
    as_mapping,
    layout_of,
    node_numbers,
    parameter,
)
from cvmgraph._models.scores import Tally, joint_scores
from cvmgraph._models.states import States, Values, read_states
from cvmgraph._models.wiring import Numbers, Wiring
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

    def _forms(self, nodes: Integers, slots: Integers, step: GlauberStep) -> Sequence[Offer]:
        batch, count = self._batch(nodes, slots, step), len(self.states)
        width = count * (count + 1 if batch.reads_own_state else 2)
        make = functools.partial(offer, rows=batch.rows, degree=batch.degree, width=width)
        length = count**batch.degree
        offers = [make(Table, lambda: batch.table(_table, length), length=length)]
        if (tally := Tally.of(batch.couplings, count)) is not None:
            build = functools.partial(tally.form, functools.partial(_response, batch))

            def by_score() -> Floats:
                return slopes(batch, tally.scores())

            offers.append(make(IntegerSum, build, length=tally.length, slopes=by_score))
        return [*offers, batch.log_linear()]

    @property
    def _signs(self) -> tuple[Floats, Floats]:
        return np.eye(len(self.states)), np.ones(len(self.states))

    def _sums(self, batch: GlauberBatch, form: type) -> Floats:
        tally = None if form is Table else Tally.of(batch.couplings, len(self.states))
        return joint_scores(batch.couplings, len(self.states)) if tally is None else tally.scores()

    def _shape(self, setting: Parameter) -> tuple[int, ...]:
        return (*super()._shape(setting), *[len(self.states)] * (setting.name == "field"))

    def _restore(self, setting: Parameter, layout: ValueLayout, numbers: Floats) -> Any:
        if not (setting.name == "field" and isinstance(layout, Keyed) and _by_state(layout.given)):
            return super()._restore(setting, layout, numbers)
        return {
            state: layout_of(given, self._wiring).restore(
                numbers[:, self._states.position(state)], self._wiring, on_edges=False
            )
            for state, given in layout.given.items()
        }


def _response(batch: GlauberBatch, sums: Floats) -> Floats:
    return batch.mix(batch.heat_bath(sums))


def _table(batch: GlauberBatch) -> Floats:
    return _response(batch, joint_scores(batch.couplings, len(batch.interaction)))


def _by_state(field: Mapping[Any, Any]) -> bool:
    """Whether the keys are states, and not nodes."""
    return all(is_number(value) or isinstance(value, str) for value in field.values())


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
    elif _by_state(mapping):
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
