"""The derivatives of a `Fit` that runs until it settles, by going through its sweeps again.

Tables have the members as their first axis. The first is the start, and the targets follow.
"""

from collections.abc import Sequence

import numpy as np

from cvmgraph._engine.lowering import program as ops
from cvmgraph._support.arrays import Floats

# A change has settled when a sweep moves it by this share of its size.
_SETTLED_CHANGE = 1e-13
_KEPT = 2**22  # numbers that the way back may hold at once


def push(
    fit: ops.ProportionalFit, tables: Sequence[Floats], changes: Sequence[Floats]
) -> tuple[list[Floats], int]:
    """The result with its change, and the sweeps that they took.

    These may be more than the fit's own, as where symmetry lets the table settle at once.
    """
    (table, *targets), (change, *shifts) = _shaped(fit, tables), _shaped(fit, changes)
    sweeps, settled = 0, False
    while not settled and sweeps < ops.MOST_SWEEPS:
        before = table, change
        for target, shift, others in zip(targets, shifts, _summed(fit), strict=True):
            scale = _reciprocal(table.sum(others, keepdims=True))
            ratio, share = target * scale, table * scale
            gain = shift - ratio * change.sum(others, keepdims=True)
            table, change = table * ratio, change * ratio + share * gain
        sweeps += 1
        settled = np.abs(table - before[0]).max() <= ops.SETTLED and (
            np.abs(change - before[1]).max() <= _SETTLED_CHANGE * np.abs(change).max()
        )
    return [each.reshape(len(each), -1) for each in (table, change)], sweeps


def pull(fit: ops.ProportionalFit, tables: Sequence[Floats], cotangent: Floats) -> list[Floats]:
    """The cotangents of the tables."""
    generator = np.random.default_rng(0)
    _, sweeps = push(fit, tables, [each * generator.random(each.shape[1]) for each in tables])
    batch = max(1, _KEPT // (sweeps * len(fit.targets) * cotangent.shape[1]))
    spans = [slice(first, first + batch) for first in range(0, len(cotangent), batch)]
    found = [_back(fit, [each[span] for each in tables], cotangent[span], sweeps) for span in spans]
    return [np.concatenate(pieces) for pieces in zip(*found, strict=True)]


def _back(
    fit: ops.ProportionalFit, tables: Sequence[Floats], cotangent: Floats, sweeps: int
) -> list[Floats]:
    table, *targets = _shaped(fit, tables)
    owed, tape = [np.zeros_like(target) for target in targets], []
    for target, sums, others in sweeps * list(zip(targets, owed, _summed(fit), strict=True)):
        scale = _reciprocal(table.sum(others, keepdims=True))
        tape.append((table * scale, target * scale, sums, others))
        table = table * tape[-1][1]
    cotangent = cotangent.reshape(table.shape)
    for share, ratio, sums, others in reversed(tape):
        mean = (cotangent * share).sum(others, keepdims=True)
        sums += mean
        cotangent = (cotangent - mean) * ratio
    return [each.reshape(len(each), -1) for each in (cotangent, *owed)]


def _summed(fit: ops.ProportionalFit) -> list[tuple[int, ...]]:
    """For each target, the axes that it lacks."""
    every = range(len(fit.extents))
    return [tuple(1 + axis for axis in every if axis not in axes) for axes in fit.target_axes]


def _shaped(fit: ops.ProportionalFit, tables: Sequence[Floats]) -> list[Floats]:
    return [
        table.reshape(-1, *(1 if axis in lacks else n for axis, n in enumerate(fit.extents, 1)))
        for table, lacks in zip(tables, [(), *_summed(fit)], strict=True)
    ]


def _reciprocal(numbers: Floats) -> Floats:
    return 1 / np.where(numbers > ops.NEGLIGIBLE, numbers, np.inf)
