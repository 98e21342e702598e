"""Intersections and counting numbers of families of sets."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

Member = TypeVar("Member", bound=Hashable)


class SetIndex(Generic[Member]):
    """Sets listed under their members, so that a search reads only the sets nearby."""

    def __init__(self, sets: Sequence[frozenset[Member]]) -> None:
        self.sets = sets
        self._holders: defaultdict[Member, list[int]] = defaultdict(list)
        for position, members in enumerate(sets):
            for member in members:
                self._holders[member].append(position)

    def holding(self, members: frozenset[Member]) -> list[int]:
        """The positions, in rising order, of the sets that hold all of `members`."""
        if not members:
            return list(range(len(self.sets)))
        fewest = min((self._holders.get(member, []) for member in members), key=len)
        return [position for position in fewest if members <= self.sets[position]]

    def overlaps(self, members: frozenset[Member]) -> Iterator[frozenset[Member]]:
        """The intersections of `members` with the sets that it meets, in no fixed order."""
        # The sets that meet it in its busiest member alone are counted, not read: a hub of
        # degree d would otherwise cost d * d.
        hub = max(members, key=lambda member: len(self._holders[member]))
        others = {position for member in members - {hub} for position in self._holders[member]}
        yield from (members & self.sets[position] for position in others)
        if sum(hub in self.sets[position] for position in others) < len(self._holders[hub]):
            yield frozenset([hub])


def closure(seeds: Iterable[Member], overlaps: Callable[[Member], Iterable[Member]]) -> set[Member]:
    """The seeds, their overlaps, the overlaps of those, and so on, in any notation for sets."""
    closed = set(seeds)
    waiting = list(closed)
    while waiting:
        fresh = set(overlaps(waiting.pop())) - closed
        closed |= fresh
        waiting += fresh
    return closed


def close_under_intersection(sets: Iterable[Iterable[Member]]) -> list[frozenset[Member]]:
    """The sets and all their intersections, each once, without the empty set.

    The largest come first. Equal sizes follow the order of the given sets that hold them, so the
    result depends neither on hashes nor on an order among the members.
    """
    given = [members for members in dict.fromkeys(map(frozenset, sets)) if members]
    index = SetIndex(given)
    closed = closure(given, index.overlaps)
    return sorted(closed, key=lambda members: (-len(members), index.holding(members)))


def counting_numbers(closed_sets: Iterable[frozenset[Member]]) -> dict[frozenset[Member], int]:
    """c = 1 - (the sum of c over all strictly larger sets that contain it), largest sets first."""
    sets = sorted(dict.fromkeys(closed_sets), key=len, reverse=True)
    index = SetIndex(sets)
    numbers = [0] * len(sets)
    for position, members in enumerate(sets):
        # A set is among its own holders, but its number is still 0.
        numbers[position] = 1 - sum(numbers[holder] for holder in index.holding(members))
    return dict(zip(sets, numbers, strict=True))


def direct_containments(sets: Sequence[frozenset[Member]]) -> list[tuple[int, int]]:
    """Positions (outer, inner) of each set within another, with no third one between them.

    Of two equal sets, the earlier counts as the outer.
    """
    index = SetIndex(sets)
    above = [
        [outer for outer in index.holding(members) if outer < inner or sets[outer] != members]
        for inner, members in enumerate(sets)
    ]
    pairs = []
    for inner, outers in enumerate(above):
        indirect = {higher for outer in outers for higher in above[outer]}
        pairs += [(outer, inner) for outer in outers if outer not in indirect]
    return sorted(pairs)


def maximal_sets(sets: Iterable[frozenset[Member]]) -> list[frozenset[Member]]:
    """Those non-empty sets that lie within no other, each once, in their given order."""
    distinct = [members for members in dict.fromkeys(sets) if members]
    index = SetIndex(distinct)
    return [members for members in distinct if len(index.holding(members)) == 1]
