"""What each column of an edge list holds, by its heading or else by its cells."""

import contextlib
import re
from collections.abc import Sequence

from cvmgraph._files.decimals import is_number
from cvmgraph._files.source import Source, shown
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.tables.evidence import (
    SAMPLE,
    ascends,
    counts,
    floats,
    holds_values,
    is_entry,
    overlap,
    pairs_recur,
)
from cvmgraph._files.tables.headers import konect_kind
from cvmgraph._files.tables.headings import (
    is_index,
    named_ends,
    numbered_columns,
    role_of,
    tool_header,
)
from cvmgraph._files.tables.times import is_stamp
from cvmgraph._files.text import option
from cvmgraph._support.errors import InvalidValueError

ROLES = ("source", "target", "weight", "time", "end", "-")

_TIME_FIRST = ["time", "source", "target"]
_TIME_LAST = ["source", "target", "time"]


def find_roles(table: Table, width: int) -> tuple[list[str], bool]:
    """The role of each column, and whether the headings give a direction.

    A column with the role "" is kept as an attribute.
    """
    header, given = table.header, table.source.options.columns
    if given and len(given) > max(width, len(header)):
        raise table.source.error(
            f"{option('columns')} names {len(given)} columns, and the file has {width}; "
            f"name fewer, or correct the split with {option('delimiter')}"
        )
    if given or (not header and konect_kind(table)):
        return [*(given or ROLES[:4]), *["-"] * (width + len(header))][
            : max(width, len(header))
        ], False
    if not header:
        return _bare_roles(table, width), False
    skip = tool_header(header)
    if skip is not None and width == len(header) and not any(map(is_stamp, table.rows[0][:skip])):
        # Such headings say nothing, so the cells decide. Failing that, the ends come first.
        with contextlib.suppress(InvalidValueError):
            roles = ["-"] * skip + _bare_roles(table.beyond(skip), width - skip)
            if "weight" not in roles or is_entry(table.column(roles.index("weight"), 1)[0]):
                return roles, False
    roles, arrow = _headed_roles(table)
    # SNAP heads undirected lists with FromNodeId and ToNodeId too.
    return roles, arrow and not (table.comments and "FromNodeId" in header)


def _headed_roles(table: Table) -> tuple[list[str], bool]:
    source, header = table.source, table.header
    stamped = [is_stamp(cell) for cell in (table.rows[0] + [""] * len(header))[: len(header)]]
    roles = [
        role_of(heading) or ("time" if stamp else "" if heading else "-")
        for heading, stamp in zip(header, stamped, strict=True)
    ]
    ends = named_ends(["" if stamp else cell for cell, stamp in zip(header, stamped, strict=True)])
    if ends is None:
        free = [k for k, role in enumerate(roles) if not role]
        while len(free) > 2 and all(map(is_index, header[: free[0] + 1])):
            if not holds_values(table.column(free[0], SAMPLE)):
                break
            free.pop(0)
        doubtful = len(free) != 2
        if len(free) < 2:
            free = [k for k, role in enumerate(roles) if role != "-" and not stamped[k]]
        if len(free) < 2:
            raise _unknown_columns(source, f"the header {shown(' '.join(header))} names no ends")
        ends = free[0], free[1], False
    else:
        doubtful = ends[0] in (alike := numbered_columns(header)) and len(alike) > 2
    if doubtful:
        source.doubt(
            f"the columns {shown(header[ends[0]])} and {shown(header[ends[1]])} were read as the "
            f"ends of each edge, which is wrong if this is a matrix and needs {option('layout')}",
            "columns",
        )
    if list(header[2:]) == ["0"] and named_ends(header[:2]):
        roles[2] = "weight"  # the values of a matrix that pandas has stacked
    roles[ends[0]], roles[ends[1]] = "source", "target"
    weights = [k for k, role in enumerate(roles) if role == "weight"]
    for k in sorted(weights, key=lambda k: not header[k].lower().startswith("weight"))[1:]:
        roles[k] = ""
    if "time" not in roles:
        roles = ["" if role == "end" else role for role in roles]
    return roles, ends[2]


