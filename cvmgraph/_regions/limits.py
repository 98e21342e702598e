"""What an approximation becomes as its steps shrink.

Almost no node moves in a short step, so all earlier lags of a node come to agree. A cluster carries
a joint belief from step to step for the nodes that it holds at two times or more, and lags 0 and 1
suffice for that. What it knows of a node at one time only is forgotten within a few steps.
"""

from collections import Counter
from collections.abc import Iterable

import attrs

from cvmgraph._regions.approximation import Approximation, budget_of
from cvmgraph._regions.clusters import Cluster, EdgeCluster, NodeCluster
from cvmgraph._regions.patterns import AnyCluster, Pattern


def continuous_limit(approximation: Approximation) -> Approximation:
    """Clusters at lags 0 and 1 with the same differential equations, under the same name."""
    declared = approximation.with_own_state
    if declared == ():
        return approximation  # it refuses such models
    clusters = limits_of(declared or approximation.clusters)
    if not clusters:
        return approximation  # nothing holds the rule, which placing it will say
    limit = Approximation(*clusters, messages=approximation.messages, name=approximation.name)
    if budget := budget_of(approximation):
        return limit.within(budget.memory, otherwise=continuous_limit(budget.fallback))
    return limit


def limits_of(clusters: Iterable[AnyCluster]) -> tuple[AnyCluster, ...]:
    return tuple(dict.fromkeys(limit for each in clusters if (limit := _limit(each))))


def _limit(cluster: AnyCluster) -> AnyCluster | None:
    """None if the cluster carries nothing."""
    match cluster:
        case NodeCluster(centre, neighbours) if max(len(centre), len(neighbours)) > 1:
            return attrs.evolve(
                cluster, centre=_lags(len(centre)), neighbours=_lags(len(neighbours))
            )
        case EdgeCluster(lags) if len(lags) > 1:
            return EdgeCluster(_lags(len(lags)))
        case Pattern(lags=lags) if len(lags) > 1 + cluster.alternating:
            return attrs.evolve(cluster, lags=(0, 1), alternating=False)
        case Cluster(variables):
            times = Counter(node for node, _ in variables)
            if max(times.values()) > 1:
                return Cluster((node, lag) for node, count in times.items() for lag in _lags(count))
    return None


def _lags(count: int) -> tuple[int, ...]:
    """What stands for a node that is held at this many times."""
    return ((), (1,), (0, 1))[min(count, 2)]
