"""Fit an epidemic on a network to a curve of daily case counts, with `gradient` and scipy."""

import networkx as nx
import numpy as np
from scipy.optimize import minimize

import cvmgraph as cvm

PEOPLE, CONTACTS, DAYS, START = 10_000, 4, 40, {"S": 0.98, "I": 0.02}
town = nx.random_regular_graph(CONTACTS, PEOPLE, seed=1)
truth = cvm.SIR(town, infection=0.15, recovery=0.2)

# The data: how many fall ill on each day of one outbreak. Nobody says who they are.
outbreak = cvm.simulate(truth, steps=DAYS, initial=START, runs=1, seed=1)
cases = np.rint(-np.diff(outbreak.probability("S").sum(axis=1)))


def loss(logarithms):
    """The Poisson loss of the counts, and its gradient by the logarithms of the two chances."""
    infection, recovery = np.exp(logarithms)
    # Of the network we know only the number of contacts. Any graph could stand here.
    model = cvm.SIR(cvm.infinite_regular(CONTACTS), infection=infection, recovery=recovery)
    run = cvm.evolve(model, cvm.pair(), steps=DAYS, initial=START)
    expected = -PEOPLE * np.diff(run.share("S")) + 1e-9

    # A day's cases are the susceptible of the day before, less those of the day itself.
    by_cases = PEOPLE * (1 - cases / expected)
    weights = np.zeros((DAYS + 1, 1, 3))
    weights[:-1, 0, 0] += by_cases
    weights[1:, 0, 0] -= by_cases
    slopes = cvm.gradient(model, cvm.pair(), steps=DAYS, initial=START, weights=weights)
    value = (expected - cases * np.log(expected)).sum()
    return value, [infection * slopes["infection"], recovery * slopes["recovery"]]


best = minimize(loss, np.log([0.1, 0.1]), jac=True, method="L-BFGS-B", bounds=[(-6, -0.01)] * 2)
infection, recovery = np.exp(best.x)
print(f"{cases.sum():.0f} cases in {DAYS} days, fitted in {best.nfev} gradients")
print(f"infection {infection:.3f} (true 0.15), recovery {recovery:.3f} (true 0.2)")
