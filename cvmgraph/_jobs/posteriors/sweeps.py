"""One update of every node: the chains of `chains`, around the engine's contraction."""

import functools
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.posteriors import chains
from cvmgraph._jobs.posteriors.arithmetic import FLOATS, SUPPORT, Arithmetic
from cvmgraph._jobs.posteriors.batches import Batch, BatchContraction, Binder, cut
from cvmgraph._jobs.posteriors.histories import Moves
from cvmgraph._jobs.posteriors.mixing import Mixer
from cvmgraph._jobs.posteriors.rules import Rules
from cvmgraph._support.arrays import Booleans, Floats, Integers
from cvmgraph._support.threads import share_out

# Out of range, vectors are scaled so that their product has this logarithm, and no more.
_HEADROOM = 500
# A contraction that gives less may have lost digits.
_LEAST_LOGARITHM = -690


class Strained(Exception):
    """The numbers left the range of their arithmetic, or the observations are impossible."""


@attrs.frozen(eq=False)
class EvidenceTerm:
    """How the log evidence depends on the rules of some nodes of one degree.

    With the messages held still, its change is the sum over steps t, nodes i and moves k of
    weights[t, i, k] * sum over x of dW_i(next[k] | own[k], x) * product over j of
    incoming[t, i, j, k, x_j]. Step 0 produces time 1. A vector sums to 1, or its weight is 0.
    """

    nodes: Integers
    slots: Integers  # (nodes, degree)
    own: Integers
    next: Integers
    incoming: Floats  # (steps, nodes, degree, moves, states)
    weights: Floats  # (steps, nodes, moves)
    chances: Floats  # as `weights`: the probability of each move, given the observations
    log_totals: Floats  # as `weights`: of the contraction of the rule with `incoming`


@attrs.frozen(eq=False)
class _Update:
    """What became known of a batch, in the sweep's arithmetic."""

    edge_scales: Floats
    node_scales: Floats
    weights: Floats


@attrs.frozen(eq=False)
class _Room:
    """Where one thread works."""

    memory: Floats  # of the back end
    scratch: Any  # of the chains


