"""What a sweep measured, against its first parameter."""

import itertools
from typing import Any

import numpy as np

from cvmgraph._jobs.sweeps.results import Sweep
from cvmgraph._plots.axes import axes, legend, plain
from cvmgraph._support.checks import is_number
from cvmgraph._support.errors import InvalidValueError

_MOST_CURVES = 10  # that the colours tell apart


def draw_sweep(sweep: Sweep, quantity: str | None, ax: Any) -> Any:
    """A curve for each combination of the other parameters."""
    if not sweep.grid or not sweep.quantities:
        raise InvalidValueError("the sweep has no parameter or no finished point; print it instead")
    first = next((name for name, values in sweep.grid.items() if len(values) > 1), None)
    first = next(iter(sweep.grid)) if first is None else first
    others = {name: values for name, values in sweep.grid.items() if name != first}
    points = list(itertools.product(*others.values()))
    quantities = [quantity] if quantity else _usual_quantities(sweep, len(points))
    values: list[Any] = list(sweep.grid[first])
    numeric = all(is_number(value) and np.isfinite(value) for value in values)
    order = np.argsort(values) if numeric else np.arange(len(values))
    across = [values[place] if numeric else plain(values[place]) for place in order]

    def by_curve(array: Any) -> Any:
        return array.reshape(len(values), -1)[order].T

    tables = [
        (by_curve(sweep.mean(each)), by_curve(sweep.standard_error(each))) for each in quantities
    ]
    ax = axes(ax)
    many = len(points) > _MOST_CURVES
    for name, (means, errors) in zip(quantities, tables, strict=True):
        for place, point in enumerate(points):
            label = ", ".join(map(_setting, others, point))
            if len(quantities) > 1:
                label = name.removeprefix("share_")
            ax.errorbar(
                across,
                means[place],
                errors[place] if len(sweep.seeds or ()) > 1 else None,
                marker="o",
                markersize=3.5,
                linestyle="-" if numeric else "none",
                color=str(0.8 * (1 - place / (len(points) - 1))) if many else None,
                label=None if many and 0 < place < len(points) - 1 else plain(label),
            )
    title = "share of nodes" if len(quantities) > 1 else quantities[0]
    ax.set(xlabel=plain(first.replace("_", " ")), ylabel=plain(title.replace("_", " ")))
    if others or len(quantities) > 1:
        legend(ax)
    return ax


def _setting(name: str, value: object) -> str:
    return f"{name} = {value:.6g}" if isinstance(value, float) else f"{name} = {value}"


def _usual_quantities(sweep: Sweep, curves: int) -> list[str]:
    shares = [name for name in sweep.quantities if name.startswith("share_")]
    if "magnetization" in sweep.quantities and "share_I" not in shares:
        return ["magnetization"]
    if shares and curves == 1:
        return shares
    return ["share_I" if "share_I" in shares else sweep.quantities[0]]
