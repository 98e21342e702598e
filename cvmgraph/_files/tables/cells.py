"""The table of cells behind edge lists, matrices, adjacency lists and tables of nodes."""

import contextlib
import csv
import itertools
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs

from cvmgraph._files.decimals import is_number, read_numbers
from cvmgraph._files.source import EDGE_BYTES, Source, shown
from cvmgraph._files.tables.headings import TITLE_ROWS, named_ends

_COMMENT = ("#", "%", "//", "```")
_WORD = re.compile(r""""([^"]*)"(?!\S)|'([^']*)'(?!\S)|“([^“”]*)”|(#.*)|(\S+)""")
_QUOTES = ("''", "“”", "‘’", '""')
_END = "\x01"  # no decoded text holds it


@attrs.frozen
class Table:
    """The rows that hold something, without their empty last cells."""

    source: Source
    rows: Sequence[list[str]]
    lines: Sequence[int]
    delimiter: str  # a space stands for any run of white space
    comments: Sequence[str]  # those above the first row, without their marks
    quoted: bool  # the last row starts with a quote, as R writes the names of rows
    header: Sequence[str] = ()

    def below(self, count: int) -> "Table":
        return attrs.evolve(self, rows=self.rows[count:], lines=self.lines[count:])

    def beyond(self, count: int) -> "Table":
        """Without the first columns."""
        return attrs.evolve(
            self, rows=[row[count:] for row in self.rows], header=self.header[count:]
        )

    def headed(self) -> "Table":
        """With the first row as the header. Files that were joined end to end repeat it."""
        header, body = self.rows[0], attrs.evolve(self.below(1), header=self.rows[0])
        # Numbers that count the columns may also be a row of data.
        if is_number(header[0]) or header not in body.rows:
            return body
        kept = [k for k, row in enumerate(body.rows) if row != header]
        return attrs.evolve(
            body, rows=[body.rows[k] for k in kept], lines=[body.lines[k] for k in kept]
        )

    def numbers(self, cells: Sequence[str], what: str) -> list[float | None]:
        """The number in the cell of each row, or None where it is missing."""
        return read_numbers(self.source, cells, self.lines, self.delimiter, what)

    def require_width(self, width: int) -> None:
        for k, row in enumerate(self.rows):
            if len(row) > width:
                remedy = "quote a cell that holds the delimiter"
                raise self.error(k, f"the row has {len(row)} cells, not {width}; {remedy}")

    def error(self, row: int, message: str) -> Exception:
        """A refusal that names the file and the line of this row."""
        return self.source.error(message, self.lines[row])

    def column(self, index: int, most: int | None = None) -> list[str]:
        rows = self.rows if most is None else self.rows[:most]
        try:
            return list(map(operator.itemgetter(index), rows))
        except IndexError:
            return [row[index] if index < len(row) else "" for row in rows]


def split_table(source: Source) -> Table:
    source.reserve(source.text.count("\n") * EDGE_BYTES)
    lines, delimiter = source.text.rstrip("\n").split("\n"), source.options.delimiter
    comments = []
    for top, line in enumerate([*lines, _END]):  # noqa: B007
        # A spreadsheet quotes a comment that holds its delimiter.
        if line.lstrip().startswith((*_COMMENT, '"# ', '"% ')):
            comments.append(line.strip().lstrip('"#%/`').strip(' \t,;"'))
        elif declared := re.fullmatch(r'(?i)"?sep=([^"])"?[,;]*', line):
            delimiter = delimiter or declared[1]
        elif line.strip():
            break
    lines, skipped = lines[top:], {}
    numbers: Sequence[int] = range(top + 1, top + 1 + len(lines))
    text = "\n".join(lines)
    if any(mark in text for mark in _COMMENT):
        skipped = {k: x.strip() for k, x in enumerate(lines) if x.lstrip().startswith(_COMMENT)}
        lines = ["" if k in skipped else line for k, line in enumerate(lines)]
    if lines and re.search(r"[\s,;]\{(\}$|')", lines[0]):
        lines = list(map(_without_dictionary, lines))
        text = "\n".join(lines)
    delimiter = delimiter or _find_delimiter(list(itertools.islice(filter(str.strip, lines), 200)))
    rows = _split_plain(text, lines, delimiter) or _split(source, lines, numbers, delimiter)
    if not all(rows):
        numbers, rows = list(itertools.compress(numbers, rows)), list(filter(None, rows))
    if rows:
        _check_comments(source, {top + 1 + k: x for k, x in skipped.items()}, rows, delimiter)
    quoted = bool(lines) and lines[-1].startswith('"')
    return Table(source, _without_margin(rows), numbers, delimiter, comments, quoted)


def _without_dictionary(line: str) -> str:
    """`networkx.write_edgelist` ends a line with a dictionary; keep its weight."""
    ends, _, values = line.partition("{")
    weight = re.search(r"'weight': (?:np\.\w{1,9}\()?([^,})]*)", values)
    return ends + (weight[1] if weight else "")


