"""The derivative of `LeaveOneOut` for the short forms, in NumPy.

The contraction is multilinear, so both its tangent and its adjoint are the same contraction on
dual numbers. For each context c and next state s, the message of neighbour j becomes
`messages[j, c] + e * directions[j, c, s]`, and the whole is multiplied by `1 + e * weights[c, s]`,
where e * e = 0. A kernel fills `total` and `partial` with the parts of e. With the cotangents of
the results as weights and directions, `partial` summed over s is the cotangent of the messages.
The derivatives of `total.sum()` by the form are added to `cotangent`.

All arrays have the members as their first axis, and then the axes of `LeaveOneOut`.
"""

from typing import NamedTuple

import numpy as np

from cvmgraph._factors.forms import Cotangent, IntegerSum, Products
from cvmgraph._support.arrays import Floats, Integers


class Duals(NamedTuple):
    messages: Floats  # (members, d, contexts, q)
    weights: Floats  # (members, contexts, next)
    directions: Floats  # (members, d, contexts, next, q)
    total: Floats  # as `weights`
    partial: Floats  # as `directions`


def _in_context(rule: Floats, duals: Duals) -> Floats:
    """From the axes (rows, own, ...) to (members, contexts, ...)."""
    members, contexts, _ = duals.weights.shape
    spread = np.repeat(rule, contexts // rule.shape[1], axis=1)
    return np.broadcast_to(spread, (members, *spread.shape[1:]))


def _add_by_own(rule: Floats, terms: Floats) -> None:
    rule += terms.reshape(*rule.shape[:2], -1, *rule.shape[2:]).sum(axis=2)


def products(form: Products, duals: Duals, cotangent: Cotangent) -> None:
    """Numbers have the axes (part of e, part of the pair, member, context, next, term)."""
    unit, mixed = form.square

    def times(first: Floats, second: Floats) -> Floats:
        (a, b), (c, d) = first, second
        return np.stack([a * c + unit * b * d, a * d + b * c + mixed * b * d])

    def dual_times(first: Floats, second: Floats) -> Floats:
        change = times(first[0], second[1]) + times(first[1], second[0])
        return np.stack([times(first[0], second[0]), change])

    rule = np.moveaxis(_in_context(form.weights, duals), -1, 0)
    factors = np.broadcast_to(form.factors, (len(duals.weights), *form.factors.shape[1:]))
    vectors = np.stack(np.broadcast_arrays(duals.messages[:, :, :, None], duals.directions))
    means = np.einsum("emjcsx,mjxkp->jepmcsk", vectors, factors)
    after, first = np.zeros((2, *means.shape[1:]))
    after[0, 0], first[0, 0], first[1, 0] = 1.0, 1.0, duals.weights[..., None]
    before = [first]
    for mean in means:
        before.append(dual_times(before[-1], mean))
    duals.total[:] = np.einsum("pmcsk,pmcsk->mcs", before[-1][1], rule)
    _add_by_own(cotangent.rule, np.moveaxis(before[-1][1], 0, -1))
    assert cotangent.factors is not None
    for j in reversed(range(len(means))):
        a, b = dual_times(before[j], after).swapaxes(0, 1)
        # What the rule gains by each part of this neighbour's factor.
        gains = np.stack(
            [rule[0] * a + rule[1] * b, rule[0] * unit * b + rule[1] * (a + mixed * b)]
        )
        duals.partial[:, j] = np.einsum("pmcsk,mxkp->mcsx", gains[:, 1], factors[:, j])
        cotangent.factors[:, j] += np.einsum("pemcsk,emcsx->mxkp", gains, vectors[::-1, :, j])
        after = dual_times(after, means[j])


def integer_sum(form: IntegerSum, slopes: Floats, duals: Duals, cotangent: Cotangent) -> None:
    """Numbers have the axes (part of e, member, context, next, sum)."""
    members, degree, _, states = duals.messages.shape
    length = form.response.shape[-1]
    increments = np.broadcast_to(form.increments, (members, degree, states))
    vectors = np.stack(np.broadcast_arrays(duals.messages[:, :, :, None], duals.directions))

    def shifted(numbers: Floats, steps: Integers) -> Floats:
        """Entry u holds that at u + steps, or 0 beyond the ends. A first axis has the states."""
        places = steps.T[:, None, :, None, None, None] + np.arange(length)
        moved = np.take_along_axis(numbers[None], places % length, axis=-1)
        return np.asarray(moved * ((places >= 0) & (places < length)))

    def averaged(moved: Floats, j: int) -> Floats:
        both: Floats = np.einsum("xemcsu,mcsx->emcsu", moved, vectors[0, :, j])
        both[1] += np.einsum("xmcsu,mcsx->mcsu", moved[:, 0], vectors[1, :, j])
        return both

    before = [np.zeros((2, *duals.weights.shape, length))]
    before[0][0, ..., 0], before[0][1, ..., 0] = 1.0, duals.weights
    for j in range(degree):
        before.append(averaged(shifted(before[-1], -increments[:, j]), j))
    duals.total[:] = np.einsum("mcsu,mcsu->mcs", before[-1][1], _in_context(form.response, duals))
    _add_by_own(cotangent.rule, before[-1][1])
    for k, response in enumerate([form.response, *slopes]):
        rest = np.zeros_like(before[0])
        rest[0] = _in_context(response, duals)
        for j in reversed(range(degree)):
            moved = shifted(rest, increments[:, j])
            change = np.einsum("emcsu,xemcsu->mcsx", before[j][::-1], moved)
            if k:
                assert cotangent.by_neighbour is not None
                plain = np.einsum("mcsu,xmcsu->mcsx", before[j][0], moved[:, 0])
                gain = change * vectors[0, :, j] + plain * vectors[1, :, j]
                cotangent.by_neighbour[k - 1, :, j] += gain.sum(axis=(1, 2))
            else:
                duals.partial[:, j] = change
            rest = averaged(moved, j)
