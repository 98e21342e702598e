"""Cut the nodes into batches that can be updated at once, and bind each to the back end."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import attrs
import numpy as np

from cvmgraph._backends.interface import Run
from cvmgraph._engine.planning.plan import Group, Port, Store
from cvmgraph._factors.forms import Form
from cvmgraph._factors.markov import Model
from cvmgraph._factors.network import Network
from cvmgraph._jobs.evolving.machine import compiled_backend
from cvmgraph._jobs.posteriors.chains import scratch_rows
from cvmgraph._jobs.posteriors.contraction import contraction
from cvmgraph._jobs.posteriors.histories import Moves
from cvmgraph._jobs.posteriors.lanes import LANES
from cvmgraph._jobs.posteriors.rules import Rules
from cvmgraph._support.arrays import Floats, Integers

# A batch has so many arcs, and fewer where their vectors would have more entries than this.
_MOST_ARCS, _MOST_ENTRIES = 256, 2**20
# Up to so many entries in all, copies of the rules for each step are cheaper than a call for each.
_FEW_ENTRIES = 2**22


@attrs.frozen
class Tables:
    """A table for each step and row, in the memory that the back end works on."""

    offset: int
    steps: int
    rows: int
    width: int

    @property
    def padded(self) -> int:
        """With the spare rows of a store, and in whole cache lines."""
        return -(-(self.rows + 2) // 8) * 8

    @property
    def end(self) -> int:
        return self.offset + self.steps * self.padded * self.width

    def within(self, memory: Floats) -> Floats:
        return memory[self.offset : self.end].reshape(self.steps, self.padded, self.width)

    def port(self, rows: Integers, steps: Integers | None) -> Port:
        """These rows in all of `steps` at once, or else in the step that a run is told."""
        if steps is None:
            return Port(Store(self.offset, self.padded - 2, self.width, self.steps), 0, rows)
        whole = Store(self.offset, self.steps * self.padded - 2, self.width, 1)
        every = steps[:, None, None] * self.padded + rows
        return Port(whole, 0, every.reshape(-1, rows.shape[1]))


@attrs.frozen(eq=False)
class BatchContraction:
    """Fills the totals and the partial sums of a batch, from its vectors."""

    totals: Tables
    vectors: Tables
    partials: Tables
    at_once: Run | None
    step_by_step: Run | None

    def __call__(self, memory: Floats) -> None:
        if self.at_once:
            self.at_once(memory, 0)
        if self.step_by_step:
            for step in range(self.totals.steps):
                self.step_by_step(memory, step)


@attrs.frozen(eq=False, slots=False)
class Batch:
    """Nodes of which no two are neighbours, in order of degree, with their arcs in that order."""

    degrees: Integers
    senders: Integers
    node_table: Integers  # the nodes, and their rows
    arc_table: Integers  # the arcs, their reverses, and their rows

    @property
    def nodes(self) -> Integers:
        return self.node_table[0]  # type: ignore[no-any-return]

    @property
    def arcs(self) -> Integers:
        return self.arc_table[0]  # type: ignore[no-any-return]

    def by_degree(self) -> Iterator[tuple[int, slice, slice]]:
        """Each degree, and where its nodes and their arcs stand."""
        node = arc = 0
        for degree, like in itertools.groupby(self.degrees.tolist()):
            count = len(list(like))
            yield degree, slice(node, node + count), slice(arc, arc + count * degree)
            node, arc = node + count, arc + count * degree


def arcs_in_a_batch(entries: int) -> int:
    """For arcs that each have so many entries."""
    return max(8, min(_MOST_ARCS, _MOST_ENTRIES // entries))


def working_memory(network: Network, times: int, moves: int, states: int) -> int:
    """The bytes that one thread needs for a batch and for its chains."""
    arcs = arcs_in_a_batch(times * moves * states)
    largest = min(arcs + int(network.degrees.max(initial=0)), len(network.neighbours)) + 8
    chains = LANES * scratch_rows(times, moves, moves * states)
    return 8 * (4 * times * largest * moves * states + chains)


def cut(network: Network, entries: int) -> list[list[Batch]]:
    """The batches, round by round. No node is a neighbour of another one of its round."""
    colours, rounds = _colours(network), []
    order = np.lexsort((network.degrees, colours))
    for nodes in np.split(order, np.flatnonzero(np.diff(colours[order])) + 1):
        load = np.maximum(network.degrees[nodes], 1)
        numbers = (np.cumsum(load) - 1) // arcs_in_a_batch(entries)
        pieces = np.split(nodes, np.flatnonzero(np.diff(numbers)) + 1)
        rounds.append([_batch(network, piece) for piece in pieces])
    return rounds


def _colours(network: Network) -> Integers:
    """Hubs first, each node takes the first colour that no neighbour has."""
    start, neighbours = network.start.tolist(), network.neighbours.tolist()
    colours = [-1] * len(network.nodes)
    for node in np.argsort(-network.degrees, kind="stable").tolist():
        taken = {colours[other] for other in neighbours[start[node] : start[node + 1]]}
        colours[node] = next(colour for colour in itertools.count() if colour not in taken)
    return np.array(colours)


def _batch(network: Network, nodes: Integers) -> Batch:
    degrees = network.degrees[nodes].astype(np.int64)
    before = np.cumsum(degrees) - degrees
    arcs = np.repeat(network.start[nodes] - before, degrees) + np.arange(degrees.sum())
    node_table = np.array([nodes, np.arange(len(nodes))], np.int64)
    arc_table = np.array([arcs, network.reverse[arcs], np.arange(len(arcs))], np.int64)
    return Batch(degrees, np.repeat(node_table[0], degrees), node_table, arc_table)


class Binder:
    """Makes the contraction of each batch. Batches that are alike share one."""

    def __init__(self, model: Model, rules: Sequence[Rules], moves: Moves, steps: int) -> None:
        self._model, self._moves, self._steps = model, moves, steps
        self._rules: defaultdict[int, list[Rules]] = defaultdict(list)
        for each in rules:
            self._rules[int(model._network.degrees[each.nodes[0]])].append(each)
        self._alike = all(each.alike for each in rules)
        self._copies = steps * sum(each.entries for each in rules) <= _FEW_ENTRIES
        self._made: dict[Hashable, BatchContraction] = {}

    def bind(self, batch: Batch) -> BatchContraction:
        key = batch.degrees.tobytes() if self._alike else batch
        if key not in self._made:
            self._made[key] = self._bound(batch)
        return self._made[key]

    def _bound(self, batch: Batch) -> BatchContraction:
        model, moves, states = self._model, self._moves, len(self._model.states)
        totals = Tables(0, self._steps, len(batch.nodes), len(moves.before))
        vectors = Tables(totals.end, self._steps, len(batch.arcs), totals.width * states)
        partials = attrs.evolve(vectors, offset=vectors.end)
        contexts = tuple(moves.own.tolist()), tuple(moves.next.tolist())
        at_once: list[tuple[Group, Form]] = []
        step_by_step: list[tuple[Group, Form]] = []
        for degree, members, arcs in batch.by_degree():
            program = contraction(degree, states, model.reads_own_state, *contexts)
            nodes = batch.nodes[members]
            slots = batch.arcs[arcs].reshape(len(nodes), degree)
            arc_rows = np.arange(arcs.start, arcs.stop).reshape(slots.shape)
            places = [(totals, np.arange(members.start, members.stop)[:, None])]
            places += [(vectors, arc_rows), (partials, arc_rows)] * (degree > 0)
            for rules in self._rules[degree]:
                copied = self._copies or rules.alike or model.varies_in_time
                steps, count = (rules.steps, len(rules.steps)) if copied else (None, 1)
                ports = tuple(tables.port(rows, steps) for tables, rows in places)
                group = Group(program, ports, np.tile(nodes, count), np.tile(slots, (count, 1)))
                form = rules.of(np.searchsorted(rules.nodes, nodes), count)
                (at_once if copied else step_by_step).append((group, form))
        return BatchContraction(
            totals, vectors, partials, self._run(at_once), self._run(step_by_step)
        )

    def _run(self, work: Sequence[tuple[Group, Form]]) -> Run | None:
        if not work:
            return None
        groups, forms = zip(*work, strict=True)
        # Threads take whole batches, so the back end needs none of its own.
        return compiled_backend().prepare([groups], 1)(forms)
