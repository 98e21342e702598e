"""Files that a command writes: checked before the work, and written whole or not at all."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from cvmgraph._cli.options import OptionGroup, Options, UsageError, flag
from cvmgraph._support.optional import optional_module
from cvmgraph._support.writing import as_path, atomic_write, require_writable

_PICTURES = (".png", ".pdf", ".svg")


def add_plot_option(group: OptionGroup, subject: str) -> None:
    group.add_argument("--plot", metavar="FILE", help=f"draw {subject}, as .png, .pdf or .svg")


def read_output(
    options: Options,
    inputs: Iterable[str],
    suffixes: Sequence[str] = (".csv",),
    name: str = "output",
) -> Path | None:
    if name not in options:
        return None
    path = as_path(options.take(name))
    for source in map(as_path, [*inputs, str(options.peek("initial"))]):
        if os.path.exists(path) and os.path.exists(source) and path.samefile(source):
            raise UsageError(f"{flag(name)} {path} would overwrite the input; name another file")
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{flag(name)} is {path}; end the name in {' or '.join(suffixes)}")
    require_writable(path)
    return path


def read_plot(options: Options, inputs: Iterable[str]) -> Path | None:
    path = read_output(options, inputs, _PICTURES, "plot")
    if path is not None:
        optional_module("matplotlib", "plot")
    return path


def write_plot(
    path: Path, draw: Callable[[Any], object], size: tuple[float, float] = (5, 3.5)
) -> None:
    """`draw` takes the axes. The figure needs no display."""
    figure = optional_module("matplotlib.figure", "plot").Figure(size, layout="constrained")
    draw(figure.subplots())
    with atomic_write(path, binary=True) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
