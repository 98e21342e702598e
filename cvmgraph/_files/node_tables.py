"""Tables with a node in each row, such as starts and observations."""

import difflib
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs

from cvmgraph._files.decimals import MISSING, TRUTH, as_integer, is_number
from cvmgraph._files.source import Options, Source, open_source, shown
from cvmgraph._files.tables.cells import Table, split_table
from cvmgraph._files.tables.evidence import lacks_numbers
from cvmgraph._files.tables.headers import with_corner
from cvmgraph._files.tables.headings import NODE, TITLE_ROWS, is_default_header, is_index, word
from cvmgraph._files.tables.times import elapsed_steps, is_stamp, time_options
from cvmgraph._files.text import option
from cvmgraph._support.errors import InvalidValueError, UnknownLabelError


class Labels(dict[str, Hashable]):
    """Labels under the way that they are written, whether they are numbers or text."""

    def __init__(self, labels: Iterable[Hashable], kind: str) -> None:
        super().__init__((unicodedata.normalize("NFC", str(label)), label) for label in labels)
        self.kind = kind

    def knows(self, text: str) -> bool:
        return text in self or as_integer(text) in self

    def __missing__(self, text: str) -> Hashable:
        thousands = text[-4:] in (".000", ",000") and text[:-4] + "000" in self
        for spelling in unicodedata.normalize("NFC", text), text if thousands else as_integer(text):
            if spelling in self:
                return self[spelling]
        folded = {known.casefold(): known for known in list(self)[:100_000]}
        if close := difflib.get_close_matches(text.casefold()[:200], folded, n=1, cutoff=0.75):
            hint = f"did you mean {folded[close[0]]!r}?"
        else:
            hint = f"use a label such as {', '.join(map(repr, list(self)[:3]))}"
        raise UnknownLabelError(f"there is no {self.kind} {shown(text)}; {hint}")


@attrs.frozen
class NodeTable:
    """The rows under the header. A column goes by its role, or else by a key in `others`."""

    body: Table
    columns: Mapping[str, int]
    others: Mapping[str, str]  # the heading, if any, of each column without a role
    headings: Sequence[str]  # of all columns, empty where there is none

    @property
    def source(self) -> Source:
        return self.body.source

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def cells(self, column: str) -> list[str]:
        """The text of each row, which is empty where the file has nothing, NA or the like."""
        cells = self.body.column(self.columns[column])
        return ["" if cell.lower() in MISSING else cell for cell in cells]

    def numbers(self, column: str) -> list[float | None]:
        cells = [TRUTH.get(cell.lower(), cell) for cell in self.cells(column)]
        return self.body.numbers(cells, "entry")

    def steps(
        self, column: str, step_length: Any = None, first_time: Any = None, date_format: Any = None
    ) -> list[int]:
        """The time of each row, as the number of whole steps that have passed since `first_time`.

        The arguments are those of a contact list, or the entries that it leaves in `graph.graph`.
        Without them, the cells count steps.
        """
        cells, options = self.cells(column), time_options(step_length, date_format)
        if step_length is None and first_time is not None:
            raise InvalidValueError(f"{option('first_time')} needs {option('step_length')}; add it")
        if first_time is None and (date_format or is_stamp(cells[0])):
            needs = f"{option('step_length')} and {option('first_time')}, where step 1 starts"
            raise self.error(0, f"the time {shown(cells[0])} is no step; give {needs}")
        if step_length is not None:
            source = attrs.evolve(self.source, options=Options(**options))
            first = "0" if first_time is None else str(first_time)
            return elapsed_steps(attrs.evolve(self.body, source=source), cells, first)
        for row, time in enumerate(times := self.numbers(column)):
            if time is None or time < 0 or not time.is_integer():
                remedy = f"give a whole number of steps, from 0, or {option('step_length')}"
                raise self.error(row, f"the time is {shown(cells[row])}; {remedy}")
        return [int(time or 0) for time in times]

    def labels(self, column: str, known: Iterable[Hashable]) -> list[Hashable]:
        """The one of `known` that each row names, as in `labels("node", model.nodes)`."""
        labels, cells = Labels(known, column), self.body.column(self.columns[column])
        return [self.label(row, cell, labels) for row, cell in enumerate(cells)]

    def label(self, row: int, cell: str, labels: Labels) -> Hashable:
        try:
            return labels[cell]
        except UnknownLabelError as error:
            raise UnknownLabelError(str(self.error(row, str(error)))) from None

    def error(self, row: int, message: str) -> Exception:
        return self.body.error(row, message)


