"""A model's derivatives, from each of its forms, against differences of its tables."""

import math

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph._factors.forms import Cotangent, IntegerSum, Products, Table
from cvmgraph._models.pairs import before_multiplying
from tests.models.expansion import batches
from tests.models.test_forms import graphs

T = cvm.Transition
RIVALS = [T("S", "A", "a", by="A"), T("S", "B", "b", by="B"), T("S", "B", "c", by="A")]
RIVALS += [T("A", "S", "r"), T("B", "S", "r"), T("S", "A", "s"), T("A", "B", "c", by="B")]


def logistic(node, own, total, gain=1.0, bias=0.0):
    up = 1 / (1 + math.exp(-gain * total - bias - own / 2))
    return [1 - up, up]


def counting(node, own, counts, gain):
    return logistic(node, own, counts[1], gain)


def plain(node, own, neighbours, gain):
    return logistic(node, own, sum(neighbours.values()), gain)


def terms(node, own, gain):
    return [[0, 1], [1 - gain / 2, gain / 2 - 1]]


def escapes(node, neighbour, state, gain):
    return [1, 1 - (gain + 0.1) * state / 2]


def typed(rule):
    return lambda g, **time: cvm.Dynamics(g, 2, rule, parameters={"gain": "r"}, **time)


MODELS = {
    "ising": lambda g, **t: cvm.KineticIsing(g, beta=0.7, coupling="w", field="h", keep="p", **t),
    "cold": lambda g, **t: cvm.KineticIsing(g, temperature=0.5, coupling="w", field=0.1, **t),
    "potts": lambda g, **t: cvm.KineticPotts(g, 3, beta="r", coupling="w", field={1: "h"}, **t),
    "sis": lambda g, **t: cvm.SIS(g, infection="w", recovery="r", **t),
    "seir": lambda g, **t: cvm.SEIR(
        g, infection=1.0, onset="p", recovery=0.2, spontaneous="r", **t
    ),
    "rivals": lambda g, **t: cvm.Compartments(
        g, "SAB", RIVALS, a="w", b=0.3, c=0.15, r="r", s=0.1, **t
    ),
    "voter": lambda g, **t: cvm.Voter(g, 3, weight="w", noise="r", keep="p", **t),
    "majority": lambda g, **t: cvm.Majority(g, 3, weight="w", noise="r", **t),
    "threshold": lambda g, **t: cvm.Threshold(g, share=0.5, noise=0.1, keep="p", **t),
    "sum": typed(cvm.WeightedSum(logistic, weight="w")),
    "mean": typed(cvm.WeightedSum(logistic, weight="w", mean=True, isolated="keep")),
    "counts": typed(cvm.NeighbourCounts(counting)),
    "plain": typed(plain),
    "products": typed(cvm.SumOfProducts(terms, escapes)),
}


def weights_of(model, time, nodes, degree):
    count = len(model.states)
    shape = len(nodes), count if model.reads_own_state else 1, count, count**degree
    return np.random.default_rng([time, degree]).normal(size=shape)


def objective(model, like):
    """A fixed random sum over the tables of two steps."""
    return sum(
        (
            weights_of(like, time, nodes, slots.shape[1])
            * model._offers(nodes, slots, time)[0].build().values
        ).sum()
        for time in (1, 2)
        for nodes, slots in batches(model)
    )


def cotangent_of(form, weights, slopes):
    if isinstance(form, Table):
        return Cotangent(weights)
    if isinstance(form, Products):
        return before_multiplying(form, weights)
    _, degree, count = form.increments.shape
    slopes = () if slopes is None else slopes
    rule = np.zeros((len(weights), *form.response.shape[1:]))
    by_neighbour = np.zeros((len(slopes), len(weights), degree, count))
    for row in range(len(weights)):
        for case, joint in enumerate(np.ndindex((count,) * degree)):
            place = form.increments[row % len(form.increments), range(degree), joint].sum()
            rule[row, :, :, place] += weights[row, :, :, case]
            for k, slope in enumerate(slopes):
                gain = weights[row, :, :, case] * slope[row % len(slope), :, :, place]
                by_neighbour[k, row, range(degree), joint] += gain.sum()
    return Cotangent(rule, by_neighbour=by_neighbour)


