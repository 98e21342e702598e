"""Observations that are impossible or very unlikely, and runs that are slow to settle."""

import functools
import math

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvmgraph as cvm
from cvmgraph._jobs.posteriors import settling

PATH = cvm.SIR(nx.path_graph(5), infection=0.5, recovery=0.2)
by_pair = functools.partial(cvm.posterior, approximation=cvm.pair())


@pytest.mark.parametrize("solve", [by_pair, cvm.exact])
@pytest.mark.parametrize(
    ("seen", "culprit"),
    [
        ([(1, 1, "I"), (4, 3, "I")], "4 at time 3"),  # too far
        ([(2, 4, "S"), (2, 3, "I"), (1, 5, "R")], "2 at time 4"),  # no way back
        ([(3, 5, "I"), (1, 4, "S")], "3 at time 5"),  # the only way is shut
        ([(1, 2, "I"), (1, 2, "S")], "1 at time 2"),
        ([(1, 0, "I")], "1 at time 0"),
    ],
)
def test_impossible_observations_are_named(solve, seen, culprit):
    with pytest.raises(cvm.Error, match=f"node {culprit} is impossible.*sensitivity.*spontaneous"):
        solve(PATH, steps=5, initial={0: "I"}, observations=seen)


def test_spontaneous_cases_make_them_possible():
    options = {"steps": 3, "initial": {0: "I"}, "observations": [(4, 3, "I")]}
    model = PATH.replace(spontaneous=1e-4, recovery=0)
    run, truth = by_pair(model, **options), cvm.exact(model, **options)
    assert_allclose(run.marginals, truth.marginals, atol=1e-10)
    assert run.log_evidence == pytest.approx(truth.log_evidence)


@pytest.mark.parametrize(("length", "infection"), [(3, 1e-20), (40, 1e-12), (4, 1e-200)])
def test_possible_ones_are_never_refused(length, infection):
    model = cvm.SIR(nx.path_graph(length + 1), infection=infection, recovery=0)
    run = by_pair(
        model, steps=length + 1, initial={0: "I"}, observations=[(length, length + 1, "I")]
    )
    # One step is lost, at any of length + 1 places.
    assert run.log_evidence == pytest.approx(length * math.log(infection) + math.log(length + 1))
    assert_allclose(np.diag(run.probability("I")), 1 - np.arange(length + 1) / (length + 1))


def test_a_hub_that_escapes_every_leaf():
    model = cvm.SIR(nx.star_graph(300), infection=0.6, recovery=0)
    start = {node: "I" if node else "S" for node in model.nodes}
    run = by_pair(model, steps=3, initial=start, observations=[(0, 3, "S")])
    assert run.log_evidence == pytest.approx(900 * math.log(0.4))


def test_likelihoods_of_any_scale():
    seen = [(3, 4, [1e-300, 3e-300, 0]), (3, 4, [1e-300, 1e-300, 1])]
    run = by_pair(PATH, steps=4, initial={0: "I"}, observations=seen)
    plain = by_pair(PATH, steps=4, initial={0: "I"}, observations=[(3, 4, [1, 3, 0])])
    assert_allclose(run.marginals, plain.marginals, atol=1e-10)
    assert run.log_evidence == pytest.approx(plain.log_evidence - 600 * math.log(10))


def outbreak(seed):
    """Competing sources: a snapshot of a third of a lattice."""
    model = cvm.SIR(nx.grid_2d_graph(9, 9), infection=0.3, recovery=0.2)
    last = cvm.simulate(model, steps=8, initial={(4, 4): "I"}, runs=1, seed=seed).marginals[-1]
    seen = [(node, 8, row) for node, row in zip(model.nodes, last, strict=True)][::3]
    return model, {"steps": 8, "initial": {"S": 0.99, "I": 0.01}, "observations": seen}


def test_blending_finds_the_same_point_sooner(monkeypatch):
    model, options = outbreak(1)
    blended = by_pair(model, **options)
    monkeypatch.setattr(settling, "_WAYS", [(0.5, False)])
    damped = by_pair(model, **options)
    assert_allclose(blended.marginals, damped.marginals, atol=1e-8)
    assert blended.log_evidence == pytest.approx(damped.log_evidence, abs=1e-8)
    assert blended.sweeps < damped.sweeps / 2


def test_a_run_that_does_not_converge_says_so():
    model, options = outbreak(1)
    with pytest.warns(cvm.Caution, match="did not converge"):
        run = by_pair(model, **options, max_sweeps=5)
    assert (run.converged, run.sweeps) == (False, 5)
    assert run.violation > 1e-4
    assert "NOT converged" in repr(run)


def test_work_too_large_is_refused():
    model = cvm.SIS(nx.cycle_graph(1000), infection=0.1, recovery=0.1)
    options = {"initial": "I", "observations": [(0, 1, "I")]}
    for approximation, steps in (cvm.pair(), 10**8), (cvm.history(30), 40):
        with pytest.raises(cvm.Error, match=r"needs .* of memory"):
            cvm.posterior(model, approximation, steps=steps, **options)


@pytest.mark.parametrize(
    ("approximation", "nearest"),
    [(cvm.depth(3), r"history\(3\)"), (cvm.loops(4), r"history\(2\)"), (cvm.dmp(), r"pair\(\)")],
)
def test_other_clusters_are_refused_with_the_nearest(approximation, nearest):
    model = cvm.KineticIsing(nx.ladder_graph(300), beta=0.5)
    with pytest.raises(cvm.Error, match=f"nearest .* {nearest}"):
        cvm.posterior(model, approximation, steps=10, initial=0.0, observations=[(0, 1, 1)])


def test_other_clusters_are_unrolled_where_that_fits():
    model = cvm.KineticIsing(nx.path_graph(4), beta=0.5)
    options = {"steps": 3, "initial": 0.2, "observations": [(0, 3, 1), (3, 2, -1), (2, 3, -1)]}
    run, truth = cvm.posterior(model, cvm.depth(3), **options), cvm.exact(model, **options)
    assert_allclose(run.marginals, truth.marginals, atol=1e-7)
    assert run.log_evidence == pytest.approx(truth.log_evidence, abs=1e-7)


def test_a_declared_loop_beats_any_history():
    model = cvm.KineticIsing(nx.cycle_graph(4), beta=0.5)
    options = {"steps": 2, "initial": 0.2, "observations": [(0, 2, 1), (2, 2, 1), (1, 2, -1)]}
    errors = cvm.compare(model, [cvm.loops(4), cvm.history(2)], **options).errors
    assert errors["loops(4)"].max() < errors["history(2)"].max() / 5


@pytest.mark.parametrize("solve", [by_pair, cvm.exact])
def test_a_continuous_model_is_told_of_small_steps(solve):
    model = cvm.SIS(nx.path_graph(3), infection=1.5, recovery=1, continuous=True)
    options = {"steps": 20, "initial": {0: "I"}, "observations": [(2, 20, "I")]}
    with pytest.raises(cvm.Error, match="discretized"):
        solve(model, **options)
    assert solve(model.discretized(0.05), **options).probability("I")[20, 2] == pytest.approx(1)
