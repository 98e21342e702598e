"""`stability` and `critical_point`: where a stationary state of the derived update gives way."""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import attrs

from cvmgraph._backends.interface import Backend
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._jobs.evolving.notices import violation_warning
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._jobs.stationary.orbit import Orbit, solver_for
from cvmgraph._jobs.stationary.reference import (
    WrongStartError,
    absorbing_states,
    default_start,
    disordered_start,
    fixed_point,
    singled_out,
    uniform_start,
)
from cvmgraph._jobs.stationary.settling import MAX_STEPS, each_step, require_constant
from cvmgraph._jobs.stationary.spectrum import BASIS, leading_mode
from cvmgraph._jobs.stationary.stability import CriticalPoint, Stability, fixed_point_name
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import real_number, whole_number
from cvmgraph._support.errors import Error, InvalidTypeError, InvalidValueError

# Growths that differ by more than this are not the same, up to the errors of the method.
_AGREEMENT = 1e-4
# The residuals at which the search for an eigenvalue may stop.
_FINEST, _COARSEST = 1e-8, 1e-5
_SLOWEST = 1e-4  # a rate that decides the growth, as a share of the fastest
_SURE = 1 - 1e-6


class _Default(str):
    """Text that can be told from the same text given by the user."""


_USUAL = _Default("beta")


def stability(
    model: Model,
    approximation: Approximation,
    *,
    initial: Any = None,
    max_steps: int = MAX_STEPS,
    backend: str | Backend = "auto",
    threads: int | None = None,
) -> Stability:
    """The leading eigenvalue of the derived update at a fixed point, stable or not.

    Args:
        model: One that is constant in time, on a finite or an infinite graph.
        approximation: Such as `diamond()`, or any `Approximation`.
        initial: A start, as for `evolve`, that leads to the fixed point. Its symmetries among
            the states are kept. By default an epidemic is free of disease, and in any other model
            all states are equally likely. It then warns if there is an absorbing state as well.
        max_steps: The most steps in which to reach the fixed point.
        backend: As for `evolve`.
        threads: As for `evolve`.
    """
    require_constant(model)
    solver = solver_for(model, approximation, backend, threads)
    analysis = _Analysis(solver, initial, whole_number("max_steps", max_steps, least=2), _FINEST)
    analysis.confirm()
    return analysis.result


def critical_point(
    model: Model | Callable[[float], Model],
    approximation: Approximation,
    *,
    bracket: tuple[float, float],
    parameter: str = _USUAL,
    initial: Any = None,
    tolerance: float = 1e-7,
    max_steps: int = MAX_STEPS,
    backend: str | Backend = "auto",
    threads: int | None = None,
) -> CriticalPoint:
    """The value of a parameter at which a fixed point loses its `stability`.

    Args:
        model: A model whose setting `parameter` is varied, or a function from a number to a model.
        approximation: Such as `diamond()`, or any `Approximation`.
        bracket: Two values, with the state stable at one and unstable at the other. The search
            starts from the first, so it is quickest if that is the stable one.
        parameter: The setting to vary. If it is left out, that is "infection" for an epidemic,
            "noise" for opinions, and "temperature" for a model that was given one.
            For a function it is only a label.
        initial: As for `stability`. If that default shows no critical point, the states that no
            node leaves once all are in it are tried, with a warning.
        tolerance: The relative error of the value at which the search stops.
        max_steps: As for `stability`.
        backend: As for `evolve`.
        threads: As for `evolve`.
    """
    if parameter is _USUAL:
        parameter = model._control if isinstance(model, Model) else "beta"
    build, ends = _family(model, parameter), _ends(bracket)
    real_number("tolerance", tolerance, "a number from 1e-12 to below 1", lambda x: 1e-12 <= x < 1)
    whole_number("max_steps", max_steps, least=2)
    for end in ends:
        require_constant(build(end))
    solver: Solver | None = None

    def solver_at(value: float) -> Solver:
        nonlocal solver
        solver = solver_for(build(value), approximation, backend, threads, solver)
        return solver

    search = _Search(solver_at, parameter, ends, tolerance, max_steps)
    try:
        value, found = search.crossing(initial)
    except WrongStartError as failure:
        if not _is_guess(build(ends[0]), initial):
            raise
        value, found = search.crossing_of_absorbing_state(failure)
    found.confirm()
    if abs(found.result._excess) > _AGREEMENT + 10 * tolerance:
        caution(
            f"the growth of perturbations jumps across 1 at {parameter} = {value:.6g}, where it is "
            f"{found.result.growth:.6g}; the state or the rule changes abruptly there"
        )
    return CriticalPoint(value=value, parameter=parameter, stability=found.result)


