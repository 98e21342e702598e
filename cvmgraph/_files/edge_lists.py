"""Edge lists and contact lists: CSV, TSV, SNAP, KONECT and plain text."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._files.cells import Table
from cvmgraph._files.columns import bare_roles, given_roles, headed_roles, split_header, tool_header
from cvmgraph._files.decimals import is_number, read_numbers
from cvmgraph._files.headings import is_index, named_ends, role_of, word
from cvmgraph._files.listing import Listing, Source, shown
from cvmgraph._files.names import checked_names
from cvmgraph._files.text import option
from cvmgraph._files.times import contact_steps, is_clock, is_stamp
from cvmgraph._support.errors import InvalidValueError

_KONECT = re.compile(r"(sym|asym|bip)(?:\s+([a-z]*(?:weighted|positive|signed|dynamic)))?", re.I)
_DIRECTION = re.compile(
    r"(?:an? )?(un)?directed(?:\s*[:=]\s*(?:(false|no|0)|true|yes|1)\b|[,:]|$"
    r"| (?:\w+ )?(?:graph|network|edge|arc))",
    re.IGNORECASE,
)
_TIME_PARTS = {"year", "month", "week", "hour", "minute", "second", "duration"}
_TWO_WAY = {"undirected": True, "mutual": True, "directed": False}


def announces_edges(table: Table) -> bool:
    """Whether a header or a comment says that the rows are edges."""
    konect = any(map(_KONECT.fullmatch, table.comments[:1]))
    return konect or bool(_commented_header(table, len(table.rows[0])))


def read_edge_list(source: Source, table: Table) -> Listing:
    header, body = split_header(source, table)
    if not body.rows:
        raise source.error("there is no edge under the header; give one edge on each line")
    width = _width(source, header, body)
    konect = _konect_kind(source, body)
    if not (header or konect or source.options.columns):
        header = _commented_header(body, width)
    roles, arrow = _roles(source, header, body, width, konect)
    sources, targets = (_names(source, body, roles.index(end)) for end in ("source", "target"))
    if konect == "bip":
        # Each side numbers its nodes from 1.
        sources, targets = ["L" + name for name in sources], ["R" + name for name in targets]
    types = _edge_types(header, body, roles)
    moments, steps, timing = _times(source, header, body, roles)
    unread = _TIME_PARTS - {"duration"} if "end" in roles else _TIME_PARTS
    for heading, role in zip(header if timing else (), roles, strict=False):
        if word(heading) in unread and role == "":
            source.warn(
                f"{shown(heading)} was not read as a part of the time, nor are durations; give "
                f"whole times in the columns 'time' and 'end', or confirm with {option('columns')}"
            )
            break
    directed = not all(types) if types else _stated_direction(body, konect)
    if directed is None and arrow:
        directed = True
        _check_arrows(source, sources, targets, contacts="time" in roles)
    weights, others = _weights(source, body, roles), _other_columns(source, header, body, roles)
    attributes = [
        {name: value for name, value in zip(others, values, strict=True) if value != ""}
        for values in zip(*others.values(), strict=True)
    ]
    # Lists of messages put the time last, and lists of meetings put it first or name their ends.
    meetings = "time" in roles and (bool(header) or roles.index("time") < roles.index("target"))
    columns = sources, targets, weights, types, attributes, moments, steps
    listing = Listing(*columns, directed=directed, timing=timing, meetings=meetings)
    listing = checked_names(source, listing)
    lone = [heading for heading in others if not is_index(heading)]
    return _without_denied(source, listing, *lone) if not weights and len(lone) == 1 else listing


def _roles(
    source: Source, header: list[str], body: Table, width: int, konect: str | None
) -> tuple[list[str], bool]:
    """The role of each column, and whether the headings give a direction."""
    if source.options.columns:
        return given_roles(source, header, width), False
    if not header:
        if konect:
            return (["source", "target", "weight", "time"] + ["-"] * width)[:width], False
        return bare_roles(source, body, width), False
    skip = tool_header(header)
    if skip is not None and width == len(header) and not any(map(is_stamp, body.rows[0][:skip])):
        # Such headings say nothing, so the cells decide. Failing that, the ends come first.
        rest = attrs.evolve(body, rows=[row[skip:] for row in body.rows])
        with contextlib.suppress(InvalidValueError):
            roles = ["-"] * skip + bare_roles(source, rest, width - skip)
            _weights(source, attrs.evolve(body, rows=body.rows[:1]), roles)
            return roles, False
    roles, arrow = headed_roles(source, header, body)
    # SNAP heads undirected lists with FromNodeId and ToNodeId too.
    return roles, arrow and not (body.comments and "FromNodeId" in header)


def _commented_header(table: Table, width: int) -> list[str]:
    for comment in table.comments[::-1][:5]:
        for cells in (re.split(r"[\t,;|]", comment), comment.split()):
            ends = named_ends(cells) if len(cells) == width else None
            # Unlike a sentence, a header has the ends side by side, after headings that we know.
            if ends and abs(ends[0] - ends[1]) == 1 and all(map(role_of, cells[: min(ends[:2])])):
                return [cell.strip() for cell in cells]
    return []


def _width(source: Source, header: Sequence[str], body: Table) -> int:
    """The number of columns. Only a weight, or cells that a delimiter marks, may be left out."""
    widths = set(map(len, body.rows))
    widest = max(widths)
    if source.options.columns:
        least, most = 2, widest
    elif header:
        least, most = 2, len(header)
    else:
        usual = len(body.rows[0])
        least, most = (2, 3) if usual <= 3 else (usual, usual)
    least -= "" in (source.options.missing or ())
    if odd := {width for width in widths if not least <= width <= most}:
        row, line = next(x for x in zip(body.rows, body.lines, strict=True) if len(x[0]) in odd)
        remedy = "give two nodes" if len(row) < 2 else "quote names that hold the delimiter"
        raise source.error(
            f"{shown(body.delimiter.join(row))} has {len(row)} cell{'s' * (len(row) > 1)}, "
            f"not {least if len(row) < least else most}; {remedy}, start a comment with #, or "
            f"correct the split with {option('delimiter')} or {option('columns')}. For a node and "
            f"all its neighbours in a row, pass {option('layout', 'lists')}",
            line,
        )
    source.reserve(50 * max(widest, len(header)) * len(body.rows))
    return widest


def _konect_kind(source: Source, body: Table) -> str | None:
    match = _KONECT.fullmatch(body.comments[0]) if body.comments else None
    if match is None:
        return None
    if (match[2] or "").lower() == "dynamic":
        raise source.error("this KONECT file lists additions and removals; give a list of edges")
    counts = body.comments[1].split() if len(body.comments) > 1 else []
    if len(counts) == 3 and all(map(str.isdigit, counts)) and counts[0] != str(len(body.rows)):
        source.warn(
            f"the header promises {shown(counts[0])} edges and {len(body.rows):,} follow; "
            "the file may be incomplete"
        )
    return match[1].lower()


def _stated_direction(body: Table, konect: str | None) -> bool | None:
    if konect:
        return konect == "asym"
    match = next(filter(None, map(_DIRECTION.match, body.comments)), None)
    return None if match is None else bool(match[1]) == bool(match[2])


def _check_arrows(
    source: Source, sources: list[str], targets: list[str], *, contacts: bool
) -> None:
    """People head undirected lists with Source and Target too. Pairs both ways speak for arcs."""
    if source.directed is None and (contacts or not _has_both_ways(sources, targets)):
        source.warn(
            "the header names a source and a target, so each edge acts one way only; confirm that "
            f"with {option('directed', True)}, or pass {option('directed', False)}"
        )


def _has_both_ways(sources: list[str], targets: list[str]) -> bool:
    one, other = (np.fromiter(map(hash, ends), np.int64, len(ends)) for ends in (sources, targets))
    rising, falling = (3 * one + other)[one < other], (3 * other + one)[one > other]
    return bool(np.isin(rising, falling).any())


def _names(source: Source, body: Table, index: int) -> list[str]:
    names = body.column(index)
    if not all(names) and "" not in (source.options.missing or ()):
        raise source.error(
            "a node's name is empty; fill it in, or drop such edges with missing='' (--missing '')",
            body.lines[names.index("")],
        )
    if "\n" in "".join(names):
        line = next(line for name, line in zip(names, body.lines, strict=True) if "\n" in name)
        raise source.error("a name runs over the line's end; close its quote", line)
    return names


def _weights(source: Source, body: Table, roles: Sequence[str]) -> list[float | None]:
    if "weight" not in roles:
        return []
    cells = body.column(roles.index("weight"))
    weights = read_numbers(source, cells, body.lines, body.delimiter, "weight")
    if 0 < weights.count(None) < len(weights):
        source.warn(
            f"the weight is missing, in {weights.count(None):,} of the rows; those give their "
            "edges no weight",
            body.lines[weights.index(None)],
        )
    return weights


def _without_denied(source: Source, listing: Listing, heading: str) -> Listing:
    """A list's only other column may say whether there is a tie, whatever its heading."""
    values = [str((own or {}).get(heading)).lower() for own in listing.attributes]
    denied = [value in ("0.0", "false", "no") for value in values]
    if source.zeros == "drop":
        return listing.take([k for k, absent in enumerate(denied) if not absent])
    if source.zeros is None and any(denied):
        source.warn(
            f"{shown(heading)} is 0 or false in {sum(denied):,} of the rows, which were read as "
            f"edges all the same; settle it with {option('zeros', 'drop')} or 'keep'"
        )
    return listing


