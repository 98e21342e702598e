"""`posterior`: check what was given, choose the method by the clusters, and label the answer."""

from typing import Any

from cvmgraph._factors.markov import Model, in_steps_only, require_finite_model
from cvmgraph._jobs.evolving.drift import tell_of_drift
from cvmgraph._jobs.posteriors.observations import likelihoods_of
from cvmgraph._jobs.posteriors.structure import history_length
from cvmgraph._regions.approximation import Approximation, require_approximation
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import real_number, require_switch, thread_count, whole_number
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.progress import progress_bar
from cvmgraph._trajectories.posterior import Arcs, Posterior, conditioned
from cvmgraph._trajectories.record import Record
from cvmgraph._trajectories.recorder import Recorder


@in_steps_only
def posterior(
    model: Model,
    approximation: Approximation,
    *,
    steps: int,
    initial: Any,
    observations: Any,
    earlier: Posterior | None = None,
    tolerance: float = 1e-10,
    max_sweeps: int | None = None,
    threads: int | None = None,
    record: Record | None = None,
    progress: bool = False,
) -> Posterior:
    """The marginals at all times given observations, and how likely those were.

    Times after the last observation are a forecast. Impossible observations are refused. A run
    that does not converge warns with a `Caution`, and its result says so.

    Args:
        model: Any model in discrete time on a finite network.
        approximation: `pair()`, `history(n)`, for spins `diamond()`, or clusters that amount to one
            of these. Others are solved on their unrolled region graph, which suits small systems.
        steps: The number of steps after time 0.
        initial: What was believed of the start before anything was seen, as for `evolve`.
        observations: A list of (node, time, seen), where `seen` is a state, a set of states, a
            likelihood for each state, or a `Diagnosis`. Or a data frame with the columns node, time
            and result, and for tests perhaps sensitivity and specificity.
        earlier: A result to start from, which saves sweeps. Its observations, steps, numbers and
            network may differ. Give all observations again: it changes the time, not the answer.
        tolerance: Stop when a sweep changes no marginal by more than this.
        max_sweeps: The most updates of each node: by default 2,000, or as in `infer`.
        threads: How many threads to use. By default, one for each core.
        record: Which nodes and times to keep. The result then has no transmissions, and cannot
            start another run.
        progress: Whether to show a progress bar at a terminal.
    """
    # These load Numba.
    from cvmgraph._jobs.posteriors.solving import MOST_SWEEPS, solve
    from cvmgraph._jobs.posteriors.transmissions import transmissions
    from cvmgraph._jobs.posteriors.unrolled import solve_unrolled
    from cvmgraph._jobs.posteriors.warming import messages_from

    require_finite_model(model, "posterior")
    memory = history_length(require_approximation(approximation), model)
    real_number("tolerance", tolerance, "a number between 0 and 1", lambda x: 0 < x < 1)
    if max_sweeps is not None:
        max_sweeps = whole_number("max_sweeps", max_sweeps, least=1)
    require_switch("progress", progress)
    threads = thread_count(threads)
    recorder = Recorder(model, steps=steps, correlations=False, record=record, available=set())
    start = model.initial_marginals(initial)
    likelihoods = likelihoods_of(observations, model, recorder.steps)
    remedy = "no history(n) mends that, so on a small network use depth(2), or exact"
    tell_of_drift(approximation, model, recorder.steps, start, remedy)
    arcs = None
    if memory is None:
        if earlier is not None:
            raise InvalidValueError(
                f"{approximation.name} cannot start from an earlier result; leave out earlier=, "
                "or use history(n)"
            )
        found = solve_unrolled(
            model, approximation, start, likelihoods, tolerance, max_sweeps, progress
        )
    else:
        with progress_bar(100, "converging", show=progress) as advance:
            found = solution = solve(
                model,
                memory=memory,
                start=start,
                likelihoods=likelihoods,
                earlier=None if earlier is None else messages_from(earlier, model, memory),
                tolerance=tolerance,
                max_sweeps=max_sweeps or MOST_SWEEPS,
                threads=threads,
                advance=advance,
            )
        if record is None:
            network = model._network
            chances = transmissions(model, recorder.steps, solution.terms())
            arcs = Arcs(network.owners, network.neighbours, solution.messages, chances)
    if not found.converged:
        caution(
            f"the posterior did not converge: its residual is {found.residual:.2g} after "
            f"{found.sweeps:,} sweeps, so it may be far from a solution; allow for wrong tests or "
            "spontaneous cases, or give a larger max_sweeps"
        )
    for time, marginals in enumerate(found.marginals):
        recorder.add(time, marginals, {})
    return conditioned(
        recorder.finish(method=approximation.name, violation=found.residual),
        log_evidence=found.log_evidence,
        converged=found.converged,
        sweeps=found.sweeps,
        observed=likelihoods.observed,
        arcs=arcs,
    )
