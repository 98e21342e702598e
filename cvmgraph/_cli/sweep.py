"""Measure a model over a grid of parameters and disorder seeds."""

import cvmgraph as cvm
from cvmgraph._cli import methods, outputs
from cvmgraph._cli.clock import add_clock_options, read_clock
from cvmgraph._cli.executors import add_executor_options, read_executor_options
from cvmgraph._cli.grids import parse_grid
from cvmgraph._cli.models import add_model_options, read_model_options
from cvmgraph._cli.networks import add_network_options
from cvmgraph._cli.options import OptionGroup, Options, Parser, UsageError, add_switch, whole
from cvmgraph._cli.printing import INCOMPLETE
from cvmgraph._cli.starts import add_start_options, read_start_options
from cvmgraph._cli.stationary import add_limit_options
from cvmgraph._support.writing import as_path


def add_options(parser: Parser) -> None:
    group: OptionGroup = parser.add_argument_group("sweep")
    add = group.add_argument
    add(
        "--grid",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME=VALUES",
        help="such as field=0,0.1 or, as FIRST:LAST:STEP, temperature=0.5:2:0.25",
    )
    add("--seeds", type=whole(1), metavar="N", help="average over this many ensemble instances")
    add_clock_options(group, "when to measure (default: in the stationary state)")
    add_start_options(group)
    add_limit_options(group)
    add_executor_options(group)
    add_model_options(parser)
    methods.add_hardware_options(methods.add_method_options(parser))
    group = parser.add_argument_group("results")
    group.add_argument("--store", metavar="FILE", help="keeps finished points, to resume from")
    group.add_argument("--output", metavar="FILE", help="means and standard errors (.csv)")
    add_switch(group, "--correlations", "measure the energy of ising too")
    outputs.add_plot_option(group, "the means against the first parameter")
    add_network_options(parser)


def execute(options: Options) -> int:
    grid = parse_grid(options.take("grid"))
    settings = options.take_given("seeds") if "ensemble" in options else {}
    options.refuse_untaken("without --ensemble", "seeds")
    recipe = read_model_options(options, varied=[*grid, *["seed"] * ("seeds" in settings)])
    if recipe.name == "potts" and "field" in grid:
        raise UsageError("the field of potts is several numbers, so it cannot be in --grid")
    start, method = read_start_options(options, recipe.name), methods.read_method(options, recipe)
    if "steps" in options:
        options.refuse_untaken("with --steps", "tolerance", "max_steps")
    if "times" in options:
        options.refuse_untaken("with --times", "max_steps")
    if recipe.name != "ising":
        options.refuse_untaken(f"with --model {recipe.name}", "correlations")
    settings |= read_clock(options, required=False)
    settings |= options.take_given("tolerance", "max_steps", "correlations", "store")
    settings |= methods.read_hardware_options(options)
    output, plot = (
        outputs.read_output(options, recipe.files),
        outputs.read_plot(options, recipe.files),
    )
    if "store" in settings:
        store = as_path(settings["store"]).resolve()
        if store in [path.resolve() for path in (output, plot) if path]:
            raise UsageError(f"the results would overwrite the store {store}; name another file")
    place = read_executor_options(options)
    options.refuse_untaken("without --ensemble")

    graph = recipe.load()
    family = recipe.family(graph, **{name: values[0] for name, values in grid.items()})
    initial, approximation = start.initial(family()), method.on(graph)
    with place as executor:
        table = cvm.sweep(
            family,
            approximation,
            grid=grid,
            initial=initial,
            executor=executor,
            progress=True,
            **settings,
        )
    if output:
        table.to_csv(output)
    if plot and table.quantities:
        outputs.write_plot(plot, lambda ax: cvm.plot(table, ax=ax))
    print(repr(table) if output else table)
    unsettled = "converged" in table.quantities and (table.samples("converged") == 0).any()
    return INCOMPLETE if table.failures or unsettled else 0
