"""The forms in which a transition factor W(next | own, neighbours) can be handed over.

A form holds the factors of a batch of nodes with `d` neighbours and `q` states each. Its first
axis has a row for each node, or one row if all are equal. The axis `own` has length `q`, or 1 if
the model does not read the own state. Neighbours come in the order of their slots.

In continuous time the same forms hold rates, with zeros where the next state is the own state.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.memory import require_memory


@attrs.frozen(eq=False)
class Table:
    """Every value. The first neighbour is the most significant digit of the last axis."""

    values: Floats  # (rows, own, next, q ** d)


@attrs.frozen(eq=False)
class IntegerSum:
    """W = response[own, next, sum over j of increments[j, state of j]]."""

    increments: Integers  # (rows, d, q), none negative
    response: Floats  # (rows, own, next, more than the largest sum)


COMPLEX = (-1.0, 0.0)
COMPLEMENT = (0.0, 1.0)
DUAL = (0.0, 0.0)


@attrs.frozen(eq=False, slots=False)
class Waves:
    """Complex factors that need not be stored: 1, and then exp(i angle n) for n = 1, 3, 5, ..."""

    angles: Floats  # (rows, d, q)
    terms: int

    def __len__(self) -> int:
        return len(self.angles)

    def __getitem__(self, rows: Any) -> "Waves":
        return Waves(self.angles[rows], self.terms)

    @functools.cached_property
    def pairs(self) -> Floats:
        require_memory(
            48 * self.angles.size * self.terms,
            f"the rule of a node of degree {self.angles.shape[1]:,}, written out,",
            "use a graph of lower degree, or weights that are small multiples of one unit",
        )
        phases = self.angles[..., None] * np.maximum(2 * np.arange(self.terms) - 1, 0)
        return np.stack([np.cos(phases), np.sin(phases)], axis=-1)


@attrs.frozen(eq=False)
class Products:
    """W = sum over k of weights[own, next, k] . (product over j of factors[j, state of j, k]).

    The last axes hold pairs (a, b) that multiply as a + b e, where e * e = square[0] + square[1] e;
    the dot is the plain dot product of two pairs. With `COMPLEX` they are complex numbers. With
    `COMPLEMENT`, pairs (f, 1 - f) multiply to (product, 1 - product) with no subtraction, so that
    both parts keep their relative accuracy. With `DUAL`, pairs (1, r) multiply to (1, sum of r).

    In a form of rates, the first part of the first term is 1 whatever the neighbours' states.
    """

    given: Floats | Waves = attrs.field(alias="factors")
    weights: Floats  # (rows, own, next, terms, 2)
    square: tuple[float, float]

    @property
    def factors(self) -> Floats:
        """Of shape (rows, d, q, terms, 2)."""
        return self.given.pairs if isinstance(self.given, Waves) else self.given


Form = Table | IntegerSum | Products


@attrs.frozen(eq=False)
class Offer:
    """A form that a model can build, with what the reader needs to judge its cost beforehand."""

    form: type
    length: int  # q ** d, the length of the response, or the number of terms
    rows: int
    build: Callable[[], Form]
    exact: bool = True  # False for a quadrature, whose error is small only in absolute terms
    # Of an `IntegerSum` whose increments stand for real weights: the derivatives of the response by
    # each of the K sums that its digits stand for, as an array (K, rows, own, next, length).
    slopes: Callable[[], Floats] | None = None
    waves: bool = False  # whether the factors of `Products` come as `Waves`


@attrs.frozen(eq=False)
class Cotangent:
    """The derivatives of one number by the entries of a form, with a row for every node.

    `by_neighbour[k, node, j, x]` is what the number gains if the rule grows by `Offer.slopes[k]`
    just where neighbour `j` is in state `x`.
    """

    rule: Floats  # shaped as `rule_of(form)`
    factors: Floats | None = None  # of `Products`
    by_neighbour: Floats | None = None  # of an `IntegerSum`


_RULES = {Table: "values", IntegerSum: "response", Products: "weights"}
Same = TypeVar("Same", bound=Form | LogLinear)


def rule_of(form: Form) -> Floats:
    """The array with the axes (rows, own, next, ...), in which the factor is linear."""
    rule: Floats = getattr(form, _RULES[type(form)])
    return rule


def rows_of(form: Form, rows: Any) -> Form:
    """The form of some of its nodes."""
    arrays = ((x.alias, getattr(form, x.name)) for x in attrs.fields(type(form)))
    own = {name: x[rows] for name, x in arrays if name != "square" and len(x) > 1}
    return attrs.evolve(form, **own)


def with_rule(form: Same, rule: Floats) -> Same:
    changes: Any = {_RULES[type(form)]: rule}
    return attrs.evolve(form, **changes)


def rates_of(form: Same) -> Same:
    """The rates of a node that follows this rule once in a unit of time."""
    if isinstance(form, LogLinear):
        return form
    return with_rule(form, moves(rule_of(form), 1.0))


def moves(rule: Floats, scale: float) -> Floats:
    """A multiple of a rule (rows, own, next, ...), with zeros where the state stays."""
    scaled, states = rule * scale, np.arange(rule.shape[2])
    scaled[:, states, states] = 0.0
    return scaled


def increment(rates: Floats, length: float) -> Floats:
    """What a step of this length adds to the identity."""
    rule, states = moves(rates, length), np.arange(rates.shape[2])
    rule[:, states, states] -= rule.sum(axis=2)
    return rule


def stepped(form: Same, length: float) -> Same:
    """The identity plus `length` times the rates. A long step makes the diagonal negative."""
    if isinstance(form, LogLinear):
        return attrs.evolve(form, keep=1 - length * (1 - form.keep))
    rule = increment(rule_of(form), length)
    states = np.arange(rule.shape[2])
    constant = rule[..., 0, 0] if isinstance(form, Products) else rule
    constant[:, states, states] += 1
    return with_rule(form, rule)


def mapped(offer: Offer, change: Callable[[Form], Form]) -> Offer:
    """An offer of the same size, whose form is changed once it is built."""
    return attrs.evolve(offer, build=lambda: change(offer.build()), slopes=None)
