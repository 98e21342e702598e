"""Derivatives of a user's rule, by differences of its forms."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import Cotangent, Products, Table, rule_of
from cvmgraph._models.batches import spread
from cvmgraph._models.cotangents import Gains, NoDerivativeError, by_neighbour, dot
from cvmgraph._models.sites import Sites, UserRule
from cvmgraph._models.weighted_sum import WeightedSum
from cvmgraph._support.arrays import Floats, Integers

# Five points, each stencil with the weights that give the slope to fourth order.
_CENTRAL = np.arange(-2, 3), np.array([1, -8, 0, 8, -1]) / 12
_ONE_SIDED = np.arange(5), np.array([-25, 48, -36, 16, -3]) / 12
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1])
_RELATIVE_STEP, _LEAST_SCALE = 1e-4, 1e-2
_ROUGHNESS, _ROUNDING = 1e-7, 1e-13


def by_parameter(
    rule: UserRule, sites: Sites, form: type, cotangent: Cotangent, name: str
) -> Floats:
    """The derivative by each node's value of a named parameter."""

    def build(values: Floats) -> list[Floats]:
        return _arrays(
            rule, attrs.evolve(sites, parameters={**sites.parameters, name: values}), form
        )

    first, *others = _slopes(build, sites.parameters[name], name)
    gains = dot(cotangent.rule, _with_owns(first, cotangent.rule.shape[1], name))
    return gains if cotangent.factors is None else gains + dot(cotangent.factors, others[0])


def by_total(
    rule: WeightedSum, sites: Sites, form: type, owns: int, *, relative: bool = False
) -> Floats:
    """The slope of the response; if `relative`, times the total."""
    origin = np.array([0.5])  # at which a corner is not taken for the end of a range

    def build(at: Floats) -> list[Floats]:
        change = float(at[0] - origin[0])

        def response(node: Any, own: Any, total: float, *time: float, **named: float) -> Any:
            moved = total + change * (total if relative else 1.0)
            return rule.response(node, own, moved, *time, **named)

        return _arrays(attrs.evolve(rule, response=response, weight=1.0), sites, form)

    return _with_owns(_slopes(build, origin, "weight")[0], owns, "weight")


def by_weight(rule: WeightedSum, sites: Sites, form: type, cotangent: Cotangent) -> Gains:
    values, owns = rule._values(sites.states), cotangent.rule.shape[1]
    gains = cotangent.rule * by_total(rule, sites, form, owns)
    if form is Table:
        by_state = by_neighbour(gains.sum(axis=(1, 2)), sites.degree, len(values))
    else:
        assert cotangent.by_neighbour is not None
        by_state = cotangent.by_neighbour[0]
    # The weight of the self-loops is the last column.
    found = np.column_stack([by_state @ values, gains.sum(axis=(2, 3)) @ values[:owns]])
    if rule.mean:
        weights = np.column_stack(
            [spread(x, len(found)) for x in (sites.weights, sites.self_weights)]
        )
        # A weight of 0 is taken to grow.
        signs, size = np.where(weights < 0, -1.0, 1.0), np.abs(weights).sum(axis=1, keepdims=True)
        diluted = dot(cotangent.rule, by_total(rule, sites, form, owns, relative=True))
        found = (found - signs * diluted[:, None]) / np.where(size > 0, size, np.inf)
    return Gains({"weight": found[:, -1]}, {"weight": found[:, :-1]})


def _arrays(rule: UserRule, sites: Sites, form: type) -> list[Floats]:
    offers = rule._offers(attrs.evolve(sites, strict=False))
    built = next(offer for offer in offers if offer.form is form).build()
    return [rule_of(built), *([built.factors] if isinstance(built, Products) else [])]


def _with_owns(slope: Floats, owns: int, name: str) -> Floats:
    """The slope with as long an own axis as the model's forms have."""
    if owns == 1 and not np.allclose(slope, slope[:, :1], rtol=1e-7, atol=1e-9):
        raise NoDerivativeError(
            name, "changing it makes the rule read the own state; say reads_own_state=True"
        )
    return slope[:, :owns]


def _slopes(build: Callable[[Floats], Sequence[Floats]], at: Floats, name: str) -> list[Floats]:
    """The derivatives of the arrays that `build` makes from a number for each row, or one for all.

    Where the rule fails on one side, as it may below a probability of 0, the other side is taken.
    """
    usual = _RELATIVE_STEP * np.maximum(np.abs(at), _LEAST_SCALE)
    fine = np.where(np.abs(at) > 1e-30, _RELATIVE_STEP * np.abs(at), usual) / 32
    inward = np.where(at < 0.5, 1.0, -1.0)
    for steps in usual, fine:
        try:
            found = _estimate(build, at, steps, *_CENTRAL)
            # A rule that clips a probability has a corner at 0 and at 1.
            at_end = (np.minimum(abs(at), abs(1 - at)) < 1e-12).any()
            one_side = found is None and at_end and not _jumps(build, at)
        except (ArithmeticError, TypeError, ValueError):
            found, one_side = None, True
        for direction in (inward, -inward) if one_side else ():
            try:
                found = found or _estimate(build, at, steps * direction, *_ONE_SIDED)
            except (ArithmeticError, TypeError, ValueError):
                continue
        if found is not None:
            return found
    raise NoDerivativeError(
        name,
        "the rule has a jump or a corner at this value, or fails on both sides of it; make the "
        "rule smooth there, or leave that parameter out",
    )


def _jumps(build: Callable[[Floats], Sequence[Floats]], at: Floats) -> bool:
    sides = zip(build(at - 1e-12), build(at + 1e-12), strict=True)
    return not all(np.allclose(below, above, rtol=0, atol=1e-7) for below, above in sides)


def _estimate(
    build: Callable[[Floats], Sequence[Floats]],
    at: Floats,
    steps: Floats,
    points: Integers,
    weights: Floats,
) -> list[Floats] | None:
    """None if the five values lie on no smooth curve."""
    slopes = []
    for arrays in zip(*(build(at + point * steps) for point in points), strict=True):
        values = np.stack(np.broadcast_arrays(*arrays))
        changes = values - values[0]  # so that a constant has exactly no slope
        change = np.tensordot(weights, changes, 1)
        roughness = np.abs(np.tensordot(_FOURTH_DIFFERENCE, changes, 1))
        rest = tuple(range(1, change.ndim))
        allowed = _ROUGHNESS * np.abs(change) + _ROUNDING * np.abs(values[0])
        if (roughness > allowed.max(axis=rest, keepdims=True, initial=0.0)).any():
            return None
        slopes.append(change / np.expand_dims(steps, rest))
    return slopes
