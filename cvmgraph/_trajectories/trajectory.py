"""The result of a run, with its standard errors, its tables and its saved form."""

from collections.abc import Callable
from typing import Any, Literal

import attrs

from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.writing import FileName
from cvmgraph._trajectories import saving, tables
from cvmgraph._trajectories.noise import StandardErrors
from cvmgraph._trajectories.observables import Observables

TableName = Literal["nodes", "means", "correlations", "pairs", "sources", "transmissions"]


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Trajectory(Observables):
    """What `evolve`, `simulate`, `exact` and `load` return.

    The first axis of every array follows `times`, and the second `nodes`. Arrays are read-only.

    Attributes:
        states: The labels of the states, in the order of the last axis of `marginals`.
        times: The recorded times: 0 to `steps` unless a `Record` chose others, or the real times
            of a continuous model.
        marginals: The probability of each state, of shape (times, nodes, states).
        method: The approximation's name, "exact" or "monte-carlo".
        violation: The largest miss of a marginalization constraint.
        parameters: The model's name and settings.
        version: The version of cvmgraph that computed the result.
    """

    @property
    def standard_errors(self) -> StandardErrors:
        """The sampling noise of each observable, as in `run.standard_errors.magnetization`."""
        if self._noise is None:
            raise InvalidValueError(
                f"this result of {self.method} was not sampled, so it has no standard errors; "
                "use compare to measure its error"
            )
        return StandardErrors(self, self._noise)

    def to_dataframe(self, table: TableName | None = None) -> Any:
        """A pandas DataFrame in long form.

        Args:
            table: "nodes" has a row for each time and node, "means" for each time,
                "correlations" for each time, pair and lag, and "pairs" for each two times and
                pair that a `Record` asked for. A `Posterior` also has "sources" and
                "transmissions", the likeliest first. The default is "nodes", or "means" if no node
                was recorded.
        """
        return tables.to_dataframe(self._table(table))

    def to_csv(self, path: FileName, table: TableName | None = None) -> None:
        """Write a table of `to_dataframe` to `path`, whole or not at all. It needs no pandas.

        A label that a spreadsheet would run as a formula, such as "=1+1", gets an apostrophe.
        """
        tables.to_csv(self._table(table), path)

    def to_xarray(self) -> Any:
        """Every recorded observable as an xarray Dataset over time, node, state and pair."""
        return tables.to_xarray(self)

    def save(self, path: FileName, *, labels_as_text: bool = False) -> None:
        """Write the result for `load`, whole or not at all.

        Args:
            path: The file, by convention ending in ".npz".
            labels_as_text: Store a label of a type that the format lacks as `str(label)`,
                rather than refuse it.
        """
        saving.write(path, *self._stored(labels_as_text))

    def _table(self, table: TableName | None) -> tables.Columns:
        builders = self._tables()
        name = ("nodes" if self.nodes else "means") if table is None else table
        if not isinstance(name, str) or name not in builders:
            raise InvalidValueError(
                f"there is no table {table!r}; use one of {', '.join(builders)}"
            )
        return builders[name](self)

    # A result that holds more extends these two.

    def _tables(self) -> dict[str, Callable[[Any], tables.Columns]]:
        return tables.BUILDERS

    def _stored(self, labels_as_text: bool) -> saving.Stored:
        return saving.stored(self, labels_as_text)
