"""How cotangents travel from the readers of a row to its writer.

Many members may read one row, and threads must not add to the same number. So each reader sends
its cotangent to a row of its own, a letter, and the writer gathers the letters that it was sent.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._engine.derivatives.drafts import Key, Role
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.planning.plan import Group, Port, Store
from cvmgraph._support.arrays import Floats, Integers


@attrs.define
class InboxLayout:
    """Puts stores one after the other, from `size` on."""

    size: int

    def add(self, rows: int, width: int, depth: int = 1) -> Store:
        store = Store(self.size, rows, width, depth)
        self.size += depth * store.span
        return store


def ports_of(group: Group, kind: type[ops.Read | ops.Write]) -> Iterator[tuple[int, Port]]:
    """The ports that a group reads, or those that it writes, with their numbers."""
    numbers = (each.port for each in group.program.operations if isinstance(each, kind))
    return ((number, group.ports[number]) for number in numbers)


class Inbox:
    """The letters to the rows of `store`, from those who read them `age` steps later."""

    def __init__(self, store: Store, age: int, addresses: Integers, layout: InboxLayout) -> None:
        self.store, self.age, self._addresses = store, age, addresses
        self.letters = layout.add(len(addresses), store.width, age + 1)
        self._counts = np.bincount(addresses, minlength=store.rows + 2)

    @functools.cached_property
    def _sorted(self) -> tuple[Integers, Integers]:
        """The letters by row, then the spare one that stays zero; and where each row's begin."""
        count, firsts = len(self._addresses), np.cumsum(self._counts) - self._counts
        order: Integers = np.full(count + 1, count, _index_type(self.letters))
        if self._counts.max() == 1:
            order[firsts.take(self._addresses)] = np.arange(count)
        else:
            order[:-1] = np.argsort(self._addresses, kind="stable")
        return order, firsts

    def claim(self, rows: Integers) -> Port | None:
        """A port with the letters to `rows`, which are (members, columns). None if there are none.

        Its rows are (members, readers, columns). Each letter is handed out once.
        """
        rows = rows.astype(np.intp)
        counts = self._counts.take(rows)
        if not (readers := counts.max(initial=0)):
            return None
        order, firsts = self._sorted
        self._counts[rows] = 0
        first = firsts.take(rows)
        places = [np.where(rank < counts, first + rank, -1) for rank in range(readers)]
        letters = order.take(np.stack(places, axis=1))
        # In a ring of `age + 1` times, the one `age` steps ahead is the one before.
        return Port(self.letters, min(self.age, 1), letters.reshape(len(rows), -1))

    def sums(self, memory: Floats, time: int) -> Floats:
        """For each row of the store, all that it was sent in the step that produces `time`."""
        letters, rows = self.letters.at(memory, time)[:-2], self.store.rows + 2
        return np.stack([np.bincount(self._addresses, each, rows) for each in letters.T], axis=1)


class Post:
    """The inboxes of some groups. The caller counts as one more reader of each `seeded` store."""

    def __init__(
        self, groups: Sequence[Group], seeded: Sequence[Store], layout: InboxLayout
    ) -> None:
        addresses: defaultdict[tuple[Store, int], list[Integers]] = defaultdict(list)
        counts: defaultdict[tuple[Store, int], int] = defaultdict(int)
        for store in seeded:
            addresses[store, 0].append(np.arange(store.rows))
            counts[store, 0] = store.rows
        self._firsts = {}
        for group in groups:
            for number, port in ports_of(group, ops.Read):
                self._firsts[group, number] = counts[port.store, port.age]
                addresses[port.store, port.age].append(port.rows.ravel())
                counts[port.store, port.age] += port.rows.size
        self.inboxes = {
            key: Inbox(*key, np.concatenate(rows), layout) for key, rows in addresses.items()
        }
        self._by_store = defaultdict(list)
        for inbox in self.inboxes.values():
            self._by_store[inbox.store].append(inbox)

    def seeds(self, store: Store, memory: Floats) -> Floats:
        """A view of the caller's letters to the rows of a seeded store."""
        return self.inboxes[store, 0].letters.at(memory, 0)[: store.rows]

    def sent(self, group: Group, number: int) -> Port:
        """Where a group puts the cotangent of a port that it read."""
        port, first = group.ports[number], self._firsts[group, number]
        letters = self.inboxes[port.store, port.age].letters
        rows: Integers = np.arange(first, first + port.rows.size, dtype=_index_type(letters))
        return Port(letters, 0, rows.reshape(port.rows.shape))

    def received(self, group: Group) -> dict[Key, Port]:
        """The letters to all that a group writes. If two write one row, ask for the later first."""
        return {
            Key(Role.RECEIVED, number, inbox.age): letters
            for number, port in ports_of(group, ops.Write)
            for inbox in self._by_store[port.store]
            if (letters := inbox.claim(port.rows))
        }


def _index_type(store: Store) -> Any:
    return np.int32 if store.rows < 2**31 - 2 else np.int64
