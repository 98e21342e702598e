"""`evolve` in real time, against closed forms, small steps, the master equation and EoN."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

import cvmgraph as cvm
from cvmgraph._jobs.evolving.flow import Flow

TIMES = np.array([0, 0.5, 2.0])
HOUSE = nx.house_graph()  # a square with a triangle on it
LONE = nx.empty_graph(1)


def evolve(model, approximation, **settings):
    return cvm.evolve(model, approximation, **{"backend": "numba", **settings})


@pytest.mark.parametrize("approximation", [cvm.star(), cvm.pair(), cvm.depth(2)], ids=repr)
@pytest.mark.parametrize("ring", [nx.cycle_graph(5), cvm.infinite_regular(2)], ids=["5", "all"])
def test_the_ring_of_glauber(approximation, ring):
    model = cvm.KineticIsing(ring, beta=0.5, coupling=0.8, continuous=True)
    run = evolve(model, approximation, times=TIMES, initial=0.7)
    assert_allclose(run.global_magnetization, 0.7 * np.exp((math.tanh(0.8) - 1) * TIMES), atol=1e-7)


def test_the_pair_is_exact_for_sir_on_a_tree_with_rates_by_node_edge_and_time():
    tree = nx.balanced_tree(2, 2).subgraph(range(5))
    model = cvm.SIR(
        tree,
        infection={edge: 0.5 + edge[1] / 2 for edge in tree.edges},
        recovery=lambda t: (1 + t) * np.array([0.2, 0.4, 0, 1, 2]),
        continuous=True,
    )
    settings = {"times": [0.3, 1], "initial": {3: "I"}}
    truth = cvm.exact(model, **settings)
    assert_allclose(evolve(model, cvm.pair(), **settings).marginals, truth.marginals, atol=1e-7)


def test_depth_2_is_the_master_equation_of_a_node_with_its_neighbours():
    model = cvm.SIS(nx.star_graph(3), infection=1.3, recovery=0.7, continuous=True)
    settings = {"times": TIMES, "initial": {1: "I"}, "correlations": True}
    run, truth = evolve(model, cvm.depth(2), **settings), cvm.exact(model, **settings)
    assert_allclose(run.marginals, truth.marginals, atol=1e-7)
    assert_allclose(run.correlation(0, 2, 0), truth.correlation(0, 2, 0), atol=1e-7)


@pytest.mark.parametrize(
    "approximation",
    [cvm.star(), cvm.pair(), cvm.diamond(), cvm.history(2), cvm.depth(2), cvm.depth(3)],
    ids=lambda approximation: approximation.name,
)
@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (cvm.SIS(cvm.infinite_biregular(2, 3), infection=1, recovery=0.8, continuous=True), "I"),
        (cvm.KineticIsing(cvm.infinite_regular(3), beta=0.6, field=0.2, continuous=True), -0.5),
    ],
    ids=["SIS", "Ising"],
)
def test_small_steps_converge_at_first_order(model, initial, approximation):
    assert_first_order(model, approximation, initial)


@pytest.mark.parametrize("graph", [HOUSE, nx.wheel_graph(5)], ids=["house", "wheel"])
def test_small_steps_of_loop_clusters_converge_to_equations_that_beat_the_pair(graph):
    model, initial = cvm.SIS(graph, infection=0.8, recovery=1, continuous=True), {1: "I"}
    limit = assert_first_order(model, cvm.loops(4), initial)
    truth = cvm.exact(model, times=[1], initial=initial).marginals[-1]
    pair = evolve(model, cvm.pair(), times=[1], initial=initial).marginals[-1]
    assert np.abs(limit - truth).max() < np.abs(pair - truth).max() / 5


def assert_first_order(model, approximation, initial):
    limit = evolve(model, approximation, times=[1], initial=initial).marginals[-1]
    coarse, fine = (
        evolve(model.discretized(1 / n), approximation, steps=n, initial=initial).marginals[-1]
        - limit
        for n in (20, 40)
    )
    assert np.abs(coarse).max() / np.abs(fine).max() == pytest.approx(2, abs=0.1)
    assert np.abs(2 * fine - coarse).max() < 0.1 * np.abs(fine).max()
    return limit


@pytest.mark.parametrize("disease", ["SIS", "SIR"])
@pytest.mark.parametrize(
    ("approximation", "kind"), [(cvm.star(), "individual"), (cvm.pair(), "pair")]
)
@pytest.mark.filterwarnings("ignore::DeprecationWarning:EoN")
def test_the_equations_of_eon(disease, approximation, kind):
    import EoN

    start = np.array([0.9, 0.1, 0.3, 0.05, 0.2])
    solve = getattr(EoN, f"{disease}_{kind}_based")
    theirs = solve(
        HOUSE, 1.2, 0.7, Y0=start, nodelist=list(HOUSE), tmax=3, tcount=7, return_full_data=True
    )
    infected = theirs[{"SIS": {"individual": 2, "pair": 4}[kind], "SIR": 5}[disease]]  # by node
    model = getattr(cvm, disease)(HOUSE, infection=1.2, recovery=0.7, continuous=True)
    initial = {node: {"S": 1 - chance, "I": chance} for node, chance in enumerate(start)}
    run = evolve(model, approximation, times=theirs[0], initial=initial)
    assert_allclose(run.probability("I"), infected.T, atol=2e-6)


def test_a_rule_of_ones_own_takes_rates():
    def rule(node, own, neighbours, t):
        return {"S": 0.7} if own == "I" else {"I": t * list(neighbours.values()).count("I")}

    graph, settings = nx.path_graph(3), {"times": [1], "initial": {0: "I", 1: "S", 2: "S"}}
    typed = cvm.Dynamics(graph, ["S", "I"], rule, takes_time=True, continuous=True)
    built_in = cvm.SIS(graph, infection=lambda t: t, recovery=0.7, continuous=True)
    ours, theirs = (evolve(model, cvm.star(), **settings) for model in (typed, built_in))
    assert_allclose(ours.marginals, theirs.marginals, atol=1e-8)


def test_a_short_pulse_is_not_stepped_over():
    model = cvm.SIS(LONE, infection=0, recovery=lambda t: 50.0 * (7 < t < 7.02), continuous=True)
    run = evolve(model, cvm.star(), times=[7, 10], initial="I")
    assert_allclose(run.share("I"), [1, math.exp(-1)], atol=1e-7)


def test_a_timed_contact_acts_for_one_unit_of_time():
    graph = nx.Graph([("a", "b", {"active_steps": (2, 5)})], timed=True)
    model = cvm.SIR(graph, infection=0.4, recovery=0, continuous=True)
    run = evolve(model, cvm.pair(), times=[1, 1.5, 4, 9], initial={"a": "I"})
    assert_allclose(run.probability("S")[:, 1], np.exp(-0.4 * np.array([0, 0.5, 1, 2])), atol=1e-7)


def test_a_hub_runs():
    model = cvm.SIR(nx.star_graph(300), infection=0.01, recovery=0, continuous=True)
    run = evolve(model, cvm.pair(), times=[0.5], initial=dict.fromkeys(range(1, 301), "I"))
    assert run.probability("S")[0, 0] == pytest.approx(math.exp(-1.5), abs=1e-7)


def test_rates_that_differ_a_millionfold(monkeypatch):
    calls, slopes = [], Flow.slopes
    monkeypatch.setattr(Flow, "slopes", lambda *given: calls.append(0) or slopes(*given))
    model = cvm.SIS(nx.path_graph(2), infection=1e6, recovery=[1, 2], continuous=True)
    run = evolve(model, cvm.pair(), times=[1, 100], initial={0: "I"}, tolerance=1e-6)
    # From SS, SI, IS and II to each of them.
    rates = np.array([[0, 0, 0, 0], [2, 0, 0, 1e6], [1, 0, 0, 1e6], [0, 1, 2, 0]])
    joint = [expm((rates - np.diag(rates.sum(axis=1))) * time)[2] for time in run.times]
    assert_allclose(run.probability("S")[:, 0], [each[:2].sum() for each in joint], rtol=1e-4)
    assert len(calls) < 10_000  # where an explicit method needs a hundred million


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7, 1e-11])
def test_the_error_follows_the_tolerance(tolerance):
    model = cvm.SIS(cvm.infinite_regular(4), infection=1, recovery=1, continuous=True)
    times, initial = np.linspace(0, 10, 11), {"S": 1 - 1e-9, "I": 1e-9}
    run = evolve(model, cvm.star(), times=times, initial=initial, tolerance=tolerance)
    truth = 0.75 / (1 + (0.75e9 - 1) * np.exp(-3 * times))
    assert_allclose(run.share("I"), truth, rtol=5 * tolerance)


def test_an_epidemic_comes_back_from_a_deep_trough():
    model = cvm.SIS(
        cvm.infinite_regular(4), infection=lambda t: 0.5 * (t > 35), recovery=1, continuous=True
    )
    run = evolve(model, cvm.pair(), times=[35], initial="I")
    assert run.share("I")[0] == pytest.approx(math.exp(-35), rel=1e-6, abs=0)
    run = evolve(model, cvm.star(), times=[70], initial="I")
    assert run.share("I")[0] == pytest.approx(1 / 3, abs=1e-6)


def test_an_epidemic_grows_from_a_late_and_tiny_source():
    model = cvm.SIS(
        cvm.infinite_regular(4),
        infection=0.5,
        recovery=1,
        spontaneous=lambda t: 1e-15 * (t > 100),
        continuous=True,
    )
    run = evolve(model, cvm.star(), times=[115], initial="S", tolerance=1e-6)
    assert run.share("I")[0] == pytest.approx(1e-15 * math.expm1(15), rel=1e-5, abs=0)


@settings(max_examples=8)
@given(st.lists(st.sampled_from([0, 0.1, 3, 40]), min_size=3, max_size=3), st.integers(0, 4))
def test_probabilities_stay_within_their_bounds_at_a_loose_tolerance(rates, seed):
    named = dict(zip(["infection", "recovery", "waning"], rates, strict=True))
    model = cvm.SIRS(HOUSE, **named, continuous=True)
    times = np.linspace(0, 1, 9)
    run = evolve(model, cvm.pair(), times=times, initial={seed: "I"}, tolerance=0.01)
    assert 0 <= run.marginals.min() <= run.marginals.max() <= 1
    assert_allclose(run.marginals.sum(axis=2), 1, atol=1e-12)


@pytest.mark.parametrize("approximation", [cvm.pair(), cvm.loops(3)], ids=["pair", "loops"])
def test_the_back_ends_agree(approximation):
    model = cvm.SIRS(HOUSE, infection=2, recovery=1, waning=0.5, continuous=True)
    plain, compiled = (
        evolve(model, approximation, times=[0.3], initial={0: "I"}, backend=backend)
        for backend in ("numpy", "numba")
    )
    assert_allclose(compiled.marginals, plain.marginals, atol=1e-9)