class Sweeper:
    """Holds the messages. `likelihoods` are logarithms (nodes, time, state), the start included."""

    def __init__(
        self,
        model: Model,
        rules: Sequence[Rules],
        moves: Moves,
        likelihoods: Floats,
        messages: Floats,
        *,
        arithmetic: Arithmetic,
        threads: int,
    ) -> None:
        self.moves, self.messages, self.arithmetic = moves, messages, arithmetic
        self._threads, self._local = threads, threading.local()
        self.observe(likelihoods)
        self._marginals = arithmetic.encode(np.zeros_like(likelihoods))
        self.changes = np.zeros(likelihoods.shape, np.float32)  # of those, in the last sweep
        _, times, width = messages.shape
        self._rounds = cut(model._network, times * width)
        self._moves = moves.table
        binder = Binder(model, rules, moves, times - 1)
        self._contractions = {batch: binder.bind(batch) for each in self._rounds for batch in each}
        self._size = max(each.partials.end for each in self._contractions.values())

    def observe(self, likelihoods: Floats) -> None:
        if not self.arithmetic.logarithmic:
            floor = np.where(likelihoods > -np.inf, self.arithmetic.floor, 0)
            likelihoods = np.maximum(np.exp(likelihoods), floor)
        self._likelihoods = likelihoods

    @property
    def marginals(self) -> Floats:
        """Of shape (nodes, time, state), as each node's last update left them."""
        return self.arithmetic.decode(self._marginals)

    def sweep(self, damping: float) -> float:
        """Update every node, and return the largest change of a marginal."""
        constants = self.arithmetic.constants(damping)
        update = functools.partial(self._update, constants=constants)
        for batches in self._rounds:
            share_out(update, batches, self._threads)
        return float(max(self.changes.max(), -self.changes.min()))

    def mixer(self, depth: int) -> Mixer:
        arrays = self.messages, self._marginals
        return Mixer(arrays, self.arithmetic.logarithmic, depth, self._threads)

    def log_evidence(self) -> float:
        """The sum of log Z over nodes, less that over edges, all from the same messages."""
        parts: dict[Batch, float] = {}
        constants, logarithm = self.arithmetic.constants(0), self.arithmetic.logarithm

        def measure(batch: Batch) -> None:
            found = self._listen(batch, constants)
            edges, scales = logarithm(found.edge_scales).sum(axis=(0, 2))
            parts[batch] = logarithm(found.node_scales).sum() + scales - edges / 2

        share_out(measure, list(self._contractions), self._threads)
        return float(sum(parts[batch] for batch in self._contractions))

    def terms(self) -> Iterator[EvidenceTerm]:
        arithmetic, own, next = self.arithmetic, self.moves.own, self.moves.next
        for batch, contraction in self._contractions.items():
            weights = arithmetic.logarithm(self._listen(batch, arithmetic.constants(0)).weights)
            weights, memory = weights.swapaxes(0, 1), self._room().memory
            totals = arithmetic.logarithm(contraction.totals.within(memory)[:, : len(batch.nodes)])
            vectors = contraction.vectors.within(memory)
            found = []
            for degree, members, arcs in batch.by_degree():
                nodes = batch.nodes[members]
                incoming, scales = _normalized(self._by_node(vectors, nodes, arcs))
                if arithmetic.logarithmic:
                    scales += self._local.scales[degree]
                scale = scales.sum(axis=2)
                with np.errstate(over="ignore", invalid="ignore"):
                    scaled = np.exp(weights[:, members] + scale)
                    log_totals = totals[:, members] - scale
                chances = np.exp(weights[:, members] + totals[:, members])
                slots = batch.arcs[arcs].reshape(len(nodes), degree)
                found.append(
                    EvidenceTerm(nodes, slots, own, next, incoming, scaled, chances, log_totals)
                )
            yield from found

    def _room(self) -> _Room:
        if not hasattr(self._local, "room"):
            _, times, width = self.messages.shape
            rows = chains.scratch_rows(times, len(self.moves.latest), width)
            self._local.room = _Room(np.zeros(self._size), self.arithmetic.scratch(rows))
        room: _Room = self._local.room
        return room

    def _update(self, batch: Batch, constants: Floats) -> None:
        decode, room = self.arithmetic.decode, self._room()
        before = decode(self._marginals[batch.nodes])
        self._listen(batch, constants)
        self.changes[batch.nodes] = decode(self._marginals[batch.nodes]) - before
        chains.send(
            self._contractions[batch].partials.within(room.memory),
            self._likelihoods,
            batch.senders,
            batch.arc_table,
            self._moves,
            room.scratch,
            self.messages,
        )

    def _listen(self, batch: Batch, constants: Floats) -> _Update:
        """Find the marginals of a batch, and leave its partial sums in this thread's memory."""
        contraction, room, times = self._contractions[batch], self._room(), self.messages.shape[1]
        room.scratch.view(float)[: len(constants)] = constants
        found = _Update(
            np.empty((len(batch.arcs), 2, times)),
            np.empty((len(batch.nodes), times)),
            np.empty((len(batch.nodes), times - 1, len(self._moves))),
        )
        vectors = contraction.vectors.within(room.memory)
        if not chains.receive(
            self.messages, batch.arc_table, self._moves, room.scratch, vectors, found.edge_scales
        ):
            raise Strained
        if self.arithmetic is FLOATS:
            contraction(room.memory)
        else:
            self._contract_out_of_range(batch, contraction, room.memory)
        if not chains.smooth(
            contraction.totals.within(room.memory),
            self._likelihoods,
            batch.node_table,
            self._moves,
            room.scratch,
            self._marginals,
            found.node_scales,
            found.weights,
        ):
            raise Strained
        return found

    def _by_node(self, tables: Floats, nodes: Integers, arcs: slice) -> Floats:
        """A view with the axes (step, node, neighbour, move, state)."""
        degree, states = (arcs.stop - arcs.start) // len(nodes), self._marginals.shape[2]
        shape = len(tables), len(nodes), degree, len(self.moves.before), states
        return tables[:, arcs].reshape(shape)

    def _contract_out_of_range(
        self, batch: Batch, contraction: BatchContraction, memory: Floats
    ) -> None:
        """The engine works in floats, so the scale of each vector goes round it."""
        totals, vectors, partials = (
            tables.within(memory)
            for tables in (contraction.totals, contraction.vectors, contraction.partials)
        )
        scales = self._local.scales = {}
        for degree, members, arcs in batch.by_degree():
            given = self._by_node(vectors, batch.nodes[members], arcs)
            logarithms = self.arithmetic.logarithm(given)
            scale = np.logaddexp.reduce(logarithms, axis=-1) - _HEADROOM / max(degree, 1)
            scales[degree] = scale = np.where(scale > -np.inf, scale, 0)
            given[:] = np.exp(logarithms - scale[..., None])
        contraction(memory)
        if self.arithmetic is SUPPORT:
            totals[:], partials[:] = totals > 0, partials > 0
            return
        for degree, members, arcs in batch.by_degree():
            nodes, scale = batch.nodes[members], scales[degree]
            partial, total = self._by_node(partials, nodes, arcs), totals[:, members]
            sent = self.messages[batch.arcs[arcs], 1:].swapaxes(0, 1).reshape(partial.shape)
            possible = sent > -np.inf
            everyone = scale.sum(axis=2, keepdims=True)
            partial[:] = _floored(partial, possible) + (everyone - scale)[..., None]
            total[:] = _floored(total, np.all(possible.any(axis=4), axis=2) & (degree > 0))
            total += everyone[:, :, 0]


def least_logarithm(degree: int) -> float:
    """The smallest of `Term.log_totals` that logarithms get right."""
    return _LEAST_LOGARITHM + 25 - _HEADROOM * (1 - 1 / degree) if degree else -np.inf


def _floored(values: Floats, possible: Booleans) -> Floats:
    """Logarithms, in which nothing that is possible has underflowed to 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(np.log(values), np.where(possible, _LEAST_LOGARITHM, -np.inf))


def _normalized(vectors: Floats) -> tuple[Floats, Floats]:
    """Vectors that sum to 1, and the logarithms of their sums."""
    sums = vectors @ np.ones(vectors.shape[-1])
    with np.errstate(divide="ignore"):
        return vectors / np.where(sums > 0, sums, 1)[..., None], np.log(sums)
