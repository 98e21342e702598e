"""The small rows of `benchmarks/accuracy.py loops`: errors against Monte Carlo over 40 steps."""

import networkx as nx
import numpy as np
import pytest

import cvmgraph as cvm

SEEDED = {"S": 0.9, "I": 0.1}


def spins(temperature, **settings):
    return lambda graph: cvm.KineticIsing(graph, temperature=temperature, **settings)


def epidemic(graph):
    return cvm.SIS(graph, infection=0.15, recovery=0.2)


def glass(torus):
    signs = np.random.default_rng(1).choice([-1.0, 1.0], len(torus.edges))
    return spins(1.4, coupling=dict(zip(torus.edges, signs, strict=True)))(torus)


@pytest.mark.parametrize(
    ("make", "initial", "runs", "bound"),
    [(spins(3), 1.0, 4096, 0.002), (spins(2.269), 1.0, 512, 0.008), (epidemic, SEEDED, 256, 0.022)],
)
def test_the_square_lattice(make, initial, runs, bound):
    torus = make(nx.grid_2d_graph(64, 64, periodic=True))
    options = {"steps": 40, "initial": initial}
    truth = cvm.simulate(torus, runs=runs, seed=0, record=cvm.Record(nodes=()), **options)
    run = cvm.evolve(make(cvm.infinite_lattice("square")), cvm.loops(4), **options)
    assert np.abs(run.global_magnetization - truth.global_magnetization).max() < bound


@pytest.mark.parametrize(
    ("model", "initial", "bound"),
    [
        (glass(nx.grid_2d_graph(10, 10, periodic=True)), 1.0, 0.02),
        (epidemic(nx.line_graph(nx.random_regular_graph(3, 200, seed=1))), SEEDED, 0.028),
    ],
    ids=["glass", "triangles"],
)
def test_small_networks(model, initial, bound):
    truth = cvm.simulate(model, steps=40, initial=initial, runs=100_000, seed=0)
    assert cvm.evolve(model, cvm.loops(4), steps=40, initial=initial).delta_m(truth).max() < bound


@pytest.mark.filterwarnings("ignore:to keep within its memory budget", "ignore:.*merged")
@pytest.mark.parametrize("name", ["USAir97.net", "herm_full_edgelist.csv"])
def test_published_networks_with_hubs(name, shared):
    model = cvm.KineticIsing(cvm.read_network(shared / "networks" / name), beta=0.1)
    runs = [cvm.evolve(model, each, steps=3, initial=1.0) for each in (cvm.loops(4), cvm.diamond())]
    assert 0 < runs[0].delta_m(runs[1])[-1] < 0.01
