"""The words that head the columns of an edge list."""

import itertools
import re
from collections.abc import Sequence

TITLE_ROWS = 30  # how far down a header is looked for

_ARROWS = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("origin", "destination"),
    ("origin", "dest"),
    ("sender", "receiver"),
    ("sender", "recipient"),
    ("pre", "post"),
    ("tail", "head"),
    ("quelle", "ziel"),
    ("level0", "level1"),
)
# These may also head the start and end of a contact, so other names go first.
_PREPOSITIONS = (("from", "to"), ("von", "nach"))
_PAIRS = (("i", "j"), ("u", "v"), ("ego", "alter"), ("person", "contact"), ("left", "right"))
_SUFFIXES = (("1", "2"), ("a", "b"), ("i", "j"), ("u", "v"), ("x", "y"), ("one", "two"))
_STEMS = (
    "node|vertex|id|name|person|participant|individual|user|actor|agent|student|animal|"
    "author|gene|protein|interactor|tag|badge|contact|p|n|v"
)
NODE = rf"({_STEMS}|patient|subject|respondent|ego|label|site)s?(id|name|label)?"
# What pandas, R, MATLAB and spreadsheets put before the number of a column that has no name.
_DEFAULT = re.compile(r"(v|x|var|col|column|unnamed|)([0-9]{1,9})")
_ROLES = {
    "weight": "weights?|w|value|strength|count|gewicht|poids|peso",
    "time": r"t|ts|(contact|unix|start)?(date|time|datetime)(stamp)?(s|sec|seconds|utc)?|day|"
    "when|start|begin|onset|from|step|timestep|datum|zeit|uhrzeit",
    "end": "end(date|time|datetime)?|stop|until|terminus|to",
}


def word(heading: str) -> str:
    """A heading without case, punctuation, or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.split(r"[(\[]", heading, maxsplit=1)[0].lower())


def is_index(heading: str) -> bool:
    """Whether a tool writes this above its numbers or names of rows."""
    return bool(re.fullmatch(r"|Unnamed: 0(\.\d)?|index|\.\.\.1|X", heading))


def is_default_header(row: Sequence[str]) -> bool:
    """Whether the cells count the columns as a tool does: 0, 1, 2 or V1, V2, V3."""
    first = _DEFAULT.fullmatch(word(row[0])) if row else None
    if first is None or first[2] not in ("0", "1"):
        return False
    start = int(first[2])
    return all(
        (word(cell) if first[1] or "[" in cell else cell) == f"{first[1]}{k}"
        for k, cell in enumerate(row, start)
    )


def numbered_columns(row: Sequence[str]) -> list[int]:
    """The first columns whose headings count, as friend1, friend2 and friend3 do."""
    words = [word(cell) for cell in row[:1000]]
    for stem in (text[:-1] for text in words if re.fullmatch(r".*\D.*1", text)):
        counted = itertools.takewhile(words.__contains__, (f"{stem}{k}" for k in range(1, 1000)))
        if len(found := list(map(words.index, counted))) > 1:
            return found
    return []


def label_key(label: str) -> str:
    """What is left of a label when R has made a name of it: 7 of X7 or V7, and ab of a.b."""
    text = re.sub(r"[\W_]+", "", label.casefold())
    return default[2] if (default := _DEFAULT.fullmatch(text)) else text


def named_ends(row: Sequence[str]) -> tuple[int, int, bool] | None:
    """The columns that a header names as an edge's ends, and whether the names have a direction."""
    words = [word(cell) for cell in row[:100]]
    bare = [re.sub(r"(?<=.)(node)?(id|name|label)?$", "", text[:40], count=1) for text in words]
    numbered = [
        (match[0], match[1] + two + match[2])
        for one, two in _SUFFIXES
        for text in words
        if (match := re.fullmatch(rf"((?:{_STEMS})(?:id|name)?){one}(id|name|)", text))
    ]
    for pairs, names, arrow in (
        (_ARROWS, bare, True),
        (numbered, words, False),
        (_PREPOSITIONS, bare, True),
        (_PAIRS, bare, False),
    ):
        for start, end in pairs:
            if start in names and end in names:
                return names.index(start), names.index(end), arrow
    return None


def role_of(heading: str) -> str | None:
    """What a column holds, if it is not an end of the edge and its heading tells."""
    text = word(heading)
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, text)), None)


def tool_header(row: Sequence[str]) -> int | None:
    """For a header that only counts its columns, how many columns of row numbers come first."""
    skip = len(list(itertools.takewhile(is_index, row)))
    return skip if len(row) > skip + 1 and is_default_header(row[skip:]) else None
