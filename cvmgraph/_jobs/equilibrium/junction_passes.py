"""Exact beliefs on a junction tree, by one pass to the roots and one pass back."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._factors.graph_tables import Block, gather, logarithm, scatter, spread_over, summed_to
from cvmgraph._jobs.equilibrium.triangulation import (
    NEGLIGIBLE_BYTES,
    Clique,
    cheap_cliques,
    junction_bytes,
    table_entries,
)
from cvmgraph._regions.counting import SetIndex
from cvmgraph._regions.junction import junction_order
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.caution import caution
from cvmgraph._support.memory import require_memory

_WORTH_STACKING = 1024
_ENTRIES_PER_SECOND = 3e7
_LONG_SECONDS = 20


def cluster_tables(model: Reduced, scopes: Sequence[Sequence[int]]) -> list[Floats]:
    """The logarithm of the factors in each cluster. A factor goes to the smallest that holds it."""
    tables = [np.zeros(model.sizes[list(scope)]) for scope in scopes]
    index = SetIndex([frozenset(scope) for scope in scopes])
    first: dict[Clique, int] = {}
    for scope, table in scatter(model.blocks):
        members = frozenset(scope)
        if members not in first:
            first[members] = min(index.holding(members), key=lambda place: tables[place].size)
        tables[first[members]] += spread_over(table, scope, scopes[first[members]])
    return tables


def _rooted_tables(
    model: Reduced, cliques: Sequence[Clique], order: Sequence[tuple[int, int]]
) -> tuple[dict[int, list[int]], list[list[int]], list[Floats]]:
    """What each clique shares with its parent, its variables, and the logarithm of its factors."""
    entries = table_entries(model.sizes.tolist(), cliques)
    work = f"inference on clusters of up to {max(map(len, cliques), default=0)} variables"
    require_memory(junction_bytes(entries), work, "use smaller clusters")
    if (seconds := sum(entries) / _ENTRIES_PER_SECOND) > _LONG_SECONDS:
        caution(f"{work} will take about {seconds:.0f} s; smaller clusters are quicker, if inexact")
    separators = {
        child: sorted(cliques[child] & cliques[parent]) if parent >= 0 else []
        for child, parent in order
    }
    # With the separator last, a table is a matrix whose columns are the separator's states.
    scopes = [
        sorted(clique.difference(separators[position])) + separators[position]
        for position, clique in enumerate(cliques)
    ]
    tables = cluster_tables(model, scopes)
    return separators, scopes, tables


def calibrate(
    model: Reduced, cliques: Sequence[Clique], order: Sequence[tuple[int, int]]
) -> tuple[list[Block], float]:
    """The marginal of each clique, and log Z. `order` has pairs (clique, parent), parents first."""
    sizes = model.sizes.tolist()
    separators, scopes, tables = _rooted_tables(model, cliques, order)
    log_z = [model.constant]
    for child, parent in reversed(order):
        shape = [sizes[variable] for variable in separators[child]]
        matrix = tables[child].reshape(-1, math.prod(shape))
        peaks = matrix.max(axis=0)
        log_z.append(float(peaks.max()))
        if log_z[-1] == -np.inf:
            raise model.impossible(scopes[child])
        # The table becomes the conditional given its separator, in which underflow is harmless.
        matrix -= np.where(peaks > -np.inf, peaks, 0.0)
        sums = np.exp(matrix, out=matrix).sum(axis=0)
        matrix /= np.maximum(sums, 1.0)
        message = (logarithm(sums) + (peaks - log_z[-1])).reshape(shape)
        if parent >= 0:
            tables[parent] += spread_over(message, separators[child], scopes[parent])
        else:
            log_z.append(float(message))
    for child, parent in order:
        if parent >= 0:
            tables[child] *= summed_to(tables[parent], scopes[parent], separators[child])
    small = [position for position, table in enumerate(tables) if table.size <= _WORTH_STACKING]
    blocks = list(gather([scopes[p] for p in small], [tables[p] for p in small]))
    for scope, table in zip(scopes, tables, strict=True):
        if table.size > _WORTH_STACKING:
            blocks += gather([scope], [table])
    return blocks, math.fsum(log_z)


def maximize(model: Reduced, cliques: Sequence[Clique]) -> Integers:
    """The state of each variable in a joint state of the largest weight."""
    order = junction_order(cliques) or []
    separators, scopes, tables = _rooted_tables(model, cliques, order)
    for child, parent in reversed(order):
        shape = model.sizes[separators[child]].tolist()
        peaks = tables[child].reshape(-1, math.prod(shape)).max(axis=0)
        if peaks.max() == -np.inf:
            raise model.impossible(scopes[child])
        if parent >= 0:
            message = (peaks - peaks.max()).reshape(shape)
            tables[parent] += spread_over(message, separators[child], scopes[parent])
    states = np.zeros(len(model.sizes), dtype=np.int64)
    for child, _ in order:
        table = tables[child][(..., *states[separators[child]])]
        states[scopes[child][: table.ndim]] = np.unravel_index(table.argmax(), table.shape)
    return states


def refuse_contradiction(model: Reduced) -> None:
    """Solve the factors with zeros exactly, if that is cheap, to see whether a state is possible.

    Messages miss a contradiction that only a loop shows, such as an odd ring of inequalities.
    """
    blocks = []
    for block in model.blocks:
        rows = (block.tables == -np.inf).reshape(len(block.scopes), -1).any(axis=1)
        if rows.any():
            blocks.append(Block(block.scopes[rows], block.tables[rows]))
    if any(len(block.shape) > 1 for block in blocks):
        hard = attrs.evolve(model, blocks=tuple(blocks))
        if cliques := cheap_cliques(hard, NEGLIGIBLE_BYTES):
            calibrate(hard, cliques, junction_order(cliques) or [])
