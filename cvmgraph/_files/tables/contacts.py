"""The columns of a contact list that hold its times."""

import re
from collections.abc import Sequence
from typing import Any

from cvmgraph._files.source import shown
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.tables.headings import word
from cvmgraph._files.tables.times import contact_steps, is_clock, is_stamp
from cvmgraph._files.text import option

_TIME_PARTS = {"year", "month", "week", "hour", "minute", "second", "duration"}


def read_times(
    table: Table, roles: Sequence[str]
) -> tuple[Sequence[str], Sequence[Sequence[int]], dict[str, Any]]:
    """Each row's time as written, its steps, and what `graph.graph` says of them."""
    source, headings = table.source, [*table.header, *[""] * len(roles)]
    starts, ends = ([k for k, role in enumerate(roles) if role == r] for r in ("time", "end"))
    if source.options.step_length is None:
        if not starts:
            return (), (), {}
        source.warn(
            f"column {starts[0] + 1} holds times, and all contacts were joined in one fixed "
            f"network; pass {option('step_length')} for a network that changes with time, or "
            f"{option('columns')} to read the column otherwise"
        )
        return _joined(table, starts), (), {}
    if not starts:
        raise source.error(
            f"{option('step_length')} needs a column of times, and none was found; leave it out, "
            f"or point to the column, as in {option('columns', 'time,source,target')}"
        )
    unread = _TIME_PARTS - {"duration"} if ends else _TIME_PARTS
    if parts := [
        x for x, role in zip(headings, roles, strict=False) if word(x) in unread and not role
    ]:
        source.doubt(
            f"{shown(parts[0])} was not read as a part of the time, nor are durations: only whole "
            "times are, under 'time' and 'end'",
            "columns",
        )
    if len(starts) > 1:
        starts = _one_time(table, headings, starts)
        if len(starts) > 1 and len(ends) == 1 and not source.options.date_format:
            ends = starts[:1] + ends
    moments = _joined(table, starts)
    last = _joined(table, ends) if ends else moments
    return moments, *contact_steps(table, headings[starts[0]], moments, last)


def _one_time(table: Table, header: Sequence[str], columns: list[int]) -> list[int]:
    """A day and a time of day are joined, in this order. Of two whole times, one is used."""
    source = table.source
    first = {k: table.column(k, 1)[0] for k in columns}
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
        key=lambda k: (len(set(table.column(k))), len(days) < len(columns) and ":" in first[k]),
    )
    source.warn(f"{cause}, and only column {finest + 1} was read; {remedy}")
    return [finest]


def _joined(table: Table, indices: Sequence[int]) -> list[str]:
    cells = zip(*map(table.column, indices), strict=True)
    return [" ".join(parts) if all(parts) else "" for parts in cells]
