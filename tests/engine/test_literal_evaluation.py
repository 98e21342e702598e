"""The planned run against a literal evaluation on the unrolled region graph."""

import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph import testing
from tests.engine import literal

STEPS = 4


class RandomRule:
    def __init__(self, graph, own, seed, states=2):
        generator = np.random.default_rng(seed)
        self.graph, self.own = graph, own
        self.tables = {
            i: generator.dirichlet([2] * states, (states,) * (graph.degree(i) + own)) for i in graph
        }
        self.start = {i: generator.dirichlet([2] * states) for i in graph}
        self.model = cvm.Dynamics(graph, states, self, reads_own_state=own)

    def __call__(self, node, own, neighbours):
        return self.tables[node][
            (own,) * self.own + tuple(neighbours[j] for j in sorted(neighbours))
        ]

    def factor(self, i, t):
        variables = [(i, t - 1)] * self.own + [(j, t - 1) for j in sorted(self.graph[i])] + [(i, t)]
        return sorted(variables), self.tables[i].transpose(
            [variables.index(v) for v in sorted(variables)]
        )

    def evaluate(self, clusters, owners, **options):
        evaluation = literal.Evaluation(clusters, owners, self.factor, self.start, STEPS, **options)
        rows = [[evaluation.belief({(i, t)})[1] for i in self.graph] for t in range(STEPS + 1)]
        return np.array(rows), evaluation.violation

    def evolve(self, clusters, backend="numpy"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cvm.Caution)
            return cvm.evolve(
                self.model,
                cvm.Approximation(*clusters),
                steps=STEPS,
                initial=self.start,
                backend=backend,
            )


def spelled_out(graph, declared, own):
    """The sets of the declared clusters, and for each node the largest that holds its factor."""
    sets, owners = [], {}
    for cluster in declared:
        if isinstance(cluster, cvm.EdgeCluster):
            sets += literal.edge_clusters(graph, cluster.lags)
    for node in graph:
        mine = [
            c
            for c in declared
            if isinstance(c, cvm.NodeCluster) and (c.nodes is None or node in c.nodes)
        ]
        sets += [literal.node_cluster(graph, node, c.centre, c.neighbours) for c in mine]
        holders = [c for c in mine if {0, int(own)} <= set(c.centre) and 1 in c.neighbours]
        past = [(c.centre, tuple(lag for lag in c.neighbours if lag)) for c in holders]
        best = min(past, key=lambda lags: (-len(lags[1]), -len(lags[0]), lags))
        owners[node] = literal.node_cluster(graph, node, *best)
    return sets, owners


@settings(max_examples=2 * settings.default.max_examples)
@given(
    tree=testing.trees(max_nodes=5), own=st.booleans(), seed=st.integers(0, 10**6), data=st.data()
)
def test_random_clusters_on_random_trees(tree, own, seed, data):
    declared = list(data.draw(testing.approximations(reads_own_state=own)).clusters)
    if others := data.draw(st.sets(st.sampled_from(list(tree)), max_size=2)):
        lags = data.draw(testing.clusters(max_lag=2, reads_own_state=own))
        declared[:1] = [
            cvm.NodeCluster(declared[0].centre, declared[0].neighbours, nodes=set(tree) - others),
            cvm.NodeCluster(lags.centre, lags.neighbours, nodes=others),
        ]
    rule = RandomRule(tree, own, seed)
    sets, owners = spelled_out(tree, declared, own)
    # The rule leaves the result open by as much as a tie in the order matters, or a fit misses.
    # Both are measured here before the engine runs, and both are 0 for most inputs.
    generator = np.random.default_rng(0)
    orders = list, reversed, lambda tied: [tied[at] for at in generator.permutation(len(tied))]
    results, misses = zip(*(rule.evaluate(sets, owners, ties=each) for each in orders), strict=True)
    latitude = 3 * np.ptp(results, axis=0).max() + max(misses)
    run = rule.evolve(declared, data.draw(st.sampled_from(["numpy", "numba"])))
    np.testing.assert_allclose(run.marginals, results[0], rtol=0, atol=1e-10 + latitude)
    assert run.violation >= min(misses) / 10 - 1e-10


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    ("own", "centre", "neighbours"),
    [(False, (0, 2, 3), (1, 2)), (True, (0, 1), (0, 1, 2)), (True, (0, 1, 2), (1,))],
)
def test_a_fit_that_meets_its_constraints_equals_the_literal_one(own, centre, neighbours, backend):
    path, declared = nx.path_graph(4), [cvm.NodeCluster(centre, neighbours)]
    rule = RandomRule(path, own, seed=3)
    assert "maxent" in str(cvm.explain(rule.model, cvm.Approximation(declared)))
    expected, _ = rule.evaluate(*spelled_out(path, declared, own))
    np.testing.assert_allclose(
        rule.evolve(declared, backend).marginals, expected, rtol=0, atol=1e-10
    )


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize(
    "approximation",
    [cvm.star(), cvm.pair(), cvm.diamond(), *map(cvm.depth, (2, 3))],
    ids=lambda a: a.name,
)
def test_the_catalogue_with_three_states(approximation, own):
    tree = nx.Graph([(0, 1), (1, 2), (2, 3)])
    declared = approximation.with_own_state if own else approximation.clusters
    rule = RandomRule(tree, own, seed=3, states=3)
    expected, _ = rule.evaluate(*spelled_out(tree, declared, own))
    for backend in "numpy", "numba":
        np.testing.assert_allclose(
            rule.evolve(declared, backend).marginals, expected, rtol=0, atol=1e-10
        )


def test_deep_clusters_where_the_degree_is_low():
    tree = nx.Graph([(0, 1), (1, 2), (1, 3), (3, 4), (4, 5)])
    rule = RandomRule(tree, own=False, seed=5)
    by_degree = [
        cvm.NodeCluster((0, 2, 4), (1, 3), max_degree=2),
        cvm.NodeCluster((0, 2), (1,), min_degree=3),
    ]
    by_name = [
        cvm.NodeCluster((0, 2, 4), (1, 3), nodes=set(tree) - {1}),
        cvm.NodeCluster((0, 2), (1,), nodes=[1]),
    ]
    expected, _ = rule.evaluate(*spelled_out(tree, by_name, own=False))
    np.testing.assert_allclose(rule.evolve(by_degree).marginals, expected, rtol=0, atol=1e-10)
