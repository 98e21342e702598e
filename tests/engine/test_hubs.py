"""Nodes whose factor is too large for a table."""

import math
import warnings

import networkx as nx
import numpy as np
import pytest
from scipy.stats import binom

import cvmgraph as cvm
from cvmgraph._engine.planning import costs
from cvmgraph._factors.forms import IntegerSum, Products, Table

both_backends = pytest.mark.parametrize("backend", ["numpy", "numba"])
SEPARABLE = pytest.mark.parametrize(
    "approximation", [cvm.star(), cvm.pair(), cvm.diamond()], ids=lambda each: each.name
)


def wheels(weights):
    """Eleven hubs of degree 7, so that a group has a full block of lanes and a part of one."""
    graph = nx.DiGraph(nx.disjoint_union_all([nx.wheel_graph(8)] * 11))
    generator = np.random.default_rng(0)
    nx.set_edge_attributes(graph, {arc: weights(generator) for arc in graph.edges}, "w")
    return graph


REAL = wheels(lambda generator: generator.normal())
WHOLE = wheels(lambda generator: generator.choice([-0.3, 0.1, 0.2]))
CHANCES = wheels(lambda generator: generator.uniform())
MAJORITY = cvm.WeightedSum(lambda node, own, total: [0.2, 0.8] if total + own > 2 else [0.9, 0.1])
CASES = {
    "real couplings": (cvm.KineticIsing(REAL, beta=1.3, coupling="w", field=0.2), Products),
    "lazy spins": (cvm.KineticIsing(REAL, beta=1.3, coupling="w", keep=0.4), Products),
    "equal couplings": (cvm.KineticIsing(REAL, beta=0.7, field=0.1), IntegerSum),
    "zero temperature": (cvm.KineticIsing(WHOLE, beta=math.inf, coupling="w"), IntegerSum),
    "potts": (cvm.KineticPotts(REAL, 3, beta=0.8), IntegerSum),
    "sis": (cvm.SIS(CHANCES, infection="w", recovery=0.3), Products),
    "sirs": (cvm.SIRS(CHANCES, infection=0.2, recovery=0.3, waning=0.1), Products),
    "threshold": (cvm.Dynamics(REAL, 2, MAJORITY), IntegerSum),
}


@both_backends
@SEPARABLE
@pytest.mark.parametrize("name", CASES)
def test_each_form_agrees_with_the_full_table(name, approximation, backend, monkeypatch):
    model, form = CASES[name]
    start = np.random.default_rng(1).dirichlet([1] * len(model.states), 88)
    used = set()

    def run(wanted):
        def insist(group, model, time):
            offers = [] if group.slots is None else model._offers(group.nodes, group.slots, time)
            offer = next((offer for offer in offers if offer.form is wanted), None)
            used.add(offer and offer.form)
            return costs._priced(group, offer, model)

        monkeypatch.setattr(costs, "cheapest", insist)
        return cvm.evolve(model, approximation, steps=4, initial=start, backend=backend).marginals

    np.testing.assert_allclose(run(form), run(Table), rtol=0, atol=1e-10)
    assert used >= {form, Table}


@both_backends
def test_a_hub_of_a_thousand_spins_follows_the_binomial_law(backend):
    model = cvm.KineticIsing(nx.star_graph(1000), beta=1, coupling=0.01)
    run = cvm.evolve(model, cvm.diamond(), steps=2, initial=0.1, backend=backend)
    ups = np.arange(1001)
    response = np.tanh(0.01 * (2 * ups - 1000))

    def hub(leaves):
        return binom.pmf(ups, 1000, (1 + leaves) / 2) @ response

    second = 0.55 * hub(np.tanh(0.01)) + 0.45 * hub(-np.tanh(0.01))
    np.testing.assert_allclose(run.magnetization[1:, 0], [hub(0.1), second], rtol=1e-11)


@both_backends
@SEPARABLE
def test_tiny_probabilities_keep_their_relative_accuracy(approximation, backend):
    graph = nx.star_graph(300)
    start = dict.fromkeys(range(1, 301), "I")
    for infection, state, expected in (1e-20, "I", 300e-20), (0.5, "S", 0.5**300):
        model = cvm.SIS(graph, infection=infection, recovery=0.1)
        run = cvm.evolve(model, approximation, steps=1, initial=start, backend=backend)
        assert run.probability(state)[1, 0] == pytest.approx(expected, rel=1e-12, abs=0)
    run = cvm.evolve(
        cvm.KineticIsing(graph, beta=0.5), approximation, steps=1, initial=1, backend=backend
    )
    assert run.marginals[1, 0, 0] == pytest.approx(math.exp(-300), rel=1e-12, abs=0)


