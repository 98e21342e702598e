"""Tools for turning the derivatives by a form into those by a model's settings."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from cvmgraph._factors.forms import Cotangent, Offer
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._support.arrays import Floats, Integers

# Nodes of one degree, their slots, the offer that was taken, and the cotangent of its form.
GroupCotangent = tuple[Integers, Integers, Offer, Any]


class NoDerivativeError(Exception):
    """`Derivatives` turns this into an error for the user, at once or when the setting is read."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(f"there is no derivative by {name}: {reason}")
        self.name = name


class Gains(NamedTuple):
    """Derivatives by the numbers of a step. Under the name of an edge's setting, a node has that
    of its self-loops."""

    by_node: dict[Any, Floats]
    by_slot: dict[Any, Floats]


def dot(first: Floats, second: Floats) -> Floats:
    """For each row, the sum of the products of all entries. The arrays broadcast."""
    first, second = np.broadcast_arrays(first, second)
    axes = "abcdefg"[: first.ndim]
    return np.asarray(np.einsum(f"{axes},{axes}->a", first, second))


def by_neighbour(joint: Floats, degree: int, count: int) -> Floats:
    """Sum numbers (..., q ** d) over the joint states with each neighbour in each state."""
    rows = joint.shape[:-1]
    sums = np.empty((degree, count, *rows))
    joint = np.ascontiguousarray(np.moveaxis(joint, -1, 0))  # so that the inner loops are long
    for neighbour in range(degree):
        joint = joint.reshape(count, -1, *rows)
        sums[neighbour], joint = joint.sum(axis=1), joint.sum(axis=0)
    return np.moveaxis(sums, (0, 1), (-2, -1))


def before_stepping(cotangent: Cotangent | LogLinear, length: float) -> Cotangent | LogLinear:
    """The cotangent of a form of rates, from that of the form which `stepped` makes of it."""
    if isinstance(cotangent, LogLinear):
        return attrs.evolve(cotangent, keep=length * cotangent.keep)
    states = np.arange(cotangent.rule.shape[2])
    staying = cotangent.rule[:, states, states][:, :, None]
    return attrs.evolve(cotangent, rule=length * (cotangent.rule - staying))
