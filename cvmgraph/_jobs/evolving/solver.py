"""One model and one approximation, with each plan made when it is first needed."""

import copy
import functools
import threading
from collections.abc import Callable, Iterable
from typing import Any

from cvmgraph._backends.interface import Backend, Bind, Run
from cvmgraph._engine.derivatives.instant import INSTANT
from cvmgraph._engine.planning.budgets import spend_budget
from cvmgraph._engine.planning.costs import Cost, cost_of
from cvmgraph._engine.planning.flows import passing, with_derivatives
from cvmgraph._engine.planning.plan import MARGINALS, Plan
from cvmgraph._engine.planning.planner import planner_for
from cvmgraph._engine.planning.windows import Window, cut_into_windows
from cvmgraph._factors.markov import EulerStep, Model, require_model
from cvmgraph._factors.timeline import periods
from cvmgraph._jobs.evolving.drift import Drift, find_drift
from cvmgraph._jobs.evolving.flow import TOLERANCE, Flow, check_tolerance
from cvmgraph._jobs.evolving.legs import Leg, WindowModel, in_windows, whole_run
from cvmgraph._jobs.evolving.machine import (
    NEIGHBOUR_PAIR,
    Machine,
    Violation,
    check_backend,
    pair_part,
    prepare,
    repays_compiling,
)
from cvmgraph._jobs.evolving.notices import (
    fallback_warning,
    omission_warning,
    refusal_with_remedy,
    violation_warning,
)
from cvmgraph._jobs.evolving.pace import Pace
from cvmgraph._regions.approximation import Approximation, budget_of, require_approximation
from cvmgraph._regions.limits import continuous_limit
from cvmgraph._regions.parts import Part
from cvmgraph._support.arrays import Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import thread_count
from cvmgraph._support.errors import Drifting, InvalidValueError, TooLargeError
from cvmgraph._support.progress import progress_bar
from cvmgraph._support.threads import copy_rows
from cvmgraph._trajectories.pairs import PairKind
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.recorder import Recorder
from cvmgraph._trajectories.trajectory import Trajectory

Wanted = frozenset[Part] | None  # beside the marginals; None is every region

# How long "auto" takes a run to be before it knows.
_USUAL_STEPS = 40


