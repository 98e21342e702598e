"""The tangent and the adjoint of a plan: their programs, bound to rows beyond the plan's memory."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

import attrs
import numpy as np

from cvmgraph._engine.derivatives.adjoint import adjoint_of, replay_of
from cvmgraph._engine.derivatives.drafts import Key, Phase, Role
from cvmgraph._engine.derivatives.elementary import Reading
from cvmgraph._engine.derivatives.products import Packing
from cvmgraph._engine.derivatives.tangent import tangent_of
from cvmgraph._engine.lowering import program as ops
from cvmgraph._engine.planning.costs import Cost
from cvmgraph._engine.planning.inboxes import InboxLayout, Post, ports_of
from cvmgraph._engine.planning.plan import Group, Plan, Port, Store
from cvmgraph._factors.forms import Products, Table
from cvmgraph._factors.markov import Model

# The groups whose factor is a table, each with the length of its own axis.
Tabulated = Mapping[Group, int]

# `Products` of more neighbours times terms would make a long program, and are left to a kernel.
_MOST_FACTORS = 16


@attrs.frozen(eq=False)
class KernelCall:
    """A `Call` for the members of one group, each of which has a row in every store."""

    origin: Group
    operation: ops.LeaveOneOut | ops.ProportionalFit
    arguments: tuple[Store, ...]
    results: tuple[Store, ...]


@attrs.frozen(eq=False)
class Round:
    """Independent groups, each under the group that it derives from, and the calls that follow."""

    groups: Mapping[Group, Group]
    calls: tuple[KernelCall, ...]


@attrs.frozen(eq=False)
class Tangent:
    """One step forward. The change of each number of the memory lies `shift` places after it."""

    rounds: tuple[Round, ...]
    shift: int
    size: int


@attrs.frozen(eq=False)
class Adjoint:
    """One step backward. It reads the plan's memory as the step forward left it."""

    rounds: tuple[Round, ...]
    post: Post
    # Where the cotangents of packed forms add up, and those of tables less those of next state 0.
    factors: Mapping[Group, Store]
    size: int


def tabulated(plan: Plan, cost: Cost, model: Model) -> Tabulated:
    """`cost` is that of this plan, or of the one that it was deepened from."""
    owns = len(model.states) if model.reads_own_state else 1
    priced = zip(plan.groups, cost.groups, strict=True)
    return {group: owns for group, each in priced if each.offer and each.offer.form is Table}


def packings(plan: Plan, cost: Cost, model: Model) -> dict[Group, Packing]:
    """As `tabulated`, for the groups with a short and exact `Products` form."""
    owns, found = len(model.states) if model.reads_own_state else 1, {}
    for group, offer in zip(plan.groups, (each.offer for each in cost.groups), strict=True):
        if offer and offer.form is Products and offer.exact:
            assert group.slots is not None
            if group.slots.shape[1] * offer.length <= _MOST_FACTORS:
                found[group] = Packing(owns, offer.length)
    return found


def replayable(plan: Plan) -> frozenset[Store]:
    """The passing stores that cost less to fill again than to keep: those that need no fit."""
    fitting = (group for group in plan.groups if group.program.find(ops.ProportionalFit))
    return plan.passing() - {port.store for x in fitting for _, port in ports_of(x, ops.Write)}


def oldest_reads(plan: Plan) -> dict[Store, int]:
    """The stores that a step reads from earlier steps, each with the greatest age."""
    oldest: dict[Store, int] = {}
    for port in (port for group in plan.groups for port in group.ports if port.age):
        oldest[port.store] = max(oldest.get(port.store, 0), port.age)
    return oldest


def deepened(plan: Plan, steps: int, replayed: Collection[Store]) -> Plan:
    """The plan with rings so deep that `steps` steps in a row overwrite nothing that they read,
    but for the `replayed` stores."""
    read = {port.store for group in plan.groups for _, port in ports_of(group, ops.Read)}
    read.difference_update(replayed)
    layout = InboxLayout(0)
    moved = {
        store: layout.add(store.rows, store.width, store.depth + (steps - 1) * (store in read))
        for store in plan.stores.values()
    }

    def move(group: Group) -> Group:
        ports = (attrs.evolve(port, store=moved[port.store]) for port in group.ports)
        return attrs.evolve(group, ports=tuple(ports))

    return attrs.evolve(
        plan,
        start=tuple(map(move, plan.start)),
        stages=tuple(tuple(map(move, stage)) for stage in plan.stages),
        stores={key: moved[store] for key, store in plan.stores.items()},
        size=layout.size,
    )