@pytest.mark.parametrize("degree", [34, 1500])
@pytest.mark.parametrize("approximation", [cvm.dmp(), cvm.depth(3)], ids=lambda each: each.name)
def test_what_cannot_fit_is_refused_with_a_remedy(approximation, degree):
    model = cvm.KineticIsing(nx.relabel_nodes(nx.star_graph(degree), {0: "hub"}), beta=1)
    words = rf"(TB|PB|bytes) of memory.*node 'hub', of degree {degree}; diamond\(\) fits"
    with pytest.raises(MemoryError, match=words) as caught:
        cvm.evolve(model, approximation, steps=3, initial=1)
    assert isinstance(caught.value, cvm.Error)


def test_a_refusal_does_not_offer_what_would_fail_too():
    graph = nx.star_graph(80)
    couplings = {edge: math.sqrt(2 + number) for number, edge in enumerate(graph.edges)}
    with pytest.raises(MemoryError, match="degree 80; no approximation fits.* round couplings"):
        cvm.Engine(cvm.KineticIsing(graph, beta=math.inf, coupling=couplings), cvm.diamond())


def broom():
    graph = nx.star_graph(60)
    nx.add_path(graph, [1, "a", "b", "c"])
    return graph


def test_a_budget_falls_back_where_it_must_and_says_so():
    model = cvm.KineticIsing(broom(), beta=0.3)
    with pytest.warns(cvm.Caution, match="falls back on depth.2. at 1 of the nodes, such as 0"):
        engine = cvm.Engine(model, cvm.depth(4, memory=1e6))
    assert engine.fallbacks == {0: "depth(2)"}
    by_hand = cvm.Approximation(
        cvm.NodeCluster((0, 2, 4), (1, 3), max_degree=2), cvm.NodeCluster((0, 2), (1,), nodes=[0])
    )
    expected = cvm.evolve(model, by_hand, steps=8, initial=0.5).marginals
    np.testing.assert_allclose(
        engine.evolve(steps=8, initial=0.5).marginals, expected, rtol=0, atol=1e-13
    )


def test_a_budget_that_suffices_changes_nothing():
    model = cvm.SIS(nx.petersen_graph(), infection=0.3, recovery=0.2)
    runs = [
        cvm.evolve(model, cvm.depth(3, memory=memory), steps=4, initial={0: "I"})
        for memory in (None, 10**9)
    ]
    assert np.array_equal(runs[0].marginals, runs[1].marginals)


@pytest.mark.parametrize("n", [2, 3])
def test_a_budget_lets_an_epidemic_run_on_a_hub(n):
    model = cvm.SIR(broom(), infection=0.2, recovery=0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvm.Caution)
        run = cvm.evolve(model, cvm.depth(n, memory=10**7), steps=6, initial={"b": "I"})
    truth = cvm.evolve(model, cvm.pair(), steps=6, initial={"b": "I"})  # exact on a tree
    np.testing.assert_allclose(
        run.marginals, truth.marginals, rtol=0, atol=1e-10 if n == 2 else 0.01
    )


def test_a_budget_holds_beside_a_shallow_neighbour_too():
    """Two deep neighbours of a hub must agree on its history, which takes a wider table."""
    graph = nx.star_graph(40)
    graph.add_edges_from((centre, (centre, leaf)) for centre in (1, 2) for leaf in range(5))
    with pytest.warns(cvm.Caution, match="falls back"):
        engine = cvm.Engine(cvm.SIS(graph, infection=0.2, recovery=0.3), cvm.depth(3, memory=3e7))
    assert engine.fallbacks == {0: "diamond", 1: "depth(2)", 2: "depth(2)"}
    assert cvm.explain(engine.model, engine.approximation).memory < 3e7
    alone = cvm.SIS(nx.star_graph(6), infection=0.2, recovery=0.3)
    assert not cvm.Engine(alone, cvm.depth(3, memory=3e7)).fallbacks
