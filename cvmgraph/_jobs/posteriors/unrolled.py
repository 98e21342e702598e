"""Any other clusters: `infer` on their regions over all nodes and times."""

import warnings

import numpy as np

from cvmgraph._factors.graph import FactorGraph
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.equilibrium.infer import infer
from cvmgraph._jobs.evolving.engine import evolve
from cvmgraph._jobs.posteriors.observations import Likelihoods
from cvmgraph._jobs.posteriors.solving import Answer, Problem
from cvmgraph._jobs.posteriors.structure import nearest_history
from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.graph import RegionGraph
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import format_bytes

# Beyond these, `infer` takes many minutes.
_MOST_PLACES, _MOST_ENTRIES = 20_000, 1_000_000


def solve_unrolled(
    model: Model,
    approximation: Approximation,
    start: Floats,
    likelihoods: Likelihoods,
    tolerance: float,
    max_sweeps: int | None,
    progress: bool,
) -> Answer:
    times, nodes, states = likelihoods.shape
    if not len(likelihoods.positions):
        # With nothing observed, the stationary point is found forward in time.
        run = evolve(model, approximation, steps=times - 1, initial=start, progress=progress)
        return Answer(run.marginals, 0.0, True, run.violation, 1)
    regions = _small_regions(model, approximation, times)
    problem = Problem(model, 1, start, likelihoods, threads=1)
    problem.find_support(np.empty(problem.shape))
    labels = model._network.nodes
    logarithms, rest = likelihoods.logarithms(np.ones_like(start))
    seen = zip(likelihoods.positions.tolist(), likelihoods.observed.times.tolist(), strict=True)
    paths = FactorGraph.from_dynamics(model, steps=times - 1, initial=start).with_evidence(
        {(labels[node], time): np.exp(logarithms[node, time]).tolist() for node, time in seen}
    )
    with warnings.catch_warnings():
        # Its remedies name options that `posterior` lacks.
        warnings.filterwarnings("ignore", ".*did not converge")
        found = infer(
            paths,
            clusters=regions,
            tolerance=tolerance,
            max_sweeps=max_sweeps,
            progress=progress,
        )
    marginals = [[found.marginal((node, time)) for node in labels] for time in range(times)]
    return Answer(
        np.reshape(marginals, (times, nodes, states)),
        found.log_z + rest,
        found.converged,
        found.residual,
        found.sweeps,
    )


def _small_regions(model: Model, approximation: Approximation, times: int) -> RegionGraph:
    network = model._network
    if approximation.messages is not None:
        cause = "takes its messages from cavity copies, which have no functional to condition"
    elif times * (len(network.nodes) + len(network.neighbours)) > _MOST_PLACES:
        cause = (
            f"would be unrolled over {times:,} times, and that suits at most "
            f"{_MOST_PLACES // times:,} nodes and arcs"
        )
    else:
        regions = approximation.region_graph(model, times - 1)
        entries = sum(len(model.states) ** len(each.variables) for each in regions.regions)
        if entries <= _MOST_ENTRIES:
            return regions
        cause = (
            f"would be unrolled into tables of {format_bytes(8 * entries)}, and only "
            f"{format_bytes(8 * _MOST_ENTRIES)} can be solved in good time"
        )
    length = nearest_history(approximation, model)
    nearest = "pair()" if length == 1 else f"history({length})"
    raise InvalidValueError(
        f"{approximation.name} {cause}; the nearest that posterior solves at any size is {nearest}"
    )
