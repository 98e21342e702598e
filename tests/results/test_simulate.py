import _thread
import math
import os
import signal
import subprocess
import sys
import threading

import networkx as nx
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm
from cvmgraph._factors.forms import IntegerSum, Products, Table
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._jobs.truth.sampling import draws, rules
from tests.results import brute

RUNS = 100_001


def assert_within_noise(sampled, mean, deviation, runs=RUNS):
    """Five standard errors, and the bias of order 1 / runs in a connected correlation."""
    allowed = 5 * np.asarray(deviation) / math.sqrt(runs) + 25 / runs
    assert_array_equal(np.isnan(sampled), np.isnan(mean))
    assert not (np.abs(sampled - mean) > allowed).any(), (sampled, mean)


def assert_estimates(sampled, errors, moments):
    mean, deviation = np.array(moments).T
    assert_within_noise(sampled, mean, deviation)
    assert_allclose(errors * math.sqrt(RUNS), deviation, rtol=0.05, atol=0.02)


def assert_samples_chain(model, rule):
    initial = brute.start(model)
    run = cvm.simulate(model, steps=3, initial=initial, runs=RUNS, seed=1, correlations=True)
    chain, errors = brute.Chain(model, rule, initial, 3), run.standard_errors

    def moments(observable):
        return [chain.moments(observable, t) for t in run.times]

    for a, state in enumerate(run.states):
        share = (chain.states == a).mean(axis=1)
        assert_estimates(run.share(state), errors.share(state), moments(share))
        for i in run.nodes:
            expected = moments(chain.states[:, i] == a)
            assert_estimates(run.marginals[:, i, a], errors.marginals[:, i, a], expected)
    for i in run.nodes:
        expected = moments(chain.values[:, i])
        assert_estimates(run.magnetization[:, i], errors.magnetization[:, i], expected)
    expected = moments(chain.values.mean(axis=1))
    assert_estimates(run.global_magnetization, errors.global_magnetization, expected)
    for pair in brute.pairs_of(model):
        expected = [chain.correlation(*pair, t) for t in run.times]
        assert_estimates(run.correlation(*pair), errors.correlation(*pair), expected)
    return run, chain


@pytest.mark.parametrize("case", brute.CASES)
def test_observables_and_their_errors_match_the_full_matrix(case):
    assert_samples_chain(*brute.CASES[case]())


@pytest.mark.parametrize(
    ("case", "form"),
    [
        ("ising with a self-loop, damping and a changing field", Table),
        ("ising with a self-loop, damping and a changing field", IntegerSum),
        ("ising with a self-loop, damping and a changing field", Products),
        ("sirs", Products),
        ("potts", LogLinear),
        ("potts with ties", LogLinear),
    ],
)
def test_each_form_samples_the_same_rule(case, form, monkeypatch):
    model, rule = brute.CASES[case]()
    for group in rules.degree_groups(model._network):
        assert form in [offer.form for offer in model._offers(*group, 1)]
    monkeypatch.setattr(rules, "_rank", lambda offer, count: offer.form is not form)
    assert_samples_chain(model, rule)


def test_energy_and_its_error():
    arcs = brute.ARCS + brute.LOOPS
    run, chain = assert_samples_chain(*brute.ising(arcs, 0.9, math.cos, 0.3))
    expected = [chain.energy(arcs, math.cos(t), t) for t in run.times]
    assert_estimates(run.energy, run.standard_errors.energy, expected)


def test_the_rough_logistic_stays_within_its_margin():
    exponents = np.linspace(-40, 40, 400_001).astype(np.float32)
    logistic = draws.rough_logistic
    rough = numba.njit(lambda xs: [logistic(x) for x in xs])(exponents)
    miss = np.abs(rough - 1 / (1 + np.exp2(exponents.astype(float)))).max()
    assert miss + 2.0**-16 + 1e-6 < draws.ROUGH_ERROR


def test_single_precision_never_decides_a_draw(monkeypatch):
    model, _ = brute.ising(brute.ARCS + brute.LOOPS, 2.5, keep=0.2)
    settings = {"steps": 20, "initial": 0.2, "runs": 20_000, "seed": 3}
    usual = cvm.simulate(model, **settings)
    monkeypatch.setattr(draws, "ROUGH_ERROR", 2.0)
    monkeypatch.setattr(rules, "_WIDEST_MARGIN", 3.0)
    assert_array_equal(cvm.simulate(model, **settings).marginals, usual.marginals)


