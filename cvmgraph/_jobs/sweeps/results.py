"""The measurements of a sweep, as arrays over its grid and as a table."""

import html
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from cvmgraph._support.arrays import Booleans, Floats
from cvmgraph._support.errors import UnknownLabelError
from cvmgraph._support.optional import optional_module
from cvmgraph._support.writing import FileName, write_csv

Value = float | int | str | bool | None

_MOST_ROWS_SHOWN, _MOST_FAILURES_SHOWN = 60, 5


@attrs.frozen
class Failure:
    """A point of a sweep that gave no result, and the error that it raised, as text."""

    parameters: Mapping[str, Value]
    seed: int | None
    message: str

    def __str__(self) -> str:
        settings = {**self.parameters, **({} if self.seed is None else {"seed": self.seed})}
        where = ", ".join(f"{name}={value!r}" for name, value in settings.items())
        return f"{where}: {self.message}"


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Sweep:
    """What `sweep` returns. It prints as a table with a row for each point of the grid.

    The arrays have an axis for each parameter, in the order of `grid`.

    Attributes:
        grid: The values of each parameter.
        seeds: The seeds of the disorder, or None if there are none.
        method: The name of the approximation.
        failures: The points that gave no result. Means leave them out.
    """

    grid: Mapping[str, tuple[Value, ...]]
    seeds: tuple[int, ...] | None
    method: str
    failures: tuple[Failure, ...]
    _samples: Mapping[str, Floats]
    _finished: Booleans

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of what was measured."""
        return tuple(self._samples)

    def samples(self, quantity: str) -> Floats:
        """The value for each seed, along a last axis. It is NaN where a point failed."""
        if quantity not in self._samples:
            raise UnknownLabelError(
                f"the sweep did not measure {quantity!r}; use one of {', '.join(self._samples)}"
            )
        return self._samples[quantity].copy()

    def mean(self, quantity: str) -> Floats:
        """The mean over the seeds that finished."""
        return self._per_seed(self.samples(quantity), spent=0)

    def standard_error(self, quantity: str) -> Floats:
        """The standard error of that mean. It is NaN with fewer than two seeds."""
        with np.errstate(invalid="ignore"):
            squares = (self.samples(quantity) - self.mean(quantity)[..., None]) ** 2
        count = np.maximum(self._finished.sum(axis=-1), 1)
        return np.asarray(np.sqrt(self._per_seed(squares, spent=1) / count))

    def to_dataframe(self) -> Any:
        """The table as a pandas DataFrame, with the columns of `to_csv`."""
        pandas = optional_module("pandas", "tables")
        return pandas.DataFrame(self._rows(), columns=self._header())

    def to_csv(self, path: FileName) -> None:
        """Write the parameters, each quantity with its "_error", and the count of "samples"."""
        write_csv(path, self._header(), self._rows())

    def __str__(self) -> str:
        return self._text(math.inf)

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS_SHOWN)

    def _repr_html_(self) -> str:
        body = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            for number, cells in enumerate(self._cells(_MOST_ROWS_SHOWN))
            for tag in ["td" if number else "th"]
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f'<div class="tex2jax_ignore mathjax_ignore"><table>{body}</table>{notes}</div>'

    def _per_seed(self, terms: Floats, *, spent: int) -> Floats:
        count = self._finished.sum(axis=-1) - spent
        with np.errstate(invalid="ignore"):
            total = terms.sum(axis=-1, where=self._finished)
        return np.asarray(total / np.where(count > 0, count, np.nan))

    def _header(self) -> list[str]:
        measured = (name + ending for name in self._samples for ending in ("", "_error"))
        return [*self.grid, *measured, "samples"]

    def _rows(self) -> Iterator[tuple[Value, ...]]:
        arrays = [each(name) for name in self._samples for each in (self.mean, self.standard_error)]
        columns = [np.ravel(array).tolist() for array in (*arrays, self._finished.sum(axis=-1))]
        for point, *numbers in zip(itertools.product(*self.grid.values()), *columns, strict=True):
            yield (*point, *numbers)

    def _cells(self, most: float) -> list[list[str]]:
        cells, width = [[*self.grid, *self._samples, "samples"]], len(self.grid)
        for row in self._rows():
            if len(cells) > most:
                return [*cells, ["..."] * len(cells[0])]
            point = [
                f"{each:.6g}" if isinstance(each, float) else str(each) for each in row[:width]
            ]
            numbers = map(_with_error, row[width:-1:2], row[width + 1 : -1 : 2])
            cells.append([*point, *numbers, str(row[-1])])
        return cells

    def _notes(self) -> list[str]:
        notes = [f"failed at {failure}" for failure in self.failures[:_MOST_FAILURES_SHOWN]]
        more = len(self.failures) - len(notes)
        return notes + [f"and at {more:,} more points"] * (more > 0)

    def _text(self, most: float) -> str:
        cells = self._cells(most)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join(["  ".join(map(str.rjust, row, widths)) for row in cells] + self._notes())


def _with_error(mean: Any, error: Any) -> str:
    if math.isnan(mean):
        return "-"
    return f"{mean:.6g} +- {error:.2g}" if error > 0 else f"{mean:.6g}"
