"""Clusters that drift: they make a cascade out of seeds that should spread no further.

A node that has stayed as it was tells something about its neighbours. If each would have acted by
itself, as in an epidemic, that is one fact about each, and they stay independent. If they must act
together, it is a fact about all of them, such as "at most one is on". A cluster that keeps no joint
table of the neighbours from step to step forgets it, and draws them anew. If they keep their
states, every step then gives the node another chance that it does not have.
"""

import itertools
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from cvmgraph._factors.forms import Products
from cvmgraph._factors.markov import EulerStep, Model
from cvmgraph._jobs.evolving.probing import ROUNDING, Probe, probes
from cvmgraph._regions.approximation import Approximation, clusters_for
from cvmgraph._regions.clusters import Cluster, NodeCluster
from cvmgraph._support.arrays import Floats
from cvmgraph._support.caution import caution

_TIMES = 5
_RARELY = 0.25  # other moves than the joint one hide the drift, unless they are this much rarer
_SHORT_STEP = 1e-6  # in which to probe a continuous model
_FORWARD = "use depth(2) or depth(3), which remember it, or on a network with hubs use simulate"


@attrs.frozen
class Drift:
    """At `node`, neighbours that last in the state `active` act together on the state `waiting`."""

    node: int
    waiting: int
    active: int
    certain: bool  # whether the rule leaves nothing to chance

    def warning(
        self, approximation: Approximation, model: Model, start: Floats, remedy: str = _FORWARD
    ) -> str | None:
        if self.certain and np.isin(start, (0, 1)).all():
            return None
        return (
            f"{approximation.name} drifts under this rule, and can turn a few seeds into a false "
            f"cascade: it takes several neighbours in state {model.states[self.active]!r} to move "
            f"node {model._network.nodes[self.node]!r} out of {model.states[self.waiting]!r}, and "
            f"these clusters forget in each step that there were too few; {remedy}"
        )


def find_drift(approximation: Approximation, model: Model, until: float) -> Drift | None:
    """The first sign, at a few times up to `until`, that clusters forget what the rule needs."""
    times = np.linspace(0, until if model.varies_in_time else 0, _TIMES)
    if model.continuous:
        model = EulerStep(model, _SHORT_STEP)
    else:
        times = np.maximum(times.round(), 1).astype(int)
    if not model.reads_own_state:
        return None
    clusters = clusters_for(approximation, model)
    at_each_time = (probes(model, time, least_degree=2) for time in np.unique(times).tolist())
    for probe in itertools.chain.from_iterable(at_each_time):
        # One product over the neighbours is a rule under which each acts by itself.
        if probe.offer.form is Products and probe.offer.length == 1:
            continue
        forgetful = [not _remembers(clusters, model, node) for node in probe.nodes.tolist()]
        for drift in _joint_actions(probe, np.array(forgetful)) if any(forgetful) else ():
            return drift
    return None


def tell_of_drift(
    approximation: Approximation, model: Model, steps: int, start: Floats, remedy: str
) -> None:
    drift = find_drift(approximation, model, steps)
    if drift and (warning := drift.warning(approximation, model, start, remedy)):
        caution(warning)


def _remembers(clusters: Iterable[object], model: Model, node: int) -> bool:
    """Whether one cluster holds all neighbours of a node at two successive times."""
    network = model._network
    around = network.neighbours[network.slots(np.array([node]))[0]]
    for cluster in clusters:
        lags: set[int] = set()
        if isinstance(cluster, NodeCluster):
            most = len(around) if cluster.max_degree is None else cluster.max_degree
            named = cluster.nodes is None or network.nodes[node] in cluster.nodes
            if named and cluster.min_degree <= len(around) <= most:
                lags = set(cluster.neighbours)
        elif isinstance(cluster, Cluster):
            held = cluster.variables
            lags = {k for _, k in held if all((network.nodes[j], k) in held for j in around)}
        if any(lag + 1 in lags for lag in lags):
            return True
    return False


def _joint_actions(probe: Probe, forgetful: np.ndarray) -> Iterator[Drift]:
    form, states = probe.offer.build(), range(probe.states)
    together, singly = probe.unanimous(form)
    certain = bool(np.isin(together, (0, 1)).all() and np.isin(singly, (0, 1)).all())
    for waiting, active in ((one, other) for one in states for other in states if one != other):
        moved = 1 - together[waiting, active, waiting]
        # A spin follows its neighbours back as readily as forth. An active state does not.
        lost, lost_anyway = 1 - together[active, [waiting, active], active]
        lasts = lost <= np.maximum(moved / 2, lost_anyway + ROUNDING)
        # Among all neighbours alike, and with any one of them different.
        lasts &= (1 - singly[:, active, :, active]).max(axis=(0, 1, 2)) <= _RARELY
        if not lasts.any():
            continue
        at_rest = 1 - together[waiting, waiting, waiting]
        alone = 1 - singly[:, waiting, waiting, waiting, active]
        weak = alone - at_rest < (moved - at_rest) / 2
        around = np.where(weak, active, waiting)[:, None]
        jointly = 1 - probe.responses(form, around)[0][waiting, 0, waiting] - at_rest
        anyway = at_rest + np.where(weak, np.abs(alone - at_rest), 0).sum(axis=0)
        for row in np.flatnonzero(forgetful & lasts & (_RARELY * jointly > anyway + ROUNDING)):
            yield Drift(int(probe.nodes[row]), waiting, active, certain)
