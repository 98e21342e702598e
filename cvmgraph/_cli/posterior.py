"""Infer who is infected, who was the source and what comes next, from observations."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

import cvmgraph as cvm
from cvmgraph._cli import methods, outputs
from cvmgraph._cli.models import Recipe, add_model_options, read_model_options
from cvmgraph._cli.networks import add_network_options, find_labels
from cvmgraph._cli.observations import add_observation_options, read_observation_options
from cvmgraph._cli.options import OptionGroup, Options, Parser, UsageError, number, whole
from cvmgraph._cli.printing import INCOMPLETE, print_table, subject
from cvmgraph._cli.starts import add_start_options, read_start_options

_SOLVING = ("earlier", "tolerance", "max_sweeps", "threads")
_RANKS = 10


def add_options(parser: Parser) -> None:
    add_observation_options(parser, required=True)
    group: OptionGroup = parser.add_argument_group("run")
    group.add_argument(
        "--steps",
        type=whole(0),
        help="the number of steps (default: up to the last observation); more give a forecast",
    )
    add_start_options(group)
    add_model_options(parser)
    group = methods.add_method_options(parser, others="exact, ", default="pair; diamond for spins")
    add = group.add_argument
    add("--earlier", metavar="FILE", help="a saved result (.npz) to start from, which saves time")
    add("--tolerance", type=number, help="the change of a marginal at which to stop")
    add("--max-sweeps", type=whole(1), metavar="N", help="the most updates of each node")
    methods.add_threads_option(group)
    group = parser.add_argument_group("results")
    add = group.add_argument
    add("--time", type=whole(0), help="the step at which to rank and draw (default: the last)")
    add("--state", help="whose chance to rank and draw (default: I, or the last state)")
    add("--output", metavar="FILE", help="a table (.csv), or all results (.npz)")
    add(
        "--table",
        choices=["nodes", "means", "sources", "transmissions"],
        help="what the CSV file lists (default: nodes)",
    )
    outputs.add_plot_option(group, "the network, coloured by that chance")
    add_network_options(parser)


def execute(options: Options) -> int:
    file = read_observation_options(options)
    assert file is not None
    recipe = read_model_options(options)
    start = read_start_options(options, recipe.name)
    solver = _read_solver(options, recipe)
    inputs = [*recipe.files, file.path, *([start.file] if start.file else [])]
    output = outputs.read_output(options, inputs, (".csv", ".npz"))
    table = options.take("table", "nodes") if output and output.suffix.lower() == ".csv" else None
    options.refuse_untaken("without --output FILE.csv", "table")
    plot = outputs.read_plot(options, inputs)
    steps, time, typed_state = options.take("steps"), options.take("time"), options.take("state")
    options.refuse_untaken("here")

    graph = recipe.load()
    model = recipe.build(graph)
    if table in ("sources", "transmissions") and "I" not in model.states:
        raise UsageError(f"--table {table} needs an epidemic; choose nodes or means")
    state = "I" if "I" in model.states else model.states[-1]
    if typed_state is not None:
        [state] = find_labels([typed_state.upper()], model.states, "state")
    seen = file.load(model)
    if steps is None:
        steps = max([time or 0, *(each[1] for each in seen)])
    time = steps if time is None else time
    if time > steps:
        raise UsageError(f"--time is {time}, and the run ends at {steps}; give more --steps")
    run = solver(graph)(
        model, steps=steps, initial=start.initial(model), observations=seen, progress=True
    )
    if output:
        run.save(output) if table is None else run.to_csv(output, table)
    _print(model, run, time, state)
    if plot:
        outputs.write_plot(
            plot, lambda ax: cvm.plot(run, network=model, time=time, state=state, ax=ax), (6.5, 5.5)
        )
    return 0 if run.converged else INCOMPLETE


def _read_solver(options: Options, recipe: Recipe) -> Callable[[Any], Callable[..., Any]]:
    """A function from the graph to the call that conditions the model."""
    spins = recipe.name in ("ising", "potts") and not recipe.settings.get("keep")
    text = options.take("method", "diamond" if spins else "pair")
    if text.lower() == "exact":
        options.refuse_untaken("with --method exact", *_SOLVING, "loops", "memory")
        if options.peek("table") == "transmissions":
            raise UsageError("--method exact finds no transmissions; use pair or 'history(N)'")
        return lambda graph: cvm.exact
    [method] = methods.read_methods(options, recipe, [text], others="exact, ")
    settings = options.take_given(*_SOLVING)

    if "earlier" in settings:
        settings["earlier"] = cvm.load(settings["earlier"])
    return lambda graph: functools.partial(
        cvm.posterior, approximation=method.on(graph), **settings
    )


def _print(model: cvm.Model, run: cvm.Posterior, time: int, state: Hashable) -> None:
    count = len(run.observations)
    print(f"{subject(model)}, by {run.method}, given {count:,} observation{'s' * (count != 1)}")
    status = f"; {'converged' if run.converged else 'NOT converged'} after {run.sweeps:,} sweeps"
    print(f"log evidence = {run.log_evidence:.6f}{status * (run.method != 'exact')}")
    chances = run.probability(state)[time]
    order = np.argsort(-chances, kind="stable")[:_RANKS]
    headings = ["node", f"P({state} at {time})"]
    rows: list[tuple[object, ...]] = [
        (run.nodes[column], float(chances[column])) for column in order
    ]
    if "I" in run.states:
        headings = ["source", "P(source)", *headings]
        rows = [(*source, *row) for source, row in zip(run.sources(), rows, strict=False)]
    print_table(["rank", *headings], ((rank, *row) for rank, row in enumerate(rows, 1)))
