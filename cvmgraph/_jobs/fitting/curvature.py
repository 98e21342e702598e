"""The second derivatives of the objective, by differences of its gradient.

Where all is seen, two values interact only if one node reads both. Many can then be moved in one
difference, and the matrix falls into blocks.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvmgraph._support.arrays import Booleans, Floats, Integers
from cvmgraph._support.memory import require_memory

# A value whose error would be a hundred times its size is not fixed by the data.
_LEAST_CURVATURE = 1e-4
# Among the eigenvalues of a block with a diagonal of ones, smaller ones count as 0.
_LEAST_EIGENVALUE = 1e-6
# A value with a smaller share of the flat directions is not affected by them.
_LEAST_SHARE = 1e-4


@attrs.frozen(eq=False)
class Sparsity:
    """Which values interact, and which can be moved together."""

    blocks: Sequence[Integers]
    probes: Sequence[Integers]
    near: Any  # sparse (values, values), among those that move together; None if none do


def pattern_of(count: int, readers: Any | None) -> Sparsity:
    """`readers` is that of `Unknowns`, or None if all values may interact."""
    kinds = np.zeros(count, int)
    if readers is not None:
        joint = sparse.bmat([[None, readers], [readers.T, None]], format="csr")
        kinds = connected_components(joint, directed=False)[1][:count]
    blocks = _sorted_by(kinds)
    require_memory(
        8 * (6 * sum(len(block) ** 2 for block in blocks)),
        f"finding the standard errors of {count:,} values",
        "say standard_errors=False, or fit fewer values",
    )
    if readers is None:
        return Sparsity(blocks, list(np.arange(count)[:, None]), None)
    # A value that many nodes read is moved alone, and symmetry gives its row.
    local = np.diff(readers.indptr) <= 2
    readers = sparse.csr_array(sparse.diags(local * 1.0) @ readers)
    near = readers @ readers.T
    clashes, colours = near @ near, -1 - np.arange(count)
    for value in np.flatnonzero(local):
        taken = set(colours[clashes.indices[slice(*clashes.indptr[value : value + 2])]].tolist())
        colours[value] = next(colour for colour in itertools.count() if colour not in taken)
    return Sparsity(blocks, _sorted_by(colours), near)


def _sorted_by(kinds: Integers) -> list[Integers]:
    order = np.argsort(kinds, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)


@attrs.frozen(eq=False)
class Curvature:
    """`axes` has a column for each eigenvector, as long as a standard error unless it is flat."""

    axes: Any  # sparse (values, values)
    eigenvalues: Floats
    flat: Booleans  # for each column
    loose: Booleans  # for each value: that the data do not fix it
    tangled: Booleans  # that they do not, though it changes the likelihood

    @property
    def falling(self) -> Booleans:
        """The columns that show this to be no minimum."""
        return (self.eigenvalues < 0) & ~self.flat

    def distance(self, gradient: Floats) -> float:
        """To the minimum, in standard errors."""
        return float(np.linalg.norm((self.axes.T @ gradient)[~self.flat]))

    def slides(self, gradient: Floats) -> bool:
        """Whether the cost still falls along a direction in which it has no curvature."""
        return bool(np.linalg.norm((self.axes.T @ gradient)[self.flat]) > 1)

    def newton_step(self, gradient: Floats) -> Floats:
        return np.asarray(-(self.axes @ ((self.axes.T @ gradient) * ~self.flat)))

    def covariance(self) -> Any:
        firm = self.axes @ sparse.diags(~self.flat * 1.0)
        return sparse.csr_array(firm @ firm.T)


def curvature_of(
    gradient: Callable[[Floats], Floats],
    at: Floats,
    steps: Floats,
    spans: Floats,
    pattern: Sparsity,
) -> Curvature:
    """`spans` are changes that would be large."""
    count = len(at)
    rows, columns, entries, alone = [], [], [], np.zeros(count, bool)
    for probe in pattern.probes:
        step = np.zeros(count)
        step[probe] = steps[probe]
        change = (gradient(at + step) - gradient(at - step)) / 2
        if len(probe) == 1:
            row, column = np.flatnonzero(change), np.full(np.count_nonzero(change), probe[0])
            alone[probe] = True
        else:
            found = pattern.near[probe].tocoo()
            row, column = found.col, probe[found.row]
        rows.append(row)
        columns.append(column)
        entries.append(change[row] / steps[column])
    places = np.concatenate(rows), np.concatenate(columns)
    matrix = sparse.csr_array((np.concatenate(entries), places), (count, count))
    pieces = []
    for block in pattern.blocks:
        dense, single = matrix[block][:, block].toarray(), alone[block]
        pieces.append(
            _decomposed(np.where(single[:, None] & ~single, dense.T, dense), spans[block])
        )
    back = np.argsort(np.concatenate(pattern.blocks))
    axes, eigenvalues, flat, loose, tangled = zip(*pieces, strict=True)
    return Curvature(
        sparse.csr_array(sparse.block_diag(axes, format="csr"))[back],
        np.concatenate(eigenvalues),
        np.concatenate(flat),
        np.concatenate(loose)[back],
        np.concatenate(tangled)[back],
    )


def _decomposed(matrix: Floats, spans: Floats) -> tuple[Floats, Floats, Any, Any, Any]:
    """The fields of `Curvature` for one block."""
    sizes = np.abs(np.diag(matrix))
    idle = np.abs(matrix * spans * spans[:, None]).max(axis=1) < _LEAST_CURVATURE
    scales = np.where(idle, 0.0, np.maximum(sizes, _LEAST_CURVATURE / spans**2) ** -0.5)
    matrix = matrix * scales * scales[:, None]
    noise = np.abs(matrix - matrix.T).max()
    eigenvalues, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    least = max(_LEAST_EIGENVALUE, 3 * noise)
    flat = np.abs(eigenvalues) < least
    loose = (vectors[:, flat] ** 2).sum(axis=1) > _LEAST_SHARE
    scales = np.where(idle, spans * (least / _LEAST_CURVATURE) ** 0.5, scales)
    axes = scales[:, None] * vectors / np.sqrt(np.maximum(np.abs(eigenvalues), least))
    return axes, eigenvalues, flat, loose, loose & ~idle
