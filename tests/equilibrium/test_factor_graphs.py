import itertools
import math

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm
from tests.equilibrium.enumeration import ising, weights

PATH = nx.path_graph(3)


def test_arrays_give_the_same_model_as_objects():
    tables = np.random.default_rng(0).random((2, 2, 3))
    bulk = cvm.FactorGraph.from_arrays([2, 3, 2], ([[0, 1], [2, 1]], tables), ([[0], [2]], [1, 5]))
    factors = [((0, 1), tables[0]), ((2, 1), tables[1]), ([0], [1, 5]), ([2], [1, 5])]
    np.testing.assert_allclose(weights(bulk), weights(cvm.FactorGraph(factors)))
    assert repr(bulk.with_evidence({1: 2})) == "<FactorGraph: 3 variables, 4 factors, 1 observed>"


def test_the_boltzmann_weights_of_an_ising_model():
    network = nx.Graph([("b", "a", {"J": 0.5}), ("a", 3, {"J": -1.0})])
    graph = ising(network, beta=0.7, coupling="J", field={"b": 0.2, "a": 0, 3: -0.4})
    assert list(graph.variables) == ["b", "a", 3]
    expected = [
        math.exp(0.7 * (0.5 * b * a - a * c + 0.2 * b - 0.4 * c))
        for b, a, c in itertools.product([-1, 1], repeat=3)
    ]
    np.testing.assert_allclose(weights(graph).ravel(), expected)
    assert cvm.infer(graph.with_evidence({"a": -1})).marginal("a").tolist() == [1, 0]


def models():
    arcs = nx.DiGraph([("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")])
    arcs.add_node("alone")
    return [
        (cvm.KineticIsing(arcs, beta=0.8, coupling=0.7, field=lambda t: 0.1 * t), 0.4),
        (cvm.SIR(arcs, infection=0.4, recovery=0.2), {"a": [0.3, 0.7, 0]}),
        (cvm.SIS(PATH, infection=0.4, recovery=0.2), {0: [0.5, 0.5]}),
    ]


@pytest.mark.parametrize(("model", "initial"), models())
def test_an_unrolled_model_has_the_marginals_of_its_dynamics(model, initial):
    result = cvm.infer(
        cvm.FactorGraph.from_dynamics(model, steps=3, initial=initial), method="exact"
    )
    run = cvm.exact(model, steps=3, initial=initial)
    found = [[result.marginal((node, time)) for node in run.nodes] for time in range(4)]
    np.testing.assert_allclose(found, run.marginals, atol=1e-12)
    assert result.log_z == pytest.approx(0, abs=1e-12)


def entropy(table):
    return -sum(p * math.log(p) for p in np.ravel(table) if p > 0)


@pytest.mark.parametrize(("model", "initial"), models())
def test_the_functional_of_exact_beliefs_is_minus_the_entropy_of_the_start(model, initial):
    result = cvm.infer(
        cvm.FactorGraph.from_dynamics(model, steps=2, initial=initial), method="exact"
    )
    value = cvm.path_functional(model, result.region_graph, result.beliefs)
    assert value == pytest.approx(-entropy(model.initial_marginals(initial)), abs=1e-12)


def test_the_functional_of_other_paths_exceeds_it_by_their_divergence():
    model, other = (cvm.KineticIsing(PATH, beta=beta, field=0.2) for beta in (1.0, 0.4))
    own, graph = (cvm.FactorGraph.from_dynamics(m, steps=2, initial=0.5) for m in (model, other))
    paths = cvm.Factor(graph.variables, weights(graph))
    regions = cvm.RegionGraph.from_clusters(cvm.junction_tree(graph))
    beliefs = {
        region.variables: cvm.Factor(list(region.variables), paths.marginal(*region.variables))
        for region in regions.regions
    }
    divergence = np.sum(paths.values * np.log(paths.values / weights(own)))
    expected = divergence - 3 * entropy([0.25, 0.75])
    assert cvm.path_functional(model, regions, beliefs) == pytest.approx(expected, abs=1e-12)


