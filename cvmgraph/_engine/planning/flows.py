"""From the plan of a step to the plan of the differential equations that small steps tend to."""

from collections import defaultdict
from collections.abc import Hashable

import attrs
import numpy as np

from cvmgraph._engine.derivatives.drafts import Role
from cvmgraph._engine.derivatives.instant import rates_of
from cvmgraph._engine.lowering.program import Read
from cvmgraph._engine.planning.plan import Group, Plan, Port, Store
from cvmgraph._support.arrays import Integers


@attrs.frozen
class Derivative:
    """The key of the store that holds the derivatives in time of the store `of`."""

    of: Hashable


def with_derivatives(plan: Plan, states: int) -> Plan:
    """A plan that also gives the derivative of every table that it reads."""
    read = {port.store for port in _ports_read(plan)}
    stores, size, twins = dict(plan.stores), plan.size, {}
    for key, store in plan.stores.items():
        if store in read:
            twins[store] = stores[Derivative(key)] = attrs.evolve(store, offset=size, depth=1)
            size += store.span

    def differentiated(group: Group) -> Group:
        old = group.ports
        moving = (at for at, port in enumerate(old) if port.age == 0 and port.store in twins)
        found = rates_of(group.program, states, frozenset(moving))
        ports = tuple(
            attrs.evolve(old[at], store=twins[old[at].store]) if role is Role.TANGENT else old[at]
            for role, at, _ in found.keys
        )
        return attrs.evolve(group, program=found.program, ports=ports)

    stages = tuple(tuple(map(differentiated, stage)) for stage in plan.stages)
    return attrs.evolve(plan, stages=stages, stores=stores, size=size)


def passing(plan: Plan) -> frozenset[Store]:
    """`Plan.passing`, with the derivatives of those stores if the plan has any."""
    found = plan.passing()
    twins = (plan.stores.get(Derivative(key)) for key, x in plan.stores.items() if x in found)
    return found.union(filter(None, twins))


def unknowns(plan: Plan) -> dict[Hashable, slice | Integers]:
    """The rows of each store that a step reads from the one before: what the equations move."""
    read: defaultdict[Store, list[Integers]] = defaultdict(list)
    for port in _ports_read(plan):
        assert port.age <= 1, "the clusters were not reduced to their limit"
        if port.age:
            read[port.store].append(port.rows)
    found: dict[Hashable, slice | Integers] = {}
    for key, store in plan.stores.items():
        if store in read:
            used = np.zeros(store.rows + 2, dtype=bool)
            for rows in read[store]:
                used[rows] = True
            used = used[: store.rows]
            found[key] = slice(store.rows) if used.all() else np.flatnonzero(used)
    return found


def _ports_read(plan: Plan) -> list[Port]:
    return [
        group.ports[operation.port]
        for group in plan.groups
        for operation in group.program.operations
        if isinstance(operation, Read)
    ]
