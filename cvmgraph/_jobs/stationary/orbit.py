"""A run whose beliefs can be read and set, for stationary states, critical points and sweeps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from cvmgraph._backends.interface import Backend
from cvmgraph._engine.planning.plan import MARGINALS
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Machine, Violation, pair_part
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.memory import require_memory
from cvmgraph._trajectories.pairs import Kind

_PROBES = 3  # for each state
_STEPS_IN_A_MOVE = 4  # of the fastest kind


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


class Orbit(ABC):
    """One run of a solver. What it carries from step to step can be read and set as one vector.

    Attributes:
        shapes: The shapes of the tables in that vector, each with a distribution in every row.
        step_length: The real time of a step, for a continuous model.
    """

    model: Model
    machine: Machine
    shapes: list[tuple[int, int]]
    step_length: float | None = None

    @staticmethod
    def of(solver: Solver, pairs: Iterable[Kind] = ()) -> "Orbit":
        return (FlowOrbit if solver.model.continuous else StepOrbit)(solver, pairs)

    @abstractmethod
    def start(self, marginals: Floats) -> None: ...

    @abstractmethod
    def step(self, count: int = 1) -> None: ...

    @property
    @abstractmethod
    def marginals(self) -> Floats:
        """Possibly a view, which the next step overwrites."""

    @abstractmethod
    def tables(self) -> list[Floats]:
        """Views of all that later steps read."""

    @abstractmethod
    def violation(self, earlier: Violation) -> Violation:
        """The worse of `earlier` and the largest miss of a constraint now."""

    def require_room(self, vectors: int, work: str) -> None:
        size = sum(rows * width for rows, width in self.shapes)
        require_memory(
            8 * (self.machine.plan.size + vectors * size),
            work,
            "use a smaller network or smaller clusters",
        )

    def read(self) -> Floats:
        return np.concatenate([np.empty(0), *(table.ravel() for table in self.tables())])

    def write(self, vector: Floats) -> None:
        first = 0
        for table in self.tables():
            table[:] = vector[first : first + table.size].reshape(table.shape)
            first += table.size


class StepOrbit(Orbit):
    """Of a model that moves in steps. `time` is their number since the start."""

    def __init__(self, solver: Solver, pairs: Iterable[Kind] = ()) -> None:
        self.model, self._solver = solver.model, solver
        self._wanted = frozenset(map(pair_part, pairs))
        self.machine = solver.machine(self._wanted)
        plan = self.machine.plan
        oldest = dict.fromkeys(plan.stores.values(), 0)
        for port in (port for group in plan.groups for port in group.ports):
            oldest[port.store] = max(oldest[port.store], port.age)
        self._carried = [
            (key, age) for key, store in plan.stores.items() for age in range(oldest[store])
        ]
        self.shapes = [(plan.stores[key].rows, plan.stores[key].width) for key, _ in self._carried]
        self.time = self._work = self._work_at_choice = 0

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
        return self.machine.table(MARGINALS, self.memory, self.time)

    def tables(self) -> list[Floats]:
        return [self.machine.table(key, self.memory, self.time - age) for key, age in self._carried]

    def violation(self, earlier: Violation) -> Violation:
        return self.machine.violation(self.memory, self.time, earlier)


class FlowOrbit(Orbit):
    """Of a continuous model, in Euler steps. They have the fixed points of its equations, and the
    eigenvalues 1 + step_length * rate. They do not follow its course: that takes an integration.
    """

    step_length: float

    def __init__(self, solver: Solver, pairs: Iterable[Kind] = ()) -> None:
        self.model, self.flow = solver.model, solver.flow(pairs)
        self.machine, self.shapes = self.flow.machine, self.flow.shapes
        self.step_length = 1 / (_STEPS_IN_A_MOVE * (self._fastest_rate() or 1))

    def start(self, marginals: Floats) -> None:
        self._beliefs = self.flow.start(marginals)

    def step(self, count: int = 1) -> None:
        for _ in range(count):
            self._beliefs = self.flow.euler_step(self._beliefs, self.step_length)

    @property
    def marginals(self) -> Floats:
        return self.flow.marginals(self._beliefs, 0.0)

    def tables(self) -> list[Floats]:
        return self.flow.tables(self._beliefs)

    def violation(self, earlier: Violation, time: float = 0.0) -> Violation:
        self.flow.marginals(self._beliefs, time)
        return self.flow.violation(time, earlier)

    def _fastest_rate(self) -> float:
        """The largest rate at which a region leaves its state, in some random states of all."""
        generator, alone = np.random.default_rng(0), np.eye(len(self.model.states))
        rates = []
        for usual in alone:
            for share in np.linspace(0, 0.9, _PROBES):
                chances = share * usual + (1 - share) / len(alone)
                drawn = generator.choice(len(alone), len(self.model._network.nodes), p=chances)
                # On an infinite graph one node stands for all, so no start may be certain.
                beliefs = self.flow.start(0.9 * alone[drawn] + 0.1 / len(alone))
                slopes = self.flow.slopes(beliefs, 0.0)
                rates.append((-slopes / np.maximum(beliefs, 1e-3)).max(initial=0))
        return float(max(rates))
