"""The grid of a sweep, as it is typed."""

import math
from fractions import Fraction

from cvmgraph._cli.models import NUMBERS
from cvmgraph._cli.options import UsageError

MOST_VALUES = 100_000
_COUNTS = ("size",)
PARAMETERS = (*NUMBERS, "size", "mean_degree")


def parse_grid(words: list[str]) -> dict[str, list[float]]:
    grid: dict[str, list[float]] = {}
    for word in words:
        typed, _, text = word.partition("=")
        name = typed.strip().replace("-", "_")
        if name not in PARAMETERS or not text:
            raise UsageError(
                f"--grid has {word!r}; write NAME=VALUES, with a name among "
                f"{', '.join(PARAMETERS).replace('_', '-')}"
            )
        if name in grid:
            raise UsageError(f"--grid names {typed} twice; join its values with commas")
        try:
            values = parse_values(text)
        except (ValueError, OverflowError):
            raise UsageError(
                f"--grid has {word!r}; write numbers such as {typed}=0.5,1,2, or FIRST:LAST:STEP "
                f"such as {typed}=0.5:2:0.25, with at most {MOST_VALUES:,} values"
            ) from None
        if name in _COUNTS:
            if any(value % 1 for value in values):
                raise UsageError(f"--grid has {word!r}; give whole numbers")
            values = list(map(int, values))
        grid[name] = list(dict.fromkeys(values))
    return grid


def parse_values(text: str) -> list[float]:
    """Numbers, and ranges FIRST:LAST:STEP, with commas between them."""
    return [value for part in text.split(",") for value in _values(part)]


def _values(text: str) -> list[float]:
    numbers = [float(part) for part in text.split(":")]
    if any(map(math.isnan, numbers)):
        raise ValueError
    if len(numbers) == 1:
        return numbers
    # In the decimals that were typed, so that 0.1:0.3:0.1 ends at 0.3 itself.
    first, last, step = (Fraction(repr(number)) for number in numbers)
    if not step or not 0 <= (last - first) / step < MOST_VALUES:
        raise ValueError
    return [float(first + count * step) for count in range((last - first) // step + 1)]
