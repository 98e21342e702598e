"""A Trajectory as tables: for pandas, for xarray and as CSV."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.optional import optional_module
from cvmgraph._support.writing import FileName, write_csv
from cvmgraph._trajectories.asked import EQUAL_TIMES
from cvmgraph._trajectories.noise import StandardErrors
from cvmgraph._trajectories.observables import Observables
from cvmgraph._trajectories.pairs import kind_name

Columns = dict[str, NDArray[Any]]
_ROWS_AT_ONCE = 1 << 16


def to_dataframe(columns: Columns) -> Any:
    pandas = optional_module("pandas", "tables")
    columns = _of_one_shape(columns)
    return pandas.DataFrame({name: column.ravel() for name, column in columns.items()})


def to_csv(columns: Columns, path: FileName) -> None:
    columns = _of_one_shape(columns)

    def rows() -> Iterator[tuple[object, ...]]:
        for first in range(0, next(iter(columns.values())).size, _ROWS_AT_ONCE):
            parts = [column.flat[first : first + _ROWS_AT_ONCE] for column in columns.values()]
            yield from zip(*(part.tolist() for part in parts), strict=True)

    write_csv(path, columns, rows())


def to_xarray(run: Observables) -> Any:
    xarray = optional_module("xarray", "tables")
    nodes = label_array(run.nodes)
    coordinates: dict[str, Any] = {
        "time": run.times,
        "node": nodes,
        "state": label_array(run.states),
    }
    variables: dict[str, Any] = {}
    for suffix, source in _sources(run):
        shares = np.stack([source.share(state) for state in run.states], axis=1)
        variables["marginals" + suffix] = (("time", "node", "state"), source.marginals)
        variables["share" + suffix] = (("time", "state"), shares)
        if run._values is not None:
            variables["magnetization" + suffix] = (("time", "node"), source.magnetization)
            variables["global_magnetization" + suffix] = ("time", source.global_magnetization)
        if not isinstance(run._energy, str):
            variables["energy" + suffix] = ("time", source.energy)
    if run._pairs is not None:
        coordinates["i"] = ("pair", nodes[run._pairs.first])
        coordinates["j"] = ("pair", nodes[run._pairs.second])
        for kind, table in run._pairs.tables.items():
            axes = ("time", "pair" if kind[0] else "node")
            variables[kind_name(kind)] = (axes, table)
            if run._noise is not None:
                errors = _standard_errors(run)._error(run._noise.pairs[kind])
                variables[kind_name(kind) + "_error"] = (axes, errors)
    if run._asked is not None:
        asked = run._asked
        coordinates["since"] = asked.since
        coordinates["asked_i"] = ("asked_pair", nodes[asked.first])
        coordinates["asked_j"] = ("asked_pair", nodes[asked.second])
        tables = {"": asked.values}
        if run.runs is not None:
            tables["_error"] = _standard_errors(run)._of_asked()
        for suffix, table in tables.items():
            variables["correlation" + suffix] = (("time", "asked_pair"), table[:, EQUAL_TIMES])
            variables["correlation_since" + suffix] = (
                ("time", "since", "asked_pair"),
                table[:, 1:],
            )
    notes = {"method": run.method, "violation": run.violation, "cvmgraph_version": run.version}
    if run.runs is not None:
        notes |= {"runs": run.runs, "seed": run.seed}
    return xarray.Dataset(variables, coordinates, notes).copy(deep=True)


def _of_one_shape(columns: Columns) -> Columns:
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def _node_columns(run: Observables) -> Columns:
    columns: Columns = {"time": run.times[:, None], "node": label_array(run.nodes)}
    for suffix, source in _sources(run):
        for state, name in zip(run.states, _state_names(run.states), strict=True):
            columns[f"probability_{name}{suffix}"] = source.probability(state)
        if run._values is not None:
            columns["magnetization" + suffix] = source.magnetization
    return columns


def _mean_columns(run: Observables) -> Columns:
    columns: Columns = {"time": run.times}
    for suffix, source in _sources(run):
        for state, name in zip(run.states, _state_names(run.states), strict=True):
            columns[f"share_{name}{suffix}"] = source.share(state)
        if run._values is not None:
            columns["global_magnetization" + suffix] = source.global_magnetization
        if not isinstance(run._energy, str):
            columns["energy" + suffix] = source.energy
    return columns


def _pair_columns(run: Observables) -> Columns:
    pairs = run._pairs
    if pairs is None or not pairs.tables:
        raise InvalidValueError("no correlations were recorded; run with correlations=True")
    kinds, nodes = sorted(pairs.tables), label_array(run.nodes)
    widths = [pairs.tables[kind].shape[1] for kind in kinds]
    values: Floats = np.hstack([pairs.tables[kind] for kind in kinds])
    columns: Columns = {
        "time": run.times[:, None],
        "i": np.concatenate([nodes[pairs.first] if kind[0] else nodes for kind in kinds]),
        "j": np.concatenate([nodes[pairs.second] if kind[0] else nodes for kind in kinds]),
        "lag": np.repeat([kind[1] for kind in kinds], widths),
        "neighbours": np.repeat([kind[0] for kind in kinds], widths),
        "correlation": values,
    }
    if run._noise is not None:
        variances = np.hstack([run._noise.pairs[kind] for kind in kinds])
        columns["correlation_error"] = _standard_errors(run)._error(variances)
    held = ~np.isnan(values)
    return {name: np.broadcast_to(column, held.shape)[held] for name, column in columns.items()}


def _asked_columns(run: Observables) -> Columns:
    asked = run._asked
    if asked is None:
        raise InvalidValueError("no pairs were asked for; run with record=Record(pairs=...)")
    times, nodes = run.times[:, None], label_array(run.nodes)
    since = np.hstack([times, np.tile(asked.since, (len(times), 1))])
    columns: Columns = {
        "time": times[:, :, None],
        "since": since[:, :, None],
        "i": nodes[asked.first],
        "j": nodes[asked.second],
        "correlation": asked.values,
    }
    if run.runs is not None:
        columns["correlation_error"] = _standard_errors(run)._of_asked()
    wanted = since < times
    wanted[:, EQUAL_TIMES] = True
    held = np.broadcast_to(wanted[:, :, None], asked.values.shape)
    return {name: np.broadcast_to(column, held.shape)[held] for name, column in columns.items()}


BUILDERS: dict[str, Callable[[Any], Columns]] = {
    "nodes": _node_columns,
    "means": _mean_columns,
    "correlations": _pair_columns,
    "pairs": _asked_columns,
}


def _standard_errors(run: Observables) -> StandardErrors:
    assert run._noise is not None
    return StandardErrors(run, run._noise)


def _sources(run: Observables) -> list[tuple[str, Observables | StandardErrors]]:
    return [("", run)] if run.runs is None else [("", run), ("_error", _standard_errors(run))]


def _state_names(states: Sequence[Hashable]) -> list[str]:
    """Distinct names for columns, also where states such as 1 and "1" read alike."""
    names = [str(state) for state in states]
    if len({*names, *(name + "_error" for name in names)}) == 2 * len(names):
        return names
    return [f"{position}_{name}" for position, name in enumerate(names)]


def label_array(labels: Sequence[Hashable]) -> NDArray[Any]:
    """One entry for each label. NumPy alone would unpack tuples and turn mixed types to text."""
    if all(type(label) is int and abs(label) < 2**63 for label in labels):
        return np.array(labels, dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))
