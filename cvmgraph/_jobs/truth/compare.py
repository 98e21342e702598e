"""Several approximations against the truth, in one call."""

import functools
import time
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model, require_finite_model, require_model
from cvmgraph._jobs.evolving.engine import evolve
from cvmgraph._jobs.posteriors.observations import listed
from cvmgraph._jobs.posteriors.posterior import posterior
from cvmgraph._jobs.truth.comparison import Comparison
from cvmgraph._jobs.truth.conditioning import require_steps
from cvmgraph._jobs.truth.errors import Scatter, errors_of, measure_of
from cvmgraph._jobs.truth.exact import exact, require_enumerable
from cvmgraph._jobs.truth.simulate import sample
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.arrays import Floats
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError, UnknownLabelError
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.times import places_among, steps_or_times
from cvmgraph._trajectories.trajectory import Trajectory

_QUICK = 1.0  # seconds; anything shorter is timed again, with warm caches


def compare(
    model: Model,
    approximations: Iterable[Approximation] | Mapping[str, Approximation],
    *,
    steps: int | None = None,
    times: Iterable[float] | None = None,
    initial: Any,
    observations: Any = None,
    runs: int | None = None,
    seed: int | None = None,
    reference: Trajectory | None = None,
    state: Hashable = None,
    correlations: bool = False,
    threads: int | None = None,
    progress: bool = False,
) -> Comparison:
    """Measure the error and the time of approximations. By default the truth is `exact`.

    Against Monte Carlo, the errors have its sampling noise taken out, and come with intervals.

    Args:
        model: Any model.
        approximations: A list of approximations, or a mapping from names of your own to them.
        steps: The number of steps after time 0.
        times: For a continuous model, the times at which to compare.
        initial: The start, as for `evolve`.
        observations: What was seen. The approximations then run in `posterior`.
        runs: Take as the truth this many runs of `simulate`.
        seed: The seed of those runs; 0 by default.
        reference: Take as the truth a result that you have, at the nodes and times that it holds.
        state: Compare the probability of this state rather than the magnetization.
        correlations: Record correlations in every run, which counts towards its time.
        threads: The most threads for each run; by default one for each core.
        progress: Show progress bars on long work at a terminal.
    """
    require_model(model)
    named, when = _named(approximations), steps_or_times(model.continuous, steps, times)
    steps, times = (when, None) if isinstance(when, int) else (None, when)
    if state is not None and state not in model.states:
        raise UnknownLabelError(f"there is no state {state!r}; use one of {model.states!r}")
    if seed is not None and runs is None:
        raise InvalidValueError("seed is only for Monte Carlo; give runs as well, or drop seed")
    if reference is not None and runs is not None:
        raise InvalidValueError("both reference and runs name the truth; give one of them")
    shared: dict[str, Any] = {
        "steps": steps,
        "times": times,
        "initial": initial,
        "correlations": correlations,
        "progress": progress,
    }
    solve: Callable[..., Trajectory] = evolve
    if observations is not None:
        require_steps(model, "compare with observations", times, correlations)
        if runs is not None:
            raise InvalidValueError(
                "Monte Carlo cannot heed observations; leave out runs, so that the truth is exact"
            )
        del shared["times"], shared["correlations"]
        solve, shared["observations"] = posterior, listed(observations, model)
    record = None
    if reference is not None:
        record = _matching_record(model, reference, when)
    elif runs is None:
        require_finite_model(model, "compare without a reference")
        remedy = "give runs=... to compare with Monte Carlo"
        require_enumerable(model, remedy if observations is None else "take a smaller network")
        truth: Callable[..., Trajectory] = functools.partial(exact, model, **shared)
    else:
        require_finite_model(model, "compare without a reference")
        runs, seed = (
            whole_number("runs", runs, least=2),
            whole_number("seed", 0 if seed is None else seed),
        )
        truth = functools.partial(sample, model, runs=runs, seed=seed, threads=threads, **shared)

    # The approximations go first: they are quick, and one of them may be refused.
    trajectories, seconds, reference_seconds = {}, {}, None
    for name, approximation in named.items():
        trajectories[name], seconds[name] = _timed(
            functools.partial(solve, model, approximation, record=record, threads=threads, **shared)
        )
    measure = measure_of(model, state)
    scatter = Scatter(trajectories, measure)
    if reference is None:
        if runs is not None:
            truth = functools.partial(truth, watch=scatter)
            # This loads the kernels, so that a long run is made once.
            truth(
                runs=2, **{"steps": min(when, 2)} if isinstance(when, int) else {"times": when[:2]}
            )
        reference, reference_seconds = _timed(truth)
    noise = None
    if reference.runs is not None:
        rows, _ = next(iter(trajectories.values()))._places_in(reference)
        noise = reference.standard_errors.delta_m(state=state)[rows]
    return Comparison(
        reference=reference,
        trajectories=trajectories,
        measured={
            name: errors_of(run, reference, measure, scatter, name)
            for name, run in trajectories.items()
        },
        noise=noise,
        seconds=seconds,
        reference_seconds=reference_seconds,
        state=state,
    )


