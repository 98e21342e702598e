"""Find the header of an edge list, and what each column holds."""

import itertools
import operator
import re
from collections import Counter
from collections.abc import Sequence

import attrs

from cvmgraph._files.cells import Table
from cvmgraph._files.decimals import MISSING, TRUTH, is_number
from cvmgraph._files.headings import (
    TITLE_ROWS,
    is_default_header,
    is_index,
    named_ends,
    numbered_columns,
    role_of,
)
from cvmgraph._files.listing import Source, shown
from cvmgraph._files.text import option
from cvmgraph._files.times import is_stamp

ROLES = ("source", "target", "weight", "time", "end", "-")

_TIME_FIRST = ["time", "source", "target"]
_NO_VALUE = MISSING - {""} | {"nan", "inf"}


def split_header(source: Source, table: Table) -> tuple[list[str], Table]:
    """The header, which may be empty, and the rows under it. A title above is dropped."""
    wanted = source.options.header
    if wanted is False:
        return [], table
    rows = table.rows
    width = Counter(map(len, rows[:-1000:-1])).most_common(1)[0][0]
    for k, row in enumerate(rows[:TITLE_ROWS]):
        if _heads(row, table, k + 1):
            return row, table.below(k + 1).without(row)
        if len(row) == width > 1 and any(map(is_number, row[:1] + row[2:])):
            break
    top = 0
    while top < min(TITLE_ROWS, len(rows) - 1) and _is_title(table.below(top), width):
        top += 1
    first, body = rows[top], table.below(top + 1)
    worded = not any(is_number(cell) or is_stamp(cell) for cell in first)
    worded = worded and not any(cell.lower() in _NO_VALUE for cell in first[2:])
    foreign = bool(body.rows) and worded and not _resembles(first[:2], body)
    columns = ((cell, body.column(k, 1000)) for k, cell in enumerate(first[:9]))
    telling = any(
        (x and all(map(is_stamp, x))) or (role_of(cell) and _holds_values(x)) for cell, x in columns
    )
    if wanted or (worded and telling) or (foreign and _heads_values(first, body)):
        return first, body.without(first)
    if top:
        source.warn(f"{shown(' '.join(rows[0]))} was skipped as a title", table.lines[0])
    headlike = named_ends(first) and not any({*first[:2]} & {*row} for row in body.rows)
    if foreign or (headlike and body.rows) or _counts(first, body):
        source.warn(
            f"{shown(' '.join(first))} was read as an edge, but may be a header; settle it with "
            f"{option('header', True)} or {option('header', False)}",
            table.lines[top],
        )
    return [], table.below(top)


def tool_header(row: Sequence[str]) -> int | None:
    """For a header that only counts its columns, how many columns of row numbers come first."""
    skip = len(list(itertools.takewhile(is_index, row)))
    return skip if len(row) > skip + 1 and is_default_header(row[skip:]) else None


def _heads(row: list[str], table: Table, start: int) -> bool:
    ends, skip, body = named_ends(row), tool_header(row), table.below(start)
    if not row[0] and len(row) > 2 and all(row[1:]) and _numbers_rows(body.column(0, 1000)):
        return True
    if skip is not None and (skip or is_number(row[0])):
        return bool(skip) or body.lacks_numbers(len(row))
    if not ends and skip is None:
        return False
    if ends:
        if body.delimiter == " " and len(row) > max(map(len, body.rows[:TITLE_ROWS] or [row])):
            return False  # a sentence that holds "from" and "to"
        others = {k: cell for k, cell in enumerate(row[:9]) if k not in ends[:2] and cell != "0"}
        if any(is_number(cell) or is_stamp(cell) or cell in TRUTH for cell in others.values()):
            return False
        if row[ends[0]].lower() == "source" or any(
            role_of(cell) or (cell.lower() not in _NO_VALUE and _holds_values(body.column(k, 1000)))
            for k, cell in others.items()
        ):
            return True
    alike = [other for other in table.rows[: start - 1] if len(other) == len(row)]
    names = [row[k] for k in (ends or (0, 1))[:2]]
    return not _resembles(names, attrs.evolve(body, rows=[*alike, *body.without(row).rows]))


