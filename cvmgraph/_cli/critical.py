"""Find an ordering temperature or an epidemic threshold."""

import cvmgraph as cvm
from cvmgraph._cli import methods
from cvmgraph._cli.models import NUMBERS, add_model_options, read_model_options
from cvmgraph._cli.networks import add_network_options
from cvmgraph._cli.options import OptionGroup, Options, Parser, number
from cvmgraph._cli.printing import subject
from cvmgraph._cli.starts import (
    EPIDEMICS,
    OPINIONS,
    START_OPTIONS,
    add_start_options,
    read_start_options,
)
from cvmgraph._cli.stationary import add_limit_options


def add_options(parser: Parser) -> None:
    group: OptionGroup = parser.add_argument_group(
        "critical point",
        "The point at which a stationary state loses its stability. By default that is the state "
        "without order or disease; a start picks another.",
    )
    group.add_argument(
        "--bracket",
        nargs=2,
        type=number,
        required=True,
        metavar=("LOW", "HIGH"),
        help="two values of the parameter, one on each side",
    )
    group.add_argument(
        "--parameter",
        choices=NUMBERS,
        metavar="NAME",
        help=f"{', '.join(NUMBERS)} (default: temperature, infection or noise)",
    )
    add_start_options(group)
    add_limit_options(group, "the relative error of the value")
    add_model_options(parser)
    methods.add_hardware_options(methods.add_method_options(parser))
    add_network_options(parser)


def execute(options: Options) -> int:
    usuals = dict.fromkeys(EPIDEMICS, "infection") | dict.fromkeys(OPINIONS, "noise")
    usual = usuals.get(options.peek("model"), "temperature")
    parameter, (low, high) = options.take("parameter", usual), options.take("bracket")
    recipe = read_model_options(options, varied=[parameter])
    has_start = any(name in options for name in START_OPTIONS)
    start = read_start_options(options, recipe.name) if has_start else None
    method = methods.read_method(options, recipe)
    settings = options.take_given("tolerance", "max_steps") | methods.read_hardware_options(options)
    options.refuse_untaken("without --ensemble")

    graph = recipe.load()
    family = recipe.family(graph, **{parameter: low})
    model = family()
    point = cvm.critical_point(
        lambda value: family(**{parameter: value}),
        approximation := method.on(graph),
        bracket=(low, high),
        parameter=parameter,
        initial=start and start.initial(model),
        **settings,
    )
    print(f"{subject(model)}, by {approximation.name}\ncritical {parameter} = {point.value:.6g}")
    return 0
