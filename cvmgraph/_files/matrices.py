"""Matrices written out as a table: of adjacency, where the row acts on the column, or two-mode."""

import itertools
import re
from collections.abc import Sequence

import attrs

from cvmgraph._files.cells import Table
from cvmgraph._files.decimals import MISSING, TRUTH, as_integer, is_number, read_numbers
from cvmgraph._files.headings import (
    TITLE_ROWS,
    is_default_header,
    is_index,
    label_key,
    named_ends,
    numbered_columns,
    role_of,
)
from cvmgraph._files.listing import EDGE_BYTES, Listing, Record, Source, listing_of, shown
from cvmgraph._files.text import option

Cells = Sequence[list[str]]

_SAMPLE = 200  # the rows and columns by which a table is judged
_SETTLE = f"settle it with {option('layout')}, which is edges, matrix or two-mode"


def read_matrix(source: Source, table: Table) -> Listing | None:
    """The matrix that the table holds, or None if it is no matrix and none was asked for."""
    layout, last = source.options.layout, table.rows[-1]
    for top, row in enumerate(table.rows[:TITLE_ROWS]):
        if (
            len(row) < 4
            and named_ends(row)
            and not (layout or is_index(row[0]) or is_default_header(row))
        ):
            break
        below, unlabelled = table.below(top), _two_mode if layout == "two-mode" else _square
        if listing := _labelled(source, below) or unlabelled(source, below):
            return listing
        if not row[0] or is_number(row[0]) or (len(row) > 1 and table.delimiter != " "):
            break  # no title
    if layout or (len(last) > 5 and all(map(is_number, last + table.rows[0]))):
        raise source.error(
            f"{len(table.rows):,} by {len(last):,} cells are no square matrix; give one, or say "
            f"what the table is with {option('layout')}, or with {option('columns')} for edges"
        )
    return None


def _labelled(source: Source, table: Table) -> Listing | None:
    """A matrix with labels both above and beside it, under a corner cell or none."""
    layout, header = source.options.layout, source.options.header
    first, sample = table.rows[0], table.rows[1 : _SAMPLE + 1]
    if len(first) > 3 and not first[0] and is_index(first[1]) and first[1] not in table.column(0):
        # A table that has its labels in a column was saved with row numbers.
        return _labelled(source, attrs.evolve(table, rows=[row[1:] or [""] for row in table.rows]))
    cells = [row[1:_SAMPLE] for row in sample]
    entries = [cell for row in cells[:9] for cell in row if cell not in ("", "-")]
    if (
        not cells
        or header is False
        or not (layout or 2 * sum(map(_is_entry, entries)) >= len(entries))
    ):
        return None
    short = len(first) == max(map(len, sample)) - 1
    above, blank = first[1 - short :], short or is_index(first[0])
    # A symmetric matrix, and a few edges, also repeat their first row down their first column.
    if not above or (is_number(first[0]) and not (blank or header)):
        return None
    body, size = table.below(1), len(above)
    beside, square = body.column(0), size == len(body.rows)
    worded = blank or header or not any(map(is_number, above))
    worded = worded or (_is_binary(cells) and not _is_binary([above]))
    if layout == "two-mode":
        return _listing(source, body, beside, above, two_mode=True) if worded else None
    if size == 1 and first[0] and not (short or (layout and header)):
        return None
    numbered = all(map(is_number, beside[:_SAMPLE]))
    edges = not layout and numbered and _may_be_edges(cells)
    rows = {label_key(label): label for label in beside} if square else {}
    matched = [rows.get(label_key(label), "") for label in above]
    same = square and set(above) == set(beside)
    if same or (worded and square and set(matched) == set(beside)):
        taken = same or size > 3 or not edges
        if edges and size < 5 and is_default_header(above):
            source.warn(f"the rows were read as {'a matrix' if taken else 'edges'}; {_SETTLE}")
        return _listing(source, body, beside, above if same else matched) if taken else None
    if layout:
        found = square or blank
    elif blank:  # a tool's row numbers before a list of edges leave the corner blank too
        found = not (edges and (size < 4 or not square)) and (
            size > 2 or not short or _is_binary(cells)
        )
    elif (
        is_number(first[0])
        or is_default_header(first)
        or (len(first) == len(beside) and _hollow(sample))
    ):
        found = False
    else:  # only a table of 0 and 1, or nearly equal labels, outweigh a heading in the corner
        found = (_is_binary(cells) and not {*above} & {*beside}) or 2 * sum(
            map(bool, matched)
        ) > size
    if not (worded and found and (layout or _has_entries_only(first, beside, cells))):
        return None
    return _unlike_labels(
        source, body, beside, above, sure=_is_binary(cells) and (blank or not numbered)
    )


