"""Arithmetic on the pairs of `Products`."""

from collections.abc import Iterable

import numpy as np

from cvmgraph._factors.forms import Cotangent, Products, Table
from cvmgraph._support.arrays import Floats

Pair = tuple[Floats, Floats]


def multiplied_out(form: Products, reading: Iterable[int]) -> Table:
    """Every value of a form. Own states that are not `reading` have just their first weight."""
    first, second = _suffixes(form)[0]
    values = np.repeat(form.weights[..., :1, 0], first.shape[-1], axis=-1)
    for own in reading:
        values[:, own] = (
            form.weights[:, own, ..., 0] @ first + form.weights[:, own, ..., 1] @ second
        )
    return Table(values)


def _suffixes(form: Products) -> list[Pair]:
    """For each neighbour, the product from it to the last: (rows, terms, their joint states)."""
    rows, degree, _, terms, _ = form.factors.shape
    unit, mixed = form.square
    products = [(np.ones((rows, terms, 1)), np.zeros((rows, terms, 1)))]
    for neighbour in reversed(range(degree)):
        a, b = form.factors[:, neighbour].transpose(3, 0, 2, 1)[..., None]
        c, d = (part[:, :, None] for part in products[0])
        first = a * c + unit * b * d if unit else a * c
        second = (a + mixed * b) * d + b * c
        products.insert(0, (first.reshape(rows, terms, -1), second.reshape(rows, terms, -1)))
    return products


def before_multiplying(form: Products, table: Floats) -> Cotangent:
    """The cotangent of a form, from that of its table (nodes, own, next, q ** d)."""
    suffixes, (unit, mixed) = _suffixes(form), form.square
    nodes, (_, degree, count, terms, _) = len(table), form.factors.shape
    outcomes = table.reshape(nodes, -1, table.shape[-1])
    weights = np.stack([outcomes @ part.swapaxes(1, 2) for part in suffixes[0]], axis=-1)
    given = form.weights.reshape(len(form.weights), -1, terms, 2)
    first, second = (given[..., part].swapaxes(1, 2) @ outcomes for part in range(2))
    factors = np.empty((nodes, degree, count, terms, 2))
    for neighbour in range(degree):
        a, b = form.factors[:, neighbour].transpose(3, 0, 2, 1)[..., None]
        c, d = (part[:, :, None] for part in suffixes[neighbour + 1])
        first, second = (x.reshape(nodes, terms, count, -1) for x in (first, second))
        by_a, by_b = first * c + second * d, unit * first * d + second * (c + mixed * d)
        for part, by in enumerate((by_a, by_b)):
            factors[:, neighbour, :, :, part] = np.einsum("nkxu->nxk", by)
        by_c, by_d = first * a + second * b, unit * first * b + second * (a + mixed * b)
        first, second = (np.einsum("nkxu->nku", by) for by in (by_c, by_d))
    return Cotangent(weights.reshape(*table.shape[:3], terms, 2), factors)
