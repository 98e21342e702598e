"""Tables whose rows hold a node and all that it names: adjacency lists, nominations and SIF."""

import re
from collections.abc import Sequence

from cvmgraph._files.cells import Table
from cvmgraph._files.decimals import MISSING, as_integer, is_number
from cvmgraph._files.headings import (
    NODE,
    TITLE_ROWS,
    is_index,
    named_ends,
    numbered_columns,
    role_of,
    word,
)
from cvmgraph._files.listing import Listing, Source, shown
from cvmgraph._files.names import checked_names
from cvmgraph._files.text import option

# The kinds of interaction that Cytoscape's manual lists, and those of its exports.
_RELATION = re.compile(r"p[pdrm]|rc|cr|gl|mp|interacts([ _-]?with)?")


def read_adjacency_lists(source: Source, table: Table) -> Listing | None:
    """The lists that the table holds, or None if it holds none and none were asked for."""
    asked, header = source.options.layout == "lists", source.options.header
    for top, row in enumerate(table.rows[:TITLE_ROWS] if header is not False else ()):
        if len(row) > 2:
            if found := _nominations(source, row, table.below(top + 1), asked):
                return found
            if table.delimiter != " " or any(map(is_number, row)):
                break
    if asked:
        return _listing(source, table.below(bool(header)).rows, None)
    if not header and _is_sif(source, table):
        return _listing(source, [row[:1] + row[2:] for row in table.rows], None)
    return None


def _listing(source: Source, rows: Sequence[list[str]], directed: bool | None) -> Listing:
    if nameless := next((row for row in rows if any(row) and not row[0]), None):
        raise source.error(f"no node stands before {shown(' '.join(nameless).strip())}; add it")
    pairs = [(row[0], name) for row in rows for name in row[1:] if name.lower() not in MISSING]
    nodes: dict[str, dict[str, object]] = {row[0]: {} for row in rows if row[0]}
    listing = Listing(*zip(*pairs, strict=True), directed=directed, nodes=nodes)
    # A survey has codes for no answer, and these answer nothing themselves.
    code = re.compile(r"0|-\d+|8{2,}|9{2,}")
    codes = {x for _, name in pairs if directed and code.fullmatch(x := as_integer(name))}
    return checked_names(source, listing, sorted(codes - nodes.keys()))


def _nominations(source: Source, header: list[str], body: Table, asked: bool) -> Listing | None:
    """A row for each respondent, and numbered columns for those whom they name."""
    numbered = numbered_columns(header)
    others = ["" if k in numbered or is_index(cell) else cell for k, cell in enumerate(header)]
    owner = next((k for k, cell in enumerate(others) if cell), len(header))
    if not numbered or owner > numbered[0] or named_ends(others) or role_of(header[owner]):
        return None
    owners, columns = body.column(owner), [body.column(k) for k in numbered]
    named = [as_integer(x) for column in columns for x in column if x.lower() not in MISSING]
    known, heading = sum(map(set(owners).__contains__, named)), word(header[numbered[0]])
    if not asked:
        worded = re.match(r"friend|nom|alter|choice", heading)
        if len(set(owners)) < len(owners) or not (worded or 3 * known >= len(named) > 0):
            return None
        settle = f"settle it with {option('layout', 'lists')} or {option('layout', 'edges')}"
        # Two such columns may be the ends of edges that are numbered.
        if len(numbered) == 2 and named_ends(header) and all(map(is_number, owners)):
            if not re.fullmatch(NODE, word(header[owner])):
                return None
            if len(named) == 2 * len(owners):
                if known == len(named) and not re.match("node|v", heading):
                    source.warn(f"each row was read as an edge, not as nominations; {settle}")
                return None
        source.warn(
            f"the rows were read as nominations, in which {shown(header[owner])} acts on those in "
            f"{shown(header[numbered[0]])} to {shown(header[numbered[-1]])}; {settle}. For ties "
            f"that act both ways, add {option('directed', False)}"
        )
    return _listing(source, list(map(list, zip(owners, *columns, strict=True))), True)


def _is_sif(source: Source, table: Table) -> bool:
    """Cytoscape's SIF has a relation after the first node: one of a few words that are no nodes."""
    rows = [row for row in table.rows[:1000] if len(row) > 1]
    if not rows or min(map(len, rows)) < 3 or named_ends(rows[0]):
        return False
    relations, firsts = {row[1] for row in rows}, {row[0] for row in rows}
    lasts = {name for row in rows for name in row[2:]}
    if relations & (firsts | lasts) or not all(name[:1].isalpha() for name in relations):
        return False
    if source.name.lower().endswith((".sif", ".sif.gz")) or all(
        map(_RELATION.fullmatch, relations)
    ):
        return True
    if len(relations) > 10 or not (firsts & lasts or len(relations) == 1 < len(rows)):
        return False
    if all(map(is_number, firsts | lasts)):
        source.warn(
            f"{shown(rows[0][1])} was read as a node; if it is a relation, as in Cytoscape's SIF, "
            f"pass {option('columns', 'source,-,target')}, or else {option('layout', 'edges')}"
        )
    return bool(firsts & lasts) and not any(map(is_number, lasts))
