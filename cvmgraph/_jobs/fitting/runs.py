"""Runs as people have them, checked and sorted into those seen in full and those with gaps."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.posteriors.observations import Likelihoods, is_missing, likelihoods_of
from cvmgraph._models.states import States
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import is_number
from cvmgraph._support.errors import Error, InvalidTypeError, InvalidValueError, UnknownLabelError
from cvmgraph._trajectories.posterior import Observed

_GAP, _UNKNOWN = -1, -2
# Without `steps`, an observation may have any time up to this.
_LATEST = 2**40


@attrs.frozen(eq=False)
class Seen:
    """A run in which every state is known, up to its last observation."""

    name: str
    states: Integers  # (times, nodes), as positions among the model's states
    rest: float  # the logarithm of the chances of the start and of the tests' results


@attrs.frozen(eq=False)
class Hidden:
    name: str
    start: Floats
    likelihoods: Likelihoods

    @property
    def content(self) -> bytes:
        """Equal for runs of one fit in which the same was seen, as is common in households."""
        observed = self.likelihoods.observed
        columns = self.likelihoods.positions, observed.times, observed.likelihoods
        return np.column_stack(columns).tobytes()


def read_runs(runs: Any, model: Model, steps: int | None, initial: Any) -> list[Seen | Hidden]:
    """A run ends at its last observation, since later steps leave the likelihood as it is."""
    start = None if initial is None else model.initial_marginals(initial)
    found: list[Seen | Hidden] = []
    for name, run in (part for whole in _named(runs) for part in _by_run(*whole)):
        try:
            if isinstance(run, np.ndarray) or _has_a_column_for_each_node(run, model):
                read = _from_states(name, _positions(run, model, steps), model, start)
            else:
                likelihoods = likelihoods_of(run, model, _LATEST if steps is None else steps)
                read = _from_likelihoods(name, likelihoods, start)
        except Error as error:
            rows = isinstance(run, list) and any(_is_row(entry, model) for entry in run[:1])
            hint = "; if these are rows of states, give them as a NumPy array" * rows
            raise type(error)(about(name, f"{error}{hint}")) from None
        found += [read] if read else []
    if all(_last_time(run) == 0 for run in found):
        raise InvalidValueError(
            "the runs hold no observation after time 0, so they say nothing of the dynamics; "
            "give states or tests of later times"
        )
    return found


def about(name: str, message: object) -> str:
    """A message that says in which run its cause lies. That of a file's row may do so already."""
    told = not name or str(message).startswith(f"{name},")
    return str(message) if told else f"in {name}, {message}"


def _last_time(run: Seen | Hidden) -> int:
    return (len(run.states) if isinstance(run, Seen) else run.likelihoods.shape[0]) - 1


def _named(runs: Any) -> Iterator[tuple[str, Any]]:
    """Each run, with the words by which an error points to it. A single run needs none."""
    if isinstance(runs, str | os.PathLike):
        name = os.fspath(runs)
        raise InvalidTypeError(
            f"runs is {name!r}; for a file, give read_observations({name!r}, model)"
        )
    if hasattr(runs, "columns") or (isinstance(runs, np.ndarray) and runs.ndim != 3):
        yield "", runs
    elif isinstance(runs, Mapping):
        yield from ((x if isinstance(x, str) else f"runs[{x!r}]", run) for x, run in runs.items())
    elif isinstance(runs, Iterable):
        listed = list(runs)
        if listed and isinstance(first := listed[0], list | tuple) and _is_observation(first):
            yield "", listed
        else:
            yield from ((f"runs[{number}]", run) for number, run in enumerate(listed))
    else:
        raise InvalidTypeError(
            f"runs is {runs!r:.60}; give a list of runs, each a list of (node, time, seen) or a "
            "NumPy array of states with a row for each time"
        )


def _by_run(name: str, run: Any) -> Iterable[tuple[str, Any]]:
    """A table may hold several runs, which its column "run" tells apart."""
    parts: dict[Any, Any] = {}
    if hasattr(run, "groupby") and "run" in getattr(run, "columns", ()):
        groups = run.groupby("run", sort=False, dropna=False)
        parts = {label: rows.drop(columns="run") for label, rows in groups}
    elif isinstance(run, list) and any(getattr(row, "run", "") for row in run):
        for row in run:
            parts.setdefault(getattr(row, "run", ""), []).append(row)
    named = [(f"{name}{', ' * bool(name)}run {label}", rows) for label, rows in parts.items()]
    return named or [(name, run)]


def _is_observation(entry: list[Any] | tuple[Any, ...]) -> bool:
    return len(entry) == 3 and is_number(entry[1])


