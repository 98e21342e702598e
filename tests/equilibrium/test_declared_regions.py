"""`infer` on a region graph, with the counting numbers that it has."""

import itertools
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import entr

import cvmgraph as cvm
from cvmgraph._regions.functional import kikuchi_functional
from cvmgraph.testing import check_counting_numbers
from tests.equilibrium.enumeration import assert_exact, factor_graphs, ising, weights


def reweighted(rho):
    """The regions of tree-reweighted BP, from the weight of each edge."""
    nodes = {node for edge in rho for node in edge}
    singles = [cvm.Region({i}, 1 - sum(rho[edge] for edge in rho if i in edge)) for i in nodes]
    return cvm.RegionGraph([*itertools.starmap(cvm.Region, rho.items()), *singles], factors=rho)


@given(st.integers(0, 10**6), st.sampled_from(["auto", "sequential"]), st.booleans())
def test_tree_reweighted_bp_bounds_log_z_from_above(seed, method, observe):
    random = np.random.default_rng(seed)
    network = nx.connected_watts_strogatz_graph(6, 4, 0.5, seed=seed)
    resistance = np.linalg.pinv(nx.laplacian_matrix(network, range(6)).toarray())
    # The chance that an edge is in a uniform spanning tree is its effective resistance.
    rho = {
        (i, j): resistance[i, i] + resistance[j, j] - 2 * resistance[i, j] for i, j in network.edges
    }
    sizes = random.integers(2, 4, 6)
    graph = cvm.FactorGraph((edge, np.exp(random.normal(size=sizes[list(edge)]))) for edge in rho)
    graph = graph.with_evidence({0: 1} if observe else {})
    check_counting_numbers(reweighted(rho), factors=rho)
    result = cvm.infer(graph, clusters=reweighted(rho), method=method, tolerance=1e-8)
    assert 0 < result.log_z - np.log(weights(graph).sum()) < 3
    factors = [(factor.variables, factor.log_values) for factor in graph.factors]
    value = kikuchi_functional(result.region_graph, result.beliefs, factors)
    assert result.log_z == pytest.approx(-value, abs=1e-6)


@pytest.mark.parametrize("rho", [Fraction(1, 2), 0.8, 2])
@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("method", ["parallel", "sequential", "double-loop"])
def test_fractional_numbers_give_the_minimum_of_their_functional(rho, backend, method):
    network = nx.complete_graph(4)
    regions = reweighted(dict.fromkeys(network.edges, rho))
    graph = ising(network, coupling=0.3, field=0.2)
    result = cvm.infer(graph, clusters=regions, method=method, backend=backend)

    def functional(logs):
        down, mixed, up = np.exp([0, *logs]) / (np.exp([0, *logs]) @ [1, 2, 1])
        energy = -6 * 0.3 * (1 - 4 * mixed) - 4 * 0.2 * (up - down)
        edge, node = entr([down, mixed, mixed, up]).sum(), entr([down + mixed, up + mixed]).sum()
        return energy - 6 * rho * edge - 4 * (1 - 3 * rho) * node

    least = minimize(functional, [0.0, 0.0], method="Nelder-Mead", tol=1e-12)
    assert result.log_z == pytest.approx(-least.fun, abs=1e-8)
    assert result.region_graph is regions


def test_a_mixture_of_trees_shares_the_factors():
    graph = ising(nx.path_graph(2), field=0.3)
    halves = [cvm.Region({0, 1}, 0.5, role=role) for role in "ab"]
    singles = [cvm.Region({node}, 0) for node in (0, 1)]
    links = itertools.starmap(cvm.Constraint, itertools.product(halves, singles))
    assert_exact(cvm.infer(graph, clusters=cvm.RegionGraph(halves + singles, links)), graph)


@given(factor_graphs(zeros=False), st.booleans())
def test_the_regions_of_a_result_give_that_result(graph, loops):
    options = {"method": "double-loop", "tolerance": 1e-8}
    first = cvm.infer(graph, clusters=cvm.short_loops(graph) if loops else None, **options)
    second = cvm.infer(graph, clusters=first.region_graph, **options)
    assert second.log_z == pytest.approx(first.log_z, abs=1e-6)
    np.testing.assert_allclose(second.marginals, first.marginals, atol=1e-6)


