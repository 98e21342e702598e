"""The four critical temperatures that the paper quotes, measured with the diamond."""

import functools

import attrs
import numpy as np
from numpy.typing import ArrayLike

import cvmgraph as cvm
from cvmgraph._paper.cases import asymmetric_ferromagnet
from cvmgraph._support.progress import progress_bar

_TOLERANCE = 1e-4
_PROBING_FIELD, _FIELD_DRAWS = 1e-3, 4
_GLASS_COUPLING = 1 / 3
_EXTRAPOLATIONS = 3


@attrs.frozen
class CriticalTemperature:
    name: str
    paper: float
    measured: float
    size: int
    method: str


def critical_temperatures(
    *, size: int = 20_000, seed: int = 1, threads: int | None = None, progress: bool = False
) -> tuple[CriticalTemperature, ...]:
    """Measure each temperature on one instance with `size` nodes. No quoted value enters."""
    found = []
    with progress_bar(4, "critical temperatures", show=progress) as count:

        def add(name: str, paper: float, measured: float, method: str) -> None:
            found.append(CriticalTemperature(name, paper, measured, size, method))
            count(1)

        instability = "the disordered state loses its stability"
        ferromagnet = cvm.ensembles.ferromagnet(temperature=1, size=size, seed=seed)
        ordering = _ordering(ferromagnet, threads)
        add("ferromagnet", 0.962, ordering, instability)
        asymmetric = asymmetric_ferromagnet(temperature=1, size=size, seed=seed)
        add("asymmetric ferromagnet", 1.7, _ordering(asymmetric, threads), instability)
        # Disorder lowers the transition, so the ferromagnet's sets the scale of the other two.
        disordered = cvm.ensembles.random_field(temperature=1, size=size, seed=seed)
        merging = _merging(disordered, threads, below=ordering / 2)
        add("random field", 0.78, merging, "the states from all up and all down merge")
        glass = cvm.ensembles.spin_glass(temperature=1, size=size, seed=seed)
        freezing = _freezing(glass, size, seed, threads, above=0.8 * ordering)
        add("spin glass", 0.506, freezing, "the mean square response to random fields diverges")
    return tuple(found)


def _ordering(model: cvm.KineticIsing, threads: int | None) -> float:
    point = cvm.critical_point(
        model, cvm.diamond(), bracket=(0.4, 2), tolerance=_TOLERANCE, threads=threads
    )
    return 1 / point.value


def _merging(model: cvm.KineticIsing, threads: int | None, *, below: float) -> float:
    """Where the squared gap between the two states, which closes linearly, reaches zero.

    The net field of a finite instance ends one state early, and both are slow to settle there, so
    the approach is from below and goes only half of the remaining way each time.
    """

    @functools.cache
    def squared_gap(temperature: float) -> float:
        up, down = (
            cvm.stationary(
                model.replace(beta=1 / temperature),
                cvm.diamond(),
                initial=start,
                tolerance=10 * _TOLERANCE,
                correlations=False,
                threads=threads,
            ).global_magnetization
            for start in (1.0, -1.0)
        )
        return (up - down) ** 2

    cold, warm = below, 1.2 * below
    zero = warm
    for _ in range(_EXTRAPOLATIONS):
        if not _TOLERANCE < squared_gap(warm) < squared_gap(cold):
            break  # one state has ended, so the last extrapolation stands
        zero = _zero([cold, warm], [squared_gap(cold), squared_gap(warm)])
        cold, warm = warm, (warm + zero) / 2
    return zero


def _freezing(
    model: cvm.KineticIsing, size: int, seed: int, threads: int | None, *, above: float
) -> float:
    """Where the inverse of the spin-glass susceptibility reaches zero.

    It is extrapolated in tanh(J / T) ** 2, the variable of the high-temperature series. The leading
    eigenvalue gives no crossing here: it touches 1 at the transition and falls again.
    """
    instance = seed

    def probed(temperature: float, seed: int) -> cvm.KineticIsing:
        signs = np.random.default_rng([instance, seed, 1]).choice([-1.0, 1.0], size)
        return model.replace(beta=1 / temperature, field=_PROBING_FIELD * temperature * signs)

    temperatures = above * np.array([2.0, 1.3, 1.0])
    table = cvm.sweep(
        probed,
        cvm.diamond(),
        grid={"temperature": temperatures},
        seeds=_FIELD_DRAWS,
        initial=0.0,
        tolerance=_PROBING_FIELD / 100,
        threads=threads,
        measure=lambda state: {"response": np.mean(state.magnetization**2)},
    )
    zero = _zero(np.tanh(_GLASS_COUPLING / temperatures) ** 2, 1 / table.mean("response"))
    return float(_GLASS_COUPLING / np.arctanh(np.sqrt(zero)))


def _zero(points: ArrayLike, values: ArrayLike) -> float:
    """Where the straight line through the values reaches zero."""
    slope, height = np.polyfit(np.asarray(points), np.asarray(values), 1)
    return float(-height / slope)
