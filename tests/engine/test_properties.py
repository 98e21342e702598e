"""What the cluster variational method promises, on random systems."""

import warnings
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph import testing

CLOSING = st.sampled_from([cvm.star(), cvm.pair(), cvm.diamond(), cvm.depth(2), cvm.depth(3)])
ANY_MODEL = testing.ising_models() | testing.epidemic_models(kind=cvm.SIS) | testing.models()


def assert_close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def scopes(model, steps):
    paths = cvm.FactorGraph.from_dynamics(model, steps=steps, initial=model.states[0])
    return [factor.variables for factor in paths.factors]


@given(model=ANY_MODEL, data=st.data())
def test_each_variable_and_factor_is_counted_once(model, data):
    approximation = data.draw(testing.approximations(reads_own_state=model.reads_own_state))
    regions = approximation.region_graph(model, 4)
    testing.check_counting_numbers(regions, factors=scopes(model, 4))
    held = set().union(*(region.variables for region in regions.regions))
    assert held == {(node, t) for node in model._network.nodes for t in range(5)}


@given(tree=testing.trees(), approximation=testing.approximations())
def test_on_a_tree_roles_are_the_literal_overlaps(tree, approximation):
    by_role = approximation.region_graph(cvm.KineticIsing(tree, beta=1), 5)
    literal = cvm.RegionGraph.from_clusters(region.variables for region in by_role.regions)

    def links(graph):
        return {(each.outer.variables, each.inner.variables) for each in graph.constraints}

    assert Counter((r.variables, r.counting_number) for r in by_role.regions) == Counter(
        (r.variables, r.counting_number) for r in literal.regions
    )
    assert links(by_role) == links(literal)


def counting_numbers(approximation, graph, steps):
    numbers = Counter()
    for region in approximation.region_graph(cvm.KineticIsing(graph, beta=1), steps).regions:
        numbers[region.variables] += region.counting_number
    return numbers


@given(testing.graphs(directed=False))
def test_counting_numbers_of_the_star(graph):
    numbers = counting_numbers(cvm.star(), graph, 4)
    for i, degree in graph.degree:
        assert numbers[frozenset({(i, 0)})] == 1 - degree
        if degree:
            assert numbers[frozenset({(i, 2)})] == -degree
            assert numbers[frozenset({(i, 2), *((j, 1) for j in graph[i])})] == 1


@given(testing.graphs(directed=False))
def test_counting_numbers_of_the_diamond(graph):
    numbers = counting_numbers(cvm.diamond(), graph, 7)
    for i, degree in graph.degree:
        assert numbers[frozenset({(i, 3)})] == degree - 1
        assert all(numbers[frozenset({(i, 3), (j, 2)})] == -1 for j in graph[i])


@given(model=ANY_MODEL, approximation=CLOSING, data=st.data())
def test_beliefs_are_distributions_that_meet_their_constraints(model, approximation, data):
    testing.check_approximation(model, approximation, initial=data.draw(testing.starts(model)))


@given(model=testing.ising_models(), data=st.data())
def test_cavity_beliefs_are_distributions(model, data):
    testing.check_approximation(model, cvm.dmp(), initial=data.draw(testing.starts(model)))


@given(model=testing.models(graph=testing.graphs(max_nodes=4)), data=st.data())
def test_no_miss_goes_unreported(model, data):
    approximation = data.draw(testing.approximations(reads_own_state=model.reads_own_state))
    start = data.draw(testing.starts(model, certain=False))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cvm.Caution)
        violation = cvm.evolve(model, approximation, steps=4, initial=start).violation
    # A marginal of a table can miss by the sum of the misses of its entries.
    testing.check_approximation(
        model, approximation, initial=start, tolerance=1e-10 + 64 * violation
    )


@given(graph=testing.graphs(), approximation=CLOSING | st.just(cvm.dmp()), random=st.randoms())
def test_relabelling_changes_nothing(graph, approximation, random):
    for edge in graph.edges:
        graph.edges[edge]["J"] = random.uniform(-1, 1)
    start = {node: random.uniform(-1, 1) for node in graph}
    names = {node: ("node", str(node)) for node in graph}
    shuffled = type(graph)()
    shuffled.add_nodes_from(random.sample(list(names.values()), len(names)))
    shuffled.add_edges_from(
        (names[a], names[b], data) for a, b, data in list(graph.edges.data())[::-1]
    )
    first, second = (
        cvm.evolve(
            cvm.KineticIsing(g, beta=1, coupling="J", field=0.2), approximation, steps=5, initial=m
        )
        for g, m in [(graph, start), (shuffled, {names[node]: start[node] for node in graph})]
    )
    assert_close(
        second.marginals[:, [second.column(names[node]) for node in graph]], first.marginals, 1e-12
    )


