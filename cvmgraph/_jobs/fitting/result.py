"""What `fit` returns."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import require_memory
from cvmgraph._support.writing import FileName, write_csv

_SHOWN = 8


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """The values that make the runs most likely.

    Attributes:
        model: The model with those values.
        values: Under each parameter's name, a number, or a dict from group, node or edge.
        log_evidence: The natural logarithm of the probability of all runs, without the penalty.
        converged: Whether a maximum was found.
        exact: Whether all runs were seen in full, so that no approximation was used.
        iterations: How many steps the search took.
    """

    model: Any
    values: Mapping[str, Any]
    log_evidence: float
    converged: bool
    exact: bool
    iterations: int
    _errors: Mapping[str, Any] | None
    _covariance: Any

    @property
    def standard_errors(self) -> Mapping[str, Any]:
        """As `values`: infinite where the data do not fix one, and NaN for one on its bound."""
        if self._errors is None:
            raise InvalidValueError("this fit has no standard errors; say standard_errors=True")
        return self._errors

    @property
    def covariance(self) -> Floats:
        """Of all values, in the order of `rows`. Those without a finite standard error have NaN."""
        _ = self.standard_errors
        lacking = ~np.isfinite([error for *_, error in self.rows()])
        require_memory(8 * len(lacking) ** 2, "the covariance", "use the standard errors")
        matrix: Floats = self._covariance.toarray()
        matrix[lacking] = matrix[:, lacking] = np.nan
        return matrix

    def rows(self) -> list[tuple[str, Hashable | None, float, float]]:
        """Each value as (parameter, its group, node, edge or None, value, standard error)."""
        return list(self._rows())

    def to_csv(self, path: FileName) -> None:
        """Write `rows`. An edge, or another pair, takes the two columns `of` and `to`."""
        rows = [(name, _cells(label), numbers) for name, label, *numbers in self._rows()]
        width = max((len(cells) for _, cells, _ in rows), default=0)
        write_csv(
            path,
            ["parameter", *("of", "to", "key")[:width], "value", "standard_error"],
            ((name, *cells, *[""] * (width - len(cells)), *rest) for name, cells, rest in rows),
        )

    def _rows(self) -> Iterator[tuple[str, Hashable | None, float, float]]:
        for name, values in self.values.items():
            errors = None if self._errors is None else self._errors[name]
            if not isinstance(values, dict):
                yield name, None, values, np.nan if errors is None else errors
                continue
            for label, value in values.items():
                yield name, label, value, np.nan if errors is None else errors[label]

    def __repr__(self) -> str:
        parts = []
        for name, values in list(self.values.items())[:_SHOWN]:
            if isinstance(values, dict):
                parts.append(f"{len(values):,} value{'s' * (len(values) != 1)} of {name}")
            else:
                error = "" if self._errors is None else f" +- {self._errors[name]:.2g}"
                parts.append(f"{name} = {values:.5g}{error}")
        status = "" if self.converged else ", NOT converged"
        listed = ", ".join(parts) or "no values"
        return f"<Fit: {listed}; log evidence {self.log_evidence:.4f}{status}>"


def _cells(label: Hashable | None) -> tuple[Any, ...]:
    if isinstance(label, tuple) and len(label) in (2, 3):
        return label
    return () if label is None else (label,)
