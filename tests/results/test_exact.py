import json
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cvmgraph as cvm
from tests.results import brute

SIX = json.loads((Path(__file__).parents[1] / "data" / "six_spins.json").read_text())


def assert_matches_chain(model, rule, steps=3):
    initial = brute.start(model)
    run = cvm.exact(model, steps=steps, initial=initial, correlations=True)
    chain = brute.Chain(model, rule, initial, steps)
    assert_allclose(run.marginals, chain.marginals, atol=1e-13)
    for pair in brute.pairs_of(model):
        expected = [chain.correlation(*pair, t)[0] for t in run.times]
        assert_allclose(run.correlation(*pair), expected, atol=1e-13, err_msg=str(pair))
    return run, chain


@pytest.mark.parametrize("case", brute.CASES)
def test_every_observable_matches_the_full_matrix(case):
    assert_matches_chain(*brute.CASES[case]())


@given(
    st.dictionaries(st.tuples(*[st.integers(0, 4)] * 2), st.floats(-1, 1), min_size=1),
    st.sampled_from([0.0, 0.4]),
)
def test_any_directed_graph_with_its_energy(couplings, keep):
    arcs = [(*ends, coupling) for ends, coupling in couplings.items()]
    run, chain = assert_matches_chain(*brute.ising(arcs, 1.1, math.sin, keep))
    expected = [chain.energy(arcs, math.sin(t), t)[0] for t in run.times]
    assert_allclose(run.energy, expected, atol=1e-13)


def test_six_spins():
    graph, given = brute.network(SIX["arcs"], 6), SIX["ising"]
    model = cvm.KineticIsing(graph, beta=given["beta"], coupling="weight", field=given["field"])
    run = cvm.exact(model, steps=10, initial=given["initial_magnetization"])
    for time, expected in given["magnetization"]["exact"].items():
        assert_allclose(run.magnetization[int(time)], expected, atol=1e-10, rtol=0)


@pytest.mark.filterwarnings("ignore:ties of negative weight")
def test_six_nodes_with_sis():
    model = cvm.SIS(nx.Graph(brute.network(SIX["arcs"], 6)), infection=0.4, recovery=0.25)
    run = cvm.exact(model, steps=10, initial={4: "I"})
    for time, expected in SIX["sis"]["infected"]["exact"].items():
        assert_allclose(run.probability("I")[int(time)], expected, atol=1e-10, rtol=0)


def test_a_ring_too_large_for_the_full_matrix_decays_as_it_must():
    model = cvm.KineticIsing(nx.cycle_graph(19), beta=0.4)
    run = cvm.exact(model, steps=3, initial=0.8)
    assert_allclose(run.global_magnetization, 0.8 * math.tanh(0.8) ** run.times, atol=1e-13)


def test_tiny_probabilities_keep_their_digits():
    model = cvm.SIR(nx.path_graph(4), infection=1e-30, recovery=0.0)
    run = cvm.exact(model, steps=3, initial={0: "I"})
    assert_allclose(run.probability("I")[3], [1, 3e-30, 3e-60, 1e-90], rtol=1e-12)


@pytest.mark.parametrize("graph", [nx.path_graph(5000), nx.path_graph(45), nx.complete_graph(22)])
def test_what_is_too_large_is_refused(graph):
    with pytest.raises(cvm.Error, match=rf"2\^{len(graph)} states.*use simulate") as refusal:
        cvm.exact(cvm.KineticIsing(graph, beta=1), steps=1, initial=1)
    assert isinstance(refusal.value, MemoryError)


def test_only_models_on_finite_networks_have_a_ground_truth():
    model = cvm.KineticIsing(cvm.infinite_regular(3), beta=1)
    with pytest.raises(cvm.Error, match="exact needs a finite network"):
        cvm.exact(model, steps=1, initial=1)
    with pytest.raises(cvm.Error, match="simulate needs a finite network"):
        cvm.simulate(model, steps=1, initial=1, runs=1, seed=0)
    with pytest.raises(cvm.Error, match="the model is a Graph"):
        cvm.exact(nx.path_graph(2), steps=1, initial=1)


def test_one_node_and_no_steps():
    model = cvm.KineticIsing(nx.empty_graph(1), beta=1, field=0.3)
    run = cvm.exact(model, steps=2, initial=1, correlations=True)
    assert_allclose(run.magnetization[:, 0], [1, 0.291313, 0.291313], atol=1e-6)
    assert_allclose(run.energy, [np.nan, *[-0.3 * math.tanh(0.3)] * 2])
    assert cvm.exact(model, steps=0, initial=0.5).magnetization.tolist() == [[0.5]]
