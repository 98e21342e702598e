"""How rows lie in memory. A store that only one step sees keeps just the entries that matter."""

import functools
from typing import Any

import attrs
import numpy as np

from cvmgraph._backends.compiled.rows import LINE, RUN
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.planning.plan import Port
from cvmgraph._factors.forms import Form, rule_of
from cvmgraph._support.arrays import Booleans

Entries = frozenset[int] | None  # of a row; None is all of them

# Sizes of a store, in numbers.
_SMALL, _NEAR, _VAST = 2**14, 2**17, 2**21


@attrs.frozen(cache_hash=True)
class RowAccess:
    """What code must know of a port."""

    repeats: int
    width: int
    in_order: bool  # each row follows the one before
    distant: bool  # its rows are worth fetching ahead
    vast: bool  # its store would not stay in any cache until it is read
    entries: tuple[int, ...] | None = None  # those that are stored, with -1 for padding

    @staticmethod
    def of(port: Port, hidden: bool, cold: bool) -> "RowAccess":
        rows, store = port.rows, port.store
        in_order = bool(rows.size) and rows[-1, -1] - rows[0, 0] == rows.size - 1
        in_order = bool(in_order and (np.diff(rows.ravel()) == 1).all())
        vast = hidden and store.span > _VAST and store.offset % LINE == 0
        distant = store.span > (_SMALL if cold else _NEAR)
        return RowAccess(rows.shape[1], store.width, in_order, distant, vast)

    @property
    def stride(self) -> int:
        return self.width if self.entries is None else len(self.entries)

    def keeping(self, entries: Entries) -> "RowAccess":
        if entries is None or len(entries) == self.width:
            return self
        padding = [-1] * (-len(entries) % (RUN if len(entries) > 2 else 1))
        return attrs.evolve(self, entries=(*sorted(entries), *padding)[: self.width])


def possible_moves(factor: Form | None) -> bytes | None:
    """For each own and next state, whether any member can make that move."""
    if factor is None:
        return None
    rule = rule_of(factor)
    return rule.any(axis=0).reshape(*rule.shape[1:3], -1).any(axis=2).tobytes()


@functools.lru_cache(maxsize=16384)
def supports(
    program: ops.Program, moves: bytes | None, ports: tuple[tuple[int, Entries], ...]
) -> dict[int, frozenset[int]]:
    """For each port that is written, the entries that can be other than 0.

    `ports` gives each port's width, and the same knowledge of what it reads.
    """
    found: dict[int, Booleans] = {}
    written = {}
    for operation in program.operations:
        out = ops.registers(operation)[0]
        size = program.sizes[out]
        match operation:
            case ops.Write(_, port):
                used = found[out].reshape(-1, ports[port][0]).any(axis=0)
                written[port] = frozenset(np.flatnonzero(used).tolist())
            case ops.Read(_, port) if (entries := ports[port][1]) is not None:
                found[out] = np.isin(np.arange(size) % ports[port][0], list(entries))
            case ops.Contract(_, operands, extents, operand_axes, out_axes) if operands:
                tables = [found[each] for each in operands]
                found[out] = _contracted(tables, extents, operand_axes, out_axes)
            case ops.Normalize(_, source, extents, source_axes, out_axes):
                found[out] = _contracted([found[source]], extents, (source_axes,), out_axes)
            case ops.Divide(_, numerator, denominator):
                found[out] = found[numerator] & found[denominator]
            case ops.Add(_, first, second):
                found[out] = found[first] | found[second]
            case ops.Constant(_, values):
                found[out] = np.array(values) != 0
            case ops.Join(_, sources, start):
                found[out] = np.concatenate([found[each] for each in sources])[start : start + size]
            case ops.ProportionalFit(start=int(start)):
                found[out] = found[start]
            case ops.Transition() if moves:
                found[out] = np.frombuffer(moves, bool).repeat(size // len(moves))
            case ops.LeaveOneOut(_, partial, _, degree, contexts, states) if moves:
                by_own = np.frombuffer(moves, bool).reshape(-1, states)
                found[out] = by_own.repeat(contexts // len(by_own), axis=0).ravel()
                found[partial] = np.tile(found[out].repeat(states), degree)
            case _:
                found[out] = np.ones(size, bool)
        for register in ops.registers(operation):  # a node with no neighbours has no messages
            found.setdefault(register, np.ones(program.sizes[register], bool))
    return written


def _contracted(
    tables: list[Booleans], extents: tuple[int, ...], axes: tuple[ops.Axes, ...], kept: ops.Axes
) -> Booleans:
    arguments: list[Any] = [np.ones([extents[axis] for axis in kept], bool), list(kept)]
    for table, own in zip(tables, axes, strict=True):
        arguments += [table.reshape([extents[axis] for axis in own]), list(own)]
    return np.ravel(np.einsum(*arguments, list(kept)))
