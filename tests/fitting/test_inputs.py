"""What `fit` takes, what it refuses, and what it warns of."""

import math
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cvmgraph as cvm
from cvmgraph._jobs.fitting import estimating, evidence
from tests.fitting.sampling import as_observations, sampled
from tests.fitting.test_answers import PAIR, TREE, spins, trials

FLU = cvm.SIS(TREE, infection=0.4, recovery=0.3, spontaneous=0.1)
START = {"S": 0.5, "I": 0.5}


def test_every_way_to_give_runs_seen_in_full():
    states = sampled(FLU, 6, START, 2)
    listed = [as_observations(run, FLU) for run in states]
    rows = [(number, *row) for number, run in enumerate(listed) for row in run]
    padded = np.concatenate([states, np.full((2, 1, 5), None)], axis=1)
    expected = cvm.fit(FLU, ["infection"], states)
    for runs in (
        listed,
        iter(listed),
        {"first": states[0], "second": listed[1], "empty": []},
        padded,
        pd.DataFrame(rows, columns=["run", "node", "time", "state"]),
        [pd.DataFrame(run, columns=FLU.nodes).iloc[:, ::-1] for run in states],
    ):
        found = cvm.fit(FLU, ["infection"], runs, steps=9)
        assert found.exact
        assert found.values == pytest.approx(expected.values)
        assert found.log_evidence == pytest.approx(expected.log_evidence)
    for runs in states, listed:
        with_start = cvm.fit(FLU, ["infection"], runs, initial=START).log_evidence
        assert with_start == pytest.approx(expected.log_evidence + 10 * math.log(0.5))


def test_posterior_does_not_merge_runs():
    table = pd.DataFrame({"run": [0, 1], "node": "ann", "time": 1, "state": "I"})
    with pytest.raises(cvm.Error, match="run changes from '0' to '1'"):
        cvm.posterior(FLU, cvm.pair(), steps=1, initial=START, observations=table)


def test_every_way_to_mark_a_gap():
    model = cvm.KineticIsing(PAIR, beta=1)
    [states] = sampled(model.replace(coupling=0.4), 20, 0.0, 1)
    gaps = np.arange(42).reshape(21, 2) % 5 == 0
    seen = [
        row for row, gap in zip(as_observations(states, model), gaps.flat, strict=True) if not gap
    ]
    expected = cvm.fit(model, ["coupling"], seen, initial=0.0)
    truth = cvm.exact(expected.model, steps=20, initial=0.0, observations=seen)
    assert expected.log_evidence == pytest.approx(truth.log_evidence)
    for run in (
        np.where(gaps, np.nan, states),
        np.where(gaps, None, states),
        np.ma.array(states, mask=gaps),
    ):
        found = cvm.fit(model, ["coupling"], run, initial=0.0, approximation=cvm.diamond())
        assert found.values == pytest.approx(expected.values)


def test_the_call_of_the_manual_with_too_few_tests():
    flu = cvm.SIR(TREE, infection=0.3, recovery=0.2, spontaneous=1e-4)
    seen = [("ann", 8, "I"), ("bo", 5, "S"), ("cy", 7, [0.02, 0.9, 0.02])]
    start = {"S": 0.99, "I": 0.01}
    with pytest.warns(cvm.Caution, match="recovery on"):
        found = cvm.fit(flu, ["infection", "recovery"], [seen], steps=10, initial=start)
    assert found.converged
    assert found.values["recovery"] == 0
    before = cvm.posterior(flu, cvm.pair(), steps=10, initial=start, observations=seen)
    assert found.log_evidence > before.log_evidence


@pytest.mark.parametrize("errors", [True, False])
def test_values_on_their_bounds(errors):
    model, states = trials([0, 3, 10])
    with pytest.warns(
        cvm.Caution, match=r"infection\[\(0, 1\)\] and infection\[\(0, 3\)\] on their"
    ):
        found = cvm.fit(model, {"infection": "each"}, states, standard_errors=errors)
    assert found.converged
    assert list(found.values["infection"].values()) == [0, pytest.approx(0.3), 1]
    with pytest.warns(cvm.Caution, match="infection on its bound 0.2"):
        bounded = cvm.fit(model, ["infection"], states, bounds={"infection": (None, 0.2)})
    assert bounded.values == {"infection": 0.2}
    if errors:
        expected = [math.nan, math.sqrt(0.021), math.nan]
        assert [row[3] for row in found.rows()] == pytest.approx(expected, nan_ok=True)
    else:
        with pytest.raises(cvm.Error, match="standard_errors=True"):
            _ = found.standard_errors


@pytest.mark.parametrize("gaps", [False, True])
def test_parameters_that_cannot_be_told_apart(gaps):
    model = cvm.KineticIsing(nx.path_graph(3), beta=1, keep=0.3)
    states = sampled(model.replace(coupling=0.5), 80, 0.0, 1).astype(float)
    states[0, 5::7, 1] += np.nan if gaps else 0
    one = cvm.fit(model, ["coupling", "keep"], states)
    with pytest.warns(cvm.Caution, match="cannot tell apart beta and coupling"):
        both = cvm.fit(model, ["beta", "coupling", "keep"], states)
    assert both.values["beta"] * both.values["coupling"] == pytest.approx(one.values["coupling"])
    expected = [math.inf, math.inf, pytest.approx(one.standard_errors["keep"], rel=1e-4)]
    assert list(both.standard_errors.values()) == expected


