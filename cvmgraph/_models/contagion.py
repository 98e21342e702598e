"""The forms of a compartment model, from the chances or rates of its moves, and back."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence

import attrs
import numpy as np

from cvmgraph._factors.forms import COMPLEMENT, DUAL, Cotangent, Offer, Products, Table
from cvmgraph._models.batches import gather, offer, spread
from cvmgraph._models.cotangents import Gains
from cvmgraph._models.pairs import before_multiplying, multiplied_out
from cvmgraph._models.parameters import step_at
from cvmgraph._models.transitions import ContactTerm, Move, terms_of
from cvmgraph._models.wiring import Numbers, Wiring
from cvmgraph._support.arrays import Floats, Integers


@attrs.frozen
class _Contact:
    """What a neighbour in the state `cause` means to a term: the names of the moves it causes."""

    term: int
    cause: int
    own: tuple[str, ...]  # to the term's target; one at most
    rivals: tuple[str, ...]


@attrs.frozen(eq=False)
class ContagionStep:
    numbers: Mapping[str, Numbers]  # the chance or rate under each name, by node or by contact
    # For each `_Contact`, its pair (escape, chance) in each slot. None stands for 1 - chance.
    pairs: Sequence[tuple[Numbers | None, Numbers]]


@attrs.frozen(eq=False, slots=False)
class Contagion:
    moves: tuple[Move, ...]
    count: int  # of states
    continuous: bool
    wiring: Wiring

    @functools.cached_property
    def _terms(self) -> tuple[ContactTerm, ...]:
        return terms_of(self.moves, rivalry=not self.continuous)

    @functools.cached_property
    def _contacts(self) -> list[_Contact]:
        contacts = []
        for index, term in enumerate(self._terms):
            for cause in range(self.count):
                moves = [x for x in self.moves if (x.source, x.cause) == (term.source, cause)]
                own = tuple(move.name for move in moves if move.target == term.target)
                rivals = tuple(move.name for move in moves if move.target in term.rivals)
                if own or rivals:
                    contacts.append(_Contact(index, cause, own, rivals))
        return contacts

    @functools.cached_property
    def _spontaneous(self) -> list[Move]:
        return [move for move in self.moves if move.cause is None]

    @functools.cached_property
    def _unmoved(self) -> list[tuple[int, slice]]:
        """For each own state, the term and its parts whose sum weighs the spontaneous moves."""
        if self.continuous:
            return [(0, slice(1))] * self.count
        last = {term.source: index for index, term in enumerate(self._terms) if term.last}
        # The first term has no rivals, so its two parts add up to 1.
        return [(last[x], slice(1)) if x in last else (0, slice(2)) for x in range(self.count)]

    def step(self, numbers: Mapping[str, Numbers], time: float) -> ContagionStep:
        def total(values: Numbers) -> Numbers:
            return self.wiring.add_up(values, step_at(time))[0]

        return ContagionStep(numbers, [self._pair(x, numbers, total) for x in self._contacts])

    def _pair(
        self, contact: _Contact, numbers: Mapping[str, Numbers], total: Callable[[Numbers], Numbers]
    ) -> tuple[Numbers | None, Numbers]:
        chance, lost = _sum(numbers, contact.own), _sum(numbers, contact.rivals)
        if self.continuous:
            return 1.0, total(chance)
        if self.wiring.keys is None:
            return _rest(total(chance + lost)) if contact.rivals else None, total(chance)
        # Parallel edges multiply. Logarithms keep both a tiny chance and a tiny escape accurate.
        with np.errstate(divide="ignore", invalid="ignore"):
            missed = total(np.log1p(-np.fmin(np.divide(chance, _rest(lost)), 1.0)))
            unrivalled = np.exp(total(np.log(_rest(lost)))) if contact.rivals else 1.0
        return unrivalled * np.exp(missed), 0.0 - unrivalled * np.expm1(missed)

    def offers(self, nodes: Integers, slots: Integers, step: ContagionStep) -> list[Offer]:
        count, degree, terms = self.count, int(slots.shape[1]), max(len(self._terms), 1)
        pairs = [[x if x is None else gather(x, slots) for x in pair] for pair in step.pairs]
        alone = [gather(step.numbers[move.name], nodes) for move in self._spontaneous]
        rows = max(len(x) for x in itertools.chain(*pairs, alone) if x is not None)

        def products() -> Products:
            factors = np.zeros((rows, degree, count, terms, 2))
            factors[..., 0] = 1.0
            for contact, (escape, chance) in zip(self._contacts, pairs, strict=True):
                assert chance is not None
                pair = factors[:, :, contact.cause, contact.term]
                pair[..., 0], pair[..., 1] = _rest(chance) if escape is None else escape, chance
            weights = spread(self._weights(alone, terms), rows)
            return Products(factors, weights, DUAL if self.continuous else COMPLEMENT)

        def table() -> Table:
            return multiplied_out(products(), {term.source for term in self._terms})

        make = functools.partial(offer, rows=rows, degree=degree)
        return [
            make(Table, table, length=count**degree, width=count**2 + terms),
            make(Products, products, length=terms, width=2 * count * (degree + count)),
        ]

    def _weights(self, spontaneous: list[Floats], terms: int) -> Floats:
        count, rows = self.count, max(map(len, spontaneous), default=1)
        alone = np.zeros((rows, count, count))  # the rule of a node whose contacts do nothing
        for move, numbers in zip(self._spontaneous, spontaneous, strict=True):
            alone[:, move.source, move.target] = numbers
        if not self.continuous:
            alone[:, range(count), range(count)] = _rest(alone.sum(axis=2))
        weights = np.zeros((rows, count, count, terms, 2))
        for own, (term, parts) in enumerate(self._unmoved):
            weights[:, own, :, term, parts] = alone[:, own, :, None]
        for index, each in enumerate(self._terms):
            weights[:, each.source, each.target, index, 1] = each.share
        return weights

    def pull_back(
        self, nodes: Integers, slots: Integers, step: ContagionStep, cotangent: Cotangent
    ) -> Gains:
        """By the chance of each spontaneous move, and by the pair of each `_Contact`."""
        if cotangent.rule.ndim == 4:
            form = self.offers(nodes, slots, step)[1].build()
            assert isinstance(form, Products)
            cotangent = before_multiplying(form, cotangent.rule)
        gains = Gains({}, {})
        for move in self._spontaneous:
            term, parts = self._unmoved[move.source]
            weights = cotangent.rule[:, move.source, :, term, parts]
            gain = (weights[:, move.target] - weights[:, move.source]).sum(axis=1)
            gains.by_node[move.name] = gains.by_node.get(move.name, 0.0) + gain
        if cotangent.factors is not None:
            for contact in self._contacts:
                gains.by_slot[contact] = cotangent.factors[:, :, contact.cause, contact.term]
        return gains

    def by_contact(
        self, step: ContagionStep, by_slot: Mapping[_Contact, Floats], time: float
    ) -> Iterator[tuple[str, Floats]]:
        """The terms of the derivatives by the chances of each contact.

        A slot's escape is the product of `1 - chance - lost` over its contacts, and its chance is
        the product of `1 - lost` less that.
        """
        for contact, pair in by_slot.items():
            chance, lost = _sum(step.numbers, contact.own), _sum(step.numbers, contact.rivals)
            own = self._through_product(pair[:, 1] - pair[:, 0], _rest(chance + lost), time)
            yield from ((name, own) for name in contact.own)
            for name in contact.rivals:
                yield name, own - self._through_product(pair[:, 1], _rest(lost), time)

    def _through_product(self, by_slot: Floats, factors: Numbers, time: float) -> Floats:
        """From the derivatives by each slot's product of `factors`, those by each factor."""
        wiring, step = self.wiring, step_at(time)
        if wiring.keys is None:
            return wiring.hand_out(by_slot, 0.0, step)
        zero = np.equal(factors, 0) * 1.0
        logarithms = np.log(factors + zero)

        def of_others(values: Numbers) -> Floats:
            return wiring.hand_out(*wiring.add_up(values, step), step) - values

        others = np.where(of_others(zero) > 0, 0.0, np.exp(np.minimum(of_others(logarithms), 0)))
        return wiring.hand_out(by_slot, 0.0, step) * others


def _sum(numbers: Mapping[str, Numbers], names: tuple[str, ...]) -> Numbers:
    return numbers[names[0]] if len(names) == 1 else sum((numbers[x] for x in names), 0.0)


def _rest(chances: Numbers) -> Numbers:
    """1 - chances, which rounding may not take below 0."""
    return np.maximum(1 - chances, 0.0)
