"""What cells show of themselves. Every guess about a table rests on these signs."""

import functools
import itertools
import operator
import re
from collections.abc import Sequence

import attrs

from cvmgraph._files.decimals import MISSING, TRUTH, as_integer, is_number
from cvmgraph._files.tables.cells import Table
from cvmgraph._files.tables.headings import is_default_header, is_index, label_key
from cvmgraph._files.tables.times import is_stamp

SAMPLE = 1000  # the rows by which a column is judged

Column = Sequence[str]

_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")


def is_value(cell: str) -> bool:
    """Whether this is a number or a time, and so no heading."""
    return is_number(cell) or is_stamp(cell)


def is_entry(cell: str) -> bool:
    """Whether this can stand in a matrix."""
    return is_number(cell) or cell.lower() in MISSING or cell.lower() in TRUTH


def is_zero(cell: str) -> bool:
    text = cell.lower()
    return text in MISSING or not TRUTH.get(text, text).partition("e")[0].strip("+-0.,")


def holds_values(column: Column) -> bool:
    """Whether most cells that hold something hold a number, a time or a truth value."""
    cells = [cell for cell in column[:SAMPLE] if cell.lower() not in MISSING]
    return 2 * sum(is_value(cell) or cell.lower() in TRUTH for cell in cells) > len(cells)


def lacks_numbers(table: Table, width: int) -> bool:
    """Whether one of the first columns holds words only."""
    columns = (table.column(k, SAMPLE) for k in range(min(width, 9)))
    return any(any(column) and not any(map(is_number, column)) for column in columns)


def counts(column: Column) -> bool:
    """Whether the cells number their rows."""
    return len(column) > 1 and is_number(column[0]) and is_default_header(column[:SAMPLE])


def is_distinct(column: Column) -> bool:
    return len(set(column)) == len(column)


def floats(column: Column) -> list[float]:
    """The column as plain numbers, or nothing."""
    try:
        return list(map(float, column))
    except ValueError:
        return []


def ascends(column: Column) -> bool:
    values = floats(column)
    return bool(values) and values[0] < values[-1] and all(map(operator.le, values, values[1:]))


def overlap(one: Column, other: Column) -> float:
    """The share of the names that both hold. The two ends of edges have many in common."""
    return len(set(one) & set(other)) / len({*one, *other})


def pairs_recur(one: Column, other: Column) -> bool:
    return len(set(map(frozenset, zip(one, other, strict=True)))) < len(one)


def resemble_nodes(names: Column, rows: Sequence[list[str]]) -> bool:
    """Whether one of the names is a node of the rows, or is built like one: n1 and n7, a and c."""

    def shape(name: str) -> str:
        return "letter" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)

    shapes, known = set(map(shape, names)), set(names) - {""}
    alike = any(shape(cell) in shapes for row in rows[:SAMPLE] for cell in row[:3])
    return alike or not all(known.isdisjoint(row[:3]) for row in rows)


@attrs.frozen(slots=False)
class Grid:
    """One way to see a table as a matrix: the labels of each side, if any, and the entries."""

    table: Table  # the rows under the labels
    above: list[str]
    beside: list[str]
    width: int
    corner: str = ""

    @property
    def square(self) -> bool:
        return self.width == len(self.table.rows)

    @property
    def framed(self) -> bool:
        return bool(self.above and self.beside)

    @property
    def marked(self) -> bool:
        """Whether the corner is what a tool writes above the names or numbers of rows."""
        return self.framed and is_index(self.corner)

    @property
    def headed(self) -> bool:
        """Whether the labels above cannot be a row of data."""
        told = self.table.source.options.header
        return told or self.marked or not any(map(is_number, self.above))

    @property
    def numbered(self) -> bool:
        """Whether the labels beside, if any, could be a tool's row numbers."""
        return all(map(is_number, self.beside[:SAMPLE]))

    @functools.cached_property
    def cells(self) -> list[list[str]]:
        """The corner of the entries by which they are judged."""
        start, size = bool(self.beside), min(self.width, 200)
        return [(row[start:] + [""] * size)[:size] for row in self.table.rows[:200]]

    @functools.cached_property
    def distinct(self) -> set[str]:
        return set(itertools.chain(*self.cells))

    @property
    def binary(self) -> bool:
        return all(is_zero(x) or as_integer(TRUTH.get(x.lower(), x)) == "1" for x in self.distinct)

    @property
    def hollow(self) -> bool:
        """Whether the diagonal is empty."""
        return self.square and all(is_zero(row[k]) for k, row in enumerate(self.cells))

    @property
    def symmetric(self) -> bool:
        return list(map(list, zip(*self.cells, strict=True))) == self.cells

    @property
    def numeric(self) -> bool:
        """Whether most cells are entries. A few slips are left for the reader to name."""
        filled = [cell for row in self.cells[:9] for cell in row if cell]
        return 2 * sum(map(is_entry, filled)) >= len(filled)

    @property
    def loops(self) -> int:
        """How many rows would not join two nodes, if they were edges."""
        return sum(len({*row[:2]} - {""}) < 2 for row in self.cells)

    @property
    def like_edges(self) -> bool:
        """Whether the first two columns could as well be the ends of edges."""
        fractions = any(_FRACTION.fullmatch(end) for row in self.cells for end in row[:2])
        # Two edges show any pattern by chance.
        patterned = (self.binary or self.hollow or self.symmetric) and len(
            self.cells
        ) + self.width > 4
        return self.numbered and not (fractions or patterned) and 3 * self.loops <= len(self.cells)

    @functools.cached_property
    def matched(self) -> list[str]:
        """For each label above, the same label beside, though a tool respelled it; else ""."""
        rows = {label_key(label): label for label in self.beside} if self.square else {}
        exact = set(self.beside)
        return [x if x in exact else rows.get(label_key(x), "") for x in self.above]

    @property
    def same_labels(self) -> bool:
        return self.square and bool(self.above) and set(self.matched) == set(self.beside)
