"""Find the fixed point or the cycle on which a model settles."""

import cvmgraph as cvm
from cvmgraph._cli import methods
from cvmgraph._cli.models import add_model_options, read_model_options
from cvmgraph._cli.networks import add_network_options
from cvmgraph._cli.options import OptionGroup, Options, Parser, number, whole
from cvmgraph._cli.printing import INCOMPLETE, subject
from cvmgraph._cli.starts import add_start_options, read_start_options
from cvmgraph._cli.trajectories import add_result_options, read_result_options

_OUTCOMES = {None: "NOT converged", 1: "a fixed point", 2: "a cycle of period 2"}


def add_limit_options(
    group: OptionGroup, tolerance: str = "how far a probability may be off"
) -> None:
    group.add_argument("--tolerance", type=number, help=tolerance)
    group.add_argument("--max-steps", type=whole(2), metavar="N", help="when to give up")


def add_options(parser: Parser) -> None:
    group: OptionGroup = parser.add_argument_group("stationary state")
    add_start_options(group)
    add_limit_options(group)
    add_model_options(parser)
    methods.add_hardware_options(methods.add_method_options(parser))
    add_result_options(parser.add_argument_group("results"))
    add_network_options(parser)


def execute(options: Options) -> int:
    recipe = read_model_options(options)
    start, method = read_start_options(options, recipe.name), methods.read_method(options, recipe)
    settings = options.take_given("tolerance", "max_steps") | methods.read_hardware_options(options)
    results = read_result_options(options, recipe)
    options.refuse_untaken("without --ensemble")

    graph = recipe.load()
    model = recipe.build(graph)
    state = cvm.stationary(
        model,
        method.on(graph),
        initial=start.initial(model),
        correlations=results.correlations,
        progress=True,
        **settings,
    )
    results.write(state.phases)
    print(f"{subject(model)}, by {state.method}")
    print(f"{_OUTCOMES[state.period]} after {state.steps:,} steps, residual {state.residual:.1e}")
    results.print_means(state.phases)
    return 0 if state.converged else INCOMPLETE
