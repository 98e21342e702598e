"""A run on timed contacts may leave edges out for a while, and must not change by it."""

import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph import testing
from cvmgraph._engine.planning import windows
from tests.models.test_derivatives import MODELS

STEPS = 7


@st.composite
def contact_lists(draw):
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph]))(timed=True)
    for node in range(4):
        graph.add_node(node, h=0.1 * node, p=0.2, r=0.1 + 0.2 * node)
    graph.add_edge(0, 1, w=0.5, active_steps=(2, 5))
    graph.add_edge(2, 1, w=0.3, active_steps=(4, 6))
    ends, steps = st.integers(0, 3), st.sets(st.integers(1, STEPS + 1), max_size=3)
    for source, target, active in draw(st.lists(st.tuples(ends, ends, steps), max_size=4)):
        graph.add_edge(source, target, w=0.2, active_steps=tuple(sorted(active)))
    return graph


def count_windows_and_compare(model, approximation, start, length):
    """`Engine.step` always has every edge."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore", cvm.Caution)  # of drift, and of clusters that do not close
        patch.setattr(windows, "_best_length", lambda *_: length)
        engine = cvm.Engine(model, approximation, backend="numpy")
        run = engine.evolve(steps=STEPS, initial=start)
        state = engine.init(start)
        for marginals in run.marginals[1:]:
            state, _ = engine.step(state)
            np.testing.assert_allclose(marginals, state.marginals, rtol=0, atol=1e-12)
    return len(engine._solver._windows[1])


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=5)
@given(graph=contact_lists(), length=st.integers(1, 4), data=st.data())
def test_every_model_runs_in_windows(kind, graph, length, data):
    model = MODELS[kind](graph)
    approximation = data.draw(st.sampled_from([cvm.pair(), cvm.diamond(), cvm.history(2)]))
    start = data.draw(testing.starts(model))
    assert count_windows_and_compare(model, approximation, start, length) == -(-STEPS // length)


@given(graph=contact_lists(), own=st.booleans(), length=st.integers(1, 4), data=st.data())
def test_any_clusters_give_the_same_with_windows_or_do_without(graph, own, length, data):
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    model = MODELS["sis" if own else "cold"](graph)
    approximation = data.draw(testing.approximations(max_lag=2, reads_own_state=own))
    count_windows_and_compare(model, approximation, data.draw(testing.starts(model)), length)


@pytest.mark.parametrize("approximation", [cvm.depth(2), cvm.loops(3)])
def test_joint_tables_of_neighbours_keep_every_edge(approximation):
    graph = nx.Graph(timed=True)
    graph.add_edges_from([(0, 1), (1, 2), (2, 0)], active_steps=(3, 4))
    model = cvm.SIS(graph, infection=0.5, recovery=0.2)
    assert count_windows_and_compare(model, approximation, [0.5, 0.5], 2) == 0


def brief_meetings():
    graph = nx.gnm_random_graph(150, 6000, seed=0)
    graph.graph["timed"] = True
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["active_steps"] = (1 + number % 400, 3 + number % 400)
    return graph


def test_brief_meetings_get_windows_unasked_and_correlations_do_without():
    engine = cvm.Engine(cvm.SIR(brief_meetings(), infection=0.3, recovery=0.02), cvm.pair())
    options = {"steps": 400, "initial": [0.98, 0.02, 0]}
    run = engine.evolve(**options)
    assert len(engine._solver._windows[1]) > 1
    assert run.share("R")[-1] > 0.5

    spins = cvm.Engine(cvm.KineticIsing(brief_meetings(), beta=0.5, field=0.1), cvm.diamond())
    whole = spins.evolve(steps=400, initial=1.0, correlations=True)
    assert spins._solver._windows is None
    np.testing.assert_allclose(
        spins.evolve(steps=400, initial=1.0).marginals, whole.marginals, rtol=0, atol=1e-12
    )
    assert len(spins._solver._windows[1]) > 1


def test_another_model_gets_its_own_windows():
    early, late = brief_meetings(), brief_meetings()
    for _, _, data in late.edges(data=True):
        data["active_steps"] = tuple(404 - step for step in data["active_steps"][::-1])
    first, second = (cvm.SIS(graph, infection=0.3, recovery=0.1) for graph in (early, late))
    engine, options = cvm.Engine(first, cvm.pair()), {"steps": 400, "initial": [0.9, 0.1]}
    engine.evolve(**options)
    np.testing.assert_array_equal(
        engine.with_model(second).evolve(**options).marginals,
        cvm.evolve(second, cvm.pair(), **options).marginals,
    )
