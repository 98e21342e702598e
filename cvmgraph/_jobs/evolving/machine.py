"""A plan, bound to the numbers of a model and to a back end."""

import functools
import itertools
import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._backends.interface import Backend, Bind, BindsCourses, Run
from cvmgraph._backends.numpy_backend import NumpyBackend
from cvmgraph._engine.lowering.program import ProportionalFit
from cvmgraph._engine.planning.costs import Cost, cost_of, cost_of_course
from cvmgraph._engine.planning.plan import MARGINALS, Miss, Plan, Store
from cvmgraph._factors.forms import Form
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.absence import TRACE, absent_state, uniform, wiping_traces
from cvmgraph._regions.cavity import Cavity
from cvmgraph._regions.parts import Part, Scope
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import memory_limit
from cvmgraph._trajectories.pairs import PairKind

NEIGHBOUR_PAIR = Part.of(Scope.EDGE, (0,), (1,))

_LARGE_STEP, _CALLS_IN_A_SECOND = 50_000, 50_000
_COURSE_BYTES, _LONGEST_COURSE = 2**26, 256


def pair_part(kind: PairKind) -> Part:
    neighbour, lag = kind
    return Part.of(Scope.EDGE, (0,), (lag,)) if neighbour else Part.of(Scope.CENTRE, (0, lag))


def check_backend(backend: object) -> None:
    if backend not in ("auto", "numpy", "numba") and not isinstance(backend, Backend):
        raise InvalidValueError(
            f"backend is {backend!r}; give 'auto', 'numpy', 'numba', or an object with the method "
            "`prepare` of `Backend`"
        )


def repays_compiling(cost: Cost, steps: int) -> bool:
    """Whether "auto" compiles: for large steps, or where NumPy would need a second in all."""
    operations = [operation for each in cost.groups for operation in each.group.program.operations]
    # A fit calls NumPy a few times for each target in each sweep.
    calls = len(operations) + sum(
        3 * each.scalings for each in operations if isinstance(each, ProportionalFit)
    )
    return cost.operations > _LARGE_STEP or steps * calls > _CALLS_IN_A_SECOND


def compiled_backend(
    hidden: Collection[Store] = (), steady: bool = False, cold: bool = False
) -> Backend:
    from cvmgraph._backends.compiled.backend import CompiledBackend

    return CompiledBackend(hidden, steady, cold)


def backend_named(
    backend: str | Backend, hidden: Collection[Store] = (), steady: bool = False, cold: bool = False
) -> Backend:
    if isinstance(backend, str):
        return compiled_backend(hidden, steady, cold) if backend == "numba" else NumpyBackend()
    return backend


def prepare(
    plan: Plan,
    backend: str | Backend,
    threads: int,
    hidden: Collection[Store] = (),
    steady: bool = False,
) -> tuple[Run, Bind]:
    """The start and the steps of a plan on a back end. They serve any model of its structure.

    The caller reads no `hidden` store. A binding that is `steady` serves many steps.
    """
    backend = backend_named(backend, hidden, steady)
    first = [group for group in plan.start if group.ports[-1].store not in hidden]
    start = backend.prepare([first], threads)([None] * len(first))
    return start, backend.prepare(plan.stages, threads)


@attrs.frozen
class Violation:
    """The largest miss of a constraint, and the fit that most exceeded what is tolerated of it."""

    size: float = 0.0
    excess: float = 0.0  # that fit's miss over the tolerated one
    time: float = 0
    miss: Miss | None = None
    row: int = 0

    def __or__(self, other: "Violation") -> "Violation":
        worse = other if other.excess > self.excess else self
        return attrs.evolve(worse, size=max(self.size, other.size))