def entropy(start):
    return -np.sum(start[start > 0] * np.log(start[start > 0]))


@given(model=ANY_MODEL, approximation=CLOSING, data=st.data())
def test_the_functional_is_minus_the_entropy_of_the_start(model, approximation, data):
    start = data.draw(testing.starts(model))
    beliefs = cvm.Engine(model, approximation).beliefs(steps=3, initial=start)
    value = cvm.path_functional(model, approximation.region_graph(model, 3), beliefs)
    assert value == pytest.approx(-entropy(start), abs=1e-9)


@given(graph=testing.graphs(max_nodes=4), approximation=CLOSING, data=st.data())
def test_other_consistent_beliefs_give_no_less(graph, approximation, data):
    """The exact beliefs, and those of the same approximation for other couplings."""
    model = data.draw(testing.ising_models(graph=graph))
    start = data.draw(testing.starts(model, certain=False))
    regions = approximation.region_graph(model, 3)
    paths = cvm.FactorGraph.from_dynamics(model, steps=3, initial=start)
    everything = cvm.infer(paths, clusters=[paths.variables])
    exact = {
        r: cvm.Factor(list(r.variables), everything.marginal(*r.variables)) for r in regions.regions
    }
    other = cvm.Engine(data.draw(testing.ising_models(graph=graph)), approximation)
    for beliefs in exact, other.beliefs(steps=3, initial=start):
        assert cvm.path_functional(model, regions, beliefs) >= -entropy(start) - 1e-9


@given(
    model=testing.models(graph=testing.trees(), reads_own_state=False),
    n=st.integers(1, 5),
    data=st.data(),
)
def test_depth_n_is_exact_on_a_tree_up_to_time_n(model, n, data):
    start = data.draw(testing.starts(model))
    run = cvm.evolve(model, cvm.depth(n), steps=n, initial=start)
    assert_close(run.marginals, cvm.exact(model, steps=n, initial=start).marginals)


@given(
    model=testing.epidemic_models(graph=testing.trees(), kind=cvm.SIR),
    approximation=st.sampled_from([cvm.pair(), cvm.diamond()]),
    data=st.data(),
)
def test_sir_is_exact_on_a_tree(model, approximation, data):
    start = data.draw(testing.starts(model))
    run = cvm.evolve(model, approximation, steps=8, initial=start)
    assert_close(run.marginals, cvm.exact(model, steps=8, initial=start).marginals)


@given(model=testing.ising_models(graph=st.integers(1, 5).map(nx.star_graph)), data=st.data())
def test_the_diamond_is_exact_on_a_star_graph(model, data):
    options = {"steps": 8, "initial": data.draw(testing.starts(model)), "correlations": True}
    run, truth = cvm.evolve(model, cvm.diamond(), **options), cvm.exact(model, **options)
    assert_close(run.marginals, truth.marginals)
    assert_close(run.energy, truth.energy)
    assert_close(run.correlation(0, 0, 2), truth.correlation(0, 0, 2))


@given(
    model=testing.ising_models(),
    approximation=st.sampled_from([cvm.star(), cvm.pair(), cvm.diamond()]),
)
def test_clusters_for_the_own_state_change_nothing_if_it_is_ignored(model, approximation):
    wider = cvm.Approximation(*approximation.with_own_state)
    runs = [cvm.evolve(model, each, steps=6, initial=0.4) for each in (approximation, wider)]
    assert_close(runs[0].marginals, runs[1].marginals)


def test_rounding_does_not_grow():
    model = cvm.KineticIsing(nx.complete_graph(7), beta=1, coupling=0.3, field=0.1)
    for approximation in cvm.diamond(), cvm.depth(3):
        run = cvm.evolve(model, approximation, steps=3000, initial=0.2, backend="numba")
        testing.check_normalization(run, tolerance=1e-14)