def _is_row(entry: Any, model: Model) -> bool:
    cells = entry if isinstance(entry, list | tuple) else [entry]
    return all(cell in States(model.states) or is_missing(cell) for cell in cells)


def _has_a_column_for_each_node(run: Any, model: Model) -> bool:
    return hasattr(run, "columns") and set(run.columns) <= set(model._network.nodes)


def _positions(run: Any, model: Model, steps: int | None) -> Integers:
    """The states of an array or a data frame, with `_GAP` where there is none."""
    network, size = model._network, len(model._network.nodes)
    if hasattr(run, "columns"):
        index = np.asarray(getattr(run, "index", ()))
        if index.dtype.kind in "iuM" and len(np.unique(np.diff(index))) > 1:
            raise InvalidValueError(
                "the rows of the data frame are not evenly spaced; give a row for each step, "
                "with None where nothing was seen, and reset the index"
            )
        cells = np.full((len(run), size), None, object)
        cells[:, [network.position(node) for node in run.columns]] = np.asarray(run, object)
        run = cells
    if run.ndim != 2 or run.shape[1] != size:
        raise InvalidValueError(
            f"the array of states has shape {run.shape}; give a row for each time from 0, and a "
            f"column for each of the {size:,} nodes, in the order of `model.nodes`"
        )
    if steps is not None and len(run) > steps + 1:
        raise InvalidValueError(
            f"the array has the times 0 to {len(run) - 1}, and steps is {steps}; leave out steps, "
            "or cut the array"
        )
    positions = _looked_up(np.asarray(run), model)
    positions[np.ma.getmaskarray(run)] = _GAP
    if (positions == _UNKNOWN).any():
        time, column = np.argwhere(positions == _UNKNOWN)[0]
        raise UnknownLabelError(
            f"node {network.nodes[column]!r} has {run[time].tolist()[column]!r} at time {time}, "
            f"which is no state; give one of {model.states!r}, or None or NaN for a gap"
        )
    return positions


def _looked_up(cells: NDArray[Any], model: Model) -> Integers:
    states = States(model.states)

    def position(cell: Any) -> int:
        if cell in states:
            return states.position(cell)
        return _GAP if is_missing(cell) or (isinstance(cell, str) and not cell) else _UNKNOWN

    kind = np.min_scalar_type(-len(states))
    if cells.dtype == object:
        return np.array([position(cell) for cell in cells.flat], kind).reshape(cells.shape)
    distinct = np.unique(cells)
    known = np.array([position(cell) for cell in distinct.tolist()], kind)
    return known[np.searchsorted(distinct, cells)]


def _from_states(
    name: str, positions: Integers, model: Model, start: Floats | None
) -> Seen | Hidden | None:
    if len(positions) and positions.min(initial=0) >= 0:
        chances = 1.0 if start is None else start[np.arange(len(start)), positions[0]]
        if np.all(chances):
            return Seen(name, positions, float(np.log(chances).sum()))
    times, columns = np.nonzero(positions != _GAP)
    count, nodes = len(model.states), model._network.nodes
    certain = np.eye(count)[positions[times, columns]]
    observed = Observed([nodes[column] for column in columns.tolist()], times, certain)
    likelihoods = Likelihoods(
        (len(positions), len(nodes), count), observed, columns, ["the array"] * len(times)
    )
    return _from_likelihoods(name, likelihoods, start)


def _from_likelihoods(
    name: str, likelihoods: Likelihoods, start: Floats | None
) -> Seen | Hidden | None:
    observed, (_, size, count) = likelihoods.observed, likelihoods.shape
    if not len(observed.times):
        return None
    last = int(observed.times.max())
    likelihoods = attrs.evolve(likelihoods, shape=(last + 1, size, count))
    if start is None:
        start = _first_states(likelihoods)
    if len(observed.times) >= last * size:
        table, rest = likelihoods.logarithms(start)
        if ((table > -math.inf).sum(axis=2) == 1).all():
            states = table.argmax(axis=2).T.astype(np.min_scalar_type(-count))
            return Seen(name, states, rest + float(table.max(axis=2).sum()))
    return Hidden(name, start, likelihoods)


def _first_states(likelihoods: Likelihoods) -> Floats:
    """The start that is sure of what was seen at time 0."""
    observed, possible = likelihoods.observed, np.ones(likelihoods.shape[1:], bool)
    first = observed.times == 0
    np.logical_and.at(possible, likelihoods.positions[first], observed.likelihoods[first] > 0)
    if unsure := np.count_nonzero(possible.sum(axis=1) != 1):
        raise InvalidValueError(
            f"{unsure:,} of the {len(possible):,} nodes have no sure state at time 0; say with "
            "initial= what was believed of the start"
        )
    return possible.astype(float)
