"""Graphs, parameters and starts, in every way that they may be given."""

import json
import math
import pickle
from collections import defaultdict

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cvmgraph as cvm
from tests.models.expansion import offers_of


def couplings(model, time=1):
    """The matrix of couplings, in which the row acts on the column."""
    network = model._network
    matrix = np.diag(model._self_couplings(time))
    matrix[network.neighbours, network.owners] = model._slot_couplings(time)
    return matrix


def path():
    graph = nx.Graph([("b", "a", {"J": 2.0}), ("a", "c", {"J": 3.0})])
    nx.set_node_attributes(graph, {"a": 0.1, "b": 0.2, "c": 0.3}, "h")
    return graph


MATRICES = st.integers(1, 6).flatmap(
    lambda size: arrays(float, (size, size), elements=st.sampled_from([0.0, 0.0, 1.0, -2.5]))
)
FORMATS = [np.array, scipy.sparse.csr_array, scipy.sparse.csc_matrix, scipy.sparse.dok_array]


@pytest.mark.parametrize("convert", FORMATS)
@given(matrix=MATRICES, mirrored=st.booleans())
def test_a_matrix_equals_its_graph(convert, matrix, mirrored):
    if mirrored:
        matrix = np.triu(matrix, 1) + 2 * np.triu(matrix, 1).T
    model = cvm.KineticIsing(convert(matrix), beta=1, coupling="weight")
    other = cvm.KineticIsing(nx.DiGraph(matrix), beta=1, coupling=convert(matrix))
    network = model._network
    for name in ("start", "neighbours", "reverse", "acts"):
        np.testing.assert_array_equal(getattr(network, name), getattr(other._network, name))
    np.testing.assert_array_equal(network.neighbours[network.reverse], network.owners)
    np.testing.assert_array_equal(network.acts, matrix[network.neighbours, network.owners] != 0)
    assert network.nodes == range(len(matrix))
    assert network.neighbours.dtype == network.reverse.dtype == np.int32
    np.testing.assert_array_equal(couplings(model), matrix)
    np.testing.assert_array_equal(couplings(other), matrix)
    np.testing.assert_array_equal(couplings(model.replace(coupling=1)), matrix != 0)


def test_stored_zeros_are_no_edges_and_the_matrix_is_left_alone():
    matrix = scipy.sparse.csr_array(([0.0, 2, 1, 1], [2, 1, 0, 0], [0, 2, 4, 4]), shape=(3, 3))
    model = cvm.KineticIsing(matrix, beta=1, coupling="weight")
    assert (matrix.data.tolist(), matrix.indices.tolist()) == ([0, 2, 1, 1], [2, 1, 0, 0])
    assert model._network.degrees.tolist() == [1, 1, 0]
    assert model._slot_couplings(1).tolist() == [2, 2]


FIELDS = {"a": 0.1, "b": 0.2, "c": 0.3}


@pytest.mark.parametrize(
    "field",
    ["h", FIELDS, [0.2, 0.1, 0.3], defaultdict(lambda: 0.3, a=0.1, b=0.2), lambda t: "h"],
)
def test_ways_to_give_a_field(field):
    assert cvm.KineticIsing(path(), beta=1, field=field)._node_fields(1).tolist() == [0.2, 0.1, 0.3]


def test_pandas_objects_are_read_by_label():
    pandas = pytest.importorskip("pandas")
    model = cvm.KineticIsing(path(), beta=1, field=pandas.Series(FIELDS))
    assert model._node_fields(1).tolist() == [0.2, 0.1, 0.3]
    frame = pandas.DataFrame({1: [1, 0, 0], -1: [0, 1, 1]}, index=list("abc"))
    assert model.initial_marginals(frame)[:, 1].tolist() == [0, 1, 0]


def test_an_undirected_edge_may_have_two_couplings():
    coupling = {("a", "b"): 1, ("b", "a"): 2, ("c", "a"): 3}
    model = cvm.KineticIsing(path(), beta=1, coupling=coupling)
    assert couplings(model).tolist() == [[0, 2, 0], [1, 0, 3], [0, 3, 0]]


