"""Read a network from a file, whose format shows in its content."""

import contextlib
import gc
import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import timedelta
from numbers import Integral
from typing import Any, Literal

import numpy as np

from cvmgraph._files.assembly import assemble
from cvmgraph._files.factor_graphs import BIF
from cvmgraph._files.formats.gml import read_gml
from cvmgraph._files.formats.markup import read_markup
from cvmgraph._files.formats.matrix_market import read_matrix_market
from cvmgraph._files.formats.node_link import read_node_link
from cvmgraph._files.formats.pajek import read_dimacs, read_pajek
from cvmgraph._files.listing import Listing
from cvmgraph._files.source import Options, Source, open_source
from cvmgraph._files.tables.cells import split_table
from cvmgraph._files.tables.columns import ROLES
from cvmgraph._files.tables.layouts import read_table
from cvmgraph._files.tables.times import time_options
from cvmgraph._files.text import option
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_FORMATS: tuple[tuple[str, str, Callable[[Source], Listing]], ...] = (
    ("Matrix Market", r"\A%{1,2} ?matrixmarket", read_matrix_market),
    ("XML", r"\A<(\?xml|!|(\w+:)?(graphml|gexf|html)\b)", read_markup),
    ("JSON", r"""\A(\{\s*["}]|\[\s*[\[{"\]])""", read_node_link),
    ("Pajek", r"^[ \t]*\*(vertices|network|arcs|edges)\b", read_pajek),
    ("GML", r'(^|" )[ \t]{0,99}graph\s*\[', read_gml),
    ("DIMACS", r"(?-i:\A(c([ \t].*)?\n|\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d)", read_dimacs),
)
_FOREIGN = (
    ("Graphviz DOT", r"(strict )?(di)?graph\b[^\n{]{0,99}\s?\{"),
    ("UCINET DL", r"dl[\s,]+(n[mrc]?|format) ?="),
    ("GDF", r"nodedef>"),
    ("Netdraw VNA", r"\*(node|tie) (data|properties)"),
    ("Tulip TLP", r"\(tlp "),
    ("LEDA", r"leda\.graph"),
    ("TGF", r"(\d+ [^\W\d].*\n)+#\n\d+ \d"),
    ("BIF, a format of Bayesian networks,", BIF),
)
_LAYOUTS = ("edges", "matrix", "two-mode", "lists")
_FOR_TABLES = ("step_length", "layout", "columns", "header", "delimiter", "decimal", "missing")


def read_network(
    path: str | os.PathLike[str],
    *,
    directed: bool | None = None,
    step_length: float | timedelta | np.timedelta64 | None = None,
    columns: str | Sequence[str] | None = None,
    header: bool | None = None,
    layout: Literal["edges", "matrix", "two-mode", "lists"] | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    zeros: Literal["drop", "keep"] | None = None,
    missing: str | int | Collection[str | int] | None = None,
) -> Any:
    """Read a file as a networkx `Graph` or `DiGraph`.

    The file holds an edge list, a timed contact list, a matrix or adjacency lists, as text or in
    an Excel workbook; or GML, GraphML, GEXF, Pajek, Matrix Market, DIMACS, SIF or node-link JSON.
    It may be gzipped. Nodes are integers if every name is a plain integer, and otherwise text.
    Weights become the edge attribute `weight`. Repeated edges are merged, with a warning. An
    option left at None is found from the file; where the file is ambiguous, a warning or an error
    names the option to give.

    Args:
        path: The file.
        directed: True for arcs, in which the source acts on the target; False for edges.
        step_length: For a contact list, the duration of one step, in the unit of its times, or
            in seconds if they are dates or times of day. Each edge then has `active_steps`,
            and `weight_by_step` if it has weights.
        columns: What each column of an edge list holds, as in "time,source,target". The roles
            are source, target, weight, time, end, and - for a column to skip.
        header: Whether the first row of a table holds headings.
        layout: Whether a table is a list of "edges", an adjacency "matrix", a "two-mode" matrix,
            or "lists" that each hold a node and its neighbours.
        delimiter: The character between cells, or "tab", or "space" for any white space.
        decimal: The decimal mark, "." or ",".
        date_format: How times are written, as `datetime.strptime` takes it.
        encoding: The name of the text's encoding, such as "cp1252".
        zeros: Whether to "drop" or "keep" the edges of weight 0. Their nodes stay.
        missing: The markers, such as -1, that stand for nobody in a list or for no edge in a
            matrix. With `()`, every name is a node.
    """
    options = Options(
        **time_options(step_length, date_format),
        columns=_columns(columns),
        header=_choice("header", header, (True, False)),
        layout=_choice("layout", layout, _LAYOUTS),
        delimiter=_delimiter(delimiter),
        decimal=_choice("decimal", decimal, (".", ",")),
        missing=_missing(missing),
        directed=_choice("directed", directed, (True, False)),
        zeros=_choice("zeros", zeros, ("drop", "keep")),
    )
    source = open_source(path, encoding, options, sheet="edges")
    with _no_collections():
        return assemble(source, _read(source))


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """Rows and edges make no garbage, yet searching them for it would double the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _read(source: Source) -> Listing:
    start = source.text.lstrip()[:100_000]
    for name, pattern, reader in _FORMATS:
        if re.search(pattern, start, re.IGNORECASE | re.MULTILINE):
            source.refuse(_FOR_TABLES, f"a file in {name}")
            return reader(source)
    for name, pattern in _FOREIGN:
        if re.match(pattern, start, re.IGNORECASE):
            raise source.error(f"{name} is not read; save the network as GraphML or an edge list")
    return read_table(split_table(source))


def _choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    value = value.item() if getattr(value, "shape", None) == () else value
    if value is None or (isinstance(value, type(choices[0])) and value in choices):
        return value
    refusal = InvalidValueError if isinstance(value, type(choices[0])) else InvalidTypeError
    raise refusal(f"{name} is {value!r}; give {' or '.join(map(repr, choices))}")


def _missing(value: Any) -> frozenset[str] | None:
    markers = [value] if isinstance(value, str | Integral) else value
    if value is None:
        return None
    if not isinstance(markers, Collection) or not all(
        isinstance(x, str | Integral) for x in markers
    ):
        raise InvalidTypeError(
            f"missing is {value!r}; give a marker such as -1 or 'NA', or several"
        )
    # pandas writes -1 as -1.0 in a column with gaps.
    return frozenset(str(marker).strip() + end for marker in markers for end in ("", ".0"))


def _columns(value: object) -> tuple[str, ...] | None:
    if value is None:
        return None
    message = (
        f"{option('columns')} is {value!r}; give the role of each column in order, as in "
        f"'time,source,target', from {', '.join(ROLES)}, with one source and one target"
    )
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, Sequence) or not all(isinstance(word, str) for word in words):
        raise InvalidTypeError(message)
    roles = tuple(word.strip().lower() or "-" for word in words)
    single = roles.count("source") == roles.count("target") == 1 >= roles.count("weight")
    if not single or not set(roles) <= set(ROLES) or ("end" in roles and "time" not in roles):
        raise InvalidValueError(message)
    return roles


def _delimiter(value: object) -> str | None:
    if value is None:
        return None
    message = f"{option('delimiter')} is {value!r}; give one character, or 'tab' or 'space'"
    if not isinstance(value, str):
        raise InvalidTypeError(message)
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(value, value)
    if len(mark) != 1 or mark in '"\r\n\0':
        raise InvalidValueError(message)
    return mark