def _bare_roles(table: Table, width: int) -> list[str]:
    """The role of each column of a list without a header, from what the columns hold."""
    if width == 2:
        return ["source", "target"]
    stamped = [k for k, cell in enumerate(table.rows[0]) if is_stamp(cell)]
    if stamped and width - len(stamped) in (2, 3) and len(stamped) < 3:
        others = iter(ROLES)
        return ["time" if k in stamped else next(others) for k in range(width)]
    first, second, third = (table.column(k) for k in range(3))
    source = table.source
    timed = source.options.step_length is not None
    if re.fullmatch(r"<?[-=–→]+>?", second[0]) and len(set(second)) == 1:
        raise _unknown_columns(source, f"{shown(second[0])} stands between the nodes")
    if (timed or len(set(first)) > 2) and _time_comes_first(first, second, third):
        return _TIME_FIRST + ["-"] * (width - 3)
    if width == 4 and holds_values(third) and (timed or _shows_time(table, 3)):
        return ["source", "target", "weight", "time"]
    if width > 3 or (len(third) > 1 and not any(is_number(cell) or not cell for cell in third)):
        raise _unknown_columns(source, f"{width} columns have no header, and make no matrix")
    if _shows_time(table, 2):
        return [*_TIME_LAST]
    if not timed:
        one, two, three = first[:SAMPLE], second[:SAMPLE], third[:SAMPLE]
        if len(one) > 2 and counts(one) and overlap(two, three) > overlap(one, two):
            reading = "the first column was read as nodes, but may number the rows"
            source.doubt(reading, "columns", "source,target,weight", "-,source,target")
        return ["source", "target", "weight"]
    last = overlap(first, second) > 2 * overlap(second, third)
    if not holds_values(first) or (last and (len(first) > 30 or not ascends(first))):
        return [*_TIME_LAST]
    unsure = "the time may be the first column or the third"
    if not ascends(first) and not ascends(third):
        raise _unknown_columns(source, unsure)
    early = ascends(first) and not (last and ascends(third))
    roles, other = (_TIME_FIRST, _TIME_LAST) if early else (_TIME_LAST, _TIME_FIRST)
    source.doubt(unsure, "columns", ",".join(roles), ",".join(other))
    return [*roles]


def _unknown_columns(source: Source, cause: str) -> Exception:
    return source.error(
        f"{cause}; say what each column holds, as in {option('columns', 'source,target,-')}, "
        f"from {', '.join(ROLES[:-1])} and - for one to skip. Quote names that hold spaces. "
        f"For a two-mode matrix or adjacency lists, give {option('layout')}"
    )


def _time_comes_first(first: Sequence[str], second: Sequence[str], third: Sequence[str]) -> bool:
    """Whether the second and third columns hold the nodes, and the first something else."""
    if not all(third) or not holds_values(first):
        return False
    if "." in third[0] and "." not in second[0] and holds_values(third):
        return False  # weights, which spares a long list the comparisons below
    if not holds_values(second) and not holds_values(third):
        return True
    shared = overlap(second, third)
    loops = sum(a == b for a, b in zip(second, third, strict=True))
    if shared <= 2 * overlap(first, second) or loops > len(first) / 100:
        return False
    beyond = max(floats(first), default=0) > 2 * max(floats(second), default=0)
    recurring = ascends(first) and pairs_recur(second, third)
    return (beyond and (shared >= 0.2 or recurring)) or (recurring and shared >= 0.5)


def _shows_time(table: Table, index: int) -> bool:
    """Whether a column after the ends holds Unix times, or rises while pairs come back."""
    column = table.column(index)
    values = floats(column)
    if not values:
        return False
    ascending = ascends(column)
    if 10**8 < min(values) <= max(values) < min(3 * min(values), 10**19):
        return ascending or index == 3 or pairs_recur(table.column(0), table.column(1))
    return ascending and len(set(values)) >= 10 and pairs_recur(table.column(0), table.column(1))
