"""Tables whose rows hold a node and all that it names: adjacency lists, nominations and SIF."""

import re
from collections.abc import Sequence

from cvmgraph._files.decimals import MISSING, as_integer
from cvmgraph._files.listing import Listing
from cvmgraph._files.names import checked_names
from cvmgraph._files.source import shown
from cvmgraph._files.tables.cells import Table

_NO_ANSWER = re.compile(r"0|-\d+|8{2,}|9{2,}")  # the codes of surveys


def read_lists(table: Table, columns: Sequence[int] = ()) -> Listing:
    """With `columns`, the rows are nominations: those of the respondent, then of the named."""
    rows = list(zip(*map(table.column, columns), strict=True)) if columns else table.rows
    for k, row in enumerate(rows):
        if any(row) and not row[0]:
            raise table.error(k, f"no node stands before {shown(' '.join(row).strip())}; add it")
    pairs = [(row[0], name) for row in rows for name in row[1:] if name.lower() not in MISSING]
    nodes: dict[str, dict[str, object]] = {row[0]: {} for row in rows if row[0]}
    listing = Listing(*zip(*pairs, strict=True), directed=True if columns else None, nodes=nodes)
    silent = {as_integer(name) for _, name in pairs if columns} - nodes.keys()
    return checked_names(table.source, listing, sorted(filter(_NO_ANSWER.fullmatch, silent)))