@given(factor_graphs())
def test_the_regions_of_a_junction_tree_are_solved_exactly(graph):
    regions = cvm.RegionGraph.from_clusters(cvm.junction_tree(graph))
    result = cvm.infer(graph, clusters=regions)
    assert result.method == "exact"
    assert_exact(result, graph)


@pytest.mark.parametrize("network", [nx.complete_graph(3), nx.cycle_graph(4)])
@pytest.mark.parametrize("approximation", [cvm.star(), cvm.pair(), cvm.diamond()], ids=repr)
@pytest.mark.parametrize("epidemic", [False, True])
def test_unrolled_regions_without_evidence_give_the_forward_run(network, approximation, epidemic):
    model, start = (
        cvm.KineticIsing(network, beta=0.3, field=0.2),
        np.tile([0.3, 0.7], (len(network), 1)),
    )
    if epidemic:
        model = cvm.SIS(network, infection=0.3, recovery=0.4)
    paths = cvm.FactorGraph.from_dynamics(model, steps=3, initial=start)
    result = cvm.infer(paths, clusters=approximation.region_graph(model, 3))
    forward = cvm.evolve(model, approximation, steps=3, initial=start, backend="numpy")
    np.testing.assert_allclose(result.marginals.reshape(4, -1, 2), forward.marginals, atol=1e-8)
    assert result.log_z == pytest.approx(0, abs=1e-8)


def test_unrolled_regions_with_evidence_are_exact_for_si_on_a_tree():
    model = cvm.SIS(nx.path_graph(3), infection=0.4, recovery=0)
    paths = cvm.FactorGraph.from_dynamics(model, steps=2, initial=[0.8, 0.2])
    paths = paths.with_evidence({(0, 2): "I", (2, 1): "S"})
    assert_exact(cvm.infer(paths, clusters=cvm.pair().region_graph(model, 2)), paths, 1e-7)


def test_explain_shows_fractional_numbers():
    network = nx.cycle_graph(3)
    regions = reweighted(dict.fromkeys(network.edges, Fraction(2, 3)))
    explanation = cvm.explain(ising(network), clusters=regions)
    assert explanation.region_graph is regions
    for line in ("3 of size 2 with c = 0.666667", "c = -0.333333", "f_A ^ (1 / c_A)"):
        assert line in str(explanation)


def regions(*pairs):
    return cvm.RegionGraph(itertools.starmap(cvm.Region, pairs))


@pytest.mark.parametrize("solve", [cvm.infer, cvm.explain])
@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([({0, 1}, 0.5), ({1, 2}, 1), ({1}, -0.5)], "variable 0 is counted 0.5 times"),
        ([({0, 1}, 1)], "variable 2 is counted 0 times"),
        ([({0, 1, 2, "3"}, 1)], "no variable '3'"),
        ([({0, 1}, 1), ({2}, 1)], r"no region holds the factor on \{1, 2\}"),
        ([({0, 1}, 0.5), ({1, 2}, 0.5), ({0}, 0.5), ({2}, 0.5)], "agree on variable 1"),
        ([({0, 1}, 0), ({1, 2}, 1), ({0}, 1), ({1}, 0)], "counting number above 0"),
        ([({0, 1, 2}, 0.5), ({0, 1, 2}, 0.5)], "listed twice"),
    ],
)
def test_wrong_regions_are_refused(solve, pairs, message):
    with pytest.raises(cvm.Error, match=message):
        solve(ising(nx.path_graph(3)), clusters=regions(*pairs))


def test_a_factor_in_two_regions_that_are_not_tied_is_refused():
    twice = regions(({0, 1, 2}, 1), ({1, 2, 3}, 1), ({1}, -1), ({2}, -1))
    with pytest.raises(cvm.Error, match=r"factor on \{1, 2\} is counted 2 times"):
        cvm.infer(ising(nx.path_graph(4)), clusters=twice)
