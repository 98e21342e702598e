"""The legs of a run in steps: one for all of it, or one for each window of timed contacts."""

import functools
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

import attrs
import numpy as np

from cvmgraph._backends.interface import Run
from cvmgraph._engine.deriving.roles import Marginal
from cvmgraph._engine.planning.windows import Window, own_parts
from cvmgraph._factors.forms import Offer
from cvmgraph._factors.markov import ModelView, Offering
from cvmgraph._jobs.evolving.machine import Machine
from cvmgraph._regions.parts import Part
from cvmgraph._support.arrays import Floats, Integers


@attrs.frozen(eq=False)
class Leg:
    machine: Machine
    memory: Floats
    steps: Iterable[tuple[int, Run | None]]  # each time, and what produces it


@attrs.frozen(eq=False, repr=False)
class WindowModel(ModelView):
    """A model on the slots of one window. No other slot acts in its steps."""

    window: Window

    _network = property(lambda self: self.window.planner.network)

    def _offers(self, nodes: Integers, slots: Integers, time: int) -> Sequence[Offer]:
        # A plan is priced at time 1, which lies before all windows but the first.
        return self.model._offers(nodes, self.window.slots[slots], max(time, self.window.times[0]))

    def _course(self, times: range) -> Offering | None:
        offering = self.model._course(times)
        if offering is None:
            return None
        return lambda nodes, slots: offering(nodes, self.window.slots[slots])


def whole_run(machine: Machine, marginals: Floats, steps: int) -> Leg:
    runs = chain([None], machine.steps(range(1, steps + 1)))
    return Leg(machine, machine.start(marginals), enumerate(runs))


def in_windows(windows: Sequence[tuple[Window, Machine]], marginals: Floats) -> Iterator[Leg]:
    """Each leg must be run before the next is asked for."""
    tables = windows[0][0].own_tables
    stores = (each for _, machine in windows for each in machine.plan.stores.items())
    ages = (store.depth + key.part.oldest for key, store in stores if isinstance(key, Marginal))
    reach = max(ages, default=1)
    recent: deque[Mapping[Part, Floats]] = deque(maxlen=reach)  # the latest first

    def remembering(machine: Machine, step: Run | None, memory: Floats, time: int) -> None:
        if step:
            step(memory, time)
        recent.appendleft({part: machine.table(part, memory, time).copy() for part in tables})

    before: tuple[Window, Machine, Floats] | None = None
    for window, machine in windows:
        memory = machine.start(marginals)
        runs = (functools.partial(remembering, machine, x) for x in machine.steps(window.times))
        steps: Iterable[tuple[int, Run | None]] = zip(window.times, runs, strict=True)
        if before is None:
            for _ in range(reach):
                remembering(machine, None, memory, 0)
            steps = chain([(0, None)], steps)
        else:
            _hand_over(before, (window, machine, memory), recent)
        yield Leg(machine, memory, steps)
        before = window, machine, memory


def _hand_over(
    before: tuple[Window, Machine, Floats],
    after: tuple[Window, Machine, Floats],
    recent: Sequence[Mapping[Part, Floats]],
) -> None:
    """An edge keeps its tables, or if it is new gets the product of those of its ends."""
    (old, old_machine, old_memory), (new, machine, memory) = before, after
    for key, store in machine.plan.stores.items():
        if not isinstance(key, Marginal) or store.depth == 1:
            continue
        ends, rows = new.ends(key), None
        if key.other is not None and key in old_machine.plan.stores:
            _, rows, old_rows = np.intersect1d(ends[2], old.ends(key)[2], return_indices=True)
        for age in range(store.depth - 1):
            time = old.times[-1] - age
            tables = machine.table(key, memory, time)
            tables[:] = _independent(key.part, ends, recent, age)
            if rows is not None:
                tables[rows] = old_machine.table(key, old_memory, time)[old_rows]


def _independent(
    part: Part, ends: Sequence[Integers], recent: Sequence[Mapping[Part, Floats]], age: int
) -> Floats:
    """For each row, the product of what its ends knew of themselves so many steps ago."""
    product = np.ones((len(ends[0]), 1))
    for own, nodes in zip(own_parts(part), ends, strict=False):
        if own:
            table = recent[age + own.newest][own.current()][nodes]
            product = (product[:, :, None] * table[:, None, :]).reshape(len(nodes), -1)
    return product