def derivatives(model, names=None, form=Table):
    """Those of `objective`, through this form wherever it is offered."""
    found = model._derivatives(names)
    for time in (1, 2):
        parts = []
        for nodes, slots in batches(model):
            offers = found.model._offers(nodes, slots, time)
            offer = next((each for each in offers if each.form is form), offers[0])
            weights = weights_of(found.model, time, nodes, slots.shape[1])
            cotangent = cotangent_of(offer.build(), weights, found.slopes(offer))
            parts.append((nodes, slots, offer, cotangent))
        found.add(time, parts)
    return found


def along(model, name, like, seed=0):
    """A direction that stays within the bounds, and the slope along it, to second order."""
    places, step = model._places(name), 1e-5
    direction = np.random.default_rng(seed).uniform(0.5, 1, places.values.shape)
    direction[places.values > 0.5] *= -1
    moved = (model._with_numbers({name: places.values + k * step * direction}) for k in range(3))
    return direction, np.dot([-1.5, 2, -0.5], [objective(x, like) for x in moved]) / step


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=5)
@given(graph=graphs(st.sampled_from([0.1, 0.2, 0.3, 0.8])), in_rates=st.booleans())
def test_every_form_gives_the_derivatives(kind, graph, in_rates):
    graph.add_edges_from([("x", "y"), ("z", "y")], w=0.4, active_steps=(1, 2))
    graph.add_nodes_from("xyz", h=0.2, p=0.3, r=0.6)
    model = MODELS[kind](graph, continuous=in_rates)
    model = model.discretized(0.3) if in_rates else model
    names = ["noise", "keep"] if kind in ("majority", "threshold") else model._names
    names = [x for x in names if x != "temperature" or kind != "potts"]  # which may be infinite
    found = [derivatives(model, names, form) for form in (Table, IntegerSum, Products)]
    for name in names:
        direction, slope = along(model, name, found[0].model)
        for each in found:
            assert (each.flat(name) * direction).sum() == pytest.approx(slope, abs=1e-6), name


PATH = nx.Graph([("b", "a"), ("a", "c")])


def test_a_derivative_has_the_shape_of_its_setting():
    def found(name, **given):
        return derivatives(cvm.KineticIsing(PATH, beta=0.5, **given)).as_given(name)

    every = derivatives(cvm.KineticIsing(PATH, beta=0.5))
    edges, nodes = every.by_label("coupling"), every.by_label("field")
    assert list(edges) == list(PATH.edges)
    assert list(nodes) == list(PATH)
    assert every.as_given("coupling") == pytest.approx(sum(edges.values()))
    assert found("field", field=np.zeros(3)) == pytest.approx(list(nodes.values()))
    assert found("field", field=dict.fromkeys("abc", 0)) == pytest.approx(nodes)
    arcs = found("coupling", coupling={("a", "b"): 1, ("b", "a"): 1, ("c", "a"): 1})
    assert arcs["c", "a"] == pytest.approx(edges["a", "c"])
    assert arcs["a", "b"] + arcs["b", "a"] == pytest.approx(edges["b", "a"])
    matrix = nx.to_numpy_array(PATH)
    dense = found("coupling", coupling=matrix)
    assert (dense[0, 1], dense[1, 0], dense[0, 2]) == (arcs["b", "a"], arcs["a", "b"], 0)
    assert (found("coupling", coupling=scipy.sparse.csr_matrix(matrix)).toarray() == dense).all()
    from_matrix = derivatives(cvm.KineticIsing(matrix, beta=0.5, coupling="weight"))
    assert from_matrix.as_given("coupling") == pytest.approx(dense)


def test_the_shapes_of_a_potts_field():
    def found(field):
        return derivatives(cvm.KineticPotts(PATH, "xy", beta=1, field=field)).as_given("field")

    full = found(np.zeros((3, 2)))
    assert full.shape == (3, 2)
    assert found([0, 0]) == pytest.approx(full.sum(axis=0))
    assert found({"y": 0}) == pytest.approx({"y": full[:, 1].sum()})
    assert found({node: [0, 0] for node in PATH})["a"] == pytest.approx(full[1])


