"""A user's graph as the models see it: a network, its contacts and their attributes."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from cvmgraph._factors.network import Network, unknown_node
from cvmgraph._support.arrays import Booleans, Floats, Integers
from cvmgraph._support.caution import caution

# One number for all, or one for each node, contact or slot.
Numbers = float | Floats

# A sum counts as zero below this share of the sum of its terms' sizes: it is then all rounding.
ROUNDING = 32 * 2.0**-52


def index_type(count: int) -> type[np.signedinteger[Any]]:
    """The narrower of the two types that can index `count` items."""
    return np.int32 if count < 2**31 else np.int64


@attrs.frozen(eq=False)
class Schedule:
    """The contact `contacts[n]` is active in the step that produces `times[n]`, which ascend."""

    times: Integers
    contacts: Integers

    def entries(self, step: int) -> slice:
        return slice(*np.searchsorted(self.times, [step, step + 1]))


@attrs.frozen(eq=False)
class Stepwise:
    """An attribute of a timed graph that changes: a number for each entry of the schedule."""

    schedule: Schedule
    values: Floats
    contact_count: int

    def at(self, step: int) -> Floats:
        """A number for each contact, which is 0 for those that do not act in this step."""
        numbers, entries = np.zeros(self.contact_count), self.schedule.entries(step)
        numbers[self.schedule.contacts[entries]] = self.values[entries]
        return numbers


@attrs.frozen(eq=False, repr=False, slots=False)
class Wiring:
    """A graph that has been read. Any model takes it as `graph`, and then shares its network.

    A *contact* is one action of a node on a node: an arc, a self-loop, or one direction of an
    edge. Its *place* is its slot; for a self-loop, the number of slots plus the node's position.
    An attribute that cannot serve as a parameter holds the reason, as text.
    """

    network: Network
    places: Integers | None = None  # None if the contacts are the slots, one each and in order
    directed: bool = False
    edge_attributes: Mapping[str, Numbers | Stepwise | str] = attrs.field(factory=dict)
    node_attributes: Mapping[str, Numbers | str] = attrs.field(factory=dict)
    keys: tuple[Hashable, ...] | None = None  # of the contacts of a multigraph
    schedule: Schedule | None = None
    clock: Mapping[str, Any] = attrs.field(factory=dict)  # how a contact list's times became steps
    # What the user must be told if a model uses the weights, and if it does not.
    if_weighted: str | None = None
    if_unweighted: str | None = None
    matrix: Literal["dense", "sparse"] | None = None  # if the graph was given as one

    def __repr__(self) -> str:
        return f"<{self.summary}>"

    @property
    def summary(self) -> str:
        if self.network.infinite:
            if self.network.moves is not None:
                return f"infinite lattice of degree {self.network.degrees[0]}"
            return f"infinite tree of degree {' and '.join(map(str, self.network.degrees))}"
        return f"{self.size:,} node{'s' * (self.size != 1)}"

    @property
    def size(self) -> int:
        return len(self.network.nodes)

    @property
    def slot_count(self) -> int:
        return len(self.network.neighbours)

    @property
    def contact_count(self) -> int:
        return self.slot_count if self.places is None else len(self.places)

    @property
    def has_self_loops(self) -> bool:
        return self.places is not None and bool(self.places.max(initial=-1) >= self.slot_count)

    def position(self, node: Hashable) -> int:
        """As `Network.position`, but with no table of labels for the nodes of a matrix."""
        nodes = self.network.nodes
        if isinstance(nodes, range) and isinstance(node, int | np.integer):
            if 0 <= node < len(nodes):
                return int(node)
            raise unknown_node(node, nodes[:3])
        return self.network.position(node)

    def ends(self) -> tuple[Integers, Integers]:
        """The source and the target of each contact."""
        sources, targets = self.network.neighbours, self.network.owners
        if self.places is None:
            return sources, targets
        loops = np.arange(self.size, dtype=sources.dtype)
        return np.append(sources, loops)[self.places], np.append(targets, loops)[self.places]

    @functools.cached_property
    def edge_of(self) -> Integers:
        """The number of each contact's edge, which both directions of an undirected one share."""
        sources, targets = self._edge_ends()
        codes = sources.astype(np.int64) * self.size + targets
        if self.keys is not None:
            number = {key: index for index, key in enumerate(dict.fromkeys(self.keys))}
            codes = codes * len(number) + np.array([number[key] for key in self.keys], dtype=int)
        return np.unique(codes, return_inverse=True)[1]

    @functools.cached_property
    def edges(self) -> list[tuple[Hashable, ...]]:
        """Their labels, as networkx gives them."""
        contacts = np.empty(self.edge_of.max(initial=-1) + 1, dtype=np.int64)
        contacts[self.edge_of] = np.arange(self.contact_count)
        nodes = self.network.nodes
        columns = [map(nodes.__getitem__, end[contacts].tolist()) for end in self._edge_ends()]
        if self.keys is not None:
            columns.append(map(self.keys.__getitem__, contacts.tolist()))
        return list(zip(*columns, strict=True))

    def _edge_ends(self) -> tuple[Integers, Integers]:
        ends = self.ends()
        return ends if self.directed else (np.minimum(*ends), np.maximum(*ends))

    def edge_name(self, contact: int) -> str:
        source, target = (self.network.nodes[end[contact]] for end in self.ends())
        return f"edge {(source, target)!r}"

    def node_name(self, position: int) -> str:
        return f"node {self.network.nodes[position]!r}"

    def note_weights(self, *, used: bool) -> None:
        if message := self.if_weighted if used else self.if_unweighted:
            caution(message)

    def active(self, time: int) -> Booleans | None:
        """Which contacts take part in the step that produces `time`; None if all always do."""
        if self.schedule is None:
            return None
        active = np.zeros(self.contact_count, dtype=bool)
        active[self.schedule.contacts[self.schedule.entries(time)]] = True
        return active

    def acting(self, steps: int) -> tuple[Integers, Integers] | None:
        """As `Model._acting`."""
        if self.schedule is None:
            return None
        entries = slice(*np.searchsorted(self.schedule.times, [1, steps + 1]))
        contacts, times = self.schedule.contacts[entries], self.schedule.times[entries]
        places = contacts if self.places is None else self.places[contacts]
        first, last = (np.full(self.slot_count + self.size, fill) for fill in (steps + 1, 0))
        np.minimum.at(first, places, times)
        np.maximum.at(last, places, times)
        return first[: self.slot_count], last[: self.slot_count]

    def add_up(self, values: Numbers, time: int) -> tuple[Numbers, Numbers]:
        """Sum the values of the active contacts: for each slot, and for each node's self-loops."""
        active = self.active(time)
        if active is not None:
            values = np.where(active, values, 0.0)
        if self.places is None:
            return values, 0.0
        each = np.broadcast_to(values, self.places.shape)
        length = self.slot_count + self.size
        sums = np.bincount(self.places, each, length).astype(float, copy=False)
        if self.keys is not None and np.isfinite(sums).all():
            sums[np.abs(sums) <= ROUNDING * np.bincount(self.places, np.abs(each), length)] = 0.0
        return sums[: self.slot_count], (sums[self.slot_count :] if self.has_self_loops else 0.0)

    def hand_out(self, by_slot: Numbers, by_node: Numbers, time: int) -> Floats:
        """The transpose of `add_up`: each active contact gets the number of its place."""
        numbers = np.broadcast_to(by_slot, self.slot_count)
        if self.places is not None:
            numbers = np.append(numbers, np.broadcast_to(by_node, self.size))[self.places]
        active = self.active(time)
        return numbers if active is None else np.where(active, numbers, 0.0)
