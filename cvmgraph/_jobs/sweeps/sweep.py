"""`sweep`: one run for each point of a grid and each seed, here or on an executor."""

import inspect
import itertools
import math
import secrets
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence, Set
from concurrent.futures import as_completed
from contextlib import closing
from typing import Any

import numpy as np

from cvmgraph._backends.interface import Backend
from cvmgraph._factors.labels import in_order
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.evolving.flow import check_tolerance
from cvmgraph._jobs.evolving.machine import check_backend
from cvmgraph._jobs.evolving.notices import tolerated_miss
from cvmgraph._jobs.stationary.settling import MAX_STEPS, TOLERANCE, check_limits
from cvmgraph._jobs.sweeps.points import Job, Outcome, Point, forget_solver, run_point
from cvmgraph._jobs.sweeps.results import Failure, Sweep, Value
from cvmgraph._jobs.sweeps.store import Store, settings_of
from cvmgraph._regions.approximation import Approximation, require_approximation
from cvmgraph._regions.clusters import Cluster
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import require_switch, thread_count, whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.memory import require_memory
from cvmgraph._support.progress import progress_bar
from cvmgraph._support.writing import FileName
from cvmgraph._trajectories.times import real_times, steps_or_times

_BYTES_PER_POINT = 3000
_REPEATED_RUNS = 3


