"""`fit`: check what was given, search, and tell what is doubtful in the answer."""

from collections.abc import Iterable, Mapping
from typing import Any

from cvmgraph._approximations import history
from cvmgraph._factors.markov import Model, in_steps_only, require_finite_model
from cvmgraph._jobs.evolving.drift import tell_of_drift
from cvmgraph._jobs.fitting.result import Fit
from cvmgraph._jobs.fitting.runs import Hidden, read_runs
from cvmgraph._jobs.posteriors.structure import history_length, nearest_history
from cvmgraph._models.base import WiredModel
from cvmgraph._regions.approximation import Approximation, require_approximation
from cvmgraph._support.checks import require_switch, thread_count, whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError


@in_steps_only
def fit(
    model: Model,
    parameters: Iterable[str] | Mapping[str, Any],
    runs: Any,
    *,
    steps: int | None = None,
    initial: Any = None,
    approximation: Approximation | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    penalty: float | Mapping[str, float | tuple[float, float]] | None = None,
    standard_errors: bool = True,
    max_iterations: int = 1000,
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """The values of some parameters that make observed runs most likely.

    The likelihood of a run that was seen in full is exact; that of any other is the log evidence
    of `posterior`. A `Caution` tells of values that the data do not fix, of values on a bound, and
    of a search that did not converge: it has if the curvature puts the maximum within 0.001
    standard errors. If chances that exclude each other are best at a sum of 1, it stops short.

    An undirected edge has one value for both directions. The field of a Potts model has one for
    each state but the first, which is held. An array (run, time, node) holds several runs, and so
    does a table with a column "run".

    Args:
        model: Any model in discrete time on a finite network. The search starts from its values.
        parameters: Names, each of which gets one value. Or a mapping from name to `"shared"`,
            `"each"` for a value on each edge or node, `"scale"` for one factor on the model's
            values, or a mapping from node or edge to its group. What has no group is held.
            With no name, the result gives the likelihood of the model as it is.
        runs: One run, or a list or a mapping of independent runs. A run is observations, as for
            `posterior`, or a NumPy array of states with a row for each time from 0 and a column
            for each node, in which None, NaN or a mask marks a gap.
        steps: The time that no observation may pass. Each run ends at its last observation.
        initial: What was believed of the start of each run, as for `evolve`. Without it, all
            nodes must be seen at time 0, and the likelihood is that of the rest given those.
        approximation: For runs with gaps: `history(n)` or what amounts to one. By default
            `pair()`, and `diamond()` if the rule ignores the own state.
        bounds: For any parameter `(low, high)`, with None for no bound. The model's own hold too.
        penalty: Subtract `weight / 2 * (value - centre) ** 2` from the log likelihood for each
            value. Give one weight, or for any parameter a weight or `(weight, centre)`. The
            centre is 0 unless given.
        standard_errors: Whether to measure the curvature. Without it there are no standard errors,
            no warning of values that are not fixed, and only the optimizer's word on convergence.
        max_iterations: The most steps of the search.
        threads: How many threads to use. By default, one for each core.
        progress: Whether to show progress at a terminal.
    """
    # These load scipy and Numba.
    from cvmgraph._jobs.fitting.estimating import estimate
    from cvmgraph._jobs.fitting.unknowns import read_unknowns

    require_finite_model(model, "fit")
    if not isinstance(model, WiredModel):
        raise InvalidTypeError("this model names no parameters; make it with `Dynamics`")
    require_switch("standard_errors", standard_errors)
    require_switch("progress", progress)
    most, threads = whole_number("max_iterations", max_iterations, least=1), thread_count(threads)
    unknowns = read_unknowns(model, parameters, bounds, penalty)
    memory = _memory(approximation, model._derivatives(unknowns.names).model)
    read = read_runs(runs, model, None if steps is None else whole_number("steps", steps), initial)
    if hidden := [run for run in read if isinstance(run, Hidden)]:
        length, start = hidden[0].likelihoods.shape[0] - 1, hidden[0].start
        remedy = "fit runs in which every node is seen at every time, whose likelihood is exact"
        tell_of_drift(approximation or history(memory), model, length, start, remedy)
    return estimate(
        unknowns,
        read,
        exact=not hidden,
        memory=memory,
        errors=standard_errors,
        most=most,
        threads=threads,
        progress=progress,
    )


def _memory(approximation: Approximation | None, model: Model) -> int:
    if approximation is None:
        return 1 if model.reads_own_state else 2
    memory = history_length(require_approximation(approximation), model)
    if memory is None:
        raise InvalidValueError(
            f"fit cannot use {approximation.name} for this model; give "
            f"history({nearest_history(approximation, model)}), or leave out the approximation"
        )
    return memory
