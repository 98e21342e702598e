"""Matrices written out as a table: of adjacency, where the row acts on the column, or two-mode."""

import itertools
import re
from collections.abc import Sequence

import attrs

from cvmgraph._files.cells import Table
from cvmgraph._files.decimals import MISSING, TRUTH, is_number, read_numbers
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
    asked, last = source.options.layout is not None, table.rows[-1]
    for top, row in enumerate(table.rows[:TITLE_ROWS]):
        plain = is_index(row[0]) or is_default_header(row)
        if named_ends(row) and len(row) < 4 and not plain and not asked:
            break
        below = table.below(top)
        if listing := _labelled(source, below, asked) or _unlabelled(source, below, asked):
            return listing
        if not row[0] or is_number(row[0]) or (len(row) > 1 and table.delimiter != " "):
            break
    if asked or (len(last) > 5 and all(map(is_number, last + table.rows[0]))):
        raise source.error(
            f"{len(table.rows):,} by {len(last):,} cells are no square matrix; give one, or say "
            f"what the table is with {option('layout')}, or with {option('columns')} for edges"
        )
    return None


def _labelled(source: Source, table: Table, asked: bool) -> Listing | None:
    """A matrix with labels both above and beside it, under a corner cell or none."""
    first, sample, header = table.rows[0], table.rows[1 : _SAMPLE + 1], source.options.header
    if len(first) > 3 and not first[0] and is_index(first[1]) and first[1] not in table.column(0):
        # A table that has its labels in a column was saved with row numbers.
        inner = attrs.evolve(table, rows=[row[1:] or [""] for row in table.rows])
        return _labelled(source, inner, asked)
    cells = [row[1:_SAMPLE] for row in sample]
    entries = [cell for row in cells[:9] for cell in row if cell not in ("", "-")]
    if not cells or not (asked or 2 * sum(map(_is_entry, entries)) >= len(entries)):
        return None
    short = len(first) == max(map(len, sample)) - 1
    above, blank = first[1 - short :], short or is_index(first[0])
    # A symmetric matrix, and a few edges, also repeat their first row down their first column.
    if header is False or not (blank or header or not is_number(first[0])) or not above:
        return None
    body, size, binary = table.below(1), len(above), len(above) > 1 and _is_binary(cells)
    square, numbered = size == len(body.rows), all(is_number(row[0]) for row in sample)
    worded = blank or header or not any(map(is_number, above)) or binary > _is_binary([above])
    edges = not asked and numbered and _may_be_edges(cells)
    two_mode = source.options.layout == "two-mode"
    if not square and (edges or not worded or not (two_mode or blank or binary > asked)):
        return None
    beside = body.column(0)
    if two_mode:
        return _listing(source, body, beside, above, two_mode=True) if worded else None
    rows = {label_key(label): label for label in beside}
    keys, same = [label_key(label) for label in above], set(above) == set(beside)
    if square and (same or (worded and len(rows) == size and rows.keys() == set(keys))):
        taken = same or size > 3 or not edges
        if edges and size < 5 and is_default_header(above):
            source.warn(f"the rows were read as {'a matrix' if taken else 'edges'}; {_SETTLE}")
        if not taken or (size == 1 and first[0] and not (short or (asked and header))):
            return None
        return _listing(source, body, beside, above if same else [rows[key] for key in keys])

    # The labels differ, so the entries and headings must show that this is no list of edges.
    shared = len(rows.keys() & set(keys))
    headed = named_ends(first) or (any(map(role_of, above)) and (size < 4 or not binary))
    plain = binary or (square and 2 * shared > size) or (blank and not (short and size < 3))
    listed = (
        (edges and size < 4)
        or (
            headed
            and not (size > 4 and square and blank)
            and not 2 < size == len(numbered_columns(above))
        )
        or (not blank and (is_default_header(first) or 0 < 2 * shared <= size))
        or (not blank and len(first) == len(beside) and _hollow(sample))
        or len(set(above)) < size - shared
        or len(set(beside)) < len(beside) - shared
        or not all(_is_entry(cell) for row in cells for cell in row)
    )
    if worded and (asked or (plain and min(size, len(beside)) > 1 and not listed)):
        return _unlike_labels(source, body, beside, above, sure=binary and (blank or not numbered))
    return None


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


def _unlabelled(source: Source, table: Table, asked: bool) -> Listing | None:
    """A matrix with labels above it, or beside it, or none."""
    first, count, header = table.rows[0], len(table.rows), source.options.header
    titled = header or (header is None and not any(map(is_number, first)))
    if source.options.layout == "two-mode":
        if len(first) == 1 < len(table.rows[-1]):
            return None  # a title
        body, named = table.below(bool(titled)), not _is_entry(table.rows[-1][0])
        beside = body.column(0) if named else [f"L{k + 1}" for k in range(len(body.rows))]
        width = max(map(len, table.rows)) - named
        above = first[-width:] if titled else [f"R{k + 1}" for k in range(width)]
        return _listing(source, body, beside, above, two_mode=True, margin=named)
    width, cells = len(first), table.rows
    if abs(width - count) > 1 or any(len(row) != width for row in cells):
        return None
    if width > count:
        named = (asked or (count > 2 and not is_number(first[0]))) and all(table.column(0))
        if named and _numeric([row[1:] for row in cells]):
            return _listing(source, table, table.column(0), table.column(0))
        return None
    if width < count:
        labels, cells, counting = first, cells[1:], is_default_header(first)
        if header is False or not first[0] or not _numeric(cells):
            return None
        shaped = width > 4 or (width + bool(titled) > 3 and not _may_be_edges(cells))
        shaped = shaped and (counting or width > 4 or not named_ends(first))
        labelled = (
            titled
            or counting
            or (len(set(first)) == width and (width > 4 or _symmetric(cells)) and _hollow(cells))
        )
        if not (asked or (labelled and width > 2 and (shaped or _hollow(cells)))):
            return None
    elif asked or (_numeric(cells) and _is_matrix(source, cells)):
        labels = [str(k) for k in range(count)]
    else:
        return None
    body = table.below(count - width)
    # Where the first column counts, it may be labels or row numbers, and the square a chance.
    counts = is_default_header(body.column(0)[first == body.column(0) :])
    if counts and header is None and width > 2 + asked and (not asked or first == body.column(0)):
        source.warn(
            "the first column was read as entries, but may be labels; settle it with "
            f"{option('header', True)} or {option('header', False)}, or give {option('columns')}"
        )
    return _listing(source, body, labels, labels, margin=False)


def _is_entry(cell: str) -> bool:
    return is_number(cell) or cell.lower() in MISSING or cell.lower() in TRUTH


def _numeric(cells: Cells) -> bool:
    """Judged by two rows, so that a slip further down is reported as a bad entry."""
    return all(map(_is_entry, cells[0] + cells[-1])) and not {*cells[0]} <= MISSING


def _is_zero(cell: str) -> bool:
    return cell.lower() in (*MISSING, "false", "no") or not cell.lower().partition("e")[0].strip(
        "+-0.,"
    )


def _is_binary(cells: Cells) -> bool:
    distinct = {cell for row in cells for cell in row}
    return all(_is_zero(x) or re.fullmatch(r"(?i)1([.,]0+)?|true", x) for x in distinct)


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
    if size > 3 or size == 1:
        return size > 1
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
