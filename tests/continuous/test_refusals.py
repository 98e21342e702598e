import math

import networkx as nx
import pytest

import cvmgraph as cvm

PATH = nx.path_graph(3)
MODEL = cvm.SIS(PATH, infection=1.5, recovery=1, continuous=True)
RUNS = {
    "evolve": lambda model, **when: cvm.evolve(model, cvm.pair(), initial="I", **when),
    "exact": lambda model, **when: cvm.exact(model, initial="I", **when),
    "simulate": lambda model, **when: cvm.simulate(model, initial="I", runs=2, seed=0, **when),
    "compare": lambda model, **when: cvm.compare(model, [cvm.pair()], initial="I", **when),
}
each_run = pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)


@each_run
@pytest.mark.parametrize(
    ("when", "remedy"),
    [
        ({"steps": 3}, r"takes no steps; give the times.*discretized"),
        ({}, r"give the times"),
        ({"times": [0, 2, 1]}, r"1 after 2; give each time once and in rising order"),
        ({"times": [1, 1]}, r"each time once"),
        ({"times": [-1, 1]}, r"give finite times from 0"),
        ({"times": [math.inf]}, r"use stationary"),
        ({"times": []}, r"at least one"),
        ({"times": 3.0}, r"give a list"),
    ],
)
def test_wrong_times(run, when, remedy):
    with pytest.raises(cvm.Error, match=remedy):
        run(MODEL, **when)


@each_run
def test_real_times_for_a_model_in_steps(run):
    with pytest.raises(cvm.Error, match="give steps=.*continuous=True"):
        run(cvm.SIS(PATH, infection=0.5, recovery=0.5), times=[0, 1])


@pytest.mark.parametrize("rate", [-1, math.inf, math.nan])
def test_a_negative_or_infinite_rate(rate):
    with pytest.raises(cvm.Error, match="infection.*finite rate"):
        MODEL.replace(infection=rate)
    own = cvm.Dynamics(PATH, 2, lambda node, own, others: [rate, rate], continuous=True)
    with pytest.raises(cvm.Error, match="must give the rates.*finite and at least 0"):
        cvm.evolve(own, cvm.star(), times=[1], initial=0)


@each_run
def test_a_rate_that_turns_negative_later(run):
    with pytest.raises(cvm.Error, match="recovery.*finite rate"):
        run(MODEL.replace(recovery=lambda t: 1 - t), times=[2])


def test_an_integration_that_fails_raises():
    def rule(node, own, neighbours, t):
        return {1 - own: (1 + own) * 1e17 * (t > 1)}

    model = cvm.Dynamics(nx.empty_graph(1), 2, rule, takes_time=True, continuous=True)
    with pytest.raises(cvm.Error, match="the integration failed at time 1.*raise the tolerance"):
        cvm.evolve(model, cvm.star(), times=[0.5, 2], initial=0, backend="numpy")


@pytest.mark.parametrize("tolerance", [0, 1, "tight"])
def test_a_wrong_tolerance(tolerance):
    with pytest.raises(cvm.Error, match="from 1e-13 to 0.01"):
        RUNS["evolve"](MODEL, times=[1], tolerance=tolerance)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: cvm.posterior(
            model, cvm.pair(), steps=2, initial="I", observations=[(0, 2, "S")]
        ),
        lambda model: cvm.posterior(model, cvm.pair(), times=[1.0], initial="I", observations=[]),
        lambda model: cvm.gradient(model=model, approximation=cvm.pair(), times=[1.0]),
        lambda model: cvm.fit(model, ["infection"], [], times=[1.0]),
        lambda model: cvm.Engine(model, cvm.pair()).init("I"),
        lambda model: cvm.Engine(model, cvm.pair()).beliefs(steps=1, initial="I"),
    ],
    ids=["posterior", "posterior at times", "gradient", "fit", "init", "beliefs"],
)
def test_what_needs_steps_names_the_one_call_that_gives_them(call):
    with pytest.raises(cvm.Error, match=r"model\.discretized\(0\.01\)"):
        call(MODEL)


def test_that_call_gives_a_loop_of_ones_own():
    engine = cvm.Engine(MODEL.discretized(0.01), cvm.pair())
    state, _ = engine.step(engine.init("I"))
    assert state.magnetization == pytest.approx([0.99] * 3)


def test_a_master_equation_beyond_memory():
    with pytest.raises(cvm.Error, match=r"2\^60 states.*use simulate"):
        RUNS["exact"](
            cvm.SIS(nx.path_graph(60), infection=1, recovery=1, continuous=True), times=[1]
        )
