"""What `fit` gives on real data, and how often its intervals hold the truth.

Run from the project's folder as `python -m benchmarks.fitting STUDY`. The studies `villages` and
`retina` read `family_planning_adoption.csv`, `family_planning_ties.csv` and
`bint_fishmovie32_100.mat` from the folder `--data`. docs/fitting.md gives their sources.
"""

import argparse
import csv
import time
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.io

import cvmgraph as cvm
from tests.fitting.regression import ising_by_regression


def timed(call, *arguments, **options):
    begin = time.process_time()
    return call(*arguments, **options), time.process_time() - begin


def shown(found):
    each = (f"{name} {value:.6f} ({error:.5f})" for name, _, value, error in found.rows())
    return f"{', '.join(each)}, log evidence {found.log_evidence:.4f}"


def villages(options):
    """Adoption as an infection without recovery, with all women seen and with half hidden."""
    with open(options.data / "family_planning_adoption.csv", encoding="utf-8") as file:
        adopted = {row["woman"]: int(row["adopted"] or 11) for row in csv.DictReader(file)}
    graph = cvm.read_network(options.data / "family_planning_ties.csv", directed=True)
    graph.add_nodes_from(adopted)
    model = cvm.SIS(graph, infection=0.1, recovery=0, spontaneous=0.1)
    states = np.where(np.arange(11)[:, None] >= [adopted[woman] for woman in graph], "I", "S")

    def fitted(model, run):
        return cvm.fit(model, ["infection", "spontaneous"], run, initial="S", threads=1)

    whole, rows, shifts = fitted(model, states), [], []
    print("all seen:", shown(whole))
    truth = whole.model
    for seed in range(options.count or 20):
        if options.simulated:
            run = cvm.simulate(truth, steps=10, initial="S", runs=1, seed=seed, threads=1)
            states = np.where(run.probability("I") == 1, "I", "S")
            whole = fitted(model, states)
        hidden = np.random.default_rng(seed).permutation(len(graph)) < len(graph) // 2
        found, seconds = timed(fitted, model, np.where(hidden, "", states))
        assert found.converged
        shifts.append([found.values[name] - value for name, value in whole.values.items()])
        rest = graph.copy()
        rest.remove_nodes_from(np.array(model.nodes)[hidden])
        without = fitted(cvm.SIS(rest, infection=0.1, recovery=0), states[:, ~hidden])
        rows.append([[*x.values.values(), *x.standard_errors.values()] for x in (found, without)])
        print(f"half hidden, draw {seed}: {shown(found)}, {seconds:.1f} s", flush=True)
    print("infection, spontaneous, and their standard errors:")
    for title, numbers in zip(("hidden", "left out"), np.swapaxes(rows, 0, 1), strict=True):
        means, spreads = numbers.mean(axis=0).round(4), numbers.std(axis=0, ddof=1).round(4)
        print(f"half {title}: mean {means}, spread between draws {spreads}")
    mean, error = np.mean(shifts, axis=0), np.std(shifts, axis=0, ddof=1) / len(shifts) ** 0.5
    print(f"hiding shifts the values by {mean.round(4)} +- {error.round(4)}")


