"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

from cvmgraph._files.source import Source, shown
from cvmgraph._files.text import option

MISSING = frozenset({"", "-", "na", "n/a", "#n/a", "null", "none"})
TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}

# Only what `str(int(text))` gives back, so that no two names become one number. Longer integers
# could be chosen to share one hash.
is_integer = re.compile(r"0|-?[1-9][0-9]{0,18}").fullmatch


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’\xa0\u202f]\d{{3}})+|\d+"
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUPING: dict[int, str | None] = {**dict.fromkeys(map(ord, " '’\xa0\u202f")), ord("−"): "-"}
_PLAIN = {
    ".": {**_GROUPING, ord(","): None},
    ",": {**_GROUPING, ord("."): None, ord(","): "."},
}


def is_number(text: str) -> bool:
    """Whether this is a number under either decimal mark."""
    return bool(_PATTERNS["."].fullmatch(text) or _PATTERNS[","].fullmatch(text))


def as_integer(text: str) -> str:
    """pandas and NumPy write the integers of a table that also holds floats as 3.0 or 3.00e+00."""
    floating = re.fullmatch(r"-?(0|[1-9]\d{0,14})[.,]0+|-?\d\.\d{6,18}e\+0\d", text, re.ASCII)
    return f"{float(text.replace(',', '.')):.15g}" if floating else text


def read_numbers(
    source: Source, cells: Sequence[str], lines: Sequence[int], delimiter: str, what: str
) -> list[float | None]:
    """The number in each cell, or None where it is missing."""
    # Where a point can only be a decimal point, `float` agrees with `plain_numbers`.
    usual = delimiter != ";" and source.options.decimal != ","
    if usual and not "".join(cells).encode().translate(None, b"0123456789.+-eE"):
        with contextlib.suppress(ValueError):
            numbers: list[Any] = list(map(float, cells))
            if math.isfinite(sum(numbers)):
                return numbers
    plain = plain_numbers(source, cells, lines, delimiter, what)
    return [float(plain[cell]) if cell in plain else None for cell in cells]


def plain_numbers(
    source: Source, cells: Sequence[str], lines: Sequence[int], delimiter: str, what: str
) -> dict[str, str]:
    """Each distinct cell that is not missing, spelled as `float` reads it.

    One decimal mark holds for all the cells, so any of them can settle what 1,234 means.
    """
    distinct = [cell for cell in dict.fromkeys(cells) if cell.lower() not in MISSING]

    def line(cell: str) -> int:
        return lines[cells.index(cell)]

    misfits = {
        mark: next((cell for cell in distinct if not _PATTERNS[mark].fullmatch(cell)), None)
        for mark in source.options.decimal or ".,"
    }
    marks = [mark for mark, misfit in misfits.items() if misfit is None]
    if not marks:
        cell = next((cell for cell in distinct if not is_number(cell)), None)
        if cell is not None:
            other = f", or say what each column holds with {option('columns')}"
            raise source.error(
                f"the {what} {shown(cell)} is not a number; correct it{other * (what != 'entry')}",
                line(cell),
            )
        mark, cell = next((mark, misfit) for mark, misfit in misfits.items() if misfit)
        raise source.error(
            f"the {what} {shown(cell)} does not fit the decimal mark {mark!r}; use one mark "
            f"throughout, and name it with {option('decimal')}",
            line(cell),
        )
    mark = marks[0]
    doubtful = next((cell for cell in distinct if "," in cell or "." in cell), None)
    if len(marks) == 2 and doubtful:
        doubt = f"{shown(doubtful)} may hold a decimal mark or a mark of thousands"
        written = {sign for sign in ".," if any(sign in cell for cell in distinct)}
        if delimiter == ";" and len(written) == 1:
            mark = written.pop()
            source.doubt(
                f"{doubt}, and was read as a decimal", "decimal", mark, line=line(doubtful)
            )
        elif "," in written:
            raise source.error(
                f"{doubt}; name the decimal mark with {option('decimal')}", line(doubtful)
            )
    plain = {cell: cell.translate(_PLAIN[mark]) for cell in distinct}
    for cell, text in plain.items():
        if math.isinf(float(text)):
            raise source.error(f"the {what} {shown(cell)} is too large; correct it", line(cell))
    return plain


def weight_of(source: Source, value: object, line: int | None = None) -> float:
    """A weight in a format that prescribes the decimal point."""
    text = str(value).strip()
    if "," in text or not _PATTERNS["."].fullmatch(text):
        raise source.error(
            f"the weight {shown(text)} is not a number; write it like 0.5 or 1e-3", line
        )
    weight = float(text.translate(_PLAIN["."]))
    if math.isinf(weight):
        raise source.error(f"the weight {shown(text)} is too large; correct it", line)
    return weight
