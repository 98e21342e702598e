"""What the engine tells the user, under the user's labels."""

from collections import Counter
from collections.abc import Hashable, Mapping

from cvmgraph._approximations import diamond, loops, pair, star
from cvmgraph._engine.planning.costs import cost_of
from cvmgraph._engine.planning.plan import TOLERATED_BY_ROLE, TOLERATED_ON_LOOPS
from cvmgraph._engine.planning.planner import planner_for
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.clusters import EdgeCluster, NodeCluster
from cvmgraph._regions.covering import Omitted, PatternTooLargeError
from cvmgraph._regions.parts import Part, Scope
from cvmgraph._regions.patterns import LoopCluster
from cvmgraph._support.errors import TooLargeError


def tolerated_miss(approximation: Approximation) -> float:
    """For a caller who knows the size of a miss, and not its region."""
    clusters = (*approximation.clusters, *(approximation.with_own_state or ()))
    by_role = all(isinstance(each, NodeCluster | EdgeCluster) for each in clusters)
    return TOLERATED_BY_ROLE if by_role else TOLERATED_ON_LOOPS


def violation_warning(violation: Violation, model: Model) -> str | None:
    """None unless a fitted region misses a constraint."""
    miss = violation.miss
    if miss is None or violation.excess <= 1:
        return None
    nodes = model._network.nodes
    if isinstance(miss.region, Part):
        part = miss.region
        region = f"node {nodes[miss.nodes[violation.row]]!r} at lags {tuple(sorted(part.centre))}"
        if part.neighbour:
            who = "its neighbours" if part.scope is Scope.NODE else "a neighbour"
            region += f" and {who} at lags {tuple(sorted(part.neighbour))}"
    else:
        variables = sorted(miss.region.variables(violation.row))
        region = f"{len(variables)} variables on a loop"
        if not model._network.infinite:
            region = f"the (node, lag) pairs {[(nodes[node], lag) for node, lag in variables]}"
    return (
        f"the clusters do not close: at t = {violation.time:.10g} the region of {region} misses a "
        f"constraint to its overlaps by {violation.excess * miss.tolerated:.2g}; `explain` lists "
        "those regions, and `compare` shows whether the result is still of use"
    )


def fallback_warning(approximation: Approximation, fallbacks: Mapping[Hashable, str]) -> str:
    counts = Counter(fallbacks.values())
    used = " and ".join(f"{name} at {count:,}" for name, count in counts.items())
    examples = ", ".join(repr(node) for node in list(fallbacks)[-3:])
    return (
        f"to keep within its memory budget, {approximation.name} falls back on {used} of the "
        f"nodes, such as {examples}; `Engine.fallbacks` lists them all"
    )


def omission_warning(approximation: Approximation, omitted: Omitted) -> str:
    network, hubs = omitted.network, omitted.hubs()
    return (
        f"to keep within its memory budget, {approximation.name} leaves out the loops through "
        f"{len(hubs):,} of the nodes, those of degree {network.degrees[hubs[-1]]} or more, such as "
        f"{network.nodes[hubs[0]]!r}; `Engine.omitted` lists the loops, and `memory` sets "
        "the budget"
    )


def refusal_with_remedy(
    error: TooLargeError, approximation: Approximation, model: Model
) -> TooLargeError:
    """The refusal of a plan, with the most accurate approximation of the catalogue that fits."""
    remedy = (
        "no approximation fits. Write a rule of your own as a WeightedSum or SumOfProducts, round "
        "couplings to multiples of one unit, or run a built-in model with simulate"
    )
    fitting = (each for each in (diamond(), pair(), star()) if _fits(each, model))
    if found := next(fitting, None):
        remedy = f"{found.name}() fits"
    if found == diamond() and not isinstance(error, PatternTooLargeError):
        remedy += ", and depth(n, memory=...) falls back on it at such nodes"
    elif found and isinstance(error, PatternTooLargeError):
        length = error.pattern.length if isinstance(error.pattern, LoopCluster) else 0
        shorter = (each for each in map(loops, range(length - 1, 2, -1)) if _fits(each, model))
        remedy = f"{longest.name} fits" if (longest := next(shorter, None)) else remedy
        remedy += ", and a smaller `memory` leaves out the clusters through wide nodes"
    return TooLargeError(f"with {approximation.name}, {error}; {remedy}")


def _fits(approximation: Approximation, model: Model) -> bool:
    try:
        planner = planner_for(approximation, model)
        # Placing the loops has checked their size, and planning them would take long.
        if not len(planner.placement.sets):
            cost_of(planner.plan(()), model, 1).require_room(model, 1)
    except TooLargeError:
        return False
    return True
