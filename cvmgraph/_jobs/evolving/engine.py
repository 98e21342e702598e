"""`Engine` and `evolve`: derive and plan once, then run."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from cvmgraph._backends.interface import Backend
from cvmgraph._engine.planning.plan import MARGINALS
from cvmgraph._factors.graph_tables import Factor
from cvmgraph._factors.markov import Model, require_discrete
from cvmgraph._jobs.evolving.beliefs import region_beliefs
from cvmgraph._jobs.evolving.machine import Machine, Violation
from cvmgraph._jobs.evolving.notices import violation_warning
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._regions.approximation import Approximation
from cvmgraph._regions.graph import Region
from cvmgraph._support.arrays import Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._trajectories.means import mean_value
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.trajectory import Trajectory


@attrs.frozen(eq=False, repr=False)
class State:
    """Everything that the next step needs. It comes from `Engine.init` and `Engine.step`.

    Attributes:
        time: The number of steps so far.
        marginals: The probabilities of the states, of shape (N, q), read-only.
    """

    time: int
    marginals: Floats
    _nodes: Sequence[Hashable]
    _values: Floats | None
    _memory: Floats
    _origin: Mapping[str, Hashable]
    _warned: bool = False

    @property
    def nodes(self) -> list[Hashable]:
        """The labels of the rows of `marginals`."""
        return list(self._nodes)

    @property
    def magnetization(self) -> Floats:
        """The mean value of each node: for an epidemic, its chance of being infected."""
        if self._values is None:
            raise InvalidValueError("the states of this model stand for no numbers; use marginals")
        return mean_value(self.marginals, self._values)

    def __repr__(self) -> str:
        return f"<State: {len(self.marginals):,} nodes at t = {self.time}>"


@attrs.frozen
class StepInfo:
    """Diagnostics of one step.

    Attributes:
        violation: The largest miss of a constraint in this step.
    """

    violation: float


class Engine:
    """The update equations of an approximation, derived and planned for one model.

    Args:
        model: Such as `KineticIsing` or `SIS`.
        approximation: Such as `diamond()`, or any `Approximation`.
        backend: "numpy", "numba", "auto" to choose by the size of the job, or a `Backend`.
        threads: How many threads the compiled back end may use. By default, one for each core.
    """

    def __init__(
        self,
        model: Model,
        approximation: Approximation,
        *,
        backend: str | Backend = "auto",
        threads: int | None = None,
    ) -> None:
        self._solver = Solver(model, approximation, backend, threads)
        self._solver.machine()

    @property
    def model(self) -> Model:
        return self._solver.model

    @property
    def approximation(self) -> Approximation:
        """The clusters that run. With a memory budget, they differ by degree."""
        return self._solver.approximation

    @property
    def fallbacks(self) -> Mapping[Hashable, str]:
        """For each node that exceeds the memory budget, the name of what it uses instead."""
        return dict(self._solver.fallbacks)

    @property
    def omitted(self) -> list[tuple[Hashable, ...]]:
        """The nodes of each loop that has no cluster, since it passes through too wide a node."""
        return self._solver.omitted.listed()

    def with_model(self, model: Model) -> "Engine":
        """An engine for another model. It reuses the plan if only numbers differ."""
        twin = object.__new__(Engine)
        twin._solver = self._solver.with_model(model)
        return twin

    def evolve(
        self,
        *,
        steps: int | None = None,
        times: Iterable[float] | None = None,
        initial: Any,
        tolerance: float | None = None,
        correlations: bool = False,
        record: Record | None = None,
        progress: bool = False,
    ) -> Trajectory:
        """Run from t = 0. The arguments are those of the function `evolve`."""
        return self._solver.evolve(
            steps=steps,
            times=times,
            tolerance=tolerance,
            initial=initial,
            correlations=correlations,
            record=record,
            progress=progress,
        )

    def init(self, initial: Any) -> State:
        """The state at t = 0, for a loop of your own. `initial` is as for `evolve`."""
        require_discrete(self.model, "a loop with init and step")
        marginals = self._solver.start(initial)
        machine = self._solver.machine()
        return self._state(machine, machine.start(marginals), 0, warned=False)

    def step(self, state: State) -> tuple[State, StepInfo]:
        """The next state and the diagnostics of the step. `state` is left as it was."""
        require_discrete(self.model, "a loop with init and step")
        if not isinstance(state, State):
            raise InvalidTypeError(
                f"state is a {type(state).__name__}; give one from init or step, "
                "as in `state, info = engine.step(state)`"
            )
        machine = self._solver.machine()
        self._require_own(state, machine)
        memory, time = machine.allocate(), state.time + 1
        memory[:] = state._memory
        machine.run(memory, time)
        violation = machine.violation(memory, time, Violation())
        warning = None if state._warned else violation_warning(violation, self.model)
        if warning:
            caution(warning)
        warned = state._warned or bool(warning)
        return self._state(machine, memory, time, warned), StepInfo(violation.size)

    def beliefs(self, *, steps: int, initial: Any) -> dict[Region, Factor]:
        """The whole table of each region of `approximation.region_graph(model, steps)`.

        This is for checks on small systems: `evolve` computes only the marginals that it needs.
        """
        require_discrete(self.model, "beliefs")
        marginals = self.model.initial_marginals(initial)
        regions = self.approximation.region_graph(self.model, steps)
        return region_beliefs(
            self._solver.machine(None), regions, marginals, whole_number("steps", steps)
        )

    def __repr__(self) -> str:
        return f"<Engine: {self._solver.declared.name} on {self.model!r}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A plan holds addresses, and is quicker to derive again than to send.
        solver = self._solver
        return _rebuilt, (solver.model, solver.declared, solver.backend, solver.asked_threads)

    def _origin(self, machine: Machine) -> Mapping[str, Hashable]:
        """What fixes the meaning of the memory, each under what a refusal calls a difference."""
        model = self.model
        return {
            "another network": model._network.fingerprint,
            "a model with other states": model.states,
            "a model that differs in whether its rule reads the own state": model.reads_own_state,
            "another approximation": (self.approximation, machine.plan.size),
        }

    def _require_own(self, state: State, machine: Machine) -> None:
        origin = self._origin(machine)
        found = [cause for cause in origin if state._origin[cause] != origin[cause]]
        if not self.model._network.has_labels(state._nodes):
            found.append("a network with other labels, or with its nodes in another order")
        if found:
            raise InvalidValueError(
                f"this state comes from {found[0]}; start with this engine's init"
            )

    def _state(self, machine: Machine, memory: Floats, time: int, warned: bool) -> State:
        marginals = machine.table(MARGINALS, memory, time).copy()
        marginals.flags.writeable = False
        nodes, values = self.model._network.nodes, self.model.values
        return State(time, marginals, nodes, values, memory, self._origin(machine), warned)


def _rebuilt(model: Model, approximation: Approximation, backend: Any, threads: Any) -> Engine:
    return Engine(model, approximation, backend=backend, threads=threads)


def evolve(
    model: Model,
    approximation: Approximation,
    *,
    steps: int | None = None,
    times: Iterable[float] | None = None,
    initial: Any,
    tolerance: float | None = None,
    correlations: bool = False,
    backend: str | Backend = "auto",
    threads: int | None = None,
    record: Record | None = None,
    progress: bool = False,
) -> Trajectory:
    """Derive the update equations of an approximation, and run them from t = 0.

    Args:
        model: Such as `KineticIsing` or `SIS`.
        approximation: Such as `diamond()`, or any `Approximation`.
        steps: The number of parallel updates.
        times: For a continuous model, in place of `steps`: the rising times at which to observe it.
        initial: Independent nodes at t = 0: an array (N, q) of probabilities, one state for all,
            a mapping from node to state or probabilities, or for spins a magnetization.
        tolerance: For a continuous model, the relative error allowed in each step of the
            integration; 1e-8 by default.
        correlations: Whether to keep the correlations that the regions hold, and the energy.
        backend: "numpy", "numba", "auto" to choose by the size of the job, or a `Backend`.
        threads: How many threads the compiled back end may use. By default, one for each core.
        record: Which nodes, times and observables to keep. By default, all marginals.
        progress: Whether to show a progress bar at a terminal.
    """
    return Solver(model, approximation, backend, threads).evolve(
        steps=steps,
        times=times,
        tolerance=tolerance,
        initial=initial,
        correlations=correlations,
        record=record,
        progress=progress,
    )
