"""Input that could be meant in another way than it is read."""

import math

import networkx as nx
import numpy as np
import pytest
import scipy.sparse

import cvmgraph as cvm

SIGNED = np.array([[0, -1, 0], [-1, 0, 0.5], [0, 0.5, 0]])
PATH = nx.path_graph(10)
SIS = cvm.SIS(PATH, infection=0.5, recovery=0)


def copying(node, own, share):
    return [1 - share, share]


@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_matrix, nx.from_numpy_array])
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda graph, **given: cvm.KineticIsing(graph, beta=0.8, **given), "coupling"),
        (lambda graph, **given: cvm.KineticPotts(graph, 3, beta=0.8, **given), "coupling"),
        (cvm.Majority, "weight"),
        (
            lambda graph, **given: cvm.Dynamics(graph, 2, cvm.WeightedSum(copying, **given)),
            "weight",
        ),
    ],
)
def test_unused_entries_are_told(convert, make, name):
    with pytest.warns(cvm.Caution, match=f"say {name}='weight'"):
        make(convert(SIGNED))
    make(convert(SIGNED), **{name: "weight"})
    make(convert(SIGNED), **{name: 1})
    make(convert(1.0 * (SIGNED != 0)))


def test_positive_entries_of_a_matrix_and_attributes_of_the_same_name_are_told():
    with pytest.warns(cvm.Caution, match="entries other than 0 and 1"):
        cvm.KineticIsing(abs(SIGNED), beta=1)
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, 0.3, "field")
    with pytest.warns(cvm.Caution, match="say field='field'"):
        cvm.KineticIsing(graph, beta=1)


@pytest.mark.parametrize("convert", [np.array, nx.from_numpy_array])
def test_negative_ties_that_would_infect_are_told(convert):
    with pytest.warns(cvm.Caution, match=r"negative weight, such as edge \(1, 0\)"):
        cvm.SIS(convert(SIGNED), infection=0.1, recovery=0.1)
    cvm.SIS(convert(abs(SIGNED)), infection=0.1, recovery=0.1)


def test_active_steps_of_a_graph_that_is_not_timed_are_told():
    graph = nx.Graph([("a", "b", {"active_steps": (2,)})])
    with pytest.warns(cvm.Caution, match=r"graph\.graph\['timed'\]"):
        cvm.SIR(graph, infection=0.5, recovery=0)
    for timed, chance in (True, 0), (False, 0.5):
        graph.graph["timed"] = timed
        run = cvm.exact(cvm.SIR(graph, infection=0.5, recovery=0), steps=1, initial={"a"})
        assert run.probability("I")[1, 1] == chance


@pytest.mark.parametrize("initial", [[0, 1], (0, 1), np.arange(2), range(2)])
def test_a_list_that_may_be_two_seeds_is_told(initial):
    with pytest.warns(cvm.Caution, match=r"every node starts in 'I'.*the set \{0, 1\}"):
        assert SIS.initial_marginals(initial)[:, 1].all()


def test_lists_that_cannot_be_seeds_are_not_told():
    assert SIS.initial_marginals([0.0, 1.0])[:, 1].all()
    named = cvm.SIS(nx.path_graph("abc"), infection=0.5, recovery=0)
    assert named.initial_marginals([0, 1])[:, 1].all()


@pytest.mark.parametrize("initial", [3, [3], [3, 7], [0, 1, 2]])
def test_other_lists_of_seeds_are_refused_with_the_remedy(initial):
    with pytest.raises(cvm.Error, match="a set of nodes as the seeds"):
        SIS.initial_marginals(initial)


@pytest.mark.parametrize(
    ("model", "seeded", "rest"),
    [
        (SIS, "I", "S"),
        (cvm.SEIR(PATH, infection=0.1, onset=0.1, recovery=0.1), "I", "S"),
        (cvm.KineticIsing(PATH, beta=1), 1, -1),
        (cvm.Threshold(PATH, count=1), 1, 0),
        (cvm.Voter(PATH, [1, -1]), 1, -1),
        (cvm.Voter(PATH, "xy"), "y", "x"),
        (cvm.Voter(PATH, "RIS"), "I", "S"),
        (cvm.Voter(PATH, "xyz", values={"y": 1}), "y", "x"),
    ],
)
def test_a_set_of_nodes_is_the_seeds(model, seeded, rest):
    for seeds in {0, 1}, frozenset([7]), set(), PATH.subgraph([2, 3]).nodes:
        marginals = model.initial_marginals(seeds)
        states = [model.states[row.tolist().index(1)] for row in marginals]
        assert states == [seeded if node in seeds else rest for node in PATH]


def test_bad_seeds():
    with pytest.raises(cvm.Error, match="did you mean 1"):
        SIS.initial_marginals({"1"})
    with pytest.raises(cvm.Error, match="any of the states"):
        cvm.Voter(PATH, 3).initial_marginals({1})


def test_a_node_with_no_neighbour_can_keep_its_state():
    graph = nx.Graph([("a", "b")])
    graph.add_node("alone")

    def after_a_step(model):
        return cvm.exact(model, steps=1, initial={"a", "alone"}).probability(1)[1].tolist()

    def voters(**isolated):
        return cvm.Dynamics(graph, 2, cvm.WeightedSum(copying, mean=True, **isolated))

    with pytest.warns(cvm.Caution, match="isolated='keep'"):
        assert after_a_step(voters()) == [0, 1, 0]
    assert after_a_step(voters(isolated="zero")) == [0, 1, 0]
    for model in voters(isolated="keep"), cvm.Voter(graph), cvm.Majority(graph):
        assert after_a_step(model) == [0, 1, 1]

    def plain(node, own, neighbours):
        return copying(node, own, sum(neighbours.values()) / len(neighbours))

    def counting(node, own, counts):
        return copying(node, own, counts[1] / sum(counts.values()))

    for rule in plain, cvm.NeighbourCounts(counting):
        with pytest.raises(cvm.Error, match=r"'alone'.*\{own: 1\}"):
            after_a_step(cvm.Dynamics(graph, 2, rule))


def test_temperature_goes_wherever_beta_does():
    tree, settings = cvm.infinite_regular(3), {"backend": "numpy"}
    by_beta, by_heat = cvm.KineticIsing(tree, beta=2), cvm.KineticIsing(tree, temperature=0.5)
    assert (by_heat.beta, by_beta.temperature) == (2, 0.5)
    assert by_heat.parameters == by_beta.parameters
    assert cvm.KineticPotts(tree, 3, temperature=0).beta == math.inf
    assert by_heat.replace(beta=4).temperature == 0.25
    for model, named in (by_beta, {"parameter": "temperature"}), (by_heat, {}):
        point = cvm.critical_point(model, cvm.diamond(), bracket=(3, 1), **named, **settings)
        assert point.parameter == "temperature"
        assert point.value == pytest.approx(1 / math.atanh(1 / 2))
    grid = {"temperature": [1, 2]}
    table = cvm.sweep(by_beta, cvm.star(), grid=grid, steps=1, initial=1, **settings)
    assert table.samples("magnetization").ravel() == pytest.approx(np.tanh([3, 1.5]))
    cooling = by_beta.replace(temperature=lambda t: [2, 0][t - 1])
    run = cvm.evolve(cooling, cvm.star(), steps=1, initial=1, **settings)
    assert run.magnetization[1, 0] == pytest.approx(math.tanh(1.5))
    with pytest.raises(cvm.Error, match="just one of them"):
        by_beta.replace(beta=1, temperature=1)
