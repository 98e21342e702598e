"""Follow a model on a network through time."""

import functools
from collections.abc import Callable
from typing import Any

import cvmgraph as cvm
from cvmgraph._cli import methods, outputs
from cvmgraph._cli.checking import add_check_option, read_check
from cvmgraph._cli.clock import add_clock_options, read_clock
from cvmgraph._cli.models import Recipe, add_model_options, read_model_options
from cvmgraph._cli.networks import add_network_options
from cvmgraph._cli.options import OptionGroup, Options, Parser, UsageError, number, whole
from cvmgraph._cli.printing import subject
from cvmgraph._cli.starts import add_start_options, read_start_options
from cvmgraph._cli.trajectories import add_result_options, read_result_options
from cvmgraph._support.memory import require_memory

_OTHERS = "monte-carlo, exact, "
_RUNS = 10_000
_BYTES_PER_TIME = 100


def add_options(parser: Parser) -> None:
    group: OptionGroup = parser.add_argument_group("run")
    add_clock_options(group)
    group.add_argument("--tolerance", type=number, help="of the integration, with --times")
    add_start_options(group)
    add_model_options(parser, seed="of monte-carlo, and picks an ensemble's instance")
    group = methods.add_method_options(parser, others=_OTHERS)
    group.add_argument(
        "--runs", type=whole(1), help=f"of monte-carlo (default: {_RUNS}), or of --check"
    )
    methods.add_hardware_options(group)
    group = parser.add_argument_group("results")
    add_result_options(group)
    add_check_option(group)
    group.add_argument("--every", type=whole(1), metavar="K", help="keep every Kth time only")
    outputs.add_plot_option(group, "the means against time")
    add_network_options(parser)


def execute(options: Options) -> int:
    recipe = read_model_options(options)
    start, clock = read_start_options(options, recipe.name), read_clock(options)
    check, solver = read_check(options), _read_solver(options, recipe)
    results, plot = read_result_options(options, recipe), outputs.read_plot(options, recipe.files)
    every = options.take("every", 1) if "steps" in clock else 1
    options.refuse_untaken("with --times", "every")
    options.refuse_untaken("here")

    record = cvm.Record(
        nodes=None if results.needs_nodes else (), times=_kept_steps(clock.get("steps", 0), every)
    )
    graph = recipe.load()
    model = recipe.build(graph)
    if check and model._network.infinite:
        raise UsageError("--check simulates a finite network; leave it out, or give a file")
    solve, initial = solver(graph), start.initial(model)
    run = solve(
        model,
        **clock,
        initial=initial,
        correlations=results.correlations,
        record=record,
        progress=True,
    )
    results.write(run)
    if plot:
        outputs.write_plot(plot, lambda ax: cvm.plot(run, ax=ax))
    sampling = (
        "" if run.runs is None else f" ({run.runs:,} run{'s' * (run.runs > 1)}, seed {run.seed})"
    )
    print(f"{subject(model)}, by {run.method}{sampling}")
    results.print_means(run)
    if check:
        check.report(model, solve.keywords["approximation"], initial, clock)
    return 0


def _kept_steps(steps: int, every: int) -> list[int] | None:
    kept = steps // every + 1
    require_memory(_BYTES_PER_TIME * kept, f"keeping {kept:,} times", "keep fewer with --every")
    return None if every == 1 else [*range(0, steps, every), steps]


def _read_solver(options: Options, recipe: Recipe) -> Callable[[Any], functools.partial[Any]]:
    """A function from the graph to the call that runs the model."""
    name = options.peek("method") or "diamond"
    solve: functools.partial[Any] | None = None
    if name.lower() == "exact":
        solve = functools.partial(cvm.exact)
    elif name.lower() == "monte-carlo":
        sampling = {"runs": _RUNS, "seed": 0, **options.take_given("runs", "seed", "threads")}
        solve = functools.partial(cvm.simulate, **sampling)
    else:
        method = methods.read_method(options, recipe, others=_OTHERS)
        settings = methods.read_hardware_options(options)
        if "times" in options:
            settings |= options.take_given("tolerance")
        options.refuse_untaken("with --steps", "tolerance")
    if solve and "check" in options:
        raise UsageError(f"--check judges an approximation, and {name} is none; leave it out")
    options.take("method")
    options.refuse_untaken(
        f"with --method {name}",
        "runs",
        "seed",
        "backend",
        "threads",
        "loops",
        "memory",
        "tolerance",
    )
    return lambda graph: (
        solve or functools.partial(cvm.evolve, approximation=method.on(graph), **settings)
    )