class Machine:
    """Steps a flat memory in place. It keeps no state of a run, so threads may share it."""

    def __init__(
        self,
        plan: Plan,
        prepared: tuple[Run, Bind],
        model: Model,
        cost: Cost | None,
        cavity: Cavity | None,
        threads: int,
    ) -> None:
        self.plan, self.model = plan, model
        self._start, self._bind = prepared
        self._cavity, self._threads = cavity, threads
        self._absent = absent_state(cavity, model) if cavity else uniform(model)
        self.wipes_traces = not self._absent.all()
        self.measures_each_step = bool(self.plan.misses or cavity)
        # run(memory, time) does the step that produces `time`. With no cost, the caller binds.
        if cost is not None:
            self.run: Run = self._run_afresh if model.varies_in_time else self._bound(cost)
            self._step_bytes = sum(each.factor_bytes for each in cost.groups)

    def steps(self, produced: range) -> Iterator[Run]:
        """What does the step that produces each of these times.

        Factors that change are built for many steps at once, where that is possible.
        """
        bind, model, time, last = self._bind, self.model, produced.start, produced.stop - 1
        numbers = len(model._network.nodes) + len(model._network.neighbours)
        room, each = min(_COURSE_BYTES, memory_limit() // 16), self._step_bytes
        while model.varies_in_time and isinstance(bind, BindsCourses):
            count = min(room // max(each, 16 * numbers, 1), _LONGEST_COURSE, last + 1 - time)
            times = range(time, time + count)
            if count < 2 or not (offering := model._course(times)):
                break
            cost = cost_of_course(self.plan, model, offering, count)
            cost.require_room(model, self._threads)
            each = sum(group.factor_bytes for group in cost.groups)
            if count * each <= 2 * room:  # or else try fewer steps
                yield from [self._bound(cost, functools.partial(bind.over, times=times))] * count
                time += count
        yield from itertools.repeat(self.run, last + 1 - time)

    def _bound(self, cost: Cost, bind: Bind | None = None) -> Run:
        return self.with_factors([x.offer.build() if x.offer else None for x in cost.groups], bind)

    def with_factors(self, factors: Sequence[Form | None], bind: Bind | None = None) -> Run:
        """A step with these factors, one for each group."""
        step = (bind or self._bind)(factors)
        return wiping_traces(step, self.plan, self._start) if self.wipes_traces else step

    def _run_afresh(self, memory: Floats, time: int) -> None:
        self.at(time)(memory, time)

    def at(self, time: Any) -> Run:
        """A step with the factors of this time, which for a continuous model is a real one."""
        if not self.model.varies_in_time:
            return self.run
        cost = cost_of(self.plan, self.model, time)
        cost.require_room(self.model, self._threads)
        return self._bound(cost)

    def allocate(self, extra: int = 0) -> Floats:
        """An empty memory that starts on a cache line, with `extra` numbers beyond the plan's."""
        size = self.plan.size + extra
        padded = np.zeros(size + 8)
        first = -padded.__array_interface__["data"][0] % 64 // 8
        return padded[first : first + size]

    def start(self, marginals: Floats, extra: int = 0) -> Floats:
        """The memory at t = 0. Earlier times hold independent copies of the start, which no factor
        reads, so the rule of the later steps serves the first ones too."""
        memory, stores = self.allocate(extra), self.plan.stores
        for part in self.plan.observed.keys() & stores.keys() - {MARGINALS}:
            stores[part].at(memory, 0)[:] = np.nan  # stays where no region holds the part
        first = stores[MARGINALS].at(memory, 0)
        first[:-2] = marginals
        first[-2] = np.maximum(self._absent, TRACE)
        self._start(memory, 0)
        for store in stores.values():
            for time in range(1, store.depth):
                store.at(memory, time)[:] = store.at(memory, 0)
        return memory

    def table(self, key: Hashable, memory: Floats, time: int) -> Floats:
        """A view of a store, without its spare rows."""
        return self.plan.stores[key].at(memory, time)[:-2]

    def moments(
        self, kinds: Iterable[PairKind], memory: Floats, time: int
    ) -> dict[PairKind, Floats]:
        """<v_i^t v_j^(t-lag)> for each kind of pair."""
        values = self.model.values
        assert values is not None
        products = np.outer(values, values).ravel()
        return {
            kind: np.einsum("rx,x->r", self.table(pair_part(kind), memory, time), products)
            for kind in kinds
        }

    def violation(self, memory: Floats, time: int, earlier: Violation) -> Violation:
        """The worse of `earlier` and the largest miss in the step that produced `time`.

        A product of conditionals has its overlaps as marginals, so a rule that closes can only
        lose probability. A fit reports its misses. Cavity messages let neighbours disagree.
        """
        marginals = self.table(MARGINALS, memory, time)
        lost = np.abs(sum(marginals.T) - 1).max(initial=0)
        if math.isnan(lost):
            raise FloatingPointError(f"the beliefs at t = {time} are not numbers")
        worst = earlier | Violation(float(lost))
        for miss in self.plan.misses:
            sizes = self.table(miss.key, memory, time).ravel()
            row = int(sizes.argmax())
            size = float(sizes[row])
            worst |= Violation(size, size / miss.tolerated, time, miss, row)
        if self._cavity and NEIGHBOUR_PAIR in self.plan.stores:
            states = marginals.shape[1]
            pairs = self.table(NEIGHBOUR_PAIR, memory, time).reshape(-1, states, states)
            own = self.table(MARGINALS, memory, time - 1)[self.model._network.neighbours]
            worst |= Violation(float(np.abs(np.einsum("rsx->rx", pairs) - own).max()))
        return worst
