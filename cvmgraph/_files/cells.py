"""Split a text into rows of cells, with the delimiter that it uses."""

import csv
import re
from collections.abc import Iterator, Sequence

import attrs

from cvmgraph._files.decimals import is_number
from cvmgraph._files.headings import TITLE_ROWS, named_ends
from cvmgraph._files.listing import EDGE_BYTES, Source, shown

_COMMENT = ("#", "%", "//")
_WORD = re.compile(r""""([^"]*)"(?!\S)|'([^']*)'(?!\S)|“([^“”]*)”|(#.*)|(\S+)""")
_QUOTES = ("''", "“”", "‘’", '""')
_END = "\x01"  # no decoded text holds it

Line = tuple[int, str]


@attrs.frozen
class Table:
    """The rows that hold something, without their empty last cells."""

    rows: Sequence[list[str]]
    lines: Sequence[int]
    delimiter: str  # a space stands for any run of white space
    comments: Sequence[str]  # those above the first row, without their marks

    def below(self, count: int) -> "Table":
        return attrs.evolve(self, rows=self.rows[count:], lines=self.lines[count:])

    def without(self, header: list[str]) -> "Table":
        """Files that were joined end to end repeat their header."""
        if header not in self.rows:
            return self
        kept = [k for k, row in enumerate(self.rows) if row != header]
        return attrs.evolve(
            self, rows=[self.rows[k] for k in kept], lines=[self.lines[k] for k in kept]
        )

    def lacks_numbers(self, width: int) -> bool:
        """Whether one of the first columns holds words only."""
        columns = (self.column(k)[:1000] for k in range(min(width, 9)))
        return any(any(column) and not any(map(is_number, column)) for column in columns)

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]


def split_table(source: Source) -> Table:
    source.reserve(source.text.count("\n") * EDGE_BYTES)
    delimiter = source.options.delimiter
    content: list[Line] = []
    comments: list[str] = []
    skipped: list[Line] = []
    for number, line in enumerate(source.text.split("\n"), 1):
        bare = line.strip()
        # A spreadsheet quotes a comment that holds its delimiter.
        if bare.startswith(_COMMENT) or (not content and bare.startswith(('"# ', '"% '))):
            if content:
                skipped.append((number, bare))
            else:
                comments.append(bare.lstrip('"#%/').strip(' \t,;"'))
        elif not content and (declared := re.fullmatch(r'(?i)"?sep=([^"])"?[,;]*', line)):
            delimiter = delimiter or declared[1]
        elif bare:
            content.append((number, line))
    if content and re.search(r"[\s,;]\{(\}$|')", content[0][1]):
        content = [(number, _without_dictionary(line)) for number, line in content]
    delimiter = delimiter or _find_delimiter(source, content[:200])
    rows, lines = [], []
    for number, row in _split(source, content, delimiter):
        rows.append(row)
        lines.append(number)
    if not rows:
        return Table([], [], delimiter, comments)
    if _lacks_corner(content, rows):
        rows[0].insert(0, "")
    _check_comments(source, skipped, rows, delimiter)
    return Table(_without_margin(rows), lines, delimiter, comments)


def _lacks_corner(content: Sequence[Line], rows: Sequence[list[str]]) -> bool:
    """R's `write.table` quotes its headings and row numbers, and puts no heading above those."""
    if len(rows) < 2 or len(rows[1]) != len(rows[0]) + 1 or any(map(is_number, rows[0])):
        return False
    return content[0][1][0] == '"' and all(re.match(r'"\d+"', line) for _, line in content[1:99])


def _without_dictionary(line: str) -> str:
    """`networkx.write_edgelist` ends a line with a dictionary; keep its weight."""
    ends, _, values = line.partition("{")
    weight = re.search(r"'weight': (?:np\.\w{1,9}\()?([^,})]*)", values)
    return ends + (weight[1] if weight else "")


def _find_delimiter(source: Source, sample: Sequence[Line]) -> str:
    def rows(delimiter: str) -> list[list[str]]:
        # Line by line, so that a quote under the wrong delimiter cannot swallow the rest.
        split = (_split(source, [line], delimiter, closed=False) for line in sample)
        return [row for part in split for _, row in part]

    # Blank rows of a spreadsheet say nothing of the cells.
    sample = [(number, line[:10_000]) for number, line in sample if line.strip(' \t,;"')]
    words = rows(" ")
    tables = {mark: rows(mark) for mark in "\t;,|" if any(mark in line for _, line in sample)}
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


def _split(
    source: Source, content: Sequence[Line], delimiter: str, *, closed: bool = True
) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        for number, line in content:
            if row := split_words(line):
                yield number, row
        return
    reader = csv.reader(
        [*(line + "\n" for _, line in content), _END], delimiter=delimiter, skipinitialspace=True
    )
    while reader.line_num < len(content):
        number = content[reader.line_num][0]
        try:
            row = [_trim(cell) for cell in next(reader)]
        except csv.Error as error:
            raise source.error(f"{error}; look for a quote that is not closed", number) from None
        if closed and reader.line_num > len(content):
            raise source.error("a quote is not closed; close or remove it", number)
        if row and "#" in row[-1] and is_number(value := row[-1].partition(" #")[0].strip()):
            row[-1] = value
        while row and not row[-1]:
            row.pop()
        if row:
            yield number, row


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
    if any(row[0] for row in rows):
        return rows
    margin = min(next((k for k, cell in enumerate(row) if cell), 0) for row in rows)
    return [row[margin:] for row in rows]


def _check_comments(
    source: Source, skipped: Sequence[Line], rows: Sequence[list[str]], delimiter: str
) -> None:
    """A name may start with #, and a comment may follow a name: say which was assumed."""
    if delimiter == " ":
        return
    for number, line in skipped:
        if line[1:2].isalnum() and line.count(delimiter) == len(rows[-1]) - 1:
            source.warn(
                f"{shown(line)} was skipped as a comment; if it is an edge, quote its first name",
                number,
            )
            break
    if cell := next((row[1] for row in rows if len(row) == 2 and " # " in row[1]), None):
        source.warn(f"{shown(cell)} was read as one name; give a comment a line of its own")
