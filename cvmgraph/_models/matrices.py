"""Matrices as graphs and as parameters. The row acts on the column."""

import sys
from typing import Any

import numpy as np

from cvmgraph._factors.network import Network
from cvmgraph._models.wiring import Numbers, Wiring, index_type
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.memory import require_memory


def is_matrix(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return isinstance(value, np.ndarray) or (sparse is not None and sparse.issparse(value))


def matrix_wiring(matrix: Any) -> Wiring:
    """One contact for each entry that is not zero. The entries become the attribute "weight"."""
    rows = _compressed("graph", matrix)
    size = rows.shape[0]
    index = index_type(2 * rows.nnz + size)
    start, columns = rows.indptr.astype(index), rows.indices.astype(index)
    weights: Numbers = 1.0
    if rows.nnz:
        low, high = float(rows.data.min()), float(rows.data.max())
        if np.isnan(low):
            entry = int(np.argmax(np.isnan(rows.data)))
            raise InvalidValueError(
                f"entry {_entry(rows, entry)} of the graph's matrix is nan; write 0 for no edge"
            )
        weights = low if low == high else rows.data
    loops = bool(rows.diagonal().any())
    reverse = None if loops else _reverse(start, columns)
    if reverse is not None:
        network = Network(range(size), start, columns, reverse, np.ones(len(columns), dtype=bool))
        places, order = None, reverse
    else:
        network, places = _one_way(start, columns)
        order = np.arange(len(places), dtype=index)
    if isinstance(weights, np.ndarray):
        weights = weights[order].astype(float, copy=False)
    return Wiring(
        network,
        places,
        directed=True,
        edge_attributes={"weight": weights},
        matrix="dense" if isinstance(matrix, np.ndarray) else "sparse",
    )


def matrix_values(name: str, matrix: Any, wiring: Wiring) -> Floats:
    """The entry of `matrix` for each contact."""
    rows = _compressed(name, matrix)
    if rows.shape[0] != wiring.size:
        raise InvalidValueError(
            f"{name} has shape {rows.shape}; give a row and a column for each of the "
            f"{wiring.size} nodes"
        )
    sources, targets = wiring.ends()
    values, reached = np.zeros(len(sources)), np.zeros(rows.nnz + 1, dtype=bool)
    if len(sources):
        numbered = _sparse(np.arange(1, rows.nnz + 1), rows.indices, rows.indptr)
        entries = np.asarray(numbered[sources, targets]).ravel()
        reached[entries] = True
        values = np.append(0.0, rows.data)[entries]
    if not reached[1:].all():
        row, column = _entry(rows, int(np.argmin(reached[1:])))
        raise InvalidValueError(
            f"entry {(row, column)} of {name} is not zero, but {wiring.node_name(row)} does not "
            f"act on {wiring.node_name(column)}; the row acts on the column, in the order of "
            "the graph's nodes"
        )
    return values


def _sparse(data: Any, columns: Integers, start: Integers) -> Any:
    from scipy.sparse import csr_matrix

    return csr_matrix((data, columns, start), shape=(len(start) - 1,) * 2)


def _entry(rows: Any, entry: int) -> tuple[int, int]:
    return int(np.searchsorted(rows.indptr, entry, side="right")) - 1, int(rows.indices[entry])


def _compressed(name: str, matrix: Any) -> Any:
    """Compressed rows, sorted, with no zeros or repeats. They may share the user's arrays."""
    from scipy.sparse import csr_matrix

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InvalidValueError(
            f"{name} has shape {matrix.shape}; give a square matrix, whose row acts on its column"
        )
    if matrix.dtype.kind not in "biuf":
        raise InvalidTypeError(f"{name} has entries of type {matrix.dtype}; give real numbers")
    require_memory(16 * matrix.shape[0], f"a graph of {matrix.shape[0]:,} nodes", "use fewer")
    if isinstance(matrix, np.ndarray):
        matrix = np.ma.filled(matrix, 0)
        if matrix.dtype == np.float16:  # which scipy does not store
            matrix = matrix.astype(float)
    rows = csr_matrix(matrix)
    if not (rows.has_canonical_format and rows.data.all()):
        rows = rows.copy()
        rows.sum_duplicates()
        rows.eliminate_zeros()
    return rows


def _reverse(start: Integers, columns: Integers) -> Integers | None:
    """Where each entry's mirror image stands, if all have one."""
    mirrored = _sparse(np.arange(len(columns), dtype=columns.dtype), columns, start).tocsc()
    if np.array_equal(mirrored.indptr, start) and np.array_equal(mirrored.indices, columns):
        return np.asarray(mirrored.data)
    return None


def _one_way(start: Integers, columns: Integers) -> tuple[Network, Integers]:
    """The network of a pattern with one-way arcs or self-loops, and the place of each entry."""
    size, index = len(start) - 1, columns.dtype
    sources = np.repeat(np.arange(size, dtype=index), np.diff(start))
    between = sources != columns
    outward = _sparse(between.astype(np.int8), columns.copy(), start.copy())
    outward.eliminate_zeros()
    both = outward + 2 * outward.T.tocsr()  # bit 1: the node acts; bit 2: its neighbour does
    both.sort_indices()
    first, neighbours = both.indptr.astype(index, copy=False), both.indices.astype(index)
    reverse = _reverse(first, neighbours)
    assert reverse is not None
    places = sources + len(neighbours)
    places[between] = reverse[both.data != 2]
    return Network(range(size), first, neighbours, reverse, both.data >= 2), places
