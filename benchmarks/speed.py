"""Speed and memory, as ratios to a baseline in the same run. `make bench` runs it.

Each row runs in a process of its own, so that its peak memory is its own. The work and its baseline
alternate, and the row shows the median of the ratios, with their first and last decile.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
import posterior_work
import speed_work as work

import cvmgraph as cvm


class Row(NamedTuple):
    title: str
    baseline: str
    pairs: Callable
    target: float | None = None
    gigabytes: float | None = None  # a target for the peak memory
    long: bool = False
    shared: bool = False


C, SIR, OURS, SECOND = "diamond.c", "sir.c", "our diamond", "one second"
EACH_STEP = "5,000 nodes over 25 steps, for each node and step"
ISING = partial(cvm.KineticIsing, beta=0.5)
SIS = partial(cvm.SIS, infection=0.1, recovery=0.2)
other = partial(partial, work.against_diamond, 10**5)
hubs = partial(Row, baseline="10,000 runs of simulate", shared=True)
ROWS = [
    Row("Diamond, N = 1,000", C, partial(work.diamond, 1000), 0.65),
    Row("Diamond, N = 100,000", C, partial(work.diamond, 10**5), 0.45),
    Row("Diamond, N = 1,000,000", C, partial(work.diamond, 10**6), 0.4, long=True),
    Row("Gaussian couplings, N = 1,000", C, partial(work.diamond, 1000, True), 1),
    Row("Gaussian couplings, N = 100,000", C, partial(work.diamond, 10**5, True), 1),
    Row("Gaussian couplings, N = 1,000,000", C, partial(work.diamond, 10**6, True), 1, long=True),
    Row("SIR, pair, N = 1,000", SIR, partial(work.sir, 1000), 5),
    Row("SIR, pair, N = 100,000", SIR, partial(work.sir, 10**5), 5),
    Row("SIR as a user's rule, N = 1,000", SIR, partial(work.sir, 1000, work.typed_sir), 5),
    Row("SIR as a user's rule, N = 100,000", SIR, partial(work.sir, 10**5, work.typed_sir), 5),
    Row("A changing field, N = 10,000", "a steady field", partial(work.changing_field, 10**4), 2),
    Row("SIR on SFHH, 380 steps of 300 s", "its edges, always", work.contacts, 0.5, shared=True),
    Row("loops(4), 100 by 100 torus", "the diamond there", work.loops, 30),
    Row("Building that Engine", "one of its runs", work.building_loops, 5),
    Row("Potts with 3 states, N = 100,000", OURS, other(cvm.diamond(), work.potts, 0)),
    Row("depth(3), N = 100,000", OURS, other(cvm.depth(3))),
    Row("DMP, N = 10,000", OURS, partial(work.against_diamond, 10**4, cvm.dmp())),
    Row("SIR, diamond, N = 100,000", OURS, other(cvm.diamond(), work.built_in_sir, work.SEEDED)),
    Row("read_network, a million edges", "pandas, networkx", partial(work.reading, 10**6), 1.3),
    Row("networkx graph to result, N = 1,000", C, work.from_networkx, 10),
    Row("Sparse matrix to Engine, N = 1,000,000", C, work.from_matrix, 0.5, long=True),
    Row("Two threads, N = 1,000,000", "one thread", work.two_threads, 1 / 1.6, long=True),
    Row("simulate, N = 1,000", "montecarlo.c", partial(work.monte_carlo, 1000, 10_240), 1),
    Row(
        "simulate, N = 100,000", "montecarlo.c", partial(work.monte_carlo, 10**5, 256), 1, long=True
    ),
    Row("Ten times the steps, N = 1,000,000", "itself", work.more_steps, 12, long=True),
    Row("Ten times the nodes, from N = 1,000,000", "itself", work.more_nodes, 12, long=True),
    Row(
        "Ten million nodes, with set-up",
        "a million",
        partial(work.ten_million, False),
        None,
        12,
        True,
    ),
    Row("Ten million nodes, Gaussian", "a million", partial(work.ten_million, True), long=True),
    Row(
        "Star, Gaussian, complete graph of 1,000",
        SECOND,
        partial(work.complete_graph, 1000),
        None,
        1.5,
    ),
    hubs("as20000102, Ising", pairs=partial(work.internet, ISING, 1.0), target=1, long=True),
    hubs(
        "as20000102, Gaussian", pairs=partial(work.internet, work.weighted_internet, 1.0), long=True
    ),
    hubs("as20000102, SIS", pairs=partial(work.internet, SIS, {1: "I"}), target=1, long=True),
    Row("Sweep of BP, per edge", C, work.sweep_of_bp, long=True),
    Row("First process, which compiles", SECOND, partial(work.new_process, 1000, False), 6),
    Row("Later process, N = 1,000, compiled", SECOND, partial(work.new_process, 1000, True), 1),
    Row("Later process, N = 100, on NumPy", SECOND, partial(work.new_process, 100, True), 1),
    Row(
        "Posterior to 1e-6",
        "sib",
        partial(posterior_work.against_sib, tolerance=1e-6),
        0.1,
        shared=True,
    ),
    Row("Posterior to 1e-10", "sib to 1e-6", posterior_work.against_sib, shared=True),
    Row("Posterior, 8 times the nodes", EACH_STEP, partial(posterior_work.growth, 40_000, 25), 1.5),
    Row("Posterior, 8 times the steps", EACH_STEP, partial(posterior_work.growth, 5000, 200), 1.5),
    Row("Posterior, N = 100,000, 50 steps, 10 sweeps", SECOND, posterior_work.large, None, 8, True),
]


def measure(number, seconds):
    """At least three pairs, if the work gives so many, and for at least so many seconds."""
    pairs, spent = [], 0.0
    for pair in ROWS[number].pairs():
        pairs.append(pair)
        spent += sum(pair)
        if len(pairs) >= 3 and spent >= seconds:
            break
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return pairs, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def cells(row, pairs, peak):
    """The figures, and whether they miss a target."""
    ratios = [ours / theirs for ours, theirs in pairs]
    ratio, seconds = statistics.median(ratios), statistics.median(ours for ours, _ in pairs)
    low, high = np.quantile(ratios, [0.1, 0.9], method="nearest")
    spread = f"{low:.2f}–{high:.2f}" if len(ratios) > 1 else "one run"
    rounded = np.format_float_positional(seconds, 2, fractional=False, trim="-")
    goals = ("ratio", ratio, row.target), ("peak", peak, row.gigabytes)
    misses = [f"{name} {x:.3g}, over {most:.3g}" for name, x, most in goals if most and x > most]
    return (f"{ratio:.2f}", spread, rounded, f"{peak:.2f}"), misses


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the rows with one of these in the title")
    parser.add_argument("--quick", action="store_true", help="fewer repeats, and no long rows")
    options = parser.parse_args()
    print("| Work | Baseline | Ratio | Spread | Seconds | Peak GB |\n|---|---|--:|--:|--:|--:|")
    missed = []
    for number, row in enumerate(ROWS):
        named = any(word in row.title for word in options.words)
        if not named and (options.words or (options.quick and row.long)):
            continue
        if row.shared and not work.NETWORKS.exists():
            print(f"| {row.title} | skipped: ../shared is absent | | | | |")
            continue
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            found = pool.submit(measure, number, 1 if options.quick else 10).result()
        figures, misses = cells(row, *found)
        missed += (f"- {row.title}: {miss}" for miss in misses)
        print(f"| {' | '.join([row.title, row.baseline, *figures])} |", flush=True)
    print("\nTargets missed:" if missed else "\nThese rows meet their targets.", *missed, sep="\n")


if __name__ == "__main__":
    main()
