"""`exact` against a matrix exponential, and `simulate` against `exact`."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import cvmgraph as cvm

KITE = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])
TIMES = [0, 0.4, 1.0, 1.5]
ASKED = cvm.Record(pairs=[(0, 3), (3, 0), (1, 1)], since=[0, 0.4])
SPINS = cvm.KineticIsing(KITE, beta=0.7, field=0.2, continuous=True)


def test_the_master_equation_and_its_correlations_over_two_times():
    spins = np.array(list(itertools.product([-1, 1], repeat=4)))
    flips = (1 - spins * np.tanh(0.7 * (spins @ nx.to_numpy_array(KITE) + 0.2))) / 2
    generator = -np.diag(flips.sum(axis=1))
    for state, node in itertools.product(range(16), range(4)):
        generator[state, state ^ (8 >> node)] = flips[state, node]
    joint = [np.prod((1 - 0.5 * spins) / 2, axis=1) @ expm(generator * time) for time in TIMES]
    means = np.array(joint) @ spins

    run = cvm.exact(SPINS, times=TIMES, initial=-0.5, correlations=True, record=ASKED)
    assert_allclose(run.magnetization, means, atol=1e-9)
    for i, j in (0, 3), (1, 2):
        moments = np.array(joint) @ (spins[:, i] * spins[:, j])
        assert_allclose(run.correlation(i, j, 0), moments - means[:, i] * means[:, j], atol=1e-9)
    for i, j in ASKED.pairs:
        moments = [
            joint[1] * spins[:, j] @ expm(generator * (t - 0.4)) @ spins[:, i] for t in TIMES
        ]
        expected = [np.nan, *(moments - means[:, i] * means[1, j])[1:]]
        assert_allclose(run.correlation_since(i, j, 0.4), expected, atol=1e-9)


def uneven(node, own, neighbours):
    return [0.3 + sum(neighbours.values()) ** 2 / 4, node / 2, 1.0 * (neighbours.get(2) == 0)]


WEIGHTS = {edge: math.sqrt(number + 1) / 2 for number, edge in enumerate(KITE.edges)}
MODELS = {
    "sums": (cvm.SIRS(KITE, infection=WEIGHTS, recovery=1, waning=2, continuous=True), {3: "I"}),
    "table": (cvm.Dynamics(KITE, 3, uneven, continuous=True), [0.5, 0.3, 0.2]),
    "heat bath": (cvm.KineticPotts(KITE, states=3, beta=1, coupling=WEIGHTS, continuous=True), 0),
    "hub": (
        cvm.KineticIsing(
            nx.wheel_graph(10),
            beta=0.3,
            coupling={(i, j): math.cos(i + j * j) for i, j in nx.wheel_graph(10).edges},
            continuous=True,
        ),
        0.9,
    ),
    "in time": (
        cvm.SIS(
            KITE,
            infection=lambda t: 2 + t * t / 50 - t,
            recovery=lambda t: 2.0 * (t < 0.7),
            continuous=True,
        ),
        "I",
    ),
}


@pytest.mark.parametrize(("model", "initial"), MODELS.values(), ids=MODELS)
def test_events_follow_the_master_equation(model, initial):
    truth = cvm.exact(model, times=TIMES, initial=initial).marginals
    run = cvm.simulate(model, times=TIMES, initial=initial, runs=20_000, seed=1)
    assert (np.abs(run.marginals - truth) <= 4.5 * np.sqrt(truth * (1 - truth) / run.runs)).all()


@pytest.mark.parametrize(
    ("model", "when", "since"),
    [(SPINS, {"times": TIMES}, 0.4), (SPINS.discretized(0.5), {"steps": 3}, 1)],
    ids=["real times", "steps"],
)
def test_sampled_correlations_of_any_pair_at_any_two_times(model, when, since):
    settings = {**when, "initial": 0.0, "record": cvm.Record(pairs=ASKED.pairs, since=[since])}
    truth, run = cvm.exact(model, **settings), cvm.simulate(model, runs=40_000, seed=2, **settings)
    for i, j in ASKED.pairs:
        assert_allclose(run.correlation(i, j, 0), truth.correlation(i, j, 0), atol=0.02)
        ours, theirs = (each.correlation_since(i, j, since) for each in (run, truth))
        assert_allclose(ours, theirs, atol=0.02)
    assert truth.correlation_since(1, 1, since)[-1] > 0.3
    assert 0.002 < run.standard_errors.correlation_since(0, 3, since)[-1] < 0.006


def test_a_seed_fixes_the_runs_whatever_the_threads_and_the_record():
    def shares(seed, **options):
        return cvm.simulate(SPINS, times=TIMES, initial=0.5, runs=3000, seed=seed, **options).share(
            1
        )

    assert_array_equal(shares(5, threads=1), shares(5, threads=2, record=ASKED))
    assert (shares(5) != shares(6)).any()


def test_a_correlation_that_was_not_asked_for_says_how_to_ask():
    run = cvm.exact(SPINS, times=TIMES, initial=0.0, record=ASKED)
    with pytest.raises(cvm.Error, match=r"Record\(pairs=\[\(0, 3\)\], since=\[1.0\]\)"):
        run.correlation_since(0, 3, 1.0)
    with pytest.raises(cvm.Error, match="0.4, which is not among the times"):
        cvm.exact(SPINS, times=[1], initial=0.0, record=cvm.Record(since=[0.4]))
    with pytest.raises(cvm.Error, match="only simulate and exact"):
        cvm.evolve(SPINS, cvm.pair(), times=TIMES, initial=0.0, record=ASKED)
