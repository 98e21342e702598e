"""The arrays of a factor, as compiled code reads them, and what it may take as known of them."""

from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._backends.compiled.tasks import aligned, count_blocks
from cvmgraph._engine.lowering.program import LANES
from cvmgraph._engine.planning.costs import along_terms
from cvmgraph._factors.forms import Form, IntegerSum, Products, Table, Waves, rule_of
from cvmgraph._support.arrays import Floats, Integers

# The rule, and the increments or the factors if the form has them. If members share it, it has
# one row, or one for each step.
Arrays = tuple[NDArray[Any], ...]

# The symbols of entries that are the same in every factor. The others are numbered from `FREE`.
ZERO, ONE, FREE = range(3)

# Entries that agree to this relative error are one number, rounded in two ways.
_ROUNDING = 2.0**-47
_CHUNK = 2**15


@attrs.frozen(cache_hash=True)
class Outline:
    """What the loops must know of a factor."""

    form: type
    owns: int
    length: int
    shared: bool
    lanes: Literal["members", "terms", "waves"] = "members"  # what they hold, in `Products`
    square: tuple[float, ...] = ()


@attrs.frozen(cache_hash=True)
class Symbols:
    """For each entry of a row, its symbol. Equal entries have one."""

    shape: tuple[int, ...]
    entries: bytes
    shared: bool

    def array(self) -> Integers:
        return np.frombuffer(self.entries, np.int64).reshape(self.shape)


@attrs.frozen(cache_hash=True)
class FactorStructure:
    """What straight-line code is written for. It serves every factor with the same pattern."""

    arrays: tuple[Symbols, ...]
    increments: tuple[tuple[int, ...], ...] | None = None
    square: tuple[float, ...] = ()
    signed: bool = False  # whether `Products` hold a negative number


def for_loops(factor: Form, members: int, steps: int) -> tuple[Outline, Arrays]:
    rule = np.ascontiguousarray(rule_of(factor), np.float64)
    outline = type(factor), rule.shape[1], rule.shape[3], len(rule) <= steps
    if isinstance(factor, Table):
        return Outline(*outline), (rule,)
    if isinstance(factor, IntegerSum):
        return Outline(*outline), (rule, np.ascontiguousarray(factor.increments, np.int64))
    square = tuple(map(float, factor.square))
    if isinstance(factor.given, Waves):
        # Each wave, and the turn from one block of terms to the next.
        turns = np.empty((*factor.given.angles.shape, 2, 2))
        for at, multiple in enumerate((1, 2 * LANES)):
            np.cos(multiple * factor.given.angles, out=turns[..., at, 0])
            np.sin(multiple * factor.given.angles, out=turns[..., at, 1])
        return Outline(*outline, "waves", square), (_in_lanes(rule, (0, 1, 3, 2, 5, 4)), turns)
    if not along_terms(rule.shape[3], members):
        factors = np.ascontiguousarray(factor.factors, np.float64)
        return Outline(*outline, "members", square), (rule, factors)
    # (row, own, block, next, pair, lane) and (row, block, slot, state, pair, lane)
    arrays = _in_lanes(rule, (0, 1, 3, 2, 5, 4)), _in_lanes(factor.factors, (0, 3, 1, 2, 5, 4))
    return Outline(*outline, "terms", square), arrays


def _in_lanes(values: Floats, order: tuple[int, ...]) -> Floats:
    terms = values.shape[3]
    shape = *values.shape[:3], count_blocks(terms), LANES, 2
    packed = aligned(*(shape[axis] for axis in order))
    blocks = packed.transpose(np.argsort(order))
    for block, first in enumerate(range(0, terms, LANES)):
        blocks[:, :, :, block, : terms - first] = values[:, :, :, first : first + LANES]
    return packed