def test_parallel_edges_are_told_apart_by_key():
    graph = nx.MultiGraph([(0, 1), (0, 1)])
    model = cvm.KineticIsing(graph, beta=1, coupling={(0, 1, 0): 1, (1, 0, 1): 10})
    assert model._slot_couplings(1).tolist() == [11, 11]
    assert model.replace(coupling={(0, 1): 2})._slot_couplings(1).tolist() == [4, 4]


def test_a_function_of_time_starts_at_one():
    model = cvm.KineticIsing(path(), beta=1, field=lambda t: 1 / t, coupling=lambda t: t)
    assert model.varies_in_time
    assert [model._node_fields(t)[0] for t in (0, 1, 4, 2)] == [1, 1, 0.25, 0.5]
    slots, nodes = model._energy_terms(4)
    assert (slots.tolist(), nodes.tolist()) == ([-2] * 4, [-0.25] * 3)
    assert model._self_energy_terms(4) is None


def test_a_self_loop_belongs_to_the_rule():
    model = cvm.KineticIsing(nx.Graph([(0, 0), (0, 1)]), beta=1, coupling=0.5)
    assert model._network.degrees.tolist() == [1, 1]
    assert model.reads_own_state
    assert model._self_energy_terms(1).tolist() == [-0.25, 0]
    assert not cvm.KineticIsing(path(), beta=1).reads_own_state


def test_later_changes_do_not_leak_in():
    graph, field, matrix = path(), np.array([1.0, 2, 3]), scipy.sparse.csr_array([[0, 1.0], [2, 0]])
    model = cvm.KineticIsing(graph, beta=1, field=field)
    other = cvm.KineticIsing(matrix, beta=1, coupling="weight")
    graph.edges["a", "b"]["J"] = field[0] = matrix.data[0] = 99
    matrix.indices[0] = 0
    model._node_fields(1)[1] = 99
    assert model._node_fields(1).tolist() == [1, 2, 3]
    assert model.replace(coupling="J")._slot_couplings(1).tolist() == [2, 2, 3, 3]
    assert couplings(other).tolist() == [[0, 1], [2, 0]]


def coin(node, own, seen):
    return [0.25, 0.75]


MODELS = [
    cvm.KineticIsing(path(), beta=math.inf, coupling="J", field=math.sin),
    cvm.KineticPotts(path(), "xyz", beta=1, field={"x": "h"}, values=[0, 1, 2]),
    cvm.SIRS(path(), infection=0.1, recovery="h", waning=FIELDS),
    cvm.SIS(cvm.infinite_regular(3), infection=0.1, recovery=0.2),
    cvm.Dynamics(path(), 2, coin),
    cvm.Dynamics(path(), 2, cvm.WeightedSum(coin, weight="J")),
]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_models_pickle_and_describe_themselves(model):
    node = model._network.nodes[0]
    table = offers_of(model, node)["Table"].build().values
    for copy in (pickle.loads(pickle.dumps(model)), model.replace()):
        np.testing.assert_array_equal(offers_of(copy, node)["Table"].build().values, table)
        assert repr(copy) == repr(model)
    assert model.replace()._network is model._network
    assert len(repr(model)) < 100
    assert json.loads(json.dumps(model.parameters, allow_nan=False))["model"] in repr(model)


def test_replace_changes_only_what_it_is_told():
    model = cvm.KineticIsing(path(), beta=1, coupling="J")
    colder = model.replace(beta=2)
    assert (model.beta, colder.beta) == (1, 2)
    assert colder._slot_couplings(1).tolist() == [2, 2, 3, 3]
    assert cvm.SIS(model, infection=0.1, recovery="h")._network is model._network
    with pytest.raises(TypeError, match="'waning'.*beta, temperature, coupling"):
        model.replace(waning=0.1)
    with pytest.raises(cvm.Error, match="beta varies"):
        _ = model.replace(beta="h").beta