def read_node_table(
    path: str | os.PathLike[str],
    nodes: Iterable[Hashable],
    required: Mapping[str, str],
    optional: Mapping[str, str] | None = None,
    *,
    encoding: str | None = None,
) -> NodeTable:
    """Read a table that has the column "node", those of `required`, and perhaps more.

    Each role comes with a pattern for its heading, which is in lower case and has no spaces,
    punctuation or unit. Without headings, the node comes first, and then `required` in order.
    """
    source = open_source(path, encoding, Options(), sheet="nodes")
    known, patterns = Labels(nodes, "node"), {"node": NODE, **required, **(optional or {})}
    body = _headed(with_corner(_split(source, known)), known, patterns)
    header = body.header
    if not body.rows:
        raise source.error("there is no node in the file; give one on each line")
    width = len(header) or max(map(len, body.rows))
    body.require_width(width)
    headings = header or [""] * width
    named = {k: role for k, cell in enumerate(headings) if (role := _role(cell, patterns))}
    index = [0] if header and is_index(header[0]) else []
    free = [k for k in range(width) if k not in named and k not in index and any(body.column(k))]
    # Of `id` and `name`, the nodes are in the column that the model knows best.
    holders = [k for k in named if named[k] == "node"] or (
        free + index if header and width > 1 else [0]
    )
    spare = index and len(free) <= len({*required} - {*named.values()})
    if not holders:
        raise source.error("no column holds the nodes; head one with 'node'")
    node = max(
        index if spare and "node" not in named.values() else holders,
        key=lambda k: sum(map(known.knows, {*body.column(k)})),
    )
    columns = {"node": node}
    for k, role in named.items():
        if role != "node" and columns.setdefault(role, k) != k:
            raise source.error(
                f"both {shown(header[columns[role]])} and {shown(header[k])} may hold the {role}; "
                "rename or remove one"
            )
    free = [k for k in free if k != node]
    if lacking := [role for role in required if role not in columns]:
        titled = header and not is_default_header(header[len(index) :])
        if len(free) < len(lacking) or (titled and len(free) > len(lacking)):
            roles = ", ".join(["node", *required])
            raise source.error(f"no column holds the {lacking[0]}; give columns headed {roles}")
        columns.update(zip(lacking, free, strict=False))
        if titled:
            guesses = (f"{shown(header[columns[role]])} as the {role}" for role in lacking)
            source.warn(f"read the column {' and '.join(guesses)}; to confirm that, head it so")
    others = {f"column {k + 1}": k for k in free if k not in columns.values()}
    titles = {key: headings[others[key]] for key in others}
    return NodeTable(body, columns | others, titles, headings)


def _role(heading: str, patterns: Mapping[str, str]) -> str | None:
    # The caller's roles go before the node's many names. Brackets hold a unit, or are as in P(I).
    for text in word(heading.replace("(", "")), word(heading):
        if roles := [role for role, pattern in patterns.items() if re.fullmatch(pattern, text)]:
            return roles[-1]
    return None


def _split(source: Source, known: Labels) -> Table:
    """Names may hold spaces and numbers commas, so the nodes have a say in the delimiter."""

    def hits(table: Table) -> int:
        return sum(any(map(known.knows, row)) for row in table.rows[:1000])

    table = split_table(source)
    if hits(table) < len(table.rows[:1000]) and table.delimiter in " ,":
        others = (attrs.evolve(source, options=Options(delimiter=mark)) for mark in "\t ")
        return max([table, *map(split_table, others)], key=hits)
    return table


def _headed(table: Table, known: Labels, patterns: Mapping[str, str]) -> Table:
    """With its header, if it has one, and without a title. The rows start at a known node."""
    width = max(map(len, table.rows[-TITLE_ROWS:]), default=0)
    for top, row in enumerate(table.rows[:TITLE_ROWS]):
        body, roles = table.below(top + 1), {_role(cell, patterns) for cell in row} - {None}
        holds_node = any(map(known.knows, row))
        headed = len(roles) >= min(2, width) or (
            len(row) >= width and ("node" in roles or is_index(row[0]))
        )
        counted = is_default_header(row) and (not holds_node or lacks_numbers(body, len(row)))
        if counted or (headed and not known.knows(row[0])):
            return table.below(top).headed()
        if holds_node:
            break
    if not table.rows or not holds_node or top == 0:
        return table
    row, body = table.rows[top - 1], table.below(top)
    if len(row) > 1 and any(
        is_number(cell) or cell in body.column(k) for k, cell in enumerate(row)
    ):
        return table  # a row like the others, whose node is unknown
    if len(row) < width or not any(map(is_number, body.rows[0])) or is_number(row[0]) or top > 1:
        table.source.warn(
            f"{shown(' '.join(row))} names no node, and was skipped; if it is a header, call the "
            "nodes' column 'node'",
            table.lines[top - 1],
        )
    return attrs.evolve(body, header=row if len(row) >= width else ())
