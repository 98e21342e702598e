"""A plan: programs, and the rows of memory that each member of a group reads and writes.

All beliefs live in one flat array. A plan depends on structure alone, so it serves any numbers.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._engine.lowering.methods import product_of_marginals
from cvmgraph._engine.lowering.program import Program
from cvmgraph._regions.parts import MARGINALS as MARGINALS
from cvmgraph._regions.parts import Part
from cvmgraph._regions.sets import Sets
from cvmgraph._support.arrays import Floats, Integers

# The misses beyond which a run warns. Clusters by role are meant to close, up to rounding. Loops
# that share edges cannot meet all their constraints, and do well in spite of it.
TOLERATED_BY_ROLE, TOLERATED_ON_LOOPS = 1e-8, 0.05


@attrs.frozen
class Store:
    """Tables of one width, kept for `depth` successive times in a ring.

    Two spare rows follow the others. The first holds what an absent neighbour would send, and the
    second takes what nobody reads.
    """

    offset: int
    rows: int
    width: int
    depth: int

    @property
    def span(self) -> int:
        """The numbers of one time, in whole cache lines."""
        return -(-(self.rows + 2) * self.width // 8) * 8

    def at(self, memory: Floats, time: int) -> Floats:
        """A view of the tables of one time, the spare rows too."""
        first = self.offset + time % self.depth * self.span
        return memory[first : first + (self.rows + 2) * self.width].reshape(-1, self.width)


@attrs.frozen(eq=False)
class Port:
    store: Store
    age: int
    rows: Integers  # (members, rows for each member)


@attrs.frozen(eq=False)
class Group:
    """Members that run one program. If it has a factor, they are `nodes` with these `slots`."""

    program: Program
    ports: tuple[Port, ...]
    nodes: Integers
    slots: Integers | None = None

    @property
    def members(self) -> int:
        return len(self.nodes)


@attrs.frozen(eq=False)
class Content:
    """Which variables some rows of a store hold: for each axis, a node for each row and a lag."""

    key: Hashable
    rows: Integers
    nodes: tuple[Integers, ...]  # the number of nodes stands for an absent one
    lags: tuple[int, ...]
    centres: Integers


@attrs.frozen(eq=False)
class Miss:
    """A store with a row for each of `nodes`: how far a fitted region misses its overlaps."""

    key: Hashable
    nodes: Integers
    region: Part | Sets  # by role, or the variables of each row
    tolerated: float


@attrs.frozen(eq=False)
class Mirror:
    """Rows of a store that hold the tables of its `originals`, seen from the edge's other end."""

    rows: Integers
    originals: Integers


@attrs.frozen(eq=False)
class Plan:
    """`stages` run in order in each step. The groups of one stage are independent."""

    start: tuple[Group, ...]  # fills the stores from the marginals
    stages: tuple[tuple[Group, ...], ...]
    stores: Mapping[Hashable, Store]
    observed: Mapping[Part, tuple[Content, ...]]
    misses: tuple[Miss, ...]
    mirrors: Mapping[Hashable, Mirror]
    size: int

    @property
    def groups(self) -> Iterator[Group]:
        return (group for stage in self.stages for group in stage)

    def passing(self) -> frozenset[Store]:
        """The stores that only hand tables from one stage to a later one of the same step."""
        seen = (each.key for contents in self.observed.values() for each in contents)
        results = {MARGINALS, *seen, *(miss.key for miss in self.misses)}
        filled = {group.ports[-1].store for group in self.start}
        stores = {x for key, x in self.stores.items() if x.depth == 1 and key not in results}
        found = stores & filled
        for port in (port for group in self.groups for port in group.ports):
            if port.store in found and (port.rows == port.store.rows).any():
                found.remove(port.store)  # the row of an absent neighbour stays as it started
        return frozenset(found)


Access = tuple[Hashable, int, Integers]  # the key of a store, an age, and rows


class PlanWriter:
    """Collects stores and groups, and lays out the memory once their ages are known."""

    def __init__(self, nodes: int, states: int) -> None:
        self.states = states
        self.misses: list[Miss] = []
        self.mirrors: dict[Hashable, Mirror] = {}
        self._shapes: dict[Hashable, tuple[int, int]] = {MARGINALS: (nodes, states)}
        self._depths: defaultdict[Hashable, int] = defaultdict(lambda: 1)
        self._contents: list[Content] = []
        self._observed: defaultdict[Part, list[Content]] = defaultdict(list)
        self._stages: defaultdict[Any, list[Any]] = defaultdict(list)

    def store(self, key: Hashable, rows: int, width: int) -> None:
        self._shapes[key] = rows, width

    def rows(self, key: Hashable) -> int:
        return self._shapes[key][0]

    def keep(self, key: Hashable, age: int) -> None:
        self._depths[key] = max(self._depths[key], age + 1)

    def holds(self, content: Content, observed: Part | None = None) -> None:
        if content.key != MARGINALS:
            self._contents.append(content)
        if observed is not None:
            self._observed[observed].append(content)

    def observed(self, part: Part) -> Sequence[Content]:
        return self._observed.get(part, ())

    def group(
        self,
        rank: Any,
        program: Program,
        accesses: Sequence[Access],
        nodes: Integers,
        slots: Integers | None = None,
    ) -> None:
        for key, age, _ in accesses:
            self.keep(key, age)
        self._stages[rank].append((program, accesses, nodes, slots))

    def finish(self) -> Plan:
        stores, size = {}, 0
        for key, (rows, width) in self._shapes.items():
            stores[key] = store = Store(size, rows, width, self._depths[key])
            size += store.depth * store.span

        def bound(
            program: Program, accesses: Sequence[Access], nodes: Integers, slots: Any
        ) -> Group:
            ports = (
                Port(stores[key], age, np.reshape(rows, (len(nodes), -1)))
                for key, age, rows in accesses
            )
            return Group(program, tuple(ports), nodes, slots)

        start = tuple(
            bound(
                product_of_marginals(self.states, len(content.nodes)),
                [
                    *((MARGINALS, 0, nodes) for nodes in content.nodes),
                    (content.key, 0, content.rows),
                ],
                content.centres,
                None,
            )
            for content in self._contents
        )
        stages = tuple(
            tuple(bound(*entry) for entry in self._stages[rank]) for rank in sorted(self._stages)
        )
        observed = {part: tuple(contents) for part, contents in self._observed.items()}
        return Plan(start, stages, stores, observed, tuple(self.misses), self.mirrors, size)
