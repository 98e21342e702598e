"""Refuse work that cannot fit in memory, before it is allocated."""

import math
import os
import re

from cvmgraph._support.errors import InvalidValueError, TooLargeError
from cvmgraph._support.host import usable_memory

_VARIABLE = "CVMGRAPH_MEMORY"


def memory_limit() -> int:
    """Bytes that one job may take: as the user says, or three quarters of what the host allows."""
    if not (text := os.environ.get(_VARIABLE, "").strip()):
        return usable_memory() * 3 // 4
    if (size := read_bytes(text)) is None:
        raise InvalidValueError(f"{_VARIABLE} is {text!r}; give a size such as 500MB or 16GiB")
    return size


def read_bytes(text: str) -> int | None:
    """The size that a text such as "2MB" or "1.5 GiB" stands for, if any."""
    match = re.fullmatch(r"(\d+\.?\d*(?:e\d\d?)?) *(?:([kmgt])(i?))?b?", text.strip().lower())
    if not match or not 0 < float(match[1]) < 1e18:
        return None
    power = " kmgt".index(match[2] or " ")
    return max(1, round(float(match[1]) * int((1024 if match[3] else 1000) ** power)))


def format_bytes(size: float) -> str:
    """A size for people. It may be an integer beyond the range of a float."""
    if size >= 10**18:
        return f"10^{math.log10(size):.0f} bytes"
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = int(math.log10(max(size, 1)) // 3)
    return f"{size / 1000**power:.{1 if power else 0}f} {units[power]}"


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse `work` if `size` bytes do not fit."""
    if size > memory_limit():
        raise TooLargeError(
            f"{work} needs {format_bytes(size)} of memory, and "
            f"{format_bytes(memory_limit())} can be used here ({_VARIABLE} sets that); {remedy}"
        )
