"""Monte Carlo: the ground truth for a system of any size."""

from collections.abc import Callable, Iterable
from typing import Any

from cvmgraph._factors.markov import Model, require_finite_model
from cvmgraph._support.arrays import Integers
from cvmgraph._support.checks import thread_count, whole_number
from cvmgraph._support.memory import require_memory
from cvmgraph._support.progress import progress_bar
from cvmgraph._trajectories.pairs import GROUND_TRUTH_KINDS, SAME_TIME_KIND
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.recorder import Recorder
from cvmgraph._trajectories.trajectory import Trajectory


def simulate(
    model: Model,
    *,
    steps: int | None = None,
    times: Iterable[float] | None = None,
    initial: Any,
    runs: int,
    seed: int,
    correlations: bool = False,
    record: Record | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> Trajectory:
    """Average independent runs of the dynamics. The result has `standard_errors`.

    In steps, a draw has at least 53 random bits, so its probability is right to about 1e-15, and a
    state of probability 0 is never drawn. A connected correlation has the usual bias, a factor
    `1 - 1 / runs`. One run has standard errors of NaN. NumPy's global generator is not used.

    Args:
        model: Any model on a finite network.
        steps: The number of steps after time 0.
        times: For a continuous model, the rising times at which to observe it. Its runs then go
            from event to event.
        initial: The start, as for `evolve`. Each run draws its own.
        runs: The number of runs.
        seed: A whole number. With the model, the start, `runs` and any `times` it fixes the result,
            whatever the threads and whatever is recorded.
        correlations: Also record the energy, and correlations between neighbours at lags 0 and 1
            and of a node with itself at lags 1 and 2. Real times have only lag 0.
        record: What to keep, if not everything.
        threads: The most threads to use; by default one for each core.
        progress: Show a progress bar on long work at a terminal.
    """
    return sample(
        model,
        steps=steps,
        times=times,
        initial=initial,
        runs=runs,
        seed=seed,
        correlations=correlations,
        record=record,
        threads=threads,
        progress=progress,
    )


def sample(
    model: Model,
    *,
    steps: int | None,
    times: Iterable[float] | None,
    initial: Any,
    runs: int,
    seed: int,
    correlations: bool,
    threads: int | None,
    progress: bool,
    record: Record | None = None,
    watch: Callable[[int, Integers, Integers], None] | None = None,
) -> Trajectory:
    """`simulate`, which shows `watch` each recorded row and the counts in groups of runs there."""
    require_finite_model(model, "simulate")
    runs, seed = whole_number("runs", runs, least=1), whole_number("seed", seed)
    threads = thread_count(threads)
    recorder = Recorder(
        model,
        steps=steps,
        times=times,
        correlations=correlations,
        record=record,
        available={SAME_TIME_KIND} if model.continuous else GROUND_TRUTH_KINDS,
        any_pair=True,
        sampled=True,
    )
    marginals = model.initial_marginals(initial)

    # These load Numba.
    from cvmgraph._jobs.truth.estimates import Estimator
    from cvmgraph._jobs.truth.events.spans import Spans
    from cvmgraph._jobs.truth.sampling.ensemble import Ensemble, ensemble_bytes
    from cvmgraph._jobs.truth.sampling.rules import degree_groups, start_rules, step_rules

    size, count = marginals.shape
    depth = max([1, *(lag for _, lag in recorder.pairs)])
    pairs = sum(len(model._network.neighbours) if kind[0] else size for kind in recorder.pairs)
    snapshots = len(recorder.asked.since) if recorder.asked else 0
    require_memory(
        ensemble_bytes(size, count, runs, depth + snapshots)
        + 8 * (threads + 1) * pairs * (count - 1) ** 2,
        f"simulating {runs:,} runs of {size:,} nodes",
        "take fewer runs, and average the results of several seeds",
    )
    groups = degree_groups(model._network)
    spans = None if recorder.real_times is None else Spans(model, recorder.real_times)
    rules = step_rules(model, groups, 1) if recorder.steps and not spans else []
    estimator = Estimator(model, recorder, runs=runs, seed=seed)
    ensemble = Ensemble(size, count, runs=runs, seed=seed, depth=depth, threads=threads)

    def advance(time: int, rules: Any) -> None:
        estimator.add(time, ensemble.advance(rules, estimator.pairs(time), estimator.terms(time)))
        estimator.add_asked(time, ensemble)
        if watch and (row := recorder.row(time)) is not None:
            watch(row, *ensemble.groups())

    with progress_bar(recorder.steps, "simulate", show=progress) as done:
        if spans:
            ensemble.advance(start_rules(marginals), {}, [])
        else:
            advance(0, start_rules(marginals))
        for time in range(0 if spans else 1, recorder.steps + 1):
            if spans:
                for span in spans.before(time):
                    ensemble.move(span.move)
            elif time > 1 and model.varies_in_time:
                rules = step_rules(model, groups, time)
            advance(time, rules)
            done(min(time, 1))
    return recorder.finish(method="monte-carlo", violation=0.0, noise=estimator.noise)
