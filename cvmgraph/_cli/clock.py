"""Options that say for how long a model runs: some steps, or up to real times."""

import argparse
from typing import Any

from cvmgraph._cli.grids import MOST_VALUES, parse_values
from cvmgraph._cli.options import OptionGroup, Options, UsageError, whole

Clock = dict[str, Any]  # `steps` or `times`, as keyword arguments


def add_clock_options(group: OptionGroup, steps: str = "the number of steps") -> None:
    either = group.add_mutually_exclusive_group()
    either.add_argument("--steps", type=whole(0), help=steps)
    either.add_argument(
        "--times",
        type=_times,
        help="real times, such as 0,0.5,2 or FIRST:LAST:STEP; the model's numbers are then rates",
    )


def read_clock(options: Options, *, required: bool = True) -> Clock:
    clock = options.take_given("steps", "times")
    if "continuous" in options and ("steps" in clock or (required and not clock)):
        raise UsageError("a model in rates takes no --steps; give --times, such as --times 0,0.5,2")
    if required and not clock:
        raise UsageError("--steps is required; add it, or --times for a model in rates")
    return clock


def _times(text: str) -> list[float]:
    try:
        times = parse_values(text)
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no list of times; write 0,0.5,2, or FIRST:LAST:STEP such as 0:10:0.5, "
            f"with at most {MOST_VALUES:,} times"
        ) from None
    if times != sorted(set(times)):
        raise argparse.ArgumentTypeError(f"{text!r} does not rise; give each time once, in order")
    return times
