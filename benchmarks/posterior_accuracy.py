"""How well `posterior` finds a source, and predicts records that it was not shown.

Run as `python benchmarks/posterior_accuracy.py STUDY`. The real data lie in ../shared.
"""

import argparse
import csv
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

import cvmgraph as cvm

SHARED = Path(__file__).resolve().parents[2] / "shared"
RECOVERY, FEWEST_CASES, PERIODS = 0.1, 5, 10
# The network, the chance of infection, and the time of the snapshot.
NETWORKS = {
    "Random": (lambda: nx.gnm_random_graph(500, 1000, seed=1), 0.2, 8),
    "Power grid": (lambda: cvm.read_network(SHARED / "networks/out.opsahl-powergrid"), 0.4, 8),
    "US airports": (lambda: cvm.read_network(SHARED / "networks/USAir97.net"), 0.03, 6),
}


def trees(options):
    """The largest error of a marginal on 7 nodes, as a mean over trees and observations."""
    start = {"S": 0.85, "I": 0.15}
    kinds = {
        "SI": (lambda tree: cvm.SIS(tree, infection=0.4, recovery=0), start),
        "SIR": (lambda tree: cvm.SIR(tree, infection=0.4, recovery=0.3), start),
        "SIS": (lambda tree: cvm.SIS(tree, infection=0.4, recovery=0.3), start),
        "Ising": (lambda tree: cvm.KineticIsing(tree, beta=0.6), 0.2),
    }
    print("| Model | `history(1)` | `history(2)` | `history(3)` |\n|---|--:|--:|--:|")
    for name, (make, initial) in kinds.items():
        errors = []
        for seed in range(20):
            model, run = (
                make(nx.random_labeled_tree(7, seed=seed)),
                {"steps": 6, "initial": initial},
            )
            truth = cvm.simulate(model, **run, runs=1, seed=seed).marginals
            places = np.random.default_rng(seed).integers(7, size=(6, 2))
            run["observations"] = [(model.nodes[i], t, truth[t, i]) for i, t in places]
            exact = cvm.exact(model, **run).marginals
            found = (cvm.posterior(model, cvm.history(n), **run).marginals for n in (1, 2, 3))
            errors.append([np.abs(each - exact).max() for each in found])
        print(f"| {name} | {' | '.join(f'{each:.1g}' for each in np.mean(errors, axis=0))} |")


def outbreaks(model, steps, share, random):
    """From one random source, with enough cases among the nodes that are seen at the end."""
    while True:
        source, seed = random.integers(len(model.nodes)), int(random.integers(2**31))
        start = {model.nodes[source]: "I"}
        run = cvm.simulate(model, steps=steps, initial=start, runs=1, seed=seed, threads=1)
        states = run.marginals.argmax(axis=2)
        seen = np.flatnonzero(random.random(len(model.nodes)) < share)
        if np.count_nonzero(states[-1, seen]) >= FEWEST_CASES:
            yield source, states, seen


def jordan_scores(matrix, last, seen):
    """Less the distance to the farthest known case, through nodes not known to be susceptible."""
    cases = seen[last[seen] > 0]
    kept = np.setdiff1d(np.arange(len(last)), seen[last[seen] == 0])
    distances = shortest_path(
        matrix[kept][:, kept], unweighted=True, indices=np.searchsorted(kept, cases)
    )
    scores = np.full(len(last), -np.inf)
    scores[kept] = -distances.max(axis=0)
    return scores


def among_first(scores, source, count):
    """The chance that the source is among the first few, if ties are broken at random."""
    tied = np.isclose(scores, scores[source], rtol=1e-6, atol=0)
    return np.clip((count - np.sum((scores > scores[source]) & ~tied)) / tied.sum(), 0, 1)


def share_near_a_fifth(chances, happened):
    """How many were given 15 to 25%, the sum of their chances, and how many came true."""
    near = (chances >= 0.15) & (chances <= 0.25)
    return near.sum(), chances[near].sum(), happened[near].sum()


