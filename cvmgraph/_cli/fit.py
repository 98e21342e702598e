"""Find the numbers of a model that make observed runs most likely."""

import argparse
from collections.abc import Iterable
from typing import Any

import cvmgraph as cvm
from cvmgraph._cli import methods, outputs
from cvmgraph._cli.declarations import parse_approximation
from cvmgraph._cli.models import NUMBERS, add_model_options, read_model_options
from cvmgraph._cli.networks import add_network_options
from cvmgraph._cli.observations import add_observation_options, read_observation_files
from cvmgraph._cli.options import (
    OptionGroup,
    Options,
    Parser,
    UsageError,
    add_switch,
    number,
    whole,
)
from cvmgraph._cli.printing import INCOMPLETE, MOST_ROWS, print_first_rows, subject
from cvmgraph._cli.starts import START_OPTIONS, add_start_options, read_start_options
from cvmgraph._files.recordings import read_groups, read_recording

_WAYS = ("shared", "each", "scale")
# Where the search starts for a number that the line does not give.
_STARTS = dict.fromkeys(NUMBERS, 0.1) | {"beta": 1.0, "temperature": 1.0, "weight": 1.0}
del _STARTS["field"]
_RIVALS = {"beta": "temperature", "temperature": "beta", "count": "share", "share": "count"}


def add_options(parser: Parser) -> None:
    group: OptionGroup = parser.add_argument_group("fit")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add = group.add_argument
    add(
        "--fit",
        metavar="NAME[=HOW]",
        required=True,
        help="what to fit, such as infection. HOW is shared (the default), each, scale, or a file "
        "with a node and its group in each row",
        **several,
    )
    add(
        "--recordings",
        metavar="FILE",
        help="states with a column for each node and a row for each time, as a table or as .npy",
        **several,
    )
    add("--bounds", type=_bounds, metavar="NAME=LOW:HIGH", help="either may be empty", **several)
    add(
        "--penalty",
        type=_penalty,
        metavar="[NAME=]WEIGHT[:CENTRE]",
        help="subtract WEIGHT / 2 times the square of each value less CENTRE (default: 0)",
        **several,
    )
    add("--method", help="for runs with gaps: pair, 'history(N)', or for spins diamond")
    add("--max-iterations", type=whole(1), metavar="N", help="default: 1000")
    add_switch(group, "--no-standard-errors", "they take long for many values")
    methods.add_threads_option(group)
    add("--output", metavar="FILE", help="a table (.csv) of all values and standard errors")
    add_observation_options(parser, required=False, several=True)
    add_start_options(parser.add_argument_group("start", "Not needed if time 0 was seen in full."))
    add_model_options(parser)
    add_network_options(parser)


def execute(options: Options) -> int:
    ways = _once("--fit", (text.partition("=")[::2] for text in options.take("fit")))
    files, recordings = read_observation_files(options), options.take("recordings", [])
    if not files and not recordings:
        raise UsageError("there is nothing to fit to; add --observations FILE or --recordings FILE")
    _once("the data", ((path, None) for path in [*(x.path for x in files), *recordings]))
    starts = {
        name: _STARTS[name]
        for name, way in ways.items()
        if name in _STARTS and way != "scale"
        if name not in options and _RIVALS.get(name, name) not in options
    }
    encoding = options.peek("encoding")
    recipe = read_model_options(options, varied=starts)
    if recipe.continuous:
        raise UsageError("fit needs steps; leave out --continuous, and it fits chances per step")
    typed_start = any(name in options for name in START_OPTIONS)
    start = read_start_options(options, recipe.name) if typed_start else None
    settings = _read_settings(options, ways)
    groups = {name: way for name, way in ways.items() if way and way not in _WAYS}
    inputs = [*recipe.files, *(x.path for x in files), *recordings, *groups.values()]
    output = outputs.read_output(options, inputs)
    options.refuse_untaken("here")

    model = recipe.build(recipe.load(), **starts)
    parameters: dict[str, Any] = {name: way or None for name, way in ways.items()}
    parameters |= {name: _groups(name, path, model, encoding) for name, path in groups.items()}
    runs: dict[str, Any] = {file.path: file.load(model) for file in files}
    for path in recordings:
        runs |= read_recording(path, model, encoding)
    initial = None if start is None else start.initial(model)
    found = cvm.fit(model, parameters, runs, initial=initial, progress=True, **settings)
    if output:
        found.to_csv(output)
    _print(model, found)
    return 0 if found.converged else INCOMPLETE


def _read_settings(options: Options, names: Iterable[str]) -> dict[str, Any]:
    settings = options.take_given("max_iterations", "threads")
    settings["standard_errors"] = not options.take("no_standard_errors")
    settings["bounds"] = _once("--bounds", options.take("bounds", []))
    penalties = _once("--penalty", options.take("penalty", []))
    settings["penalty"] = dict.fromkeys(names, penalties.pop("", 0.0)) | penalties
    if "method" in options:
        settings["approximation"] = parse_approximation(options.take("method"))
    return settings


def _groups(name: str, path: str, model: cvm.Model, encoding: str | None) -> Any:
    try:
        return read_groups(path, model.nodes, encoding)
    except FileNotFoundError:
        raise UsageError(
            f"--fit {name}={path} names no file of groups, nor one of {', '.join(_WAYS)}; a value "
            "to start from goes with the model's own option"
        ) from None


def _once(place: str, pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise UsageError(f"{name or 'a weight'} stands twice in {place}; keep one")
        found[name] = value
    return found


def _bounds(text: str) -> tuple[str, tuple[float | None, ...]]:
    name, _, ends = text.partition("=")
    if ends.count(":") != 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not such as infection=0:0.5 or coupling=0:")
    return name, tuple(number(end) if end else None for end in ends.split(":"))


def _penalty(text: str) -> tuple[str, tuple[float, float]]:
    name, _, numbers = text.rpartition("=")
    weight, _, centre = numbers.partition(":")
    return name, (number(weight), number(centre or "0"))


def _print(model: cvm.Model, found: cvm.Fit) -> None:
    print(f"{subject(model)}, by the {'exact' if found.exact else 'approximate'} likelihood")
    status = "converged" if found.converged else "NOT converged"
    print(f"log evidence = {found.log_evidence:.6f}; {status}")
    rows: list[Any] = found.rows()
    labelled = any(label is not None for _, label, _, _ in rows)
    # A value for all comes before the many that may not be shown.
    rows.sort(key=lambda row: row[1] is not None)
    cells = [(name, *[_label(of)] * labelled, *rest) for name, of, *rest in rows[:MOST_ROWS]]
    print_first_rows(["parameter", *["of"] * labelled, "value", "standard error"], cells, len(rows))


def _label(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else "" if label is None else label