@attrs.frozen
class _Search:
    """The search of a bracket for the value at which perturbations start to grow."""

    solver_at: Callable[[float], Solver]
    parameter: str
    ends: tuple[float, float]
    tolerance: float
    max_steps: int

    def crossing(self, initial: Any) -> tuple[float, "_Analysis"]:
        from scipy.optimize import brentq

        first, last = self.ends
        accuracy = min(max(self.tolerance / 10, _FINEST), _COARSEST)

        @functools.lru_cache(maxsize=4)
        def analysis(value: float) -> _Analysis:
            return _Analysis(self.solver_at(value), initial, self.max_steps, accuracy)

        # Deep in an ordered phase the disordered state is slow to reach, so the far end comes last.
        stable, near = analysis(first).result.stable, first
        for far in [*(first + (last - first) * share for share in (0.25, 0.5, 0.75)), last]:
            if analysis(far).result.stable != stable:
                break
            near = far
        else:
            raise WrongStartError(self._no_crossing(analysis(first), analysis(last)))

        def excess(value: float) -> float:
            return analysis(value).result._excess

        value = float(
            brentq(excess, near, far, xtol=1e-14 * abs(last - first), rtol=self.tolerance)
        )
        return value, analysis(value)

    def crossing_of_absorbing_state(self, failure: Error) -> tuple[float, "_Analysis"]:
        """Past a threshold a mixed start leads to another stable state, which hides it."""
        orbit = Orbit.of(self.solver_at(sum(self.ends) / 2))
        for position in absorbing_states(orbit):
            state = orbit.model.states[position]
            with contextlib.suppress(WrongStartError):
                value, found = self.crossing(uniform_start(orbit.model, position))
                caution(
                    "a start with all states equally likely shows no critical point in the "
                    f"bracket, so this is that of {fixed_point_name(found.result)}; give "
                    f"initial={state!r} to ask for it"
                )
                return value, found
        raise failure

    def _no_crossing(self, first: "_Analysis", last: "_Analysis") -> str:
        unit = each_step(self.solver_at(self.ends[0]).model)
        growths = (
            f"by {end.result.growth:.6g} {unit} at {self.parameter} = {value:g}, around "
            + fixed_point_name(end.result)
            for end, value in zip((first, last), self.ends, strict=True)
        )
        others = "".join(f", or try initial={state!r}" for state in last.other_fixed_points())
        return (
            f"the state is {'stable' if first.result.stable else 'unstable'} throughout the "
            f"bracket: perturbations grow {', and '.join(growths)}; widen the bracket{others}. "
            "If no symmetry or absence of disease holds the state in place, as in a field, it "
            "follows the stable branch; then compare stationary states from two starts"
        )


def _is_guess(model: Model, initial: Any) -> bool:
    """Whether neither the user nor the model says which fixed point is meant."""
    return initial is None and default_start(model) is None


class _Analysis:
    """A fixed point and its leading mode."""

    def __init__(self, solver: Solver, initial: Any, max_steps: int, accuracy: float) -> None:
        model = solver.model
        start = default_start(model) if initial is None else model.initial_marginals(initial)
        self._guessed = start is None
        self._orbit = orbit = Orbit.of(solver)
        orbit.require_room(BASIS + 20, "finding the leading eigenvalue")
        state = fixed_point(orbit, disordered_start(model) if start is None else start, max_steps)
        self._violation = orbit.violation(Violation())
        if orbit.step_length:
            accuracy *= _SLOWEST
        self._mode = functools.partial(leading_mode, orbit, *state, accuracy=accuracy)
        self.result = self._mode()

    def other_fixed_points(self) -> list[Hashable]:
        """The absorbing states that a user may have meant instead.

        Where a symmetry exchanges them, as in a voter model, the symmetric state is the usual one.
        """
        orbit, marginals = self._orbit, self.result.marginals
        others = [state for state in absorbing_states(orbit) if marginals[:, state].min() < _SURE]
        return [orbit.model.states[state] for state in singled_out(orbit, others)]

    def confirm(self) -> None:
        """Warn of what makes the result doubtful."""
        if miss := violation_warning(self._violation, self._orbit.model):
            caution(miss)
        if self._guessed and (others := self.other_fixed_points()):
            listed = " or in ".join(map(repr, others))
            caution(
                f"this is {fixed_point_name(self.result)}, to which a start with all states "
                f"equally likely leads, but every node in state {listed} "
                f"is a fixed point too; give initial={others[0]!r} for its stability or its "
                "threshold, or any other start to keep this one"
            )
        try:
            again = self._mode(check=True)
        except InvalidValueError:
            found = "does not resolve it"
        else:
            if abs(again._excess - self.result._excess) <= _AGREEMENT * max(1, 1 + again._excess):
                return
            found = f"gives {again.growth:.6g}"
        caution(
            "the leading eigenvalue is ill-conditioned, as on directed chains or with clusters "
            f"that are fitted: the growth is {self.result.growth:.6g}, but a second search with "
            f"other perturbations {found}; follow a small perturbation with evolve to be sure"
        )


def _family(model: Any, parameter: str) -> Callable[[float], Model]:
    if not isinstance(parameter, str):
        raise InvalidTypeError(f"parameter is {parameter!r}; give a setting's name, such as 'beta'")
    build: Callable[[float], Model] = model
    replace = getattr(model, "replace", None)
    if replace and isinstance(model, Model):
        if "rule" in model.parameters and parameter not in model.parameters:
            fixed = ("model", "states", "rule", "values", "continuous", "homogeneous", "takes_time")
            if names := [name for name in model.parameters if name not in fixed]:
                raise InvalidTypeError(
                    f"this rule has no parameter {parameter!r}; name one of {names} as "
                    "parameter=, or give a function from a number to a model"
                )
            raise InvalidTypeError(
                f"the numbers of this model are inside its rule, so {parameter!r} cannot be "
                "varied; give a function from a number to a model"
            )
        return lambda value: replace(**{parameter: value})
    if not callable(build):
        raise InvalidTypeError(
            f"the model is a {type(model).__name__}; give one such as KineticIsing(graph, beta=1), "
            "or a function from a number to a model"
        )
    return build


def _ends(bracket: Any) -> tuple[float, float]:
    try:
        first, last = bracket
        if math.isfinite(first) and math.isfinite(last) and first != last:
            return float(first), float(last)
    except (TypeError, ValueError):
        pass
    raise InvalidValueError(f"bracket is {bracket!r}; give two different finite numbers")
