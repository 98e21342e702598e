"""The Kikuchi functional of a model's paths."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

from cvmgraph._factors.graph_models import path_variables, transition_blocks
from cvmgraph._factors.graph_tables import Factor, scatter
from cvmgraph._factors.labels import in_order, listing
from cvmgraph._factors.markov import Model, require_model
from cvmgraph._regions.functional import kikuchi_functional
from cvmgraph._regions.graph import Region, RegionGraph
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError


def path_functional(
    model: Model, region_graph: RegionGraph, beliefs: Mapping[Any, Factor]
) -> float:
    """The sum over regions R of c_R * <log b_R - log (the transition factors in R)>.

    It is the cluster variational estimate of the divergence of the beliefs from the model's paths,
    minus the entropy of their start. The beliefs of an approximation make it minus that entropy.
    It is inf if a belief gives weight to a transition that the model forbids.

    Args:
        model: Any dynamical model.
        region_graph: Regions of variables (node, t) that count each transition factor once, from
            t = 0 to the latest time in them.
        beliefs: Maps each region, or its frozenset of variables, to a `Factor` on those variables
            that sums to 1. Regions with counting number 0 need none. The beliefs need not meet
            the constraints.
    """
    require_model(model)
    if not isinstance(region_graph, RegionGraph):
        raise InvalidTypeError(
            f"region_graph is a {type(region_graph).__name__}; give a RegionGraph, such as "
            "approximation.region_graph(model, steps)"
        )
    if not isinstance(beliefs, Mapping):
        raise InvalidTypeError(
            f"beliefs is a {type(beliefs).__name__}; give a mapping from Region to Factor"
        )
    variables = {variable for region in region_graph.regions for variable in region.variables}
    steps = max((_time(model, variable) for variable in in_order(variables)), default=0)
    checked = {
        region: _belief(region, beliefs, len(model.states))
        for region in region_graph.regions
        if region.counting_number
    }
    blocks = transition_blocks(model, steps)
    labels = path_variables(model, steps)
    factors = (([labels[place] for place in scope], table) for scope, table in scatter(blocks))
    return kikuchi_functional(region_graph, checked, factors)


def _time(model: Model, variable: Hashable) -> int:
    match variable:
        case (node, Integral() as time) if int(time) >= 0:
            model._network.position(node)
            return int(time)
    raise InvalidValueError(
        f"a region has the variable {variable!r}; give pairs (node, t), with t from 0"
    )


def _belief(region: Region, beliefs: Mapping[Any, Factor], states: int) -> Factor:
    belief = beliefs.get(region, beliefs.get(region.variables))
    name = f"the belief of {listing(region.variables)}"
    if belief is None:
        raise InvalidValueError(f"{name} is missing; give one for each region")
    if not isinstance(belief, Factor):
        raise InvalidTypeError(
            f"{name} is a {type(belief).__name__}; give Factor(variables, table)"
        )
    if set(belief.variables) != region.variables or set(belief.values.shape) != {states}:
        raise InvalidValueError(
            f"{name} is {belief!r}; give one on the region's variables, with {states} states each"
        )
    if abs(belief.values.sum() - 1) > 1e-8:
        raise InvalidValueError(f"{name} sums to {belief.values.sum():.9g}; scale it to sum to 1")
    return belief
