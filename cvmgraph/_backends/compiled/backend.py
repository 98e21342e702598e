"""Cut the stages into tasks, and hand them to compiled code from one thread or several."""

import functools
import threading
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._backends.compiled.loops.encoding import Encoded
from cvmgraph._backends.compiled.tasks import Bound, address, aligned, count_blocks, executor
from cvmgraph._backends.compiled.translation import Translator, least_work
from cvmgraph._backends.interface import Bind, Run, Stages
from cvmgraph._engine.lowering.program import LANES, LeaveOneOut
from cvmgraph._engine.planning.plan import Group, Store
from cvmgraph._factors.forms import Form
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.threads import share_out

# In operations on vectors, of about a nanosecond each. A call is short enough for Ctrl-C. A piece
# is worth waking a thread for, and its nodes are few enough for their marginals to stay cached.
_LONGEST_CALL = 50_000_000
_PIECE = 1_000_000


@attrs.frozen
class CompiledBackend:
    """The back end "numba". The numbers do not depend on the number of threads.

    Attributes:
        hidden: Stores that only the groups read, in the step that writes them. Their rows may be
            laid out in any way.
        steady: Whether a binding serves many steps, and so repays a close look at its factors.
        cold: Whether so much memory is in use that rows leave the cache between two steps.
        eager: Whether to write straight-line code however small the job is.
    """

    hidden: Collection[Store] = ()
    steady: bool = False
    cold: bool = False
    eager: bool = False

    def prepare(self, stages: Stages, threads: int) -> Bind:
        """See `Backend`."""
        translator = Translator(stages, self.hidden, self.steady, self.eager, self.cold)
        return _Schedule(stages, threads, translator)


def _most_work(group: Group) -> int:
    """A rough count, before the form of the factor is known."""
    contraction = group.program.find(LeaveOneOut)
    if not isinstance(contraction, LeaveOneOut):
        return least_work(group)
    degree, states = contraction.degree, contraction.states
    each = contraction.contexts * states * min(states**degree, 200 * degree**2)
    return least_work(group) + each * count_blocks(group.members)


def _one_call(pieces: list[Integers]) -> list[Integers]:
    return [np.concatenate(pieces)] if pieces else []


def _indices(rows: Integers) -> NDArray[Any]:
    return np.ascontiguousarray(rows, np.int32 if rows.dtype == np.int32 else np.uint32)


class _Schedule:
    """Rounds run in order. A round has tables of tasks, which threads may take in any order."""

    def __init__(self, stages: Stages, threads: int, translator: Translator) -> None:
        self.threads, self.translator = threads, translator
        self._groups = [group for stage in stages for group in stage]
        self._rows: list[NDArray[Any]] = []
        self._ports = list(map(self._port_words, self._groups))
        self.most_ports = max(map(len, self._ports), default=0)
        self.local = threading.local()
        rounds: list[list[Integers]] = []
        pending: list[Integers] = []
        pending_work = first = 0
        for stage in stages:
            work = sum(map(_most_work, stage))
            pieces = self._cut(range(first, first + len(stage)), work // _PIECE + 1)
            first += len(stage)
            if threads > 1 and len(pieces) > 1:
                rounds += [_one_call(pending), pieces]
                pending, pending_work = [], 0
                continue
            for piece in pieces:
                pending.append(piece)
                pending_work += work // len(pieces)
                if pending_work > _LONGEST_CALL:
                    rounds.append(_one_call(pending))
                    pending, pending_work = [], 0
        self._tasks = [pieces for pieces in (*rounds, _one_call(pending)) if pieces]
        self.rounds = [[(address(each), len(each)) for each in pieces] for pieces in self._tasks]

    def _port_words(self, group: Group) -> Integers:
        words = []
        for port in group.ports:
            self._rows.append(_indices(port.rows))
            store = port.store
            words.append((address(self._rows[-1]), store.offset, store.span, store.depth, port.age))
        return np.array(words, np.int64)

    def _cut(self, numbers: range, count: int) -> list[Integers]:
        """Give each piece its share of every group. Blocks left over go round in turn."""
        count = min(count, sum(count_blocks(self._groups[number].members) for number in numbers))
        pieces: list[list[tuple[int, ...]]] = [[] for _ in range(count)]
        turn = 0
        for number in numbers:
            members, ports = self._groups[number].members, self._ports[number]
            fixed, blocks = (number, address(ports), len(ports), members), count_blocks(members)
            shares = min(count, blocks)
            for share in range(shares):
                first, last = (blocks * at // shares * LANES for at in (share, share + 1))
                pieces[(turn + share) % count].append((*fixed, first, min(last, members)))
            turn += shares
        return [np.array(piece, np.int64) for piece in pieces if piece]

    def __call__(self, factors: Sequence[Form | None]) -> Run:
        return _Runner(self, factors, range(1))

    def over(self, factors: Sequence[Form | None], times: range) -> Run:
        return _Runner(self, factors, times)


class _Runner:
    def __init__(self, schedule: _Schedule, factors: Sequence[Form | None], times: range) -> None:
        self._schedule, self._execute = schedule, executor()
        self._translated = schedule.translator.translate(factors, len(times))
        records, moves, self._vectors = [], [], 0
        for code, arrays in self._translated:
            record, move = [code.function, 0], [0, 0]
            if isinstance(code, Encoded):
                record[Bound.INSTRUCTIONS] = address(code.instructions)
                self._vectors = max(self._vectors, code.scratch)
            for array in arrays:
                rows = len(array)
                record += address(array), array.size // rows * (rows > len(times))
                move += array.nbytes // len(times) * (rows > 1), 0
            records += record + [0] * (len(Bound) - len(record))
            moves += move + [0] * (len(Bound) - len(move))
        self._records = np.array(records, np.int64) + np.outer(
            range(len(times)), np.array(moves, np.int64)
        )
        self._first, self._bound = times[0], address(self._records)

    def __call__(self, memory: Floats, time: int) -> None:
        start = address(memory)
        if start % (8 * LANES) and self._schedule.translator.streams:
            moved = aligned(memory.size)
            moved[:] = memory
            self(moved, time)
            memory[:] = moved
            return
        step = (time - self._first) % len(self._records)
        state = self._bound + step * self._records.strides[0], start, time
        for pieces in self._schedule.rounds:
            if len(pieces) == 1:
                self._do(state, pieces[0])
            else:
                share_out(functools.partial(self._do, state), pieces, self._schedule.threads)

    def _do(self, state: tuple[int, int, int], tasks: tuple[int, int]) -> None:
        local = self._schedule.local
        if getattr(local, "vectors", -1) < self._vectors:
            places = count_blocks(2 * self._schedule.most_ports)
            local.space = aligned(places + self._vectors + 1, LANES)
            local.scratch, local.vectors = address(local.space[places:]), self._vectors
        self._execute(*tasks, *state, local.scratch)
