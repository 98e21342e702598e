"""What the engine tells the user, under the user's labels."""

from collections import Counter
from collections.abc import Hashable, Mapping

from cvmgraph._approximations import diamond, pair, star
from cvmgraph._engine.planning.costs import cost_of
from cvmgraph._engine.planning.planner import planner_for
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.parts import Part, Scope
from cvmgraph._support.errors import TooLargeError

TOLERATED_MISS = 1e-8


def violation_warning(violation: Violation, model: Model) -> str | None:
    """None unless a fitted region misses a constraint."""
    miss = violation.miss
    if miss is None or violation.size <= TOLERATED_MISS:
        return None
    nodes = model._network.nodes
    if isinstance(miss.region, Part):
        part = miss.region
        region = f"node {nodes[miss.nodes[violation.row]]!r} at lags {tuple(sorted(part.centre))}"
        if part.neighbour:
            who = "its neighbours" if part.scope is Scope.NODE else "a neighbour"
            region += f" and {who} at lags {tuple(sorted(part.neighbour))}"
    else:
        variables = sorted(miss.region[violation.row])
        region = f"the (node, lag) pairs {[(nodes[node], lag) for node, lag in variables]}"
    return (
        f"the clusters do not close: at t = {violation.time:.10g} the region of {region} misses a "
        f"constraint to its overlaps by {violation.size:.2g}; `explain` lists those regions, and "
        "`compare` shows whether the result is still of use"
    )


def fallback_warning(approximation: Approximation, fallbacks: Mapping[Hashable, str]) -> str:
    counts = Counter(fallbacks.values())
    used = " and ".join(f"{name} at {count:,}" for name, count in counts.items())
    examples = ", ".join(repr(node) for node in list(fallbacks)[-3:])
    return (
        f"to keep within its memory budget, {approximation.name} falls back on {used} of the "
        f"nodes, such as {examples}; `Engine.fallbacks` lists them all"
    )


def refusal_with_remedy(
    error: TooLargeError, approximation: Approximation, model: Model
) -> TooLargeError:
    """The refusal of a plan, with the most accurate approximation of the catalogue that fits."""
    remedy = (
        "no approximation fits. Write a rule of your own as a WeightedSum or SumOfProducts, round "
        "couplings to multiples of one unit, or run a built-in model with simulate"
    )
    for candidate in diamond(), pair(), star():
        try:
            cost_of(planner_for(candidate, model).plan(()), model, 1).require_room(model, 1)
        except TooLargeError:
            continue
        remedy = f"{candidate.name}() fits"
        if candidate == diamond():
            remedy += ", and depth(n, memory=...) falls back on it at such nodes"
        break
    return TooLargeError(f"with {approximation.name}, {error}; {remedy}")
