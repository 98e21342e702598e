"""Search for a joint state of large weight, where a junction tree is too large."""

import math
from collections import deque

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._factors.graph_tables import Block, scatter
from cvmgraph._jobs.equilibrium.layout import Layout, bethe_layout
from cvmgraph._jobs.equilibrium.messages import Settings, pass_messages
from cvmgraph._support.arrays import Floats, Integers, runs

_COLDER = 3.0  # the power of the factors at which beliefs are rounded
_SWEEPS = Settings("sequential", 0.5, 1e-3, 100, "auto", silent=True)
# The solver looks at its clock too seldom on a larger program.
_MOST_ENTRIES = 300_000
_INFEASIBLE = 2


def log_weight(model: Reduced, states: Integers) -> float:
    terms = (
        block.tables[(np.arange(len(block.scopes)), *states[block.scopes].T)].sum()
        for block in model.blocks
    )
    return model.constant + math.fsum(terms)


def search(model: Reduced, seconds: float) -> tuple[Integers, float]:
    """The best joint state that was found, and an upper bound on the log weight of any."""
    peaks = (block.tables.reshape(len(block.scopes), -1).max(axis=1) for block in model.blocks)
    bound = model.constant + sum(float(peak.sum()) for peak in peaks)
    starts = [_rounded_beliefs(model)]
    if sum(block.tables.size for block in model.blocks) <= _MOST_ENTRIES:
        states, proved = _integer_program(model, seconds)
        starts += [] if states is None else [states]
        bound = min(bound, proved)
    best = max((_climb(model, states) for states in starts), key=lambda x: log_weight(model, x))
    return best, bound


def _states(model: Reduced, layout: Layout, values: Floats) -> Integers:
    """The state of the largest value, for each variable."""
    states = np.zeros(len(model.sizes), dtype=np.int64)
    for block in layout.inner.blocks(values):
        states[block.scopes[:, 0]] = block.tables.argmax(axis=1)
    return states


def _rounded_beliefs(model: Reduced) -> Integers:
    blocks = tuple(Block(block.scopes, _COLDER * block.tables) for block in model.blocks)
    cold = attrs.evolve(model, blocks=blocks)
    layout = bethe_layout(cold)
    uneven = np.random.default_rng(0).uniform(-0.1, 0, layout.inner.start[-1])
    state = pass_messages(cold, layout, _SWEEPS, uneven).state
    assert state is not None
    return _states(model, layout, state.inner)


def _climb(model: Reduced, states: Integers) -> Integers:
    """Change one variable at a time, while that meets fewer zeros or else raises the weight."""
    factors: list[list[tuple[list[int], Floats]]] = [[] for _ in model.sizes]
    for scope, table in scatter(model.blocks):
        for variable in scope:
            factors[variable].append((scope, table))
    current = states.tolist()
    queue = deque(variable for variable, around in enumerate(factors) if around)
    waiting = set(queue)
    while queue:
        variable = queue.popleft()
        waiting.remove(variable)
        rows = np.array(
            [
                table[tuple(slice(None) if each == variable else current[each] for each in scope)]
                for scope, table in factors[variable]
            ]
        )
        zeros = rows == -np.inf
        merits = list(zip(-zeros.sum(axis=0), np.where(zeros, 0, rows).sum(axis=0), strict=True))
        fewest, weight = merits[current[variable]]
        if max(merits) > (fewest, weight + 1e-12 * (1 + abs(weight))):
            current[variable] = merits.index(max(merits))
            touched = {each for scope, _ in factors[variable] for each in scope} - waiting
            queue.extend(sorted(touched))
            waiting |= touched
    return np.array(current, dtype=np.int64)


def _integer_program(model: Reduced, seconds: float) -> tuple[Integers | None, float]:
    """Maximize the mean log weight over beliefs of 0 or 1 that meet the constraints of BP."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_matrix

    layout = bethe_layout(model)
    inner, outer = layout.inner, layout.outer
    sizes, degrees = np.diff(inner.start), np.diff(layout.link_start)
    count, messages = inner.start[-1], layout.message_start[-1]
    link_sizes, lengths = sizes.repeat(degrees), np.diff(outer.start)[layout.link_outer]
    # A row for each state of each link says that the factor's belief sums to the variable's.
    # Then a row for each variable says that its belief sums to 1.
    rows = [
        (link_sizes.cumsum() - link_sizes).repeat(lengths)
        + layout.projections[runs(layout.link_projection, lengths)],
        np.arange(messages),
        messages + np.arange(len(sizes)).repeat(sizes),
    ]
    columns = [
        count + runs(outer.start[layout.link_outer], lengths),
        runs(inner.start[:-1].repeat(degrees), link_sizes),
        np.arange(count),
    ]
    signs = np.repeat([1.0, -1.0, 1.0], [len(part) for part in rows])
    sums = np.repeat([0.0, 1.0], [messages, len(sizes)])
    logs = np.concatenate([inner.log_factors, outer.log_factors])
    places = (np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32))
    possible = logs > -np.inf
    result = milp(
        -np.where(possible, logs, 0.0),
        constraints=LinearConstraint(coo_matrix((signs, places)), sums, sums),
        integrality=np.arange(len(logs)) < count,
        bounds=Bounds(0, possible.astype(np.float64)),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    if result.status == _INFEASIBLE:
        raise model.impossible(np.flatnonzero(model.observed < 0).tolist())
    if result.x is None:
        return None, math.inf
    return _states(model, layout, result.x[:count]), model.constant - result.mip_dual_bound
