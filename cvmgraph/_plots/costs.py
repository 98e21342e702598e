"""A comparison as error against time taken."""

from typing import Any

from cvmgraph._jobs.truth.comparison import Comparison
from cvmgraph._plots.axes import axes, legend, plain
from cvmgraph._plots.curves import ROUNDING

_MARKERS = "osD^vP*X"


def draw_comparison(comparison: Comparison, ax: Any) -> Any:
    *rows, (_, noise, _, _, _) = comparison._rows()
    ax = axes(ax)
    for place, (name, error, _, _, seconds) in enumerate(rows):
        label = plain(name) + (" (no error)" if error <= ROUNDING else "")
        low, high, *_ = comparison._bounds()[place]
        if low == 0 < noise:
            label, error = plain(name) + " (at most)", high
        marker = _MARKERS[place % len(_MARKERS)]
        ax.plot([seconds], [max(error, ROUNDING)], marker, markersize=7, label=label)
    if noise > 0:
        ax.axhline(noise, color="black", linestyle=":", linewidth=1, label="sampling noise")
    if comparison.reference_seconds is not None:
        label = plain(f"time of {comparison._reference_name()}")
        ax.axvline(
            comparison.reference_seconds, color="grey", linestyle="--", linewidth=1, label=label
        )
    ax.set(xscale="log", yscale="log", xlabel="seconds", ylabel=r"mean $\delta m$")
    ax.margins(0.12)
    legend(ax, framed=True)  # or its markers would pass for data
    return ax
