"""Clusters that would make a false cascade say so, and name some that do not."""

from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._jobs.evolving.drift import find_drift

SEEDS, TREE = [0.99, 0.01], cvm.infinite_regular(4)
DRIFTS = r"drifts under this rule.*depth\(3\)"


def threshold(graph=TREE, needed=2, chance=1.0, loss=0.0, summed=False):
    def response(node, own, total):
        on = 1 - loss if own else chance * (total >= needed)
        return [1 - on, on]

    def rule(node, own, neighbours):
        return response(node, own, sum(neighbours.values()))

    return cvm.Dynamics(graph, 2, cvm.WeightedSum(response) if summed else rule)


def cascade(seeds):
    """The final share on a tree of degree 4, from the chance that a branch turns on by itself."""
    branch = 0.0
    for _ in range(100):
        branch = seeds + (1 - seeds) * (3 * branch**2 - 2 * branch**3)
    return 1 - (1 - seeds) * ((1 - branch) ** 4 + 4 * branch * (1 - branch) ** 3)


@pytest.mark.parametrize("depth", [2, 3])
def test_the_clusters_that_are_advised_are_right(depth):
    run = cvm.evolve(threshold(), cvm.depth(depth), steps=100, initial=SEEDS, backend="numpy")
    assert cascade(0.01) == pytest.approx(0.01062, abs=5e-6)
    assert run.share(1)[-1] == pytest.approx(cascade(0.01), abs=1e-5)


@pytest.mark.parametrize("method", [cvm.star(), cvm.pair(), cvm.diamond()], ids=repr)
@pytest.mark.parametrize(
    "settings",
    [{}, {"needed": 3}, {"chance": 0.3}, {"loss": 0.01}, {"graph": nx.star_graph(40), "summed": 1}],
    ids=lambda settings: ", ".join(settings),
)
def test_forgetful_clusters_are_told(method, settings):
    with pytest.warns(cvm.Caution, match=DRIFTS):
        cvm.evolve(threshold(**settings), method, steps=1, initial=SEEDS, backend="numpy")


@pytest.mark.parametrize(
    "call",
    [
        lambda model: cvm.Engine(model, cvm.diamond()).init(SEEDS),
        lambda model: cvm.stationary(model, cvm.diamond(), initial=[0.5, 0.5]),
        lambda model: cvm.Engine(threshold(needed=1), cvm.diamond()).with_model(model).init(SEEDS),
    ],
)
def test_every_way_to_run_tells(call):
    with pytest.warns(cvm.Caution, match=DRIFTS):
        call(threshold())


def test_a_sweep_tells_once():
    grid = {"needed": [1, 2, 3]}
    with ThreadPoolExecutor(1) as pool, pytest.warns(cvm.Caution) as told:
        cvm.sweep(threshold, cvm.diamond(), grid=grid, steps=2, initial=SEEDS, executor=pool)
    [message] = [str(each.message) for each in told]
    assert message.startswith("at 2 of 3 points, diamond drifts")


def test_nothing_is_told_where_nothing_drifts():
    """Any warning fails a test."""
    graph = nx.cycle_graph(5)
    certain = {node: int(node in (0, 2)) for node in graph}
    run = cvm.evolve(threshold(graph), cvm.diamond(), steps=5, initial=certain)
    assert run.probability(1)[-1].tolist() == [1, 1, 1, 0, 0]
    cvm.evolve(threshold(needed=1, chance=0.5), cvm.diamond(), steps=1, initial=SEEDS)
    for beta in 0.3, 3, float("inf"):
        spins = cvm.KineticIsing(TREE, beta=beta, keep=0.9)
        cvm.evolve(spins, cvm.diamond(), steps=1, initial=0.5)


def test_a_rule_that_sets_in_later_is_told_if_the_run_reaches_it():
    def late(node, own, total, time):
        return [0, 1] if own or (total >= 2 and time > 3) else [1, 0]

    model = cvm.Dynamics(TREE, 2, cvm.WeightedSum(late), takes_time=True)
    assert cvm.evolve(model, cvm.diamond(), steps=3, initial=SEEDS).share(1) == pytest.approx(0.01)
    with pytest.warns(cvm.Caution, match=DRIFTS):
        cvm.evolve(model, cvm.diamond(), steps=10, initial=SEEDS)


def test_continuous_time_is_told():
    def rates(node, own, neighbours):
        return [0, float(not own and sum(neighbours.values()) >= 2)]

    model = cvm.Dynamics(TREE, 2, rates, continuous=True)
    with pytest.warns(cvm.Caution, match=DRIFTS):
        cvm.evolve(model, cvm.pair(), times=[1], initial=SEEDS)
    run = cvm.evolve(model, cvm.depth(2), times=[50], initial=SEEDS, tolerance=1e-6)
    assert run.share(1)[-1] == pytest.approx(cascade(0.01), abs=1e-5)


@pytest.mark.parametrize("states", [2, 3])
def test_rules_of_random_tables_raise_no_false_alarm(states):
    generator = np.random.default_rng(0)

    def rule(node, own, neighbours):
        return tables[node][(own, *neighbours.values())]

    for _ in range(30):
        tables = generator.dirichlet(np.ones(states), (16, states, states, states))
        assert find_drift(cvm.pair(), cvm.Dynamics(nx.cycle_graph(16), states, rule), 1) is None


def test_a_posterior_advises_what_can_condition():
    model = cvm.Threshold(nx.star_graph(3), count=2)
    options = {"steps": 3, "initial": [0.7, 0.3], "observations": [(3, 3, 0)]}
    with pytest.warns(cvm.Caution, match=r"drifts.*use depth\(2\), or exact$"):
        cvm.posterior(model, cvm.history(2), **options)
    advised = cvm.posterior(model, cvm.depth(2), **options)
    np.testing.assert_allclose(advised.marginals, cvm.exact(model, **options).marginals, atol=1e-8)
