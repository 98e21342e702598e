"""Many sets of variables as flat arrays, so that a lattice of any size needs no loop over nodes.

A set lists its variables node by node, oldest first, which is the order of its table's axes. A
*mask* names some of them, with bit k for the k-th. On an infinite lattice a set stands for all its
translations, and two nodes are translations of each other if they differ by a multiple of `period`.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._regions.parts import Variable
from cvmgraph._support.arrays import Booleans, Integers, offsets, runs

_LAGS = 128  # above any lag, also of a set that has aged


def like_rows(start: Integers, values: Integers) -> tuple[Integers, Integers]:
    """For the rows `values[start[r]:start[r + 1]]`: the first of each kind, and each one's kind."""
    sizes = np.diff(start)
    positions = np.arange(len(values)) - np.repeat(start[:-1], sizes)
    random = np.random.default_rng(0)
    while True:  # until no two different rows have one hash
        weights = random.integers(2**63, size=sizes.max(initial=0), dtype=np.uint64) * 2 + 1
        mixed = (values.astype(np.uint64) + np.uint64(1)) * weights[positions]
        mixed = (mixed ^ (mixed >> np.uint64(29))) * weights[positions]
        sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(mixed)])
        _, firsts, kinds = np.unique(np.diff(sums[start]), return_index=True, return_inverse=True)
        twins = firsts[kinds]
        if np.array_equal(sizes, sizes[twins]) and np.array_equal(
            values, values[np.repeat(start[twins], sizes) + positions]
        ):
            order = np.argsort(firsts)
            return firsts[order], np.argsort(order)[kinds]


