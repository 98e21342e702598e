"""From the forms of a model's rates to the flat arrays that the kernel of events reads."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import DUAL, IntegerSum, Offer, Products, Table, moves
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.truth.events import gillespie
from cvmgraph._jobs.truth.events.gillespie import Clocks
from cvmgraph._jobs.truth.sampling.rules import DegreeGroup, as_integer_sum, require_room_for
from cvmgraph._support.arrays import Floats, Integers

# Entries for a group of nodes: quick to build, and worth building.
_SHORT, _LONG = 1 << 10, 1 << 22
_FULL_SCALE = 2.0**61  # the largest sum, as a whole number


@attrs.frozen(eq=False)
class _Part:
    """The clocks of nodes of one degree. The arrays have a row for each, or one for all."""

    kind: int
    increments: Integers  # (rows, d, q, sums)
    numbers: Floats  # (rows, ...)


def clocks_at(model: Model, groups: Sequence[DegreeGroup], time: float, width: int = 1) -> Clocks:
    """One layer of clocks, with the rates of a time and at least `width` sums each."""
    network, count = model._network, len(model.states)
    chosen = [
        min(model._rate_offers(*group, time), key=lambda o: _rank(o, count)) for group in groups
    ]
    require_room_for(chosen, groups, model)
    forms = [offer.build() for offer in chosen]
    width = max(width, *(_sums_needed(form, count) for form in forms))
    kinds, places = np.zeros((2, len(network.nodes)), np.int64)
    pushes = np.zeros((len(network.neighbours), count, width), np.int64)
    resting = np.zeros((len(network.nodes), width), np.int64)
    numbers, used = [], 0
    for (nodes, slots), form in zip(groups, forms, strict=True):
        part = _part(form, slots.shape[1], count, width)
        rows, sums = len(part.numbers), part.increments.shape[-1]
        kinds[nodes], places[nodes] = part.kind, used + np.arange(rows) * part.numbers[0].size
        pushes[network.reverse[slots], :, :sums] = part.increments - part.increments[:, :, :1]
        resting[nodes, :sums] = part.increments[:, :, 0].sum(axis=1)
        numbers.append(part.numbers.ravel())
        used += part.numbers.size
    links = network.start.astype(np.int64), network.neighbours.astype(np.int64)
    return Clocks(*links, kinds, places, np.concatenate(numbers), pushes, resting)


def layered(first: Clocks, second: Clocks) -> Clocks:
    """Both layers, which have equally many sums."""
    second = second._replace(places=second.places + len(first.numbers))
    return Clocks(*first[:2], *map(np.concatenate, zip(first[2:], second[2:], strict=True)))


def _rank(offer: Offer, count: int) -> tuple[int, int]:
    """Lower is faster to evaluate."""
    entries = offer.rows * offer.length * count**2
    if offer.form is Products:
        return (3 if offer.exact else 5), offer.length
    if offer.form is LogLinear:
        return 2, 0
    if offer.form is Table:
        return (0 if entries <= _SHORT else 6), offer.length
    return (1 if entries <= _LONG else 4), offer.length


def _is_linear(form: Any) -> bool:
    return isinstance(form, Products) and form.square == DUAL and (form.factors[..., 0] == 1).all()


def _sums_needed(form: Any, count: int) -> int:
    if _is_linear(form):
        return int(form.factors.shape[3])
    return count if isinstance(form, LogLinear) else 1


def _part(form: Any, degree: int, count: int, width: int) -> _Part:
    if isinstance(form, Table | IntegerSum):
        form = as_integer_sum(form, degree, count)
        rates = np.moveaxis(_with_totals(form.response), 3, 1)
        return _Part(gillespie.LOOKUP, form.increments[..., None], rates)
    if isinstance(form, LogLinear):
        increments, unit = _whole(form.couplings[:, :, None, None] * form.interaction, (1, 3))
        columns = unit.ravel(), form.beta, form.tie, 1 - form.keep
        bias = np.broadcast_to(form.bias, (len(form.bias), count, count))
        return _Part(gillespie.HEAT_BATH, increments, _side_by_side(*columns, bias))
    if _is_linear(form):
        increments, unit = _whole(form.factors[..., 1], (1,))
        weights = np.zeros((len(form.weights), count, count, 1 + width))
        weights[..., 0] = form.weights[..., 0].sum(axis=3)
        weights[..., 1 : 1 + unit.shape[-1]] = form.weights[..., 1] * unit
        return _Part(gillespie.LINEAR, increments, _with_totals(weights))
    # The sum only tells that a neighbour has changed.
    changes = np.broadcast_to(np.arange(count)[:, None], (1, degree, count, 1))
    head = np.array([[*form.square, form.factors.shape[3]]])
    return _Part(gillespie.PRODUCTS, changes, _side_by_side(head, form.weights, form.factors))


def _with_totals(rates: Floats) -> Floats:
    """Rates (rows, own, next, ...), with their sum in the place of the own state."""
    rates, states = moves(rates, 1.0), np.arange(rates.shape[1])
    rates[:, states, states] = rates.sum(axis=2)
    return rates


def _whole(increments: Floats, sharing: tuple[int, ...]) -> tuple[Integers, Floats]:
    """Increments (rows, d, q, sums) as multiples of a unit, which the axes `sharing` share."""
    reach = np.abs(increments).max(axis=2, keepdims=True).sum(axis=sharing, keepdims=True)
    unit = np.ldexp(1.0, np.maximum(np.frexp(reach)[1], -900)) / _FULL_SCALE
    return np.rint(increments / unit).astype(np.int64), unit


def _side_by_side(*arrays: Floats) -> Floats:
    rows = max(map(len, arrays))
    flat = [array.reshape(len(array), array[0].size) for array in arrays]
    return np.hstack([np.broadcast_to(each, (rows, each.shape[1])) for each in flat])
