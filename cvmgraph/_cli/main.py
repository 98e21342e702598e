"""The entry point: pick the command, and turn whatever goes wrong into one plain message."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cvmgraph as cvm
from cvmgraph._cli import (
    compare,
    critical,
    explain,
    fit,
    infer,
    paper,
    posterior,
    run,
    stationary,
    sweep,
)
from cvmgraph._cli.options import Options, Parser, UsageError

_COMMANDS = (run, posterior, fit, compare, explain, stationary, critical, sweep, infer, paper)
_REFUSED, _MISUSED, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141

# The library's remedies, as they are typed here.
_SPELLINGS = {
    "runs=...": "--runs",
    "record=Record(nodes=..., times=...)": "--every or --table means",
    "depth(n, memory=...)": "depth(n) with --memory",
    "use evolve, or build": "use an approximation, or build",
    "give as `initial`": "give as --initial",
    "use simulate": "use --method monte-carlo",
    "method='double-loop'": "--solver double-loop",
    "method='exact'": "--method exact",
    "more `seconds`": "more --seconds",
    "method='sequential'": "--solver sequential",
    "max_sweeps": "--max-sweeps",
    "spontaneous= or": "--spontaneous or",
    "leave out earlier=": "leave out --earlier",
    "max_steps": "--max-steps",
    "max_iterations, or fit its model again": "--max-iterations",
    "say standard_errors=False": "add --no-standard-errors",
    "give bounds=": "give --bounds",
    "say with initial=": "say with --initial",
    "leave out the approximation": "leave out --method",
    "; `Engine.fallbacks` lists them all": "",
    "; `failures` lists them all": "",
}


def build_parser() -> tuple[Parser, dict[str, Parser]]:
    """The parser of the whole line, and that of each command."""
    parser = Parser(
        prog="cvmgraph",
        description=cvm.__doc__,
        epilog="`cvmgraph COMMAND --help` lists the options of a command.",
    )
    parser.add_argument("--version", action="version", version=f"cvmgraph {cvm.__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for module in _COMMANDS:
        name, purpose = module.__name__.rpartition(".")[2], module.__doc__ or " "
        summary = purpose[0].lower() + purpose[1:-1]
        command = commands.add_parser(name, help=summary, description=purpose)
        module.add_options(command)
        command.set_defaults(execute=module.execute)
        files = [action.metavar for action in command._actions if not action.option_strings]
        command.usage = " ".join(["%(prog)s", *map(str, files), "[options]"])
    return parser, commands.choices


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            return _execute(arguments)
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except cvm.Error as error:
        _tell("error", error)
        return _MISUSED if isinstance(error, UsageError) else _REFUSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _PIPE_CLOSED
    except OSError as error:
        _discard_output()
        _tell("error", error)
        return _REFUSED
    except MemoryError:
        _tell("error", "the memory ran out; close other programs, or take a smaller problem")
        return _REFUSED


def _execute(arguments: Sequence[str] | None) -> int:
    parser, commands = build_parser()
    try:
        typed, unknown = parser.parse_known_args(arguments)
    except SystemExit:  # after --help or --version
        return 0
    options = Options(typed)
    command = commands.get(options.take("command"), parser)
    if unknown:
        command.error(f"{unknown[0]} is not understood")
    if command is parser:
        parser.print_help(sys.stderr)
        return _MISUSED
    told = set()

    def show(message: Warning | str, *place: Any, **more: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            _tell("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", cvm.Caution)
        warnings.showwarning = show
        return int(options.take("execute")(options))


def _tell(kind: str, message: object) -> None:
    text = str(message)
    for python, typed in _SPELLINGS.items():
        text = text.replace(python, typed)
    print(f"cvmgraph: {kind}: {text}", file=sys.stderr)


def _discard_output() -> None:
    """Python flushes again as it exits, and would complain of the same fault."""
    with suppress(OSError, ValueError):
        if sys.__stdout__ is not None and sys.stdout is sys.__stdout__:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.__stdout__.fileno())