def like_owners(owners: Integers, values: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Group the owners that have the same values.

    Yields the owners of a group, and a row for each with where its values stand, smallest first.
    """
    if not len(owners):
        return
    order = np.lexsort((values, owners))
    firsts = np.flatnonzero(np.diff(owners[order], prepend=-1))
    start = np.append(firsts, len(order))
    examples, kinds = like_rows(start, values[order])
    ends = np.cumsum(np.bincount(kinds))
    for example, members in zip(
        examples.tolist(), np.split(np.argsort(kinds, kind="stable"), ends), strict=False
    ):
        places = order[firsts[members, None] + np.arange(start[example + 1] - start[example])]
        yield owners[places[:, 0]], places


def has_several(masks: Integers) -> Booleans:
    """Whether each mask names two variables or more."""
    return np.asarray(masks & (masks - 1) != 0)


@attrs.frozen(eq=False)
class Overlaps:
    """Set `target[n]` meets set `source[n]` of `age[n]` steps before, in these variables."""

    target: Integers
    source: Integers
    age: Integers
    mask: Integers
    source_mask: Integers

    def __getitem__(self, chosen: Booleans | Integers) -> "Overlaps":
        return Overlaps(*(column[chosen] for column in attrs.astuple(self, recurse=False)))


@attrs.frozen(eq=False, slots=False)
class Sets:
    """Set `r` has the variables `codes[start[r]:start[r + 1]]`."""

    start: Integers
    codes: Integers
    period: int  # 0 on a finite network

    @staticmethod
    def of(owners: Integers, nodes: Integers, lags: Integers, count: int, period: int) -> "Sets":
        """Set `owners[n]` has node `nodes[n]` at `lags[n]`. Order and repeats do not matter."""
        codes = nodes.astype(np.int64) * _LAGS + (_LAGS - 1 - lags)
        least = codes.min(initial=0)
        span = codes.max(initial=0) - least + 1
        keys = np.sort(owners.astype(np.int64) * span + (codes - least))
        owners, codes = np.divmod(keys[np.diff(keys, prepend=-1) > 0], span)
        return Sets(offsets(np.bincount(owners, minlength=count)), codes + least, period)

    @staticmethod
    def of_table(nodes: Integers, lags: Any, period: int) -> "Sets":
        """A set for each row."""
        owners = np.repeat(np.arange(len(nodes)), nodes.shape[1])
        lags = np.broadcast_to(lags, nodes.shape).ravel()
        return Sets.of(owners, nodes.ravel(), lags, len(nodes), period)

    @staticmethod
    def joined(parts: Sequence["Sets"], period: int) -> "Sets":
        nothing = np.zeros(0, np.int64)
        sizes = np.concatenate([nothing, *(part.sizes for part in parts)])
        return Sets(offsets(sizes), np.concatenate([nothing, *(p.codes for p in parts)]), period)

    def __len__(self) -> int:
        return len(self.start) - 1

    @functools.cached_property
    def sizes(self) -> Integers:
        return np.diff(self.start)

    @functools.cached_property
    def owners(self) -> Integers:
        """The set that each entry of `codes` belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @functools.cached_property
    def nodes(self) -> Integers:
        return self.codes // _LAGS

    @functools.cached_property
    def lags(self) -> Integers:
        return _LAGS - 1 - self.codes % _LAGS

    @functools.cached_property
    def bits(self) -> Integers:
        """Each entry as a mask."""
        return np.asarray(1 << (np.arange(len(self.codes)) - self.start[self.owners]))

    def variables(self, row: int) -> tuple[Variable, ...]:
        entries = slice(self.start[row], self.start[row + 1])
        return tuple(zip(self.nodes[entries].tolist(), self.lags[entries].tolist(), strict=True))

    def total(self, values: Any) -> Integers:
        """For each set, the sum of a number for each entry."""
        return np.diff(offsets(values)[self.start])

    def masks(self, chosen: Booleans | bool = True) -> Integers:
        """For each set, its entries among the chosen."""
        return self.total(self.bits * chosen)

    def masks_of(self, rows: Integers, nodes: Integers, lags: Sequence[int]) -> Integers:
        """The variables that set `rows[n]` has of `nodes[n]` at these lags."""
        masks = np.zeros(len(rows), np.int64)
        for lag in lags:
            at = self._find(rows, nodes * _LAGS + (_LAGS - 1 - lag))
            masks += np.where(at < 0, 0, self.bits[at])
        return masks

    def masks_within(self, parts: "Sets") -> Integers:
        """Where each set has the variables of its own one of `parts`."""
        return parts.total(self.bits[self._find(parts.owners, parts.codes)])

    def _find(self, rows: Integers, codes: Integers) -> Integers:
        """The entry at which each set has that variable, or -1."""
        least = min(self.codes.min(initial=0), codes.min(initial=0))
        span = max(self.codes.max(initial=0), codes.max(initial=0)) - least + 1
        keys, sought = self.owners * span + (self.codes - least), rows * span + (codes - least)
        found = np.searchsorted(keys, sought).clip(max=len(keys) - 1)
        return np.where(keys[found] == sought, found, -1)

    def by_place(self) -> "Sets":
        """With the nodes of each set numbered from 0, so that like sets are equal."""
        fresh = np.cumsum(np.diff(self.nodes, prepend=self.nodes[:1]) != 0)
        places = fresh - fresh[self.start[self.owners]]
        return Sets(self.start, self.codes + _LAGS * (places - self.nodes), 0)

    def take(self, rows: Integers, masks: Integers | None = None) -> "Sets":
        """Some of the sets, whole or with the variables in `masks` alone."""
        sizes = self.sizes[rows]
        entries = runs(self.start[rows], sizes)
        whole = Sets(offsets(sizes), self.codes[entries], self.period)
        if masks is None:
            return whole
        kept = (self.bits[entries] & np.repeat(masks, sizes)) != 0
        return Sets(offsets(whole.total(kept)), whole.codes[kept], self.period)

    def older(self, steps: Integers | int) -> "Sets":
        return Sets(self.start, self.codes - self._each(steps), self.period)

    def moved(self, shifts: Integers) -> "Sets":
        return Sets(self.start, self.codes + _LAGS * self._each(shifts), self.period)

    def _each(self, values: Integers | int) -> Integers:
        return np.broadcast_to(values, len(self))[self.owners]

    def distinct(self) -> tuple["Sets", Integers]:
        """The sets at their latest time and each once, and the number of each among those."""
        if not len(self):
            return self, np.zeros(0, np.int64)
        sets = self.older(-np.minimum.reduceat(self.lags, self.start[:-1]))
        if self.period:
            firsts = self.nodes[self.start[:-1]]
            sets = sets.moved(firsts % self.period - firsts)
        examples, numbers = like_rows(sets.start, sets.codes)
        return sets.take(examples), numbers

    def overlaps(
        self,
        sources: "Sets",
        ages: Sequence[int],
        holding: Integers | None = None,
        *,
        singles: bool = False,
    ) -> Overlaps:
        """The overlaps with `sources` at each of these ages; those of one variable if `singles`.

        With `holding`, a set meets only the sources that have its node there, at any lag.
        """
        copies, origins, aged = sources._copies(self, ages)
        masks = _product(self, self.bits, copies, np.ones_like(copies.codes))
        source_masks = _product(self, np.ones_like(self.codes), copies, copies.bits)
        kept = np.flatnonzero(has_several(masks.data) | singles)
        targets, met = masks.row[kept].astype(np.int64), masks.col[kept].astype(np.int64)
        found = Overlaps(
            targets, origins[met], aged[met], masks.data[kept], source_masks.data[kept]
        )
        if holding is None or not len(targets):
            return found
        nodes = Sets.of(copies.owners, copies.nodes, 0 * copies.codes, len(copies), 0)
        return found[nodes.masks_of(met, holding[targets], [0]) > 0]

    def count_holders(self, others: "Sets") -> Integers:
        """For each set, how many of `others`, at any time, have all its variables."""
        if not len(self) or not len(others):
            return np.zeros(len(self), np.int64)
        longest = int(others.lags.max(initial=0))
        copies, _, _ = others._copies(self, range(longest + 1))
        shared = _product(
            self.older(longest), np.ones_like(self.codes), copies, np.ones_like(copies.codes)
        )
        return np.bincount(shared.row[shared.data == self.sizes[shared.row]], minlength=len(self))

    def _copies(self, near: "Sets", ages: Sequence[int]) -> tuple["Sets", Integers, Integers]:
        """The sets at these ages, wherever they may meet `near`; the origin and age of each."""
        origins, placed = np.arange(len(self)), self
        if self.period:
            shifts = np.unique(near.nodes)[:, None] - self.nodes
            fits = shifts % self.period == 0
            pairs = np.column_stack([np.broadcast_to(self.owners, fits.shape)[fits], shifts[fits]])
            origins, shifts = np.unique(pairs, axis=0).T
            placed = self.take(origins).moved(shifts)
        copies = Sets.joined([placed.older(age) for age in ages], self.period)
        return copies, np.tile(origins, len(ages)), np.repeat(np.array(ages, int), len(origins))


def _product(first: Sets, weights: Integers, second: Sets, other_weights: Integers) -> Any:
    """For each two sets that meet, the sum over their common variables of weight * weight."""
    from scipy.sparse import csr_matrix

    nodes = np.concatenate([first.nodes, second.nodes])
    lags = np.concatenate([first.lags, second.lags])
    if first.period:
        nodes = np.unique(nodes, return_inverse=True)[1]
    columns = nodes * (lags.max(initial=0) + 1) + lags
    width, split = columns.max(initial=0) + 1, len(first.codes)
    left = csr_matrix((weights, columns[:split], first.start), (len(first), width))
    right = csr_matrix((other_weights, columns[split:], second.start), (len(second), width))
    return (left @ right.T).tocoo()
