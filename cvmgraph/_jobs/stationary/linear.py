"""The exact derivative of one step by the beliefs that it reads."""

import weakref
from collections.abc import Hashable

import numpy as np

from cvmgraph._backends.derivatives.running import Hub, Rounds
from cvmgraph._engine.planning.derivatives import Tangent, tabulated, tangent
from cvmgraph._engine.planning.plan import Plan
from cvmgraph._jobs.evolving.machine import backend_named
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._support.checks import thread_count
from cvmgraph._support.memory import require_memory

# The search for an eigenvalue does the work of about this many steps.
_USUAL_STEPS = 1000

# A search for a critical point linearizes one plan at many values.
_PREPARED: weakref.WeakKeyDictionary[Plan, dict[Hashable, tuple[Tangent, Rounds]]]
_PREPARED = weakref.WeakKeyDictionary()


class LinearStep:
    """A solver's step from time 0 to time 1, along with its tangent.

    Attributes:
        values: A memory of `plan`, to be filled with the point.
        changes: One more, to be filled with a change of that point.
    """

    def __init__(self, solver: Solver) -> None:
        plan, cost, backend = solver.planned(_USUAL_STEPS)
        machine = solver.machine()
        tables = tabulated(plan, cost, machine.model)
        prepared, key = _PREPARED.setdefault(plan, {}), (backend == "numba", *tables)
        if key not in prepared:
            derived, threads = tangent(plan, tables), thread_count(solver.asked_threads)
            prepared[key] = derived, Rounds(derived.rounds, backend_named(backend), threads)
        derived, rounds = prepared[key]
        require_memory(
            8 * derived.size, "the linearized update", "use a smaller network or smaller clusters"
        )
        forms = {each.group: each.offer.build() for each in cost.groups if each.offer}
        hubs = {x: Hub(form, x.members) for x, form in forms.items() if x not in tables}
        self._run = rounds.bind(forms, hubs)
        shape = len(solver.model._network.nodes), len(solver.model.states)
        self._memory = machine.start(np.full(shape, 1 / shape[1]), derived.size - plan.size)
        self.plan = plan
        self.values, self.changes = self._memory[: plan.size], self._memory[derived.shift :]

    def run(self) -> None:
        self._run(self._memory, 1)
