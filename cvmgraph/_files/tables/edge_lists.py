"""Edge lists and contact lists: CSV, TSV, SNAP, KONECT and plain text."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._files.decimals import is_number
from cvmgraph._files.listing import Listing
from cvmgraph._files.names import checked_names
from cvmgraph._files.source import Source, shown
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.tables.columns import find_roles
from cvmgraph._files.tables.contacts import read_times
from cvmgraph._files.tables.headers import commented_header, konect_kind
from cvmgraph._files.tables.headings import is_index, tool_header, word
from cvmgraph._files.text import option
from cvmgraph._support.errors import InvalidValueError

_DIRECTION = re.compile(
    r"(?:an? )?(un)?directed(?:\s*[:=]\s*(?:(false|no|0)|true|yes|1)\b|[,:]|$"
    r"| (?:\w+ )?(?:graph|network|edge|arc))",
    re.IGNORECASE,
)
_TWO_WAY = {"undirected": True, "mutual": True, "directed": False}


def read_edge_list(table: Table) -> Listing:
    source = table.source
    if not table.rows:
        raise source.error("there is no edge under the header; give one edge on each line")
    width, konect = _width(table), konect_kind(table)
    if konect:
        _check_konect(table)
    elif not (table.header or source.options.columns):
        table = attrs.evolve(table, header=commented_header(table, width))
    roles, arrow = find_roles(table, width)
    sources, targets = (_names(table, roles.index(end)) for end in ("source", "target"))
    if konect == "bip":
        # Each side numbers its nodes from 1.
        sources, targets = ["L" + name for name in sources], ["R" + name for name in targets]
    types = _edge_types(table, roles)
    moments, steps, timing = read_times(table, roles)
    directed = not all(types) if types else _stated_direction(table, konect)
    if directed is None and arrow:
        directed = True
        # People head undirected lists with Source and Target too. Pairs both ways speak for arcs.
        if source.options.directed is None and (
            "time" in roles or not _has_both_ways(sources, targets)
        ):
            reading = "the header names a source and a target, so each edge acts one way only"
            source.doubt(reading, "directed", True, False)
    weights, others = _weights(table, roles), _other_columns(table, roles)
    attributes = [
        {name: value for name, value in zip(others, values, strict=True) if value != ""}
        for values in zip(*others.values(), strict=True)
    ]
    # Lists of messages put the time last, and lists of meetings put it first or name their ends.
    meetings = "time" in roles and (
        bool(table.header) or roles.index("time") < roles.index("target")
    )
    columns = sources, targets, weights, types, attributes, moments, steps
    listing = Listing(*columns, directed=directed, timing=timing, meetings=meetings)
    listing = checked_names(source, listing)
    lone = [heading for heading in others if not is_index(heading)]
    return _without_denied(source, listing, *lone) if not weights and len(lone) == 1 else listing


def _width(table: Table) -> int:
    """The number of columns. Only a weight, or cells that a delimiter marks, may be left out."""
    source, header, widths = table.source, table.header, set(map(len, table.rows))
    widest = max(widths)
    if source.options.columns:
        least, most = 2, widest
    elif header:
        least, most = 2, len(header)
    else:
        usual = len(table.rows[0])
        least, most = (2, 3) if usual <= 3 else (usual, usual)
    least -= "" in (source.options.missing or ())
    if odd := {width for width in widths if not least <= width <= most}:
        row, line = next(x for x in zip(table.rows, table.lines, strict=True) if len(x[0]) in odd)
        remedy = "give two nodes" if len(row) < 2 else "quote names that hold the delimiter"
        raise source.error(
            f"{shown(table.delimiter.join(row))} has {len(row)} cell{'s' * (len(row) > 1)}, "
            f"not {least if len(row) < least else most}; {remedy}, start a comment with #, or "
            f"correct the split with {option('delimiter')} or {option('columns')}. For a node and "
            f"all its neighbours in a row, pass {option('layout', 'lists')}",
            line,
        )
    source.reserve(50 * max(widest, len(header)) * len(table.rows))
    return widest


def _check_konect(table: Table) -> None:
    if table.comments[0].lower().endswith("dynamic"):
        raise table.source.error(
            "this KONECT file lists additions and removals; give a list of edges"
        )
    counts = table.comments[1].split() if len(table.comments) > 1 else []
    if len(counts) == 3 and all(map(str.isdigit, counts)) and counts[0] != str(len(table.rows)):
        table.source.warn(
            f"the header promises {shown(counts[0])} edges and {len(table.rows):,} follow; "
            "the file may be incomplete"
        )


def _stated_direction(table: Table, konect: str | None) -> bool | None:
    if konect:
        return konect == "asym"
    match = next(filter(None, map(_DIRECTION.match, table.comments)), None)
    return None if match is None else bool(match[1]) == bool(match[2])


def _has_both_ways(sources: list[str], targets: list[str]) -> bool:
    one, other = (np.fromiter(map(hash, ends), np.int64, len(ends)) for ends in (sources, targets))
    rising, falling = (3 * one + other)[one < other], (3 * other + one)[one > other]
    return bool(np.isin(rising, falling).any())


def _names(table: Table, index: int) -> list[str]:
    names = table.column(index)
    if not all(names) and "" not in (table.source.options.missing or ()):
        remedy = "fill it in, or drop such edges with missing='' (--missing '')"
        raise table.error(names.index(""), f"a node's name is empty; {remedy}")
    if "\n" in "".join(names):
        row = next(row for row, name in enumerate(names) if "\n" in name)
        raise table.error(row, "a name runs over the line's end; close its quote")
    return names


def _weights(table: Table, roles: Sequence[str]) -> list[float | None]:
    if "weight" not in roles:
        return []
    weights = table.numbers(table.column(roles.index("weight")), "weight")
    if 0 < weights.count(None) < len(weights):
        table.source.warn(
            f"the weight is missing, in {weights.count(None):,} of the rows; those give their "
            "edges no weight",
            table.lines[weights.index(None)],
        )
    return weights


def _without_denied(source: Source, listing: Listing, heading: str) -> Listing:
    """A list's only other column may say whether there is a tie, whatever its heading."""
    values = [str((own or {}).get(heading)).lower() for own in listing.attributes]
    denied = [value in ("0.0", "false", "no") for value in values]
    if source.options.zeros == "drop":
        return listing.take([k for k, absent in enumerate(denied) if not absent])
    if any(denied):
        cause = f"{shown(heading)} is 0 or false in {sum(denied):,} of the rows"
        source.doubt(f"{cause}, which were read as edges all the same", "zeros", "keep", "drop")
    return listing


def _edge_types(table: Table, roles: list[str]) -> list[bool]:
    """Whether each row is undirected, if a column says so, as Gephi's does. It takes the column."""
    for k, heading in enumerate(table.header):
        if roles[k] == "" and word(heading) in ("type", "direction", "edgetype"):
            cells = [cell.lower() for cell in table.column(k)]
            if all(cell in _TWO_WAY for cell in cells):
                roles[k] = "-"
                return [_TWO_WAY[cell] for cell in cells]
    return []


def _other_columns(table: Table, roles: Sequence[str]) -> dict[str, list[Any]]:
    """The columns that become attributes, as numbers where they all are."""
    kept: dict[str, list[Any]] = {}
    # A tool's name for the weights, such as V3, serves as well as "weight".
    by_tool = tool_header(table.header) is not None and not table.source.options.columns
    for k, heading in enumerate(table.header):
        if roles[k] == "" or (roles[k] == "weight" and by_tool and not is_number(heading)):
            kept[heading] = cells = table.column(k)
            with contextlib.suppress(InvalidValueError):
                kept[heading] = ["" if x is None else x for x in table.numbers(cells, heading)]
    return kept
