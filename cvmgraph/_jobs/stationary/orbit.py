"""A run whose beliefs can be read and set, for stationary states, critical points and sweeps."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from cvmgraph._backends.interface import Backend
from cvmgraph._engine.planning.derivatives import oldest_reads
from cvmgraph._engine.planning.plan import MARGINALS
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Machine, Violation, pair_part
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._jobs.stationary.linear import LinearStep
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.memory import require_memory
from cvmgraph._trajectories.pairs import PairKind

_PROBES = 3  # for each state
_STEPS_IN_A_MOVE = 4  # of the fastest kind

# Settling takes at least about this many steps.
_USUAL_STEPS = 300


def solver_for(
    model: Model,
    approximation: Approximation,
    backend: str | Backend,
    threads: int | None,
    earlier: Solver | None = None,
) -> Solver:
    """It shares the plans of `earlier`, which has the same settings, if only numbers differ."""
    return earlier.with_model(model) if earlier else Solver(model, approximation, backend, threads)


def pairs_of_run(solver: Solver, correlations: bool) -> set[PairKind]:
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
    _solver: Solver

    @staticmethod
    def of(solver: Solver, pairs: Iterable[PairKind] = ()) -> "Orbit":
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

    def linearize(self, point: Floats) -> None:
        """Choose the beliefs at which `push` takes the derivative of a step."""
        self._put(point, self._linear.values)

    def push(self, change: Floats) -> Floats:
        """What one step makes of a small change of the beliefs."""
        self._put(change, self._linear.changes)
        self._linear.run()
        return self._stepped(self._linear.changes)

    def pushed_marginals(self) -> Floats:
        """How the latest `push` changed the marginals."""
        return self._linear.plan.stores[MARGINALS].at(self._linear.changes, 1)[:-2].copy()

    @functools.cached_property
    def _linear(self) -> LinearStep:
        return LinearStep(self._solver)

    @abstractmethod
    def _put(self, vector: Floats, memory: Floats) -> None:
        """Make a vector the past of time 1 in a memory of the linear step."""

    @abstractmethod
    def _stepped(self, memory: Floats) -> Floats:
        """The vector at time 1 there."""

    def require_room(self, vectors: int, work: str) -> None:
        size = sum(rows * width for rows, width in self.shapes)
        require_memory(
            8 * (self.machine.plan.size + vectors * size),
            work,
            "use a smaller network or smaller clusters",
        )

    def read(self) -> Floats:
        return _joined(self.tables())

    def write(self, vector: Floats) -> None:
        _fill(self.tables(), vector)


def _joined(tables: Iterable[Floats]) -> Floats:
    return np.concatenate([np.empty(0), *(table.ravel() for table in tables)])


def _fill(tables: Iterable[Floats], vector: Floats) -> None:
    first = 0
    for table in tables:
        table[:] = vector[first : first + table.size].reshape(table.shape)
        first += table.size


class StepOrbit(Orbit):
    """Of a model that moves in steps. `time` is their number since the start."""

    def __init__(self, solver: Solver, pairs: Iterable[PairKind] = ()) -> None:
        self.model, self._solver = solver.model, solver
        self._wanted = frozenset(map(pair_part, pairs))
        self.machine = solver.machine(self._wanted, _USUAL_STEPS)
        plan = self.machine.plan
        oldest = oldest_reads(plan)
        self._carried = [
            (key, age) for key, store in plan.stores.items() for age in range(oldest.get(store, 0))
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
            self.machine = self._solver.machine(self._wanted, max(self._work, _USUAL_STEPS))
            self._work_at_choice = self._work

    @property
    def marginals(self) -> Floats:
        return self.machine.table(MARGINALS, self.memory, self.time)

    def tables(self) -> list[Floats]:
        return [self.machine.table(key, self.memory, self.time - age) for key, age in self._carried]

    def violation(self, earlier: Violation) -> Violation:
        return self.machine.violation(self.memory, self.time, earlier)

    def _put(self, vector: Floats, memory: Floats) -> None:
        _fill(self._linear_tables(memory, 0), vector)

    def _stepped(self, memory: Floats) -> Floats:
        return _joined(self._linear_tables(memory, 1))

    def _linear_tables(self, memory: Floats, time: int) -> list[Floats]:
        stores = self._linear.plan.stores
        return [stores[key].at(memory, time - age)[:-2] for key, age in self._carried]


class FlowOrbit(Orbit):
    """Of a continuous model, in Euler steps. They have the fixed points of its equations, and the
    eigenvalues 1 + step_length * rate. They do not follow its course: that takes an integration.
    """

    step_length: float

    def __init__(self, solver: Solver, pairs: Iterable[PairKind] = ()) -> None:
        self.model, self._solver, self.flow = solver.model, solver, solver.flow(pairs)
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

    def _put(self, vector: Floats, memory: Floats) -> None:
        self.flow.scatter(vector, memory)

    def _stepped(self, memory: Floats) -> Floats:
        return self.flow.after_euler_step(memory, self.step_length)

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
