"""Place the declared clusters on a network: which node has which, and which owns its factor."""

import functools
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._factors.network import Network
from cvmgraph._regions.adjacency import Adjacency
from cvmgraph._regions.clusters import Cluster, EdgeCluster, NodeCluster
from cvmgraph._regions.covering import Omitted, cover, period_of
from cvmgraph._regions.parts import Part, Scope, transition_part
from cvmgraph._regions.patterns import AnyCluster, Pattern
from cvmgraph._regions.sets import Sets
from cvmgraph._support.arrays import Booleans, Integers, runs
from cvmgraph._support.errors import InvalidValueError


@attrs.frozen(cache_hash=True)
class Kind:
    """Nodes with the same regions by role. Placing tells them apart by their clusters alone."""

    clusters: frozenset[Part]
    owner: Part  # the part of the clusters that owns the transition factor
    leaf: bool = False  # whether they have one neighbour, on whose edge all their regions lie
    looped: bool = False  # whether they lie in a literal set
    centre_regions: frozenset[Part] = frozenset()  # those of one node, beyond its owner


@attrs.frozen(eq=False, slots=False)
class Placement:
    """The clusters by role of each node, and the literal sets that reach beyond them."""

    kinds: tuple[Kind, ...]
    kind_of: Integers  # for each node, the number of its kind
    sets: Sets
    omitted: Omitted

    @functools.cached_property
    def looped(self) -> Booleans:
        """For each node, whether it lies in one of the sets."""
        looped = np.zeros(len(self.kind_of), bool)
        looped[self.sets.nodes % max(len(looped), 1)] = True
        return looped

    @property
    def longest_lag(self) -> int:
        parts = (part for kind in self.kinds for part in kind.clusters)
        return max([int(self.sets.lags.max(initial=0)), *(part.oldest for part in parts)])


def place(clusters: Sequence[AnyCluster], model: Model) -> Placement:
    network, factor = model._network, transition_part(model.reads_own_state)
    literal = [each for each in clusters if isinstance(each, Cluster | Pattern)]
    choices, kind_of = _choices(clusters, network)
    kinds, unowned = [], []
    for number, parts in enumerate(choices):
        owner = _owner_by_role(parts, factor)
        if owner is None and not literal:
            node = network.nodes[int(np.argmax(kind_of == number))]
            raise _no_owner(node, _lacking(parts, factor))
        if owner is None:
            # A set must hold the factor, so the factor's own variables add nothing.
            parts, owner = parts | {factor}, factor
            unowned.append(number)
        kinds.append(Kind(parts, owner))
    placement = Placement(tuple(kinds), kind_of, Sets.joined([], 0), Omitted(network))
    if not literal:
        return placement
    sets, omitted = cover(literal, network, len(model.states), _widths(placement, network))
    if unowned:
        _require_factors(sets, np.flatnonzero(np.isin(kind_of, unowned)), model)
    return attrs.evolve(placement, sets=_beyond(sets, placement, network), omitted=omitted)


