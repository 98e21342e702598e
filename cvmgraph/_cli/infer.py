"""Find the marginals and log Z of a model in equilibrium, or its most probable state."""

from collections.abc import Iterator

import cvmgraph as cvm
from cvmgraph._cli import methods, outputs
from cvmgraph._cli.factor_graphs import Problem, add_inference_options, read_problem
from cvmgraph._cli.models import add_model_options
from cvmgraph._cli.networks import add_network_options
from cvmgraph._cli.options import Options, Parser, UsageError, add_switch, number, setting, whole
from cvmgraph._cli.printing import INCOMPLETE, MOST_ROWS, print_first_rows
from cvmgraph._support.writing import write_csv

_ITERATION = ("damping", "tolerance", "max_sweeps", "backend", "initial")


def add_options(parser: Parser) -> None:
    group = parser.add_argument_group("inference")
    add = group.add_argument
    add("--method", help="bp (the default), plaquettes, or exact on a junction tree")
    methods.add_loops_option(group)
    add_inference_options(group)
    add(
        "--initial",
        type=setting,
        metavar="START",
        help="picks among solutions: a magnetization, or one probability for each state",
    )
    add("--damping", type=number, metavar="SHARE", help="of the old message, from 0 to below 1")
    add("--tolerance", type=number, help="the residual at which to stop")
    add("--max-sweeps", type=whole(1), metavar="N", help="the most updates of each message")
    methods.add_backend_option(group)
    add_switch(group, "--most-probable", "find the most probable joint state, not the marginals")
    add("--seconds", type=number, help="how long to search for it, if no junction tree fits")
    add("--output", metavar="FILE", help="all marginals, or all states (.csv)")
    add_model_options(parser)
    add_network_options(parser, factor_graph=True)


def execute(options: Options) -> int:
    if options.take("most_probable"):
        options.refuse_untaken("with --most-probable", "method", "loops", "solver", *_ITERATION)
        return _most_probable(read_problem(options), options)
    options.refuse_untaken("without --most-probable", "seconds")
    problem = read_problem(options)
    if problem.method == "exact":
        options.refuse_untaken("with --method exact", *_ITERATION)
    settings = options.take_given(*_ITERATION)
    if not isinstance(start := settings.get("initial", []), list):
        if isinstance(start, str) or not -1 <= start <= 1:
            raise UsageError(
                f"--initial is {start!r}; give a magnetization from -1 to 1, or probabilities"
            )
        settings["initial"] = [(1 - start) / 2, (1 + start) / 2]
    output = outputs.read_output(options, problem.files)
    options.refuse_untaken("here")

    graph = problem.load()
    result = cvm.infer(
        graph, clusters=problem.clusters(graph), method=problem.solver, **settings, progress=True
    )
    if output:
        write_csv(output, ["variable", "state", "probability"], _rows(graph, result))
    _print(graph, result)
    return 0 if result.converged else INCOMPLETE


def _most_probable(problem: Problem, options: Options) -> int:
    settings, output = options.take_given("seconds"), outputs.read_output(options, problem.files)
    options.refuse_untaken("here")
    best = cvm.most_probable(problem.load(), **settings)
    rows = list(best.states.items())
    if output:
        write_csv(output, ["variable", "state"], rows)
    standing = "exact" if best.exact else f"NOT proved best: the bound is {best.upper_bound:.10g}"
    print(f"{len(rows):,} variables, {standing}\nlog weight = {best.log_weight:.10g}")
    print_first_rows(["variable", "state"], rows[:MOST_ROWS], len(rows))
    return 0 if best.exact else INCOMPLETE


def _rows(graph: cvm.FactorGraph, result: cvm.Inference) -> Iterator[tuple[object, ...]]:
    for variable in result.variables:
        chances = result.marginal(variable).tolist()
        for state, chance in zip(graph.states(variable), chances, strict=True):
            yield variable, state, chance


def _print(graph: cvm.FactorGraph, result: cvm.Inference) -> None:
    status = result._standing.replace("method='exact'", "--method exact")
    if result.method != "exact":
        status += (
            f"; {'converged' if result.converged else 'NOT converged'} after {result.sweeps:,} "
            f"{result.method} sweeps, with residual {result.residual:.1e}"
        )
    print(f"{len(result.variables):,} variables, {status}\nlog Z = {result.log_z:.10g}")
    shown = result.variables[:MOST_ROWS]
    states = max((graph.states(variable) for variable in shown), key=len, default=())
    rows = [[variable, *result.marginal(variable), *[""] * MOST_ROWS] for variable in shown]
    headings = ["variable", *(f"P({state})" for state in states[:MOST_ROWS])]
    print_first_rows(headings, [row[: len(headings)] for row in rows], len(result.variables))
    if len(states) > MOST_ROWS:
        print(f"of up to {len(states):,} states, the first {MOST_ROWS} are shown")
