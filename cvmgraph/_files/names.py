"""The names of nodes: when they are integers, and when they may be something else."""

import contextlib
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import attrs

from cvmgraph._files.decimals import MISSING, as_integer, is_integer, is_number
from cvmgraph._files.listing import Listing
from cvmgraph._files.source import Source, shown
from cvmgraph._files.text import option

_NOBODY = MISSING | {"nan", "<na>", "?", ".", "unknown", "missing", "nobody"}


def node_labels(*columns: Sequence[str]) -> list[Sequence[Any]]:
    """The columns as integers if every name is one, and otherwise as they are."""
    text = "\n".join(itertools.chain([""], *columns)).encode(errors="replace")
    plain = not text.translate(None, b"0123456789-\n") and text.count(b"\n") == sum(
        map(len, columns)
    )
    if plain and not re.search(rb"-0|\n0\d|\n-?\d{20}", text):
        with contextlib.suppress(ValueError):
            return [list(map(int, column)) for column in columns]
    whole = all(is_integer(as_integer(name)) for name in itertools.chain(*columns))
    # Among plain integers, 1.000 may be a thousand.
    if whole and not (re.search(rb"(?m)[.,]000$", text) and re.search(rb"(?m)^\d+$", text)):
        return [[int(as_integer(name)) for name in column] for column in columns]
    return list(columns)


def checked_names(source: Source, listing: Listing, codes: Collection[str] = ()) -> Listing:
    """The listing without the markers that the user named. Other doubtful names get a warning.

    `codes` are names that the reader has its own reasons to take for markers.
    """
    markers = source.options.missing
    if markers:
        pairs = enumerate(zip(listing.sources, listing.targets, strict=True))
        listing = listing.take([k for k, pair in pairs if markers.isdisjoint(pair)])
        nodes = {name: values for name, values in listing.nodes.items() if name not in markers}
        listing = attrs.evolve(listing, nodes=nodes)
    ends = [*listing.sources, *listing.targets]
    # Plain digits hide no word and no twin, which spares a long list the search.
    names = [] if "".join(ends).isdigit() else list(dict.fromkeys(ends))
    # A name that only starts one edge acts like any node.
    odd = (x for x in _outliers(ends, names) if x in listing.targets or ends.count(x) > 1)
    if code := next(itertools.chain(codes, odd), None):
        reading = f"{shown(code)} was read as a node, but may mark that there is nobody"
        source.doubt(reading, "missing", (), code)
    textual = names and isinstance(node_labels(names)[0][0], str)
    told = not textual or _near_twins(source, names) or code or markers is not None
    if not told and (stray := _stray_name(listing)):
        source.doubt(
            f"{shown(stray)} was read as a node's name, so all names are text; correct it, or give "
            f"{option('layout')} if this is no list of edges",
            "columns",
        )
    return listing


def _outliers(ends: list[str], names: list[str]) -> Iterator[str]:
    """Words for nothing, a few negative numbers, and nines that are longer than all other ids."""
    yield from (name for name in names if name.lower() in _NOBODY)
    negative = [name for name in names if name[0] == "-" and is_integer(as_integer(name))]
    if len(negative) <= min(3, len(names) - len(negative)):
        yield from negative
    nines = "9" * max(map(len, ends), default=0)
    if len(nines) > 1 and not names and all(len(x) < len(nines) or x == nines for x in ends):
        yield nines


def _stray_name(listing: Listing) -> str | None:
    """A piece of a printed list or table, or a weight or damaged cell among whole numbers."""
    if re.fullmatch(r"[(\[][^)\]]*|:?-{3,}:?", listing.sources[0]):
        return listing.sources[0]
    for ends in listing.sources, listing.targets:
        if 3 * sum(map(is_number, ends[:999])) >= 2 * len(ends[:999]):
            odd = [x for x in ends if not x.isdigit() and not re.fullmatch(r"-?\d+(\.0)?", x)]
            if odd and (len(set(odd)) < 4 or all(map(is_number, odd[:999]))):
                return odd[0]
    return None


def _near_twins(source: Source, names: list[str]) -> bool:
    """Point out names that differ only in case, spacing, a last full stop or a .0."""
    short = "\n".join([*(name if len(name) < 200 else str(hash(name)) for name in names), ""])
    text = re.sub(r"[^\S\n]|\u200b", "", unicodedata.normalize("NFKC", short).casefold())
    plain = [name.rstrip(".,;:") for name in text.replace(".0\n", "\n").split("\n")[:-1]]
    if len(set(plain)) < len(names):
        ordered = itertools.pairwise(sorted(zip(plain, names, strict=True)))
        one, other = next((a[1], b[1]) for a, b in ordered if a[0] == b[0])
        source.warn(
            f"{shown(one)} and {shown(other)} are read as two nodes; if they are one, spell them "
            "alike"
        )
    return len(set(plain)) < len(names)