def _edge_types(header: Sequence[str], body: Table, roles: list[str]) -> list[bool]:
    """Whether each row is undirected, if a column says so, as Gephi's does. It takes the column."""
    for k, heading in enumerate(header):
        if roles[k] == "" and word(heading) in ("type", "direction", "edgetype"):
            cells = [cell.lower() for cell in body.column(k)]
            if all(cell in _TWO_WAY for cell in cells):
                roles[k] = "-"
                return [_TWO_WAY[cell] for cell in cells]
    return []


def _other_columns(
    source: Source, header: Sequence[str], body: Table, roles: Sequence[str]
) -> dict[str, list[Any]]:
    """The columns that become attributes, as numbers where they all are."""
    kept: dict[str, list[Any]] = {}
    for k, heading in enumerate(header):
        # A tool's name for the weights, such as V3, serves as well as "weight".
        by_tool = tool_header(header) is not None and not is_number(heading)
        if roles[k] == "" or (roles[k] == "weight" and by_tool and not source.options.columns):
            kept[heading] = cells = body.column(k)
            with contextlib.suppress(InvalidValueError):
                numbers = read_numbers(source, cells, body.lines, body.delimiter, heading)
                kept[heading] = ["" if number is None else number for number in numbers]
    return kept


def _times(
    source: Source, header: Sequence[str], body: Table, roles: Sequence[str]
) -> tuple[Sequence[str], Sequence[Sequence[int]], dict[str, Any]]:
    starts, ends = ([k for k, role in enumerate(roles) if role == r] for r in ("time", "end"))
    if source.options.step_length is None:
        if not starts:
            return (), (), {}
        source.warn(
            f"column {starts[0] + 1} holds times, and all contacts were joined in one fixed "
            f"network; pass {option('step_length')} for a network that changes with time, or "
            f"{option('columns')} to read the column otherwise"
        )
        return _joined(body, starts), (), {}
    if not starts:
        raise source.error(
            f"{option('step_length')} needs a column of times, and none was found; leave it out, "
            f"or point to the column, as in {option('columns', 'time,source,target')}"
        )
    headings = [*header, *[""] * len(roles)]
    if len(starts) > 1:
        starts = _one_time(source, headings, body, starts)
        if len(starts) > 1 and len(ends) == 1 and not source.options.date_format:
            ends = starts[:1] + ends
    moments = _joined(body, starts)
    last = _joined(body, ends) if ends else moments
    return moments, *contact_steps(source, headings[starts[0]], moments, last, body)


