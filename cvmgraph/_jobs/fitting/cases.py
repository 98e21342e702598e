"""The moves of runs that were seen in full, with equal ones counted together."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.fitting.runs import Seen
from cvmgraph._jobs.truth.sampling.rules import degree_groups
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.memory import require_memory

# The moves of so many nodes and steps are sorted at once.
_BLOCK = 2**21


@attrs.frozen(eq=False)
class Cases:
    """The distinct moves that some nodes of one degree made, each with what its neighbours were."""

    nodes: Integers
    slots: Integers
    rows: Integers  # of each case's node among `nodes`
    own: Integers
    next: Integers
    neighbours: Any  # sparse (cases, node and neighbour and state), with a 1 for each neighbour
    counts: Floats
    examples: Integers  # (cases, 2): a run and a time at which each was seen


def count_cases(runs: Sequence[Seen], model: Model) -> dict[int, list[Cases]]:
    """Under the time of their step, which is 1 for all if the model does not vary."""
    if not any(len(run.states) > 1 for run in runs):
        return {}
    before = np.concatenate([run.states[:-1] for run in runs]).T
    after = np.concatenate([run.states[1:] for run in runs]).T
    times = np.concatenate([np.arange(1, len(run.states)) for run in runs])
    numbers = np.repeat(np.arange(len(runs)), [len(run.states) - 1 for run in runs])
    examples = np.stack([numbers, times], axis=1)
    steps = times if model.varies_in_time else np.ones_like(times)
    order, groups = np.argsort(steps, kind="stable"), degree_groups(model._network)
    found, size = defaultdict(list), 0
    for chosen in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
        moves = before.take(chosen, axis=1), after.take(chosen, axis=1), examples[chosen]
        block = max(1, _BLOCK // len(chosen))
        for nodes, slots in groups:
            for first in range(0, len(nodes), block):
                part = slice(first, first + block)
                cases = _cases(model, nodes[part], slots[part], *moves)
                found[int(steps[chosen[0]])].append(cases)
                size += 16 * cases.neighbours.nnz + 48 * len(cases.rows)
                require_memory(size, "counting the moves of these runs", "give fewer runs or steps")
    return dict(found)


def _cases(
    model: Model,
    nodes: Integers,
    slots: Integers,
    before: Integers,
    after: Integers,
    examples: Integers,
) -> Cases:
    network, count, degree = model._network, len(model.states), slots.shape[1]
    # A neighbour that does not act is put in the first state.
    actors, acts = network.neighbours[slots], network.acts[slots]
    around = (before[actors[:, j]] * acts[:, j, None] for j in range(degree))
    digits = itertools.chain([before[nodes], after[nodes]], around)
    codes = _codes(digits, (len(nodes), before.shape[1]), count)
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    rows, moves = np.divmod(first, before.shape[1])
    states = before[actors[rows], moves[:, None]] * acts[rows]
    columns = (rows[:, None] * degree + np.arange(degree)) * count + states
    neighbours = sparse.csr_array(
        (np.ones(columns.size), columns.ravel(), np.arange(len(rows) + 1) * degree),
        (len(rows), slots.size * count),
    )
    own, next = (each[nodes[rows], moves].astype(np.int64) for each in (before, after))
    return Cases(nodes, slots, rows, own, next, neighbours, counts.astype(float), examples[moves])


def _codes(digits: Iterable[Integers], shape: tuple[int, int], base: int) -> Integers:
    """Numbers that are equal where the row and all digits are. Ranks keep them short."""
    codes, limit = np.repeat(np.arange(shape[0]), shape[1]), shape[0]
    for digit in digits:
        if limit * base >= 2**63:
            codes, limit = np.unique(codes, return_inverse=True)[1], codes.size
        codes *= base
        codes += digit.ravel()
        limit *= base
    return codes
