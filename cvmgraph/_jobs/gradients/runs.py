"""Passes through a run that end in the derivatives by a model's parameters."""

from collections.abc import Collection

import attrs
import numpy as np

from cvmgraph._factors.forms import Cotangent, Products, rule_of
from cvmgraph._jobs.gradients.passes import Gain, Outcome, Passes
from cvmgraph._jobs.gradients.weights import Weights
from cvmgraph._models.derivatives import Derivatives, Differentiable
from cvmgraph._support.arrays import Floats


@attrs.frozen(eq=False)
class Found:
    outcome: Outcome
    derivatives: Derivatives
    has_zeros: bool  # whether a factor rules out some move
    opening: Collection[str]  # the parameters whose change makes such a move possible


@attrs.frozen(eq=False)
class GradientJob:
    passes: Passes
    model: Differentiable[object]
    start: Floats
    weights: Weights
    progress: bool

    def run(self, derivatives: Derivatives, start: Floats) -> Found:
        """One pass, with the model of `derivatives`, which is filled."""
        zeros = derivatives.model._derivatives(derivatives.names)
        has_zeros = False

        def receive(gains: list[Gain], time: int) -> None:
            nonlocal has_zeros
            derivatives.add(time, [(x.nodes, x.slots, x.offer, x.cotangent) for x in gains])
            marks = [(x.nodes, x.slots, x.offer, mark) for x in gains if (mark := _at_zeros(x))]
            has_zeros = has_zeros or bool(marks)
            zeros.names = list(derivatives.names)
            if marks and zeros.names:
                zeros.add(time, marks)

        outcome = self.passes.run(
            derivatives.model,
            start,
            self.weights.read(),
            derivatives.slopes,
            receive,
            progress=self.progress,
        )
        opening = [name for name in zeros.names if has_zeros and zeros.flat(name).any()]
        return Found(outcome, derivatives, has_zeros, opening)


def _at_zeros(gain: Gain) -> Cotangent | None:
    """The cotangent of the sum of a form's entries that are 0, if it has any."""
    form, like = gain.form, gain.cotangent
    arrays = [rule_of(form), *([form.factors] if isinstance(form, Products) else [])]
    if not gain.offer.exact or all(array.all() for array in arrays):
        return None
    marks = [np.broadcast_to((x == 0) * 1.0, (len(gain.nodes), *x.shape[1:])) for x in arrays]
    by_neighbour = None if like.by_neighbour is None else np.zeros_like(like.by_neighbour)
    return Cotangent(marks[0], marks[1] if marks[1:] else None, by_neighbour)
