"""Every form of every model equals the rule, typed out here from the graph."""

import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph._models.units import whole_multiples
from tests.models.expansion import assert_forms_follow, evaluate, offers_of

TENTHS = st.integers(-4, 4).map(lambda n: Fraction(n, 10))
REALS = st.integers(-(10**6), 10**6).map(lambda n: Fraction(math.sin(n)))
CHANCES = st.sampled_from([0.0, 0.1, 0.35, 1.0])
TIMES = st.integers(1, 2)


@st.composite
def graphs(draw, weights):
    """Graphs of all four kinds, with self-loops, perhaps timed, and weights that are fractions."""
    graph = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))()
    labels = draw(st.permutations([2, 0, "a", (1, 1), "0"]))[: draw(st.integers(1, 5))]
    for label in labels:
        graph.add_node(label, h=draw(TENTHS), p=draw(CHANCES), r=draw(CHANCES))
    graph.graph["timed"] = draw(st.booleans())
    ends = st.sampled_from(labels)
    for source, target in draw(st.lists(st.tuples(ends, ends), max_size=9)):
        steps = draw(st.sampled_from([(1,), (2,), (1, 2), ()]))
        graph.add_edge(source, target, w=draw(weights), active_steps=steps)
    return graph


def contacts(graph, node, own, neighbours, time):
    """The source, its state and the weight of each contact that acts on `node`."""
    if graph.is_directed():
        edges = [(source, data) for source, _, data in graph.in_edges(node, data=True)]
    else:
        edges = [(source, data) for _, source, data in graph.edges(node, data=True)]
    return [
        (source, own if source == node else neighbours[source], data["w"])
        for source, data in edges
        if not graph.graph["timed"] or time in data["active_steps"]
    ]


def heat_bath(scores, beta, keep, own):
    gaps = [max(scores) - score for score in scores]
    drawn = np.array([math.exp(-beta * gap) if gap else 1.0 for gap in gaps])
    return (1 - keep) * drawn / drawn.sum() + keep * np.eye(len(scores))[own]


BETAS = st.sampled_from([0.0, 0.7, 20.0, math.inf])


