"""The errors and times of several approximations, as a table."""

import html
import math
from collections.abc import Hashable, Mapping
from typing import Any

import attrs

from cvmgraph._jobs.truth.errors import CONFIDENCE, Errors, after_start
from cvmgraph._support.arrays import Floats
from cvmgraph._support.optional import optional_module
from cvmgraph._trajectories.trajectory import Trajectory

_HEADINGS = ("method", "mean error", "final error", "violation", "seconds")
_Row = tuple[str, float, float, float, float]


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Comparison:
    """What `compare` returns. It prints as a table, also in Jupyter, and `plot` draws it.

    Attributes:
        reference: The result that stands for the truth.
        trajectories: The result of each approximation, by name.
        noise: The `delta_m` that the reference's sampling noise alone gives, or None without any.
        seconds: For each name, the time that `evolve` took, without compilation.
        reference_seconds: The same for the reference, or None if it was given.
        state: The state whose probability was compared, or None for the magnetization.
    """

    reference: Trajectory
    trajectories: Mapping[str, Trajectory]
    _measured: Mapping[str, Errors]
    noise: Floats | None
    seconds: Mapping[str, float]
    reference_seconds: float | None
    state: Hashable

    @property
    def errors(self) -> Mapping[str, Floats]:
        """For each name, `delta_m` against the reference at each time, less its sampling noise."""
        return {name: errors.by_time for name, errors in self._measured.items()}

    @property
    def intervals(self) -> Mapping[str, Floats]:
        """For each name, bounds (times, 2) that hold the true error 95 times in 100."""
        return {name: errors.intervals for name, errors in self._measured.items()}

    @property
    def node_errors(self) -> Mapping[str, Floats]:
        """For each name, each node's root mean square error after the start, less the noise."""
        return {name: errors.by_node for name, errors in self._measured.items()}

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = (
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for name, *numbers in cells
        )
        return "\n".join([self._caption(), *lines])

    def _repr_html_(self) -> str:
        rows = [("td" if place else "th", cells) for place, cells in enumerate(self._cells())]
        body = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            for tag, cells in rows
        )
        # The classes keep MathJax away from names with dollar signs.
        return (
            '<table class="tex2jax_ignore mathjax_ignore">'
            f"<caption>{html.escape(self._caption())}</caption>{body}</table>"
        )

    def to_dataframe(self) -> Any:
        """The table as a pandas DataFrame, indexed by method. Its last row is the reference.

        The columns `mean_low`, `mean_high`, `final_low` and `final_high` are the intervals.
        """
        pandas = optional_module("pandas", "tables")
        columns = [heading.replace(" ", "_") for heading in _HEADINGS]
        columns += ["mean_low", "mean_high", "final_low", "final_high"]
        rows = [(*row, *bounds) for row, bounds in zip(self._rows(), self._bounds(), strict=True)]
        return pandas.DataFrame(rows, columns=columns).set_index("method")

    def _caption(self) -> str:
        what = "delta m" if self.state is None else f"delta m of state {self.state!r}"
        noise = "" if self.noise is None else ", less the sampling noise of the last row"
        return f"{what} against {self._reference_name()}{noise}"

    def _reference_name(self) -> str:
        runs = self.reference.runs
        return self.reference.method + ("" if runs is None else f" ({runs:,} runs)")

    def _rows(self) -> list[_Row]:
        rows = [
            (name, *self._summary(self.errors[name]), run.violation, self.seconds[name])
            for name, run in self.trajectories.items()
        ]
        name = self.reference.method
        name += " (reference)" if name in self.trajectories else ""
        noise = (0.0, 0.0) if self.noise is None else self._summary(self.noise)
        seconds = math.nan if self.reference_seconds is None else self.reference_seconds
        return [*rows, (name, *noise, self.reference.violation, seconds)]

    def _summary(self, errors: Floats) -> tuple[float, float]:
        """The mean after the start, and the last value."""
        times = next(iter(self.trajectories.values())).times
        return float(errors[after_start(times)].mean()), float(errors[-1])

    def _bounds(self) -> list[tuple[float, ...]]:
        """For each row, the intervals of the mean and of the final error."""
        found = [(*each.mean_interval, *each.intervals[-1]) for each in self._measured.values()]
        return [*found, (math.nan,) * 4]

    def _cells(self) -> list[list[str]]:
        """The headings and the rows, with the intervals if there is noise."""
        table = [list(_HEADINGS)]
        for name, *numbers in self._rows():
            table.append([name, *map(_shown, numbers, (".2e", ".2e", ".0e", ".3g"))])
        if self.noise is not None:
            intervals = [[f"{CONFIDENCE:.0%} interval"] * 2]
            intervals += ([_range(*each[:2]), _range(*each[2:])] for each in self._bounds())
            for cells, (mean, final) in zip(table, intervals, strict=True):
                cells[2:3] = mean, cells[2], final
        return table


def _shown(number: float, style: str) -> str:
    return "-" if math.isnan(number) else format(number, style) if number else "0"


def _range(low: float, high: float) -> str:
    return "-" if math.isnan(low) else f"{_shown(low, '.2e')} to {_shown(high, '.2e')}"
