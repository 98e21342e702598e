"""The likelihood and its derivatives, for every kind of model and form, against enumeration."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cvmgraph as cvm
from cvmgraph._factors.forms import IntegerSum, Products, Table
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._jobs.fitting import evidence, exact
from cvmgraph._jobs.fitting.objective import Objective
from cvmgraph._jobs.fitting.runs import Hidden, Seen, read_runs
from cvmgraph._jobs.fitting.unknowns import read_unknowns
from tests.fitting.sampling import as_observations, sampled
from tests.models.test_derivatives import MODELS
from tests.models.test_forms import graphs

STEPS = 2


def problem(kind, graph, in_rates):
    graph.add_edges_from([("x", "y"), ("z", "y")], w=0.4, active_steps=(1, 2))
    for node in graph:
        graph.add_node(node, h=0.2, p=0.3, r=0.6 if node == "x" else 0.4)
    model = MODELS[kind](graph, continuous=in_rates)
    model = model.discretized(0.3) if in_rates else model
    model = model.replace(infection=0.7) if kind == "seir" else model
    names = ["noise", "keep"] if kind in ("majority", "threshold") else list(model._settings)
    names = [name for name in names if name != "keep" or model._places(name).values.all()]
    start = np.full((len(graph), len(model.states)), 1 / len(model.states))
    return read_unknowns(model, dict.fromkeys(names, "each"), None, None), start


def check(unknowns, run, start, kind, truth, forms, choose):
    """Values near the model's are given a random direction, which stays within the bounds."""
    [read] = read_runs([run], unknowns.model, STEPS, start)
    assert isinstance(read, kind)
    values, step = unknowns.vector("start"), 1e-5
    direction = np.random.default_rng(0).uniform(0.5, 1, len(values))
    expected = [truth(unknowns.model_at(values + k * step * direction)) for k in range(3)]
    slope = np.dot([-1.5, 2, -0.5], expected) / step
    for form in forms:
        with pytest.MonkeyPatch.context() as patch:
            choose(patch, form)
            point = Objective(unknowns, [read], 1, 1, lambda count: None)(values)
        assert point.log_evidence == pytest.approx(expected[0], abs=1e-8), form
        assert -point.slopes @ direction == pytest.approx(slope, rel=1e-5, abs=1e-4), form


def log_evidence(call, start, seen, *approximation, **options):
    return lambda model: (
        call(
            model, *approximation, steps=STEPS, initial=start, observations=seen, **options
        ).log_evidence
    )


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=3)
@given(graph=graphs(st.sampled_from([0.1, 0.2, 0.3])), in_rates=st.booleans())
def test_a_run_seen_in_full_has_the_enumerated_likelihood(kind, graph, in_rates):
    graph.remove_nodes_from(list(graph)[3:])
    unknowns, start = problem(kind, graph, in_rates)
    [states] = sampled(unknowns.model, STEPS, start, 1)

    def choose(patch, form):
        def chosen(offers, cases):
            return next((x for x in offers if x.form is form and x.exact), offers[0])

        patch.setattr(exact, "_cheapest", chosen)

    truth = log_evidence(cvm.exact, start, as_observations(states, unknowns.model))
    check(unknowns, states, start, Seen, truth, (Table, IntegerSum, Products, LogLinear), choose)


@pytest.mark.filterwarnings("ignore:.*drifts")
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("kind", ["cold", "potts", "seir", "voter", "sum", "products"])
def test_a_run_with_gaps_has_the_evidence_of_posterior(kind, timed):
    graph = nx.Graph(timed=timed)
    graph.add_node("alone")
    graph.add_edges_from([("x", "z"), ("y", "u")], w=0.2, active_steps=(2,))
    unknowns, start = problem(kind, graph, in_rates=False)
    [states] = sampled(unknowns.model, STEPS, start, 1)
    seen = as_observations(states, unknowns.model)[2::2]

    def choose(patch, form):
        patch.setattr(evidence, "_cost", lambda offer: offer.form is not form)

    truth = log_evidence(cvm.posterior, start, seen, cvm.history(1), tolerance=1e-13, threads=1)
    check(unknowns, seen, start, Hidden, truth, (Table, IntegerSum, Products), choose)
