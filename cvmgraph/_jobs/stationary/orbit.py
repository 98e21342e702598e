"""A run whose beliefs can be read and set, for stationary states, critical points and sweeps."""

from collections.abc import Iterable

import numpy as np

from cvmgraph._backends.interface import Backend
from cvmgraph._engine.planning.plan import MARGINALS
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Machine, pair_part
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.memory import require_memory
from cvmgraph._trajectories.pairs import Kind


def solver_for(
    model: Model,
    approximation: Approximation,
    backend: str | Backend,
    threads: int | None,
    earlier: Solver | None = None,
) -> Solver:
    """It shares the plans of `earlier`, which has the same settings, if only numbers differ."""
    return earlier.with_model(model) if earlier else Solver(model, approximation, backend, threads)


def pairs_of_run(solver: Solver, correlations: bool) -> set[Kind]:
    """The kinds of pair that a run with or without correlations computes."""
    return solver.pairs() if correlations and solver.model.values is not None else set()


class Orbit:
    """One run of a solver. What it carries from step to step can be read and set as one vector.

    Attributes:
        time: The number of steps since the start.
        shapes: The shapes of the tables in that vector, each with a distribution in every row.
    """

    def __init__(self, solver: Solver, pairs: Iterable[Kind] = ()) -> None:
        self.model, self._solver = solver.model, solver
        self._wanted = frozenset(map(pair_part, pairs))
        self.machine: Machine = solver.machine(self._wanted)
        plan = self.machine.plan
        oldest = dict.fromkeys(plan.stores.values(), 0)
        for port in (port for group in plan.groups for port in group.ports):
            oldest[port.store] = max(oldest[port.store], port.age)
        self._carried = [
            (key, age) for key, store in plan.stores.items() for age in range(oldest[store])
        ]
        self.shapes = [(plan.stores[key].rows, plan.stores[key].width) for key, _ in self._carried]
        self.size = sum(rows * width for rows, width in self.shapes)
        self.time = self._work = self._work_at_choice = 0

    def require_room(self, vectors: int, work: str) -> None:
        require_memory(
            8 * (self.machine.plan.size + vectors * self.size),
            work,
            "use a smaller network or smaller clusters",
        )

    def start(self, marginals: Floats) -> None:
        self.memory, self.time = self.machine.start(marginals), 0

    def step(self, count: int = 1) -> None:
        for _ in range(count):
            self.time += 1
            self.machine.run(self.memory, self.time)
        self._work += count
        # The length of the run is not known beforehand, so "auto" chooses again as it grows.
        if self._work > 2 * self._work_at_choice + 100:
            self.machine = self._solver.machine(self._wanted, self._work)
            self._work_at_choice = self._work

    @property
    def marginals(self) -> Floats:
        """A view, which the next step overwrites."""
        return self.machine.table(MARGINALS, self.memory, self.time)

    def tables(self) -> list[Floats]:
        """Views of all that later steps read."""
        return [self.machine.table(key, self.memory, self.time - age) for key, age in self._carried]

    def read(self) -> Floats:
        return np.concatenate([np.empty(0), *(table.ravel() for table in self.tables())])

    def write(self, vector: Floats) -> None:
        first = 0
        for table in self.tables():
            table[:] = vector[first : first + table.size].reshape(table.shape)
            first += table.size
