"""The time of a gradient by all couplings, over that of the run itself.

Both are whole calls on one thread, planning included, at N = 10,000 with a coupling for each arc.
They take turns, and the least CPU time of each counts. The target is a ratio of at most 5.
"""

import time

import networkx as nx
import numpy as np

import cvmgraph as cvm

NODES, STEPS, TURNS, TARGET = 10_000, 40, 9, 5
GRAPHS = {
    "3-regular": lambda: nx.random_regular_graph(3, NODES, seed=1),
    "Erdős–Rényi, c = 3": lambda: nx.fast_gnp_random_graph(NODES, 3 / NODES, seed=1),
}


def seconds(call):
    begin = time.process_time()
    call()
    return time.process_time() - begin


def spins(arcs, generator):
    arcs.data = generator.normal(size=arcs.nnz)
    return cvm.KineticIsing(arcs, beta=0.6, coupling="weight"), "coupling", 0.5


def epidemic(arcs, generator):
    arcs.data = generator.uniform(0.1, 0.3, arcs.nnz)
    return cvm.SIR(arcs, infection="weight", recovery=0.2), "infection", {"S": 0.99, "I": 0.01}


CASES = (spins, cvm.star()), (spins, cvm.diamond()), (epidemic, cvm.pair())


def measure(graph, kind, approximation):
    generator = np.random.default_rng(0)
    model, name, initial = kind(nx.to_scipy_sparse_array(graph, dtype=float), generator)
    weights = generator.normal(size=(STEPS + 1, NODES, len(model.states)))
    given = {"steps": STEPS, "initial": initial, "threads": 1}

    def run():
        return cvm.evolve(model, approximation, **given)

    def gradient():
        return cvm.gradient(model, approximation, weights=weights, parameters=name, **given)[name]

    return np.min([(seconds(run), seconds(gradient)) for _ in range(TURNS)], axis=0)


def main():
    print(
        f"{'graph':20} {'model':8} {'clusters':8} {'run, ms':>8} {'gradient, ms':>13} {'ratio':>6}"
    )
    for name, build in GRAPHS.items():
        graph = build()
        for kind, approximation in CASES:
            run, gradient = 1000 * measure(graph, kind, approximation)
            ratio = gradient / run
            verdict = "" if ratio <= TARGET else f"  misses the target of {TARGET}"
            figures = f"{run:8.1f} {gradient:13.1f} {ratio:6.1f}"
            print(f"{name:20} {kind.__name__:8} {approximation.name:8} {figures}{verdict}")


if __name__ == "__main__":
    main()
