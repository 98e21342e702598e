"""Read a network from a file, whose format shows in its content."""

import os
import re
import sys
import unicodedata
from collections.abc import Callable, Sequence
from datetime import timedelta
from fractions import Fraction
from numbers import Real
from typing import Any, Literal

import attrs
import numpy as np

from cvmgraph._files.assembly import assemble
from cvmgraph._files.cells import split_table
from cvmgraph._files.columns import ROLES
from cvmgraph._files.edge_lists import announces_edges, read_edge_list
from cvmgraph._files.gml import read_gml
from cvmgraph._files.listing import Listing, Source, TableOptions
from cvmgraph._files.markup import read_markup
from cvmgraph._files.matrices import read_matrix
from cvmgraph._files.matrix_market import read_matrix_market
from cvmgraph._files.pajek import read_pajek
from cvmgraph._files.text import option, read_text
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_FORMATS: tuple[tuple[str, str, Callable[[Source], Listing]], ...] = (
    ("Matrix Market", r"\A%{1,2} ?matrixmarket", read_matrix_market),
    ("XML", r"\A<(\?xml|!|(\w+:)?(graphml|gexf|html)\b)", read_markup),
    ("Pajek", r"^[ \t]*\*(vertices|network|arcs|edges)\b", read_pajek),
    ("GML", r'(^|" )[ \t]{0,99}graph\s*\[', read_gml),
)
_FOREIGN = (
    ("JSON", r"""\A(\{\s*["}]|\[\s*[\[{"\]])"""),
    ("Graphviz DOT", r"\A(strict )?(di)?graph\b[^\n{]{0,99}\s?\{"),
    ("UCINET DL", r"\Adl[\s,]+n[mrc]? ?="),
)


def read_network(
    path: str | os.PathLike[str],
    *,
    directed: bool | None = None,
    step_length: float | timedelta | np.timedelta64 | None = None,
    columns: str | Sequence[str] | None = None,
    header: bool | None = None,
    layout: Literal["edges", "matrix"] | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a file as a networkx `Graph` or `DiGraph`.

    The file holds an edge list, a timed contact list, an adjacency matrix, GML, GraphML, GEXF,
    Pajek or Matrix Market, gzipped or not. Nodes are integers if every name is a plain integer,
    and otherwise text. Weights become the edge attribute `weight`. Repeated edges are merged,
    with a warning. An option left at None is found from the file; where the file is ambiguous, a
    warning or an error names the option to give.

    Args:
        path: The file.
        directed: True for arcs, in which the source acts on the target; False for edges.
        step_length: For a contact list, the duration of one step, in the unit of its times, or
            in seconds if they are dates or times of day. Each edge then has `active_steps`.
        columns: What each column of an edge list holds, as in "time,source,target". The roles
            are source, target, weight, time, end, and - for a column to skip.
        header: Whether the first row of a table holds headings.
        layout: Whether a table is a list of "edges" or an adjacency "matrix".
        delimiter: The character between cells, or "tab", or "space" for any white space.
        decimal: The decimal mark, "." or ",".
        date_format: How times are written, as `datetime.strptime` takes it.
        encoding: The name of the text's encoding, such as "cp1252".
    """
    options = TableOptions(
        step_length=_step_length(step_length),
        columns=_columns(columns),
        header=_choice("header", header, (True, False)),
        layout=_choice("layout", layout, ("edges", "matrix")),
        delimiter=_delimiter(delimiter),
        decimal=_choice("decimal", decimal, (".", ",")),
        date_format=date_format,
    )
    directed = _choice("directed", directed, (True, False))
    if date_format is not None and not isinstance(date_format, str):
        raise InvalidTypeError(f"date_format is {date_format!r}; give text such as '%d/%m/%Y'")
    if date_format is not None and step_length is None:
        raise InvalidValueError(f"{option('date_format')} needs {option('step_length')}; add it")
    text = _composed(read_text(path, encoding=encoding, expansion=40))
    source = Source(os.fsdecode(path), text, directed, options)
    return assemble(source, _read(source))


def _composed(text: str) -> str:
    """macOS writes é as two characters, and other systems as one."""
    if text.isascii():
        return text
    # In short runs, since the time to sort a run of accents grows as its square.
    return re.sub(r".?[^\0-\x7f]{1,200}", lambda run: unicodedata.normalize("NFC", run[0]), text)


def _read(source: Source) -> Listing:
    start = source.text.lstrip()[:100_000]
    for name, pattern, reader in _FORMATS:
        if re.search(pattern, start, re.IGNORECASE | re.MULTILINE):
            _refuse_options(source, list(attrs.asdict(source.options)), f"a file in {name}")
            return reader(source)
    for name, pattern in _FOREIGN:
        if re.match(pattern, start, re.IGNORECASE):
            raise source.error(f"{name} is not read; save the network as GraphML or an edge list")
    options, table = source.options, split_table(source)
    if not table.rows:
        raise source.error("there is no edge in the file; give one edge on each line")
    if options.layout == "matrix":
        _refuse_options(source, ["step_length", "columns"], "a matrix")
    edges = options.layout == "edges" or options.columns or options.step_length
    if options.layout == "matrix" or not (edges or announces_edges(table)):
        return read_matrix(source, table) or read_edge_list(source, table)
    return read_edge_list(source, table)


def _refuse_options(source: Source, names: Sequence[str], kind: str) -> None:
    for name in names:
        if getattr(source.options, name) is not None:
            raise source.error(f"{option(name)} does not apply to {kind}; leave it out")


def _choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    value = value.item() if getattr(value, "shape", None) == () else value
    if value is None or (isinstance(value, type(choices[0])) and value in choices):
        return value
    refusal = InvalidValueError if isinstance(value, type(choices[0])) else InvalidTypeError
    raise refusal(f"{name} is {value!r}; give {' or '.join(map(repr, choices))}")


def _step_length(value: object) -> Fraction | None:
    if value is None:
        return None
    length: object = value.total_seconds() if isinstance(value, timedelta) else value
    if isinstance(value, np.timedelta64):
        # Months and years have no fixed length, and a bare count has no unit.
        timed = np.datetime_data(value.dtype)[0] not in ("Y", "M", "generic")
        length = float(value / np.timedelta64(1, "s")) if timed else None
    message = f"{option('step_length')} is {value!r}; give a positive number or duration"
    if isinstance(length, bool) or not isinstance(length, Real):
        raise InvalidTypeError(message)
    if length <= 0 or not length < sys.float_info.max:
        raise InvalidValueError(message)
    # The decimal that the user wrote, rather than the float nearest to it.
    return Fraction(str(length))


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
