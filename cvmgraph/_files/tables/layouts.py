"""Decide what a table is: a matrix, adjacency lists, or a list of edges.

The readers guess nothing of this. A new kind of table gets its test here, from the signs in
`evidence`.
"""

import re

import attrs

from cvmgraph._files.decimals import MISSING, as_integer, is_integer, is_number
from cvmgraph._files.listing import Listing
from cvmgraph._files.source import shown
from cvmgraph._files.tables.adjacency_lists import read_lists
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.tables.edge_lists import read_edge_list
from cvmgraph._files.tables.evidence import SAMPLE, Grid, is_distinct, is_entry, is_zero
from cvmgraph._files.tables.headers import (
    commented_header,
    konect_kind,
    with_corner,
    with_header,
    without_title,
)
from cvmgraph._files.tables.headings import (
    is_default_header,
    is_index,
    named_ends,
    numbered_columns,
    role_of,
    word,
)
from cvmgraph._files.tables.matrices import read_matrix
from cvmgraph._files.text import option

_NARROW = 4  # the most columns that a list of edges has without a header
# The kinds of interaction that Cytoscape's manual lists, and those of its exports.
_RELATION = re.compile(r"p[pdrm]|rc|cr|gl|mp|interacts([ _-]?with)?")


def read_table(whole: Table) -> Listing:
    source, options = whole.source, whole.source.options
    if not whole.rows:
        raise source.error("there is no edge in the file; give one edge on each line")
    table = without_title(whole)
    if options.layout not in (None, "edges"):
        source.refuse(["step_length", "columns"], f"the layout {options.layout!r}")
    if options.layout == "lists":
        headed = table.headed()
        columns = _nominating_columns(headed) if options.header is not False else []
        return read_lists(headed if columns else whole.below(bool(options.header)), columns)
    announced = konect_kind(table) or commented_header(table, len(table.rows[0]))
    undecided = not options.asks_for_edges and (options.layout or not announced)
    if undecided:
        if grid := _find_matrix(table):
            return read_matrix(grid)
        _refuse_other_numbers(table)
        if not options.header and _is_sif(whole):
            return read_lists(attrs.evolve(whole, rows=[row[:1] + row[2:] for row in whole.rows]))
    table = with_header(whole if options.header is False else table)
    if undecided and (columns := _nominating_columns(table)) and _are_nominations(table, columns):
        return read_lists(table, columns)
    if not table.header and table.lines[0] > whole.lines[0]:
        source.warn(f"{shown(' '.join(whole.rows[0]))} was skipped as a title", whole.lines[0])
    return read_edge_list(table)


def _find_matrix(table: Table) -> Grid | None:
    first, asked = table.rows[0], table.source.options.layout
    grid = next(filter(_is_matrix, _grids(table)), None)
    # A title may have as many words as the matrix has columns.
    words = table.delimiter == " " and len(table.rows) > 2 and not any(map(is_number, first))
    if not grid and words and (asked or (len(first) > 3 and not named_ends(first))):
        grid = next(filter(_is_matrix, _grids(with_corner(table.below(1)))), None)
        if grid and not grid.above:
            reading = f"{shown(' '.join(first))} was skipped as the title of a matrix"
            table.source.doubt(reading, "layout", "matrix", "edges", line=table.lines[0])
    return grid


def _grids(table: Table) -> list[Grid]:
    """The ways to see the table as a matrix, the likeliest first."""
    options, first = table.source.options, table.rows[0]
    if len(first) > 3 and not first[0] and is_index(first[1]) and first[1] not in table.column(0):
        # A table that has its labels in a column was saved with row numbers.
        table, first = table.beyond(1), first[1:]
    body, width, grids = table.below(1), max(map(len, table.rows[:SAMPLE])), []
    headed = options.header is not False and bool(body.rows)
    # A symmetric matrix, and a few edges, also repeat their first row down their first column.
    if headed and (not first[0] or options.header or (width > 2 and not is_number(first[0]))):
        grids.append(Grid(body, first[1:], body.column(0), len(first) - 1, first[0]))
    # With labels on one side or none, the shape of a square says which.
    excess = len(table.rows) - width
    if options.layout == "two-mode":
        above = headed and bool(options.header or not any(map(is_number, first)))
        beside = not is_entry(table.rows[-1][0])
    elif first[0] and abs(excess) <= 1 and all(len(row) == width for row in table.rows[:SAMPLE]):
        above, beside = excess > 0, excess < 0
    else:
        return grids
    if headed or not above:
        rows = body if above else table
        grids.append(Grid(rows, first[beside:] * above, rows.column(0) * beside, width - beside))
    return sorted(grids, key=lambda grid: not grid.hollow)


