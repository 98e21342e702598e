"""The tables of words that Python hands to compiled code, and the function that works them off.

They hold raw addresses, so whoever fills one keeps the arrays alive.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from enum import IntEnum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvmgraph._backends.compiled.assembly import WORD, Code, vector
from cvmgraph._backends.compiled.native import address_of
from cvmgraph._engine.lowering.program import LANES
from cvmgraph._support.arrays import Floats

VECTOR = vector(LANES)


class Words(IntEnum):
    """The places of the words of a record."""

    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[Any]) -> int:
        return count


class Task(Words):
    """Some members of one group."""

    GROUP = auto()
    PORTS = auto()
    PORT_COUNT = auto()
    MEMBERS = auto()
    FIRST = auto()
    LAST = auto()


class PortWord(Words):
    ROWS = auto()
    OFFSET = auto()
    SPAN = auto()
    DEPTH = auto()
    AGE = auto()


class Bound(Words):
    """The code of a group, and the two arrays of its factor. A shared array has the stride 0."""

    FUNCTION = auto()
    INSTRUCTIONS = auto()
    RULE = auto()
    RULE_STRIDE = auto()
    EXTRA = auto()
    EXTRA_STRIDE = auto()


def group_function() -> Code:
    """Its arguments: the task, what is bound, the places, and the scratch.

    The places are two addresses for each port: that of its store at this time, and of its rows.
    """
    return Code(WORD, WORD, WORD, VECTOR)


@functools.cache
def executor() -> Callable[..., None]:
    """`execute(tasks, count, bound, memory, time, scratch)`, which releases the GIL.

    All are integers. The places lie just before the scratch.
    """
    code = Code(WORD, WORD, WORD, WORD, WORD, VECTOR)
    tasks, count, bounds, memory, time, scratch = code.arguments
    for number in code.range(count.address()):
        task = tasks + number * len(Task)
        places = scratch.of(WORD) + task[Task.PORT_COUNT] * -2
        for at in code.range(task[Task.PORT_COUNT]):
            port = task[Task.PORTS].pointer(WORD) + at * len(PortWord)
            depth = port[PortWord.DEPTH]
            ring = ((time.address() - port[PortWord.AGE]) % depth + depth) % depth
            store = memory + (port[PortWord.OFFSET] + ring * port[PortWord.SPAN])
            places[2 * at], places[2 * at + 1] = store.address(), port[PortWord.ROWS]
        bound = bounds + task[Task.GROUP] * len(Bound)
        code.call(bound[Bound.FUNCTION], [task, bound, places, scratch])
    return ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * 6)(address_of(code))


def address(array: NDArray[Any]) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # the quickest way
    except (TypeError, ValueError):  # it is read-only or empty
        return int(array.ctypes.data)


def aligned(*shape: int) -> Floats:
    """Zeros that start on a multiple of the size of a vector."""
    size = math.prod(shape)
    padded = np.zeros(size + LANES)
    first = -address(padded) % (8 * LANES) // 8
    return padded[first : first + size].reshape(shape)


def count_blocks(members: int) -> int:
    return -(-members // LANES)