def _named(approximations: object) -> dict[str, Approximation]:
    remedy = "give a list such as [star(), diamond()], or a mapping from names to approximations"
    if isinstance(approximations, Approximation):
        approximations = [approximations]
    if isinstance(approximations, str) or not isinstance(approximations, Iterable):
        raise InvalidTypeError(f"approximations is {approximations!r}; {remedy}")
    is_mapping = isinstance(approximations, Mapping)
    named: dict[str, Approximation] = {}
    for entry in approximations:
        approximation = approximations[entry] if isinstance(approximations, Mapping) else entry
        if not isinstance(approximation, Approximation):
            raise InvalidTypeError(f"{approximation!r} is not an Approximation; {remedy}")
        name = str(entry if is_mapping else approximation.name)
        if name in named:
            raise InvalidValueError(
                f"two approximations are named {name!r}; give a mapping from distinct names"
            )
        named[name] = approximation
    if not named:
        raise InvalidValueError(f"there is no approximation to compare; {remedy}")
    return named


def _matching_record(model: Model, reference: Trajectory, when: int | Floats) -> Record:
    """What to record so that `reference` holds all of it."""
    if not isinstance(reference, Trajectory):
        raise InvalidTypeError(
            f"reference is {reference!r}; give a Trajectory, or runs=... for Monte Carlo, "
            "or neither for exact"
        )
    size = len(model._network.nodes)
    if reference._size != size or set(reference.states) != set(model.states):
        raise InvalidValueError(
            f"the reference {reference!r} is not of this model, with {size:,} nodes and states "
            f"{model.states!r}; compute it anew"
        )
    needed = np.atleast_1d(when)
    places = places_among(reference.times, needed)
    if places.min() < 0 or not reference.nodes:
        remedy = "steps be a time" if isinstance(when, int) else "times be some"
        raise InvalidValueError(
            f"the reference {reference!r} holds no nodes at time {needed[places.argmin()]}; "
            f"let {remedy} that it holds, or compute it anew"
        )
    nodes = None if reference.nodes == list(model._network.nodes) else reference.nodes
    times = reference.times[reference.times <= needed[-1]]
    if not isinstance(when, int) or np.array_equal(times, range(when + 1)):
        return Record(nodes=nodes)
    return Record(nodes=nodes, times=times.tolist())


def _timed(run: Callable[[], Trajectory]) -> tuple[Trajectory, float]:
    """Time a call, and call it again if it was quick or if it had to compile or load kernels."""
    from numba.core import event

    from cvmgraph._backends.compiled.native import count_loaded

    loaded = count_loaded()
    with event.install_recorder("numba:compiler_lock") as compilations:
        begin = time.perf_counter()
        result = run()
        seconds = time.perf_counter() - begin
    if seconds < _QUICK or compilations.buffer or count_loaded() > loaded:
        begin = time.perf_counter()
        result = run()
        seconds = min(seconds, time.perf_counter() - begin)
    return result, seconds
