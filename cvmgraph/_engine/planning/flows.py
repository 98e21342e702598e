"""From the plan of a step to the plan of the differential equations that small steps tend to."""

import math
from collections import defaultdict
from collections.abc import Hashable

import attrs
import numpy as np

from cvmgraph._engine.derivatives.drafts import Role
from cvmgraph._engine.derivatives.instant import rates_of
from cvmgraph._engine.lowering.program import Read
from cvmgraph._engine.planning.plan import Group, Mirror, Plan, Port, Store
from cvmgraph._support.arrays import Floats, Integers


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

    # Mirror images that only the next step reads need no writing: `Unknowns.scatter` makes them.
    read_now = {port.store for port in _ports_read(plan) if port.age == 0}
    images = {plan.stores[key]: mirror.rows for key, mirror in plan.mirrors.items()}

    def is_unread(port: Port) -> bool:
        spare = port.age == 0 and port.store in images and port.store not in read_now
        return spare and np.array_equal(port.rows.ravel(), images[port.store])

    def differentiated(group: Group) -> Group:
        old = group.ports
        moving = (at for at, port in enumerate(old) if port.age == 0 and port.store in twins)
        unread = (at for at, port in enumerate(old) if is_unread(port))
        found = rates_of(group.program, states, frozenset(moving), frozenset(unread))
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


@attrs.frozen(eq=False)
class Unknowns:
    """The tables of a store that the equations move.

    Attributes:
        rows: Where they lie in the store; None if they fill it.
        sources: For each entry of the store, its place among theirs. A mirror image has the places
            of its original, and a row that is never read has any.
    """

    shape: tuple[int, int]
    rows: Integers | None = None
    sources: Integers | None = None

    def gather(self, store: Floats, tables: Floats) -> None:
        if self.rows is None:
            tables[:] = store
        else:
            store.take(self.rows, 0, tables, "clip")  # the default mode would fill a buffer first

    def scatter(self, tables: Floats, store: Floats) -> None:
        if self.sources is None:
            store[:] = tables
        else:
            tables.take(self.sources, None, store, "clip")


def unknowns(plan: Plan) -> dict[Hashable, Unknowns]:
    """What a step reads from the one before, with one table for both ends of an edge."""
    read: defaultdict[Store, list[Integers]] = defaultdict(list)
    for port in _ports_read(plan):
        assert port.age <= 1, "the clusters were not reduced to their limit"
        if port.age and (port.rows < port.store.rows).any():
            read[port.store].append(port.rows)
    return {
        key: _unknowns_of(store, read[store], plan.mirrors.get(key))
        for key, store in plan.stores.items()
        if store in read
    }


def _unknowns_of(store: Store, read: list[Integers], mirror: Mirror | None) -> Unknowns:
    used = np.zeros(store.rows + 2, dtype=bool)
    for rows in read:
        used[rows] = True
    if mirror:
        used[mirror.originals] |= used[mirror.rows]
        used[mirror.rows] = False
    rows = np.flatnonzero(used[: store.rows])
    shape = len(rows), store.width
    if len(rows) == store.rows:
        return Unknowns(shape)
    sources = np.zeros((store.rows, store.width), np.intp)
    sources[rows] = np.arange(math.prod(shape)).reshape(shape)
    if mirror:
        transposed = np.arange(store.width).reshape(math.isqrt(store.width), -1).T.ravel()
        sources[mirror.rows] = sources[mirror.originals][:, transposed]
    return Unknowns(shape, rows, sources)


def _ports_read(plan: Plan) -> list[Port]:
    return [
        group.ports[operation.port]
        for group in plan.groups
        for operation in group.program.operations
        if isinstance(operation, Read)
    ]
