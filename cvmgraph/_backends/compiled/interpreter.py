"""The kernel. It runs any program on blocks of members, so it compiles once for all rules."""

import hashlib
from pathlib import Path
from typing import Any

import numba

from cvmgraph._backends.compiled import encoding as code
from cvmgraph._backends.compiled import packing as word
from cvmgraph._backends.compiled.algebra import contract, distance, divide, fit, normalize
from cvmgraph._backends.compiled.hub_contraction import contract_products, contract_sum
from cvmgraph._backends.compiled.lanes import (
    Pointer,
    as_lanes,
    as_numbers,
    as_rows,
    as_words,
    at,
    call,
    device,
    gather_four,
    gather_one,
    gather_two,
    inlined,
    multiply_add,
    prefetch,
    scatter_four,
    scatter_one,
    scatter_two,
    spread,
)
from cvmgraph._backends.compiled.table_contraction import contract_table
from cvmgraph._backends.compiling import kernel
from cvmgraph._engine.lowering import program
from cvmgraph._engine.lowering.program import LANES
from cvmgraph._support.arrays import Floats, Integers

# The words of a task: some blocks of one group.
PROGRAM, PORTS, FETCHES, PORT_COUNT, FACTOR, MEMBERS, FIRST_BLOCK, LAST_BLOCK = range(8)


def _compiled(sources: bytes) -> Any:
    # Numba's cache watches one file and the closure, so the digest of the other files goes there.
    @kernel
    def execute(tasks: Integers, memory: Floats, scratch: Floats, time: int) -> int:
        for task in range(len(tasks)):
            words = as_words(tasks.ctypes.data + task * tasks.strides[0])
            _run(words, numba.int64(memory.ctypes.data), as_lanes(scratch.ctypes.data), time)
        return len(sources)

    return execute


