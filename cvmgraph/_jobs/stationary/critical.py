"""`stability` and `critical_point`: where a stationary state of the derived update gives way."""

import functools
import math
from collections.abc import Callable
from typing import Any

from cvmgraph._backends.interface import Backend
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.machine import Violation
from cvmgraph._jobs.evolving.notices import violation_warning
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._jobs.stationary.orbit import Orbit, solver_for
from cvmgraph._jobs.stationary.reference import disordered_start, fixed_point
from cvmgraph._jobs.stationary.settling import MAX_STEPS, require_constant
from cvmgraph._jobs.stationary.spectrum import BASIS, leading_mode
from cvmgraph._jobs.stationary.stability import CriticalPoint, Stability
from cvmgraph._regions.clusters import Approximation
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import real_number, whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

# Growths that differ by more than this are not the same, up to the errors of the method.
_AGREEMENT = 1e-4
# The residuals at which the search for an eigenvalue may stop.
_FINEST, _COARSEST = 1e-8, 1e-5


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
            all states are equally likely.
        max_steps: The most steps in which to reach the fixed point.
        backend: As for `evolve`.
        threads: As for `evolve`.
    """
    require_constant(model)
    solver = solver_for(model, approximation, backend, threads)
    analysis = _Analysis(solver, initial, max_steps, _FINEST)
    analysis.confirm()
    return analysis.result


def critical_point(
    model: Model | Callable[[float], Model],
    approximation: Approximation,
    *,
    bracket: tuple[float, float],
    parameter: str = "beta",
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
        parameter: The setting to vary, such as "infection". For a function it is only a label.
        initial: As for `stability`.
        tolerance: The relative error of the value at which the search stops.
        max_steps: As for `stability`.
        backend: As for `evolve`.
        threads: As for `evolve`.
    """
    from scipy.optimize import brentq

    build, (first, last) = _family(model, parameter), _ends(bracket)
    real_number("tolerance", tolerance, "a number from 1e-12 to below 1", lambda x: 1e-12 <= x < 1)
    for end in first, last:
        require_constant(build(end))
    solver: Solver | None = None

    @functools.lru_cache(maxsize=4)
    def analysis(value: float) -> _Analysis:
        nonlocal solver
        solver = solver_for(build(value), approximation, backend, threads, solver)
        return _Analysis(solver, initial, max_steps, min(max(tolerance / 10, _FINEST), _COARSEST))

    # Deep in an ordered phase the disordered state is slow to reach, so the far end comes last.
    stable, near = analysis(first).result.stable, first
    for far in first + (last - first) / 4, (first + last) / 2, last:
        if analysis(far).result.stable != stable:
            break
        near = far
    else:
        raise InvalidValueError(
            f"the state is {'stable' if stable else 'unstable'} throughout the bracket: "
            f"perturbations grow by {analysis(first).result.growth:.6g} a step at {parameter} = "
            f"{first:g}, and by {analysis(last).result.growth:.6g} at {last:g}; widen the bracket. "
            "If no symmetry or absence of disease holds the state in place, as in a field, it "
            "follows the stable branch; then compare stationary states from two starts"
        )

    def excess(value: float) -> float:
        return analysis(value).result.growth - 1

    value = float(brentq(excess, near, far, xtol=1e-14 * abs(last - first), rtol=tolerance))
    found = analysis(value)
    found.confirm()
    if abs(found.result.growth - 1) > _AGREEMENT + 10 * tolerance:
        caution(
            f"the growth of perturbations jumps across 1 at {parameter} = {value:.6g}, where it is "
            f"{found.result.growth:.6g}; the state or the rule changes abruptly there"
        )
    return CriticalPoint(value=value, parameter=parameter, stability=found.result)


class _Analysis:
    """A fixed point and its leading mode."""

    def __init__(self, solver: Solver, initial: Any, max_steps: int, accuracy: float) -> None:
        model = solver.model
        start = disordered_start(model) if initial is None else model.initial_marginals(initial)
        self._orbit = orbit = Orbit(solver)
        orbit.require_room(BASIS + 20, "finding the leading eigenvalue")
        state = fixed_point(orbit, start, whole_number("max_steps", max_steps, least=2))
        self._violation = orbit.machine.violation(orbit.memory, orbit.time, Violation())
        self._mode = functools.partial(leading_mode, orbit, *state, accuracy=accuracy)
        self.result = self._mode(seed=1)

    def confirm(self) -> None:
        """Warn of what makes the result doubtful."""
        if miss := violation_warning(self._violation, self._orbit.model):
            caution(miss)
        again = self._mode(seed=2).growth
        if abs(again - self.result.growth) > _AGREEMENT * max(1, again):
            caution(
                f"the leading eigenvalue is ill-conditioned, as on long directed chains: two "
                f"random perturbations give the growths {self.result.growth:.6g} and {again:.6g}"
            )


def _family(model: Any, parameter: str) -> Callable[[float], Model]:
    if not isinstance(parameter, str):
        raise InvalidTypeError(f"parameter is {parameter!r}; give a setting's name, such as 'beta'")
    build: Callable[[float], Model] = model
    replace = getattr(model, "replace", None)
    if replace and isinstance(model, Model):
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
