"""Labels as JSON that keeps their types."""

import datetime
import decimal
import fractions
import uuid
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from cvmgraph._support.errors import InvalidTypeError

_PLAIN = (type(None), bool, int, str)

# For each type that is stored as text: how to write it, and how to read it.
_TEXTUAL: dict[type, tuple[Callable[[Any], str], Callable[[str], Hashable]]] = {
    float: (repr, float),
    complex: (repr, complex),
    bytes: (bytes.hex, bytes.fromhex),
    fractions.Fraction: (
        lambda label: f"{label.numerator}/{label.denominator}",
        lambda text: fractions.Fraction(*map(int, text.split("/"))),
    ),
    decimal.Decimal: (str, decimal.Decimal),
    uuid.UUID: (str, uuid.UUID),
    datetime.date: (datetime.date.isoformat, datetime.date.fromisoformat),
    datetime.datetime: (datetime.datetime.isoformat, datetime.datetime.fromisoformat),
}
_READERS = {kind.__name__: read for kind, (_, read) in _TEXTUAL.items()}
_NUMPY = {np.dtype(code).name: np.dtype(code).type for code in "?bhiqBHIQefdFDUS"}


def encode(label: Hashable, *, as_text: bool) -> object:
    """The JSON value for a label. With `as_text`, one of an unknown type becomes its text."""
    kind = type(label)
    if kind in _PLAIN:
        return label
    if kind in _TEXTUAL:
        return {kind.__name__: _TEXTUAL[kind][0](label)}
    if isinstance(label, tuple | frozenset) and kind in (tuple, frozenset):
        parts = [encode(part, as_text=as_text) for part in label]
        return parts if kind is tuple else {"frozenset": sorted(parts, key=repr)}
    if isinstance(label, np.generic) and np.dtype(kind).name in _NUMPY:
        return {"numpy": [np.dtype(kind).name, encode(label.item(), as_text=as_text)]}
    if as_text:
        return str(label)
    raise InvalidTypeError(
        f"the label {label!r} is a {kind.__name__}, which a saved result cannot hold; "
        "pass labels_as_text=True, or relabel with numbers, text or tuples"
    )


def decode(stored: Any) -> Hashable:
    """The label for a value of `encode`."""
    if isinstance(stored, list):
        return tuple(map(decode, stored))
    label: Hashable = stored
    if isinstance(stored, dict):
        ((tag, content),) = stored.items()
        if tag == "frozenset":
            label = frozenset(map(decode, content))
        elif tag == "numpy":
            label = _NUMPY[content[0]](decode(content[1]))
        else:
            label = _READERS[tag](content)
    return label