def test_an_event_rarer_than_sixteen_bits_has_its_frequency():
    chance, size, runs, steps = 1e-6, 100, 50_000, 40
    model = cvm.KineticIsing(nx.empty_graph(size), beta=1, field=math.atanh(2 * chance - 1))
    run = cvm.simulate(model, steps=steps, initial=-1, runs=runs, seed=0)
    expected = chance * size * runs * steps
    assert abs(run.probability(1).sum() * runs - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize("beta", [0.02, 3.0, math.inf])
def test_a_hub_with_real_couplings(beta):
    couplings = np.random.default_rng(0).normal(size=1458)
    graph = brute.network([(leaf + 1, 0, w) for leaf, w in enumerate(couplings)], 1459)
    # Ten leaves are undecided and the rest are up, so that the sum can be enumerated.
    initial = np.r_[1.0, np.zeros(10), np.ones(1448)]
    field = np.r_[0.5 - couplings[10:].sum(), np.zeros(1458)]
    model = cvm.KineticIsing(graph, beta=beta, coupling="weight", field=field)
    run = cvm.simulate(model, steps=1, initial=initial, runs=20_000, seed=0)
    spins = 2 * (np.arange(1024)[:, None] >> np.arange(10) & 1) - 1
    mean = np.tanh(beta * (0.5 + spins @ couplings[:10])).mean()
    assert_within_noise(run.magnetization[1, 0], mean, 1, 20_000)


def test_a_hub_with_unequal_chances_of_infection():
    chances = np.random.default_rng(0).uniform(0, 2e-3, 1458)
    graph = brute.network([(leaf + 1, 0, w) for leaf, w in enumerate(chances)], 1459)
    model = cvm.SIS(graph, infection="weight", recovery=0.1)
    initial = np.r_[[[1.0, 0.0]], np.full((1458, 2), 0.5)]
    run = cvm.simulate(model, steps=1, initial=initial, runs=20_000, seed=0)
    assert_within_noise(run.probability("I")[1, 0], 1 - (1 - chances / 2).prod(), 0.5, 20_000)


@pytest.mark.parametrize("runs", [1, 3, 64, 257])
def test_there_are_exactly_as_many_runs_as_asked(runs):
    model = cvm.SIR(nx.path_graph(3), infection=0.5, recovery=0.0)
    run = cvm.simulate(model, steps=4, initial={0: "I"}, runs=runs, seed=0)
    assert run.runs == runs
    assert_allclose(run.marginals * runs, np.round(run.marginals * runs), atol=1e-12)
    assert (run.probability("I")[:, 0] == 1).all()
    assert (run.probability("R") == 0).all()
    assert np.isnan(run.standard_errors.marginals).all() == (runs == 1)


def test_neither_threads_nor_the_record_change_a_bit():
    model = cvm.KineticIsing(nx.gnm_random_graph(700, 1000, seed=1), beta=0.6, coupling=0.7)
    settings = {"steps": 4, "initial": 0.3, "runs": 5000, "seed": 7}
    full = cvm.simulate(model, **settings, threads=1, correlations=True)
    assert full.to_xarray().identical(
        cvm.simulate(model, **settings, threads=3, correlations=True).to_xarray()
    )
    assert_array_equal(cvm.simulate(model, **settings).marginals, full.marginals)
    record = cvm.Record(nodes=[9, 2], times=[-1], energy=True)
    part = cvm.simulate(model, **settings, record=record, threads=2)
    assert_array_equal(part.marginals, full.marginals[-1:, [9, 2]])
    for name in "global_magnetization", "energy":
        assert getattr(part, name) == getattr(full, name)[-1]
        assert getattr(part.standard_errors, name) == getattr(full.standard_errors, name)[-1]
    other = cvm.simulate(model, **settings | {"seed": 8})
    assert 0.8 < other.delta_m(full)[-1] / full.standard_errors.delta_m()[-1] / math.sqrt(2) < 1.2


def test_another_process_repeats_a_run_and_leaves_the_global_generator_alone():
    script = (
        "import networkx as nx, numpy as np, cvmgraph as cvm\n"
        "before = str(np.random.get_state())\n"
        "model = cvm.SIS(nx.cycle_graph('abcde'), infection=0.4, recovery=0.3)\n"
        "run = cvm.simulate(model, steps=4, initial={'c': 'I'}, runs=999, seed=5)\n"
        "assert str(np.random.get_state()) == before\n"
        "print(run.marginals.tolist())"
    )
    model = cvm.SIS(nx.cycle_graph("abcde"), infection=0.4, recovery=0.3)
    run = cvm.simulate(model, steps=4, initial={"c": "I"}, runs=999, seed=5)
    environment = {**os.environ, "PYTHONHASHSEED": "123"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == str(run.marginals.tolist())


def test_an_interrupt_ends_the_run_and_its_threads(request):
    # A shell starts its background jobs with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    timer = threading.Timer(0.05, _thread.interrupt_main)

    def field(t):
        if t == 3:
            timer.start()
        return 0.0

    model = cvm.KineticIsing(nx.cycle_graph(500), beta=1, field=field)
    before, record = set(threading.enumerate()), cvm.Record(nodes=(), times=[-1])
    with pytest.raises(KeyboardInterrupt):
        cvm.simulate(model, steps=10**5, initial=1, runs=10**5, seed=0, threads=2, record=record)
    timer.join()
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"runs": 0}, "runs is 0"),
        ({"runs": 1e3}, "runs is 1000.0"),
        ({"runs": 10**14}, "needs .* of memory.*fewer runs"),
        ({"seed": None}, "seed is None"),
        ({"seed": -1}, "seed is -1"),
        ({"steps": -1}, "steps is -1"),
        ({"threads": 0}, "threads is 0"),
        ({"correlations": "yes"}, "correlations is 'yes'"),
    ],
)
def test_bad_arguments(change, message):
    model = cvm.KineticIsing(nx.path_graph(3), beta=1)
    with pytest.raises(cvm.Error, match=message):
        cvm.simulate(model, **{"steps": 1, "initial": 1, "runs": 5, "seed": 0} | change)
