"""The transition factors of a whole run, in the forms that are cheapest to contract."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._engine.planning.costs import Cost, cheapest
from cvmgraph._engine.planning.plan import Group
from cvmgraph._factors.forms import COMPLEMENT, Form, IntegerSum, Products, Table
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.posteriors.contraction import contraction
from cvmgraph._support.arrays import Booleans, Floats, Integers
from cvmgraph._support.memory import require_memory

# The stack of all steps, its share in each batch, and the back end's own copy.
_COPIES = 4


@attrs.frozen(eq=False)
class Rules:
    """The factors of all nodes of one degree, in the steps in which they have one form.

    Each array of `form` has a further first axis over `steps`, of length 1 in a steady model.
    """

    nodes: Integers
    steps: Integers  # from 0, which produces time 1
    form: Form
    exact: bool

    @property
    def steady(self) -> bool:
        return all(len(array) == 1 for array in _arrays(self.form).values())

    @property
    def alike(self) -> bool:
        """Whether all nodes have the same factor."""
        return all(array.shape[1] == 1 for array in _arrays(self.form).values())

    @property
    def entries(self) -> int:
        return sum(array.size for array in _arrays(self.form).values())

    def of(self, rows: Integers, steps: int) -> Form:
        """The factors of `nodes[rows]`, step after step."""

        def chosen(array: NDArray[Any]) -> NDArray[Any]:
            if self.steady and self.alike:
                return np.asarray(array[0])
            whole = np.broadcast_to(array, (steps, len(self.nodes), *array.shape[2:]))
            return whole[:, rows].reshape(steps * len(rows), *array.shape[2:])

        return _changed(self.form, chosen)

    def support(self) -> "Rules":
        """Factors with the same zeros, and with no entry so small that it could underflow."""
        return attrs.evolve(self, form=_support(self.form, self.exact))


def read_rules(model: Model, steps: int) -> list[Rules]:
    network, states = model._network, len(model.states)
    every = np.divmod(np.arange(states**2), states)
    groups = []
    for degree in np.unique(network.degrees).tolist():
        nodes = np.flatnonzero(network.degrees == degree)
        program = contraction(degree, states, model.reads_own_state, *map(tuple, every))
        groups.append(Group(program, (), nodes, network.slots(nodes)))
    found: defaultdict[tuple[int, bool, Any], list[tuple[int, Form]]] = defaultdict(list)
    times = range(steps if model.varies_in_time else min(steps, 1))
    size = 0
    for step in times:
        cost = Cost(tuple(cheapest(group, model, step + 1) for group in groups), 0)
        cost.require_room(model, 1)
        size += sum(each.written_bytes for each in cost.groups)
        require_memory(
            _COPIES * size * len(times) // (step + 1),
            f"keeping the rules of {steps:,} steps",
            "take fewer steps, or a smaller network",
        )
        for number, each in enumerate(cost.groups):
            assert each.offer is not None
            form = each.offer.build()
            shapes = tuple(array.shape[1:] for array in _arrays(form).values())
            kind = type(form), getattr(form, "square", None), shapes
            found[number, each.offer.exact, kind].append((step, form))
    return [
        Rules(
            groups[number].nodes,
            np.array([step for step, _ in forms]) if model.varies_in_time else np.arange(steps),
            _stacked([form for _, form in forms]),
            exact,
        )
        for (number, exact, _), forms in found.items()
    ]


def allowed_moves(rules: Sequence[Rules], states: int) -> Booleans:
    """For each own and next state, whether any node may ever make that move."""
    allowed = np.zeros((states, states), bool)
    for each in rules:
        form = each.form
        if isinstance(form, Products):
            allowed |= form.weights.any(axis=(0, 1, 4, 5))
        else:
            allowed |= (form.values if isinstance(form, Table) else form.response).any((0, 1, 4))
    # Every history needs a way on, even in a run of no steps.
    return allowed | np.diag(~allowed.any(axis=1))


def _arrays(form: Form) -> dict[str, NDArray[Any]]:
    fields = {x.alias: getattr(form, x.alias) for x in attrs.fields(type(form))}
    return {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}


def _changed(form: Form, change: Callable[[NDArray[Any]], NDArray[Any]]) -> Form:
    changed: dict[str, Any] = {name: change(array) for name, array in _arrays(form).items()}
    return attrs.evolve(form, **changed)


def _stacked(forms: Sequence[Form]) -> Form:
    stacks: dict[str, Any] = {}
    for name in _arrays(forms[0]):
        arrays = [getattr(form, name) for form in forms]
        shape = max(array.shape for array in arrays)
        stacks[name] = np.stack([np.broadcast_to(array, shape) for array in arrays])
    return attrs.evolve(forms[0], **stacks)


def _support(form: Form, exact: bool) -> Form:
    def ones(array: Floats) -> Floats:
        return (array > 0).astype(float)

    if isinstance(form, Table):
        return Table(ones(form.values))
    if isinstance(form, IntegerSum):
        return IntegerSum(form.increments, ones(form.response))
    if not exact:
        # A quadrature cannot tell 0 from a small number, so it rules nothing out.
        weights = np.zeros_like(form.weights)
        weights[..., 0, 0] = 1
        factors = np.zeros_like(form.factors)
        factors[..., 0] = 1
        return Products(factors, weights, form.square)
    if form.square == COMPLEMENT and form.weights.min() >= 0:
        # So small a complement leaves the product over any number of neighbours near 1.
        factors = ones(form.factors)
        factors[..., 1] *= np.where(factors[..., 0], 1e-9, 1)
        return Products(factors, ones(form.weights), COMPLEMENT)
    return form
