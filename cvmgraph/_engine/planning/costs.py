"""Choose the form of each factor, and count memory and operations before anything is allocated."""

import math
from collections.abc import Iterable

import attrs

from cvmgraph._engine.lowering.program import LANES, LeaveOneOut
from cvmgraph._engine.planning.oversize import too_large
from cvmgraph._engine.planning.plan import Group, Plan
from cvmgraph._factors.forms import IntegerSum, Offer, Products, Table
from cvmgraph._factors.markov import Model, Offering
from cvmgraph._support.memory import memory_limit

# An exact form keeps the relative accuracy of tiny probabilities, which is worth this much time.
_PATIENCE = 16
# Building a form takes a few arrays of its size.
_TRANSIENT = 3
# A plan with a stage of so many members repays straight-line code.
UNROLLED_FROM = 900


@attrs.frozen
class GroupCost:
    group: Group
    offer: Offer | None
    operations: int  # multiplications in one step
    effort: int  # the same with idle lanes and overheads, in proportion to the time
    factor_bytes: int
    scratch_bytes: int  # for each thread

    @property
    def written_bytes(self) -> int:
        """Of the factor, for a reader that needs `Waves` written out."""
        if not (self.offer and self.offer.waves and self.group.slots is not None):
            return self.factor_bytes
        pairs = self.offer.rows * int(self.group.slots.shape[1]) * 2 * self.offer.length
        return self.factor_bytes + 16 * pairs

    @property
    def node_bytes(self) -> int:
        """What one node takes if it is alone in its group."""
        stores = {port.store for port in self.group.ports}
        kept = 8 * sum(store.width * store.depth for store in stores)
        factor = self.factor_bytes * _TRANSIENT // (self.offer.rows if self.offer else 1)
        return kept + factor + self.scratch_bytes


@attrs.frozen
class Cost:
    groups: tuple[GroupCost, ...]
    belief_bytes: int

    @property
    def operations(self) -> int:
        return sum(group.operations for group in self.groups)

    @property
    def effort(self) -> int:
        return sum(group.effort for group in self.groups)

    def memory(self, threads: int = 1, *, written_out: bool = False) -> int:
        factors = [x.written_bytes if written_out else x.factor_bytes for x in self.groups]
        scratch = max((group.scratch_bytes for group in self.groups), default=0)
        building = (_TRANSIENT - 1) * max(factors, default=0)
        return self.belief_bytes + 2 * sum(factors) + max(building, scratch * threads)

    def require_room(self, model: Model, threads: int) -> None:
        if self.memory(threads) > memory_limit():
            worst = max(self.groups, key=lambda group: group.node_bytes)
            raise too_large(model._network, int(worst.group.nodes[0]), self.memory(threads))


def cost_of(plan: Plan, model: Model, time: int) -> Cost:
    """The cost of the step that produces `time`, with the cheapest form of each factor."""
    return Cost(tuple(cheapest(group, model, time) for group in plan.groups), 8 * plan.size)


def cost_of_course(plan: Plan, model: Model, offering: Offering, steps: int) -> Cost:
    """The cost of one of so many steps, whose offers build the forms of them all."""

    def priced(group: Group) -> GroupCost:
        if group.slots is None:
            return _priced(group, None, model)
        offers = offering(group.nodes, group.slots)
        return _best(group, (attrs.evolve(x, rows=-(-x.rows // steps)) for x in offers), model)

    return Cost(tuple(map(priced, plan.groups)), 8 * plan.size)


def cheapest(group: Group, model: Model, time: int) -> GroupCost:
    if group.slots is None:
        return _priced(group, None, model)
    return _best(group, model._offers(group.nodes, group.slots, time), model)


def _best(group: Group, offers: Iterable[Offer], model: Model) -> GroupCost:
    assert group.slots is not None
    separable = group.program.find(LeaveOneOut) is not None and group.slots.shape[1] > 0
    known = (Table, IntegerSum, Products) if separable else (Table,)
    limit = memory_limit() // 4

    def merit(cost: GroupCost) -> tuple[int, int]:
        assert cost.offer is not None
        size = cost.scratch_bytes + _TRANSIENT * cost.factor_bytes
        building = cost.factor_bytes * model.varies_in_time * LANES
        patience = 1 if cost.offer.exact else _PATIENCE
        return size * (size > limit), (cost.effort + building) * patience

    return min((_priced(group, offer, model) for offer in offers if offer.form in known), key=merit)


def _priced(group: Group, offer: Offer | None, model: Model) -> GroupCost:
    program, members = group.program, group.members
    padded = math.ceil(members / LANES) * LANES
    operations, effort, scratch = program.work * members, program.work * padded, program.scratch
    if offer is None:
        return GroupCost(group, None, operations, effort, 0, 8 * LANES * scratch)
    assert group.slots is not None
    degree, states, length = group.slots.shape[1], len(model.states), offer.length
    outcomes = states * (states if model.reads_own_state else 1)
    contraction = program.find(LeaveOneOut)
    passes = contraction.contexts * states if isinstance(contraction, LeaveOneOut) else 0
    if offer.form is Table:
        entries, work = offer.rows * outcomes * length, 3 * passes * length
        scratch += outcomes * length * (offer.rows > 1)
        effort += work * padded
    elif offer.form is IntegerSum:
        entries = offer.rows * (outcomes * length + degree * states)
        work = 2 * passes * degree * states * length
        effort += (work + 200 * passes * degree * (degree.bit_length() + 1)) * members
    else:
        terms, work = length, 24 * passes * degree
        if offer.waves or along_terms(length, members):
            terms = math.ceil(length / LANES) * LANES
            effort += work * (terms + LANES) * members
        else:
            effort += work * terms * padded
        entries = (
            offer.rows * 2 * (terms * outcomes + degree * states * (2 if offer.waves else terms))
        )
        work *= length
    if isinstance(contraction, LeaveOneOut):
        scratch += workspace(offer.form, length, degree, states)
    return GroupCost(
        group, offer, operations + work * members, effort, 8 * entries, 8 * LANES * scratch
    )


def workspace(form: type, length: int, degree: int, states: int) -> int:
    """The vectors of lanes that `LeaveOneOut` needs beside its registers."""
    if form is Table:
        return 2 * length + 2
    if form is IntegerSum:
        return (length // LANES + 2) * (degree.bit_length() + 2)
    return degree * (4 + states * states + 2 * states) + 2 * states


def along_terms(terms: int, members: int) -> bool:
    """Whether the lanes of `Products` hold the terms of one member, or a term of several."""
    return terms > min(2 * members, LANES // 2)
