"""Fitted values and their errors, against closed forms, other fits and published numbers."""

import csv
import math

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import cvmgraph as cvm
from tests.fitting.regression import ising_by_regression
from tests.fitting.sampling import as_observations, sampled

PAIR = nx.Graph([("a", "b")])
TREE = nx.Graph([("ann", "bo"), ("bo", "cy"), ("bo", "di"), ("di", "ed")])


def test_a_share_of_successes():
    model = cvm.SIR(PAIR, infection=0.5, recovery=0.2)
    runs = [[("b", 1, seen)] for seen in "ISSS"]
    found = cvm.fit(model, ["infection"], runs, steps=1, initial={"a": "I"})
    assert found.values == {"infection": pytest.approx(0.25)}
    assert found.standard_errors["infection"] == pytest.approx(math.sqrt(0.25 * 0.75 / 4))
    assert found.log_evidence == pytest.approx(math.log(0.25 * 0.75**3))
    assert found.converged
    assert not found.exact
    assert found.model.parameters["infection"] == found.values["infection"]
    assert repr(found) == "<Fit: infection = 0.25 +- 0.22; log evidence -2.2493>"


@pytest.mark.parametrize("begin", [0.0, 1e-9, 0.5, 1.0])
def test_a_tiny_chance_is_found_from_any_start(begin):
    states = np.full((101, 2000), "S")
    states[50:, :3] = "I"
    model = cvm.SIR(nx.empty_graph(2000), infection=0, recovery=0, spontaneous=begin)
    found, trials = cvm.fit(model, "spontaneous", states), 1997 * 100 + 3 * 50
    assert found.exact
    assert found.values["spontaneous"] == pytest.approx(3 / trials, rel=1e-6)
    assert found.standard_errors["spontaneous"] == pytest.approx(3**0.5 / trials, rel=1e-3)


def test_hidden_nodes_against_a_search_over_enumerations():
    truth, start = cvm.SIR(TREE, infection=0.4, recovery=0, spontaneous=0.1), {"S": 0.8, "I": 0.2}
    runs = [as_observations(run, truth)[1::3] for run in sampled(truth, 4, start, 6)]

    def cost(values):
        model = truth.replace(infection=values[0], spontaneous=values[1])
        each = (cvm.exact(model, steps=4, initial=start, observations=run) for run in runs)
        return -sum(run.log_evidence for run in each)

    found = cvm.fit(truth, ["infection", "spontaneous"], runs, initial=start, threads=1)
    best, moves = np.array(list(found.values.values())), 1e-4 * np.eye(2)
    assert found.log_evidence == pytest.approx(-cost(best))
    assert [cost(best + x) - cost(best - x) for x in moves] == pytest.approx([0, 0], abs=1e-8)
    curvature = [
        [
            cost(best + x + y) - cost(best + x - y) - cost(best - x + y) + cost(best - x - y)
            for x in moves
        ]
        for y in moves
    ]
    assert found.covariance == pytest.approx(np.linalg.inv(curvature) * 4e-8, rel=1e-4)


@pytest.mark.filterwarnings("ignore:the (fit puts|data)")
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), hidden=st.sampled_from([0, 0.5]))
def test_no_values_nearby_fit_better(seed, hidden):
    random, names = np.random.default_rng(seed), ["infection", "recovery", "spontaneous"]
    truth, guess = (
        cvm.SIS(TREE, **dict(zip(names, random.uniform(0.05, 0.6, 3), strict=True))) for _ in "12"
    )
    [states] = sampled(truth, 6, [0.5, 0.5], 1, seed)
    run = np.ma.array(states, mask=random.random(states.shape) < hidden)
    found = cvm.fit(guess, names, run, initial=[0.5, 0.5], threads=1)
    assert found.converged
    for change in 0.003 * np.vstack([np.eye(3), -np.eye(3)]):
        values = np.clip(list(found.values.values()) + change, 1e-9, 1 - 1e-9)
        near = truth.replace(**dict(zip(names, values, strict=True)))
        other = cvm.fit(near, [], run, initial=[0.5, 0.5], threads=1)
        assert other.log_evidence < found.log_evidence + 1e-6


