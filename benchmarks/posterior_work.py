"""The rows of `speed.py` that time `posterior`."""

import json
import warnings

import networkx as nx
import numpy as np
import speed_work as work

import cvmgraph as cvm

# On this case sib needed as long as 2,700 runs of diamond.c, to a tolerance of 1e-6.
SIB = work.NETWORKS.parent / "reference" / "sib" / "regular_tests.json"
SIB_RUNS = 2700


def against_sib(**options):
    case = json.loads(SIB.read_text())
    graph = nx.empty_graph(case["nodes"])
    graph.add_edges_from(case["edges"])

    def solve():
        run = cvm.posterior(
            cvm.SIR(graph, infection=case["infection"], recovery=case["recovery"]),
            cvm.pair(),
            steps=case["steps"],
            initial={"S": 1 - case["seed_prob"], "I": case["seed_prob"]},
            observations=case["observations"],
            threads=1,
            **options,
        )
        assert run.converged
        assert np.abs(run.marginals - expected).max() < 0.01

    expected, diamond = np.array(case["sib"]), work.diamond_c(work.couplings(1000))
    return work.alternate(
        work.timed(solve), lambda: SIB_RUNS * np.mean([diamond() for _ in range(50)])
    )


def outbreak(size, steps):
    """SIR from 1% of the nodes, with three tests for ten nodes at random times."""
    model = work.built_in_sir(work.couplings(size))
    truth = cvm.simulate(model, steps=steps, initial=work.SEEDED, runs=1, seed=1).probability("I")
    random, count = np.random.default_rng(1), 3 * size // 10
    nodes, times = random.integers(size, size=count), random.integers(steps + 1, size=count)
    positive = random.random(count) < np.where(truth[times, nodes], 0.9, 0.01)
    results = [cvm.Diagnosis(each, sensitivity=0.9, specificity=0.99) for each in (False, True)]
    seen = list(zip(nodes.tolist(), times.tolist(), np.take(results, positive), strict=True))

    def solve(**options):
        options = {"steps": steps, "initial": work.SEEDED, "threads": 1, **options}
        return cvm.posterior(model, cvm.pair(), observations=seen, **options)

    return solve


def ten_sweeps(size, steps):
    """The seconds of a run that stops after ten sweeps, for each million nodes and steps."""
    warnings.simplefilter("ignore", cvm.Caution)
    seconds = work.timed(outbreak(size, steps), max_sweeps=10)
    return lambda: seconds() * 1e6 / (size * steps)


def growth(size, steps):
    return work.alternate(ten_sweeps(size, steps), ten_sweeps(5000, 25))


def large():
    ten_sweeps(1000, 50)()  # to compile
    yield work.timed(outbreak(10**5, 50), max_sweeps=10)(), 1.0