def test_an_absurd_degree_is_refused():
    with pytest.raises(MemoryError, match="degree 999,999,999.*lower the degree"):
        cvm.infinite_regular(999_999_999)


def test_a_model_lists_its_nodes():
    assert cvm.KineticIsing(nx.path_graph("cab"), beta=1).nodes == ["c", "a", "b"]


def test_infinite_trees():
    coupling = {("B", "A"): 0.5, ("A", "B"): -1}
    model = cvm.KineticIsing(cvm.infinite_biregular(2, 3), beta=1, coupling=coupling)
    network = model._network
    assert network.infinite
    assert model._slot_couplings(1).tolist() == [0.5, 0.5, -1, -1, -1]
    assert (
        network.owners[network.reverse].tolist() == network.neighbours.tolist() == [1, 1, 0, 0, 0]
    )
    regular = cvm.KineticIsing(cvm.infinite_regular(3), beta=1, coupling={(0, 0): 2})
    assert not regular.reads_own_state
    assert regular._slot_couplings(1).tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"coupling": math.nan}, "coupling is nan"),
        ({"coupling": {("a", "b"): 1, ("a", "c"): math.nan}}, r"edge \('c', 'a'\) is nan"),
        ({"coupling": "weight"}, "no edge has that attribute.*'J'"),
        ({"coupling": {("a", "b"): 1}}, r"no value for edge \('c', 'a'\)"),
        ({"coupling": {("b", "c"): 1}}, r"\('b', 'c'\), which is no edge"),
        ({"coupling": {("a", "z"): 1}}, "no node 'z'"),
        ({"coupling": {"a": 1}}, "give pairs"),
        ({"coupling": [1, 2]}, "give a number"),
        ({"coupling": np.ones((3, 3))}, "node 'b' does not act on node 'b'"),
        ({"field": {**FIELDS, "z": 1}}, "no node 'z'"),
        ({"field": {"a": 1}}, "no value for node 'b'"),
        ({"field": {**FIELDS, "a": "1"}}, "node 'a' is '1'"),
        ({"field": [1, 2]}, "each of the 3 nodes"),
        ({"field": [0, math.inf, 0]}, "node 'a' is inf"),
        ({"field": 1j}, "give a number"),
        ({"field": path().degree}, "give a number"),
        ({"field": lambda: 1}, r"field\(t\)"),
        ({"field": lambda t: math.nan}, "field at t = 1 is nan"),
        ({"beta": -1}, "beta is -1"),
        ({"beta": None}, "beta is None"),
        ({"keep": 1.5}, "keep is 1.5; give a probability"),
    ],
)
def test_bad_parameters(settings, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.KineticIsing(path(), **{"beta": 1, **settings})


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ("network.csv", "read_network"),
        (nx.Graph(), "no nodes"),
        (np.ones((2, 3)), "square"),
        (np.array([[0, math.nan], [1, 0]]), r"entry \(0, 1\)"),
        (np.array([[0, 1j], [1, 0]]), "real numbers"),
        (nx.Graph([(0, 1, {"weight": 1}), (1, 2)]), r"edge \(1, 2\) has no attribute 'weight'"),
        (nx.Graph([(0, 1, {"weight": "1"})]), r"edge \(0, 1\) is '1', not a number"),
        (nx.Graph([(0, 1)], timed=True), r"'active_steps' of edge \(0, 1\)"),
        (nx.Graph([(0, 1, {"active_steps": (0, 1)})], timed=True), "from 1 up"),
    ],
)
def test_bad_graphs(graph, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.KineticIsing(graph, beta=1, coupling="weight")


@pytest.mark.parametrize(
    "field", [[0, 2], {1: 2}, [[0, 2]] * 2, {0: [0, 2], 1: {1: 2}}, lambda t: {1: 2 * t}]
)
def test_ways_to_give_a_potts_field(field):
    table = offers_of(cvm.KineticPotts(nx.empty_graph(2), 2, beta=1, field=field), 0)["Table"]
    assert table.build().values[0, 0, 0, 0] == pytest.approx(1 / (1 + math.exp(2)))


@pytest.mark.parametrize(
    "field", [0.5, "h", {"a": 0.5}, [1, 2], [0, math.nan, 0], {"a": [1, 2, 3]}]
)
def test_bad_potts_fields(field):
    with pytest.raises(cvm.Error, match="field"):
        cvm.KineticPotts(path(), 3, beta=1, field=field)


ISING = cvm.KineticIsing(path(), beta=1)
SIS = cvm.SIS(path(), infection=0.1, recovery=0.1)
PAIR = cvm.KineticPotts(nx.path_graph(2), 2, beta=1)


@pytest.mark.parametrize(
    ("model", "initial", "second"),
    [
        (ISING, 0.5, [0.75] * 3),
        (ISING, -1, [0] * 3),
        (ISING, [1, 0, -1], [1, 0.5, 0]),
        (ISING, {"a": 0.5, "b": -1, "c": [0.9, 0.1]}, [0, 0.75, 0.1]),
        (ISING, defaultdict(lambda: -1, c=1), [0, 0, 1]),
        (ISING, np.float32([[0.9, 0.1], [0, 1], [1, 0]]), [0.1, 1, 0]),
        (cvm.KineticIsing(nx.path_graph(2), beta=1), [0.5, 0.5], [0.75, 0.75]),
        (SIS, "I", [1] * 3),
        (SIS, {"a": "I"}, [0, 1, 0]),
        (SIS, {"a": {"I": 0.25, "S": 0.75}}, [0, 0.25, 0]),
        (SIS, {"S": 0.9, "I": 0.1}, [0.1] * 3),
        (SIS, [0.9, 0.1], [0.1] * 3),
        (SIS, np.array(["I", "S", "I"]), [1, 0, 1]),
        (PAIR, [1, 1], [1, 1]),
        (PAIR, {0: 1, 1: 0}, [1, 0]),
        (PAIR, [0.25, 0.75], [0.75, 0.75]),
        (cvm.KineticPotts(path(), [(0, 1), (1, 0)], beta=1), (1, 0), [1] * 3),
    ],
)
def test_starts(model, initial, second):
    marginals = model.initial_marginals(initial)
    np.testing.assert_allclose(marginals[:, 1], second, rtol=1e-7)
    np.testing.assert_allclose(marginals.sum(axis=1), 1, rtol=1e-15)


@pytest.mark.parametrize(
    ("model", "initial", "message"),
    [
        (ISING, 1.5, "magnetization from -1 to 1"),
        (ISING, math.nan, "is nan"),
        (ISING, [0, 2, 0], "node 'a' is 2"),
        (ISING, [0.5, 0.5], r"shape \(2,\)"),
        (ISING, {"a": 1}, "leaves out node 'b'"),
        (ISING, None, "initial is None"),
        (SIS, "R", r"states \('S', 'I'\)"),
        (SIS, 0.1, "states"),
        (SIS, ["a"], "mapping from node to state"),
        (SIS, {"z": "I"}, "no node 'z'"),
        (SIS, {"a": 1}, "node 'a' is 1"),
        (SIS, {"a": [0.6, 0.6]}, "node 'a'.*sum 1.2"),
        (SIS, {"a": [1.5, -0.5]}, "node 'a'"),
        (SIS, {"a": [math.nan, 1]}, "node 'a'"),
        (SIS, np.ones((2, 3)) / 3, r"shape \(2, 3\)"),
        (PAIR, [0, 1], "may be probabilities or a state"),
        (cvm.SIS(np.ones((2, 2)), infection=0, recovery=0), {-1: "I"}, "no node -1"),
    ],
)
def test_bad_starts(model, initial, message):
    with pytest.raises(cvm.Error, match=message):
        model.initial_marginals(initial)
