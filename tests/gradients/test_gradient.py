"""What `gradient` takes, returns and refuses."""

import math
import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._jobs.gradients import passes

PAIR = nx.Graph([("ann", "bo")])
FLU = cvm.SIR(PAIR, infection=0.5, recovery=0.2)


def of_flu(model=FLU, **options):
    """The chance that bo is infected at t = 2, which is b (1 - r) (2 - b)."""
    weights = np.zeros((3, 2, 3))
    weights[2, 1, 1] = 1
    given = {"steps": 2, "initial": {"ann": "I"}, "weights": weights}
    return cvm.gradient(model, cvm.pair(), **given | options)


def test_a_closed_form():
    result = of_flu()
    assert result.value == pytest.approx(0.6)
    assert result["infection"] == pytest.approx(0.8 * (2 - 2 * 0.5))
    assert result["recovery"] == pytest.approx(-0.5 * 1.5)
    # If bo starts infected, 0.8 ** 2 is left; and nothing if bo is immune or ann is not infected.
    np.testing.assert_allclose(result["initial"], [[-0.6, 0, -0.6], [0, 0.04, -0.6]], atol=1e-14)
    assert set(result) == {"infection", "recovery", "spontaneous", "initial"}


def test_one_number_can_be_had_by_node_or_by_edge():
    result = of_flu()
    assert result.by_label("recovery") == pytest.approx({"ann": -0.25, "bo": -0.5})
    assert result.by_label("infection") == pytest.approx({("ann", "bo"): 0.8})
    assert result.by_label("initial")["bo"] == pytest.approx([0, 0.04, -0.6])


def test_a_derivative_has_the_shape_of_its_parameter():
    matrix = np.array([[0, 0.5], [0.1, 0]])
    result = of_flu(cvm.SIR(PAIR, infection=matrix, recovery=[0.2, 0.2]))
    np.testing.assert_allclose(result["infection"], [[0, 0.8], [0, 0]], atol=1e-14)
    np.testing.assert_allclose(result["recovery"], [-0.25, -0.5])


def test_weights_broadcast():
    short, full = of_flu(weights=[0, 1, 0]), of_flu(weights=np.tile([0, 1, 0], (3, 2, 1)))
    assert short.value == full.value == pytest.approx(1 + 0.8 + 0.5 + 0.64 + 0.6)
    assert short["infection"] == full["infection"]


def test_a_result_can_be_sent_to_another_process():
    result = pickle.loads(pickle.dumps(of_flu()))
    assert result["initial"][1, 1] == pytest.approx(0.04)
    assert result.by_label("recovery")["bo"] == pytest.approx(-0.5)


def test_weights_that_change_after_the_call_are_noticed():
    weights = np.ones((3, 2, 3))
    later, named = of_flu(weights=weights), of_flu(weights=weights, parameters="initial")
    weights[:, :, 0] = 5
    np.testing.assert_allclose(named["initial"], 0, atol=1e-14)
    with pytest.raises(cvm.Error, match="weights has been changed"):
        later["initial"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": ["beta"]}, "no parameter 'beta'.*infection, recovery"),
        ({"parameters": 3}, "give names"),
        ({"weights": np.ones((2, 2, 3))}, r"shape \(2, 2, 3\).*\(3, 2, 3\)"),
        ({"weights": "I"}, "give an array"),
        ({"weights": [0, math.nan, 0]}, "NaN"),
        ({"steps": -1}, "whole number"),
        ({"model": FLU.replace(continuous=True)}, "discretized"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(cvm.Error, match=words):
        of_flu(**options)


def test_a_name_that_was_left_out_or_is_unknown():
    result = of_flu(parameters="infection")
    assert list(result) == ["infection"]
    for name, words in ("recovery", "add it"), ("initial", "add it"), ("beta", "choose among"):
        with pytest.raises(cvm.Error, match=words):
            result[name]
    assert result.get("recovery") is None


def test_zero_temperature_has_a_derivative_by_the_start_alone():
    model = cvm.KineticIsing(PAIR, beta=math.inf)
    given = {"steps": 1, "initial": 0.0, "weights": [[[0, 0]], [[0, 1]]]}
    with pytest.raises(cvm.Error, match=r"beta = inf.*parameters=\['initial'\]"):
        cvm.gradient(model, cvm.star(), **given)
    result = cvm.gradient(model, cvm.star(), parameters="initial", **given)
    np.testing.assert_allclose(result["initial"], [[-0.5, 0.5]] * 2)


RING = cvm.KineticIsing(nx.cycle_graph(600), beta=0.5)


def test_memory_grows_as_the_square_root_of_the_steps(monkeypatch):
    monkeypatch.setattr(passes, "_ALLOWANCE", 0)

    def peak(steps):
        tracemalloc.start()
        cvm.gradient(RING, cvm.diamond(), steps=steps, initial=0.5, weights=[0, 1], backend="numpy")
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(144) < 3 * peak(16)


def test_a_run_too_long_for_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setenv("CVMGRAPH_MEMORY", "30MB")
    with pytest.raises(MemoryError, match="gradient of 1,000,000 steps needs"):
        cvm.gradient(RING, cvm.diamond(), steps=10**6, initial=0.5, weights=[0, 1])