def test_a_function_of_time_has_a_derivative_for_each_step():
    def model(change=0.0):
        return cvm.SIS(PATH, infection=lambda t: 0.1 * t + change * (t == 2), recovery=0.2)

    found = derivatives(model())
    slope = (objective(model(1e-6), model()) - objective(model(-1e-6), model())) / 2e-6
    assert list(found.as_given("infection")) == [1, 2]
    assert found.as_given("infection")[2] == pytest.approx(slope)
    assert sum(found.by_label("infection")[2].values()) == pytest.approx(slope)
    with pytest.raises(cvm.Error, match="varies in time"):
        model()._places("infection")


def test_an_attribute_that_changes_by_step():
    def model(change=0.0):
        graph = nx.Graph(timed=True)
        graph.add_edge("a", "b", active_steps=(1, 2), p={1: 0.1, 2: 0.6 + change})
        graph.add_edge("b", "c", active_steps=(2,), p={2: 0.3})
        return cvm.SIS(graph, infection="p", recovery=0.2)

    found = derivatives(model()).as_given("infection")
    slope = (objective(model(1e-6), model()) - objective(model(-1e-6), model())) / 2e-6
    assert [list(steps) for steps in found.values()] == [[1, 2], [2]]
    assert found["a", "b"][2] == pytest.approx(slope)


def jump(node, own, total, gain):
    return [0, 1] if total >= gain else [1, 0]


@pytest.mark.parametrize(
    ("model", "name", "message"),
    [
        (cvm.KineticIsing(PATH, beta=math.inf), "coupling", "beta = inf.*temperature above 0"),
        (cvm.KineticIsing(PATH, beta=lambda t: [1, math.inf][t - 1]), "field", "beta = inf"),
        (cvm.Voter(PATH, weight={("a", "b"): 1, ("a", "c"): 0}), "weight", "node 'c' are 0"),
        (cvm.Majority(PATH), "weight", "in jumps"),
        (cvm.SIR(PATH, infection=0.1, recovery=0.1), "beta", "among infection, recovery"),
        (cvm.Dynamics(PATH, 2, cvm.WeightedSum(jump), parameters={"gain": 1}), "gain", "a jump"),
        (cvm.Dynamics(PATH, 2, cvm.WeightedSum(jump), parameters={"gain": 1}), "weight", "a jump"),
    ],
)
@pytest.mark.parametrize("form", [Table, IntegerSum])
def test_a_missing_derivative_is_told(model, name, message, form):
    with pytest.raises(cvm.Error, match=message):
        derivatives(model, [name], form)
    unnamed = derivatives(model, None, form)
    assert name not in unnamed.names
    with pytest.raises(cvm.Error, match=message):
        unnamed.as_given(name)


def test_a_parameter_that_would_make_the_rule_read_the_own_state():
    def rule(node, own, neighbours, keep):
        return [(1 - keep) / 2 + keep * (own == state) for state in (0, 1)]

    model = cvm.Dynamics(PATH, 2, rule, parameters={"keep": 0})
    with pytest.raises(cvm.Error, match="say reads_own_state=True"):
        derivatives(model, ["keep"])
    assert derivatives(model.replace(reads_own_state=True), ["keep"]).as_given("keep") != 0


def test_a_rule_that_clips_has_the_derivative_from_inside():
    def rule(node, own, neighbours, chance):
        return [1 - max(chance, 0), max(chance, 0)]

    model = cvm.Dynamics(PATH, 2, rule, parameters={"chance": 0})
    direction, slope = along(model, "chance", model)
    assert derivatives(model).flat("chance") @ direction == pytest.approx(slope)


def test_new_numbers_share_the_network_and_are_checked():
    model = cvm.SIR(PATH, infection=0.1, recovery=0.2)
    changed = model._with_numbers({"infection": np.array([0.3, 0.4]), "recovery": 0.5})
    assert changed._network is model._network
    assert changed._places("infection").values == pytest.approx([0.3, 0.4])
    with pytest.raises(cvm.Error, match=r"infection of edge .* is 1.4"):
        model._with_numbers({"infection": np.array([0.3, 1.4])})
