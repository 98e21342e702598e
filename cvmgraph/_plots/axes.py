"""What all pictures share: their axes, and labels that stay text."""

import re
import textwrap
from typing import Any

from cvmgraph._support.errors import InvalidTypeError
from cvmgraph._support.optional import optional_module

_LEGEND_WIDTH = 36  # characters
_LEGEND_LINES = 4


def axes(ax: Any, size: tuple[float, float] = (5.0, 3.5)) -> Any:
    """The user's axes, or new ones on a figure of `size` inches."""
    if ax is None:
        pyplot = optional_module("matplotlib.pyplot", "plot")
        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, optional_module("matplotlib.axes", "plot").Axes):
        raise InvalidTypeError(f"ax is a {type(ax).__name__}; give one matplotlib Axes, or None")
    return ax


def plain(label: object) -> str:
    """Text that matplotlib neither reads as mathematics nor leaves out of a legend."""
    text = str(label).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def legend(ax: Any, *, framed: bool = False, title: str | None = None) -> None:
    """A legend that takes no room from the axes. An unnamed approximation has a long name."""
    handles, labels = ax.get_legend_handles_labels()
    long = any(len(label) > _LEGEND_WIDTH for label in [*labels, title or ""])
    size = "x-small" if long else "small"
    box = ax.legend(
        handles,
        [_wrapped(label) for label in labels],
        frameon=framed,
        fontsize=size,
        title=title and _wrapped(title),
        title_fontsize=size,
    )
    box.set_in_layout(False)
    for text in [*box.get_texts(), box.get_title()]:
        text.set_usetex(False)


def _wrapped(label: str) -> str:
    if len(label) <= _LEGEND_WIDTH:
        return label
    # Break between the arguments of a declaration, not within a tuple of lags.
    glued = re.sub(r"(?<=\d,) ", "\N{NO-BREAK SPACE}", label)
    return textwrap.fill(glued, _LEGEND_WIDTH, max_lines=_LEGEND_LINES, placeholder=" ...")
