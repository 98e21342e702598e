"""`gradient`: the derivatives of a run by its parameters and its start."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cvmgraph._backends.interface import Backend
from cvmgraph._factors.markov import Model, in_steps_only
from cvmgraph._jobs.evolving.notices import violation_warning
from cvmgraph._jobs.evolving.solver import Solver
from cvmgraph._jobs.gradients.boundary import TowardMove, TowardStart
from cvmgraph._jobs.gradients.passes import Passes
from cvmgraph._jobs.gradients.result import ByStart, DerivativeSource, Gradient
from cvmgraph._jobs.gradients.runs import GradientJob
from cvmgraph._jobs.gradients.weights import Weights
from cvmgraph._models.base import WiredModel
from cvmgraph._regions.approximation import Approximation
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import require_switch, whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_START = "initial"


@in_steps_only
def gradient(
    model: Model,
    approximation: Approximation,
    *,
    steps: int,
    initial: Any,
    weights: Any,
    parameters: str | Iterable[str] | None = None,
    backend: str | Backend = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> Gradient:
    """The derivatives of `(weights * marginals).sum()`, for the marginals that `evolve` gives.

    One pass backward through the run gives them all. Those toward a state of probability 0, as by
    a start that is certain or by a rate of 0, are one-sided. They take further passes, which are
    made when they are first read, or at once if they are named in `parameters`. At `keep = 0`,
    name `keep` there if the rule otherwise ignores the own state, since it takes a larger run.

    Args:
        model: One that moves in steps. For a continuous one, give `model.discretized(length)`.
        approximation: Such as `diamond()`, or any `Approximation`.
        steps: As for `evolve`.
        initial: As for `evolve`.
        weights: An array of shape (steps + 1, N, q), or one that NumPy broadcasts to that. For
            any other function of the marginals, give its derivatives by them.
        parameters: The names of those that are wanted, among which may be "initial". By default,
            all that have a derivative.
        backend: As for `evolve`.
        threads: As for `evolve`.
        progress: As for `evolve`.
    """
    if not isinstance(model, WiredModel):
        raise InvalidTypeError(f"{model!r} names no parameters; make the model with Dynamics")
    steps, asked = whole_number("steps", steps), _names(parameters)
    require_switch("progress", progress)
    derivatives = model._derivatives(None if asked is None else [x for x in asked if x != _START])
    if asked is None and model._names and not derivatives.names:
        _refuse(model)
    kept = Weights(weights, (steps + 1, len(model._network.nodes), len(model.states)))
    solver = Solver(derivatives.model, approximation, backend, threads)
    start = solver.start(initial)
    passes = Passes(solver, steps, to_start=asked is None or _START in asked)
    job = GradientJob(passes, derivatives.model, start, kept, progress)
    plain = job.run(derivatives, start)
    if warning := violation_warning(plain.outcome.violation, model):
        caution(warning)

    sources: dict[str, DerivativeSource] = dict.fromkeys(derivatives.names, derivatives)
    if plain.outcome.by_start is not None:
        sources[_START] = ByStart(plain.outcome.by_start, model._network.nodes)
    later: dict[str, DerivativeSource] = {
        name: TowardMove(job, plain, name) for name in plain.opening
    }
    if _START in sources and steps and not np.all(start):
        later[_START] = TowardStart(job, plain)
    if asked is not None:
        for name, source in later.items():
            source.as_given(name)
    if later:
        kept.seal()
    return Gradient(plain.outcome.value, sources | later, derivatives)


def _names(parameters: Any) -> list[str] | None:
    if parameters is None:
        return None
    names = [parameters] if isinstance(parameters, str) else parameters
    listed = list(names) if isinstance(names, Iterable) else [names]
    if all(isinstance(name, str) for name in listed):
        return listed
    raise InvalidTypeError(f"parameters is {parameters!r:.60}; give names, such as ['beta']")


def _refuse(model: WiredModel[Any]) -> None:
    """Tell why none of a model's parameters has a derivative."""
    try:
        model._derivatives(model._names)
    except InvalidValueError as error:
        raise InvalidValueError(f"{error}, or ask for parameters=['initial'] alone") from None
