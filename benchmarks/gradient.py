"""The time of a gradient by all couplings, over that of the run itself.

Both are whole calls on one thread, planning included, at N = 10,000 with a coupling for each arc.
They take turns, and the least CPU time of each counts. The target is a ratio of at most 5.
"""

import time

import networkx as nx
import numpy as np

import cvmgraph as cvm

NODES, STEPS, TURNS, TARGET = 10_000, 40, 15, 5
GRAPHS = {
    "3-regular": lambda: nx.random_regular_graph(3, NODES, seed=1),
    "Erdős–Rényi, c = 3": lambda: nx.fast_gnp_random_graph(NODES, 3 / NODES, seed=1),
}


def seconds(call):
    begin = time.process_time()
    call()
    return time.process_time() - begin


def measure(graph, approximation):
    generator = np.random.default_rng(0)
    couplings = nx.to_scipy_sparse_array(graph, dtype=float)
    couplings.data = generator.normal(size=couplings.nnz)
    model = cvm.KineticIsing(couplings, beta=0.6, coupling="weight")
    weights = generator.normal(size=(STEPS + 1, NODES, 2))
    given = {"steps": STEPS, "initial": 0.5, "threads": 1}

    def run():
        return cvm.evolve(model, approximation, **given)

    def gradient():
        found = cvm.gradient(model, approximation, weights=weights, parameters="coupling", **given)
        return found["coupling"]

    return np.min([(seconds(run), seconds(gradient)) for _ in range(TURNS)], axis=0)


def main():
    print(f"{'graph':20} {'clusters':8} {'run, ms':>8} {'gradient, ms':>13} {'ratio':>6}")
    for name, build in GRAPHS.items():
        graph = build()
        for approximation in cvm.star(), cvm.diamond():
            run, gradient = 1000 * measure(graph, approximation)
            ratio = gradient / run
            verdict = "" if ratio <= TARGET else f"  misses the target of {TARGET}"
            figures = f"{run:8.1f} {gradient:13.1f} {ratio:6.1f}"
            print(f"{name:20} {approximation.name:8} {figures}{verdict}")


if __name__ == "__main__":
    main()
