"""`explain`: what would run, before anything is allocated."""

from cvmgraph._factors.graph import FactorGraph
from cvmgraph._factors.markov import Model, require_model
from cvmgraph._jobs.equilibrium.choice import Clusters, Method
from cvmgraph._jobs.explaining.dynamics import describe_dynamics
from cvmgraph._jobs.explaining.explanation import Explanation
from cvmgraph._jobs.explaining.static import describe_static
from cvmgraph._regions.approximation import Approximation, require_approximation
from cvmgraph._support.errors import InvalidTypeError


def explain(
    model: Model | FactorGraph,
    approximation: Approximation | None = None,
    *,
    clusters: Clusters | None = None,
    method: Method = "auto",
) -> Explanation:
    """The regions, counting numbers, constraints, equations and cost of a run, without the run.

    Args:
        model: A dynamical model, as for `evolve`, or a `FactorGraph`, as for `infer`.
        approximation: For a dynamical model.
        clusters: For a factor graph, as for `infer`.
        method: For a factor graph, as for `infer`.
    """
    if isinstance(model, FactorGraph):
        if approximation is not None:
            raise InvalidTypeError("a FactorGraph has no approximation in time; give clusters=")
        return describe_static(model, clusters, method=method)
    require_model(model)
    if clusters is not None or method != "auto":
        raise InvalidTypeError("clusters and method are for a FactorGraph; give an approximation")
    return describe_dynamics(model, require_approximation(approximation))
