"""A file's text, what the user says about it, and the ways to tell the user of it."""

import os
import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction

import attrs

from cvmgraph._files.text import decode_text, option, read_bytes
from cvmgraph._files.workbooks import is_workbook, sheet_text
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import InvalidValueError, TooLargeError
from cvmgraph._support.memory import require_memory

MOST_DEPTH = 100
MOST_UNNAMED_NODES = 10**6
# Peak bytes, from the text to the networkx graph.
EDGE_BYTES = 1000
NODE_BYTES = 600


@attrs.frozen(kw_only=True)
class Options:
    """The arguments of `read_network`. None leaves a choice to the reader."""

    directed: bool | None = None
    zeros: str | None = None
    step_length: Fraction | None = None
    layout: str | None = None
    columns: tuple[str, ...] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    missing: frozenset[str] | None = None
    in_seconds: bool = False  # the step's length was given as a duration

    @property
    def asks_for_edges(self) -> bool:
        return bool(self.layout == "edges" or self.columns or self.step_length)


@attrs.frozen
class Source:
    name: str
    text: str
    options: Options

    def error(self, message: str, line: int | None = None) -> InvalidValueError:
        return InvalidValueError(self._place(message, line))

    def warn(self, message: str, line: int | None = None) -> None:
        caution(self._place(message, line))

    def doubt(self, reading: str, name: str, *values: object, line: int | None = None) -> None:
        """Tell of a guess that the option `name` settles, unless the user has given that option.

        The first of `values` confirms the guess, and the others change it.
        """
        if getattr(self.options, name) is None:
            taken, *others = [option(name, value) for value in values or [None]]
            change = f", or change it with {' or '.join(others)}" if others else ""
            self.warn(
                f"{reading}; {'confirm' if values else 'settle'} that with {taken}{change}", line
            )

    def refuse(self, names: Iterable[str], kind: str) -> None:
        """Refuse any of these options, which mean nothing for this kind of file."""
        for name in names:
            if getattr(self.options, name) is not None:
                raise self.error(f"{option(name)} does not apply to {kind}; leave it out")

    def reserve(self, size: float) -> None:
        require_memory(size, f"reading {self.name}", "give a part of it")

    def node_count(self, text: str, line: int) -> int:
        """The number of nodes that a header promises, if the file can bear it out."""
        if not re.fullmatch(r"[0-9]{1,99}", text):
            raise self.error(f"{shown(text)} is no number of nodes; give a whole number", line)
        most = MOST_UNNAMED_NODES + len(self.text)
        if int(text) > most:
            message = (
                f"the header promises {int(text):,} nodes, and the limit for a file of this size "
                f"is {most:,}; correct the header"
            )
            raise TooLargeError(self._place(message, line))
        self.reserve(int(text) * NODE_BYTES)
        return int(text)

    def _place(self, message: str, line: int | None) -> str:
        return f"{self.name}{'' if line is None else f', line {line}'}: {message}"


def open_source(
    path: str | os.PathLike[str], encoding: str | None, options: Options, *, sheet: str
) -> Source:
    name, data = read_bytes(path, expansion=40)
    if is_workbook(data):
        text, options = sheet_text(name, data, sheet), attrs.evolve(options, delimiter="\t")
    else:
        text = decode_text(name, data, encoding)
    if not text.isascii():
        # macOS writes é as two characters, and other systems as one. They are joined in short
        # runs, since the time to sort a run of accents grows as its square.
        text = re.sub(r".?[^\0-\x7f]{1,200}", lambda x: unicodedata.normalize("NFC", x[0]), text)
    return Source(name, text, options)


def shown(text: object) -> str:
    """A piece of a file, short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")
