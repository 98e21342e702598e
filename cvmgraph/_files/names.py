"""The names of nodes: when they are integers, and when they may be something else."""

import contextlib
import itertools
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import attrs

from cvmgraph._files.decimals import MISSING, as_integer, is_number
from cvmgraph._files.listing import Listing, Source, is_integer, shown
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


def checked_names(source: Source, listing: Listing, suspects: Collection[str] = ()) -> Listing:
    """The listing without the markers that the user named. Other doubtful names get a warning."""
    markers = source.options.missing
    if markers:
        pairs = enumerate(zip(listing.sources, listing.targets, strict=True))
        listing = listing.take([k for k, pair in pairs if markers.isdisjoint(pair)])
        nodes = {name: values for name, values in listing.nodes.items() if name not in markers}
        listing = attrs.evolve(listing, nodes=nodes)
    text, names = "\n".join(["", *listing.sources, *listing.targets, ""]), []
    if text.encode(errors="replace").translate(None, b"0123456789\n"):
        names = list(dict.fromkeys(text.split("\n")))[1:]
    suspects = [*suspects, *_unlike_names(listing, names), *_nines(text)]
    if suspects and markers is None:
        source.warn(
            f"{shown(suspects[0])} was read as a node, but may mark that there is nobody; drop its "
            f"edges with {option('missing', suspects[0])}, or pass missing=() (--missing '')"
        )
    if names and isinstance(node_labels(names)[0][0], str) and not _near_twins(source, names):
        stray = None if suspects or source.options.columns else _stray_name(listing)
        if stray and markers is None:
            source.warn(
                f"{shown(stray)} was read as a node's name, so all names are text; correct it, or "
                f"confirm the columns with {option('columns')}, or give {option('layout')}"
            )
    return listing


def _unlike_names(listing: Listing, names: list[str]) -> list[str]:
    """Words for nothing, and a few negative numbers, where they do not act like any other node."""
    words = [name for name in names if name.lower() in _NOBODY]
    if words and all(is_number(name) for name in names if name not in words):
        return words
    negative = [name for name in names if name[0] == "-" and is_integer(as_integer(name))]
    few = negative if len(negative) < min(4, len(names) - len(negative) + 1) else []
    return [x for x in words + few if x in listing.targets or listing.sources.count(x) > 1]


def _nines(text: str) -> list[str]:
    """A code such as 999, among numbers that all have fewer digits and a gap below it."""
    longest = max(re.findall(r"\n(9{2,19})(?=\n)", text), key=len, default="")
    near = rf"\n(?!{longest}\n)(?:[^\d\n]|\d{{{len(longest)}}})"
    return (
        [longest]
        if longest and text.count(f"\n{longest}") + len(longest) > 3 and not re.search(near, text)
        else []
    )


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