def _is_title(table: Table, width: int) -> bool:
    """Whether the first row is words that neither fit the columns nor name a node."""
    row = table.rows[0]
    if len(row) == width or any(map(is_number, row[:2])) or is_stamp(row[0]):
        return False
    if len(row) == 1:
        return True
    if table.delimiter != " " or (len(row) == 2 and not _holds_values(table.column(0))):
        return False
    return not any(name in other for other in table.rows[1:] for name in row[:2])


def _resembles(names: Sequence[str], body: Table) -> bool:
    """Whether one of the names is a node further down, or is built like one: n1 and n7, a and c."""

    def shape(name: str) -> str:
        return "letter" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)

    shapes = set(map(shape, names))
    if any(shape(cell) in shapes for row in body.rows[:1000] for cell in row[:3]):
        return True
    return any(name in body.column(k) for k in range(3) for name in names if name)


def _heads_values(row: Sequence[str], body: Table) -> bool:
    """Whether words stand above a column of numbers or dates. A few names may be numbers."""
    columns = [body.column(k, 1000) for k in range(len(row))[:9]]
    pure = [all(is_number(cell) or is_stamp(cell) for cell in column) for column in columns[:2]]
    return all(pure) or (any(pure) and len(body.rows) > 2) or any(map(_holds_values, columns[2:]))


def _holds_values(column: Sequence[str]) -> bool:
    cells = [cell for cell in column[:1000] if cell.lower() not in MISSING]
    return 2 * sum(
        is_number(cell) or is_stamp(cell) or cell.lower() in TRUTH for cell in cells
    ) > len(cells)


def _counts(first: list[str], body: Table) -> bool:
    """Whether the first row may count the columns, as pandas does, or the nodes and edges."""
    if first[0] == "0" and body.delimiter != " " and body.rows and is_default_header(first):
        lone = "1" not in body.rows[0][:2] and not any("0" in row[:2] for row in body.rows)
        return lone or len(first) > 2
    if len(first) != 2 or len(body.rows) < 2 or first[1] != str(len(body.rows)):
        return False
    return first[0] == str(len({cell for row in body.rows for cell in row[:2]}))


def _numbers_rows(column: Sequence[str]) -> bool:
    return len(column) > 1 and is_default_header(column[:1000]) and is_number(column[0])


def given_roles(source: Source, header: Sequence[str], width: int) -> list[str]:
    roles = list(source.options.columns or ())
    if len(roles) > max(width, len(header)):
        raise source.error(
            f"{option('columns')} names {len(roles)} columns, and the file has {width}; "
            f"name fewer, or correct the split with {option('delimiter')}"
        )
    return roles + ["-"] * (max(width, len(header)) - len(roles))


def headed_roles(source: Source, header: Sequence[str], body: Table) -> tuple[list[str], bool]:
    """The role of each column, and whether the headings give a direction.

    A column with the role "" is kept as an attribute.
    """
    stamped = [is_stamp(cell) for cell in (body.rows[0] + [""] * len(header))[: len(header)]]
    roles = [
        role_of(heading) or ("time" if stamp else "" if heading else "-")
        for heading, stamp in zip(header, stamped, strict=True)
    ]
    ends = named_ends(["" if stamp else cell for cell, stamp in zip(header, stamped, strict=True)])
    if ends is None:
        free = [k for k, role in enumerate(roles) if not role]
        while len(free) > 2 and all(map(is_index, header[: free[0] + 1])):
            if not _holds_values(body.column(free[0], 1000)):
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
        source.warn(
            f"the columns {shown(header[ends[0]])} and {shown(header[ends[1]])} were read as the "
            f"ends of each edge; confirm or change that with {option('columns')}, or with "
            f"{option('layout')} if this is a matrix"
        )
    if header[2:] == ["0"] and named_ends(header[:2]):
        roles[2] = "weight"  # the values of a matrix that pandas has stacked
    roles[ends[0]], roles[ends[1]] = "source", "target"
    weights = [k for k, role in enumerate(roles) if role == "weight"]
    for k in sorted(weights, key=lambda k: not header[k].lower().startswith("weight"))[1:]:
        roles[k] = ""
    if "time" not in roles:
        roles = ["" if role == "end" else role for role in roles]
    return roles, ends[2]


