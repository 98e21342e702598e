import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm
from cvmgraph import testing
from cvmgraph._factors.forms import Table
from tests.posteriors import smoothing

START = {"S": 0.9, "I": 0.1}
LOOPY = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 1), (4, 5)])


def system_of(model):
    """The neighbours and the tables [next, own, *neighbours] that the direct solver takes."""
    network, count = model._network, len(model.states)
    neighbours, tables = [], []
    for node in np.arange(len(model.nodes))[:, None]:
        slots = network.slots(node)
        table = next(o for o in model._offers(node, slots, 1) if o.form is Table).build().values[0]
        table = np.broadcast_to(table, (count, *table.shape[1:]))
        tables.append(table.reshape((count,) * (slots.size + 2)).swapaxes(0, 1))
        neighbours.append(network.neighbours[slots[0]].tolist())
    return neighbours, tables


def noisy(model, steps, count, seed):
    random = np.random.default_rng(seed)
    return [
        (
            model.nodes[random.integers(len(model.nodes))],
            int(random.integers(steps + 1)),
            random.uniform(0.05, 1, len(model.states)).tolist(),
        )
        for _ in range(count)
    ]


@given(
    testing.models(graph=testing.graphs(max_nodes=5), states=st.integers(2, 3))
    | testing.epidemic_models(graph=testing.graphs(max_nodes=5)),
    st.integers(1, 2),
    st.integers(0, 3),
    st.data(),
)
def test_it_equals_the_direct_solver(model, length, steps, data):
    start = data.draw(testing.starts(model))
    seen = noisy(model, steps, 4, data.draw(st.integers(0, 99)))
    likelihood = np.ones((len(model.nodes), steps + 1, len(model.states)))
    for node, time, row in seen:
        likelihood[model.nodes.index(node), time] *= row
    marginals, log_evidence = smoothing.posterior(system_of(model), start, likelihood, length)
    run = cvm.posterior(model, cvm.history(length), steps=steps, initial=start, observations=seen)
    assert run.converged
    assert_allclose(run.marginals, marginals, atol=1e-8)
    assert run.log_evidence == pytest.approx(log_evidence, abs=1e-8)


@pytest.mark.parametrize(
    ("model", "initial", "approximation", "forward"),
    [
        (cvm.SIS(LOOPY, infection=0.3, recovery=0.2), START, cvm.history(1), cvm.pair()),
        (cvm.SIR(LOOPY, infection=0.3, recovery=0.2), START, cvm.history(2), cvm.history(2)),
        (cvm.KineticIsing(LOOPY, beta=0.6), 0.5, cvm.history(2), cvm.diamond()),
        (cvm.KineticIsing(LOOPY, beta=0.6), 0.5, cvm.pair(), cvm.star()),
        (cvm.KineticIsing(LOOPY, beta=0.6), 0.5, cvm.dmp(), cvm.dmp()),
        (cvm.SIS(LOOPY, infection=lambda t: 1 / (1 + t), recovery=0.2), START, *[cvm.pair()] * 2),
    ],
)
def test_with_nothing_observed_it_equals_evolve(model, initial, approximation, forward):
    run = cvm.posterior(model, approximation, steps=6, initial=initial, observations=[])
    expected = cvm.evolve(model, forward, steps=6, initial=initial)
    assert_allclose(run.marginals, expected.marginals, atol=1e-9)
    assert run.log_evidence == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "initial", "approximation"),
    [
        (cvm.SIS(nx.path_graph(4), infection=0.4, recovery=0.3), START, cvm.pair()),
        (cvm.SIS(nx.path_graph(3), infection=0.4, recovery=0.3), START, cvm.history(2)),
        (cvm.KineticIsing(nx.cycle_graph(5), beta=0.4), 0.3, cvm.diamond()),
        (cvm.KineticIsing(nx.path_graph(4), beta=0.4), 0.3, cvm.star()),
    ],
)
def test_it_equals_infer_on_the_unrolled_clusters(model, initial, approximation):
    seen = {(0, 3): model.states[1], (2, 1): model.states[0], (1, 2): model.states[1]}
    paths = cvm.FactorGraph.from_dynamics(model, steps=3, initial=initial).with_evidence(seen)
    expected = cvm.infer(paths, clusters=approximation.region_graph(model, 3), tolerance=1e-12)
    listed = [(*variable, state) for variable, state in seen.items()]
    run = cvm.posterior(model, approximation, steps=3, initial=initial, observations=listed)
    assert run._arcs is not None  # by messages, and not by infer itself
    for node, time in paths.variables:
        assert_allclose(run.marginals[time, node], expected.marginal((node, time)), atol=1e-8)
    assert run.log_evidence == pytest.approx(expected.log_z, abs=1e-8)


def test_a_typed_twin_gets_the_same_method():
    twin = cvm.Approximation(
        cvm.EdgeCluster([2, 1, 0]), cvm.NodeCluster((0, 1, 2), [1]), cvm.EdgeCluster([0, 1])
    )
    model = cvm.SIS(nx.random_regular_graph(3, 600, seed=1), infection=0.2, recovery=0.3)
    options = {"steps": 9, "initial": START, "observations": noisy(model, 9, 50, 0)}
    one, other = (
        cvm.posterior(model, each, **options, threads=threads, tolerance=1e-3)
        for each, threads in ((twin, 1), (cvm.history(2), 3))
    )
    assert_array_equal(one.marginals, other.marginals)
    assert one.log_evidence == other.log_evidence


@pytest.mark.parametrize("name", ["hard", "noisy", "si", "cascade", "isolated_node", "prior"])
def test_observed_trees(shared, name):
    case = json.loads((shared / "reference" / "observed_tree.json").read_text())["cases"][name]
    graph = nx.empty_graph(case["nodes"])
    graph.add_edges_from(case["edges"])
    model = cvm.SIR(graph, infection=case["infection"], recovery=case["recovery"])
    run = cvm.posterior(
        model, cvm.pair(), steps=case["steps"], initial=START, observations=case["observations"]
    )
    error = 1e-10 if name in ("si", "cascade", "prior") else 0.005
    assert_allclose(run.marginals, case["enumeration"], atol=error)
    assert run.log_evidence == pytest.approx(case["enumeration_log_evidence"], abs=error)


def test_it_is_near_sib(shared):
    case = json.loads((shared / "reference" / "sib" / "regular_tests.json").read_text())
    graph = nx.empty_graph(case["nodes"])
    graph.add_edges_from(case["edges"])
    run = cvm.posterior(
        cvm.SIR(graph, infection=case["infection"], recovery=case["recovery"]),
        cvm.pair(),
        steps=case["steps"],
        initial={"S": 1 - case["seed_prob"], "I": case["seed_prob"]},
        observations=case["observations"],
        tolerance=1e-6,
    )
    assert_allclose(run.marginals, case["sib"], atol=0.01)
