"""Rules that are short sums of products over the neighbours."""

import functools
from collections.abc import Callable, Collection, Hashable
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import COMPLEX, Offer, Products, Table, moves
from cvmgraph._models.batches import offer
from cvmgraph._models.parameters import as_floats, describe_function, require_arguments
from cvmgraph._models.sites import Sites, UserRule
from cvmgraph._models.states import States
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidValueError

# How many joint states of a hub's neighbours are checked to give a distribution.
_PROBES = 64


@attrs.frozen(eq=False, repr=False)
class SumOfProducts(UserRule):
    """A rule for `Dynamics` whose cost at a node is its degree times the number of terms:

        W(next | own, neighbours) = sum over k of weights[k][next] * product over j of factors_j[k]

    The product has a factor for each contact, so for each parallel edge and self-loop too.

    Args:
        weights: `weights(node, own)` returns the terms, equally many at all nodes. Each is one
            real number for each next state, as a sequence or a mapping that may leave out zeros.
        factors: `factors(node, neighbour, state)` returns one real number for each term.
    """

    weights: Callable[..., Any]
    factors: Callable[..., Any]

    def __repr__(self) -> str:
        return f"<SumOfProducts of {describe_function(self.weights)[1:]}"

    def _check(self, states: States, time: tuple[str, ...], named: Collection[str]) -> None:
        require_arguments("weights", self.weights, ("node", "own", *time), named)
        require_arguments("factors", self.factors, ("node", "neighbour", "state", *time), named)

    def _calls(self, sites: Sites) -> int:
        return len(sites.kinds()[0]) * len(sites.states) * (sites.degree + 1)

    def _offers(self, sites: Sites) -> list[Offer]:
        count, degree = len(sites.states), sites.degree
        terms = len(self._weights(sites, 0, sites.states.labels[0], None))
        width = 2 * count * (degree + count)
        make = functools.partial(offer, rows=sites.rows, degree=degree)
        table, products = (
            functools.partial(x, sites, terms) for x in (self._table, self._products)
        )
        return [
            make(Table, table, length=count**degree, width=count**2 + terms),
            # Terms may cancel, which leaves a small probability accurate only in absolute terms.
            make(Products, products, length=terms + sites.in_rates, width=width, exact=False),
        ]

    def _weights(self, sites: Sites, row: int, own: Hashable, terms: int | None) -> Floats:
        node = sites.label(row)
        given = sites.bound(self.weights, row)(node, own, *sites.time)
        rows = [sites.states.probabilities(term) for term in given] if np.iterable(given) else []
        if not rows or any(x is None for x in rows) or terms not in (None, len(rows)):
            raise InvalidValueError(
                f"weights gives {given!r:.80} for node {node!r} in state {own!r}; it must give "
                f"{terms or 'a list of'} terms, each with a number for the states "
                f"{sites.states.labels}"
            )
        return np.array(rows)

    def _factors(self, sites: Sites, row: int, neighbour: Hashable, terms: int) -> Floats:
        node, function, rows = sites.label(row), sites.bound(self.factors, row), []
        for state in sites.states.labels:
            given = function(node, neighbour, state, *sites.time)
            numbers = as_floats(given)
            if numbers is None or numbers.shape != (terms,) or not np.isfinite(numbers).all():
                raise InvalidValueError(
                    f"factors gives {given!r:.80} for node {node!r} with neighbour {neighbour!r} "
                    f"in state {state!r}; it must give a finite number for each of {terms} terms"
                )
            rows.append(numbers)
        return np.array(rows)

    def _arrays(self, sites: Sites, rows: Integers, terms: int) -> tuple[Floats, Floats]:
        """Real factors (rows, d, q, terms) and weights (rows, own, next, terms)."""
        labels = sites.states.labels
        factors = np.ones((len(rows), sites.degree, len(labels), terms))
        weights = np.empty((len(rows), len(labels), len(labels), terms))
        for index, row in enumerate(rows.tolist()):
            node, (contacts, loops) = sites.label(row), sites.weights_of(row)
            weights[index] = [self._weights(sites, row, own, terms).T for own in labels]
            if loops:
                weights[index] *= self._factors(sites, row, node, terms)[:, None] ** loops
            for column, neighbour in sites.actors(row).items():
                once = self._factors(sites, row, neighbour, terms)
                factors[index, column] = once ** contacts[column]
        return factors, moves(weights, 1.0) if sites.in_rates else weights

    def _table(self, sites: Sites, terms: int) -> Table:
        called, kind = sites.kinds()
        factors, weights = self._arrays(sites, called, terms)
        products = np.ones((len(called), 1, terms))
        with np.errstate(all="ignore"):
            for column in reversed(range(sites.degree)):
                products = factors[:, column, :, None] * products[:, None]
                products = products.reshape(len(called), -1, terms)
        shape = (len(sites.states),) * sites.degree
        values = _checked(sites, called, weights, products, lambda n: np.unravel_index(n, shape))
        return Table(values[kind])

    def _products(self, sites: Sites, terms: int) -> Products:
        called, kind = sites.kinds()
        factors, weights = self._arrays(sites, called, terms)
        probes = _probes(len(sites.states), sites.degree)
        columns = np.arange(sites.degree)
        with np.errstate(all="ignore"):
            products = [factors[:, columns, probe].prod(axis=1) for probe in probes]
        _checked(sites, called, weights, np.stack(products, axis=1), probes.__getitem__)
        if sites.in_rates:  # whose first term is a constant
            factors = np.insert(factors, 0, 1.0, axis=-1)
            weights = np.insert(weights, 0, 0.0, axis=-1)
        factors, weights = (np.stack([x, 0 * x], axis=-1)[kind] for x in (factors, weights))
        return Products(factors, weights, COMPLEX)


def _probes(count: int, degree: int) -> Integers:
    """Joint states of the neighbours: all if they are few, else from uniform to well mixed."""
    if count**degree <= _PROBES:
        return np.indices((count,) * degree).reshape(degree, count**degree).T
    generator = np.random.default_rng(0)
    shares = np.append(np.zeros(count), np.geomspace(1 / degree, 1, _PROBES))[:, None]
    mixed = generator.integers(count, size=(len(shares), degree))
    uniform = np.arange(len(shares))[:, None] % count
    return np.where(generator.random(mixed.shape) < shares, mixed, uniform)


def _checked(
    sites: Sites, rows: Integers, weights: Floats, products: Floats, joint: Callable[[int], Any]
) -> Floats:
    """The rule (rows, own, next, n) at `products` (rows, n, terms), if its answers can stand."""
    with np.errstate(all="ignore"):
        values = np.einsum("ronk,rck->rocn", weights, products)
    improper = np.argwhere(sites.improper(values))
    if len(improper):
        index, own, case = improper[0].tolist()
        row, labels = int(rows[index]), sites.states.labels
        neighbours = {label: labels[joint(case)[k]] for k, label in sites.actors(row).items()}
        asked = f"in state {labels[own]!r} with neighbours {neighbours}"
        sites.checked(row, [values[index, own, case].tolist()], np.array([own]), lambda _: asked)
    return np.ascontiguousarray(sites.cleaned(values).swapaxes(2, 3))
