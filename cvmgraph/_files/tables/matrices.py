"""Matrices written out as a table: of adjacency, where the row acts on the column, or two-mode."""

import re

from cvmgraph._files.decimals import TRUTH, is_number, read_numbers
from cvmgraph._files.listing import Listing, Record, listing_of, matrix_records
from cvmgraph._files.source import EDGE_BYTES, shown
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.tables.evidence import Grid, counts, is_distinct
from cvmgraph._files.tables.headings import is_default_header, label_key
from cvmgraph._files.text import option


def read_matrix(grid: Grid) -> Listing:
    source = grid.table.source
    beside, above, two_mode = _labels(grid)
    if not all(is_distinct(side) and all(side) for side in (above, beside)):
        raise source.error("a label of the matrix is empty or repeats; give each node its own")
    if above and re.fullmatch(r"(?i)(grand )?(total|sum|all)", total := above[-1]):
        source.warn(f"{shown(total)} was read as a node; if it holds totals, remove it")
    if two_mode and set(above) & set(beside):
        beside, above = ["L" + label for label in beside], ["R" + label for label in above]
    entries = grid.table.beyond(bool(grid.beside))
    weights = _weights(entries, len(above))
    source.reserve(EDGE_BYTES * sum(cell in weights for row in entries.rows for cell in row))
    records = [
        Record(name, other, weights[cell])
        for name, row in zip(beside, entries.rows, strict=True)
        for other, cell in zip(above, row, strict=False)
        if cell in weights
    ]
    records = records if two_mode else matrix_records(source, beside, records)
    directed = not two_mode and not all(record.two_way for record in records)
    return listing_of(records, {label: {} for label in beside + above}, directed=directed)


def _labels(grid: Grid) -> tuple[list[str], list[str], bool]:
    """The nodes of the rows and of the columns, and whether they are of two kinds."""
    source, beside, above = grid.table.source, grid.beside, grid.above
    if source.options.layout == "two-mode":
        rows = beside or [f"L{k + 1}" for k in range(len(grid.table.rows))]
        return rows, above or [f"R{k + 1}" for k in range(grid.width)], True
    if not (beside and above):
        # A first column that counts may be labels or row numbers, and the square a chance.
        column = grid.table.column(0)
        mirrored = (above or grid.table.rows[0]) == column
        if (
            not beside
            and len(column) > 2 + mirrored
            and counts(column[mirrored:])
            and (mirrored or not source.options.layout)
        ):
            source.doubt(
                "the first column was read as entries, but may be labels or row numbers",
                "header",
                False,
                True,
            )
        labels = beside or above or [str(k) for k in range(grid.width)]
        return labels, labels, False
    if grid.same_labels:
        return beside, grid.matched, False
    # A tool numbered one side, or a label is mistyped, or the sides are two kinds of node.
    key = label_key if grid.square else str.casefold
    left, top = ({key(label) for label in side} for side in (beside, above))
    numbered = [is_default_header(beside), is_default_header(above)]
    if grid.square and (all(numbered) or (any(numbered) and 2 * len(left & top) < grid.width)):
        if not (grid.symmetric or (grid.width > 4 and grid.hollow)):
            source.doubt(
                "the rows were taken to be in the order of the columns",
                "layout",
                "matrix",
                "two-mode",
                "edges",
            )
        labels = above if numbered[0] else beside
        return labels, labels, False
    alike = left & top and (grid.square or not all(map(is_number, above + beside)))
    if alike or source.options.layout:
        lone = [f"{shown(x)} labels only a column" for x in above if key(x) not in left][:1]
        lone += [f"{shown(x)} labels only a row" for x in beside if key(x) not in top][:1]
        raise source.error(
            f"{', and '.join(lone) or 'a label repeats'}; give both the same labels, or settle it "
            f"with {option('layout', 'two-mode')} or {option('layout', 'edges')}"
        )
    plain = grid.binary and (grid.marked or not grid.numbered)
    if grid.square or left & top or not plain:
        source.doubt(
            "rows and columns were read as two kinds of node", "layout", "two-mode", "edges"
        )
    return beside, above, True


def _weights(entries: Table, width: int) -> dict[str, float]:
    """The weight for which each cell stands, if it stands for an edge."""
    source, lines = entries.source, {}
    for row, line in zip(entries.rows[::-1], entries.lines[::-1], strict=True):
        # A sheet's empty cells are zeros, and so is the half that a triangle leaves out.
        if len(row) > width or (entries.delimiter == " " and len(row) < width):
            raise source.error(f"the row has {len(row)} entries; give {width}", line)
        lines.update(dict.fromkeys(row, line))
    cells = [cell for cell in lines if cell not in ("", "-", *(source.options.missing or ()))]
    texts = [TRUTH.get(cell.lower(), cell) for cell in cells]
    numbers = read_numbers(source, texts, [lines[x] for x in cells], entries.delimiter, "entry")
    if None in numbers:
        cell = cells[numbers.index(None)]
        source.doubt(f"{shown(cell)} was read as no edge", "missing", cell, line=lines[cell])
    return {cell: number for cell, number in zip(cells, numbers, strict=True) if number}