def _choices(
    clusters: Sequence[AnyCluster], network: Network
) -> tuple[list[frozenset[Part]], Integers]:
    """The combinations of clusters by role that occur, and the number of each node's."""
    chosen_by: Integers = np.zeros(len(network.nodes), np.int32)
    choices: list[frozenset[Part]] = [frozenset()]
    for cluster in clusters:
        if not isinstance(cluster, NodeCluster | EdgeCluster):
            continue
        part, chosen = _part(cluster), _chosen(cluster, network)
        if chosen.all():
            choices = [parts | {part} for parts in choices]
        elif chosen.any():
            codes, chosen_by = np.unique(2 * chosen_by + chosen, return_inverse=True)
            choices = [choices[code // 2] | ({part} if code % 2 else set()) for code in codes]
    return choices, chosen_by


def _part(cluster: NodeCluster | EdgeCluster) -> Part:
    if isinstance(cluster, EdgeCluster):
        return Part.of(Scope.EDGE, cluster.lags, cluster.lags).current()
    return Part.of(Scope.NODE, cluster.centre, cluster.neighbours).current()


def _chosen(cluster: NodeCluster | EdgeCluster, network: Network) -> Booleans:
    chosen = np.ones(len(network.nodes), bool)
    if isinstance(cluster, NodeCluster):
        if cluster.nodes is not None:
            chosen[:] = False
            chosen[[network.position(node) for node in cluster.nodes]] = True
        if cluster.min_degree:
            chosen &= network.degrees >= cluster.min_degree
        if cluster.max_degree is not None:
            chosen &= network.degrees <= cluster.max_degree
    return chosen


def _owner_by_role(clusters: Iterable[Part], factor: Part) -> Part | None:
    """The past of the largest cluster that holds the factor, with the new variable."""
    candidates = []
    for cluster in clusters:
        for lag in cluster.centre:
            held = cluster.older(-lag)
            if factor <= held:
                centre = [past for past in held.centre if past >= 0]
                owner = Part.of(Scope.NODE, centre, [past for past in held.neighbour if past > 0])
                candidates.append(((lag, -len(owner.neighbour), -len(centre), owner.key), owner))
    return min(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _lacking(clusters: Iterable[Part], factor: Part) -> list[str]:
    nearest = max(
        (cluster & factor for cluster in sorted(clusters, key=lambda part: part.key)),
        key=lambda held: len(held.centre) + (held.scope is Scope.NODE),
        default=Part.of(Scope.CENTRE, ()),
    )
    lacking = [f"the centre at lag {lag}" for lag in sorted(factor.centre - nearest.centre)]
    return lacking + ["all its neighbours at lag 1"] * (nearest.scope is not Scope.NODE)


def _no_owner(node: object, lacking: Iterable[str]) -> InvalidValueError:
    return InvalidValueError(
        f"no cluster holds the transition factor of node {node!r} whole: the nearest lacks "
        f"{' and '.join(lacking)}; add that to a cluster of this node"
    )


def spelled(part: Part, nodes: Integers, network: Network) -> Sets:
    """The variables of a part at each of these nodes, or at each of their edges."""
    rows, far = Adjacency.of(network).around(nodes)
    if part.scope is Scope.EDGE:
        nodes, rows = nodes[rows], np.arange(len(far))
    columns = [(np.arange(len(nodes)), nodes, np.full(len(nodes), lag)) for lag in part.centre]
    columns += [(rows, far, np.full(len(far), lag)) for lag in part.neighbour]
    owners, members, lags = map(np.concatenate, zip(*columns, strict=True))
    return Sets.of(owners, members, lags, len(nodes), period_of(network))


def factor_variables(nodes: Integers, model: Model) -> Sets:
    """The variables of the transition factors, without the neighbours that do not act on them."""
    network = model._network
    rows, far = Adjacency.of(network).around(nodes)
    acts = network.acts[runs(network.start[nodes], network.degrees[nodes])]
    own = np.arange(len(nodes))
    owners = np.concatenate([own, own, rows[acts]])
    lags = np.repeat([0, model.reads_own_state, 1], [len(own), len(own), acts.sum()])
    members = np.concatenate([nodes, nodes, far[acts]])
    return Sets.of(owners, members, lags, len(nodes), period_of(network))


def _widths(placement: Placement, network: Network) -> Integers:
    """For each node, the number of variables in its largest cluster by role."""
    widths = np.zeros(len(network.nodes), np.int64)
    for number, kind in enumerate(placement.kinds):
        for part in kind.clusters:
            count = network.degrees if part.scope is Scope.NODE else 1
            width = len(part.centre) + count * len(part.neighbour)
            widths = np.maximum(widths, width * (placement.kind_of == number))
    return widths


def _beyond(sets: Sets, placement: Placement, network: Network) -> Sets:
    """The sets that lie within no other cluster. The others add nothing."""
    if not len(sets):
        return sets
    size = len(network.nodes)
    near = np.unique(sets.nodes % size)
    near = np.union1d(near, Adjacency.of(network).around(near)[1] % size)
    others = [
        spelled(part, near[placement.kind_of[near] == number], network)
        for number, kind in enumerate(placement.kinds)
        for part in kind.clusters
    ]
    holders = sets.count_holders(Sets.joined([sets, *others], sets.period))
    return sets.take(np.flatnonzero(holders == 1))


def _require_factors(sets: Sets, nodes: Integers, model: Model) -> None:
    factors = factor_variables(nodes, model)
    if len(wrong := np.flatnonzero(factors.count_holders(sets) == 0)):
        row = int(wrong[0])
        factor, node = set(factors.variables(row)), nodes[row]
        lacks = (
            factor
            - {(other, lag - sets.lags[at]) for other, lag in sets.variables(sets.owners[at])}
            for at in np.flatnonzero(sets.nodes == node)
        )
        labels = model._network.nodes
        lacking = min(map(sorted, [factor, *lacks]), key=len)
        named = [f"node {labels[other % len(labels)]!r} at lag {lag}" for other, lag in lacking]
        if len(set(named)) < len(named):
            # On an infinite lattice, the neighbours share their labels.
            named = ["some of its neighbours at lag 1"]
        raise _no_owner(labels[node], named)
