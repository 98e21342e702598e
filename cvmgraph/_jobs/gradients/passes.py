"""One pass forward and one backward through a run.

The run is cut into segments of about sqrt(steps) steps. The way forward keeps the beliefs from
which each segment starts. The way back runs a segment again, into rings that are deep enough to
hold all of it, and then takes the adjoints of its steps in reverse. A run that fits in a fixed
allowance of memory is one segment, so none of its steps is run twice.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import attrs
import numpy as np

from cvmgraph._backends.derivatives.running import Hub, Rounds
from cvmgraph._backends.interface import Run
from cvmgraph._engine.derivatives.products import unpacked
from cvmgraph._engine.planning.costs import cheapest
from cvmgraph._engine.planning.derivatives import (
    adjoint,
    deepened,
    oldest_reads,
    packings,
    replayable,
    tabulated,
)
from cvmgraph._engine.planning.plan import MARGINALS, Group, Store
from cvmgraph._factors.forms import Cotangent, Form, Offer, Products, Table, rule_of
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Machine, Violation, backend_named, prepare
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import thread_count
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import memory_limit, require_memory
from cvmgraph._support.progress import progress_bar

# A pass does the work of about this many runs, which "auto" weighs against compiling.
_RUNS = 6
# The bytes within which a run keeps all its steps.
_ALLOWANCE = 2**27


class Gain(NamedTuple):
    """The factors of some nodes of one degree, and the derivatives by their entries."""

    nodes: Integers
    slots: Integers
    offer: Offer
    form: Form
    cotangent: Cotangent


# It gets the gains of the step that produces a time, or their sum once if all steps are alike.
Receiver = Callable[[list[Gain], int], None]
# It gives an offer's slopes, if the receiver needs the derivatives along them.
Slopes = Callable[[Offer], Floats | None]


@attrs.frozen(eq=False)
class Outcome:
    value: float
    purity: Floats  # at each time the sum of the squares of the marginals, to tell runs apart
    violation: Violation
    by_start: Floats | None  # (N, q): the slope toward each state, if it was asked for


@attrs.frozen(eq=False)
class _Step:
    offers: Mapping[Group, Offer]
    forms: Mapping[Group, Form]
    run: Run


class Passes:
    """A solver's plan and its adjoint, for runs of one length and models of one structure."""

    def __init__(self, solver: Solver, steps: int, *, to_start: bool) -> None:
        """With `to_start`, the way back goes on to the marginals at t = 0."""
        self.solver, self.steps, threads = solver, steps, thread_count(solver.asked_threads)
        plan, cost, name = solver.planned(_RUNS * steps)
        self.operations = _RUNS * steps * cost.operations
        factor_bytes = cost.memory(threads, written_out=True) - cost.belief_bytes
        steady = not solver.model.varies_in_time
        # Compiled code computes a passing table in less time than main memory takes to return it.
        replayed = replayable(plan) if name == "numba" else frozenset()
        keys = [key for key, store in plan.stores.items() if store in replayed]
        whole = 8 * deepened(plan, steps, replayed).size + (0 if steady else steps * factor_bytes)
        fits = whole <= min(_ALLOWANCE, memory_limit() // 8)
        self._length = max(steps, 1) if fits else math.isqrt(steps) + 1
        self._plan = plan = deepened(plan, self._length, replayed)
        replayed = frozenset(plan.stores[key] for key in keys)
        self._marginals, self._carried = plan.stores[MARGINALS], oldest_reads(plan)
        self._first_offers = [each.offer for each in cost.groups]
        tables, products = tabulated(plan, cost, solver.model), packings(plan, cost, solver.model)
        self._spelled_out = dict.fromkeys(tables, Table) | dict.fromkeys(products, Products)
        states = len(solver.model.states)
        self._back = adjoint(
            plan.stages, plan.size, {**tables, **products}, [self._marginals], states, replayed
        )
        seeded = list(dict.fromkeys([self._marginals, *self._carried])) if to_start else []
        self._opening = adjoint(
            [plan.start] if to_start else [], self._back.size, {}, seeded, states
        )
        self._require_room(factor_bytes)
        backend, cavity = (
            backend_named(name, replayed, steady, cold=True),
            solver.approximation.messages,
        )
        prepared = prepare(plan, backend, threads, replayed)
        self._machine = Machine(plan, prepared, solver.model, None, cavity, threads)
        self.wipes_traces = self._machine.wipes_traces
        backend = backend_named(name, self._hidden(replayed, steady), steady, cold=True)
        self._rounds = Rounds(self._back.rounds, backend, threads)
        backend = backend_named(name, steady=steady)
        self._unstart = Rounds(self._opening.rounds, backend, threads).bind({}, {})

    def _hidden(self, replayed: Collection[Store], steady: bool) -> list[Store]:
        """The stores whose rows the way back may lay out as it likes."""
        if any(each.calls for each in self._back.rounds):
            return []  # the rounds before and after a call are compiled apart
        # The letters have a spare row of zeros, which a change of layout would overwrite.
        inboxes = self._back.post.inboxes.values() if steady else ()
        return [*replayed, *(inbox.letters for inbox in inboxes if inbox.store in replayed)]

    def _require_room(self, factor_bytes: int) -> None:
        checkpoint = sum(store.span * age for store, age in self._carried.items())
        numbers = self._opening.size + checkpoint * (self.steps // self._length)
        copies = 3 + self._length * self.solver.model.varies_in_time
        require_memory(
            8 * numbers + copies * factor_bytes,
            f"the gradient of {self.steps:,} steps",
            "use fewer steps, a smaller network or smaller clusters",
        )

    def run(
        self,
        model: Model,
        start: Floats,
        weights: Floats,
        slopes: Slopes,
        receive: Receiver,
        *,
        progress: bool,
    ) -> Outcome:
        """`weights` has the shape of the marginals."""
        memory = self._machine.start(start, self._opening.size - self._plan.size)
        constant = None if model.varies_in_time else self._step(model, 1)
        times, length = range(1, self.steps + 1), self._length
        # The last segment is not run twice, so the short one comes first.
        segments = [times[max(end - length, 0) : end] for end in times[::-length]][::-1]
        tally, checkpoints = _Tally(self._machine, weights, memory), []
        with progress_bar(2 * self.steps, "gradient", show=progress) as count:

            def forward(time: int) -> _Step:
                step = constant or self._step(model, time)
                step.run(memory, time)
                count(tally.add(time))
                return step

            for segment in segments[:-1]:
                checkpoints.append([table.copy() for table in self._past(memory, segment[0])])
                for time in segment:
                    forward(time)
            bound = constant and self._reversed(constant, slopes)
            seeds = self._back.post.seeds(self._marginals, memory)
            for segment in reversed(segments):
                if segment is not segments[-1]:
                    past = self._past(memory, segment[0])
                    for table, kept in zip(past, checkpoints.pop(), strict=True):
                        table[:] = kept
                steps = list(map(forward, segment))
                for time in reversed(segment):
                    step = steps.pop()
                    back, hubs = bound or self._reversed(step, slopes)
                    seeds[:] = weights[time]
                    back(memory, time)
                    if not bound:
                        receive(self._gains(step, hubs, memory, time), time)
                    count(1)
        if constant and bound:
            receive(self._gains(constant, bound[1], memory, 1), 1)
        by_start = self._by_start(memory, start, weights[0]) if self._opening.post.inboxes else None
        return Outcome(tally.value, tally.purity, tally.violation, by_start)

    def _past(self, memory: Floats, time: int) -> list[Floats]:
        """Views of all that the steps from `time` on read of the earlier ones."""
        ages = self._carried.items()
        return [store.at(memory, time - 1 - age) for store, most in ages for age in range(most)]

    def _step(self, model: Model, time: int) -> _Step:
        offers = {}
        for group, first in zip(self._plan.groups, self._first_offers, strict=True):
            if first and model is self.solver.model and time == 1:
                offers[group] = first
            elif form := self._spelled_out.get(group):
                assert group.slots is not None
                offered = model._offers(group.nodes, group.slots, time)
                offers[group] = next(offer for offer in offered if offer.form is form)
            elif first and (offer := cheapest(group, model, time).offer):
                offers[group] = offer
        forms = {group: offer.build() for group, offer in offers.items()}
        run = self._machine.with_factors([forms.get(group) for group in self._plan.groups])
        return _Step(offers, forms, run)

    def _reversed(self, step: _Step, slopes: Slopes) -> tuple[Run, dict[Group, Hub]]:
        hubs = {
            group: Hub(step.forms[group], group.members, slopes(offer))
            for group, offer in step.offers.items()
            if group not in self._spelled_out
        }
        return self._rounds.bind(step.forms, hubs), hubs

    def _gains(
        self, step: _Step, hubs: Mapping[Group, Hub], memory: Floats, time: int
    ) -> list[Gain]:
        """Take what the adjoint has gathered down to `time`, so that it starts from zero again."""
        cotangents = {group: hub.cotangent for group, hub in hubs.items()}
        for group, store in self._back.factors.items():
            gathered, form = store.at(memory, time)[:-2], step.forms[group]
            if isinstance(form, Products):
                cotangents[group] = unpacked(form, gathered.copy())
            else:
                rule = np.zeros((group.members, *rule_of(form).shape[1:]))
                rule[:, :, 1:] = gathered.reshape(rule[:, :, 1:].shape)
                cotangents[group] = Cotangent(rule)
            gathered[:] = 0.0
        for cotangent in cotangents.values():
            _require_finite(cotangent.rule)
        return [
            Gain(group.nodes, group.slots, step.offers[group], step.forms[group], cotangent)
            for group, cotangent in cotangents.items()
            if group.slots is not None
        ]

    def _by_start(self, memory: Floats, start: Floats, weights: Floats) -> Floats:
        """Every time up to 0 holds the start, so it gets all that the first steps owe to those."""
        post = self._opening.post
        post.seeds(self._marginals, memory)[:] = weights
        for (store, age), inbox in self._back.post.inboxes.items():
            for time in range(1, age + 1):
                post.seeds(store, memory)[:] += inbox.sums(memory, time)[:-2]
        self._machine.table(MARGINALS, memory, 0)[:] = start
        self._unstart(memory, 0)
        slopes = post.inboxes[self._marginals, 0].sums(memory, 0)[:-2]
        _require_finite(slopes)
        return np.asarray(slopes - np.einsum("nx,nx->n", slopes, start)[:, None])


def _require_finite(derivatives: Floats) -> None:
    if not np.isfinite(derivatives).all():
        raise InvalidValueError(
            "the derivatives overflow, since small changes grow in each step of this run; "
            "use fewer steps or smaller weights"
        )


class _Tally:
    """What is read off the way forward."""

    def __init__(self, machine: Machine, weights: Floats, memory: Floats) -> None:
        self._machine, self._weights, self._memory = machine, weights, memory
        self.value, self.violation, self._latest = 0.0, Violation(), -1
        self.purity = np.empty(len(weights))
        self.add(0)

    def add(self, time: int) -> bool:
        """Whether the time was new."""
        if time <= self._latest:
            return False
        machine, memory, self._latest = self._machine, self._memory, time
        marginals = machine.table(MARGINALS, memory, time)
        self.value += float(np.einsum("nx,nx->", self._weights[time], marginals))
        self.purity[time] = np.einsum("nx,nx->", marginals, marginals)
        if time and (machine.measures_each_step or time == len(self.purity) - 1):
            self.violation = machine.violation(memory, time, self.violation)
        return True
