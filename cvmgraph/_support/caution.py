"""Warnings that point at the user's line, however deep in the library they arise."""

import inspect
import warnings

from cvmgraph._support.errors import Caution


def caution(message: str, kind: type[Caution] = Caution) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("cvmgraph."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
