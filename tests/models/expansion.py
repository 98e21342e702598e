"""Write out any form as a full table, straight from its definition."""

import itertools
from types import SimpleNamespace

import numpy as np

from cvmgraph._factors.forms import IntegerSum, Products, Table


def batches(model):
    network = model._network
    for degree in np.unique(network.degrees):
        nodes = np.flatnonzero(network.degrees == degree)
        yield nodes, network.slots(nodes)


def offers_of(model, node, time=1):
    """The offers for one node, under the names of their forms."""
    nodes = np.array([model._network.position(node)])
    offers = model._offers(nodes, model._network.slots(nodes), time)
    return {offer.form.__name__: offer for offer in offers}


def evaluate(form, row, joint):
    """W[own, next] of one row, with the neighbours in the states numbered `joint`."""

    def of(array):
        return array[row % len(array)]

    if isinstance(form, Table):
        index = 0
        for state in joint:
            index = index * form.values.shape[2] + state
        return of(form.values)[:, :, index]
    if isinstance(form, IntegerSum):
        assert form.increments.min(initial=0) >= 0
        return of(form.response)[:, :, sum(of(form.increments)[j, s] for j, s in enumerate(joint))]
    if isinstance(form, Products):
        a, b = np.ones(form.weights.shape[3]), np.zeros(form.weights.shape[3])
        for j, state in enumerate(joint):
            c, d = of(form.factors)[j, state].T
            a, b = a * c + b * d * form.square[0], a * d + b * c + b * d * form.square[1]
        return of(form.weights)[..., 0] @ a + of(form.weights)[..., 1] @ b
    scores = of(form.bias) + of(form.couplings) @ form.interaction[list(joint)]
    gaps = scores.max(axis=1, keepdims=True) - scores
    beta, keep = of(form.beta), of(form.keep)
    drawn = 1.0 * (gaps <= of(form.tie)) if np.isinf(beta) else np.exp(-beta * gaps)
    drawn /= drawn.sum(axis=1, keepdims=True)
    return (1 - keep) * drawn + keep * np.eye(*drawn.shape)


def assert_forms_follow(model, rule, time=1, forms=None):
    """Every form of every node equals `rule(node, own, states of all its neighbours)`."""
    network, states = model._network, model.states
    for nodes, slots in batches(model):
        offers = model._offers(nodes, slots, time)
        assert {"Table", *(forms or ())} <= {offer.form.__name__ for offer in offers}
        joints = list(itertools.product(range(len(states)), repeat=slots.shape[1]))
        expected = np.empty((len(nodes), len(joints), len(states), len(states)))
        for row, node in enumerate(nodes):
            labels = [network.nodes[far] for far in network.neighbours[slots[row]]]
            for case, joint in enumerate(joints):
                neighbours = {label: states[k] for label, k in zip(labels, joint, strict=True)}
                expected[row, case] = [rule(network.nodes[node], own, neighbours) for own in states]
        for offer in offers:
            assert type(offer.length) is type(offer.rows) is int
            assert offer.rows in (1, len(nodes))
            if offer.length > 10**5:
                continue
            form = offer.build()
            _assert_shape(form, offer, model, slots.shape[1])
            found = [[evaluate(form, row, joint) for joint in joints] for row in range(len(nodes))]
            found = np.broadcast_to(found, expected.shape)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13, err_msg=str(offer.form))


def _assert_shape(form, offer, model, degree):
    count = len(model.states)
    shape = (offer.rows, count if model.reads_own_state else 1, count, offer.length)
    assert type(form) is offer.form
    if isinstance(form, Table):
        assert form.values.shape == shape
    elif isinstance(form, IntegerSum):
        assert form.response.shape == shape
        assert form.increments.shape == (offer.rows, degree, count)
    elif isinstance(form, Products):
        assert form.weights.shape == (*shape, 2)
        assert form.factors.shape == (offer.rows, degree, count, offer.length, 2)
    else:
        assert form.bias.shape[1:] == shape[1:3]


def assert_rates_follow(model, rates, time):
    """As `assert_forms_follow`, for a continuous model. The rate of staying is not compared."""

    def rule(node, own, neighbours):
        return np.array(rates(node, own, neighbours)) * [x != own for x in model.states]

    names = "_network", "states", "reads_own_state"
    in_rates = SimpleNamespace(**{x: getattr(model, x) for x in names}, _offers=model._rate_offers)
    assert_forms_follow(in_rates, rule, time)