def retina(options):
    """The most active cells, fitted on every second repeat and judged on the others."""
    spikes = scipy.io.loadmat(options.data / "bint_fishmovie32_100.mat")["bint"]
    cells = np.argsort(-spikes.mean(axis=(0, 2)))[: options.count or 20]
    states = 2 * spikes[:, cells].swapaxes(1, 2).astype(np.int8) - 1
    taught, unseen, count = states[::2], states[1::2], len(cells)

    def fitted(arcs, runs):
        graph = nx.empty_graph(count, nx.DiGraph)
        graph.add_edges_from(arcs)
        ways = {"field": "each", **({"coupling": "each"} if arcs else {})}
        return cvm.fit(cvm.KineticIsing(graph, beta=1, coupling=0), ways, runs)

    everyone = list(np.ndindex(count, count))
    for title, runs in ("all repeats", states), ("every second repeat", taught):
        found, seconds = timed(fitted, everyone, runs)
        expected, baseline = timed(ising_by_regression, runs)
        gaps = [
            np.abs([*mine["field"].values(), *mine["coupling"].values()] - theirs.ravel()).max()
            for mine, theirs in zip((found.values, found.standard_errors), expected, strict=True)
        ]
        print(
            f"{title}: converged {found.converged} in {seconds:.1f} s, {seconds / baseline:.2f} "
            f"times the regression's; values within {gaps[0]:.1g}, errors within {gaps[1]:.1g}"
        )

    # Half a spike keeps a bin in which the cell was never seen to fire from being ruled out.
    rates = ((taught > 0).sum(axis=0) + 0.5) / (len(taught) + 1)
    by_movie = cvm.KineticIsing(
        nx.empty_graph(count), beta=1, field=lambda t: np.arctanh(2 * rates[t] - 1)
    )
    models = {
        "a steady rate for each cell": fitted([], taught).model,
        "and its own last bin": fitted([(i, i) for i in range(count)], taught).model,
        "and those of all cells": found.model,
        "a rate for each cell and bin of the movie": by_movie,
    }
    base = None
    for title, model in models.items():
        each = np.array([cvm.fit(model, [], runs).log_evidence for runs in (taught, unseen)])
        base = each if base is None else base
        gains = (each - base) / np.log(2) / [(x[:, 1:] > 0).sum() for x in (taught, unseen)]
        print(
            f"{title}: log likelihood of a cell's unseen bin {each[1] / unseen[:, 1:].size:.4f}; "
            f"bits gained for a spike, {gains[0]:.3f} as fitted and {gains[1]:.3f} unseen"
        )


def outbreaks(options):
    """1,000 tests, of random nodes at random times, in each outbreak on 1,000 nodes."""
    truth, steps, start = {"infection": 0.2, "recovery": 0.15}, 12, {"S": 0.98, "I": 0.02}
    model = cvm.SIR(nx.gnm_random_graph(1000, 2000, seed=0), **truth)
    guess, rows = model.replace(infection=0.4, recovery=0.3), []
    for seed in range(options.first, options.first + (options.count or 200)):
        random = np.random.default_rng(seed)
        run = cvm.simulate(model, steps=steps, initial=start, runs=1, seed=seed, threads=1)
        nodes, times = random.integers(1000, size=1000), random.integers(1, steps + 1, size=1000)
        ill = run.probability("I")[times, nodes] == 1
        positive = random.random(1000) < np.where(ill, 0.9, 0.01)
        results = [cvm.Diagnosis(x, sensitivity=0.9, specificity=0.99) for x in positive]
        seen = list(zip(nodes, times, results, strict=True))
        common = {"steps": steps, "initial": start, "threads": 1}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cvm.Caution)  # the line says it
            found, seconds = timed(cvm.fit, guess, list(truth), [seen], **common)
            baseline = np.nan
            if seed < options.first + 5:
                _, baseline = timed(cvm.posterior, model, cvm.pair(), observations=seen, **common)
        errors = found.standard_errors.values()
        rows.append([*found.values.values(), *errors, found.converged, seconds, seconds / baseline])
        print(f"outbreak {seed}:", *np.round(rows[-1], 6), flush=True)
    values, errors, rest = np.split(np.array(rows), [2, 4], axis=1)
    covered = (np.abs(values - list(truth.values())) <= 2 * errors).mean(axis=0)
    for k, name in enumerate(truth):
        print(
            f"{name} {truth[name]}: mean {values[:, k].mean():.4f}, spread "
            f"{values[:, k].std(ddof=1):.4f}, mean standard error {errors[:, k].mean():.4f}, "
            f"within two in {covered[k]:.1%}"
        )
    seconds, ratio = np.nanmedian(rest[:, 1:], axis=0)
    print(
        f"{rest[:, 0].sum():.0f} of {len(rows)} converged; median {seconds:.1f} s of CPU, "
        f"{ratio:.0f} times one posterior"
    )


def main():
    studies = {study.__name__: study for study in (villages, retina, outbreaks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=list(studies))
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--count", type=int, help="of draws, cells or outbreaks")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first outbreak")
    parser.add_argument("--simulated", action="store_true", help="draw the adoptions anew")
    options = parser.parse_args()
    studies[options.study](options)


if __name__ == "__main__":
    main()
