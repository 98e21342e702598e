"""What a model's rule does when its neighbours' states are certain, at a sample of its nodes."""

from collections.abc import Iterator

import attrs
import numpy as np

from cvmgraph._backends.numpy_contraction import leave_one_out
from cvmgraph._factors.forms import Form, IntegerSum, Offer, Products, Table
from cvmgraph._factors.markov import Model
from cvmgraph._support.arrays import Floats, Integers

ROUNDING = 1e-12
_DEGREES, _NODES = 8, 16  # the commonest degrees, and the nodes of each
_MOST_NUMBERS = 10**7


@attrs.frozen(eq=False, slots=False)
class Probe:
    """Some nodes of one degree, and the shortest form of their factors."""

    nodes: Integers
    degree: int
    states: int
    offer: Offer

    def responses(self, form: Form, around: Integers) -> tuple[Floats, Floats]:
        """The next state, for the neighbours' states `around` (neighbour, case, node).

        The first has the axes (own, case, next, node). The second, with one neighbour's state
        changed, has (neighbour, own, case, next, its state, node).
        """
        certain = np.moveaxis(np.eye(self.states)[around], -1, 2)
        total, partial = leave_one_out(form, np.tile(certain, (1, self.states, 1, 1)))
        cases = self.states, around.shape[1]
        return (
            total.reshape(*cases, *total.shape[1:]),
            partial.reshape(self.degree, *cases, *partial.shape[2:]),
        )

    def unanimous(self, form: Form) -> tuple[Floats, Floats]:
        """The responses with a case for each state, in which all neighbours have it."""
        shape = self.degree, self.states, self.offer.rows
        return self.responses(form, np.broadcast_to(np.arange(self.states)[:, None], shape))


def probes(model: Model, time: int, *, least_degree: int = 1) -> Iterator[Probe]:
    network, states = model._network, len(model.states)
    counts = np.bincount(network.degrees)
    counts[:least_degree] = 0
    for degree in np.argsort(-counts, kind="stable")[: min(_DEGREES, np.count_nonzero(counts))]:
        nodes = np.flatnonzero(network.degrees == degree)
        nodes = nodes[:: -(-len(nodes) // _NODES)]
        offers = model._offers(nodes, network.slots(nodes), time)
        known = (each for each in offers if each.form in (Table, IntegerSum, Products))
        offer = min(known, key=lambda each: each.length)
        if offer.length * offer.rows * states**3 <= _MOST_NUMBERS:
            yield Probe(nodes, int(degree), states, offer)


def moving(responses: Floats) -> Floats:
    """The chance to leave the own state, for axes (own, case, next, node), with no cancelling."""
    moves: Floats = np.einsum("ocsn,os->ocn", responses, 1 - np.eye(len(responses)))
    return moves
