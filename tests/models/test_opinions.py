"""The voter, majority and threshold models, and rules that count."""

import math
from collections import Counter
from fractions import Fraction
from functools import partial
from unittest import mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvmgraph as cvm
from tests.models.expansion import assert_forms_follow, assert_rates_follow
from tests.models.test_forms import TENTHS, TIMES, contacts, graphs


def voter(own, scores, size):
    return [score / size for score in scores] if size else np.eye(3)[own]


def majority(own, scores, size):
    best = np.array([score == max(scores) for score in scores])
    return best / best.sum() if size else np.eye(3)[own]


def by_share(own, scores, size):
    return np.eye(2)[int(own or (size and scores[1] >= size * Fraction(1, 2)))]


def by_count(own, scores, size):
    return np.eye(2)[int(own or scores[1] >= Fraction(3, 10))]


KINDS = {
    voter: (cvm.Voter, {"states": 3}),
    majority: (cvm.Majority, {"states": 3}),
    by_share: (cvm.Threshold, {"share": 0.5}),
    by_count: (cvm.Threshold, {"count": 0.3}),
}


@pytest.mark.parametrize("decide", KINDS)
@settings(max_examples=12)
@given(data=st.data(), time=TIMES, keep=st.sampled_from([0.0, 0.25]), continuous=st.booleans())
def test_forms(decide, data, time, keep, continuous):
    graph = data.draw(graphs(TENTHS.map(abs) if decide is voter else TENTHS))
    make, arguments = KINDS[decide]
    model = make(graph, **arguments, weight="w", noise="p", keep=keep, continuous=continuous)
    count = len(model.states)

    def rule(node, own, neighbours):
        weights, noise = Counter(), graph.nodes[node]["p"]
        for source, state, weight in contacts(graph, node, own, neighbours, time):
            weights[source, state] += weight
        scores = [sum(w for (_, x), w in weights.items() if x == state) for state in range(count)]
        decided = np.array(decide(own, scores, sum(map(abs, weights.values()))), dtype=float)
        return keep * np.eye(count)[own] + (1 - keep) * (noise / count + (1 - noise) * decided)

    if continuous:
        assert_rates_follow(model, rule, time - 0.5)
        return
    with mock.patch("cvmgraph._models.majority._LONG_FORM", 0):  # for the form of a hub
        assert_forms_follow(model, rule, time)


@pytest.mark.parametrize("of", [None, ["z"], ["x", "z"]])
@settings(max_examples=8)
@given(graph=graphs(TENTHS), time=TIMES, homogeneous=st.booleans())
def test_a_rule_that_counts(of, graph, time, homogeneous):
    def respond(node, own, counts):
        assert list(counts) == (of or list("xyz"))
        weights = np.array([1 + counts.get(state, 0) ** 2 + (state == own) for state in "xyz"])
        return weights / weights.sum()

    def rule(node, own, neighbours):
        seen = Counter(state for _, state, _ in contacts(graph, node, own, neighbours, time))
        return respond(node, own, {state: seen[state] for state in of or "xyz"})

    model = cvm.Dynamics(graph, "xyz", cvm.NeighbourCounts(respond, of=of), homogeneous=homogeneous)
    assert_forms_follow(model, rule, time, ["IntegerSum"])


def plurality(node, own, counts):
    best = [state for state, count in counts.items() if count == max(counts.values())]
    return dict.fromkeys(best, 1 / len(best))


