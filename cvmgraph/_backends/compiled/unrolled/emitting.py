"""Write a trace as a function with no loop but that over the members.

Each result is computed just before it is stored, and each row is read when it is first needed, so
few values are alive at once and nothing is computed that no result needs.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence

from cvmgraph._backends.compiled.assembly import NUMBER, ROW, Code, Pointer, Value, vector
from cvmgraph._backends.compiled.factors import FREE
from cvmgraph._backends.compiled.loops.algebra import ratio
from cvmgraph._backends.compiled.native import address_of
from cvmgraph._backends.compiled.rows import AHEAD, LINE, gather, scatter, stream
from cvmgraph._backends.compiled.storage import RowAccess
from cvmgraph._backends.compiled.tasks import Bound, Task, group_function
from cvmgraph._backends.compiled.unrolled.expressions import ZERO, Expression
from cvmgraph._backends.compiled.unrolled.tracing import Trace

_STREAM = 512  # how many numbers ahead rows in order are fetched

_OPERATIONS: dict[str, Callable[[Value, Value], Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "larger": Value.larger,
    "ratio": ratio,
    "exceeds": lambda value, least: (value > least).choose(value.code.value(1.0, value.kind), 0.0),
}


@functools.lru_cache(maxsize=256)
def function_of(trace: Trace, ports: tuple[RowAccess, ...], lanes: int) -> int:
    return address_of(emit(trace, ports, lanes), tidy=False)


def emit(trace: Trace, ports: Sequence[RowAccess], lanes: int) -> Code:
    """The group has at least `lanes` members. Its last block overlaps the one before."""
    code = group_function()
    task = code.arguments[0]
    last = task[Task.MEMBERS] - lanes
    for first in code.range(task[Task.LAST], task[Task.FIRST], lanes):
        block = _Block(code, trace, ports, lanes, first.smaller(last))
        block.write(last)
    if _streamed(trace, ports, lanes):
        code.fence()
    return code


def _streamed(trace: Trace, ports: Sequence[RowAccess], lanes: int) -> set[int]:
    """The ports that write line after line of a vast store."""
    whole = (x for x in trace.written if lanes == LINE and ports[x].stride % LINE == 0)
    return {number for number in whole if ports[number].in_order and ports[number].vast}


def _runs(length: int, lanes: int) -> Iterator[range]:
    first = 0
    while first < length:
        count = min(lanes, 1 << (length - first).bit_length() - 1)
        yield range(first, first + count)
        first += count


class _Rows:
    """A row of memory for each lane. Addresses are worked out, and numbers read, on first use."""

    def __init__(self, starts: Callable[[], list[Pointer]], length: int, lanes: int) -> None:
        self.starts = functools.cache(starts)
        self.runs = list(_runs(length, lanes))
        self._run_of = [run for run in self.runs for _ in run]
        self._values: dict[int, Value] = {}

    def __getitem__(self, place: int) -> Value:
        if place not in self._values:
            run = self._run_of[place]
            self._values |= zip(run, gather(self.starts(), run.start, len(run)), strict=True)
        return self._values[place]


class _Block:
    def __init__(
        self, code: Code, trace: Trace, ports: Sequence[RowAccess], lanes: int, first: Value
    ) -> None:
        self._code, self._trace, self._ports = code, trace, ports
        self._lanes, self._first = lanes, first
        self._values: dict[Expression, Value] = {}
        self._streamed = _streamed(trace, ports, lanes)
        self._done: set[Expression] = set()
        self._rows = [self._rows_of(number) for number in range(len(ports))]
        self._factor = functools.cache(self._factor_rows)

    def write(self, last: Value) -> None:
        stores = [
            (
                stream if port in self._streamed else scatter,
                rows,
                run,
                [terms[place] for place in run],
            )
            for port in self._trace.written
            for rows, terms in self._results(port)
            for run in rows.runs
        ]
        expressions = self._trace.expressions
        orders = [list(expressions.needed(terms, self._done)) for *_, terms in stores]
        # Requests are spread evenly, since a burst would overflow the processor's queue of misses.
        requests = list(self._requests(last))[::-1]
        gap = max(1, len(self._done) // (len(requests) + 1))
        for (store, rows, run, terms), order in zip(stores, orders, strict=True):
            for term in order:
                if requests and len(self._values) % gap == 0:
                    requests.pop()()
                if expressions.nodes[term][0] == "multiply":  # not between a product and its sum
                    self._code.cut()
                self._values[term] = self._computed(term)
            store(rows.starts(), run.start, [self._values[term] for term in terms])
            self._code.cut()
        for request in requests:
            request()

    def _results(self, number: int) -> Iterator[tuple[_Rows, list[Expression]]]:
        port, terms = self._ports[number], self._trace.written[number]
        entries = range(port.width) if port.entries is None else port.entries
        tables = [
            [ZERO if entry < 0 else terms[repeat * port.width + entry] for entry in entries]
            for repeat in range(port.repeats)
        ]
        if port.in_order:
            tables = [[term for table in tables for term in table]]
        return zip(self._rows[number], tables, strict=True)

    def _computed(self, term: Expression) -> Value:
        kind, first, second = self._trace.expressions.nodes[term]
        if kind == "read":
            return self._read(first, second)
        if kind == "number":
            return self._code.value(first, vector(self._lanes))
        if kind == "factor":
            return self._code.value(self._factor(first)[second], vector(self._lanes))
        return _OPERATIONS[kind](self._values[first], self._values[second])

    def _read(self, number: int, at: int) -> Value:
        port = self._ports[number]
        repeat, entry = divmod(at, port.width)
        place = entry if port.entries is None else port.entries.index(entry)
        if port.in_order:
            return self._rows[number][0][repeat * port.stride + place]
        return self._rows[number][repeat][place]

    def _starts(self, number: int, member: Value, offsets: Iterable[int]) -> list[Pointer]:
        """The rows that the port lists so many places after the first of a member."""
        port, places = self._ports[number], self._code.arguments[2] + 2 * number
        store, rows = places[0].pointer(NUMBER), places[1].pointer(ROW) + member * port.repeats
        return [store + rows[offset] * port.stride for offset in offsets]

    def _rows_of(self, number: int) -> list[_Rows]:
        """Rows that come in order count as one long row."""
        port, lanes = self._ports[number], self._lanes
        starts = functools.partial(self._starts, number, self._first)
        if port.in_order:
            return [self._successive(lambda: starts([0])[0], port.repeats * port.stride)]
        offsets = (range(at, lanes * port.repeats, port.repeats) for at in range(port.repeats))
        return [_Rows(functools.partial(starts, each), port.stride, lanes) for each in offsets]

    def _successive(self, start: Callable[[], Pointer], length: int) -> _Rows:
        def starts() -> list[Pointer]:
            first = start()
            return [first + lane * length for lane in range(self._lanes)]

        return _Rows(starts, length, self._lanes)

    def _factor_rows(self, number: int) -> _Rows | Pointer:
        assert self._trace.pattern is not None
        symbols, bound = self._trace.pattern.arrays[number], self._code.arguments[1]
        values = bound[Bound.EXTRA if number else Bound.RULE].pointer(NUMBER)
        length = int(symbols.array().max()) + 1 - FREE
        if symbols.shared:
            return values
        return self._successive(lambda: values + self._first * length, length)

    def _requests(self, last: Value) -> Iterator[Callable[[], None]]:
        """For the lines that a later block needs. Even rows in order outrun the processor."""
        member = (self._first + AHEAD).smaller(last)

        def fetch(number: int, offset: int) -> None:
            start, stride = self._starts(number, member, [offset])[0], self._ports[number].stride
            aligned = LINE % stride == 0 or stride % LINE == 0
            for place in [*range(0, stride, LINE), *[stride - 1] * (not aligned)]:
                (start + place).prefetch()

        for number, port in enumerate(self._ports):
            size = self._lanes * port.repeats * port.stride
            if number in self._streamed:
                continue
            if port.distant and port.in_order:
                start = self._starts(number, self._first, [0])[0] + max(size, _STREAM)
                yield from (functools.partial(_fetch, start, x) for x in range(0, size, LINE))
            elif port.distant and size:
                for offset in range(self._lanes * port.repeats):
                    yield functools.partial(fetch, number, offset)


def _fetch(start: Pointer, place: int) -> None:
    (start + place).prefetch()
