"""Choose for each group between straight-line code and loops, and get its machine code.

The choice follows from the plan and from the pattern of the factors, never from a clock or from
what is cached, so the same work gives the same bits.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

import attrs

from cvmgraph._backends.compiled.factors import Arrays, FactorStructure, for_loops, for_unrolling
from cvmgraph._backends.compiled.loops.encoding import Encoded, encode
from cvmgraph._backends.compiled.native import target
from cvmgraph._backends.compiled.storage import Entries, RowAccess, possible_moves, supports
from cvmgraph._backends.compiled.tasks import count_blocks
from cvmgraph._backends.compiled.unrolled.emitting import function_of
from cvmgraph._backends.compiled.unrolled.tracing import Trace, reads, trace
from cvmgraph._backends.interface import Stages
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.planning.costs import UNROLLED_FROM
from cvmgraph._engine.planning.plan import Group, Store
from cvmgraph._factors.forms import Form, Products, Waves, rule_of

# Lengths of straight-line code, in instructions. LLVM compiles some 30,000 in a second.
_SHORT, _LONGEST = 3000, 24_000  # for a group: with however few members, and with however many
_FOR_A_MEMBER = 25  # of a group, or of the largest stage
_IN_ALL = 100_000
# A group with both a smaller share of the work and fewer members is left to the loops.
_SHARE, _CROWD = 1 / 256, 64
# A larger factor is not searched for a pattern.
_LARGEST_FACTOR = 2**16
_MANY = 4  # members


@attrs.frozen
class Unrolled:
    function: int


Translated = tuple[Unrolled | Encoded, Arrays]
_Choice = tuple[dict[int, Unrolled], Sequence[tuple[RowAccess, ...]]]
_Known = tuple[tuple[int, Entries], ...]


def least_work(group: Group) -> int:
    """Operations on vectors in loops, roughly, but for those of the factor."""
    return (20 * len(group.program.operations) + group.program.work) * count_blocks(group.members)


class Translator:
    """`hidden` stores are read only through the ports, in the step that writes them.

    With `eager`, any group is unrolled if it can be.
    With `cold`, small stores are fetched ahead too.
    """

    def __init__(
        self, stages: Stages, hidden: Collection[Store], steady: bool, eager: bool, cold: bool
    ):
        self._groups = groups = [group for stage in stages for group in stage]
        self._steady = steady
        self._written = [
            {each.port for each in group.program.operations if isinstance(each, ops.Write)}
            for group in groups
        ]
        works = list(map(least_work, groups))
        least = 0 if eager else _SHARE * sum(works)
        worthy = {
            group
            for group, work, written in zip(groups, works, self._written, strict=True)
            if (work >= least or group.members >= _CROWD) and _can_unroll(group, written)
        }
        largest = max(
            (sum(each.members for each in stage if each in worthy) for stage in stages), default=0
        )
        self._budget = min(_FOR_A_MEMBER * largest, _IN_ALL) * (largest >= UNROLLED_FROM)
        self._budget = _IN_ALL if eager else self._budget
        numbers = (at for at, group in enumerate(groups) if self._budget and group in worthy)
        self._candidates = sorted(numbers, key=lambda at: -groups[at].members)
        self._hidden = frozenset(hidden if self._candidates else ())
        self._accesses = [
            tuple(RowAccess.of(port, port.store in self._hidden, cold) for port in group.ports)
            for group in groups
        ]
        # Whether the code may need a memory that starts on a cache line.
        self.streams = any(each.vast for ports in self._accesses for each in ports)
        self._latest: tuple[object, _Choice] | None = None

    def translate(self, factors: Sequence[Form | None], steps: int) -> list[Translated]:
        """The code of each group, and the arrays that it reads in so many steps."""
        found = {at: self._pattern(at, factors[at], steps) for at in self._candidates}
        patterns = tuple((at, each[0]) for at, each in found.items() if each is not None)
        moves = tuple(map(possible_moves, factors)) if self._hidden else ()
        latest = self._latest
        if latest is None or latest[0] != (patterns, moves):
            latest = self._latest = (patterns, moves), self._choose(patterns, moves)
        unrolled, accesses = latest[1]
        translated: list[Translated] = []
        for at, (group, factor) in enumerate(zip(self._groups, factors, strict=True)):
            if at in unrolled and (each := found[at]):
                translated.append((unrolled[at], each[1]))
            else:
                outline, arrays = (
                    (None, ()) if factor is None else for_loops(factor, group.members, steps)
                )
                translated.append((encode(group.program, outline, accesses[at]), arrays))
        return translated

    def _pattern(
        self, at: int, factor: Form | None, steps: int
    ) -> tuple[FactorStructure | None, Arrays] | None:
        if factor is None:
            return None, ()
        largest = factor.given if isinstance(factor, Products) else rule_of(factor)
        if isinstance(largest, Waves):
            return None
        # The entries that coincide at a few nodes, or at each of many, may differ in every step.
        group, shared = self._groups[at], len(largest) <= steps
        search = self._steady or (shared and group.members >= _MANY)
        if largest[0].size > (_LARGEST_FACTOR if search and shared else _limit(group) // 4):
            return None
        return for_unrolling(factor, steps, search)

    def _choose(
        self, patterns: Sequence[tuple[int, FactorStructure | None]], moves: Sequence[bytes | None]
    ) -> _Choice:
        known = self._supports(moves)
        traces: dict[int, Trace] = {}
        left = self._budget
        for at, pattern in patterns:
            group = self._groups[at]
            found = trace(group.program, pattern, known[at], _limit(group)) if left > 0 else None
            if found and found.length <= _limit(group):
                traces[at] = found
            # Tracing in vain takes time too.
            left -= traces[at].length if at in traces else _limit(group) // 8
        accesses = self._accesses
        if self._hidden:
            kept = self._needed(traces, known)
            accesses = [
                tuple(x.keeping(kept.get(port.store)) for x, port in zip(own, g.ports, strict=True))
                for own, g in zip(accesses, self._groups, strict=True)
            ]
        unrolled = {}
        for at, found in traces.items():
            lanes = min(target().lanes, 1 << self._groups[at].members.bit_length() - 1)
            unrolled[at] = Unrolled(function_of(found, accesses[at], lanes))
        return unrolled, accesses

    def _supports(self, moves: Sequence[bytes | None]) -> list[_Known]:
        """Forward: for each port of each group, its width and the entries that may not be 0."""
        filled: dict[Store, frozenset[int]] = {}
        known = []
        for at, (group, written) in enumerate(zip(self._groups, self._written, strict=True)):
            stores = [port.store for port in group.ports]
            own = tuple(
                (store.width, None if port in written else filled.get(store))
                for port, store in enumerate(stores)
            )
            known.append(own)
            for port in written:
                if (store := stores[port]) in self._hidden:
                    entries = supports(group.program, moves[at], own)[port]
                    filled[store] = filled.get(store, frozenset()) | entries
        return known

    def _needed(self, traces: dict[int, Trace], known: Sequence[_Known]) -> dict[Store, Entries]:
        """Backward: the entries of each hidden store that some result depends on."""
        needed: dict[Store, frozenset[int]] = defaultdict(frozenset)
        for at, group in reversed(list(enumerate(self._groups))):
            stores = [port.store for port in group.ports]
            wanted = tuple(needed[store] if store in self._hidden else None for store in stores)
            read = reads(traces[at], wanted) if at in traces else None
            for port, (store, (width, entries)) in enumerate(zip(stores, known[at], strict=True)):
                if store in self._hidden and port not in self._written[at]:
                    whole = range(width) if entries is None else entries
                    needed[store] = needed[store].union(
                        whole if read is None else read.get(port, ())
                    )
        return dict(needed)


def _limit(group: Group) -> int:
    """In few steps, so that traces serve other networks too."""
    return min(_SHORT << (_FOR_A_MEMBER * group.members // _SHORT).bit_length(), _LONGEST)


def _can_unroll(group: Group, written: Collection[int]) -> bool:
    """The code may reorder reads and writes, and do a member twice."""
    places = [(port.store, port.age % port.store.depth) for port in group.ports]
    outputs = {places[port] for port in written}
    rereads = any(place in outputs for port, place in enumerate(places) if port not in written)
    return not rereads and group.members > 0 and group.program.work <= 4 * _limit(group)
