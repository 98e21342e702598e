"""Equilibrium: belief propagation, the cluster variational method and exact inference."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cvmgraph._factors.graph import FactorGraph, Reduced, reduce
from cvmgraph._factors.graph_tables import checked_table, spread_over
from cvmgraph._jobs.equilibrium.choice import Choice, Clusters, Method, check_choice, choose
from cvmgraph._jobs.equilibrium.doubts import tell_of_error, tell_of_failure, tell_of_saddle
from cvmgraph._jobs.equilibrium.inference import Inference
from cvmgraph._jobs.equilibrium.junction_passes import calibrate, refuse_contradiction
from cvmgraph._jobs.equilibrium.layout import Layout
from cvmgraph._jobs.equilibrium.messages import BackendName, Settings, Solution, pass_messages
from cvmgraph._jobs.equilibrium.triangulation import min_fill_cliques
from cvmgraph._support.arrays import Floats
from cvmgraph._support.checks import real_number, whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._support.progress import progress_bar

# A start of exactly 0 would rule a state out for good.
_LEAST_START = 1e-3


def infer(
    factor_graph: FactorGraph,
    *,
    clusters: Clusters | None = None,
    method: Method = "auto",
    damping: float = 0.0,
    initial: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    tolerance: float = 1e-10,
    max_sweeps: int | None = None,
    backend: BackendName = "auto",
    progress: bool = False,
) -> Inference:
    """Marginals and log Z, from a stationary point of the Kikuchi functional.

    A `Caution` tells of a run that does not converge, will take long, or ends on an unstable
    point. If no method, clusters or start are given, it also tells of a marginal that is off by
    more than 0.05, where the exact one costs next to nothing.

    Args:
        factor_graph: The model, with its evidence.
        clusters: Sets of variables, as `plaquettes`, `short_loops` and `junction_tree` give them.
            A factor that no cluster holds becomes a cluster. None means belief propagation. A
            `RegionGraph` is solved as it stands, with its own counting numbers and constraints.
        method: "parallel" updates all messages at once, and "sequential" one region after another.
            "double-loop" is slower, but converges where these do not. "exact" makes two passes
            over a junction tree that holds the clusters. "auto" is "parallel" without clusters;
            with them it is "sequential" if there is damping, else "exact" if they form a junction
            tree, else "double-loop".
        damping: The share, from 0 to below 1, of the old log message that an update keeps. For
            "parallel" and "sequential".
        initial: Marginals to start from, which choose among several solutions: probabilities for
            all variables, an array (N, q), or a mapping from variable to probabilities. The
            default is uniform, and keeps any symmetry of the model.
        tolerance: The residual at which to stop.
        max_sweeps: The most updates of each message: by default 10,000, or 100,000 in the double
            loop. The default ends a long run early if it creeps too slowly to converge.
        backend: "numpy", "numba", or "auto", which turns to Numba when the work is long.
        progress: Whether to show a progress bar at a terminal.
    """
    check_choice("backend", backend, BackendName)
    real_number("tolerance", tolerance, "a number between 0 and 1", lambda x: 0 < x < 1)
    if max_sweeps is not None:
        max_sweeps = whole_number("max_sweeps", max_sweeps, least=1)
    if method == "exact" and initial is not None:
        raise InvalidValueError("method='exact' needs no start; leave out `initial`")
    model = reduce(factor_graph)
    start = None if initial is None else _log_start(model, initial)
    plan = choose(model, clusters, method, damping)
    if plan.method == "exact":
        assert plan.outer is not None
        assert plan.tree is not None
        solution = Solution(*calibrate(model, plan.outer, plan.tree), residual=0.0, sweeps=1)
        return _result(model, plan, solution, tolerance, None)
    refuse_contradiction(model)
    layout, order = plan.layout(model)
    most = max_sweeps or (100_000 if plan.method == "double-loop" else 10_000)
    settings = Settings(
        plan.method, float(damping), float(tolerance), most, backend, may_give_up=max_sweeps is None
    )
    inner = None if start is None else _inner_start(layout, start)
    with progress_bar(most, "sweeps", show=progress) as advance:
        solution = pass_messages(model, layout, settings, inner, advance)
    result = _result(model, plan, solution, tolerance, order)
    if not result.converged:
        tell_of_failure(result, solution.gave_up)
    elif not result.exact:
        unstable = tell_of_saddle(model, layout, settings, solution)
        # Whoever chose a method, clusters or a phase knows that the answer is approximate.
        if not unstable and method == "auto" and clusters is None and initial is None:
            tell_of_error(model, result)
    return result


def _result(
    model: Reduced, plan: Choice, solution: Solution, tolerance: float, order: list[int] | None
) -> Inference:
    converged = bool(solution.residual <= tolerance)
    return Inference(
        solution.log_z,
        converged,
        solution.residual,
        solution.sweeps,
        plan.method,
        converged and plan.is_exact(model),
        model,
        solution.beliefs,
        functools.partial(plan.region_graph, model),
        order,
    )


def junction_tree(factor_graph: FactorGraph) -> list[frozenset[Hashable]]:
    """The cliques of a min-fill junction tree: clusters on which `infer` is exact.

    Cliques too large for memory are refused. An observed variable is a clique by itself, so
    evidence can make the others smaller.

    Args:
        factor_graph: The model, with its evidence.
    """
    model = reduce(factor_graph)
    return [frozenset(model.labels(clique)) for clique in min_fill_cliques(model)]


def _log_start(model: Reduced, initial: ArrayLike | Mapping[Any, ArrayLike]) -> Floats:
    """Checked log probabilities of shape (N, q)."""
    sizes = model.graph.sizes
    exists = np.arange(sizes.max(initial=0)) < sizes[:, None]
    table = exists / sizes[:, None]
    if isinstance(initial, Mapping):
        for variable, given in initial.items():
            position = model.position(variable)
            row = checked_table(f"the start of variable {variable!r}", given, log=False)
            if row.shape != (sizes[position],):
                raise InvalidValueError(
                    f"the start of variable {variable!r} is {given!r}; "
                    f"give {sizes[position]} probabilities"
                )
            table[position, : len(row)] = row
    else:
        rows = checked_table("initial", initial, log=False)
        if rows.shape not in (table.shape, table.shape[1:]):
            raise InvalidTypeError(
                f"initial has shape {rows.shape}; give probabilities of shape {table.shape[1:]} "
                f"or {table.shape}, or a mapping from variable to probabilities"
            )
        table = rows * exists
    if len(wrong := np.flatnonzero(np.abs(table.sum(axis=1) - 1) > 1e-6)):
        position = int(wrong[0])
        raise InvalidValueError(
            f"the start of variable {model.graph.variables[position]!r} sums to "
            f"{table[position].sum():g}; give probabilities that sum to 1"
        )
    return np.asarray(np.log(np.maximum(table, _LEAST_START)))


def _inner_start(layout: Layout, start: Floats) -> Floats:
    """The log of the product of the starting marginals, for each inner region."""
    logs = np.zeros_like(layout.inner.log_factors)
    for block in layout.inner.blocks(logs):
        for axis, size in enumerate(block.shape):
            marginals = start[block.scopes[:, axis], :size]
            block.tables[...] += spread_over(marginals, [0, axis + 1], range(block.tables.ndim))
    return logs
