"""Models that are a list of transitions between states."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import COMPLEMENT, DUAL, Offer, Products, Table
from cvmgraph._models.base import WiredModel
from cvmgraph._models.batches import gather, offer, spread
from cvmgraph._models.graphs import read_graph
from cvmgraph._models.pairs import multiplied_out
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
from cvmgraph._models.transitions import Move, Term, Transition, read_moves, terms_of
from cvmgraph._models.wiring import ROUNDING, Numbers
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_ARGUMENTS = ("graph", "states", "transitions", "values", "continuous", "initial", "model")


@attrs.frozen(eq=False)
class _Factor:
    """The pair that a neighbour in the state `cause` gives to a term, for each slot."""

    term: int
    cause: int
    chance: Numbers
    escape: Numbers | None = None  # None where it is 1 - chance


@attrs.frozen(eq=False)
class _Step:
    factors: Sequence[_Factor]
    spontaneous: Sequence[tuple[Move, Numbers]]  # for each node


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Compartments(WiredModel[_Step]):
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
        continuous: The numbers are rates, and not probabilities per step.
        rates: The value of each parameter that a transition names. That of a contact is given as
            `infection` is to `SIS`, and a spontaneous one as `recovery` is.
    """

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
        moves = read_moves(transitions, known)
        given = {x._name(): x.rate for x in transitions if not isinstance(x.rate, str)} | rates
        readers = {x.name: node_numbers if x.cause is None else edge_numbers for x in moves}
        _require_names(list(readers), list(given))
        bounds = RATE if continuous else CHANCE_NOT_RATE
        settings = {
            name: parameter(name, given[name], wiring, reader, bounds)
            for name, reader in readers.items()
        }
        named = tuple(attrs.evolve(each, rate=each._name()) for each in transitions)
        self.__attrs_init__(wiring, known, settings, continuous, named, moves)
        if not continuous and any(len(group) > 1 for group in self._exclusive):
            self._chances(1)

    @property
    def reads_own_state(self) -> bool:
        return True

    def initial_marginals(self, initial: Any) -> Floats:
        return read_start(initial, self._wiring, self._states, default=self.states[0])

    def _arguments(self) -> dict[str, Any]:
        declared = {"states": self.states, "transitions": self._transitions}
        return {**self._settings, **declared, "values": self._states.values}

    def _described(self) -> dict[str, object]:
        arrows = ", ".join(f"{each._arrow()}: {each.rate}" for each in self._transitions)
        return {"states": len(self.states), "transitions": arrows, **super()._described()}

    @property
    def _form_step(self) -> None:
        """Each contact gets its own chance, so that no sum over a hub's contacts passes 1."""

    def _require_short_steps(self, length: float) -> None:
        self._chances(self._moment(1))

    @functools.cached_property
    def _terms(self) -> tuple[Term, ...]:
        return terms_of(self._moves, rivalry=not self.continuous)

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

    def _read_step(self, time: float) -> _Step:
        numbers = self._chances(time)
        factors = [
            self._factor(index, cause, chance, lost, time)
            for index, cause, chance, lost in self._contacts(numbers)
        ]
        return _Step(factors, [(x, numbers[x.name]) for x in self._moves if x.cause is None])

    def _contacts(self, numbers: dict[str, Numbers]) -> Iterable[tuple[int, int, Numbers, Any]]:
        """For each term and cause: the chance of its target, and that of its rivals or None."""
        for index, term in enumerate(self._terms):
            for group in self._exclusive:
                if group[0].source == term.source and (cause := group[0].cause) is not None:
                    own = [numbers[move.name] for move in group if move.target == term.target]
                    lost = [numbers[move.name] for move in group if move.target in term.rivals]
                    if own or lost:
                        yield index, cause, own[0] if own else 0.0, sum(lost) if lost else None

    def _factor(self, term: int, cause: int, chance: Numbers, lost: Any, time: float) -> _Factor:
        def total(values: Numbers) -> Numbers:
            return self._add_up(values, time)[0]

        if self.continuous:
            return _Factor(term, cause, total(chance), 1.0)
        if self._wiring.keys is None:
            escape = None if lost is None else _rest(total(chance + lost))
            return _Factor(term, cause, total(chance), escape)
        # Parallel edges multiply. Logarithms keep both a tiny chance and a tiny escape accurate.
        left = 1.0 if lost is None else _rest(lost)
        with np.errstate(divide="ignore", invalid="ignore"):
            missed = total(np.log1p(-np.fmin(np.divide(chance, left), 1.0)))
            unrivalled = 1.0 if lost is None else np.exp(total(np.log(left)))
        return _Factor(
            term, cause, 0.0 - unrivalled * np.expm1(missed), unrivalled * np.exp(missed)
        )

    def _forms(self, nodes: Integers, slots: Integers, step: _Step) -> Sequence[Offer]:
        count, degree, terms = len(self.states), int(slots.shape[1]), max(len(self._terms), 1)
        pairs = [
            (gather(x.chance, slots), None if x.escape is None else gather(x.escape, slots))
            for x in step.factors
        ]
        spontaneous = [(move, gather(numbers, nodes)) for move, numbers in step.spontaneous]
        arrays = [x for pair in pairs for x in pair if x is not None] + [x for _, x in spontaneous]
        rows = max(map(len, arrays))

        def products() -> Products:
            factors = np.zeros((rows, degree, count, terms, 2))
            factors[..., 0] = 1.0
            for factor, (chance, escape) in zip(step.factors, pairs, strict=True):
                pair = factors[:, :, factor.cause, factor.term]
                pair[..., 0], pair[..., 1] = _rest(chance) if escape is None else escape, chance
            weights = spread(self._weights(spontaneous), rows)
            return Products(factors, weights, DUAL if self.continuous else COMPLEMENT)

        def table() -> Table:
            return multiplied_out(products(), {term.source for term in self._terms})

        make = functools.partial(offer, rows=rows, degree=degree)
        return [
            make(Table, table, length=count**degree, width=count**2 + terms),
            make(Products, products, length=terms, width=2 * count * (degree + count)),
        ]

    def _weights(self, spontaneous: list[tuple[Move, Floats]]) -> Floats:
        count = len(self.states)
        rows = max((len(numbers) for _, numbers in spontaneous), default=1)
        alone = np.zeros((rows, count, count))  # the rule of a node whose contacts do nothing
        for move, numbers in spontaneous:
            alone[:, move.source, move.target] = numbers
        if not self.continuous:
            alone[:, range(count), range(count)] = _rest(alone.sum(axis=2))
        weights = np.zeros((rows, count, count, max(len(self._terms), 1), 2))
        for own, (term, parts) in enumerate(self._unmoved):
            weights[:, own, :, term, parts] = alone[:, own, :, None]
        for index, each in enumerate(self._terms):
            weights[:, each.source, each.target, index, 1] = each.share
        return weights

    @functools.cached_property
    def _unmoved(self) -> list[tuple[int, slice]]:
        """For each own state, the term and parts whose sum weighs its spontaneous changes."""
        if self.continuous:
            return [(0, slice(1))] * len(self.states)
        last = {term.source: index for index, term in enumerate(self._terms) if term.last}
        # The first term has no rivals, so its two parts add up to 1.
        return [
            (last[x], slice(1)) if x in last else (0, slice(2)) for x in range(len(self.states))
        ]


def _rest(chances: Any) -> Any:
    """1 - chances, which rounding may not take below 0."""
    return np.maximum(1 - chances, 0.0)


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
