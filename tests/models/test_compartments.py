"""Models that are lists of transitions."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings

import cvmgraph as cvm
from tests.models.expansion import assert_forms_follow, assert_rates_follow
from tests.models.test_forms import CHANCES, TIMES, contacts, graphs

T = cvm.Transition
KARATE = nx.karate_club_graph()
STRAINS = [T("S", "A", "a", by="A"), T("S", "B", 0.3, by="B"), T("A", "S", "r")]
STRAINS += [T("A", "B", 0.2, by="B"), T("A", "S", 0.1, by="B"), T("S", "A", 0.05)]


def moves(graph, node, own, cause, weight=None):
    named = {"a": weight, "r": graph.nodes[node]["r"]}
    return {
        x.target: named.get(x.rate, x.rate) for x in STRAINS if (x.source, x.by) == (own, cause)
    }


@settings(max_examples=15)
@given(graph=graphs(CHANCES), time=TIMES)
def test_a_step_is_the_sum_over_what_each_contact_does(graph, time):
    def rule(node, own, neighbours):
        acting = [x for x in contacts(graph, node, own, neighbours, time) if x[0] != node]
        each = [moves(graph, node, own, state, weight) for _, state, weight in acting]
        each = [{**chances, None: 1 - sum(chances.values())} for chances in each]
        alone, found = moves(graph, node, own, None), dict.fromkeys("SAB", 0.0)
        for outcomes in itertools.product(*(chances.items() for chances in each)):
            reached = {target for target, _ in outcomes} - {None}
            shares = {target: 1 / len(reached) for target in reached}
            for target, share in (shares or {**alone, own: 1 - sum(alone.values())}).items():
                found[target] += share * math.prod(chance for _, chance in outcomes)
        return list(found.values())

    model = cvm.Compartments(graph, "SAB", STRAINS, a="w", r="r")
    assert_forms_follow(model, rule, time, ["Products"])


@settings(max_examples=15)
@given(graph=graphs(CHANCES), time=TIMES)
def test_rates_add_up(graph, time):
    def rates(node, own, neighbours):
        acting = [x for x in contacts(graph, node, own, neighbours, time) if x[0] != node]
        each = [moves(graph, node, own, *x[1:]) for x in [*acting, (node, None)]]
        return [sum(one.get(state, 0) for one in each) for state in "SAB"]

    model = cvm.Compartments(graph, "SAB", STRAINS, a="w", r="r", continuous=True)
    assert_rates_follow(model, rates, time - 0.5)


def test_seir_runs_on_the_karate_club():
    model = cvm.SEIR(KARATE, infection=0.05, onset=0.5, recovery=0.3, spontaneous=0.01)
    run = cvm.evolve(model, cvm.pair(), steps=8, initial={0}, backend="numpy")
    assert run.marginals[1, 1] == pytest.approx([0.95 * 0.99, 1 - 0.95 * 0.99, 0, 0])
    sample = cvm.simulate(model, steps=8, initial={0}, runs=20_000, seed=0)
    assert np.abs(run.marginals - sample.marginals).max() < 0.02


def test_rates_vary_by_node_edge_and_time():
    model = cvm.SIR(
        nx.DiGraph([("a", "b"), ("a", "c")]),
        infection=lambda t: {("a", "b"): 2 * t, ("a", "c"): 0},
        recovery={"a": 0, "b": 0, "c": 5},
        continuous=True,
    )
    run = cvm.exact(model, times=[1.5], initial={"a", "c"})
    assert run.probability("I")[-1] == pytest.approx(
        [1, 1 - math.exp(-2.25), math.exp(-7.5)], abs=1e-6
    )


def test_small_steps_have_the_rates_of_their_middle():
    model = cvm.SIS(nx.empty_graph(1), infection=1, recovery=lambda t: t, continuous=True)
    run = cvm.exact(model.discretized(0.2), steps=2, initial="I")
    assert run.probability("I")[:, 0] == pytest.approx([1, 0.98, 0.98 * 0.94])
    steps = model.replace(recovery=2).discretized(0.1)
    assert cvm.exact(steps.replace(recovery=3), steps=1, initial="I").share("S")[
        1
    ] == pytest.approx(0.3)
    with pytest.raises(cvm.Error, match=r"step_length of at most 0\.05"):
        steps.replace(recovery=20)


@pytest.mark.parametrize("rate", [-1, math.inf, math.nan, lambda t: -1.0])
@pytest.mark.parametrize("name", ["infection", "recovery", "spontaneous"])
def test_a_bad_rate_is_refused_with_the_remedy(name, rate):
    with pytest.raises(cvm.Error, match=f"{name} .*give a finite rate of at least 0"):
        cvm.SIS(KARATE, **{"infection": 1, "recovery": 1, name: rate}, continuous=True)


@pytest.mark.parametrize(
    ("transitions", "rates", "message"),
    [
        ([T("S", "X", 0.1)], {}, "'X', which is none of the states"),
        ([T("S", "S", 0.1)], {}, "changes nothing"),
        ([T("S", "I", 0.1), T("S", "I", 0.2)], {}, "listed twice"),
        ([T("S", "I", 0.6), T("S", "R", 0.6)], {}, "exclude each other"),
        ([T("S", "I", 1.5, by="I")], {}, "say continuous=True"),
        ([T("S", "I", "weight", by="I")], {}, "weight='weight' for an attribute"),
        ([T("S", "I", "b", by="I")], {"b": 0.1, "c": 0.1}, "no transition has the rate 'c'"),
        ([T("S", "I", "b", by="I"), T("I", "R", "b")], {"b": 0.1}, "name them apart"),
        ([("S", "I", 0.1)], {}, "give a list such as"),
    ],
)
def test_bad_declarations(transitions, rates, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.Compartments(KARATE, "SIR", transitions, **rates)


def test_the_critical_point_is_that_of_the_contact():
    transitions = [T("S", "I", 0.1, by="I"), T("I", "S", 0.2)]
    model = cvm.Compartments(cvm.infinite_regular(4), "SI", transitions)
    point = cvm.critical_point(model, cvm.pair(), bracket=(0.01, 0.2), backend="numpy")
    assert (point.parameter, point.value) == ("S_to_I_by_I", pytest.approx(0.0642857, abs=1e-6))