def _is_matrix(grid: Grid) -> bool:
    """The user's word decides, or the same labels on both sides, or else the entries."""
    source, layout = grid.table.source, grid.table.source.options.layout
    if grid.same_labels and (layout or grid.numeric):
        # A few numbered edges under a tool's header have such labels too.
        rival = grid.like_edges and grid.width <= _NARROW and not layout
        taken = not rival or grid.width > 3 or set(grid.above) == set(grid.beside)
        if rival and is_default_header(grid.above):
            layouts = ("matrix", "edges") if taken else ("edges", "matrix")
            reading = "a matrix" if taken else "edges"
            source.doubt(f"the rows were read as {reading}", "layout", *layouts)
        return taken
    if layout == "two-mode":
        return not grid.framed or (grid.headed and is_distinct(grid.beside))
    if layout == "matrix":
        return grid.numeric and (not grid.framed or grid.marked or (grid.headed and grid.square))
    # A square is judged by two rows, so that a slip between them is reported as a bad entry.
    judged = grid.distinct if grid.framed else grid.cells[0] + grid.cells[-1]
    if min(grid.width, len(grid.cells)) < 2 or not all(map(is_entry, judged)):
        return False
    if grid.above:
        return not _heads_edges(grid) and _outweighs_header(grid)
    if grid.beside:
        return grid.width > 2 and not is_number(grid.beside[0])
    return grid.width > 3 or _is_small_matrix(grid)


def _outweighs_header(grid: Grid) -> bool:
    """Whether the entries speak against a list of edges whose header we do not know."""
    size, counted = grid.width, is_default_header(grid.above)
    if not grid.marked and not (is_distinct(grid.above) and is_distinct(grid.beside)):
        return False
    if grid.framed and not grid.marked:
        # Under a heading, the first column is more often an end than a column of labels.
        shared = sum(map(bool, grid.matched))
        counts = grid.headed and size > 2 and not grid.numbered and any(map(is_zero, grid.distinct))
        return (grid.square and 2 * shared > size) if shared else (grid.binary or counts)
    if not grid.framed and size < 3:
        return False
    if not (grid.headed or (counted and size > 3)):
        # These labels may be one more edge.
        return grid.hollow and (counted or size > _NARROW or grid.symmetric)
    return not grid.like_edges or (grid.square and size + grid.framed > _NARROW)


def _heads_edges(grid: Grid) -> bool:
    """Whether the labels above are headings of a list. Those of a clear square may look so."""
    header = [grid.corner] * bool(grid.beside) + grid.above
    if (grid.square and grid.width > _NARROW) or (grid.hollow and grid.width == _NARROW):
        return False
    pair = named_ends(header) and len(numbered_columns(header)) < 3
    tool = grid.framed and is_default_header(header)
    return bool(pair or tool) or (grid.width <= _NARROW and any(map(role_of, header[1:])))


def _is_small_matrix(grid: Grid) -> bool:
    """Two or three edges make a square of numbers too."""
    source, three = grid.table.source, grid.width == 3
    digits = all(end.isdigit() for row in grid.cells for end in row[:2])
    if (grid.hollow and not digits) or (
        three and (grid.binary or (grid.hollow and grid.symmetric))
    ):
        return True
    if grid.hollow and (three or grid.loops or (grid.symmetric and not grid.binary)):
        raise source.error(
            f"these {grid.width} rows may be edges or an adjacency matrix; settle it with "
            f"{option('layout', 'edges')} or {option('layout', 'matrix')}"
        )
    if three and (grid.symmetric or grid.loops or any(is_zero(row[2]) for row in grid.cells)):
        source.doubt("the three rows were read as weighted edges", "layout", "edges", "matrix")
    return False