def test_three_states_at_a_hub():
    leaves, start = 40, [0.4, 0.35, 0.25]
    expected = np.zeros(3)
    for first in range(leaves + 1):
        for second in range(leaves + 1 - first):
            counts = [first, second, leaves - first - second]
            chance = math.comb(leaves, first) * math.comb(leaves - first, second)
            chance *= math.prod(p**n for p, n in zip(start, counts, strict=True))
            for state, share in plurality(0, 0, dict(enumerate(counts))).items():
                expected[state] += chance * share
    star = nx.star_graph(leaves)
    typed = cvm.Dynamics(star, 3, cvm.NeighbourCounts(plurality), homogeneous=True)
    for model, hub in (
        (typed, expected),
        (cvm.Majority(star, 3), expected),
        (cvm.Voter(star, 3), start),
    ):
        run = cvm.evolve(model, cvm.diamond(), steps=1, initial=start)
        np.testing.assert_allclose(run.marginals[1, 0], hub, atol=1e-12)
        sample = cvm.simulate(model, steps=1, initial=start, runs=10_000, seed=0)
        np.testing.assert_allclose(sample.marginals[1, 0], hub, atol=0.02)


def test_voters_in_continuous_time_follow_the_random_walk():
    from scipy.linalg import expm

    graph = nx.barabasi_albert_graph(60, 2, seed=0)
    walk = nx.to_numpy_array(graph) / np.array([[degree] for _, degree in graph.degree])
    expected = expm(1.5 * (walk - np.eye(60)))[:, 0]
    model = cvm.Voter(graph, continuous=True)
    run = cvm.evolve(model, cvm.pair(), times=[1.5], initial={0})
    np.testing.assert_allclose(run.probability(1)[-1], expected, atol=1e-5)
    sample = cvm.simulate(model, times=[1.5], initial={0}, runs=10_000, seed=0)
    np.testing.assert_allclose(sample.probability(1)[-1], expected, atol=0.02)


@pytest.mark.parametrize("clock", [{"steps": 1}, {"times": [0.05]}])
def test_real_weights_are_sampled_at_a_hub(clock):
    weights = np.random.default_rng(0).random(100)
    graph = nx.DiGraph()
    graph.add_weighted_edges_from((leaf, "hub", weight) for leaf, weight in enumerate(weights))
    start = {"hub": 0, **{leaf: int(leaf < 60) for leaf in range(100)}}
    on, given = weights[:60].sum(), {"weight": "weight", "continuous": "times" in clock}
    updated = 1 - math.exp(-0.05) if given["continuous"] else 1
    for model, turns in (
        (cvm.Threshold(graph, count=on, **given), True),
        (cvm.Threshold(graph, count=on * (1 + 1e-9), **given), False),
        (cvm.Threshold(graph, share=on / weights.sum(), **given), True),
        (cvm.Majority(graph, 5, **given), True),
    ):
        run = cvm.simulate(model, initial=start, runs=2000, seed=0, **clock)
        found = run.probability(1)[-1, model.nodes.index("hub")]
        assert found == pytest.approx(updated * turns, rel=0.3 * given["continuous"])


@pytest.mark.parametrize("make", [cvm.Voter, cvm.Majority, partial(cvm.Threshold, share=0.5)])
def test_settings_that_change_in_time(make):
    """Two steps from a certain start are exact."""
    graph = nx.DiGraph([("a", "c"), ("b", "c"), ("c", "d")])
    model = make(
        graph,
        weight=lambda t: {("a", "c"): t, ("b", "c"): 2, ("c", "d"): 1},
        noise=lambda t: [0.3, 0.1 * t, 0, 0.2],
    )
    run = cvm.evolve(model, cvm.pair(), steps=2, initial={"a"}, backend="numpy")
    np.testing.assert_allclose(run.marginals, cvm.exact(model, steps=2, initial={"a"}).marginals)


def test_count_and_share_replace_each_other():
    model = cvm.Threshold(nx.star_graph(4), count=3)
    assert cvm.exact(model, steps=1, initial={1, 2}).probability(1)[1, 0] == 0
    assert cvm.exact(model.replace(share=0.5), steps=1, initial={1, 2}).probability(1)[1, 0] == 1
    with pytest.raises(cvm.Error, match="either count"):
        model.replace(count=1, share=0.5)
    with pytest.raises(cvm.Error, match="as count="):
        model.replace(share=2)
    with pytest.raises(cvm.Error, match="weight of at least 0"):
        cvm.Voter(model, weight=-1)
