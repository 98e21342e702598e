"""Clusters that reach around loops, against a direct solver, enumeration and their own promises."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph import testing
from tests.engine import direct_loops, literal
from tests.engine.test_literal_evaluation import RandomRule

LADDER = nx.ladder_graph(4)
GRID = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 3))
BOW_TIE = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 2), (4, 5)])
CLOSING = st.sampled_from([cvm.star(), cvm.pair(), cvm.diamond(), cvm.depth(2), cvm.depth(3)])
SMALL = testing.graphs(max_nodes=5)


def assert_close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def evolve(model, approximation, initial, steps=5, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the clusters do not close|.* drifts under this rule")
        return cvm.evolve(model, approximation, steps=steps, initial=initial, **options)


@pytest.mark.parametrize(
    ("graph", "own", "length", "backend"),
    [
        (LADDER, False, 4, "numba"),
        (LADDER, True, 4, "numba"),
        (GRID, False, 6, "numpy"),
        (GRID, True, 4, "numpy"),
        (BOW_TIE, False, 6, "numpy"),
        (BOW_TIE, True, 3, "numpy"),
        (nx.wheel_graph(6), True, 3, "numpy"),
    ],
)
def test_it_equals_the_direct_solver(graph, own, length, backend):
    rule = RandomRule(graph, own, seed=1)
    tables = [np.moveaxis(rule.tables[i], -1, 0) for i in sorted(graph)]
    tables = tables if own else [table[:, None] for table in tables]
    system = [sorted(graph[i]) for i in sorted(graph)], tables
    start = np.array([rule.start[i] for i in sorted(graph)])
    expected = direct_loops.evolve(system, start, 5, *direct_loops.declare(graph, length, own), own)
    expected = expected[:, list(graph)]
    run = evolve(rule.model, cvm.loops(length), rule.start, backend=backend)
    # The two fit in different orders.
    assert_close(run.marginals, expected, 1e-7 + run.violation)
    diamond = evolve(rule.model, cvm.diamond(), rule.start)
    assert np.abs(diamond.marginals - expected).max() > 30 * (1e-7 + run.violation)


@given(model=testing.models(graph=testing.trees()), length=st.integers(3, 6), data=st.data())
def test_on_a_tree_it_is_the_diamond(model, length, data):
    start = data.draw(testing.starts(model))
    runs = [evolve(model, each, start) for each in (cvm.loops(length), cvm.diamond())]
    assert_close(runs[0].marginals, runs[1].marginals)


@given(model=testing.models(graph=testing.graphs(max_nodes=4)), data=st.data())
def test_one_cluster_of_all_nodes_is_exact(model, data):
    whole = cvm.Cluster(itertools.product(model.nodes, (0, 1)))
    whole = data.draw(st.sampled_from([whole, cvm.BallCluster(3)]))
    start = data.draw(testing.starts(model))
    run = evolve(model, cvm.Approximation(whole), start)
    assert_close(run.marginals, cvm.exact(model, steps=5, initial=start).marginals)


def test_a_clique_is_exact_with_its_correlations():
    model = cvm.KineticIsing(nx.complete_graph(5), beta=0.4, field=0.1)
    run = evolve(model, cvm.Approximation(cvm.star(), cvm.CliqueCluster()), 0.3, correlations=True)
    truth = cvm.exact(model, steps=5, initial=0.3, correlations=True)
    assert_close(run.marginals, truth.marginals)
    for pair in (0, 3, 0), (3, 0, 1), (2, 2, 1):
        assert_close(run.correlation(*pair)[1:], truth.correlation(*pair)[1:])


@given(graph=testing.graphs(min_nodes=4, max_nodes=7, max_degree=4, directed=False), data=st.data())
def test_labels_matter_only_as_much_as_the_miss(graph, data):
    shuffled = nx.empty_graph(data.draw(st.permutations(list(graph))))
    shuffled.add_edges_from(graph.edges)
    make = data.draw(
        st.sampled_from(
            [
                lambda graph: cvm.KineticIsing(graph, beta=0.5, field=0.1),
                lambda graph: cvm.SIS(graph, infection=0.3, recovery=0.3),
            ]
        )
    )
    start = {node: [0.1 * (node + 1), 1 - 0.1 * (node + 1)] for node in graph}
    first, second = (evolve(make(each), cvm.loops(4), start) for each in (graph, shuffled))
    miss = max(first.violation, second.violation)
    assert_close(first.marginals[:, second.nodes], second.marginals, 1e-12 + 5 * miss)


@given(model=testing.models(graph=testing.trees(max_nodes=5)), approximation=CLOSING)
@example(model=RandomRule(nx.path_graph(4), True, seed=1).model, approximation=cvm.depth(3))
def test_explicit_clusters_on_a_tree_equal_those_by_role(model, approximation):
    tree = nx.Graph(zip(model._network.owners, model._network.neighbours, strict=True))
    sets = []
    for cluster in (
        approximation.with_own_state if model.reads_own_state else approximation.clusters
    ):
        if isinstance(cluster, cvm.EdgeCluster):
            sets += literal.edge_clusters(tree, cluster.lags)
        else:
            sets += [
                literal.node_cluster(tree, i, cluster.centre, cluster.neighbours) for i in tree
            ]
    explicit = cvm.Approximation(map(cvm.Cluster, sets))
    runs = [evolve(model, each, 0, correlations=True) for each in (approximation, explicit)]
    assert_close(runs[0].marginals, runs[1].marginals)
    assert_close(runs[0].correlation(0, 1, 1)[1:], runs[1].correlation(0, 1, 1)[1:])
    testing.check_approximation(model, explicit, initial=0, steps=4)


@given(model=testing.models(graph=SMALL), data=st.data())
def test_a_cluster_within_another_changes_nothing(model, data):
    base = data.draw(st.sampled_from([cvm.pair(), cvm.loops(4)]))
    regions = [each.variables for each in base.region_graph(model, 2).regions]
    inner = data.draw(
        st.sets(st.sampled_from(sorted(data.draw(st.sampled_from(regions)))), min_size=1)
    )
    more = cvm.Approximation(base, cvm.Cluster((node, 2 - time) for node, time in inner))
    np.testing.assert_array_equal(
        evolve(model, more, 0).marginals, evolve(model, base, 0).marginals
    )


@given(
    model=testing.models(graph=SMALL) | testing.epidemic_models(graph=SMALL, kind=cvm.SIS),
    data=st.data(),
)
def test_the_regions_count_once_and_their_beliefs_agree(model, data):
    base = data.draw(st.sampled_from([cvm.pair(), cvm.diamond(), cvm.loops(3), cvm.depth(2)]))
    approximation = cvm.Approximation(base, data.draw(testing.patterns()))
    paths = cvm.FactorGraph.from_dynamics(model, steps=3, initial=model.states[0])
    testing.check_counting_numbers(
        approximation.region_graph(model, 3), factors=[each.variables for each in paths.factors]
    )
    assert "Update equations" in str(cvm.explain(model, approximation))
    testing.check_approximation(
        model, approximation, initial=data.draw(testing.starts(model)), steps=3
    )


def test_squares_mend_the_ladder():
    model = cvm.SIS(nx.grid_2d_graph(2, 4), infection=0.3, recovery=0.2)
    start = {"S": 0.5, "I": 0.5}
    truth = cvm.exact(model, steps=20, initial=start).marginals

    def error(*more):
        run = cvm.evolve(model, cvm.Approximation(*more), steps=20, initial=start)
        return np.abs(run.marginals - truth).max()

    squares = error(cvm.pair(), cvm.loop_clusters(nx.grid_2d_graph(2, 4), length=4))
    assert squares == pytest.approx(error(cvm.pair(), cvm.LoopCluster(4)), abs=1e-12)
    assert squares < error(cvm.pair())
    assert error(cvm.loops(4), cvm.BlockCluster(2, 3)) < error(cvm.loops(4)) / 2 < squares / 2


@pytest.mark.parametrize(
    ("name", "finite", "length"),
    [
        ("chain", nx.cycle_graph(9), 4),
        ("square", nx.grid_2d_graph(6, 6, periodic=True), 4),
        ("triangular", nx.triangular_lattice_graph(6, 12, periodic=True), 4),
        ("honeycomb", nx.hexagonal_lattice_graph(4, 4, periodic=True), 6),
        ("cubic", nx.grid_graph([5, 5, 5], periodic=True), 4),
    ],
)
def test_an_infinite_lattice_is_a_torus(name, finite, length):
    torus, lattice = (
        evolve(cvm.KineticIsing(graph, beta=0.2), cvm.loops(length), 0.5, backend="numpy")
        for graph in (finite, cvm.infinite_lattice(name))
    )
    miss = max(torus.violation, lattice.violation)
    assert_close(
        torus.magnetization, lattice.magnetization[:, :1] + 0 * torus.magnetization, 1e-12 + miss
    )
    assert miss < 1e-3


def test_the_square_lattice_orders_near_its_true_temperature():
    model = cvm.KineticIsing(cvm.infinite_lattice("square"), beta=1)
    found = cvm.critical_point(model, cvm.loops(4), parameter="beta", bracket=(0.3, 0.45))
    assert 1 / found.value == pytest.approx(2.467, abs=0.005)  # the direct solver's


def test_a_dilute_epidemic_grows_as_one_seed_does():
    def growth(graph, approximation, share):
        model = cvm.SIS(graph, infection=0.1, recovery=0.2)
        run = cvm.evolve(model, approximation, steps=12, initial={"S": 1 - share, "I": share})
        return run.share("I")[-1] / share

    torus = cvm.SIS(nx.grid_2d_graph(12, 12, periodic=True), infection=0.1, recovery=0.2)
    truth = (
        144
        * cvm.simulate(torus, steps=12, initial={(0, 0): "I"}, runs=20_000, seed=0).share("I")[-1]
    )
    lattice = cvm.infinite_lattice("square")
    for share in 1e-4, 1e-12:
        error = growth(lattice, cvm.loops(4), share) - truth
        assert abs(error) < (growth(lattice, cvm.diamond(), share) - truth) / 2


def test_loops_through_a_hub_are_left_out_and_listed():
    graph = nx.wheel_graph(20)
    graph.add_edges_from([(1, 30), (2, 30)])
    model = cvm.SIS(graph, infection=0.1, recovery=0.3)
    with pytest.warns(cvm.Caution, match="degree 19 or more, such as 0") as told:
        engine = cvm.Engine(model, cvm.loops(3))
    assert len(told) == 1
    assert sorted(map(sorted, engine.omitted)) == sorted(
        sorted(loop) for loop in cvm.short_loops(graph) if 0 in loop
    )
    rest = cvm.Approximation(
        cvm.loops(3).with_own_state[:2], cvm.Cluster(itertools.product((1, 2, 30), (0, 1)))
    )
    start = {"S": 0.8, "I": 0.2}
    assert_close(
        engine.evolve(steps=5, initial=start).marginals, evolve(model, rest, start).marginals
    )


def test_the_declarations_compose():
    both = cvm.Approximation(cvm.diamond(), [cvm.LoopCluster(3), [cvm.CliqueCluster()]])
    assert both.clusters == (*cvm.diamond().clusters, cvm.LoopCluster(3), cvm.CliqueCluster())
    assert both.with_own_state == (*cvm.diamond().with_own_state, *both.clusters[1:])
    assert cvm.Approximation(cvm.dmp()) == cvm.dmp()
    sets = [list(itertools.product(loop, (0, 1))) for loop in cvm.short_loops(LADDER, length=4)]
    model = cvm.SIS(LADDER, infection=0.3, recovery=0.2)
    runs = [
        evolve(model, cvm.Approximation(cvm.pair(), more), "I").marginals
        for more in (cvm.RegionGraph.from_clusters(sets), cvm.LoopCluster(4))
    ]
    assert_close(*runs)


def run_on(graph, approximation):
    cvm.Engine(cvm.SIS(graph, infection=0.1, recovery=0.2), approximation)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: run_on(nx.grid_graph([5] * 3, periodic=True), cvm.loops(8)),
            r"or more of.*loops\(\d\) fits",
        ),
        (
            lambda: run_on(GRID, cvm.Approximation(cvm.BallCluster(4, lags=range(4)))),
            "36 variables",
        ),
        (
            lambda: run_on(
                nx.wheel_graph(60),
                cvm.Approximation(cvm.pair(), cvm.Cluster([(0, 0), (1, 0), (2, 1)])),
            ),
            "degree 59",
        ),
        (lambda: run_on(GRID, cvm.Approximation(cvm.LoopCluster(4))), "no cluster holds"),
        (lambda: run_on(GRID, cvm.loops(4).within(1e6, otherwise=cvm.pair())), "memory="),
        (
            lambda: run_on(
                cvm.infinite_lattice("square"), cvm.Approximation(cvm.Cluster([(0, 0)]))
            ),
            "LoopCluster",
        ),
        (lambda: cvm.infinite_lattice("kagome"), "'honeycomb'"),
        (lambda: cvm.loops(2), "at least 3"),
        (lambda: cvm.LoopCluster(5, alternating=True), "even length"),
        (lambda: cvm.Approximation(cvm.RegionGraph.from_clusters([["a"]])), r"\(node, lag\)"),
        (lambda: cvm.Approximation(cvm.depth(3, memory=1e6)), "budget"),
    ],
)
def test_refusals_name_the_cause(call, words):
    with pytest.raises(cvm.Error, match=words):
        call()
