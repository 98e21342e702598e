"""Choose the 1% of nodes whose protection does most against an outbreak, and judge the choice.

Give a network file, such as KONECT's power grid `out.opsahl-powergrid`. Without one, a small
random network stands in.
"""

import sys

import networkx as nx
import numpy as np

import cvmgraph as cvm

STEPS, SEEDS, ROUNDS = 40, 0.01, 7
graph = cvm.read_network(sys.argv[1]) if sys.argv[1:] else nx.gnm_random_graph(100, 140, seed=1)
model = cvm.SIR(graph, infection=0.3, recovery=0.3)
nodes = model.nodes
budget = len(nodes) // 100


def start(protected):
    """Each node is a seed by chance, but the protected are immune."""
    chances = np.tile([1 - SEEDS, SEEDS, 0], (len(nodes), 1))
    chances[protected] = 0, 0, 1
    return chances


def by_gradient():
    """Take those who do most as their start moves toward "R", and look again after each few."""
    weights = np.zeros((STEPS + 1, 1, 3))
    weights[0, 0, 0], weights[-1, 0, 0] = 1, -1  # how many are infected on the way
    chosen = []
    for batch in np.array_split(range(budget), min(ROUNDS, budget)):
        slopes = cvm.gradient(
            model, cvm.pair(), steps=STEPS, initial=start(chosen), weights=weights
        )["initial"][:, 2]
        slopes[chosen] = np.inf
        chosen += np.argsort(slopes)[: len(batch)].tolist()
    return chosen


def by_degree(*, recount):
    """Take the best connected. A recount leaves out the edges to those already taken."""
    left, chosen = graph.copy(), []
    for _ in range(budget):
        chosen.append(max(left, key=(left if recount else graph).degree))
        left.remove_node(chosen[-1])
    return [nodes.index(node) for node in chosen]


choices = {
    "nobody": [],
    "degree": by_degree(recount=False),
    "degree, recounted": by_degree(recount=True),
    "gradient": by_gradient(),
}
print(f"Cases among {len(nodes):,} nodes, with {budget} protected")
print(f"{'chosen by':18} {'predicted':>9} {'simulated':>9}")
simulated = {}
for name, protected in choices.items():
    given = {"steps": STEPS, "initial": start(protected), "record": cvm.Record(times=[STEPS])}
    exposed = len(nodes) - len(protected)
    predicted = exposed - cvm.evolve(model, cvm.pair(), **given).probability("S").sum()
    # The nodes of one run are correlated, so the error comes from independent batches of runs.
    batches = [
        exposed - cvm.simulate(model, runs=256, seed=seed, **given).probability("S").sum()
        for seed in range(9)
    ]
    simulated[name], error = np.mean(batches), np.std(batches, ddof=1) / 3
    print(f"{name:18} {predicted:9.1f} {simulated[name]:9.1f} ± {error:.1f}")
