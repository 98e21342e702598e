"""A short `Products` form as plain operations, whose adjoint is then derived like any other.

The form reaches the program as one table, so a back end finds its zeros and ones as usual.
"""

import math
from typing import NamedTuple

import numpy as np

from cvmgraph._engine.derivatives.drafts import Draft, Operand
from cvmgraph._engine.lowering import program as ops
from cvmgraph._factors.forms import Cotangent, Products, Table
from cvmgraph._support.arrays import Floats

# The axes of a contraction. The last three are parts of pairs: of a product and of its two factors.
_OWN, _REST, _NEXT, _STATE, _TERM, _RESULT, _LEFT, _RIGHT = range(8)
_CONTEXT = (_OWN, _REST)
# The table ends with the rule by which pairs multiply, with the axes (result, left, right).
ALGEBRA = 8


class Packing(NamedTuple):
    """The lengths of the axes of a form that a program cannot know."""

    owns: int
    terms: int


def packed(form: Products) -> Table:
    """The weights, the factors and the algebra of each row, end to end."""
    unit, mixed = form.square
    parts = form.weights, form.factors, np.array([[1.0, 0.0, 0.0, unit, 0.0, 1.0, 1.0, mixed]])
    rows = max(map(len, parts))
    flat = [np.broadcast_to(x.reshape(len(x), -1), (rows, x[0].size)) for x in parts]
    return Table(np.concatenate(flat, axis=1)[:, :, None, None])


def unpacked(form: Products, numbers: Floats) -> Cotangent:
    """From the cotangent of the weights and the factors in `packed(form)`."""
    rule, factors = np.split(numbers, [form.weights[0].size], axis=1)
    return Cotangent(
        rule.reshape(-1, *form.weights.shape[1:]), factors.reshape(-1, *form.factors.shape[1:])
    )


def spell_out_products(draft: Draft, operation: ops.LeaveOneOut, packing: Packing) -> None:
    """Carry the product forward and the weights backward, so that nothing is divided."""
    (owns, terms), degree, states = packing, operation.degree, operation.states
    extents = owns, operation.contexts // owns, states, states, terms, 2, 2, 2

    def contract(axes: ops.Axes, *operands: Operand) -> int:
        return draft.contract(extents, axes, *operands)

    def pieces(source: int, first: int, count: int, axes: ops.Axes) -> list[Operand]:
        size = math.prod(extents[axis] for axis in axes)
        return [(draft.join([source], first + at * size, size), axes) for at in range(count)]

    count = 2 * terms * states * owns  # of the weights
    length = count + 2 * terms * states * degree
    draft.operations.append(ops.Transition(table := draft.new(length + ALGEBRA)))
    (weights,) = pieces(table, 0, 1, (_OWN, _NEXT, _TERM, _RESULT))
    factors = pieces(table, count, degree, (_STATE, _TERM, _RIGHT))
    (algebra,) = pieces(table, length, 1, (_RESULT, _LEFT, _RIGHT))
    messages = pieces(operation.messages, 0, degree, (*_CONTEXT, _STATE))

    pair, weight = (*_CONTEXT, _TERM), (*_CONTEXT, _NEXT, _TERM)
    draft.operations.append(ops.Constant(one := draft.new(2), (1.0, 0.0)))
    product, stages = contract((*pair, _LEFT), (one, (_LEFT,))), []
    for message, factor in zip(messages, factors, strict=True):
        mean = contract((*pair, _RIGHT), message, factor), (*pair, _RIGHT)
        axes = (*pair, _RESULT, _RIGHT)
        times_earlier = contract(axes, algebra, (product, (*pair, _LEFT))), axes
        stages.append((factor, mean, times_earlier))
        product = contract((*pair, _RESULT), times_earlier, mean)
    whole = product, (*pair, _RESULT)
    draft.contract(extents, (*_CONTEXT, _NEXT), weights, whole, out=operation.total)
    partials = []
    for factor, mean, times_earlier in reversed(stages):
        others = contract((*weight, _RIGHT), weights, times_earlier), (*weight, _RIGHT)
        partials.append(contract((*_CONTEXT, _NEXT, _STATE), others, factor))
        axes = (*pair, _RESULT, _LEFT)
        times_mean = contract(axes, algebra, mean), axes
        weights = contract((*weight, _LEFT), weights, times_mean), (*weight, _RESULT)
    draft.operations.append(ops.Join(operation.partial, tuple(partials[::-1])))