def spins(count):
    graph = nx.DiGraph([(i, j) for i in range(count) for j in range(count)])
    return cvm.KineticIsing(graph, beta=1, coupling=0)


def assert_equals_regression(states):
    found = cvm.fit(spins(states.shape[2]), {"coupling": "each", "field": "each"}, states)
    assert found.converged
    for mine, theirs in zip(
        (found.values, found.standard_errors), ising_by_regression(states), strict=True
    ):
        assert mine["coupling"] == pytest.approx(dict(np.ndenumerate(theirs[1:])), abs=1e-5)
        assert mine["field"] == pytest.approx(dict(enumerate(theirs[0])), abs=1e-5)


def test_spins_against_logistic_regression():
    couplings = np.random.default_rng(0).normal(0, 0.4, (4, 4))
    assert_equals_regression(sampled(spins(4).replace(coupling=couplings, field=0.2), 200, 0.0, 2))


def test_the_retina_against_logistic_regression(shared):
    spikes = scipy.io.loadmat(shared / "data" / "bint_fishmovie32_100.mat")["bint"][:40]
    cells = np.argsort(-spikes.mean(axis=(0, 2)))[:6]
    assert_equals_regression(2 * spikes[:, cells].swapaxes(1, 2).astype(np.int8) - 1)


def test_family_planning(shared):
    with open(shared / "data" / "family_planning_adoption.csv", encoding="utf-8") as file:
        adopted = {row["woman"]: int(row["adopted"] or 11) for row in csv.DictReader(file)}
    graph = cvm.read_network(shared / "data" / "family_planning_ties.csv", directed=True)
    graph.add_nodes_from(adopted)
    model = cvm.SIR(graph, infection=0.1, recovery=0)
    states = np.where(np.arange(11)[:, None] >= [adopted[x] for x in graph], "I", "S")
    found = cvm.fit(model, ["infection", "spontaneous"], states, steps=10, initial="S")
    assert list(found.values.values()) == pytest.approx([0.042026, 0.071138], abs=5e-7)
    assert list(found.standard_errors.values()) == pytest.approx([0.00475, 0.00371], abs=5e-6)
    assert found.log_evidence == pytest.approx(-2175.4844, abs=5e-5)


def test_tests_of_an_outbreak_give_both_rates():
    truth = cvm.SIR(nx.random_regular_graph(4, 200, seed=0), infection=0.2, recovery=0.15)
    start, random = {"S": 0.95, "I": 0.05}, np.random.default_rng(0)
    [states] = sampled(truth, 10, start, 1)
    tested = zip(random.integers(200, size=400), random.integers(1, 11, size=400), strict=True)
    seen = [(truth.nodes[i], t, states[t, i]) for i, t in tested]
    guess = truth.replace(infection=0.5, recovery=0.5)
    found = cvm.fit(guess, ["infection", "recovery"], [seen], steps=10, initial=start, threads=1)
    for name, value in found.values.items():
        assert abs(value - truth.parameters[name]) < 3 * found.standard_errors[name] < 0.1
    again = cvm.posterior(found.model, cvm.pair(), steps=10, initial=start, observations=seen)
    assert again.log_evidence == pytest.approx(found.log_evidence)


def trials(successes, weights=None):
    """Ten runs in which a hub may infect each leaf once, and does so in so many."""
    graph = nx.star_graph(len(successes))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights or [], strict=False)), "weight")
    states = np.full((10, 2, len(graph)), "S")
    states[:, :, 0] = "I"
    states[:, 1, 1:] = np.where(np.arange(10)[:, None] < successes, "I", "S")
    return cvm.SIR(graph, infection="weight" if weights else 0.5, recovery=0), states