def test_the_functional_checks_its_beliefs():
    model = cvm.SIS(nx.empty_graph(1), infection=0.5, recovery=0.5)
    scope = [(0, 0), (0, 1)]
    regions = cvm.RegionGraph.from_clusters([scope])

    def value(table, regions=regions):
        return cvm.path_functional(model, regions, {frozenset(scope): cvm.Factor(scope, table)})

    assert value([[1, 0], [0, 0]]) == 0
    assert value([[0, 1], [0, 0]]) == math.inf
    with pytest.raises(cvm.Error, match="sums to 2"):
        value(np.eye(2))
    with pytest.raises(cvm.Error, match="2 states each"):
        value(np.eye(3) / 3)
    with pytest.raises(cvm.Error, match="is missing"):
        value(np.eye(2) / 2, cvm.RegionGraph.from_clusters([scope, [(0, 1), (0, 2)]]))
    with pytest.raises(cvm.Error, match=r"pairs \(node, t\)"):
        value(np.eye(2) / 2, cvm.RegionGraph.from_clusters([[0]]))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cvm.Factor(["x"], [1, -1]), r"\('x',\) has -1.0 at \(1,\)"),
        (lambda: cvm.Factor(["x"], [1, math.nan]), "has nan"),
        (lambda: cvm.Factor(["x"], [0, math.inf], log=True), "has inf"),
        (lambda: cvm.Factor(["x"], ["1", "2"]), "real numbers"),
        (lambda: cvm.Factor(["x", "y"], [1, 2, 3, 4]), "one axis for each"),
        (lambda: cvm.Factor(["x", "x"], np.eye(2)), "repeats"),
        (lambda: cvm.Factor({"x", "y"}, np.eye(2)), "order of the table's axes"),
        (lambda: cvm.Factor("xy", np.eye(2)), "list of labels"),
        (lambda: cvm.FactorGraph([(["x"], [1, 2])], states={"x": 3}), "'x' has 3 states, but 2"),
        (lambda: cvm.FactorGraph(states={"x": 0}), "at least 1"),
        (lambda: cvm.FactorGraph(states={"x": ["a", "a"]}), "distinct"),
        (lambda: cvm.FactorGraph(PATH), "from_ising"),
        (lambda: ising(PATH).with_evidence({0: 0}), r"no state 0; give one of \(-1, 1\)"),
        (lambda: ising(PATH).with_evidence({7: 1}), "no variable 7"),
        (lambda: cvm.FactorGraph.from_arrays([2], ([[-1]], [1, 1])), "row 0 .* 0 to 0"),
        (lambda: cvm.FactorGraph.from_arrays([2], ([[0, 0]], np.eye(2))), "each variable once"),
        (lambda: cvm.FactorGraph.from_arrays([3], ([[0]], [1, 1])), r"\(2,\) states"),
        (lambda: cvm.FactorGraph.from_arrays([2], ([[0]], np.eye(2))), "one for each row"),
        (lambda: cvm.FactorGraph.from_arrays([2], ([[0.5]], [1, 1])), "integers"),
        (lambda: ising(nx.DiGraph([("a", "b")])), r"edge \('b', 'a'\).*symmetric"),
        (lambda: ising(PATH, field=lambda t: t), "varies in time"),
        (lambda: ising(nx.Graph([(0, 0)])), "node 0 is coupled to itself"),
        (lambda: ising(PATH, beta=math.inf), "finite beta"),
        (lambda: cvm.FactorGraph.from_ising(models()[1][0]), "from_dynamics"),
        (
            lambda: cvm.FactorGraph.from_dynamics(
                cvm.KineticIsing(nx.star_graph(70), beta=1), steps=1, initial=1.0
            ),
            "node 0 of degree 70",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(cvm.Error, match=message):
        build()


GARDEN = cvm.FactorGraph([(["grass"], [0.8, 0.2])], states={"grass": ["dry", "wet"]})


@pytest.mark.parametrize(
    "seen", [[0.1, 0.9], (0.1, 0.9), np.array([0.1, 0.9]), {"wet": 0.9, "dry": 0.1}]
)
def test_a_likelihood_replaces_earlier_evidence(seen):
    graph = GARDEN.with_evidence({"grass": "dry"}).with_evidence({"grass": seen})
    assert graph.evidence == {"grass": [0.1, 0.9]}
    result = cvm.infer(graph.with_evidence(graph.evidence))
    np.testing.assert_allclose(result.marginal("grass"), [8 / 26, 18 / 26])
    assert result.log_z == pytest.approx(np.log(0.26))
    assert cvm.infer(graph.with_evidence({"grass": "wet"})).log_z == pytest.approx(np.log(0.2))


@pytest.mark.parametrize(
    "seen", [[1], [0, 0], [-1, 2], [np.nan, 1], ["dry", "wet"], {"damp": 1}, 0.5]
)
def test_a_bad_likelihood_is_refused(seen):
    with pytest.raises(cvm.Error, match="variable 'grass'"):
        GARDEN.with_evidence({"grass": seen})