def tangent(plan: Plan, tabulated: Tabulated) -> Tangent:
    layout = InboxLayout(2 * plan.size)

    def derive(group: Group) -> _Binding:
        def port(key: Key) -> Port:
            original = group.ports[key.number]
            store = attrs.evolve(original.store, offset=original.store.offset + plan.size)
            return attrs.evolve(original, store=store)

        return _Binding(group, tangent_of(group.program, tabulated.get(group)), port, layout)

    rounds = tuple(each for stage in plan.stages for each in _rounds(list(map(derive, stage))))
    return Tangent(rounds, plan.size, layout.size)


def adjoint(
    stages: Sequence[Sequence[Group]],
    size: int,
    readings: Mapping[Group, Reading],
    seeded: Sequence[Store],
    states: int,
    replayed: Collection[Store] = (),
) -> Adjoint:
    """The adjoint of stages that use `size` numbers of the memory. It first fills `replayed`."""
    layout = InboxLayout(size)
    post = Post([group for stage in stages for group in stage], seeded, layout)

    def derive(group: Group) -> _Binding:
        received = post.received(group)
        readers = tuple(
            (key.number, key.age, letters.rows.size // group.ports[key.number].rows.size)
            for key, letters in received.items()
        )

        def port(key: Key) -> Port:
            return post.sent(group, key.number) if key.role is Role.SENT else received[key]

        phases = adjoint_of(group.program, readings.get(group), states, readers)
        return _Binding(group, phases, port, layout)

    def replay(group: Group) -> _Binding:
        ports = frozenset(at for at, port in ports_of(group, ops.Write) if port.store in replayed)
        phases = replay_of(group.program, ports) if ports else ()
        return _Binding(group, phases, lambda key: group.ports[key.number], layout)

    bindings = [list(map(replay, stage)) for stage in stages if replayed]
    bindings += [list(map(derive, stage)) for stage in reversed(stages)]
    factors = {
        binding.origin: store
        for stage in bindings
        for binding in stage
        if (store := binding.private.get(Key(Role.FACTOR)))
    }
    rounds = tuple(each for stage in bindings for each in _rounds(stage))
    return Adjoint(rounds, post, factors, layout.size)


class _Binding:
    """The phases of one group's derivative, as groups. `port` finds the rows that others share."""

    def __init__(
        self,
        origin: Group,
        phases: Sequence[Phase],
        port: Callable[[Key], Port],
        layout: InboxLayout,
    ) -> None:
        self.origin, self._shared, self._layout = origin, port, layout
        self.private: dict[Key, Store] = {}
        self.groups = [self._group(phase) for phase in phases]
        self.calls = [self._call(phase) for phase in phases]

    def _group(self, phase: Phase) -> Group:
        program, origin = phase.program, self.origin
        ports = tuple(
            self._port(phase.keys[each.port], program.sizes[ops.registers(each)[0]])
            for each in program.operations
            if isinstance(each, ops.Read | ops.Write)
        )
        has_factor = program.find(ops.Transition) or program.find(ops.LeaveOneOut)
        return Group(program, ports, origin.nodes, origin.slots if has_factor else None)

    def _port(self, key: Key, size: int) -> Port:
        if key.role is Role.VALUE:
            return self.origin.ports[key.number]
        if key.role not in (Role.FACTOR, Role.EXCHANGE):
            return self._shared(key)
        rows = np.arange(self.origin.members, dtype=np.int32)
        return Port(self._store(key._replace(age=0), size), key.age, rows[:, None])

    def _store(self, key: Key, size: int) -> Store:
        if key not in self.private:
            # A sum goes back and forth between two places, so that no step reads what it writes.
            depth = 2 if key.role is Role.FACTOR else 1
            self.private[key] = self._layout.add(self.origin.members, size, depth)
        return self.private[key]

    def _call(self, phase: Phase) -> KernelCall | None:
        if phase.call is None:
            return None
        arguments, results = (
            tuple(self._store(key, phase.program.sizes[key.number]) for key in keys)
            for keys in (phase.call.arguments, phase.call.results)
        )
        return KernelCall(self.origin, phase.call.operation, arguments, results)


def _rounds(stage: Sequence[_Binding]) -> Iterator[Round]:
    for phase in range(max((len(binding.groups) for binding in stage), default=0)):
        active = [binding for binding in stage if phase < len(binding.groups)]
        calls = (binding.calls[phase] for binding in active)
        groups = {binding.origin: binding.groups[phase] for binding in active}
        yield Round(groups, tuple(call for call in calls if call))