class Solver:
    """What stands behind `Engine`, `evolve`, stationary states and sweeps."""

    def __init__(
        self,
        model: Model,
        approximation: Approximation,
        backend: str | Backend,
        threads: int | None,
    ) -> None:
        require_model(model)
        check_backend(backend)
        self.model, self.declared = model, require_approximation(approximation)
        self.backend, self.asked_threads, self._threads = backend, threads, thread_count(threads)
        if model.continuous:
            approximation = continuous_limit(approximation)
        model = self._stepped
        self.approximation, self.fallbacks = spend_budget(approximation, model)
        if self.fallbacks:
            caution(fallback_warning(approximation, self.fallbacks))
        try:
            self._planner = planner_for(self.approximation, model)
        except TooLargeError as error:
            raise refusal_with_remedy(error, approximation, model) from None
        # A sweep replaces this, to gather the words of its workers.
        self.tell: Callable[[str], object] = functools.partial(caution, kind=Drifting)
        self._drifts: dict[float, Drift | None] = {}
        self.omitted = self._planner.placement.omitted
        if self.omitted:
            caution(omission_warning(self.declared, self.omitted))
        self._lock = threading.Lock()
        # The first two depend on structure alone. A key also says if it is compiled, and if steady.
        self._plans: dict[Wanted, Plan] = {}
        self._prepared: dict[tuple[Wanted, bool, bool], tuple[Run, Bind]] = {}
        self._costs: dict[Wanted, Cost] = {}
        self._machines: dict[tuple[Wanted, bool, bool], Machine] = {}
        self._windows: tuple[int, list[tuple[Window, Machine]]] | None = None  # for so many steps

    @property
    def _stepped(self) -> Model:
        """What is planned and bound: for a continuous model, a step of one instant."""
        return EulerStep(self.model, INSTANT) if self.model.continuous else self.model

    def with_model(self, model: Model) -> "Solver":
        """It shares the plans if only numbers differ."""
        require_model(model)
        old = self.model
        alike = (len(old.states), old.reads_own_state) == (len(model.states), model.reads_own_state)
        alike = alike and old.continuous == model.continuous
        if not alike or budget_of(self.declared) or not old._network.equals(model._network):
            return Solver(model, self.declared, self.backend, self.asked_threads)
        return self._twin(model)

    def _twin(self, model: Model) -> "Solver":
        twin = copy.copy(self)
        twin.model, twin._costs, twin._machines = model, {}, {}
        twin._drifts, twin._windows = {}, None
        return twin

    def start(self, initial: Any, until: float = 0) -> Floats:
        """The marginals at t = 0. It warns if the clusters would drift in a run up to `until`."""
        marginals = self.model.initial_marginals(initial)
        self._warn_of_drift(marginals, until)
        return marginals

    def _warn_of_drift(self, start: Floats, until: float) -> None:
        until = until if self.model.varies_in_time else 0
        if until not in self._drifts:
            self._drifts[until] = find_drift(self.approximation, self.model, until)
        drift = self._drifts[until]
        if drift and (warning := drift.warning(self.declared, self.model, start)):
            self.tell(warning)

    def pairs(self) -> set[PairKind]:
        """The kinds of pair that a region holds."""
        lags = range(1 if self.model.continuous else self._planner.placement.longest_lag + 1)
        kinds = [(True, lag) for lag in lags] + [(False, lag) for lag in lags if lag]
        held = self._planner.held(map(pair_part, kinds))
        return {kind for kind in kinds if pair_part(kind) in held}

    def planned(self, steps: int) -> tuple[Plan, Cost, str | Backend]:
        """The plan that gives the marginals, its cost, and the back end for so many steps."""
        wanted = self._with_checks(frozenset())
        with self._lock:
            cost = self._cost(wanted)
            return self._plans[wanted], cost, self._backend_for(cost, steps)

    def _with_checks(self, wanted: Wanted) -> Wanted:
        if self.approximation.messages and wanted is not None:
            return wanted | {NEIGHBOUR_PAIR}
        return wanted

    def _backend_for(self, cost: Cost, steps: int) -> str | Backend:
        if self.backend != "auto":
            return self.backend
        return "numba" if repays_compiling(cost, max(steps, _USUAL_STEPS)) else "numpy"

    def machine(self, wanted: Wanted = frozenset(), steps: int = 0) -> Machine:
        cavity, wanted = self.approximation.messages, self._with_checks(wanted)
        with self._lock:
            cost = self._cost(wanted)
            backend = self._backend_for(cost, steps)
            plan, steady = self._plans[wanted], not self.model.varies_in_time
            key = wanted, backend == "numba", steady
            if key not in self._prepared:
                self._prepared[key] = prepare(plan, backend, self._threads, passing(plan), steady)
            if key not in self._machines:
                self._machines[key] = Machine(
                    plan, self._prepared[key], self._stepped, cost, cavity, self._threads
                )
            return self._machines[key]

    def flow(self, pairs: Iterable[PairKind] = ()) -> Flow:
        """The differential equations of a continuous model, which also give these pairs."""
        return Flow(functools.partial(self.machine, frozenset(map(pair_part, pairs))))

    def _cost(self, wanted: Wanted) -> Cost:
        if wanted not in self._costs:
            model, continuous = self._stepped, self.model.continuous
            try:
                if wanted not in self._plans:
                    plan = self._planner.plan(wanted)
                    self._plans[wanted] = (
                        with_derivatives(plan, len(model.states)) if continuous else plan
                    )
                cost = cost_of(self._plans[wanted], model, 0 if continuous else 1)
                cost.require_room(model, self._threads)
            except TooLargeError as error:
                raise refusal_with_remedy(error, self.declared, model) from None
            self._costs[wanted] = cost
        return self._costs[wanted]

    def evolve(
        self,
        *,
        steps: int | None = None,
        times: Iterable[float] | None = None,
        tolerance: float | None = None,
        initial: Any,
        correlations: bool = False,
        record: Record | None = None,
        progress: bool = False,
    ) -> Trajectory:
        marginals = self.model.initial_marginals(initial)
        available = self.pairs() if correlations is not False or record is not None else set()
        recorder = Recorder(
            self.model,
            steps=steps,
            times=times,
            correlations=correlations,
            record=record,
            available=available,
        )
        clock = recorder.real_times
        self._warn_of_drift(marginals, recorder.steps if clock is None else float(clock[-1]))
        if clock is not None:
            tolerance = TOLERANCE if tolerance is None else check_tolerance(tolerance)
            worst = self._integrate(marginals, recorder, tolerance, progress)
        elif tolerance is None:
            worst = self._iterate(marginals, recorder, progress)
        else:
            raise InvalidValueError(
                "tolerance is for the integration of a continuous model, and steps are taken "
                "exactly; leave it out"
            )
        if warning := violation_warning(worst, self.model):
            caution(warning)
        return recorder.finish(method=self.declared.name, violation=worst.size)

    def _integrate(
        self, start: Floats, recorder: Recorder, tolerance: float, progress: bool
    ) -> Violation:
        times, kinds, worst = recorder.real_times, recorder.pairs, Violation()
        assert times is not None
        flow = self.flow(kinds)
        course = flow.follow(start, periods(self.model, times), times, tolerance)
        with progress_bar(len(times), self.declared.name, show=progress) as count:
            for place, beliefs in enumerate(course):
                marginals = flow.marginals(beliefs, recorder.clock(place))
                worst = flow.violation(recorder.clock(place), worst)
                recorder.add(place, marginals if times[place] else start, flow.moments(kinds))
                count(1)
        return worst

    def _iterate(self, marginals: Floats, recorder: Recorder, progress: bool) -> Violation:
        kinds, last, direct = recorder.pairs, recorder.steps, recorder.direct
        legs = self._legs(marginals, frozenset(map(pair_part, kinds)), last)
        worst, pace = Violation(), Pace(self.declared.name, self.model, last)
        with progress_bar(last, self.declared.name, show=progress) as count:
            for leg in legs:
                machine, memory = leg.machine, leg.memory
                depth = machine.plan.stores[MARGINALS].depth
                ring = [machine.table(MARGINALS, memory, time) for time in range(depth)]
                for time, step in leg.steps:
                    if step:
                        step(memory, time)
                        if machine.measures_each_step or time == last:
                            worst = machine.violation(memory, time, worst)
                        pace.note(worst)
                        count(1)
                    if direct is not None:
                        copy_rows(direct[time], ring[time % depth], self._threads)
                        continue
                    read = kinds and recorder.row(time) is not None
                    moments = machine.moments(kinds, memory, time) if read else {}
                    recorder.add(time, ring[time % depth], moments)
        return worst

    def _legs(self, marginals: Floats, wanted: frozenset[Part], steps: int) -> Iterable[Leg]:
        # Correlations are asked of every edge at every time.
        if not wanted and (windows := self._windowed(steps)):
            return in_windows(windows, marginals)
        return [whole_run(self.machine(wanted, steps), marginals, steps)]

    def _windowed(self, steps: int) -> list[tuple[Window, Machine]]:
        known = self._windows
        if known is None or known[0] != steps:
            acting = self.model._acting(steps)
            windows = cut_into_windows(self._planner, *acting, steps) if acting else []
            known = self._windows = steps, [(x, self._machine_in(x, steps)) for x in windows]
        return known[1]

    def _machine_in(self, window: Window, steps: int) -> Machine:
        part = self._twin(WindowModel(self.model, window))
        part._planner, part._plans, part._prepared = window.planner, {}, {}
        return part.machine(window.own_tables, steps)
