"""Run a program on symbols, to get the expression of every number that it writes."""

import functools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cvmgraph._backends.compiled.factors import FREE, FactorStructure
from cvmgraph._backends.compiled.storage import Entries
from cvmgraph._backends.compiled.unrolled.contraction import leave_one_out
from cvmgraph._backends.compiled.unrolled.expressions import (
    ONE,
    ZERO,
    Expression,
    Expressions,
    TooLongError,
)
from cvmgraph._engine.lowering import program as ops
from cvmgraph._support.arrays import Integers


@attrs.frozen(eq=False, slots=False)
class Trace:
    expressions: Expressions
    written: Mapping[int, Sequence[Expression]]  # for each port, its rows end to end
    widths: tuple[int, ...]
    pattern: FactorStructure | None

    @functools.cached_property
    def length(self) -> int:
        """About how many instructions it takes. A number needs several to move to or from a row."""
        nodes = self.expressions.nodes
        written = sum(term != ZERO for terms in self.written.values() for term in terms)
        return len(nodes) + 6 * (written + sum(node[0] == "read" for node in nodes))


@functools.lru_cache(maxsize=256)
def reads(traced: Trace, wanted: tuple[Entries, ...]) -> dict[int, set[int]]:
    """For each port, the entries that are needed to write the `wanted` ones."""
    results = (
        term
        for port, terms in traced.written.items()
        for at, term in enumerate(terms)
        if (entries := wanted[port]) is None or at % traced.widths[port] in entries
    )
    found: dict[int, set[int]] = {}
    for term in traced.expressions.needed(results, set()):
        kind, port, entry = traced.expressions.nodes[term]
        if kind == "read":
            found.setdefault(port, set()).add(entry % traced.widths[port])
    return found


@functools.lru_cache(maxsize=256)
def trace(
    program: ops.Program,
    pattern: FactorStructure | None,
    ports: tuple[tuple[int, Entries], ...],
    limit: int,
) -> Trace | None:
    """None if it is too long. `ports` gives each port's width and the entries that may not be 0."""
    expressions = Expressions(limit)
    try:
        tracer = _Tracer(expressions, program.sizes, pattern, ports)
        for operation in program.operations:
            tracer.run(operation)
    except TooLongError:
        return None
    return Trace(expressions, tracer.written, tuple(width for width, _ in ports), pattern)


@functools.lru_cache(maxsize=1024)
def _entries(extents: tuple[int, ...], axes: ops.Axes, kept: ops.Axes) -> list[list[int]]:
    """For each point of the `kept` axes and each of the others, the entry of a table."""
    entries, points = np.zeros(extents, int), np.indices(extents, sparse=True)
    for axis in axes:
        entries = entries * extents[axis] + points[axis]
    order = *kept, *(axis for axis in range(len(extents)) if axis not in kept)
    rows = entries.transpose(order).reshape(math.prod(extents[axis] for axis in kept), -1)
    return list(rows.tolist())


class _Tracer:
    def __init__(
        self,
        expressions: Expressions,
        sizes: Sequence[int],
        pattern: FactorStructure | None,
        ports: Sequence[tuple[int, Entries]],
    ) -> None:
        self._make, self._sizes, self._pattern, self._ports = expressions, sizes, pattern, ports
        self._tables: dict[int, list[Expression]] = {}
        self.written: dict[int, list[Expression]] = {}

    def run(self, operation: ops.Operation) -> None:
        tables = self._tables
        if isinstance(operation, ops.Write):
            self.written[operation.port] = tables[operation.source]
        elif isinstance(operation, ops.LeaveOneOut):
            assert self._pattern is not None
            messages = tables.get(operation.messages, [])
            tables[operation.total], tables[operation.partial] = leave_one_out(
                self._make, operation, self._pattern, self._factor(), messages
            )
        else:
            tables[operation.out] = self._result(operation, self._sizes[operation.out])

    def _result(self, operation: ops.Operation, size: int) -> list[Expression]:
        make, tables = self._make, self._tables
        match operation:
            case ops.Read(_, port):
                width, entries = self._ports[port]
                known = (entries is not None and at % width not in entries for at in range(size))
                return [
                    ZERO if zero else make.term("read", port, x) for x, zero in enumerate(known)
                ]
            case ops.Contract(_, ()):
                return [ONE] * size
            case ops.Contract(_, operands, extents, operand_axes, out_axes):
                slices = (
                    _slices(tables[each], extents, axes, out_axes)
                    for each, axes in zip(operands, operand_axes, strict=True)
                )
                return list(map(make.sum if len(operands) == 1 else make.dot, *slices))
            case ops.Normalize(_, source, extents, source_axes, out_axes, over):
                given = tuple(axis for axis in out_axes if axis not in over)
                parts = _slices(tables[source], extents, source_axes, given)
                return self._scaled(parts, _entries(extents, out_axes, given), None)
            case ops.Divide(_, numerator, denominator):
                return list(map(make.ratio, tables[numerator], tables[denominator]))
            case ops.Add(_, first, second, subtract):
                combine = make.subtract if subtract else make.add
                return list(map(combine, tables[first], tables[second]))
            case ops.Constant(_, values):
                return list(map(make.number, values))
            case ops.Join(_, sources, start):
                return [term for each in sources for term in tables[each]][start : start + size]
            case ops.Transition():
                return list(self._factor()[0].ravel().tolist())
            case ops.Distance(_, first, second):
                pairs = zip(tables[first], tables[second], strict=True)
                gaps = (make.larger(make.subtract(a, b), make.subtract(b, a)) for a, b in pairs)
                return [functools.reduce(make.larger, gaps)]
            case ops.ProportionalFit(_, targets, extents, target_axes, start, int(sweeps)):
                table = [make.number(1 / size)] * size if start is None else tables[start]
                whole = tuple(range(len(extents)))
                for target, axes in list(zip(targets, target_axes, strict=True)) * sweeps:
                    places = _entries(extents, whole, axes)
                    table = self._scaled(
                        _slices(table, extents, whole, axes), places, tables[target]
                    )
                return table
        raise TooLongError  # a fit that runs until it settles

    def _scaled(
        self,
        slices: list[list[Expression]],
        places: list[list[int]],
        goals: Sequence[Expression] | None,
    ) -> list[Expression]:
        """Scale each slice to sum to its goal, or to 1."""
        make, table = self._make, [ZERO] * (len(places) * len(places[0]))
        for terms, entries, goal in zip(slices, places, goals or [ONE] * len(places), strict=True):
            total = make.sum(terms)
            for term, entry in zip(terms, entries, strict=True):
                if term == total:
                    table[entry] = make.multiply(goal, make.ratio(total, total))
                else:
                    table[entry] = make.multiply(term, make.ratio(goal, total))
        return table

    def _factor(self) -> list[Integers]:
        """The terms of the factor's arrays."""
        assert self._pattern is not None
        found = []
        for number, symbols in enumerate(self._pattern.arrays):
            entries = symbols.array()
            columns = range(entries.max(initial=0) + 1 - FREE)
            terms = ZERO, ONE, *(self._make.term("factor", number, each) for each in columns)
            found.append(np.array(terms)[entries])
        return found


def _slices(
    table: Sequence[Expression], extents: tuple[int, ...], axes: ops.Axes, kept: ops.Axes
) -> list[list[Expression]]:
    return [[table[entry] for entry in row] for row in _entries(extents, axes, kept)]
