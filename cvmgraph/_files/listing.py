"""What every reader of networks takes and gives: a `Source` in, a `Listing` out."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import attrs

from cvmgraph._files.text import decode_text, read_bytes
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
class TableOptions:
    """The arguments of `read_network` that only edge lists and matrices in text use."""

    step_length: Fraction | None = None
    layout: str | None = None
    columns: tuple[str, ...] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    missing: frozenset[str] | None = None
    in_seconds: bool = False  # the step's length was given as a duration


@attrs.frozen
class Source:
    """A file's text, what the user says about it, and the way to speak of it."""

    name: str
    text: str
    options: TableOptions
    directed: bool | None = None
    zeros: str | None = None

    def error(self, message: str, line: int | None = None) -> InvalidValueError:
        return InvalidValueError(self._place(message, line))

    def warn(self, message: str, line: int | None = None) -> None:
        caution(self._place(message, line))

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
    path: str | os.PathLike[str], encoding: str | None, options: TableOptions, *, sheet: str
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


class Record(NamedTuple):
    """One mention of an edge."""

    source: str
    target: str
    weight: float | None = None
    two_way: bool = False  # the file declares it undirected
    attributes: Mapping[str, Any] | None = None


@attrs.frozen
class Listing:
    """A network as a file lists it, before repeats are merged.

    It has an entry for each mention of an edge in each of its columns, of which the first five
    are those of a `Record`. A column of which the file says nothing is empty.
    """

    sources: Sequence[str] = ()
    targets: Sequence[str] = ()
    weights: Sequence[float | None] = ()
    two_way: Sequence[bool] = ()
    attributes: Sequence[Mapping[str, Any] | None] = ()
    moments: Sequence[str] = ()  # a contact's time as written
    steps: Sequence[Sequence[int]] = ()
    directed: bool | None = attrs.field(kw_only=True)  # None where the file does not say
    nodes: Mapping[str, Mapping[str, Any]] = attrs.field(kw_only=True, factory=dict)
    timing: Mapping[str, Any] = attrs.field(kw_only=True, factory=dict)
    meetings: bool = attrs.field(kw_only=True, default=False)  # in which no order is expected

    def take(self, mentions: Sequence[int]) -> "Listing":
        """These mentions only, but all the nodes."""
        names = (name for pair in zip(self.sources, self.targets, strict=True) for name in pair)
        columns: dict[str, Any] = {
            field.name: [column[k] for k in mentions]
            for field in attrs.fields(Listing)
            if not field.kw_only and (column := getattr(self, field.name))
        }
        nodes = {name: self.nodes.get(name, {}) for name in (*self.nodes, *names)}
        return attrs.evolve(self, **columns, nodes=nodes)


def listing_of(
    records: Sequence[Record], nodes: Mapping[str, Mapping[str, Any]], *, directed: bool | None
) -> Listing:
    return Listing(*zip(*records, strict=True), directed=directed, nodes=nodes)


def shown(text: object) -> str:
    """A piece of a file, short enough for a message."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def declared_listing(
    source: Source,
    nodes: Mapping[str, Mapping[str, Any]],
    records: Sequence[Record],
    *,
    directed: bool | None,
    by_label: bool,
) -> Listing:
    """The listing of a format that declares nodes by id, and each edge's direction.

    `directed` is the file's default, which matters only when it has no edge, or None if it says
    nothing of direction. With `by_label`, labels replace ids if they tell all the nodes apart.
    """
    for record in records:
        for end in record[:2]:
            if end not in nodes:
                raise source.error(
                    f"the edge from {shown(record.source)} to {shown(record.target)} names the "
                    f"node {shown(end)}, which is not declared; declare it, or remove the edge"
                )
    if records and directed is not None:
        directed = not all(record.two_way for record in records)
    labels = {node: str(values.get("label", "")).strip() for node, values in nodes.items()}
    if by_label and any(labels.values()):
        if all(labels.values()) and len(set(labels.values())) == len(labels):
            records = [Record(labels[r.source], labels[r.target], *r[2:]) for r in records]
            nodes = {
                labels[node]: {**values, "id": int(node) if is_integer(node) else node}
                for node, values in nodes.items()
            }
        else:
            source.warn(
                "labels are missing or repeat, so the nodes are named by their ids, and labels "
                "are kept as the node attribute 'label'"
            )
    return listing_of(records, nodes, directed=directed)


# Only what `str(int(text))` gives back, so that no two names become one number. Longer integers
# could be chosen to share one hash.
is_integer = re.compile(r"0|-?[1-9][0-9]{0,18}").fullmatch