def source_row(name, share, count):
    make, infection, steps = NETWORKS[name]
    graph = nx.Graph(make().edges)
    model = cvm.SIR(graph, infection=infection, recovery=RECOVERY)
    matrix, size = nx.to_scipy_sparse_array(graph, dtype=float), len(graph)
    drawn = outbreaks(model, steps, share, np.random.default_rng(round(100 * share)))
    figures, calibration = [], []
    for _ in range(count):
        source, states, seen = next(drawn)
        run = cvm.posterior(
            model,
            cvm.pair(),
            steps=steps,
            initial={"S": 1 - 1 / size, "I": 1 / size},
            observations=[(model.nodes[i], steps, "SIR"[states[-1, i]]) for i in seen],
            tolerance=1e-6,
            threads=1,
        )
        chances = run.probability("I")
        scores = chances[0], jordan_scores(matrix, states[-1], seen)
        ranks = [among_first(each, source, first) for first in (1, 5) for each in scores]
        figures.append([*ranks, run.converged, np.count_nonzero(states[-1]), run.sweeps])
        calibration.append(share_near_a_fifth(chances, states == 1))
    *shares, cases, _ = np.mean(figures, axis=0)
    near, given, true = np.sum(calibration, axis=0)
    cells = [name, f"{share:.0%}", f"{cases:.0f}", *(f"{each:.1%}" for each in shares)]
    cells += f"{true / near:.1%} at {given / near:.1%}", f"{np.median(figures, axis=0)[-1]:.0f}"
    return cells


def sources(options):
    print(
        "| Network | Seen | Cases | First | Jordan | In first 5 | Jordan | Converged "
        "| Infected, of those given 15–25% | Sweeps |\n|---" + "|--:" * 9 + "|"
    )
    for name in options.networks:
        for share in options.shares:
            print(f"| {' | '.join(source_row(name, share, options.outbreaks))} |", flush=True)


def family_planning():
    """The network, and the period in which each woman adopted, which may be after the last."""
    with open(SHARED / "data/family_planning_adoption.csv", newline="") as file:
        periods = {row["woman"]: int(row["adopted"] or PERIODS + 1) for row in csv.DictReader(file)}
    graph = nx.DiGraph()
    graph.add_nodes_from(periods)
    graph.add_edges_from(cvm.read_network(SHARED / "data/family_planning_ties.csv").edges)
    return graph, np.array(list(periods.values()))


def predictions(graph, periods, shown):
    """Each woman's chance to have adopted by each period, at rates fitted to the records shown."""
    nodes, seen = list(graph), []
    for woman in shown:
        seen.append((nodes[woman], periods[woman] - 1, "S"))
        seen += [(nodes[woman], periods[woman], "I")] * int(periods[woman] <= PERIODS)
    options = {"steps": PERIODS, "initial": "S"}
    first = cvm.SIS(graph, infection=0.05, recovery=0, spontaneous=0.05)
    model = cvm.fit(first, ["infection", "spontaneous"], [seen], **options).model
    run = cvm.posterior(model, cvm.pair(), observations=seen, **options)
    assert run.converged
    adopted = np.mean(periods[shown] <= np.arange(PERIODS + 1)[:, None], axis=1)
    return {
        "The share of the women shown who had adopted": np.repeat(adopted[:, None], len(nodes), 1),
        "The model without observations": cvm.evolve(model, cvm.pair(), **options).probability("I"),
        "The posterior": run.probability("I"),
    }


def family(options):
    (graph, periods), scores = family_planning(), {}
    for split in range(options.splits):
        shown, hidden = np.array_split(np.random.default_rng(split).permutation(len(graph)), 2)
        truth = periods[hidden] <= np.arange(1, PERIODS + 1)[:, None]
        for name, adopted in predictions(graph, periods, shown).items():
            chances = np.diff(adopted, axis=0, append=1)[periods[hidden] - 1, hidden]
            brier = np.mean((adopted[1:, hidden] - truth) ** 2)
            scores.setdefault(name, []).append([-np.log(chances).mean(), brier])
    prior = np.array(scores["The model without observations"])
    print("| Prediction | Log loss | Brier score | Splits in which each beats the model alone |")
    print("|---|--:|--:|--:|")
    for name, each in scores.items():
        (loss, brier), wins = np.mean(each, axis=0), np.sum(each < prior, axis=0)
        print(f"| {name} | {loss:.4f} | {brier:.4f} | {wins[0]} and {wins[1]} of {len(each)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["trees", "sources", "family"])
    parser.add_argument("--networks", nargs="+", choices=NETWORKS, default=NETWORKS)
    parser.add_argument("--shares", nargs="+", type=float, default=[1, 0.3], help="of nodes seen")
    parser.add_argument("--outbreaks", type=int, default=150, help="for each row")
    parser.add_argument("--splits", type=int, default=10, help="of the women into halves")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*did not converge")  # The table says it.
    {"trees": trees, "sources": sources, "family": family}[options.study](options)


if __name__ == "__main__":
    main()