@pytest.mark.parametrize(
    ("way", "values", "counts"),
    [
        ("each", {(0, 1): 0.1, (0, 2): 0.3, (0, 3): 0.8}, [10, 10, 10]),
        ({(1, 0): "x", (0, 2): "x", (0, 3): "y"}, {"x": 0.2, "y": 0.8}, [20, 10]),
        ({0: "hub", 1: "x", 2: "x"}, {("hub", "x"): 0.2}, [20]),
    ],
)
def test_values_by_edge_and_by_group(way, values, counts):
    model, states = trials([1, 3, 8])
    found = cvm.fit(model, {"infection": way}, states)
    assert found.values["infection"] == pytest.approx(values)
    errors = [math.sqrt(p * (1 - p) / n) for p, n in zip(values.values(), counts, strict=True)]
    assert list(found.standard_errors["infection"].values()) == pytest.approx(errors)
    third = cvm.exact(found.model, steps=1, initial={0: "I"}).probability("I")[1, 3]
    assert third == pytest.approx(0.5 if len(values) == 1 else 0.8)


def test_no_parameter_gives_the_likelihood_of_the_model():
    model, states = trials([2, 4], [0.1, 0.2])
    found = cvm.fit(model, [], states)
    assert found.log_evidence == pytest.approx(math.log(0.1**2 * 0.9**8 * 0.2**4 * 0.8**6))
    assert (found.values, found.rows(), found.covariance.shape) == ({}, [], (0, 0))


def test_a_factor_on_weights():
    model, states = trials([2, 4], [0.1, 0.2])
    assert cvm.fit(model, {"infection": "scale"}, states).values["infection"] == pytest.approx(2)
    assert cvm.fit(model, {"infection": "shared"}, states).values["infection"] == pytest.approx(0.3)
    with pytest.raises(cvm.Error, match=r"differs from edge to edge.*'scale'"):
        cvm.fit(model, ["infection"], states)


@pytest.mark.parametrize(("penalty", "centre"), [(50, 0), ({"infection": (50, 0.9)}, 0.9)])
def test_a_penalty(penalty, centre):
    model, states = trials([3])
    found = cvm.fit(model, ["infection"], states, penalty=penalty)
    p = scipy.optimize.brentq(lambda p: 3 / p - 7 / (1 - p) - 50 * (p - centre), 0.01, 0.99)
    assert found.values["infection"] == pytest.approx(p)
    assert found.standard_errors["infection"] ** -2 == pytest.approx(
        3 / p**2 + 7 / (1 - p) ** 2 + 50
    )
    assert found.log_evidence == pytest.approx(3 * math.log(p) + 7 * math.log(1 - p))


def test_a_potts_field_holds_its_first_state():
    model = cvm.KineticPotts(nx.empty_graph(6), "xyz", beta=1)
    found = cvm.fit(model, ["field"], np.array([list("xxxxxx"), list("xyyzzz")]))
    assert found.values["field"] == pytest.approx({"y": math.log(2), "z": math.log(3)})


def test_a_users_rule_that_fails_beyond_its_range():
    def rule(node, own, neighbours, chance):
        return [1 - chance, chance]

    model = cvm.Dynamics(nx.empty_graph(50), 2, rule, parameters={"chance": 0.9}, homogeneous=True)
    states = np.zeros((2, 50), int)
    states[1, 0] = 1
    assert cvm.fit(model, ["chance"], states).values["chance"] == pytest.approx(0.02)
    with pytest.warns(cvm.Caution, match="did not converge.*bounds=.*the rule gives"):
        assert not cvm.fit(model, ["chance"], 0 * states).converged
    with pytest.warns(cvm.Caution, match="chance on its bound 0"):
        assert cvm.fit(model, ["chance"], 0 * states, bounds={"chance": (0, 1)}).converged


@pytest.mark.parametrize("length", [0.1, 86400])
def test_small_steps_give_rates(length):
    model, states = trials([3])
    model = model.replace(infection=0, continuous=True)
    with pytest.raises(cvm.Error, match=r"continuous; `model.discretized\("):
        cvm.fit(model, ["infection"], states)
    found = cvm.fit(model.discretized(length), "infection", states)
    assert found.values["infection"] == pytest.approx(0.3 / length)
