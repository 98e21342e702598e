"""The neighbour that a cavity copy lacks does not act."""

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm

PATH, TREE, DENSE = nx.path_graph(5), nx.balanced_tree(2, 2), nx.complete_graph(4)


def cavity(approximation, **settings):
    return cvm.Approximation(*approximation.with_own_state, messages=cvm.Cavity(**settings))


def typed_epidemic(graph, outside=0.0, states=("well", "ill")):
    def rule(node, own, neighbours):
        spared = (1 - outside) * 0.5 ** list(neighbours.values()).count("ill")
        ill = 0.8 if own == "ill" else 1 - spared
        return {"ill": ill, "well": 1 - ill}

    return cvm.Dynamics(graph, states, rule)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("absent", [None, [1, 0]])
def test_a_healthy_path_stays_healthy(backend, absent):
    model = cvm.SIS(PATH, infection=0.5, recovery=0.2)
    method = cavity(cvm.pair(), absent=absent)
    run = cvm.evolve(model, method, steps=20, initial="S", backend=backend)
    assert not run.probability("I").any()


@pytest.mark.parametrize("clusters", [cvm.star(), cvm.depth(2)], ids=lambda each: each.name)
def test_no_outbreak_grows_in_a_healthy_part_far_above_the_threshold(clusters):
    model = cvm.SIS(nx.disjoint_union(DENSE, DENSE), infection=0.9, recovery=0.1)
    run = cvm.evolve(model, cavity(clusters), steps=200, initial={0: "I"}, backend="numpy")
    assert run.probability("I")[-1, :4].min() > 0.5
    assert not run.probability("I")[:, 4:].any()


@pytest.mark.parametrize("initial", [{1: "I"}, {"S": 0.8, "I": 0.2}])
def test_cavity_messages_with_memory_are_exact_for_sir_on_a_tree(initial):
    model = cvm.SIR(TREE, infection=0.5, recovery=0.2)
    run = cvm.evolve(model, cavity(cvm.depth(2)), steps=8, initial=initial, backend="numpy")
    assert run.marginals == pytest.approx(cvm.exact(model, steps=8, initial=initial).marginals)


@pytest.mark.parametrize("outside", [0.0, 0.01])
@pytest.mark.parametrize("states", [("well", "ill"), ("ill", "well")])
def test_the_idle_state_of_a_typed_rule_is_found(states, outside):
    model, idle = typed_epidemic(PATH, outside, states), [each == "well" for each in states]
    found, given = (
        cvm.evolve(model, cavity(cvm.pair(), absent=absent), steps=5, initial="well").marginals
        for absent in (None, idle)
    )
    assert np.array_equal(found, given)
    assert found[-1, 0, states.index("ill")] <= 10 * outside


def test_a_rule_with_two_states_of_rest_is_told():
    def voter(node, own, neighbours):
        share = np.mean([own, *neighbours.values()])
        return [1 - share, share]

    model = cvm.Dynamics(PATH, 2, voter)
    with pytest.warns(cvm.Caution, match=r"rests in 0; give .* Cavity\(absent="):
        cvm.evolve(model, cavity(cvm.pair()), steps=3, initial=0)
    run = cvm.evolve(model, cavity(cvm.pair(), absent=[1, 0]), steps=3, initial=0)
    assert not run.probability(1).any()


def test_the_threshold_of_cavity_messages_is_that_of_percolation():
    model = cvm.SIR(cvm.infinite_regular(4), infection=0.2, recovery=0.2)
    found = cvm.stability(model, cavity(cvm.depth(2)), backend="numpy")
    assert found.eigenvalue == pytest.approx(3 * 0.2 + 0.8 * 0.8, rel=1e-4)


def test_continuous_time_is_refused():
    model = cvm.SIS(PATH, infection=2, recovery=1, continuous=True)
    with pytest.raises(cvm.Error, match="absent neighbour.*discretized"):
        cvm.evolve(model, cavity(cvm.star()), times=[1], initial="S")
