"""What stands above the data of a table: a title, a header, or a comment that serves as one."""

import re
import statistics
from collections.abc import Sequence

import attrs

from cvmgraph._files.decimals import MISSING, TRUTH, is_number
from cvmgraph._files.source import shown
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.tables.evidence import (
    SAMPLE,
    counts,
    holds_values,
    is_distinct,
    is_entry,
    is_value,
    lacks_numbers,
    resemble_nodes,
)
from cvmgraph._files.tables.headings import (
    TITLE_ROWS,
    is_default_header,
    label_key,
    named_ends,
    numbered_columns,
    role_of,
    tool_header,
    word,
)
from cvmgraph._files.tables.times import is_stamp

_KONECT = re.compile(r"(sym|asym|bip)(?:\s+[a-z]*(?:weighted|positive|signed|dynamic))?", re.I)
_NO_HEADING = MISSING - {""} | {"nan", "inf", *TRUTH}


def without_title(table: Table) -> Table:
    """The rows from a header that we know, or else from the first that fits the columns."""
    rows, wanted = table.rows, table.source.options.header is not False
    widths = [len(row) for row in rows[:-SAMPLE:-1] if len(row) > 1]
    width = statistics.mode(widths or [1])
    for top, row in enumerate(rows[:TITLE_ROWS] if wanted else ()):
        # In words that spaces separate, a sentence may hold "from" and "to".
        fits = table.delimiter != " " or len(row) <= max(map(len, rows[top + 1 :][:99] or [row]))
        above = [other for other in rows[:top] if len(other) == len(row)]
        if top and fits and (not row[0] or _is_known(row)) and _is_header(table.below(top), above):
            return with_corner(table.below(top))
        if len(row) == width > 1 and (_is_known(row) or any(map(is_number, row[:1] + row[2:]))):
            break
    for top in range(min(TITLE_ROWS, len(rows))):
        rest = with_corner(table.below(top))
        if len(rest.rows) == 1 or not _is_title(rest, width):
            break
    return rest


def _is_title(table: Table, width: int) -> bool:
    """Whether the first row is words that neither fit the columns nor name a node."""
    row = table.rows[0]
    if len(row) == width or is_value(row[0]) or not row[0]:
        return False
    if len(row) == 1 or table.delimiter != " ":
        return len(row) == 1
    if width < 4 and (is_number(row[1]) or (len(row) == 2 and not holds_values(table.column(0)))):
        return False
    return not any(
        name in other for other in table.rows[1:] for name in row[:2] if not is_number(name)
    )


def with_corner(table: Table) -> Table:
    """R's `write.table` and a printed table put no heading above the names of the rows."""
    source, body = table.source, table.rows[1:SAMPLE]
    if not body or source.options.header is False:
        return table
    first, beside = table.rows[0], [row[0] for row in body]
    if max(map(len, body)) != len(first) + 1 or not first[0] or not is_distinct(beside):
        return table
    entries = all(is_entry(cell) for row in body[:9] for cell in row[1:])
    matrix = entries and not source.options.asks_for_edges
    repeated = {*map(label_key, first)} == {*map(label_key, table.below(1).column(0))}
    # A title may have one word fewer too, so row numbers need R's quotes.
    named = table.quoted if is_number(beside[0]) else matrix and (table.quoted or len(first) > 2)
    if not (named or (matrix and repeated)):
        if not (counts(beside) and _is_known(first)):
            return table
        reading = "the first column has no heading, and was read as row numbers"
        source.doubt(reading, "header", True, False)
    return attrs.evolve(table, rows=[["", *first], *table.rows[1:]])


def with_header(table: Table) -> Table:
    """A list of edges or of nominations, with its first row as the header if it is one."""
    wanted, first, body = table.source.options.header, table.rows[0], table.rows[1:]
    if wanted or (wanted is None and _is_header(table)):
        return table.headed()
    # One sign is too little for a header, and too much for silence.
    foreign = _is_worded(first) and not resemble_nodes(first[:2], body)
    known = named_ends(first) and not any({*first[:2]} & {*row} for row in body)
    if body and (foreign or known or _may_count(table)):
        reading = f"{shown(' '.join(first))} was read as an edge, but may be a header"
        table.source.doubt(reading, "header", False, True, line=table.lines[0])
    return table


def _is_header(table: Table, above: Sequence[list[str]] = ()) -> bool:
    """Whether the first row shows two of three signs.

    Its words are headings that we know, they stand above values, and they are unlike the nodes.
    """
    row, body = table.rows[0], table.below(1)
    if tool_header(row) or (not row[0] and all(row[1:]) and counts(body.column(0, SAMPLE))):
        return len(row) > 2
    if is_number(row[0]):
        return tool_header(row) == 0 and lacks_numbers(body, len(row))
    ends = named_ends(row)
    # pandas heads the values of a stacked matrix with 0.
    if not _is_worded(row[:2] if ends and row[2:] == ["0"] else row):
        return False
    columns = [body.column(k, SAMPLE) for k in range(min(len(row), 9))]
    valued = [k for k, column in enumerate(columns) if row[k] != "0" and holds_values(column)]
    if any(role_of(row[k]) or is_stamp(columns[k][0]) for k in valued):
        return True  # a known word above values
    places = (ends or range(len(row)))[:2]
    # A few names may be numbers, so the ends' columns say less than the others.
    pure = sum(all(map(is_value, column)) for column in columns[:2]) if body.rows else 0
    contrast = pure + (len(body.rows) > 2) > 1 or any(k not in places for k in valued)
    known = _is_known(row)
    if known and (contrast or {"source", "id"} & {*map(word, row)}):
        return True
    others = [*above, *table.headed().rows]
    return (known or contrast) and not resemble_nodes([row[k] for k in places], others)


def _is_known(row: list[str]) -> bool:
    numbered = len(row) > 2 and numbered_columns(row)
    return bool(named_ends(row) or numbered) or tool_header(row) is not None


def _is_worded(row: list[str]) -> bool:
    return not any(map(is_value, row)) and _NO_HEADING.isdisjoint(map(str.lower, row[2:3]))


def _may_count(table: Table) -> bool:
    """Whether the first row may count the columns, as pandas does, or the nodes and edges."""
    first, body = table.rows[0], table.rows[1:]
    if first[0] == "0" and table.delimiter != " " and is_default_header(first):
        return len(first) > 2 or ("1" not in body[0][:2] and not any("0" in x[:2] for x in body))
    if len(body) < 2 or first[1:] != [str(len(body))]:
        return False
    return first[0] == str(len({cell for row in body for cell in row[:2]}))


def konect_kind(table: Table) -> str | None:
    """KONECT's first comment says sym, asym or bip."""
    match = _KONECT.fullmatch(table.comments[0]) if table.comments else None
    return match[1].lower() if match else None


def commented_header(table: Table, width: int) -> list[str]:
    for comment in table.comments[::-1][:5]:
        for cells in (re.split(r"[\t,;|]", comment), comment.split()):
            ends = named_ends(cells) if len(cells) == width else None
            # Unlike a sentence, a header has the ends side by side, after headings that we know.
            if ends and abs(ends[0] - ends[1]) == 1 and all(map(role_of, cells[: min(ends[:2])])):
                return [cell.strip() for cell in cells]
    return []
