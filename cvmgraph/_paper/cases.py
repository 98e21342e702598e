"""The paper's models at its temperatures, each run with every method."""

import functools
from collections.abc import Callable, Mapping

import attrs
import numpy as np

import cvmgraph as cvm
from cvmgraph import ensembles

STEPS = 40
MEAN_DEGREE = 3
METHODS = {"diamond": cvm.diamond(), "star": cvm.star(), "DMP": cvm.dmp()}


@attrs.frozen
class Case:
    """A model, its temperature and the magnetization of every spin at time 0."""

    name: str
    ensemble: Callable[..., cvm.KineticIsing]
    temperature: float
    initial: float = 1.0
    stride: int = 1  # a glass oscillates, so the paper shows its even times

    @property
    def title(self) -> str:
        return f"{self.name}, T = {self.temperature:g}"

    def model(self, *, size: int, seed: int) -> cvm.KineticIsing:
        return self.ensemble(temperature=self.temperature, size=size, seed=seed)


# The paper prints 1/c and 1/4c. These give its critical temperature and its figures.
asymmetric_ferromagnet = functools.partial(
    ensembles.asymmetric_ferromagnet, strong=4 / MEAN_DEGREE, weak=1 / MEAN_DEGREE
)

FERROMAGNET = Case("ferromagnet", ensembles.ferromagnet, 0.5)
ASYMMETRIC = Case("asymmetric", asymmetric_ferromagnet, 0.833)
RANDOM_FIELD = Case("random field", ensembles.random_field, 0.5)
GLASS = Case("spin glass", ensembles.spin_glass, 0.5, initial=0.5, stride=2)
COLD_GLASS = attrs.evolve(GLASS, temperature=0.25)
# The paper names a high temperature only for the asymmetric model; it serves for all three.
HOT_FERROMAGNET, HOT_ASYMMETRIC, HOT_RANDOM_FIELD = (
    attrs.evolve(case, temperature=2.0) for case in (FERROMAGNET, ASYMMETRIC, RANDOM_FIELD)
)
COLD = (FERROMAGNET, ASYMMETRIC, RANDOM_FIELD, GLASS, COLD_GLASS)
CASES = (*COLD, HOT_FERROMAGNET, HOT_ASYMMETRIC, HOT_RANDOM_FIELD)


@attrs.frozen(eq=False)
class Outcome:
    """What each method gave for one case."""

    case: Case
    model: cvm.KineticIsing
    predictions: Mapping[str, cvm.Trajectory]
    monte_carlo: cvm.Trajectory
    pair: tuple[int, int]  # whose correlations the figures show


def run_case(
    case: Case, *, size: int, runs: int, seed: int, threads: int | None, progress: bool
) -> Outcome:
    model = case.model(size=size, seed=seed)
    record = cvm.Record(energy=False)
    predictions = {
        name: cvm.evolve(
            model,
            approximation,
            steps=STEPS,
            initial=case.initial,
            correlations=True,
            record=record,
            threads=threads,
        )
        for name, approximation in METHODS.items()
    }
    monte_carlo = cvm.simulate(
        model,
        steps=STEPS,
        initial=case.initial,
        runs=runs,
        seed=seed,
        correlations=True,
        record=record,
        threads=threads,
        progress=progress,
    )
    return Outcome(case, model, predictions, monte_carlo, _typical_pair(model, seed))


def arcs(model: cvm.Model) -> list[tuple[int, int]]:
    """Each node with each of its neighbours."""
    network = model._network
    return list(zip(network.owners.tolist(), network.neighbours.tolist(), strict=True))


def _typical_pair(model: cvm.Model, seed: int) -> tuple[int, int]:
    """A random spin whose degree is nearest to the mean, and one of its neighbours."""
    network = model._network
    distances = np.abs(network.degrees[network.owners] - MEAN_DEGREE)
    slot = np.random.default_rng(seed).choice(np.flatnonzero(distances == distances.min()))
    return int(network.owners[slot]), int(network.neighbours[slot])
