"""The joint distribution of all nodes, advanced one node at a time.

The matrix of a step has q ** 2N entries and is never formed. Each node's factor adds the node's
new state as an axis, and an old state is summed out as soon as no further factor reads it.
"""

import math
from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from cvmgraph._factors.forms import Table
from cvmgraph._factors.markov import Model
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import TooLargeError
from cvmgraph._support.memory import require_memory

Axes = tuple[int, ...]
_MOST_AXES = 32  # that every NumPy allows


@attrs.frozen(eq=False)
class EliminationOrder:
    """The old states that each node reads, and the order in which nodes take their step."""

    scopes: Sequence[Axes]
    order: Sequence[int]


def plan(model: Model, *, remedy: str = "use simulate, or a smaller network") -> EliminationOrder:
    """Find an order with small tables, or refuse the model."""
    network, count = model._network, len(model.states)
    size = len(network.nodes)
    work = f"enumerating the {count}^{size} states of {size:,} nodes"
    require_memory(48 << math.floor(size * math.log2(count)), work, remedy)
    scopes = []
    for node in range(size):
        slots = slice(network.start[node], network.start[node + 1])
        own = [node] if model.reads_own_state else []
        scopes.append((*own, *network.neighbours[slots][network.acts[slots]].tolist()))
    widths, order = [size], list(range(size))
    if 0 < size <= _MOST_AXES:
        tries = (_greedy_order(scopes, first) for first in range(size))
        widths, order = min(tries, key=lambda found: sum(count**width for width in found[0]))
    widest = max(size, *widths)
    tables = sum(count ** (int(degree) + 2) for degree in network.degrees)
    require_memory(8 * (3 * count**widest + 5 * count**size + 2 * tables), work, remedy)
    if widest > _MOST_AXES:
        raise TooLargeError(f"{work} needs a table over {widest} states at once; {remedy}")
    return EliminationOrder(scopes, order)


def _greedy_order(scopes: Sequence[Axes], first: int) -> tuple[list[int], list[int]]:
    """The number of axes after each node, and an order that frees old states early."""
    readers = Counter(old for scope in scopes for old in scope)
    waiting, node = set(range(len(scopes))), first
    widths: list[int] = []
    order: list[int] = []
    while True:
        waiting.remove(node)
        order.append(node)
        readers -= Counter(scopes[node])
        widths.append(len(readers) + len(order))
        if not waiting:
            return widths, order
        node = max(sorted(waiting), key=lambda n: sum(readers[old] ** -2 for old in scopes[n]))


def transition_tables(model: Model, time: int) -> list[Floats]:
    """Each node's factor, with axes for the next state and then for its scope."""
    network, count = model._network, len(model.states)
    tables = []
    for node in range(len(network.nodes)):
        nodes = np.array([node])
        slots = network.slots(nodes)
        form = next(o for o in model._offers(nodes, slots, time) if o.form is Table).build()
        assert isinstance(form, Table)
        table = np.broadcast_to(form.values[0], (count, *form.values.shape[2:]))
        table = table.reshape((count,) * (slots.size + 2)).swapaxes(0, 1)
        read = (True, model.reads_own_state, *network.acts[slots[0]])
        tables.append(table[tuple(slice(None) if is_read else 0 for is_read in read)])
    return tables


def product(marginals: Floats) -> Floats:
    """The joint distribution of independent nodes, with an axis for each."""
    joint = np.ones(())
    for marginal in marginals[::-1]:
        joint = np.multiply.outer(marginal, joint)
    return joint


def marginalize(joint: Floats, nodes: Axes) -> Floats:
    """Sum over all other nodes. The axes of the result follow `nodes`."""
    kept = sorted(nodes)
    ordered = joint.transpose(kept + [axis for axis in range(joint.ndim) if axis not in kept])
    shape = ordered.shape[: len(kept)]
    sums: Floats = ordered.reshape(math.prod(shape), -1).sum(axis=1).reshape(shape)
    return sums.transpose([kept.index(node) for node in nodes])


def node_marginals(joint: Floats, count: int) -> Floats:
    """The marginal of each axis, in about two passes over `joint`."""
    marginals = np.empty((joint.ndim, count))
    for marginal in marginals:
        joint = joint.reshape(count, -1)
        marginal[:] = joint.sum(axis=1)
        joint = joint.sum(axis=0)
    return marginals


def advance(joint: Floats, schedule: EliminationOrder, tables: Sequence[Floats]) -> Floats:
    """Apply one step, which is linear, to a function of all nodes' states."""
    size, scopes = joint.ndim, schedule.scopes
    readers = Counter(old for node in schedule.order for old in scopes[node])
    axes = list(readers)  # an old state is named by its node, a new one by size + node
    joint = marginalize(joint, tuple(axes)) if len(axes) < size else joint.transpose(axes)
    for node in schedule.order:
        scope, count = scopes[node], len(tables[node])
        readers.subtract(scope)
        kept = [axis for axis in axes if axis in scope and readers[axis]]
        summed = [axis for axis in axes if axis in scope and not readers[axis]]
        # New states gather at the end, where they are copied as one block.
        rest = sorted((axis for axis in axes if axis not in scope), key=lambda axis: axis >= size)
        left, inner = count ** len(kept), count ** len(summed)
        joint = joint.transpose([axes.index(axis) for axis in kept + summed + rest])
        joint = joint.reshape(left, inner, -1)
        places = [1 + scope.index(axis) for axis in kept + summed]
        table = tables[node].transpose([*places[: len(kept)], 0, *places[len(kept) :]])
        table = np.ascontiguousarray(table).reshape(left, count, inner)
        axes = [*kept, size + node, *rest]
        joint = (table @ joint if summed else table * joint).reshape((count,) * len(axes))
    return joint.transpose([axes.index(size + node) for node in range(size)]).copy()