def _has_entries_only(header: list[str], beside: list[str], cells: Cells) -> bool:
    """Whether the rows have labels of their own, and neither cells nor headings speak of edges."""
    size = max(len(header) - 1, *map(len, cells))
    if min(size, len(beside)) < 2 or not all(_is_entry(cell) for row in cells for cell in row):
        return False
    # A label of a wide matrix may be a word that heads a list, such as "to" or "t".
    wide = size > 4 and (size == len(beside) or not named_ends(header))
    pair = named_ends(header) and len(numbered_columns(header)) < 3
    listed = not wide and (pair or any(map(role_of, header[1:])))
    return not listed and (len(set(beside)) == len(beside) or set(beside) <= set(header))


def _unlike_labels(
    source: Source, body: Table, beside: list[str], above: list[str], *, sure: bool
) -> Listing:
    """A tool numbered one side, or a label is mistyped, or the sides are two kinds of node."""
    square, numbered = len(above) == len(beside), [*map(is_default_header, (beside, above))]
    key = label_key if square else str.casefold
    rows, columns = ({key(label) for label in side} for side in (beside, above))
    if square and (all(numbered) or (any(numbered) and 2 * len(rows & columns) < len(above))):
        labels, cells = above if numbered[0] else beside, [row[1:] for row in body.rows]
        if not (source.options.layout or _symmetric(cells) or (len(cells) > 4 and _hollow(cells))):
            source.warn(f"the rows were taken to be in the order of the columns; {_SETTLE}")
        return _listing(source, body, labels, labels)
    if rows & columns and (square or not all(map(is_number, above + beside))):
        lone = [f"{shown(x)} labels only a column" for x in above if key(x) not in rows][:1]
        lone += [f"{shown(x)} labels only a row" for x in beside if key(x) not in columns][:1]
        raise source.error(
            f"{', and '.join(lone) or 'a label repeats'}; give both the same labels, or {_SETTLE}"
        )
    if square or rows & columns or not sure:
        source.warn(f"rows and columns were read as two kinds of node; {_SETTLE}")
    return _listing(source, body, beside, above, two_mode=True)


def _two_mode(source: Source, table: Table) -> Listing | None:
    """A two-mode matrix that was asked for, and lacks the labels of one side or both."""
    first, last, header = table.rows[0], table.rows[-1], source.options.header
    if len(first) == 1 < len(last):
        return None  # a title
    titled = header or (header is None and not any(map(is_number, first)))
    body, named = table.below(bool(titled)), not _is_entry(last[0])
    beside = body.column(0) if named else [f"L{k + 1}" for k in range(len(body.rows))]
    width = max(map(len, table.rows)) - named
    above = first[-width:] if titled else [f"R{k + 1}" for k in range(width)]
    return _listing(source, body, beside, above, two_mode=True, margin=named)


def _square(source: Source, table: Table) -> Listing | None:
    """A square matrix with labels beside it, or above it, or none."""
    asked, header = source.options.layout is not None, source.options.header
    first, count, width = table.rows[0], len(table.rows), len(table.rows[0])
    if abs(width - count) > 1 or not first[0] or any(len(row) != width for row in table.rows):
        return None
    if width > count:
        named = asked or (count > 2 and not is_number(first[0]))
        found = named and _numeric([row[1:] for row in table.rows])
        return _listing(source, table, table.column(0), table.column(0)) if found else None
    body = table.below(count - width)
    if width < count:
        labels, found = first, header is not False and (asked or _labels_above(first, body.rows))
    else:
        labels, found = [str(k) for k in range(count)], asked or _is_matrix(source, body.rows)
    if not found or (not _numeric(body.rows) and (width < count or not asked)):
        return None
    # Where the first column counts, it may be labels or row numbers, and the square a chance.
    mirrored = first == body.column(0)
    counts = is_default_header(body.column(0)[mirrored:]) and width > 2 + mirrored
    if counts and header is None and (mirrored or not asked):
        source.warn(
            "the first column was read as entries, but may be labels; settle it with "
            f"{option('header', True)} or {option('header', False)}, or give {option('columns')}"
        )
    return _listing(source, body, labels, labels, margin=False)


def _labels_above(first: list[str], cells: Cells) -> bool:
    """Whether a row above a square labels it: a header, or an edge, may stand above edges."""
    size, words = len(first), not any(map(is_number, first))
    if size < 3 or len(set(first)) < size:
        return False
    if words or is_default_header(first):
        unlike = not _may_be_edges(cells) and (is_default_header(first) or not named_ends(first))
        return size > 4 or _hollow(cells) or (unlike and size + words > 3)
    return _hollow(cells) and (size > 4 or _symmetric(cells))


