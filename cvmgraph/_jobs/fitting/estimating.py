"""Run the search, label its answer, and tell what is doubtful in it."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from cvmgraph._jobs.fitting.angles import Angles
from cvmgraph._jobs.fitting.curvature import pattern_of
from cvmgraph._jobs.fitting.objective import Objective
from cvmgraph._jobs.fitting.result import Fit
from cvmgraph._jobs.fitting.runs import Hidden, Seen
from cvmgraph._jobs.fitting.search import Outcome, Search
from cvmgraph._jobs.fitting.unknowns import Unknowns
from cvmgraph._support.arrays import Booleans, Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.progress import progress_bar

_NAMED = 4
_UNSETTLED = "the posterior does not settle, so allow for wrong tests or spontaneous cases"
# The user is told beforehand if the differences of so many values take so many seconds.
_MANY, _LONG = 50, 300


def estimate(
    unknowns: Unknowns,
    runs: Sequence[Seen | Hidden],
    *,
    exact: bool,
    memory: int,
    errors: bool,
    most: int,
    threads: int,
    progress: bool,
) -> Fit:
    start = unknowns.vector("start")
    if not len(start):
        return _as_it_is(
            unknowns, Objective(unknowns, runs, memory, threads, lambda _: None), exact
        )
    pattern = pattern_of(len(start), unknowns.readers() if exact else None) if errors else None
    angles = Angles(unknowns.vector("low"), unknowns.vector("high"), unknowns.vector("size"))
    with progress_bar(0, "likelihoods computed", show=progress) as advance:
        objective = Objective(unknowns, runs, memory, threads, advance)
        search = Search(objective, angles, start, pattern, most)
        if pattern is not None and len(pattern.probes) > _MANY:
            began = time.perf_counter()
            objective(angles.values(angles.start(start)))
            _tell_of_long_work(2 * len(pattern.probes) * (time.perf_counter() - began), len(start))
        outcome = search.run()
        values = outcome.point.values
        point = objective.aloud(values)
    _tell(outcome, unknowns.titles(), most)
    spread = np.full(len(start), np.nan)
    if outcome.curvature is not None:
        spread = np.where(outcome.curvature.loose, np.inf, outcome.covariance.diagonal() ** 0.5)
    spread[outcome.on_bound] = np.nan
    return Fit(
        model=unknowns.model_at(values),
        values=_labelled(unknowns, values),
        log_evidence=point.log_evidence,
        converged=outcome.converged,
        exact=exact,
        iterations=outcome.iterations,
        errors=_labelled(unknowns, spread) if errors else None,
        covariance=sparse.diags(spread) if outcome.covariance is None else outcome.covariance,
    )


def _as_it_is(unknowns: Unknowns, objective: Objective, exact: bool) -> Fit:
    """With nothing to fit, the answer is the likelihood of the model."""
    point = objective.aloud(np.zeros(0))
    if not point.settled:
        caution(f"the log evidence cannot be trusted; {_UNSETTLED}")
    return Fit(
        model=unknowns.model,
        values={},
        log_evidence=point.log_evidence,
        converged=point.settled,
        exact=exact,
        iterations=0,
        errors={},
        covariance=sparse.csr_array((0, 0)),
    )


def _labelled(unknowns: Unknowns, vector: Floats) -> dict[str, Any]:
    return {
        each.name: x.item()
        if each.labels is None
        else dict(zip(each.labels, x.tolist(), strict=True))
        for each, x in zip(unknowns.parameters, unknowns.split(vector), strict=True)
    }


def _tell_of_long_work(seconds: float, count: int) -> None:
    if seconds > _LONG:
        caution(
            f"the standard errors of {count:,} values take at least {seconds / 60:,.0f} minutes; "
            "say standard_errors=False, or fit fewer values"
        )


def _tell(outcome: Outcome, titles: Sequence[str], most: int) -> None:
    def named(which: Booleans) -> str:
        *names, last = [titles[index] for index in np.flatnonzero(which).tolist()]
        if len(names) >= _NAMED:
            names, last = names[: _NAMED - 1], f"{len(names) - _NAMED + 2:,} more"
        return f"{', '.join(names)} and {last}" if names else last

    curvature, on_bound = outcome.curvature, outcome.on_bound
    if not outcome.converged:
        if not outcome.point.settled:
            why = _UNSETTLED
        elif outcome.iterations >= most:
            why = "give a larger max_iterations, or fit its model again"
        elif outcome.refusal:
            why = f"give bounds= within which the model holds, for it met this: {outcome.refusal}"
        else:
            why = "start from other values, or give a penalty or bounds"
        caution(
            f"the fit did not converge in {outcome.iterations:,} iterations, so neither its values "
            f"nor their standard errors can be trusted; {why}"
        )
    if on_bound.any():
        one = np.count_nonzero(on_bound) == 1
        where = (
            f"its bound {outcome.point.values[on_bound][0].round(12):.6g}"
            if one
            else "their bounds"
        )
        caution(
            f"the fit puts {named(on_bound)} on {where}, where there is no standard error (NaN); "
            "those of the other values take the bound as known"
        )
    if curvature is None or not outcome.converged:
        return
    if (tangled := curvature.tangled & ~on_bound).any():
        caution(
            f"the data cannot tell apart {named(tangled)}: other values fit as well, or better "
            "without end, so their standard errors are infinite; hold one, or give a penalty"
        )
    if (idle := curvature.loose & ~tangled & ~on_bound).any():
        caution(
            f"the data do not fix {named(idle)}: the likelihood is flat there, or rises without "
            "end, so the standard error is infinite; fit fewer values, or give a penalty"
        )
