"""The answers, against a sum over all paths."""

import itertools
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import cvmgraph as cvm
from cvmgraph import testing
from cvmgraph._jobs.posteriors.observations import likelihoods_of
from cvmgraph._jobs.posteriors.solving import solve

START = {"S": 0.8, "I": 0.2}


@given(testing.models(graph=testing.graphs(max_nodes=4), states=st.just(2)), st.data())
def test_exact_equals_a_junction_tree_over_all_paths(model, data):
    start, first, last = data.draw(testing.starts(model)), model.nodes[0], model.nodes[-1]
    seen = {(first, 1): [0.2, 0.7], (last, 2): [0.9, 0.3]}
    paths = cvm.FactorGraph.from_dynamics(model, steps=3, initial=start).with_evidence(seen)
    truth = cvm.infer(paths, method="exact")
    run = cvm.exact(model, steps=3, initial=start, observations=[(*k, v) for k, v in seen.items()])
    for node, time in paths.variables:
        found = run.marginals[time, run.column(node)]
        assert_allclose(found, truth.marginal((node, time)), atol=1e-12)
    assert run.log_evidence == pytest.approx(truth.log_z, abs=1e-12)


def weighted_arcs():
    arcs = [(0, 1, 0.3), (1, 0, 0.6), (1, 2, 0.5), (3, 1, 0.2), (2, 4, 0.9), (2, 2, 0.5)]
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(arcs)
    return cvm.SIR(graph, infection="weight", recovery=0, spontaneous=0.01)


def timed():
    graph = nx.Graph(timed=True)
    for i, j, steps in (0, 1, (1, 3)), (1, 2, (2, 3)), (1, 3, (1,)), (2, 4, (3, 4)):
        graph.add_edge(i, j, active_steps=steps)
    return cvm.SIR(graph, infection=0.6, recovery=0)


def hub():
    return cvm.SIR(nx.star_graph(8), infection=0.2, recovery=0, spontaneous=lambda t: t / 100)


def own_rule():
    def rule(node, own, neighbours):
        stays = 0 if own == "I" else 0.7 ** list(neighbours.values()).count("I")
        return {"S": stays, "I": 1 - stays}

    return cvm.Dynamics(nx.balanced_tree(2, 2), ("S", "I"), rule)


@pytest.mark.parametrize("make", [weighted_arcs, timed, hub, own_rule])
def test_without_recovery_a_tree_is_exact(make):
    seen = [(4, 4, "I"), (3, 2, "S"), (0, 3, cvm.Diagnosis(True, specificity=0.9))]
    options = {"steps": 5, "initial": START, "observations": seen}
    run, truth = cvm.posterior(make(), cvm.pair(), **options), cvm.exact(make(), **options)
    assert_allclose(run.marginals, truth.marginals, atol=1e-10)
    assert run.log_evidence == pytest.approx(truth.log_evidence, abs=1e-10)
    assert dict(run.sources()) == pytest.approx(dict(truth.sources()))


def test_a_spin_with_many_weighted_neighbours():
    couplings = np.random.default_rng(0).normal(size=40)
    graph = nx.Graph((0, leaf, {"J": J}) for leaf, J in enumerate(couplings, 1))
    model = cvm.KineticIsing(graph, beta=0.3, coupling="J")
    run = cvm.posterior(model, cvm.diamond(), steps=1, initial=0.0, observations=[(0, 1, 1)])
    # By Bayes, a leaf's mean is twice the effect that its being +1 has on the centre's chance.
    start = dict.fromkeys(graph, 0.0) | {7: 1.0}
    effect = cvm.evolve(model, cvm.star(), steps=1, initial=start).magnetization[1, 0]
    assert run.magnetization[0, 7] == pytest.approx(effect, abs=1e-10)
    assert run.log_evidence == pytest.approx(math.log(0.5))


def test_who_infected_whom():
    """Each source of infection flips its own coin, and those that transmit share the case."""
    graph, chance, outside, steps = nx.star_graph(2), 0.4, 0.1, 2
    causes = [(i, j) for i in graph for j in (*graph[i], None)]
    expected, evidence = np.zeros((steps + 1, 3, 3)), 0.0
    for start in itertools.product((0, 1), repeat=3):
        for coins in itertools.product((0, 1), repeat=steps * len(causes)):
            weight = math.prod(0.2 if ill else 0.8 for ill in start)
            ill, shares, flips = list(start), [], iter(coins)
            for time in range(1, steps + 1):
                hits = []
                for i, j in causes:
                    flip, p = next(flips), outside if j is None else chance
                    weight *= p if flip else 1 - p
                    hits += [(i, j)] * (flip and not ill[i] and (j is None or ill[j]))
                targets = [i for i, _ in hits]
                shares += [((time, j, i), 1 / targets.count(i)) for i, j in hits if j is not None]
                ill = [was or i in targets for i, was in enumerate(ill)]
            if ill[0] and ill[1]:
                evidence += weight
                for place, share in shares:
                    expected[place] += weight * share
    model = cvm.SIR(graph, infection=chance, recovery=0, spontaneous=outside)
    seen = [(0, 2, "I"), (1, 2, "I")]
    run = cvm.posterior(model, cvm.pair(), steps=steps, initial=START, observations=seen)
    for source, target in itertools.permutations(graph, 2):
        assert_allclose(run.transmission(source, target), expected[:, source, target] / evidence)
    table = run.to_dataframe("transmissions")
    assert table["probability"].sum() == pytest.approx(expected.sum() / evidence)