def sweep(
    build: Model | Callable[..., Model],
    approximation: Approximation,
    *,
    grid: Mapping[str, Iterable[Any]],
    initial: Any,
    seeds: int | Iterable[int] | None = None,
    steps: int | None = None,
    times: Iterable[float] | None = None,
    measure: Callable[[Any], Mapping[str, float]] | None = None,
    correlations: bool = False,
    executor: Any = None,
    store: FileName | None = None,
    tolerance: float = TOLERANCE,
    max_steps: int = MAX_STEPS,
    backend: str | Backend = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Sweep:
    """Measure a model at every point of a grid, with means and standard errors over seeds.

    A point that raises an error is reported in a warning and in `failures`, and the rest go on.

    Args:
        build: A function that takes each parameter, and `seed` if there are seeds, by name and
            returns a model. Or a model, whose settings the parameters replace.
        approximation: Such as `diamond()`, or any `Approximation`.
        grid: For each parameter, its values: numbers, text, booleans or None.
        initial: As for `evolve`.
        seeds: The seeds of the disorder, or their number `n` for 0 to `n - 1`.
        steps: The time at which to measure. By default, the stationary state is measured.
        times: For a continuous model, in place of `steps`. The default measure has the last of
            them under its plain names, and each earlier one under names such as "share_I@0.5".
        measure: A function from the `Trajectory`, or the `Stationary`, to a mapping from names to
            numbers. By default: the global magnetization and the share of each state.
        correlations: Whether the runs keep correlations. The default measure then has the energy.
        executor: A `concurrent.futures` executor or a Dask client. By default, points run here.
        store: A file that keeps each point as it finishes. Points that it holds are not run again.
        tolerance: As for `stationary`, or with `times` as for `evolve`. Not with `steps`.
        max_steps: As for `stationary`. Not with `steps` or `times`.
        backend: As for `evolve`.
        threads: The threads of each point. By default one for each core, or one on an executor.
        progress: Whether to show a progress bar at a terminal.
    """
    axes, chosen = _axes(grid), _seeds(seeds)
    _check_build(build, [*axes, *["seed"] * (chosen is not None)], seeded=chosen is not None)
    check_limits(tolerance, max_steps)
    check_backend(backend)
    if steps is not None and (tolerance, max_steps) != (TOLERANCE, MAX_STEPS):
        raise InvalidValueError("tolerance and max_steps serve stationary states; leave out steps")
    if times is not None:
        check_tolerance(tolerance)
        if max_steps != MAX_STEPS:
            raise InvalidValueError("max_steps serves stationary states; leave out it or times")
    if isinstance(build, Model) and (steps is not None or times is not None):
        steps_or_times(build.continuous, steps, None if times is None else [0])
    if measure is not None and not callable(measure):
        raise InvalidTypeError(f"measure is {measure!r}; give a function of the result")
    require_switch("correlations", correlations)
    executor = _executor(executor)
    job = Job(
        build=build,
        approximation=require_approximation(approximation),
        steps=None if steps is None else whole_number("steps", steps),
        times=None if times is None else tuple(real_times("times", times).tolist()),
        initial=initial,
        measure=measure,
        correlations=bool(correlations),
        tolerance=tolerance,
        max_steps=max_steps,
        backend=backend,
        threads=1 if threads is None and executor is not None else thread_count(threads),
        token=secrets.token_hex(16),
    )
    points = _points(axes, chosen)
    clusters = (*approximation.clusters, *(approximation.with_own_state or ()))
    explicit = any(isinstance(cluster, Cluster) for cluster in clusters)
    settings = settings_of(job, [*axes], chosen is not None) if store is not None else {}
    kept = None if store is None else Store(store, settings, explicit)
    try:
        outcomes = _complete(job, points, executor, kept, progress)
    finally:
        forget_solver()
    return _table(axes, chosen, approximation, {point: outcomes[point] for point in points})


def _complete(
    job: Job, points: Sequence[Point], executor: Any, store: Store | None, progress: bool
) -> dict[Point, Outcome | str]:
    outcomes: dict[Point, Outcome | str] = {}
    if store is not None:
        _confirm(job, store, executor)
        outcomes.update(each for each in store.points.items() if each[0] not in store.outdated)
        if redone := store.outdated.intersection(points):
            caution(
                f"{len(redone):,} of the stored points come from release 1.0, whose rule for "
                "explicit clusters was wrong; they are computed again, and their old lines stay"
            )
    missing = [point for point in points if point not in outcomes]
    with (
        progress_bar(len(missing), "sweep", show=progress) as count,
        closing(_run(job, missing, executor, only_marks=False)) as finished,
    ):
        for point, outcome in finished:
            outcomes[point] = outcome
            if store and isinstance(outcome, Outcome) and not store.add(point, outcome):
                _confirm(job, store, executor)
                store.add(point, outcome)
            count(1)
    return outcomes


def _confirm(job: Job, store: Store, executor: Any) -> None:
    """Refuse a store whose points this job would not give."""
    probes = store.probes()
    # The marks of a point show neither what `measure` does nor what happens at later times.
    timed = any(store.points[point].description["varies_in_time"] for point in probes)
    whole = _REPEATED_RUNS if job.measure or timed else 0
    for chosen, only_marks in (probes[whole:], True), (probes[:whole], False):
        with closing(_run(job, chosen, executor, only_marks=only_marks)) as repeated:
            for point, outcome in repeated:
                store.confirm(point, outcome)


def _run(
    job: Job, points: Sequence[Point], executor: Any, *, only_marks: bool
) -> Generator[tuple[Point, Outcome | str], None, None]:
    """Each point with its outcome, as they finish. Closing it cancels those not yet begun."""
    if executor is None:
        yield from ((point, run_point(job, point, only_marks)) for point in points)
        return
    futures = {}
    try:
        for point in points:
            futures[executor.submit(run_point, job, point, only_marks)] = point
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # a worker died, or the job could not be sent
                outcome = f"{type(error).__name__}: {error}"
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()


def _table(
    axes: Mapping[str, tuple[Value, ...]],
    seeds: tuple[int, ...] | None,
    approximation: Approximation,
    outcomes: Mapping[Point, Outcome | str],
) -> Sweep:
    failures = tuple(
        Failure(dict(point.parameters), point.seed, outcome)
        for point, outcome in outcomes.items()
        if isinstance(outcome, str)
    )
    if len(failures) == len(outcomes):
        raise InvalidValueError(f"every point of the sweep failed, the first at {failures[0]}")
    rows = [{} if isinstance(each, str) else each.values for each in outcomes.values()]

    def arranged(entries: list[Any]) -> Any:
        return np.moveaxis(np.reshape(entries, (-1, *map(len, axes.values()))), 0, -1)

    names = dict.fromkeys(name for row in rows for name in row)
    samples = {name: arranged([row.get(name, math.nan) for row in rows]) for name in names}
    if failures:
        caution(
            f"{len(failures):,} of {len(rows):,} points failed and are left out, the first at "
            f"{failures[0]}; `failures` lists them all"
        )
    warned = [each.warning for each in outcomes.values() if isinstance(each, Outcome)]
    if warnings := [*filter(None, warned)]:
        caution(f"at {len(warnings):,} of {len(rows):,} points, {warnings[0]}")
    if unsettled := sum(row.get("converged") == 0 for row in rows):
        caution(
            f"{unsettled:,} of {len(rows):,} points did not converge, and count with their last "
            "state; the column 'converged' shows where, and a larger max_steps may help"
        )
    if (worst := max(row.get("violation", 0) for row in rows)) > tolerated_miss(approximation):
        caution(f"the beliefs miss a constraint by up to {worst:.2g}; see the column 'violation'")
    return Sweep(
        grid=axes,
        seeds=seeds,
        method=approximation.name,
        failures=failures,
        samples=samples,
        finished=arranged([bool(row) for row in rows]),
    )


def _points(axes: Mapping[str, tuple[Value, ...]], seeds: Sequence[int] | None) -> list[Point]:
    """Seed by seed, so that points on one network follow one another and share a plan."""
    each_seed: Sequence[int | None] = seeds or (None,)
    count = math.prod(map(len, axes.values())) * len(each_seed)
    require_memory(count * _BYTES_PER_POINT, f"a sweep of {count:,} points", "use a coarser grid")
    return [
        Point(tuple(sorted(zip(axes, values, strict=True))), seed)
        for seed in each_seed
        for values in itertools.product(*axes.values())
    ]


def _axes(grid: Any) -> dict[str, tuple[Value, ...]]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise InvalidTypeError(f"grid is {grid!r:.60}; give one such as {{'beta': [0.5, 1.0]}}")
    return {name: _values(f"grid[{name!r}]", values) for name, values in grid.items()}


def _values(name: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, str | bytes | Mapping) or not np.iterable(given):
        raise InvalidTypeError(f"{name} is {given!r:.60}; give a list of values")
    listed = in_order(given) if isinstance(given, Set) else given
    values = tuple(each.item() if isinstance(each, np.generic) else each for each in listed)
    for value in values:
        if not isinstance(value, Value) or value != value:
            raise InvalidTypeError(
                f"{name} holds {value!r:.60}; give numbers, text, booleans or None, and let the "
                "function that builds the model look up anything else"
            )
    if not values or len(set(values)) < len(values):
        raise InvalidValueError(f"{name} is {values!r:.60}; give at least one value, each once")
    return values


def _seeds(seeds: Any) -> tuple[int, ...] | None:
    if seeds is None:
        return None
    if not np.iterable(seeds):
        count = whole_number("seeds", seeds, least=1)
        require_memory(count * _BYTES_PER_POINT, f"a sweep of {count:,} seeds", "use fewer")
        return tuple(range(count))
    return tuple(whole_number("a seed", seed) for seed in _values("seeds", seeds))


def _check_build(build: Any, names: list[str], *, seeded: bool) -> None:
    if seeded and names.count("seed") > 1:
        raise InvalidValueError("the grid has a parameter 'seed' beside seeds; give only one")
    if isinstance(build, Model):
        if seeded:
            raise InvalidValueError(
                "a model has no disorder left to draw; with seeds, give a function of the "
                "parameters and `seed` that builds one"
            )
        return
    try:
        inspect.signature(build).bind(**dict.fromkeys(names))
    except ValueError:  # a compiled function may have no signature
        return
    except TypeError as error:
        raise InvalidTypeError(
            f"build cannot be called as build({', '.join(f'{name}=...' for name in names)}): "
            f"{error}; give a model, or a function of those arguments"
        ) from None


def _executor(executor: Any) -> Any:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InvalidTypeError(
            f"executor is {executor!r:.60}; give a concurrent.futures executor or a Dask client"
        )
    return executor
