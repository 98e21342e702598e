"""Arithmetic on the pairs of `Products`."""

from collections.abc import Iterable

import numpy as np

from cvmgraph._factors.forms import Products, Table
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