def test_the_terms_give_the_derivative_of_the_log_evidence():
    model = cvm.SIS(nx.petersen_graph(), infection=0.3, recovery=0.2)
    start, seen = model.initial_marginals(START), [(0, 4, "I"), (5, 2, "I"), (5, 3, "S")]

    def solved(recovery):
        changed = model.replace(recovery=recovery)
        return solve(changed, memory=2, start=start, likelihoods=likelihoods_of(seen, changed, 4))

    # Recovery ignores the neighbours, whose vectors sum to 1.
    slope = sum(
        (term.weights * (term.own == 1) * (1 - 2 * term.next)).sum() for term in solved(0.2).terms()
    )
    difference = (solved(0.2001).log_evidence - solved(0.1999).log_evidence) / 0.0002
    assert slope == pytest.approx(difference, rel=1e-5)


def test_yesterday_starts_today(tmp_path):
    graph = nx.random_regular_graph(3, 60, seed=1)
    model, seen = cvm.SIR(graph, infection=0.3, recovery=0.2), [(0, 3, "S"), (9, 5, "R")]
    yesterday = cvm.posterior(model, cvm.pair(), steps=6, initial=START, observations=seen)
    yesterday.save(tmp_path / "run.npz")
    loaded = cvm.load(tmp_path / "run.npz")
    assert (loaded.log_evidence, loaded.observations) == (
        yesterday.log_evidence,
        yesterday.observations,
    )
    assert_array_equal(
        loaded.transmission(*next(iter(graph.edges))),
        yesterday.transmission(*next(iter(graph.edges))),
    )
    again = cvm.posterior(
        model, cvm.pair(), steps=6, initial=START, observations=seen, earlier=loaded, tolerance=1e-6
    )
    assert again.sweeps == 2

    # A new node, a new day, and a test that was wrong.
    graph.add_edge(0, "new")
    model = cvm.SIR(graph, infection=0.3, recovery=0.2)
    options = {"steps": 7, "initial": START, "observations": [(0, 3, "I"), ("new", 7, "I")]}
    warm = cvm.posterior(model, cvm.pair(), **options, earlier=loaded)
    cold = cvm.posterior(model, cvm.pair(), **options)
    assert_allclose(warm.marginals, cold.marginals, atol=1e-8)
    assert warm.log_evidence == pytest.approx(cold.log_evidence, abs=1e-8)
    with pytest.raises(cvm.Error, match="a history of 1"):
        cvm.posterior(model, cvm.history(2), **options, earlier=loaded)


def test_the_saved_sample_opens_and_starts_a_run():
    saved = cvm.load(Path(__file__).with_name("version_2.npz"))
    model = cvm.SIR(nx.path_graph("abc"), infection=0.5, recovery=0.25)
    options = {"steps": 2, "initial": START, "observations": [("c", 2, "R"), ("a", 1, "I")]}
    run = cvm.posterior(model, cvm.pair(), **options, earlier=saved, tolerance=1e-6)
    assert (run.sweeps, run.observations) == (2, saved.observations)
    assert_allclose(saved.marginals, run.marginals, atol=1e-6)
    assert_allclose(saved.transmission("b", "c"), run.transmission("b", "c"), atol=1e-6)
    assert saved.log_evidence == pytest.approx(run.log_evidence)


def test_compare_measures_against_the_exact_posterior():
    model = cvm.SIS(nx.path_graph(5), infection=0.4, recovery=0.3)
    options = {"steps": 5, "initial": START}
    seen = [(0, 5, "I"), (3, 2, "I"), (2, 4, "S")]
    found = cvm.compare(model, [cvm.pair(), cvm.history(3)], **options, observations=iter(seen))
    assert_array_equal(
        found.reference.marginals, cvm.exact(model, **options, observations=seen).marginals
    )
    assert 0 < found.errors["history(3)"].mean() < found.errors["pair"].mean() / 5
    with pytest.raises(cvm.Error, match="Monte Carlo cannot"):
        cvm.compare(model, [cvm.pair()], **options, observations=seen, runs=100)