def for_unrolling(factor: Form, steps: int, search: bool) -> tuple[FactorStructure, Arrays] | None:
    """The pattern, and the numbers of its free symbols. None if members differ in their sums.

    Without `search`, every entry has a symbol of its own.
    """
    if isinstance(factor, Products):
        (rule, numbers), (pairs, more) = (
            _symbols(x, steps, search) for x in (factor.weights, factor.factors)
        )
        signed = min(numbers.min(initial=0), more.min(initial=0), *factor.square) < 0
        square = tuple(map(float, factor.square))
        return FactorStructure((rule, pairs), None, square, bool(signed)), (numbers, more)
    increments = None
    if isinstance(factor, IntegerSum):
        if (factor.increments != factor.increments[0]).any():
            return None
        increments = tuple(map(tuple, factor.increments[0].tolist()))
    rule, numbers = _symbols(rule_of(factor), steps, search)
    return FactorStructure((rule,), increments), (numbers,)


def _symbols(array: Floats, steps: int, search: bool) -> tuple[Symbols, Floats]:
    values, shape = np.ascontiguousarray(array, np.float64).reshape(len(array), -1), array.shape[1:]
    shared, entries = len(values) <= steps, FREE + np.arange(values.shape[1])
    if search:
        labels = _labels(values[-1])
        if shared and len(shape) == 3:
            labels = _by_distribution(labels, shape)
        entries, columns = _classes(values, labels)
        values = values if len(columns) == values.shape[1] else values.take(columns, axis=1)
    return Symbols(shape, entries.astype(np.int64).tobytes(), shared), values


def _by_distribution(labels: Integers, shape: tuple[int, ...]) -> Integers:
    """Let entries (own, next, case) agree only where the whole distribution does.

    Chance agreements, as of all entries that round to 1, would need new code along a sweep.
    """
    (zero, one), rule = labels[:FREE], labels[FREE:].reshape(shape)
    kinds = rule[:, 0]
    for outcome in range(1, shape[1]):
        if outcome > 1:  # so that the numbers cannot overflow
            kinds = np.unique(kinds, return_inverse=True)[1].reshape(kinds.shape)
        kinds = kinds * len(labels) + rule[:, outcome]
    own = FREE + kinds[:, None] * shape[1] + np.arange(shape[1])[:, None]
    certain = (rule == one) & ((rule != zero).sum(axis=1, keepdims=True) == 1)
    return np.append((ZERO, ONE), np.where(rule == zero, ZERO, np.where(certain, ONE, own)))


def _classes(values: Floats, labels: Integers) -> tuple[Integers, Integers]:
    """The symbol of each column, and the first column of each free symbol.

    The labels are a guess, which any row that refutes it refines. Symbols are numbered as they
    first appear, so the order of the values does not matter.
    """
    first, step = 0, max(1, _CHUNK // values.shape[1])
    while True:
        _, firsts, kinds = np.unique(labels, return_index=True, return_inverse=True)
        origins, columns = firsts[kinds][FREE:], np.sort(firsts)
        while first < len(values) > 1 and len(columns) < len(labels):
            rows = values[first : first + step]
            guess = rows.take(np.maximum(origins - FREE, 0), axis=1)
            guess[:, origins < FREE] = origins[origins < FREE]
            wrong = (np.abs(guess - rows) > 4 * _ROUNDING * np.abs(rows)).any(axis=1)
            if wrong.any():
                labels = kinds * len(labels) + _labels(rows[wrong.argmax()])
                break
            first += step
        else:
            return np.searchsorted(columns, origins), columns[FREE:] - FREE


def _labels(row: Floats) -> Integers:
    """For 0, 1 and then each entry, a number that it shares with those that agree with it."""
    values = np.concatenate([(0.0, 1.0), row])
    distinct = np.unique(values)
    near = np.diff(distinct) <= _ROUNDING * np.abs(distinct[1:])
    same = np.arange(len(distinct))
    for at in np.flatnonzero(near & np.isfinite(distinct[1:])).tolist():
        if distinct[at + 1] - distinct[same[at]] <= _ROUNDING * abs(distinct[at + 1]):
            same[at + 1] = same[at]
    return np.asarray(same[np.searchsorted(distinct, values)])
