"""The most probable joint state of a factor graph."""

import math
from collections.abc import Hashable

import attrs
import numpy as np

from cvmgraph._factors.graph import FactorGraph, Reduced, reduce
from cvmgraph._jobs.equilibrium.junction_passes import maximize
from cvmgraph._jobs.equilibrium.search import log_weight, search
from cvmgraph._jobs.equilibrium.triangulation import CHEAP_BYTES, triangulate
from cvmgraph._support.arrays import Integers
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import real_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import memory_limit

_SOLVER_TOLERANCE = 1e-6


@attrs.frozen(repr=False)
class JointState:
    """What `most_probable` found.

    Attributes:
        states: The state of each variable, the observed ones included.
        log_weight: The natural logarithm of the product of the factors and likelihoods there.
            Subtract the `log_z` of `infer` for the logarithm of its probability.
        upper_bound: No joint state has a larger log weight than this.
    """

    states: dict[Hashable, Hashable]
    log_weight: float
    upper_bound: float

    @property
    def exact(self) -> bool:
        """Whether it is proved that no joint state is more probable."""
        return self.upper_bound == self.log_weight

    def __repr__(self) -> str:
        standing = "exact" if self.exact else f"NOT proved best, bound {self.upper_bound:.6g}"
        return (
            f"<JointState: {len(self.states)} variables, log weight = {self.log_weight:.6g}, "
            f"{standing}>"
        )


def most_probable(factor_graph: FactorGraph, *, seconds: float = 10.0) -> JointState:
    """The joint state of the largest weight, given the evidence. Of several, it returns one.

    It is exact if a junction tree fits in memory. Otherwise it searches by integer programming,
    and warns with a `Caution` if the best state that it found is not proved to be the best of all.

    Args:
        factor_graph: The model, with its evidence.
        seconds: About how long the integer program may run.
    """
    real_number("seconds", seconds, "a number above 0", lambda x: x > 0)
    model = reduce(factor_graph)
    cliques, needed = triangulate(model, (), memory_limit(), 0)
    fits = needed <= memory_limit()
    if not fits or needed > CHEAP_BYTES:
        found = _labelled(model, *search(model, seconds))
        if found.exact:
            return found
        if not fits:
            _tell_of_gap(found)
            return found
    return _labelled(model, maximize(model, cliques), None)


def _labelled(model: Reduced, states: Integers, bound: float | None) -> JointState:
    graph, weight = model.graph, log_weight(model, states)
    positions = np.where(model.observed < 0, states, model.observed).tolist()
    named = {
        variable: graph.states(variable)[position]
        for variable, position in zip(graph.variables, positions, strict=True)
    }
    if bound is None or bound <= weight + _SOLVER_TOLERANCE:
        bound = weight
    return JointState(named, weight, bound)


def _tell_of_gap(found: JointState) -> None:
    if found.log_weight == -math.inf:
        raise InvalidValueError(
            "no joint state of weight above 0 was found, and there may be none; check the zeros "
            "of the factors and the evidence, or give more `seconds`"
        )
    caution(
        f"the joint state may not be the most probable: its log weight is {found.log_weight:.6g}, "
        f"and the best could reach {found.upper_bound:.6g}. A junction tree does not fit in "
        "memory; more `seconds` may narrow the gap"
    )