@pytest.mark.parametrize(("weights", "forms"), [(TENTHS, ["IntegerSum"]), (REALS, [])])
@given(data=st.data(), beta=BETAS, keep=st.sampled_from([0.0, 0.25, "p"]), time=TIMES)
def test_ising(weights, forms, data, beta, keep, time):
    graph = data.draw(graphs(weights))

    def rule(node, own, neighbours):
        acting = contacts(graph, node, own, neighbours, time)
        local = time * graph.nodes[node]["h"] + sum(w * state for _, state, w in acting)
        kept = graph.nodes[node].get(keep, keep)
        return heat_bath([-local, local], beta, kept, (own + 1) // 2)

    def field(t):
        return {node: t * h for node, h in graph.nodes(data="h")}

    model = cvm.KineticIsing(graph, beta=beta, coupling="w", field=field, keep=keep)
    forms = [*forms, "LogLinear", *(["Products"] if beta < math.inf else [])]
    assert_forms_follow(model, rule, time, forms)


@pytest.mark.parametrize(("weights", "forms"), [(TENTHS, ["IntegerSum"]), (REALS, [])])
@given(data=st.data(), beta=BETAS, keep=st.sampled_from([0.0, "p"]), time=TIMES)
def test_potts(weights, forms, data, beta, keep, time):
    graph = data.draw(graphs(weights))

    def rule(node, own, neighbours):
        scores = {"x": Fraction(1, 10), "y": graph.nodes[node]["h"], "z": 0}
        for _, state, weight in contacts(graph, node, own, neighbours, time):
            scores[state] += weight
        kept = graph.nodes[node].get(keep, keep)
        return heat_bath(list(scores.values()), beta, kept, "xyz".index(own))

    field = {"x": 0.1, "y": "h"}
    model = cvm.KineticPotts(graph, "xyz", beta=beta, coupling="w", field=field, keep=keep)
    assert_forms_follow(model, rule, time, [*forms, "LogLinear"])


@pytest.mark.parametrize("kind", [cvm.SIS, cvm.SIR, cvm.SIRS])
@given(graph=graphs(CHANCES), time=TIMES)
def test_epidemics(kind, graph, time):
    def rule(node, own, neighbours):
        acting = contacts(graph, node, own, neighbours, time)
        escape = math.prod(1 - w for _, state, w in acting if state == "I")
        recovery = graph.nodes[node]["r"]
        waning = graph.nodes[node]["p"] if kind is cvm.SIRS else 0
        if kind is cvm.SIS:
            return [escape, 1 - escape] if own == "S" else [recovery, 1 - recovery]
        return {
            "S": [escape, 1 - escape, 0],
            "I": [0, 1 - recovery, recovery],
            "R": [waning, 0, 1 - waning],
        }[own]

    waning = {"waning": "p"} if kind is cvm.SIRS else {}
    assert_forms_follow(
        kind(graph, infection="w", recovery="r", **waning), rule, time, ["Products"]
    )


@given(graph=graphs(TENTHS), time=TIMES, homogeneous=st.booleans())
def test_plain_rule(graph, time, homogeneous):
    def worth(node):
        return 1 if homogeneous else 1 + list(graph).index(node)

    def users(node, own, neighbours, t):
        total = worth(node) + t * own + sum(worth(far) * s for far, s in neighbours.items())
        return [0.5 / total, 0.25, 0.75 - 0.5 / total]

    def rule(node, own, neighbours):
        acting = contacts(graph, node, own, neighbours, time)
        return users(node, own, {source: state for source, state, _ in acting}, time)

    model = cvm.Dynamics(graph, 3, users, takes_time=True, homogeneous=homogeneous)
    assert_forms_follow(model, rule, time)


@pytest.mark.parametrize(("weights", "forms"), [(TENTHS, ["IntegerSum"]), (REALS, [])])
@given(data=st.data(), time=TIMES, homogeneous=st.booleans(), mean=st.booleans())
def test_weighted_sum(weights, forms, data, time, homogeneous, mean):
    graph = data.draw(graphs(weights))
    values = {"x": -1, "y": 0, "z": 2}

    def response(node, own, total):
        # The jump makes a total that is off by rounding show.
        chance = 0.2 * (total > 0.3) + 0.1 * math.cos(total) ** 2 + 0.1 * (own == "x")
        chance += 0 if homogeneous else graph.nodes[node]["p"] / 2
        return [chance, 0, 1 - chance]

    def rule(node, own, neighbours):
        merged = {}
        for source, state, weight in contacts(graph, node, own, neighbours, time):
            merged[source, state] = merged.get((source, state), 0) + weight
        total = sum(weight * values[state] for (_, state), weight in merged.items())
        size = sum(map(abs, merged.values()))
        return response(node, own, float(total / size if mean and size else total))

    structured = cvm.WeightedSum(response, values=values, weight="w", mean=mean, isolated="zero")
    model = cvm.Dynamics(graph, "xyz", structured, homogeneous=homogeneous)
    assert_forms_follow(model, rule, time, forms)


@given(graph=graphs(TENTHS), time=TIMES, homogeneous=st.booleans())
def test_sum_of_products(graph, time, homogeneous):
    def passes(neighbour, state):
        return 1 - state * (0.3 if homogeneous else graph.nodes[neighbour]["p"])

    def weights(node, own):
        return [{1: 1.0}, [0.9 - own / 2, own / 2 - 0.9]]

    def rule(node, own, neighbours):
        acting = contacts(graph, node, own, neighbours, time)
        off = (0.9 - own / 2) * math.prod(passes(source, state) for source, state, _ in acting)
        return [off, 1 - off]

    structured = cvm.SumOfProducts(weights, lambda node, far, state: [1, passes(far, state)])
    model = cvm.Dynamics(graph, 2, structured, homogeneous=homogeneous)
    assert_forms_follow(model, rule, time, ["Products"])


def star(weights):
    graph = nx.star_graph(len(weights))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    return graph


@pytest.mark.parametrize("beta", [math.inf, 1e18])
def test_a_tie_up_to_rounding_gives_one_half(beta):
    offers = offers_of(cvm.KineticIsing(star([0.1, 0.2, -0.3]), beta=beta, coupling="weight"), 0)
    for name in ("Table", "IntegerSum"):
        assert evaluate(offers[name].build(), 0, (1, 1, 1)).tolist() == [[0.5, 0.5]]


def test_a_small_field_breaks_a_tie():
    offers = offers_of(cvm.KineticIsing(nx.star_graph(2), beta=math.inf, field=1e-12), 0)
    for offer in offers.values():
        assert evaluate(offer.build(), 0, (0, 1)).tolist() == [[0, 1]]


def test_small_probabilities_keep_their_relative_accuracy():
    for offer in offers_of(cvm.KineticIsing(nx.star_graph(3), beta=50), 0).values():
        if offer.exact:
            down = evaluate(offer.build(), 0, (1, 1, 1))[0, 0]
            assert down == pytest.approx(math.exp(-300), rel=1e-12, abs=0)
    for offer in offers_of(cvm.SIS(nx.star_graph(3), infection=1e-20, recovery=0), 0).values():
        assert evaluate(offer.build(), 0, (1, 1, 1))[0, 1] == pytest.approx(3e-20, rel=1e-14, abs=0)
    for offer in offers_of(
        cvm.SIS(nx.MultiGraph([(0, 1)] * 99), infection=0.5, recovery=0), 0
    ).values():
        assert evaluate(offer.build(), 0, (1,))[0, 0] == pytest.approx(0.5**99, rel=1e-12, abs=0)


def test_the_quadrature_holds_at_a_hub():
    generator = np.random.default_rng(0)
    weights = generator.normal(size=400)
    offers = offers_of(cvm.KineticIsing(star(weights), beta=0.5, coupling="weight", field=0.3), 0)
    assert offers["Table"].length == 2**400
    assert "IntegerSum" not in offers
    form = offers["Products"].build()
    for joint in [*generator.integers(2, size=(5, 400)), (weights > 0).astype(int)]:
        up = (1 + math.tanh(0.5 * (0.3 + math.fsum(weights * (2 * joint - 1))))) / 2
        assert evaluate(form, 0, joint)[0, 1] == pytest.approx(up, rel=0, abs=1e-13)
    with pytest.raises(MemoryError, match="degree 400"):
        offers["Table"].build()


def test_lengths_do_not_overflow():
    offers = offers_of(cvm.KineticPotts(nx.star_graph(1000), 12, beta=1), 0)
    assert (offers["Table"].length, offers["IntegerSum"].length) == (12**1000, 1001**11)


@given(
    st.lists(st.integers(-99999, 99999), min_size=1, max_size=30).filter(any),
    st.sampled_from([10**4, 3, math.pi, 1e-200]),
)
def test_the_largest_unit_is_found(numbers, divisor):
    multiples, _ = whole_multiples(np.array([numbers]) / divisor)
    assert (multiples[0] * math.gcd(*numbers)).tolist() == numbers


def test_equal_nodes_share_one_row():
    graph = nx.cycle_graph(9)
    nodes = np.arange(9)
    for model in (
        cvm.KineticIsing(graph, beta=1, field=np.ones(9), keep=0.1),
        cvm.KineticPotts(graph, 3, beta=1, field=[0, 1, 2]),
        cvm.SIR(graph, infection=0.1, recovery=0.1),
        cvm.Dynamics(graph, 2, lambda node, own, neighbours: [1, 0], homogeneous=True),
    ):
        assert {offer.rows for offer in model._offers(nodes, model._network.slots(nodes), 1)} == {1}


def test_forms_follow_the_order_of_the_slots():
    model = cvm.Dynamics(nx.star_graph(2), 2, lambda node, own, seen: {seen.get(1, 0): 1})
    nodes = np.array([0])
    table = model._offers(nodes, model._network.slots(nodes)[:, ::-1], 1)[0].build()
    assert table.values[0, 0, 1].tolist() == [0, 1, 0, 1]


def test_a_batch_of_many_blocks():
    size = 20_000
    generator = np.random.default_rng(0)
    field, keep = generator.normal(size=size), np.where(np.arange(size) < 9000, 0.0, 0.5)
    model = cvm.KineticIsing(nx.cycle_graph(size), beta=0.5, field=field, keep=keep)
    nodes = np.arange(size)
    table = model._offers(nodes, model._network.slots(nodes), 1)[0].build()
    flips = (1 - keep)[:, None] * (1 + np.tanh(0.5 * (field[:, None] + [-2, 0, 0, 2]))) / 2
    np.testing.assert_allclose(table.values[:, 0, 1], flips, rtol=0, atol=1e-15)