def _find_delimiter(sample: Sequence[str]) -> str:
    # Blank rows of a spreadsheet say nothing of the cells.
    sample = [line[:10_000] for line in sample if line.strip(' \t,;"')]
    words = list(filter(None, map(split_words, sample)))
    # Line by line, so that a quote under the wrong delimiter cannot swallow the rest.
    tables = {
        mark: [row for line in sample if (row := _tidy(next(_reader([line], mark))))]
        for mark in "\t;,|"
        if any(mark in line for line in sample)
    }
    for mark, table in tables.items():
        headed = any(named_ends(row) for row in table[:TITLE_ROWS])
        if headed and mark != "\t":
            return mark
    for mark, table in tables.items():
        if 2 * sum(len(row) > 1 for row in table) < len(table):
            continue
        if mark == "\t" and all(cell[-1:] in ",;" for cell in table[-1][:-1]):
            continue
        if mark == "\t" and _tabs_only_align(table, words):
            return " "
        if mark == "," and _commas_are_not_delimiters(words):
            return " "
        return mark
    return " "


def _tabs_only_align(table: Sequence[list[str]], words: Sequence[list[str]]) -> bool:
    """Whether tabs and spaces both separate cells, as in a list that was typed."""
    if any(len(row) > 1 and not row[0] for row in table[:TITLE_ROWS]):
        return len({len(row) for row in words}) == 1 and not any(row[0] for row in table)
    if len({len(row) for row in words}) == 1 and len({len(row) for row in table}) > 1:
        return True
    parts = (cell.split() for row in table for cell in row)
    return any(len(part) > 1 and all(map(str.isdigit, part)) for part in parts)


def _commas_are_not_delimiters(words: Sequence[list[str]]) -> bool:
    """Whether commas stand only in decimals or comments, between cells that spaces separate."""
    with_comma = [row for row in words if any("," in word for word in row)]
    return all(
        len(row) > 2 and all(re.fullmatch(r"[^,]*|[-+]?\d+,\d+([eE][-+]?\d+)?", w) for w in row)
        for row in with_comma
    )


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split_plain(text: str, lines: Sequence[str], delimiter: str) -> list[list[str]] | None:
    """A row for each line at compiled speed, if no cell of the text can need tidying."""
    if delimiter == " ":
        return list(map(split_words if any(x in text for x in "\"'#“") else str.split, lines))
    edges = (delimiter, "\n", '"')
    padded = [pad for edge in edges for pad in (" " + edge, edge + " ")] if " " in text else []
    untidy = [*"'#\t\f\v".replace(delimiter, ""), '"""', '""\n', delimiter + "\n", *padded]
    last_line = text[-3:] + "\n"
    if text.isascii() and not any(x in text or x in last_line for x in untidy):
        with contextlib.suppress(csv.Error):
            *rows, last = _reader([*lines, _END], delimiter)
            if len(rows) == len(lines) and last == [_END]:
                return list(rows)
    return None


def _split(
    source: Source, lines: Sequence[str], numbers: Sequence[int], delimiter: str
) -> list[list[str]]:
    """A row for each line. It is empty for a line that continues a quoted cell."""
    reader = _reader([*(line + "\n" for line in lines), _END], delimiter)
    rows: list[list[str]] = []
    while (start := len(rows)) < len(lines):
        try:
            rows.append(_tidy(next(reader)))
        except csv.Error as error:
            remedy = "look for a quote that is not closed"
            raise source.error(f"{error}; {remedy}", numbers[start]) from None
        if reader.line_num > len(lines):
            raise source.error("a quote is not closed; close or remove it", numbers[start])
        rows += [[]] * (reader.line_num - len(rows))
    return rows


def _tidy(cells: Sequence[str]) -> list[str]:
    row = list(map(_trim, cells))
    if row and "#" in row[-1] and is_number(value := row[-1].partition(" #")[0].strip()):
        row[-1] = value
    while row and not row[-1]:
        row.pop()
    return row


def split_words(line: str) -> list[str]:
    """Split at white space outside quotes, and drop a comment at the end."""
    if not ('"' in line or "'" in line or "#" in line or "“" in line):
        return line.split()
    found = _WORD.findall(line)
    return ["".join(groups).strip() for groups in found if not groups[3]]


def _trim(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] + cell[-1] in _QUOTES and cell[0] not in cell[1:-1]:
        return cell[1:-1].strip()
    return cell


def _without_margin(rows: list[list[str]]) -> list[list[str]]:
    """Drop the empty columns to the left of a sheet's table."""
    if not rows or any(row[0] for row in rows):
        return rows
    margin = min(next((k for k, cell in enumerate(row) if cell), 0) for row in rows)
    return [row[margin:] for row in rows]


def _check_comments(
    source: Source, skipped: Mapping[int, str], rows: Sequence[list[str]], delimiter: str
) -> None:
    """A name may start with #, and a comment may follow a name: say which was assumed."""
    if delimiter == " " or ("#" not in source.text and not skipped):
        return
    for number, line in skipped.items():
        if line[1:2].isalnum() and line.count(delimiter) == len(rows[-1]) - 1:
            source.warn(
                f"{shown(line)} was skipped as a comment; if it is an edge, quote its first name",
                number,
            )
            break
    if cell := next((row[1] for row in rows if len(row) == 2 and " # " in row[1]), None):
        source.warn(f"{shown(cell)} was read as one name; give a comment a line of its own")
