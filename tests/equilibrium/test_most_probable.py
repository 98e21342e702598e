import networkx as nx
import numpy as np
import pytest
from hypothesis import given

import cvmgraph as cvm
from cvmgraph._factors.graph import reduce
from cvmgraph._jobs.equilibrium.search import log_weight, search
from tests.equilibrium.enumeration import factor_graphs, ising, weights

WIDE = nx.random_regular_graph(6, 300, seed=1)  # no junction tree of it fits


@given(factor_graphs())
def test_it_is_the_largest_weight_of_all(graph):
    best, joint = cvm.most_probable(graph), weights(graph)
    assert best.exact
    assert joint[tuple(best.states.values())] == pytest.approx(joint.max())
    assert best.log_weight == pytest.approx(np.log(joint.max()))


@given(factor_graphs())
def test_the_search_finds_it_too_and_proves_it(graph):
    model = reduce(graph)
    states, bound = search(model, 10)
    assert [log_weight(model, states), bound] == pytest.approx(
        [np.log(weights(graph).max())] * 2, abs=1e-6
    )


def test_it_need_not_be_the_most_probable_state_of_each_variable():
    graph = cvm.FactorGraph([(["x", "y"], [[0.3, 0.3], [0.4, 0]])], states={"x": ["a", "b"]})
    assert cvm.most_probable(graph).states == {"x": "b", "y": 0}
    assert cvm.most_probable(graph.with_evidence({"y": 1})).states == {"x": "a", "y": 1}


def test_a_ferromagnet_is_solved_without_a_junction_tree():
    best = cvm.most_probable(ising(WIDE, field=-0.1))
    assert best.exact
    assert set(best.states.values()) == {-1}


def test_a_state_that_is_not_proved_best_is_told():
    with pytest.warns(cvm.Caution, match="may not be the most probable"):
        best = cvm.most_probable(ising(WIDE, coupling=-1), seconds=0.1)
    assert not best.exact
    assert best.log_weight == -sum(best.states[i] * best.states[j] for i, j in WIDE.edges)
    assert 300 < best.log_weight < best.upper_bound <= WIDE.size()


@pytest.mark.parametrize("network", [nx.cycle_graph(3), WIDE])
def test_an_impossible_model_is_refused(network):
    with pytest.raises(cvm.Error, match="no state is possible"):
        cvm.most_probable(cvm.FactorGraph((edge, 1 - np.eye(2)) for edge in network.edges))
