"""The errors and times of several approximations, as a table."""

import html
import math
from collections.abc import Hashable, Mapping
from typing import Any

import attrs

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
        errors: For each name, `delta_m` against the reference at each time.
        noise: The `delta_m` that the reference's sampling noise alone gives, or None without any.
        seconds: For each name, the time that `evolve` took, without compilation.
        reference_seconds: The same for the reference, or None if it was given.
        state: The state whose probability was compared, or None for the magnetization.
    """

    reference: Trajectory
    trajectories: Mapping[str, Trajectory]
    errors: Mapping[str, Floats]
    noise: Floats | None
    seconds: Mapping[str, float]
    reference_seconds: float | None
    state: Hashable

    def __repr__(self) -> str:
        cells = [_HEADINGS, *self._cells()]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = (
            "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
            for name, *numbers in cells
        )
        return "\n".join([self._caption(), *lines])

    def _repr_html_(self) -> str:
        rows = [("th", _HEADINGS), *(("td", cells) for cells in self._cells())]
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
        """The table as a pandas DataFrame, indexed by method. Its last row is the reference."""
        pandas = optional_module("pandas", "tables")
        columns = [heading.replace(" ", "_") for heading in _HEADINGS]
        return pandas.DataFrame(self._rows(), columns=columns).set_index("method")

    def _caption(self) -> str:
        what = "delta m" if self.state is None else f"delta m of state {self.state!r}"
        noise = "" if self.noise is None else "; the last row is its sampling noise"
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
        """The mean after the start, which every method has right, and the last value."""
        times = next(iter(self.trajectories.values())).times
        later = errors[times > 0] if times[-1] else errors
        return float(later.mean()), float(errors[-1])

    def _cells(self) -> list[tuple[str, ...]]:
        def shown(number: float, style: str) -> str:
            return "-" if math.isnan(number) else format(number, style) if number else "0"

        return [
            (name, *map(shown, numbers, (".2e", ".2e", ".0e", ".3g")))
            for name, *numbers in self._rows()
        ]