@device
def _run(task: Pointer, memory: int, space: Pointer, time: int) -> None:
    ports, factor = as_words(task[PORTS]), as_words(task[FACTOR])
    # For each port, the address of its store at this time and that of its rows.
    places, scratch = as_words(space), at(space, 2 * task[PORT_COUNT] // LANES + 1)
    scratch[0] = spread(1.0)
    for number in range(task[PORT_COUNT]):
        port = at(ports, number * word.PORT)
        ring = (time - port[word.AGE]) % port[word.DEPTH]
        places[2 * number] = memory + 8 * (port[word.OFFSET] + ring * port[word.SPAN])
        places[2 * number + 1] = port[word.ROWS]
    for block in range(task[FIRST_BLOCK], task[LAST_BLOCK]):
        instruction, fetch = as_words(task[PROGRAM]), as_words(task[FETCHES])
        while instruction[0] != code.END:
            while fetch[0] != word.NO_MORE:
                port = at(ports, fetch[0] * word.PORT)
                _fetch(as_numbers(places[2 * fetch[0]]), port, block + word.AHEAD, fetch[1])
                fetch = at(fetch, 2)
            fetch = at(fetch, 1)
            operation, arguments = instruction[0], at(instruction, 2)
            if operation == code.FUSED:
                call(arguments, scratch, places, block)
            elif operation == code.CONTRACT:
                contract(arguments, scratch)
            elif operation <= code.WRITE:
                table, port = at(scratch, arguments[0]), at(ports, arguments[1] * word.PORT)
                if operation == code.READ:
                    _read(table, as_numbers(places[2 * arguments[1]]), port, block)
                else:
                    _write(table, as_numbers(places[2 * arguments[1]]), port, block)
            elif operation == code.NORMALIZE:
                normalize(arguments, scratch)
            elif operation == code.LEAVE_ONE_OUT:
                _leave_one_out(arguments, factor, block, task[MEMBERS], scratch)
            elif operation == code.TRANSITION:
                _transition(at(scratch, arguments[0]), arguments[1], factor, block)
            elif operation == code.FIT:
                fit(arguments, scratch)
            elif operation == code.DIVIDE:
                first, second = at(scratch, arguments[1]), at(scratch, arguments[2])
                divide(at(scratch, arguments[0]), first, second, arguments[3])
            elif operation == code.ADD:
                first, second = at(scratch, arguments[1]), at(scratch, arguments[2])
                for entry in range(arguments[3]):
                    term = second[entry] * float(arguments[4])
                    scratch[arguments[0] + entry] = first[entry] + term
            elif operation == code.CONSTANT:
                for entry in range(arguments[1]):
                    scratch[arguments[0] + entry] = spread(as_numbers(arguments)[2 + entry])
            else:
                first, second = at(scratch, arguments[1]), at(scratch, arguments[2])
                scratch[arguments[0]] = distance(first, second, arguments[3])
            instruction = at(instruction, instruction[1])


@inlined
def _rows(port: Pointer, block: int) -> Pointer:
    return at(as_rows(port[word.ROWS]), block * port[word.REPEATS] * LANES)


@inlined
def _fetch(store: Pointer, port: Pointer, block: int, repeat: int) -> None:
    rows, width = at(_rows(port, block), repeat * LANES), port[word.WIDTH]
    for lane in range(LANES):
        prefetch(at(store, rows[lane] * width))


@inlined
def _read(table: Pointer, store: Pointer, port: Pointer, block: int) -> None:
    rows, width = _rows(port, block), port[word.WIDTH]
    for _ in range(port[word.REPEATS]):
        entry = 0
        while entry + 4 <= width:
            gather_four(at(table, entry), at(store, entry), rows, width)
            entry += 4
        if width & 2:
            gather_two(at(table, entry), at(store, entry), rows, width)
        if width & 1:
            gather_one(at(table, width - 1), at(store, width - 1), rows, width)
        table, rows = at(table, width), at(rows, LANES)


@inlined
def _write(table: Pointer, store: Pointer, port: Pointer, block: int) -> None:
    rows, width = _rows(port, block), port[word.WIDTH]
    for _ in range(port[word.REPEATS]):
        entry = 0
        while entry + 4 <= width:
            scatter_four(at(table, entry), at(store, entry), rows, width)
            entry += 4
        if width & 2:
            scatter_two(at(table, entry), at(store, entry), rows, width)
        if width & 1:
            scatter_one(at(table, width - 1), at(store, width - 1), rows, width)
        table, rows = at(table, width), at(rows, LANES)


@inlined
def _values(factor: Pointer, row: int) -> Pointer:
    return at(as_numbers(factor[word.VALUES]), row * factor[word.VALUE_STRIDE])


@device
def _transition(out: Pointer, size: int, factor: Pointer, block: int) -> None:
    values = _values(factor, block)
    for entry in range(size):
        shared = factor[word.FORM] == word.SHARED_TABLE
        out[entry] = spread(values[entry]) if shared else as_lanes(values)[entry]


@inlined
def _leave_one_out(
    arguments: Pointer, factor: Pointer, block: int, members: int, scratch: Pointer
) -> None:
    owns, length = factor[word.OWNS], factor[word.LENGTH]
    if factor[word.FORM] == word.SHARED_TABLE:
        contract_table(arguments, _values(factor, 0), owns, length, scratch)
    elif factor[word.FORM] == word.OWN_TABLES:
        contract_table(arguments, as_lanes(_values(factor, block)), owns, length, scratch)
    else:
        _contract_hubs(
            arguments, factor, block * LANES, min(LANES, members - block * LANES), scratch
        )


@device
def _contract_hubs(
    arguments: Pointer, factor: Pointer, first: int, count: int, scratch: Pointer
) -> None:
    degree, contexts, states = arguments[4], arguments[5], arguments[6]
    stride, length, work = contexts * states, factor[word.LENGTH], at(scratch, arguments[3])
    partials, messages = at(scratch, arguments[1]), at(scratch, arguments[2])
    for lane in range(count):
        values = _values(factor, first + lane)
        extra = at(as_words(factor[word.EXTRA]), (first + lane) * factor[word.EXTRA_STRIDE])
        for context in range(contexts):
            own = context * factor[word.OWNS] // contexts
            message = at(as_numbers(at(messages, context * states)), lane)
            partial = at(as_numbers(at(partials, context * states * states)), lane)
            if factor[word.FORM] == word.PRODUCTS:
                weights = at(values, own * length * states * 2 * LANES)
                square = as_numbers(factor[word.SQUARE])
                contract_products(
                    extra, weights, length, square, degree, states, message, stride, partial, work
                )
                continue
            for outcome in range(states):
                response = at(values, (own * states + outcome) * length)
                out = at(partial, outcome * states * LANES)
                contract_sum(extra, response, length, degree, states, message, stride, out, work)
    # Idle lanes write to the rows of the last member, so they must hold its numbers.
    for entry in range(degree * stride * states):
        lanes = as_numbers(at(partials, entry))
        for lane in range(count, LANES):
            lanes[lane] = lanes[count - 1]
    for context in range(contexts):
        for outcome in range(states):
            total = spread(0.0)
            for state in range(states):
                part = partials[(context * states + outcome) * states + state]
                total = multiply_add(messages[context * states + state], part, total)
            scratch[arguments[0] + context * states + outcome] = total


_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), Path(program.__file__)]
execute = _compiled(hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).digest())
