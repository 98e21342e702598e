import numpy as np

import cvmgraph as cvm


def sampled(model, steps, initial, runs, seed=0):
    """An array (runs, times, nodes) of the states of independent runs."""
    drawn = (
        cvm.simulate(model, steps=steps, initial=initial, runs=1, seed=1000 * seed + run, threads=1)
        for run in range(runs)
    )
    return np.array(model.states)[np.array([run.marginals.argmax(axis=2) for run in drawn])]


def as_observations(states, model):
    nodes = model.nodes
    return [(nodes[i], t, x) for t, row in enumerate(states.tolist()) for i, x in enumerate(row)]
