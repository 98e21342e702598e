"""What to try when an approximation is off, judged by where its error lies."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import cvmgraph as cvm
from cvmgraph._support.arrays import Floats

_SAMPLE = 100  # nodes, drawn by their part in the error
_SOME, _MOST = 0.3, 0.7  # shares of the squared error


def remedies(
    model: cvm.Model,
    approximation: cvm.Approximation,
    truth: cvm.Trajectory,
    errors: Floats,
    *,
    drifts: bool,
) -> Iterator[str]:
    """The likeliest causes first. `errors` has a number for each node."""
    if drifts:
        yield "--method 'depth(2)' --memory 1MB, which does not drift under this rule"
    elif approximation in (cvm.star(), cvm.pair(), cvm.dmp(), cvm.depth(1)):
        yield "--method diamond, which remembers more at little cost"
    lengths = _loops_behind(model, errors, _widest_on_loops(model))
    share = np.count_nonzero(lengths) / _SAMPLE
    # A rule that ignores the own state counts a triangle as a loop of 6.
    doubled = not model.reads_own_state and lengths.count(3) > lengths.count(4)
    length, name = 6 if doubled else max(lengths), approximation.name
    if share > _SOME and ("loops" not in name or name in [f"loops({n})" for n in range(length)]):
        yield (
            f"--method 'loops({length})', since nodes on short loops have {share:.0%} of the "
            "squared error"
        )
    if _runs_part_ways(truth):
        yield (
            "--method monte-carlo, since whole runs differ widely, as when an outbreak may die "
            "out or take off; no local cluster holds that"
        )
        return
    deep = name.startswith("depth") and name > "depth(2)"
    on_any_loop = np.count_nonzero(_loops_behind(model, errors, math.inf)) / _SAMPLE
    if on_any_loop < _MOST and not (deep or drifts):
        yield "--method 'depth(3)' --memory 1MB, for a longer memory"
    yield "--method monte-carlo, which has noise but no bias"


def _widest_on_loops(model: cvm.Model) -> float:
    """The degree up to which a node's table fits the budget of `loops(n)`."""
    variables = math.log(cvm.LoopCluster(4).memory / 8, max(len(model.states), 2)) + 1e-9
    return variables - (3 if model.reads_own_state else 2)


def _loops_behind(model: cvm.Model, errors: Floats, widest: float) -> list[int]:
    """The short loop, or 0, at each node of an even sample of the squared error."""
    totals = np.cumsum(errors**2)
    sample = np.searchsorted(totals, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * totals[-1])
    return [_short_loop(model, node, widest) for node in sample]


def _short_loop(model: cvm.Model, node: int, widest: float) -> int:
    """4 if the node lies on a square, else 3 if on a triangle, else 0. Wider nodes do not count."""
    network = model._network
    if network.degrees[node] > widest:
        return 0

    def around(each: int) -> Any:
        found = network.neighbours[network.start[each] : network.start[each + 1]]
        return found[network.degrees[found] <= widest]

    near = around(node)
    second = np.concatenate([near[:0], *map(around, near)])
    second = second[second != node]
    if len(np.unique(second)) < len(second):
        return 4
    return 3 if np.isin(second, near).any() else 0


def _runs_part_ways(truth: cvm.Trajectory) -> bool:
    """Whether a state's share scatters among runs far more than that of independent nodes."""
    if truth.runs is None:
        return False
    scatter = max(truth.standard_errors.share(state).max() for state in truth.states)
    return bool(scatter * truth.runs**0.5 > max(0.1, 2 / len(truth.nodes) ** 0.5))
