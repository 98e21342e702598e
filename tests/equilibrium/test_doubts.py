"""An approximate, unstable or slow answer says so."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm
from cvmgraph._jobs.equilibrium import pace
from tests.equilibrium.enumeration import ising

LOOPY = "MARKOV 3 2 2 2 3 1 0 2 0 1 3 0 1 2 2 .5 .5 4 .9 .1 .1 .9 8 .9 .1 .2 .8 .2 .8 .9 .1"
GRID, TORUS = nx.grid_2d_graph(10, 10), nx.grid_2d_graph(6, 6, periodic=True)
BETHE_BETA = math.atanh(1 / 3)


def test_an_error_that_is_cheap_to_measure_is_told(tmp_path):
    (tmp_path / "loopy.uai").write_text(LOOPY)
    graph = cvm.read_factor_graph(tmp_path / "loopy.uai")
    with pytest.warns(cvm.Caution, match="approximate.*variable 2 .*0.(45|55).*0.(17|83).*cheap"):
        cvm.infer(graph)
    result = cvm.infer(graph, method="parallel")
    assert (result.converged, result.exact) == (True, False)
    assert "approximate (method='exact' is cheap here)" in repr(result)
    for options in ({"method": "exact"}, {"clusters": [], "method": "sequential"}):
        result = cvm.infer(graph, **options)
        assert result.exact
        assert result.marginal(2)[1] == pytest.approx(0.17)


def test_a_loop_beside_lone_variables_is_not_taken_for_a_tree():
    network = nx.disjoint_union(nx.cycle_graph(3), nx.empty_graph(5))
    assert not cvm.infer(ising(network, beta=0.1)).exact


def test_exact_inference_is_not_called_cheap_where_it_is_not():
    result = cvm.infer(ising(nx.random_regular_graph(6, 200, seed=1), beta=0.1))
    assert repr(result).endswith("approximate>")


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (ising(GRID, beta=0.6), {}),
        (ising(GRID, beta=0.6), {"method": "sequential"}),
        (ising(GRID, beta=0.6), {"method": "double-loop", "initial": [0.5, 0.5]}),
        (ising(TORUS, beta=1.02 * BETHE_BETA), {}),
        (ising(TORUS, beta=0.5), {"clusters": cvm.plaquettes(TORUS)}),
        (ising(TORUS, beta=0.6, coupling=-1, field=0.3), {"damping": 0.5}),
        (cvm.FactorGraph((edge, np.exp(1.4 * np.eye(3))) for edge in GRID.edges), {}),
    ],
)
def test_an_unstable_point_is_told(graph, options):
    with pytest.warns(cvm.Caution, match="unstable.*initial"):
        cvm.infer(graph, **options)


@pytest.mark.parametrize(
    ("graph", "options"),
    [
        (ising(TORUS, beta=0.98 * BETHE_BETA), {}),
        (ising(GRID, beta=0.6), {"initial": [0.2, 0.8]}),
        (ising(GRID, beta=0.6, field=-0.01), {"initial": [0.2, 0.8]}),  # metastable
        (ising(nx.complete_graph(8), coupling=-1), {}),  # a minimum from which updates oscillate
        (ising(nx.cycle_graph(8), beta=5), {}),
    ],
)
def test_a_minimum_passes_quietly(graph, options):
    assert cvm.infer(graph, **options).converged


def test_a_run_that_creeps_is_ended(monkeypatch):
    monkeypatch.setattr(pace, "_FIRST_WORD", math.inf)  # however slow the machine is
    graph = cvm.FactorGraph((edge, 1 - np.eye(3)) for edge in nx.petersen_graph().edges)
    with pytest.warns(cvm.Caution, match="did not converge.*was ended.*'exact', which is cheap"):
        result = cvm.infer(graph, clusters=cvm.plaquettes(graph))
    assert not result.converged
    assert result.sweeps < 2000


def test_a_long_run_is_told_early_and_goes_on(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(pace, "process_time", lambda: next(ticks) / 4)
    graph = ising(nx.complete_graph(4), coupling=-2, field=0.1)
    with pytest.warns(cvm.Caution) as told:
        assert cvm.infer(graph, max_sweeps=300).sweeps == 300
    early, final = (str(each.message) for each in told)
    assert "after 14 sweeps" in early
    assert "may not converge in 286 more, which take 72 s" in early
    assert "did not converge" in final


def test_the_forecast_tells_geometric_decay_from_a_power_law():
    sweeps = np.arange(1.0, 1001)
    needed, creeps = pace.forecast(np.exp(-sweeps / 100).tolist(), math.exp(-30))
    assert (needed, creeps) == (pytest.approx(3000, rel=0.15), False)
    needed, creeps = pace.forecast((sweeps**-2).tolist(), 1e-10)
    assert (needed, creeps) == (pytest.approx(1e5, rel=0.15), True)
