"""The random Ising models of Domínguez, Del Ferraro and Ricci-Tersenghi.

Each lives on an Erdős–Rényi graph with `size` nodes, labelled from 0, and `size * mean_degree / 2`
edges. `seed` picks the instance. It does not depend on `temperature`, which may be 0, and one seed
gives the same graph in every ensemble. The couplings are the edge attribute "weight".
"""

import math
from typing import Literal

import numpy as np

from cvmgraph._models.ising import KineticIsing
from cvmgraph._models.wiring import index_type
from cvmgraph._support.arrays import Floats
from cvmgraph._support.checks import real_number, whole_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import require_memory

__all__ = ["asymmetric_ferromagnet", "ferromagnet", "random_field", "spin_glass"]


def ferromagnet(
    *, temperature: float, size: int = 1000, mean_degree: float = 3, seed: int
) -> KineticIsing:
    """Every coupling is `1 / mean_degree`."""
    instance = _Instance(temperature, size, mean_degree, seed)
    return instance.model(instance.unit, instance.unit)


def asymmetric_ferromagnet(
    *,
    temperature: float,
    size: int = 1000,
    mean_degree: float = 3,
    seed: int,
    strong: float = 1.0,
    weak: float = 0.25,
) -> KineticIsing:
    """Each edge has the coupling `strong` in a random direction, and `weak` in the other.

    The paper prints `1 / c` and `1 / 4c`, but its figures and its critical temperature are those
    of `strong=4 / c` and `weak=1 / c`, where `c` is the mean degree.
    """
    strong, weak = _finite("strong", strong), _finite("weak", weak)
    instance = _Instance(temperature, size, mean_degree, seed)
    forward = instance.signs(instance.edges) > 0
    return instance.model(np.where(forward, strong, weak), np.where(forward, weak, strong))


def random_field(
    *, temperature: float, size: int = 1000, mean_degree: float = 3, seed: int, field: float = 0.3
) -> KineticIsing:
    """The ferromagnet, with a field of `field` or `-field` at each node, at even odds."""
    field = _finite("field", field)
    instance = _Instance(temperature, size, mean_degree, seed)
    return instance.model(instance.unit, instance.unit, field * instance.signs(instance.size))


def spin_glass(
    *,
    temperature: float,
    size: int = 1000,
    mean_degree: float = 3,
    seed: int,
    couplings: Literal["bimodal", "gaussian"] = "bimodal",
) -> KineticIsing:
    """The Viana–Bray model: symmetric couplings of mean 0 and standard deviation `1 / mean_degree`.

    `couplings` is "bimodal" for the two values `±1 / mean_degree`, or "gaussian".
    """
    if couplings not in ("bimodal", "gaussian"):
        raise InvalidValueError(f"couplings is {couplings!r}; give 'bimodal' or 'gaussian'")
    instance = _Instance(temperature, size, mean_degree, seed)
    draw = instance.signs if couplings == "bimodal" else instance.generator.standard_normal
    drawn = instance.unit * draw(instance.edges)
    return instance.model(drawn, drawn)


def _finite(name: str, value: float) -> float:
    return real_number(name, value, "a finite number", math.isfinite)


class _Instance:
    """A random graph, and the generator from which its disorder is drawn next."""

    def __init__(self, temperature: float, size: int, mean_degree: float, seed: int) -> None:
        temperature = real_number(
            "temperature", temperature, "a number of at least 0", lambda x: x >= 0
        )
        self.beta = 1 / temperature if temperature else math.inf
        self.size = size = whole_number("size", size, least=2)
        mean_degree = _finite("mean_degree", mean_degree)
        if not 0 < mean_degree <= size - 1:
            raise InvalidValueError(
                f"mean_degree is {mean_degree:g}; on {size} nodes give a number above 0 and up to "
                f"{size - 1}"
            )
        require_memory(
            size * (16 + 64 * math.ceil(mean_degree)), f"a graph of {size:,} nodes", "use fewer"
        )
        self.unit, self.edges = 1 / mean_degree, round(size * mean_degree / 2)
        self.generator = np.random.default_rng(whole_number("seed", seed))
        # Number the pairs by their first node and the distance round a circle to the second.
        pairs = self.generator.choice(size * (size - 1) // 2, self.edges, replace=False)
        distances, first = np.divmod(pairs, size)
        index = index_type(size)
        self.ends = first.astype(index), ((first + distances + 1) % size).astype(index)

    def signs(self, count: int) -> Floats:
        return 2.0 * self.generator.integers(2, size=count) - 1.0

    def model(
        self, forward: float | Floats, backward: float | Floats, field: float | Floats = 0.0
    ) -> KineticIsing:
        from scipy.sparse import coo_matrix

        weights = np.append(np.full(self.edges, forward), np.full(self.edges, backward))
        ends = np.concatenate(self.ends), np.concatenate(self.ends[::-1])
        matrix = coo_matrix((weights, ends), shape=(self.size, self.size))
        return KineticIsing(matrix, beta=self.beta, coupling="weight", field=field)
