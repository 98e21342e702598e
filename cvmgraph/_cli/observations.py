"""Options that name a file of observations, and say how to read it."""

from collections.abc import Mapping
from typing import Any

import attrs

import cvmgraph as cvm
from cvmgraph._cli.networks import find_labels
from cvmgraph._cli.options import Options, Parser, number

_SETTINGS = ("sensitivity", "specificity", "detects", "first_time")


def add_observation_options(parser: Parser, *, required: bool, several: bool = False) -> None:
    add = parser.add_argument_group("observations").add_argument
    add(
        "--observations",
        metavar="FILE",
        required=required,
        help="a table of node, time and result, which is a state, positive or negative"
        + "; each file, or each value of a column 'run', is a run" * several,
        **dict[str, Any]({"nargs": "+", "action": "extend"} if several else {}),
    )
    add("--sensitivity", type=number, metavar="P", help="of the tests (default: 1)")
    add("--specificity", type=number, metavar="P", help="of the tests (default: 1)")
    add("--detects", nargs="+", metavar="STATE", help="what makes a test positive (default: I)")
    add(
        "--first-time",
        metavar="TIME",
        help="for a network without times: where step 1 starts, in the file's dates or unit; "
        "--step-length and --date-format then describe this file",
    )


@attrs.frozen
class ObservationFile:
    path: str
    settings: Mapping[str, Any]

    def load(self, model: cvm.Model) -> list[Any]:
        settings = dict(self.settings)
        if "detects" in settings:
            typed = [state.upper() for state in settings["detects"]]
            settings["detects"] = set(find_labels(typed, model.states, "state"))
        return cvm.read_observations(self.path, model, **settings)


def read_observation_options(options: Options) -> ObservationFile | None:
    """As `read_observation_files`, for a command that takes one."""
    return next(iter(read_observation_files(options)), None)


def read_observation_files(options: Options) -> list[ObservationFile]:
    """Call this before the network's options are read, since it may take some of them away."""
    if "observations" not in options:
        options.refuse_untaken("without --observations", *_SETTINGS)
        return []
    settings = options.take_given(*_SETTINGS)
    if "first_time" in settings:
        settings |= options.remove("step_length", "date_format")
    if "encoding" in options:
        settings["encoding"] = options.peek("encoding")
    paths = options.take("observations")
    return [ObservationFile(x, settings) for x in ([paths] if isinstance(paths, str) else paths)]
