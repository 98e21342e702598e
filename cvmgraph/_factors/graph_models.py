"""The factors of a dynamical model: over its paths, and in equilibrium."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.forms import Table
from cvmgraph._factors.graph_tables import LARGEST_LOG, Block, logarithm
from cvmgraph._factors.markov import Model
from cvmgraph._support.arrays import Integers
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.memory import require_memory


def path_variables(model: Model, steps: int) -> Sequence[Hashable]:
    """The variable (node at position i, t) stands at t * N + i."""
    return tuple((node, time) for time in range(steps + 1) for node in model._network.nodes)


def transition_blocks(model: Model, steps: int) -> list[Block]:
    """log W of each node and step, on (those that act on it, its own past if read, its next)."""
    network, states = model._network, len(model.states)
    if network.infinite:
        raise InvalidValueError("an infinite graph cannot be unrolled; give a finite one")
    count, degrees = len(network.nodes), network.degrees
    groups = [np.flatnonzero(degrees == degree) for degree in np.unique(degrees)]
    entries = sum(len(nodes) * states ** (int(degrees[nodes[0]]) + 2) for nodes in groups)
    if groups:
        hub = groups[-1][0]
        require_memory(
            (16 * entries + 200 * count) * steps,
            f"unrolling {steps} steps, with node {network.nodes[hub]!r} of degree {degrees[hub]},",
            "use fewer steps or lower degrees, or `evolve`, which does not unroll",
        )
    step: list[Block] = []
    blocks = []
    for time in range(1, steps + 1):
        if time == 1 or model.varies_in_time:
            step = [block for nodes in groups for block in _one_step(model, nodes, time)]
        blocks += [Block(block.scopes + (time - 1) * count, block.tables) for block in step]
    return blocks


def _one_step(model: Model, nodes: Integers, time: int) -> list[Block]:
    network, states = model._network, len(model.states)
    slots = network.slots(nodes)
    form = next(offer for offer in model._offers(nodes, slots, time) if offer.form is Table).build()
    assert isinstance(form, Table)
    rows, own = form.values.shape[:2]
    axes = (states,) * slots.shape[1]
    logs = logarithm(form.values).transpose(0, 3, 1, 2).reshape(rows, *axes, own, states)
    logs = np.broadcast_to(logs, (len(nodes), *axes, states, states))
    scopes = np.column_stack([network.neighbours[slots], nodes, nodes + len(network.nodes)])
    read = np.ones(scopes.shape, dtype=bool)
    read[:, :-2], read[:, -2] = network.acts[slots], model.reads_own_state
    # A factor does not depend on a variable that it does not read, so any state will do.
    return sliced(Block(scopes.astype(np.int64), logs), np.where(read, -1, 0))


def sliced(block: Block, fixed: Integers) -> list[Block]:
    """Drop variables from a block. `fixed` has the state of each entry of the scopes, or -1."""
    if not (fixed >= 0).any():
        return [block]
    patterns, which = np.unique(fixed, axis=0, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(which.ravel()))[:-1])
    blocks = []
    for pattern, rows in zip(patterns, groups, strict=True):
        index: list[Any] = [slice(None) if state < 0 else state for state in [-1, *pattern]]
        blocks.append(Block(block.scopes[rows][:, pattern < 0], block.tables[tuple(index)][rows]))
    return blocks


def boltzmann_blocks(model: Any) -> list[Block]:
    """beta * J * s_i * s_j for each edge and beta * h * s_i for each node of an Ising model."""
    if not hasattr(model, "_slot_couplings") or model.states != (-1, 1):
        raise InvalidTypeError(
            f"model is a {type(model).__name__}, which has no Ising energy; give a KineticIsing, "
            "or unroll the model with FactorGraph.from_dynamics"
        )
    network = model._network
    nodes, owners, neighbours = network.nodes, network.owners, network.neighbours
    if network.infinite:
        raise InvalidValueError("an infinite graph has no factor graph; give a finite one")
    if model.varies_in_time:
        raise InvalidValueError(
            "the model varies in time, so it has no equilibrium; give constant parameters"
        )
    couplings = model._slot_couplings(1)
    fields = model._node_fields(1)
    if len(wrong := np.flatnonzero(~np.isclose(couplings, couplings[network.reverse], 1e-12, 0))):
        slot = wrong[0]
        source, target = nodes[neighbours[slot]], nodes[owners[slot]]
        raise InvalidValueError(
            f"the edge ({source!r}, {target!r}) has coupling {couplings[slot]:g} one way and "
            f"{couplings[network.reverse[slot]]:g} the other, so there is no Boltzmann "
            "distribution; make the couplings symmetric, or use `stationary`"
        )
    if len(wrong := np.flatnonzero(model._self_couplings(1))):
        node = wrong[0]
        raise InvalidValueError(
            f"node {nodes[node]!r} is coupled to itself, which acts on the dynamics but not on a "
            "Boltzmann distribution; remove the self-loop, or use `stationary`"
        )
    strongest = max(np.abs(couplings).max(initial=0), np.abs(fields).max(initial=0))
    if not float(model.beta) * float(strongest) <= LARGEST_LOG:
        raise InvalidValueError(
            f"beta is {model.beta:g}, too cold for Boltzmann weights; give a finite beta for "
            f"which beta * J and beta * h stay below {LARGEST_LOG:g}"
        )
    once, spins = owners < neighbours, np.array([-1.0, 1.0])
    edges = np.column_stack([owners[once], neighbours[once]]).astype(np.int64)
    return [
        Block(edges, np.multiply.outer(model.beta * couplings[once], np.outer(spins, spins))),
        Block(np.arange(len(nodes))[:, None], np.outer(model.beta * fields, spins)),
    ]
