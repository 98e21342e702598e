"""The figures of docs/continuous-time.md: thresholds on the lattice, and errors on real networks.

    python benchmarks/continuous_accuracy.py [thresholds] [grid] [airports]

The networks are read from ../shared/networks.
"""

import sys
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np

import cvmgraph as cvm

NETWORKS = Path(__file__).resolve().parents[2] / "shared" / "networks"
APPROXIMATIONS = [cvm.star(), cvm.pair(), cvm.depth(2, memory=2**16), cvm.loops(3), cvm.loops(4)]
TIMES, START = np.linspace(0.5, 5, 10), {"S": 0.9, "I": 0.1}


def thresholds():
    """Of the contact process, as 4 * infection / recovery."""
    model = cvm.SIS(cvm.infinite_lattice("square"), infection=1, recovery=1, continuous=True)
    for approximation in cvm.star(), cvm.pair(), cvm.depth(2), cvm.loops(4):
        point = cvm.critical_point(model, approximation, bracket=(0.2, 0.45))
        print(f"{approximation.name}: {4 * point.value:.4f}")


def errors(name, infection, runs):
    """The root mean square error of a node's chance of being infected, as a mean over times."""
    graph = nx.Graph(cvm.read_network(NETWORKS / name).edges())
    model = cvm.SIS(graph, infection=infection, recovery=1, continuous=True)
    settings = {"times": TIMES, "initial": START, "threads": 1}
    truth = cvm.simulate(model, runs=runs, seed=1, **settings)
    noise = truth.standard_errors.delta_m(state="I")
    print(f"{model!r}: prevalence up to {truth.share('I').max():.3f}, noise {noise.mean():.4f}")
    for approximation in APPROXIMATIONS:
        begin = time.process_time()
        run = cvm.evolve(model, approximation, tolerance=1e-4, **settings)
        error = np.sqrt(np.maximum(run.delta_m(truth, state="I") ** 2 - noise**2, 0)).mean()
        seconds = time.process_time() - begin
        print(f"  {approximation.name}: {error:.4f}, {seconds:.1f} s, miss {run.violation:.0e}")


def grid():
    errors("out.opsahl-powergrid", infection=0.8, runs=1_000)


def airports():
    errors("USAir97.net", infection=0.06, runs=10_000)


if __name__ == "__main__":
    warnings.simplefilter("ignore", cvm.Caution)  # hubs fall back on smaller clusters
    for part in thresholds, grid, airports:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
