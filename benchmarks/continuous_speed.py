"""Continuous time against EoN in the same run: its pair equations, and its events.

    python benchmarks/continuous_speed.py [equations] [events] [large]

Times are CPU seconds on one thread. Each is the best of several whole calls, but for the
equations of EoN, which run once. Our time for the equations includes building the model.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time

import networkx as nx
import numpy as np

import cvmgraph as cvm

INFECTION, RECOVERY, SEEDS, TIMES = 0.5, 1.0, 0.05, np.linspace(0, 10, 21)
START = {"S": 1 - SEEDS, "I": SEEDS}
TOLERANCE = 1.49e-8  # that of SciPy's odeint, which EoN calls


def timed(call, repeats=1):
    seconds = []
    for _ in range(repeats):
        begin = time.process_time()
        result = call()
        seconds.append(time.process_time() - begin)
    return result, min(seconds)


def network(size):
    """Erdős–Rényi with mean degree 4, on the nodes 0 to size - 1 in order."""
    return nx.fast_gnp_random_graph(size, 4 / size, seed=1)


def model_on(graph, disease):
    return getattr(cvm, disease)(graph, infection=INFECTION, recovery=RECOVERY, continuous=True)


def pair_equations(graph, disease, tolerance=TOLERANCE):
    model = model_on(graph, disease)
    return cvm.evolve(model, cvm.pair(), times=TIMES, initial=START, tolerance=tolerance, threads=1)


def equations():
    import EoN

    graph = network(600)
    for disease in "SIS", "SIR":
        run, ours = timed(lambda disease=disease: pair_equations(graph, disease), 5)
        solve = getattr(EoN, f"{disease}_pair_based")
        settings = {"rho": SEEDS, "tmax": TIMES[-1], "tcount": len(TIMES)}
        found, theirs = timed(lambda s=solve, k=settings: s(graph, INFECTION, RECOVERY, **k))
        truth = pair_equations(graph, disease, 1e-12).share("I")
        errors = [np.abs(share - truth).max() for share in (run.share("I"), found[2] / len(graph))]
        print(
            f"{disease}, pair equations, 600 nodes: {ours:.3f} s against {theirs:.1f} s, "
            f"{theirs / ours:.0f} times as fast; errors {errors[0]:.1e} and {errors[1]:.1e}"
        )


def events():
    for size, runs, end in (1_000, 64, 20), (100_000, 4, 2):
        ours, theirs, counts = seconds_for_an_event(network(size), runs, np.linspace(0, end, 11))
        print(
            f"SIS, events, {size:,} nodes: {ours * 1e9:.0f} ns against {theirs * 1e9:,.0f} ns, "
            f"{theirs / ours:.0f} times as fast; {counts:,.0f} in a run"
        )


def seconds_for_an_event(graph, runs, times):
    """Both sample one process, so EoN's count of the events in a run holds for us too."""
    import EoN

    model = model_on(graph, "SIS")

    def simulate():
        options = {"runs": runs, "seed": 1, "threads": 1, "record": cvm.Record(nodes=())}
        return cvm.simulate(model, times=times, initial="I", **options)

    def fast_sis():
        return EoN.fast_SIS(graph, INFECTION, RECOVERY, rho=1, tmax=times[-1])

    ours, theirs, counts = [], [], []
    for _ in range(3 if len(graph) > 10_000 else 10):
        ours.append(timed(simulate)[1] / runs)
        found, seconds = timed(fast_sis)
        counts.append(len(found[0]) - 1)
        theirs.append(seconds / counts[-1])
    return min(ours) / np.mean(counts), min(theirs), np.mean(counts)


def large():
    graph = network(100_000)
    for disease in "SIS", "SIR":
        _, seconds = timed(lambda disease=disease: pair_equations(graph, disease))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # kB on Linux
        print(f"{disease}, pair equations, 100,000 nodes: {seconds:.0f} s, {peak:.2f} GB at most")


if __name__ == "__main__":
    # The large run goes first, so that the peak of memory is its own.
    for part in large, equations, events:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
