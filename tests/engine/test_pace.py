"""A run that will take long says so early. The clock is simulated."""

import itertools
import re

import networkx as nx
import pytest

import cvmgraph as cvm
from cvmgraph._jobs.evolving import pace

SPINS = cvm.KineticIsing(nx.path_graph(4), beta=0.5)


@pytest.fixture
def each_step_takes(monkeypatch):
    def setting(seconds):
        ticks = itertools.count(0, seconds)
        monkeypatch.setattr(pace, "_clocks", lambda: (next(ticks),) * 2)

    return setting


def test_a_slow_run_is_foreseen_once_within_seconds(each_step_takes):
    each_step_takes(1.0)
    with pytest.warns(cvm.Caution, match="diamond is slow.* 97 more steps take 97 s") as told:
        cvm.evolve(SPINS, cvm.diamond(), steps=100, initial=1)
    assert len(told) == 1
    with pytest.warns(cvm.Caution, match="is slow.*fewer max_steps"):
        cvm.stationary(SPINS, cvm.diamond(), initial=1)


def test_a_miss_is_then_told_at_once(each_step_takes):
    each_step_takes(1.0)
    model = cvm.SIS(nx.cycle_graph(5), infection=0.5, recovery=0.2)
    open_cluster = cvm.Approximation(cvm.NodeCluster((0, 1, 2), (1,)))
    with pytest.warns(cvm.Caution) as told:
        cvm.evolve(model, open_cluster, steps=24, initial={0: "I"}, backend="numpy")
    slow, first, largest = (str(each.message) for each in told)
    assert "is slow" in slow
    assert "do not close" in largest
    assert re.search("do not close: at t = [3-6] ", first)


def test_short_runs_and_large_networks_hear_nothing(each_step_takes):
    each_step_takes(1.0)
    assert cvm.evolve(SPINS, cvm.diamond(), steps=15, initial=1).times[-1] == 15
    each_step_takes(0.25)
    large = cvm.KineticIsing(nx.cycle_graph(5000), beta=0.5)
    assert cvm.evolve(large, cvm.star(), steps=100, initial=1, backend="numpy").times[-1] == 100