def bare_roles(source: Source, body: Table, width: int) -> list[str]:
    """The role of each column of a list without a header, from what the columns hold."""
    if width == 2:
        return ["source", "target"]
    stamped = [k for k, cell in enumerate(body.rows[0]) if is_stamp(cell)]
    if stamped and width - len(stamped) in (2, 3) and len(stamped) < 3:
        others = iter(ROLES)
        return ["time" if k in stamped else next(others) for k in range(width)]
    first, second, third = (body.column(k) for k in range(3))
    timed = source.options.step_length is not None
    if re.fullmatch(r"<?[-=–→]+>?", second[0]) and len(set(second)) == 1:
        raise _unknown_columns(source, f"{shown(second[0])} stands between the nodes")
    if (timed or len(set(first[:10_000])) > 2 or len(set(first)) > 2) and _time_comes_first(
        first, second, third
    ):
        return _TIME_FIRST + ["-"] * (width - 3)
    if width == 4 and _holds_values(third) and (timed or _shows_time(body, 3)):
        return ["source", "target", "weight", "time"]
    if width > 3 or (len(third) > 1 and not any(is_number(cell) or not cell for cell in third)):
        raise _unknown_columns(source, f"{width} columns have no header, and make no matrix")
    if _shows_time(body, 2):
        return ["source", "target", "time"]
    if not timed:
        one, two, three = first[:1000], second[:1000], third[:1000]
        if len(one) > 2 and _numbers_rows(one) and _overlap(two, three) > _overlap(one, two):
            source.warn(
                "the first column was read as nodes, but may number the rows; settle it with "
                f"{option('columns', '-,source,target')} or 'source,target,weight'"
            )
        return ["source", "target", "weight"]
    last = _overlap(first, second) > 2 * _overlap(second, third)
    if not _holds_values(first) or (last and (len(first) > 30 or not _ascends(first))):
        return ["source", "target", "time"]
    if not _ascends(first) and not _ascends(third):
        raise _unknown_columns(source, "the time may be the first column or the third")
    roles = (
        _TIME_FIRST
        if _ascends(first) and not (last and _ascends(third))
        else ["source", "target", "time"]
    )
    source.warn(
        "the time may be the first column or the third; confirm or change the reading "
        f"{option('columns', ','.join(roles))}"
    )
    return roles


def _unknown_columns(source: Source, cause: str) -> Exception:
    return source.error(
        f"{cause}; say what each column holds, as in {option('columns', 'source,target,-')}, "
        f"from {', '.join(ROLES[:-1])} and - for one to skip. Quote names that hold spaces. "
        f"For a two-mode matrix or adjacency lists, give {option('layout')}"
    )


def _overlap(one: Sequence[str], other: Sequence[str]) -> float:
    return len(set(one) & set(other)) / len({*one, *other})


def _values(column: Sequence[str]) -> list[float]:
    """The column as plain numbers, or nothing."""
    try:
        return list(map(float, column))
    except ValueError:
        return []


def _ascends(column: Sequence[str]) -> bool:
    values = _values(column)
    return bool(values) and values[0] < values[-1] and all(map(operator.le, values, values[1:]))


def _recur(one: Sequence[str], other: Sequence[str]) -> bool:
    return len(set(map(frozenset, zip(one, other, strict=True)))) < len(one)


def _time_comes_first(first: Sequence[str], second: Sequence[str], third: Sequence[str]) -> bool:
    """Whether the second and third columns hold the nodes, and the first something else."""
    if not all(third) or not _holds_values(first):
        return False
    if "." in third[0] and "." not in second[0] and _holds_values(third):
        return False  # weights, which spares a long list the comparisons below
    if not _holds_values(second) and not _holds_values(third):
        return True
    shared = _overlap(second, third)
    loops = sum(a == b for a, b in zip(second, third, strict=True))
    if shared <= 2 * _overlap(first, second) or loops > len(first) / 100:
        return False
    beyond = max(_values(first), default=0) > 2 * max(_values(second), default=0)
    recurring = _ascends(first) and _recur(second, third)
    return (beyond and (shared >= 0.2 or recurring)) or (recurring and shared >= 0.5)


def _shows_time(body: Table, index: int) -> bool:
    """Whether a column after the ends holds Unix times, or rises while pairs come back."""
    column = body.column(index)
    values = _values(column)
    if not values:
        return False
    ascending = _ascends(column)
    if 10**8 < min(values) <= max(values) < min(3 * min(values), 10**19):
        return ascending or index == 3 or _recur(body.column(0), body.column(1))
    return ascending and len(set(values)) >= 10 and _recur(body.column(0), body.column(1))
