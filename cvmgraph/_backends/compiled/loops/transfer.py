"""Kernels that move tables between memory and registers, and the loop over blocks of members."""

from collections.abc import Iterator, Sequence
from enum import auto

from cvmgraph._backends.compiled.assembly import NUMBER, ROW, WORD, Code, Pointer, Value
from cvmgraph._backends.compiled.loops.algebra import run
from cvmgraph._backends.compiled.rows import AHEAD, LINE, RUN, gather, scatter
from cvmgraph._backends.compiled.tasks import Bound, Task, Words, group_function
from cvmgraph._engine.lowering.program import LANES


class MemberBlock(Words):
    """The third argument of every kernel."""

    FIRST = auto()
    MEMBERS = auto()
    BOUND = auto()
    PLACES = auto()


def over_blocks() -> Code:
    """The function of every group that runs in loops."""
    code = group_function()
    task, bound, places, scratch = code.arguments
    block = code.room(WORD, len(MemberBlock))
    block[MemberBlock.MEMBERS] = task[Task.MEMBERS]
    block[MemberBlock.BOUND], block[MemberBlock.PLACES] = bound.address(), places.address()
    for first in code.range(task[Task.LAST], task[Task.FIRST], LANES):
        block[MemberBlock.FIRST] = first
        run(code, bound[Bound.INSTRUCTIONS].pointer(WORD), scratch, block)
    return code


def members_of(block: Pointer, ahead: int = 0) -> list[Value]:
    """Idle lanes repeat the last member."""
    first, last = block[MemberBlock.FIRST] + ahead, block[MemberBlock.MEMBERS] - 1
    return [(first + lane).smaller(last) for lane in range(LANES)]


def factor_row(block: Pointer, array: Bound, member: Value | int) -> Pointer:
    bound = block[MemberBlock.BOUND].pointer(WORD)
    return bound[array].pointer(NUMBER) + bound[array + 1] * member


def _runs(width: Value) -> Iterator[tuple[Value, int]]:
    code = width.code
    for first in code.range(width - (RUN - 1), step=RUN):
        yield first, RUN
    rest = width % RUN
    with code.when(rest > 1):
        yield width - rest, 2
    with code.when(rest % 2 > 0):
        yield width - 1, 1


def _load(table: Pointer, starts: Sequence[Pointer], width: Value) -> None:
    for first, count in _runs(width):
        for entry, value in enumerate(gather(starts, first, count)):
            table[first + entry] = value


def _store(table: Pointer, starts: Sequence[Pointer], width: Value) -> None:
    for first, count in _runs(width):
        scatter(starts, first, (table + first).first(count))


def transfer(code: Code, writes: bool, distant: bool) -> None:
    """(register, port, repeats, width)"""
    arguments, scratch, block = code.arguments
    register, port, repeats, width = arguments.first(4)
    place = block[MemberBlock.PLACES].pointer(WORD) + 2 * port
    store, rows = place[0].pointer(NUMBER), place[1].pointer(ROW)
    now, later = members_of(block), members_of(block, AHEAD) if distant else []
    for repeat in code.range(repeats):
        starts = [store + rows[member * repeats + repeat] * width for member in now + later]
        for line in code.range(width.smaller(4 * LINE), step=LINE) if distant else ():
            for start in starts[LANES:]:
                (start + line).prefetch()
        (_store if writes else _load)(scratch + (register + repeat * width), starts[:LANES], width)


def load_table(code: Code, shared: bool) -> None:
    """(register, size): the table of the factor."""
    arguments, scratch, block = code.arguments
    table, size = scratch + arguments[0], arguments[1]
    if not shared:
        _load(table, [factor_row(block, Bound.RULE, each) for each in members_of(block)], size)
        return
    values = factor_row(block, Bound.RULE, 0)
    for entry in code.range(size):
        table[entry] = values[entry]