def _refuse_other_numbers(table: Table) -> None:
    """Name what is neither a matrix nor a list of edges."""
    source, first, last = table.source, table.rows[0], table.rows[-1]
    if not (source.options.layout or source.options.header) and _is_metis(table):
        raise source.error(
            "METIS is not read; remove the first line, start each other with its node's number, "
            f"drop any weights, and pass {option('layout', 'lists')}"
        )
    if source.options.layout or (len(last) > 5 and all(map(is_number, last + first))):
        raise source.error(
            f"{len(table.rows):,} by {len(last):,} cells are no square matrix; give one, or say "
            f"what the table is with {option('layout')}, or with {option('columns')} for edges"
        )


def _is_metis(table: Table) -> bool:
    """The numbers of nodes and edges, then each node's neighbours, with or without weights."""
    first, body = table.rows[0], table.rows[1:]
    if not 2 <= len(first) <= 4 or not all(map(is_integer, first[:2])):
        return False
    nodes, edges = map(int, first[:2])
    widths = {*map(len, body)}
    if len(body) > nodes or len(widths) < 2 or widths == {2, 3}:
        return False
    return any(sum(map(len, body)) - own in (2 * edges, 4 * edges) for own in (0, nodes))


def _is_sif(table: Table) -> bool:
    """Cytoscape's SIF has a relation after the first node: one of a few words that are no nodes."""
    source, rows = table.source, [row for row in table.rows[:SAMPLE] if len(row) > 1]
    if not rows or min(map(len, rows)) < 3 or named_ends(rows[0]):
        return False
    relations, firsts = {row[1] for row in rows}, {row[0] for row in rows}
    lasts = {name for row in rows for name in row[2:]}
    if relations & (firsts | lasts) or not all(name[:1].isalpha() for name in relations):
        return False
    named = source.name.lower().endswith((".sif", ".sif.gz"))
    if named or all(map(_RELATION.fullmatch, relations)):
        return True
    if len(relations) > 10 or not firsts & lasts:
        return False
    if all(map(is_number, lasts)):
        reading = (
            f"{shown(rows[0][1])} was read as a node, but may be a relation of Cytoscape's SIF"
        )
        source.doubt(reading, "columns", "source,target,weight", "source,-,target")
    return not any(map(is_number, lasts))


def _nominating_columns(table: Table) -> list[int]:
    """The column of the respondents, and the numbered columns of those whom they name."""
    numbered = numbered_columns(table.header)
    others = ["" if k in numbered or is_index(x) else x for k, x in enumerate(table.header)]
    owner = next((k for k, heading in enumerate(others) if heading), len(others))
    if not numbered or owner > numbered[0] or named_ends(others) or role_of(others[owner]):
        return []
    return [owner, *numbered]


def _are_nominations(table: Table, columns: list[int]) -> bool:
    headings, (owners, *answers) = [table.header[k] for k in columns], map(table.column, columns)
    named = [as_integer(x) for column in answers for x in column if x.lower() not in MISSING]
    known = sum(map(set(owners).__contains__, named))
    worded = re.match(r"friend|nom|alter|choice", word(headings[1]))
    if not is_distinct(owners) or not (worded or 3 * known >= len(named) > 0):
        return False
    # Two such columns without a gap may be the ends of edges that are numbered.
    full = len(answers) == 2 and len(named) == 2 * len(owners)
    if full and named_ends(headings) and all(map(is_number, owners)):
        if known == len(named) and not re.match("node|v", word(headings[1])):
            reading = "each row was read as an edge, not as nominations"
            table.source.doubt(reading, "layout", "edges", "lists")
        return False
    reading = (
        f"the rows were read as nominations, in which {shown(headings[0])} acts on those in "
        f"{shown(headings[1])} to {shown(headings[-1])}, one way only without "
        f"{option('directed', False)}"
    )
    table.source.doubt(reading, "layout", "lists", "edges")
    return True