def _is_entry(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING or cell.lower() in TRUTH


def _numeric(cells: Cells) -> bool:
    """Judged by two rows, so that a slip further down is reported as a bad entry."""
    return all(map(_is_entry, cells[0] + cells[-1])) and not {*cells[0]} <= MISSING


def _is_zero(cell: str) -> bool:
    text = cell.lower()
    return text in MISSING or not TRUTH.get(text, text).partition("e")[0].strip("+-0.,")


def _is_binary(cells: Cells) -> bool:
    distinct = {TRUTH.get(cell.lower(), cell) for cell in {cell for row in cells for cell in row}}
    return all(_is_zero(cell) or as_integer(cell) == "1" for cell in distinct)


def _hollow(cells: Cells) -> bool:
    return all(_is_zero(cell) for k, row in enumerate(cells) for cell in row[k : k + 1])


def _symmetric(cells: Cells) -> bool:
    return list(map(list, itertools.zip_longest(*cells))) == list(cells)


def _may_be_edges(cells: Cells) -> bool:
    """Whether the first two columns could be the ends of edges: whole, and seldom equal."""
    if len(cells) == max(map(len, cells)) and (_hollow(cells) or _symmetric(cells)):
        return False
    ends = [{*row[:2]} - {""} for row in cells]
    whole = not any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", end) for pair in ends for end in pair)
    return whole and not _is_binary(cells) and 3 * sum(len(x) < 2 for x in ends) <= len(ends)


def _is_matrix(source: Source, cells: Cells) -> bool:
    """Whether a square of numbers is a matrix: two or three edges can make a square too."""
    size = len(cells)
    if size not in (2, 3) or not _numeric(cells):
        return size > 3
    ends, symmetric, hollow = [row[:2] for row in cells], _symmetric(cells), _hollow(cells)
    loops, whole = any(a == b for a, b in ends), all(a.isdigit() and b.isdigit() for a, b in ends)
    if (hollow and not whole) or (size == 3 and (_is_binary(cells) or (hollow and symmetric))):
        return True
    if size == 2:
        doubt = hollow and (loops or (symmetric and cells[0][1] != "1"))
    else:
        doubt = hollow or (symmetric and (loops or len(set(map(frozenset, ends))) < size))
        if not doubt and (symmetric or loops or any(_is_zero(row[2]) for row in cells)):
            source.warn(f"the three rows were read as weighted edges; {_SETTLE}")
    if doubt:
        raise source.error(
            f"these {size} rows may be edges or an adjacency matrix; settle it with "
            f"{option('layout', 'edges')} or {option('layout', 'matrix')}"
        )
    return False


def _listing(
    source: Source,
    table: Table,
    beside: list[str],
    above: list[str],
    *,
    two_mode: bool = False,
    margin: bool = True,
) -> Listing:
    """With `margin`, each row of the table starts with a label."""
    if any(len(set(side)) < len(side) or "" in side for side in (above, beside)):
        raise source.error("a label of the matrix is empty or repeats; give each node its own")
    if above and re.fullmatch(r"(?i)(grand )?(total|sum|all)", total := above[-1]):
        source.warn(f"{shown(total)} was read as a node; if it holds totals, remove it")
    if two_mode and set(above) & set(beside):
        beside, above = ["L" + label for label in beside], ["R" + label for label in above]
    cells, distinct = [row[margin:] for row in table.rows], {}
    for row, line in zip(cells[::-1], table.lines[::-1], strict=True):
        # A sheet's empty cells are zeros, and so is the half that a triangle leaves out.
        if len(row) > len(above) or (table.delimiter == " " and len(row) < len(above)):
            raise source.error(f"the row has {len(row)} entries; give {len(above)}", line)
        distinct.update(dict.fromkeys(row, line))
    empty = {"", "-", *(source.options.missing or ())}
    texts = {cell: TRUTH.get(cell.lower(), cell) for cell in distinct if cell not in empty}
    lines = [distinct[cell] for cell in texts]
    numbers = read_numbers(source, list(texts.values()), lines, table.delimiter, "entry")
    if None in numbers:
        cell = list(texts)[numbers.index(None)]
        source.warn(
            f"{shown(cell)} was read as no edge; confirm that with {option('missing', cell)}",
            distinct[cell],
        )
    weights = {cell: number for cell, number in zip(texts, numbers, strict=True) if number}
    source.reserve(EDGE_BYTES * sum(cell in weights for row in cells for cell in row))
    records = [
        Record(name, other, weights[cell])
        for name, row in zip(beside, cells, strict=True)
        for other, cell in zip(above, row, strict=False)
        if cell in weights
    ]
    records = records if two_mode else matrix_records(source, beside, records)
    directed = not two_mode and not all(record.two_way for record in records)
    return listing_of(records, {label: {} for label in beside + above}, directed=directed)


def matrix_records(source: Source, nodes: Sequence[str], records: list[Record]) -> list[Record]:
    """The edges of a matrix's entries. They are undirected if it is symmetric."""
    entries = {record[:2]: record.weight for record in records}
    if len(entries) == len(records) and all(
        entries.get((b, a), "absent") == weight for (a, b), weight in entries.items()
    ):
        return [Record(*record[:3], True) for record in records if record.source <= record.target]
    position = {node: k for k, node in enumerate(nodes)}
    sides = {position[a] < position[b] for a, b in entries if a != b}
    if len(sides) == 1 and source.directed is None:
        source.warn(
            "the matrix is triangular, and each row was read as acting on its columns only; "
            f"confirm that with {option('directed', True)}, or pass {option('directed', False)}"
        )
    return records
