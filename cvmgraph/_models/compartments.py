"""Models that are a list of transitions between states."""

import functools
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import Offer
from cvmgraph._models.base import WiredModel
from cvmgraph._models.contagion import Contagion, ContagionStep
from cvmgraph._models.cotangents import Gains
from cvmgraph._models.graphs import read_graph
from cvmgraph._models.parameters import (
    CHANCE_NOT_RATE,
    RATE,
    Setting,
    edge_numbers,
    node_numbers,
    parameter,
)
from cvmgraph._models.starts import read_start
from cvmgraph._models.states import Values, read_states
from cvmgraph._models.transitions import Move, Transition, read_moves
from cvmgraph._models.wiring import ROUNDING, Numbers, Wiring
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import is_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_ARGUMENTS = ("graph", "states", "transitions", "values", "continuous", "initial", "model")


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Compartments(WiredModel[ContagionStep]):
    """A model that is a list of transitions. Its cost at a node grows only with the degree.

    A node makes at most one transition in a step. Its contacts act first, each on its own; if they
    take it to different states, each of those is equally likely. If none does, it may change
    spontaneously. The transitions from one state that have the same `by`, or none, exclude each
    other, so their probabilities add up to at most 1.

    Args:
        graph: As for `SIS`.
        states: Their labels. Nodes that a start leaves out are in the first.
        transitions: A list of `Transition`.
        values: The number that each state stands for in means and correlations, as in `Dynamics`.
            By default a state "I" stands for 1, and the others for 0.
        continuous: The numbers are rates, and not probabilities per step.
        rates: The value of each parameter that a transition names. That of a contact is given as
            `infection` is to `SIS`, and a spontaneous one as `recovery` is.
    """

    _gathers = True

    _transitions: tuple[Transition, ...]
    _moves: tuple[Move, ...]

    def __init__(
        self,
        graph: Any,
        states: int | Iterable[Hashable],
        transitions: Sequence[Transition],
        *,
        values: Values | None = None,
        continuous: bool = False,
        **rates: Setting,
    ) -> None:
        wiring, known = read_graph(graph), read_states(states, values, numeric=True)
        if known.values is None and "I" in known:
            known = read_states(known.labels, {"I": 1}, numeric=False)
        moves = read_moves(transitions, known)
        given = {x._name(): x.rate for x in transitions if not isinstance(x.rate, str)} | rates
        readers = {x.name: node_numbers if x.cause is None else edge_numbers for x in moves}
        _require_names(list(readers), list(given))
        bounds = RATE if continuous else CHANCE_NOT_RATE
        settings = {
            name: parameter(name, given[name], wiring, reader, bounds)
            for name, reader in readers.items()
        }
        if any(x.on_edges and is_number(given[name]) for name, x in settings.items()):
            _tell_of_negative_ties(wiring)
        named = tuple(attrs.evolve(each, rate=each._name()) for each in transitions)
        self.__attrs_init__(wiring, known, settings, continuous, named, moves)
        if not continuous and any(len(group) > 1 for group in self._exclusive):
            self._chances(1)

    @property
    def reads_own_state(self) -> bool:
        return True

    def initial_marginals(self, initial: Any) -> Floats:
        return read_start(initial, self._wiring, self._states, default=self.states[0])

    @property
    def _control(self) -> str:
        by_contact = [name for name, setting in self._settings.items() if setting.on_edges]
        return by_contact[0] if len(by_contact) == 1 else super()._control

    def _arguments(self) -> dict[str, Any]:
        return {**super()._arguments(), "transitions": self._transitions}

    def _described(self) -> dict[str, object]:
        arrows = ", ".join(f"{each._arrow()}: {each.rate}" for each in self._transitions)
        return {"states": len(self.states), "transitions": arrows, **super()._described()}

    @property
    def _form_step(self) -> None:
        """Each contact gets its own chance, so that no sum over a hub's contacts passes 1."""

    def _require_short_steps(self, length: float) -> None:
        self._chances(self._moment(1))

    @functools.cached_property
    def _contagion(self) -> Contagion:
        return Contagion(self._moves, len(self.states), self.continuous, self._wiring)

    @functools.cached_property
    def _exclusive(self) -> list[list[Move]]:
        groups: dict[tuple[int, int | None], list[Move]] = {}
        for move in self._moves:
            groups.setdefault((move.source, move.cause), []).append(move)
        return list(groups.values())

    def _chances(self, time: float) -> dict[str, Numbers]:
        """The probabilities of one step, or the rates in continuous time."""
        numbers = {name: self._numbers(name, time) for name in self._settings}
        if self._step_length is not None:
            numbers = {name: rate * self._step_length for name, rate in numbers.items()}
        for group in () if self.continuous else self._exclusive:
            if len(group) > 1 or self._in_rates:
                self._require_distribution(group, sum(numbers[move.name] for move in group), time)
        return numbers

    def _require_distribution(self, group: list[Move], totals: Numbers, time: float) -> None:
        total = float(np.max(totals))
        if total <= 1 + ROUNDING:
            return
        label = self._wiring.node_name if group[0].cause is None else self._wiring.edge_name
        where = "" if isinstance(totals, float) else f" at {label(int(np.argmax(totals)))}"
        where += f" at t = {time:g}" * self.varies_in_time
        remedy = "they exclude each other, so lower them, or say continuous=True if they are rates"
        if self._step_length is not None:
            remedy = f"give a step_length of at most {self._step_length / total:.3g}"
        raise InvalidValueError(
            f"the chance to leave {self.states[group[0].source]!r} in one step by "
            f"{' or '.join(move.name for move in group)} is {total:.6g}{where}; {remedy}"
        )

    def _read_step(self, time: float) -> ContagionStep:
        return self._contagion.step(self._chances(time), time)

    def _forms(self, nodes: Integers, slots: Integers, step: ContagionStep) -> Sequence[Offer]:
        return self._contagion.offers(nodes, slots, step)

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: ContagionStep,
        form: type,
        cotangent: Any,
        names: Collection[str],
    ) -> Gains:
        return self._contagion.pull_back(nodes, slots, step, cotangent)

    def _by_setting(
        self, step: ContagionStep, gains: Gains, time: float
    ) -> Iterator[tuple[str, Floats]]:
        by_contact = self._contagion.by_contact(step, gains.by_slot, time)
        for name, by_chance in (*gains.by_node.items(), *by_contact):
            yield name, by_chance * (self._step_length or 1.0)


def _tell_of_negative_ties(wiring: Wiring) -> None:
    weights = wiring.edge_attributes.get("weight")
    if isinstance(weights, float | np.ndarray) and np.any(weights < 0):
        caution(
            f"ties of negative weight, such as {wiring.edge_name(int(np.argmax(weights < 0)))}, "
            "act as full contacts, since the model does not use the weights; drop those ties, or "
            "make their weights positive to confirm them"
        )


def _require_names(named: list[str], given: list[str]) -> None:
    for name in named:
        if name in _ARGUMENTS:
            raise InvalidValueError(f"a rate cannot be called {name!r}; give it another name")
        if name not in given:
            raise InvalidTypeError(
                f"a transition has the rate {name!r}, which has no value; add {name}=0.1 to the "
                f"model, or {name}={name!r} for an attribute of the graph"
            )
    for name in given:
        if name not in named:
            raise InvalidTypeError(
                f"no transition has the rate {name!r}; they name {', '.join(named)}"
            )
