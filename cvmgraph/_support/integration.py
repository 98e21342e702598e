"""Ordinary differential equations of any size, stiff or not, by SciPy's solvers.

An explicit Runge-Kutta method starts. Once stability rather than accuracy bounds its steps, the
backward differentiation formulas take over, with linear systems solved by GMRES from products
with the Jacobian, which is never formed.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError

Equations = Callable[[float, Floats], Floats]
Review = Callable[[Floats], tuple[Floats, float]]

# The method of order 8 holds twice the vectors of that of order 5.
_MOST_FOR_HIGH_ORDER = 1 << 20
_STEPS_BETWEEN_CHECKS = 15
# Stiff: a step times the fastest rate of decay exceeds the first, with as many steps left to go.
_STABILITY_BOUND, _STEPS_LEFT = 2.0, 100
_POWER_ITERATIONS = 6
_KRYLOV_VECTORS, _KRYLOV_RESTARTS, _KRYLOV_TOLERANCE = 12, 5, 0.02
_NEWTON_TOLERANCE = 0.03  # as a share of the error allowed in a step


def vectors_held(size: int) -> int:
    """How many vectors of this many unknowns a solver holds at most."""
    return 40 if size <= _MOST_FOR_HIGH_ORDER else 32


class Integration:
    """The solution from `start` to `end`, to be read at rising times.

    The error of a step in each unknown y is held to `tolerance * (abs(y) + floor)`. Before each
    step, `review` gives that floor, and the unknowns with any drift from their constraints undone.

    Attributes:
        steps: How many steps the solver has taken.
    """

    def __init__(
        self,
        equations: Equations,
        initial: Floats,
        start: float,
        end: float,
        *,
        tolerance: float,
        review: Review,
    ) -> None:
        self._equations, self._tolerance = equations, tolerance
        self._review, (initial, self._floor) = review, review(initial)
        method = _explicit_method(len(initial) <= _MOST_FOR_HIGH_ORDER)
        self._solver = method(self._checked, start, initial, end, **self._tolerances(1))
        self.steps, self._stiff = 0, False
        self._between: Any = None
        self._reviewed: tuple[Floats, float] | None = None

    def advance(self, time: float, most_steps: int) -> float:
        """Go on to `time`, or until that many steps have been taken in all. Return the time."""
        while self._solver.t < time and self.steps < most_steps:
            self._step()
        return min(time, float(self._solver.t))

    def at(self, time: float) -> Floats:
        """The unknowns at a time that is no earlier than the last one asked for."""
        while self._solver.t < time:
            self._step()
        if time == self._solver.t:
            return np.array(self._solver.y)
        if self._between is None:
            # The review is cheap while the end of the step is what the equations saw last.
            if self._solver.status == "running":
                self._reviewed = self._review(self._solver.y)
            self._between = self._solver.dense_output()
        return np.asarray(self._between(time))

    def close(self) -> None:
        """Free the vectors now: a solver refers to itself, so it would wait for a collection."""
        vars(self._solver).clear()
        self._between = self._reviewed = None

    def _tolerances(self, share: float) -> dict[str, float]:
        relative = max(share * self._tolerance, 3e-14)  # SciPy takes none below 100 roundings
        return {"rtol": relative, "atol": relative * self._floor}

    def _checked(self, time: float, unknowns: Floats) -> Floats:
        slopes = self._equations(time, unknowns)
        self._latest = time, unknowns, slopes
        return slopes

    def _step(self) -> None:
        self._between = None
        self.steps += 1
        self._take_review()
        with np.errstate(all="ignore"):  # a step that overflows is rejected
            if not self._stiff and self.steps % _STEPS_BETWEEN_CHECKS == 0 and self._is_stiff():
                self._turn_implicit()
            reason = self._solver.step()
        if self._solver.status == "failed" or not math.isfinite(self._solver.y.sum()):
            raise InvalidValueError(
                f"the integration failed at time {self._solver.t:.6g} "
                f"({(reason or 'the numbers overflowed').rstrip('.').lower()}); "
                "look for a rate that grows without bound there, or raise the tolerance"
            )

    def _take_review(self) -> None:
        solver = self._solver
        unknowns, self._floor = self._reviewed or self._review(solver.y)
        self._reviewed = None
        erased = np.flatnonzero((unknowns == 0) & (solver.y != 0))
        solver.y, solver.atol = unknowns, solver.rtol * self._floor
        # What the solver remembers of earlier steps must move along.
        if self._stiff:
            solver.D[0], solver.D[1:, erased] = unknowns, 0
        elif len(erased):
            solver.f = self._checked(solver.t, unknowns)

    def _jacobian(self) -> tuple[Callable[[Floats], Floats], Floats]:
        """Its product at the latest point, with each unknown in units of its allowed error."""
        time, unknowns, slopes = self._latest
        units = np.abs(unknowns) + self._floor

        def product(vector: Floats) -> Floats:
            step = 1e-7 / (np.abs(vector).max() or 1)
            moved = self._equations(time, unknowns + step * units * vector)
            return np.asarray((moved - slopes) / (step * units))

        return product, units

    def _is_stiff(self) -> bool:
        solver = self._solver
        if solver.t_bound - solver.t < _STEPS_LEFT * solver.step_size:
            return False
        vector = self._checked(solver.t, solver.y)
        product, units = self._jacobian()
        vector, growth = vector / units, 0.0
        for _ in range(_POWER_ITERATIONS):
            vector = product(vector / (np.linalg.norm(vector) or 1))
            growth = float(np.linalg.norm(vector))
        return bool(growth * solver.step_size > _STABILITY_BOUND)

    def _turn_implicit(self) -> None:
        from scipy.integrate import BDF
        from scipy.sparse import csc_matrix

        old = self._solver
        time, unknowns, end, step = old.t, old.y, old.t_bound, old.step_size
        self.close()
        empty = csc_matrix((len(unknowns), len(unknowns)))
        options = {"jac": empty, "first_step": step, **self._tolerances(0.1)}
        solver = BDF(self._checked, time, unknowns, end, **options)
        # BDF factorizes I - c J and hands the result to `solve_lu`; this makes that result c.
        solver.I, solver.J, solver.lu, solver.solve_lu = 0.0, -1.0, float, self._newton_step
        solver.newton_tol = max(solver.newton_tol, _NEWTON_TOLERANCE)
        self._solver, self._stiff = solver, True

    def _newton_step(self, weight: float, residual: Floats) -> Floats:
        """Solve (I - weight * Jacobian) x = residual."""
        from scipy.sparse.linalg import LinearOperator

        product, units = self._jacobian()
        size = len(residual)
        matrix = LinearOperator((size, size), lambda x: x - weight * product(x), dtype=float)
        solution, unfinished = _gmres()(matrix, residual / units)
        # BDF then finds that Newton's method fails, and halves the step.
        return np.full(size, np.nan) if unfinished else np.asarray(solution * units)


@functools.cache
def _gmres() -> Callable[..., Any]:
    import inspect

    from scipy.sparse.linalg import gmres

    relative = "rtol" if "rtol" in inspect.signature(gmres).parameters else "tol"  # SciPy 1.11
    limits = {"restart": _KRYLOV_VECTORS, "maxiter": _KRYLOV_RESTARTS, relative: _KRYLOV_TOLERANCE}
    return functools.partial(gmres, atol=0.0, **limits)


@functools.cache
def _explicit_method(high_order: bool) -> Any:
    from scipy.integrate import DOP853, RK45

    base = DOP853 if high_order else RK45
    estimators = np.array([DOP853.E5, DOP853.E3] if high_order else [RK45.E])

    def largest_error(solver: Any, stages: Floats, step: float, allowed: Floats) -> float:
        """SciPy's estimate, but of the largest error: a mean would lose a small outbreak."""
        fine, *coarse = (abs(step) * (np.abs(row @ stages) / allowed).max() for row in estimators)
        return float(fine * (fine / np.hypot(fine, 0.1 * coarse[0])) if coarse and fine else fine)

    methods: dict[str, Any] = {"_estimate_error_norm": largest_error}
    if high_order:
        methods["dense_output"] = _between_steps
    return type(base.__name__, (base,), methods)


def _between_steps(solver: Any) -> Callable[[float], Floats]:
    """The interpolant of DOP853, which holds until its next step.

    SciPy forms seven vectors of coefficients. With few times in a step, it is much quicker to
    weigh the stages for each time.
    """
    stages, start, step, first = solver.K_extended, solver.t_old, solver.h_previous, solver.y_old
    end = solver.n_stages  # the stage at the end of the step, which three more follow
    for at, (row, share) in enumerate(zip(solver.A_EXTRA, solver.C_EXTRA, strict=True), end + 1):
        stages[at] = solver.fun(start + share * step, first + (step * row[:at]) @ stages[:at])
    unit = np.eye(len(stages))
    whole = solver.B @ unit[:end]
    terms = np.vstack([whole, unit[0] - whole, 2 * whole - unit[0] - unit[end], solver.D])

    def unknowns_at(time: float) -> Floats:
        share = (time - start) / step
        powers = np.cumprod(([share, 1 - share] * len(terms))[: len(terms)])
        return np.asarray(first + (step * powers @ terms) @ stages)

    return unknowns_at
