"""Run the rounds of a derivative with the forms of one step."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cvmgraph._backends.derivatives import fits, numpy_hubs
from cvmgraph._backends.interface import Backend, Bind, Run
from cvmgraph._backends.numpy_backend import NumpyBackend
from cvmgraph._engine.derivatives.products import packed
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.planning.derivatives import KernelCall, Round
from cvmgraph._engine.planning.plan import Group
from cvmgraph._factors.forms import Cotangent, Form, IntegerSum, Products, Table, rule_of
from cvmgraph._support.arrays import Floats
from cvmgraph._support.memory import require_memory


class Hub:
    """The short form of some nodes, and the cotangent that its kernel has gathered so far."""

    def __init__(self, form: Form, members: int, slopes: Floats | None = None) -> None:
        rule = rule_of(form)
        self._form = _as_sum(form) if isinstance(form, Table) else form
        self._slopes = np.zeros((0, *rule.shape)) if slopes is None else slopes
        by_rule = np.zeros((members, *rule.shape[1:]))
        if isinstance(self._form, Products):
            by_factors = np.zeros((members, *self._form.factors.shape[1:]))
            self.cotangent = Cotangent(by_rule, factors=by_factors)
            return
        _, degree, states = self._form.increments.shape
        require_memory(
            16 * degree * rule.shape[-1],
            f"the derivative at a node of degree {degree:,}",
            "use a graph of lower degree, or weights that are smaller multiples of their unit",
        )
        by_neighbour = np.zeros((len(self._slopes), members, degree, states))
        self.cotangent = Cotangent(by_rule, by_neighbour=by_neighbour)

    def contract(self, duals: numpy_hubs.Duals, *, compiled: bool) -> None:
        kernels: Any = numpy_hubs
        if compiled:
            from cvmgraph._backends.derivatives import compiled_hubs

            kernels = compiled_hubs
        if isinstance(self._form, Products):
            kernels.products(self._form, duals, self.cotangent)
        else:
            kernels.integer_sum(self._form, self._slopes, duals, self.cotangent)


def _as_sum(table: Table) -> IntegerSum:
    """A table is a response to the number whose digits are the neighbours' states."""
    _, _, states, length = table.values.shape
    powers = states ** np.arange(round(np.log(length) / np.log(states)))[::-1]
    return IntegerSum(np.outer(powers, np.arange(states))[None], table.values)


def _as_read(form: Form, group: Group) -> Form:
    spelled_out = group.program.find(ops.Transition)
    return packed(form) if isinstance(form, Products) and spelled_out else form


class Rounds:
    """What a back end made of the rounds of a derivative. It serves any numbers."""

    def __init__(self, rounds: Sequence[Round], backend: Backend, threads: int) -> None:
        self._compiled = not isinstance(backend, NumpyBackend)
        # The rounds up to each that has calls go to the back end together.
        self._legs: list[tuple[Sequence[Round], Bind]] = []
        first = 0
        for last, each in enumerate(rounds, 1):
            if each.calls or last == len(rounds):
                stages = [tuple(one.groups.values()) for one in rounds[first:last]]
                self._legs.append((rounds[first:last], backend.prepare(stages, threads)))
                first = last

    def bind(self, forms: Mapping[Group, Form], hubs: Mapping[Group, Hub]) -> Run:
        """The forms and the hubs stand under the groups of the original plan."""
        runs: list[Callable[[Floats, int], None]] = []
        for rounds, bind in self._legs:
            groups = (pair for each in rounds for pair in each.groups.items())
            runs.append(
                bind(
                    [
                        None if new.slots is None else _as_read(forms[old], new)
                        for old, new in groups
                    ]
                )
            )
            runs += (functools.partial(self._call, call, hubs) for call in rounds[-1].calls)

        def run(memory: Floats, time: int) -> None:
            for each in runs:
                each(memory, time)

        return run

    def _call(self, call: KernelCall, hubs: Mapping[Group, Hub], memory: Floats, _: int) -> None:
        operation = call.operation
        given = [store.at(memory, 0)[:-2] for store in call.arguments]
        results = [store.at(memory, 0)[:-2] for store in call.results]
        if isinstance(operation, ops.LeaveOneOut):
            degree, contexts, states = operation.degree, operation.contexts, operation.states
            total, partial = (contexts, states), (degree, contexts, states, states)
            shapes = (degree, contexts, states), total, partial, total, partial
            arrays = (
                x.reshape(-1, *shape) for x, shape in zip(given + results, shapes, strict=True)
            )
            hubs[call.origin].contract(numpy_hubs.Duals(*arrays), compiled=self._compiled)
            return
        count = 1 + len(operation.targets)
        if len(given) == 2 * count:
            found, _ = fits.push(operation, given[:count], given[count:])
        else:
            found = fits.pull(operation, given[:-1], given[-1])
        for out, numbers in zip(results, found, strict=True):
            out[:] = numbers