def _one_time(source: Source, header: Sequence[str], body: Table, columns: list[int]) -> list[int]:
    """A day and a time of day are joined, in this order. Of two whole times, one is used."""
    first = {k: body.column(k, 1)[0] for k in columns}
    clocks = [k for k in columns if is_clock(first[k])]
    days = [k for k in columns if k not in clocks]
    whole = any(":" in first[k] and is_stamp(first[k]) for k in days)
    if source.options.date_format and (source.options.columns or not whole):
        return columns
    if len(clocks) == len(days) == 1 and not whole:
        named = source.options.columns or re.match(r"da[ty]|$", word(header[days[0]]))
        if named or is_stamp(first[days[0]]):
            return days + clocks
    remedy = f"choose one with {option('columns')}, in which - skips a column"
    cause = f"the columns {' and '.join(str(k + 1) for k in columns)} hold times"
    if not days or not (whole or clocks):
        raise source.error(f"{cause}; {remedy}")
    stamped = [k for k in days if is_stamp(first[k])] if source.options.date_format else days
    finest = max(
        stamped,
        key=lambda k: (len(set(body.column(k))), len(days) < len(columns) and ":" in first[k]),
    )
    source.warn(f"{cause}, and only column {finest + 1} was read; {remedy}")
    return [finest]


def _joined(body: Table, indices: Sequence[int]) -> list[str]:
    cells = zip(*map(body.column, indices), strict=True)
    return [" ".join(parts) if all(parts) else "" for parts in cells]
