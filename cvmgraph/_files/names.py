"""Cells of a list that were read as nodes, and may be something else."""

import itertools
import re
import unicodedata
from collections.abc import Collection

import attrs

from cvmgraph._files.decimals import MISSING, is_number
from cvmgraph._files.listing import Listing, Source, shown
from cvmgraph._files.text import option

_NOBODY = MISSING | {"nan", "<na>", "?", ".", "unknown", "missing"}


def checked_names(source: Source, listing: Listing, suspects: Collection[str] = ()) -> Listing:
    """The listing without the markers that the user named. Other doubtful names get a warning."""
    markers = source.options.missing
    if markers:
        pairs = enumerate(zip(listing.sources, listing.targets, strict=True))
        listing = listing.take([k for k, pair in pairs if markers.isdisjoint(pair)])
        nodes = {name: values for name, values in listing.nodes.items() if name not in markers}
        listing = attrs.evolve(listing, nodes=nodes)
    text = "\n".join(["", *listing.sources, *listing.targets, ""])
    if text.encode(errors="replace").translate(None, b"0123456789\n"):
        names = list(dict.fromkeys(text.split("\n")))[1:]
        _check_spelling(source, names)
        _check_fractions(source, listing)
        suspects = [*suspects, *_unlike_names(listing, names)]
    if markers is None and (marker := next(iter(suspects), None) or _nines(text)):
        source.warn(
            f"{shown(marker)} was read as a node, but may mark that there is nobody; drop its "
            f"edges with {option('missing', marker)}, or keep it with missing=() (--missing '')"
        )
    return listing


def _unlike_names(listing: Listing, names: list[str]) -> list[str]:
    """Words for nothing, and a few negative numbers, where they do not act like any other node."""
    words = [name for name in names if name.lower() in _NOBODY]
    if words and all(is_number(name) for name in names if name not in words):
        return words
    negative = [name for name in names if name[0] == "-" and is_number(name)]
    few = negative if len(negative) < min(4, len(names) - len(negative) + 1) else []
    return [x for x in words + few if x in listing.targets or listing.sources.count(x) > 1]


def _nines(text: str) -> str | None:
    """A code such as 999, among numbers that all have fewer digits and a gap below it."""
    longest = max(re.findall(r"\n(9{2,19})(?=\n)", text), key=len, default="")
    near = rf"\n(?!{longest}\n)(?:[^\d\n]|\d{{{len(longest)}}})"
    return longest if text.count(f"\n{longest}") > 1 and not re.search(near, text) else None


def _check_fractions(source: Source, listing: Listing) -> None:
    for ends in listing.sources[:1000], listing.targets[:1000]:
        fraction = next((name for name in ends if re.fullmatch(r"-?0?[.,]\d*[1-9]\d*", name)), None)
        if fraction and all(map(is_number, ends)) and not source.options.columns:
            source.warn(
                f"{shown(fraction)} was read as a node; if it is a weight, give "
                f"{option('layout', 'matrix')}, and otherwise {option('columns')}"
            )
            return


def _check_spelling(source: Source, names: list[str]) -> None:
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
