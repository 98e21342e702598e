"""Measure the error and the time of approximations."""

from pathlib import Path

import cvmgraph as cvm
from cvmgraph._cli import methods, outputs
from cvmgraph._cli.clock import add_clock_options, read_clock
from cvmgraph._cli.models import add_model_options, read_model_options
from cvmgraph._cli.networks import add_network_options, find_labels
from cvmgraph._cli.observations import add_observation_options, read_observation_options
from cvmgraph._cli.options import Options, Parser, UsageError, whole
from cvmgraph._cli.printing import subject
from cvmgraph._cli.starts import add_start_options, read_start_options
from cvmgraph._support.writing import write_csv


def add_options(parser: Parser) -> None:
    group = parser.add_argument_group("comparison", "The truth is exact enumeration by default.")
    add_clock_options(group)
    add_start_options(group)
    truth = group.add_mutually_exclusive_group()
    truth.add_argument("--runs", type=whole(2), help="compare with this many Monte Carlo runs")
    truth.add_argument("--reference", metavar="FILE", help="compare with a saved result (.npz)")
    group.add_argument("--state", help="compare the probability of this state")
    add_observation_options(parser, required=False)
    add_model_options(parser, seed="of Monte Carlo, and picks an ensemble's instance")
    methods.add_threads_option(methods.add_method_options(parser, several=True))
    group = parser.add_argument_group("results")
    group.add_argument("--output", metavar="FILE", help="the errors at each time (.csv)")
    outputs.add_plot_option(group, "error against seconds")
    add_network_options(parser)


def execute(options: Options) -> int:
    seen = read_observation_options(options)
    recipe = read_model_options(options)
    start = read_start_options(options, recipe.name)
    texts = options.take("method", ["star", "pair", "diamond"])
    for text in texts:
        if text.lower() in ("exact", "monte-carlo"):
            raise UsageError(f"--method takes approximations; leave out {text}, and see --runs")
    chosen = methods.read_methods(options, recipe, texts)
    if len({method.base.name for method in chosen}) < len(chosen):
        raise UsageError("--method names one method twice; keep one")
    settings = read_clock(options) | options.take_given("runs", "threads", "reference", "state")
    if "runs" in settings:
        settings |= options.take_given("seed")
    options.refuse_untaken("without --runs", "seed")
    inputs = recipe.files + [settings[name] for name in ["reference"] if name in settings]
    inputs += [seen.path] if seen else []
    output, plot = outputs.read_output(options, inputs), outputs.read_plot(options, inputs)
    options.refuse_untaken("here")

    if "reference" in settings:
        settings["reference"] = cvm.load(settings["reference"])
    graph = recipe.load()
    model = recipe.build(graph)
    if seen:
        settings["observations"] = seen.load(model)
    if "state" in settings:
        [settings["state"]] = find_labels([settings["state"].upper()], model.states, "state")
    # Loops are there to be judged, so each method runs without them as well.
    approximations = [method.base for method in chosen]
    approximations += [method.on(graph) for method in chosen if method.loops]
    comparison = cvm.compare(
        model, approximations, initial=start.initial(model), progress=True, **settings
    )
    if output:
        _write(comparison, output)
    if plot:
        outputs.write_plot(plot, lambda ax: cvm.plot(comparison, ax=ax))
    print(subject(model), comparison, sep="\n")
    return 0


def _write(comparison: cvm.Comparison, path: Path) -> None:
    columns = {"time": next(iter(comparison.trajectories.values())).times, **comparison.errors}
    if comparison.noise is not None:
        columns["sampling_noise"] = comparison.noise
    write_csv(path, columns, zip(*(column.tolist() for column in columns.values()), strict=True))