def test_a_parameter_of_which_the_data_say_nothing():
    model = cvm.SIS(PAIR, infection=0.4, recovery=0.3)
    states = np.array([[list("II"), list("IS")]])
    with pytest.warns(cvm.Caution, match="do not fix infection:"):
        found = cvm.fit(model, ["infection", "recovery"], states)
    assert found.values == pytest.approx({"infection": 0.4, "recovery": 0.5})
    assert found.standard_errors["infection"] == math.inf


def test_a_likelihood_that_rises_without_end():
    with pytest.warns(cvm.Caution, match="do not fix field.*without end"):
        found = cvm.fit(spins(2), ["field"], np.ones((5, 2), int))
    assert found.standard_errors == {"field": math.inf}


def test_a_straight_slope_is_not_taken_for_flat():
    model, states = spins(1).replace(field=300), np.array([[1], [-1], [1]])
    with pytest.warns(cvm.Caution, match="did not converge"):
        cvm.fit(model, ["field"], states, bounds={"field": (None, 301)}, max_iterations=1)
    assert cvm.fit(model, ["field"], states).values["field"] == pytest.approx(0, abs=1e-6)


def test_a_start_on_a_saddle_is_left():
    """The coupling to a hidden spin matters only as its square."""
    truth = cvm.KineticIsing(PAIR, beta=1, coupling=1.2)
    states = sampled(truth, 100, 0.0, 1).astype(float)
    states[..., 1] = np.nan
    found, expected = (
        cvm.fit(model, ["coupling"], states, initial=0.0).values["coupling"]
        for model in (truth.replace(coupling=0), truth)
    )
    assert abs(found) == pytest.approx(expected)


@pytest.mark.parametrize("errors", [True, False])
def test_too_few_iterations(errors):
    model, states = trials([1, 3, 8])
    with pytest.warns(cvm.Caution, match="did not converge.*max_iterations"):
        found = cvm.fit(
            model, {"infection": "each"}, states, max_iterations=1, standard_errors=errors
        )
    assert not found.converged
    assert "NOT converged" in repr(found)


def test_messages_that_do_not_settle(monkeypatch):
    monkeypatch.setattr(evidence, "_MOST_SWEEPS", 1)
    seen = [("ann", 2, "I"), ("ed", 2, "S")]
    for names in ["infection"], []:
        with pytest.warns(cvm.Caution, match="posterior does not settle"):
            assert not cvm.fit(FLU, names, seen, initial=START, max_iterations=1).converged


def test_long_work_is_announced(monkeypatch):
    monkeypatch.setattr(estimating, "_LONG", 0)
    model, states = trials([3] * 60)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(cvm.Caution, match=r"60 values take.*standard_errors=False"):
            cvm.fit(model, {"infection": "each"}, states)


def test_errors_that_need_too_much_memory_are_refused(monkeypatch):
    model = cvm.KineticIsing(nx.path_graph(500), beta=1)
    monkeypatch.setenv("CVMGRAPH_MEMORY", "5MB")
    with pytest.raises(cvm.Error, match=r"errors of 499 values needs.*standard_errors=False"):
        cvm.fit(model, {"coupling": "each"}, np.ones((2, 500), int))


SIR = cvm.SIR(PAIR, infection=0.4, recovery=0.3)
RUN = np.array([list("IS"), list("II")])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": ["beta"]}, "no parameter 'beta'; choose among infection, recovery"),
        ({"parameters": None}, "give a list of names"),
        ({"parameters": {"infection": 0.3}}, "'shared', 'each'.*start from is the model's"),
        ({"parameters": {"recovery": {"c": 1}}}, "groups of recovery, there is no node 'c'"),
        ({"parameters": {"infection": {("a", "c"): 1}}}, "is no edge"),
        ({"parameters": {"infection": {("a", "b"): 1, ("b", "a"): 2}}}, "each direction"),
        ({"model": spins(2).replace(beta=math.inf), "parameters": ["field"]}, "beta = inf"),
        ({"model": spins(2), "parameters": ["beta", "temperature"]}, "one parameter"),
        ({"model": SIR.replace(infection=lambda t: 0.1)}, "varies in time"),
        ({"model": cvm.SIS(cvm.infinite_regular(3), infection=0.1, recovery=0.1)}, "finite"),
        ({"bounds": {"recovery": (0, 1)}}, "'recovery', which is not fitted"),
        ({"bounds": {"infection": (2, 3)}}, "no room"),
        ({"bounds": {"infection": 0.5}}, r"give \(low, high\)"),
        ({"penalty": -1}, "at least 0"),
        ({"approximation": cvm.star()}, r"give history\(1\)"),
        ({"runs": "tests.csv"}, "read_observations"),
        ({"runs": []}, "no observation after time 0"),
        ({"runs": RUN[:, :1]}, "a column for each of the 2 nodes"),
        ({"runs": [RUN.tolist()]}, "NumPy array"),
        ({"runs": np.array([[0, 1], [1, 1]])}, "node 'a' has 0 at time 0, which is no state"),
        ({"runs": [RUN, RUN[::-1]]}, r"runs\[1\], node 'b' goes from 'I' to 'S' at time 1"),
        ({"runs": [RUN, [("b", 1, "I")]]}, r"runs\[1\], 2 of the 2 nodes.*initial="),
        ({"runs": [[("b", 1, "I")]], "initial": "S"}, r"runs\[0\], observations\[0\].*impossible"),
        ({"runs": [[("b", 3, "I")]], "steps": 2}, "times 0 to 2"),
        ({"initial": "S"}, "node 'a' at time 0 is impossible"),
        ({"steps": 0}, "steps is 0"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(cvm.Error, match=message):
        cvm.fit(**{"model": SIR, "parameters": ["infection"], "runs": RUN, **changes})
