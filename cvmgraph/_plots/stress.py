"""Places in the plane for the nodes of a network, whose distances follow those along its edges.

This is stress majorization (Gansner, Koren and North, 2004), from a start by classical scaling.
A large network measures distances to a few pivots only. The layouts of networkx take minutes there.
"""

from typing import Any

import numpy as np

from cvmgraph._support.arrays import Floats, Integers

_DISTANCES = 400_000  # that are kept in all
_LEAST_PIVOTS = 20
_ROUNDS = 60


def place_nodes(count: int, edges: Integers) -> Floats:
    """An array (count, 2). `edges` has a row of two positions for each edge."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import shortest_path

    random = np.random.default_rng(0)
    pivots = random.permutation(count)[: max(_DISTANCES // count, _LEAST_PIVOTS)]
    matrix = coo_matrix((np.ones(len(edges)), edges.T.astype(np.int32)), shape=(count, count))
    distances = shortest_path(matrix.tocsr(), directed=False, unweighted=True, indices=pivots).T
    joined = np.isfinite(distances)
    # Separate pieces stand around the largest.
    distances[~joined] = 1 + 0.7 * distances[joined].max()
    places = _classical_scaling(distances) + random.normal(0, 0.1, (count, 2)) @ [1, 1j]
    weights = np.where(distances > 0, 1 / np.maximum(distances, 1) ** 2, 0.0)
    near, far = np.concatenate([edges, edges[:, ::-1]]).T
    totals = weights.sum(axis=1) + np.bincount(near, minlength=count)
    for _ in range(_ROUNDS * (count > 1)):
        # Each node moves to the mean of where its pivots and neighbours would have it.
        apart = places[:, None] - places[pivots]
        wanted = weights @ places[pivots] + (weights * distances * _directions(apart)).sum(axis=1)
        np.add.at(wanted, near, places[far] + _directions(places[near] - places[far]))
        places = 0.1 * places + 0.9 * wanted / totals
    return np.column_stack([places.real, places.imag])


def _directions(steps: Any) -> Any:
    return steps / np.maximum(np.abs(steps), 1e-9)


def _classical_scaling(distances: Floats) -> Any:
    """Places as complex numbers, along the two axes that keep most of the distances."""
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = (vectors * np.sqrt(sizes))[:, :2] @ np.array([1, 1j])[: len(sizes)]
    return places * distances.max() / 2 / max(np.abs(places).max(), 1e-9)
