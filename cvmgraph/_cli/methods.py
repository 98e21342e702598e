"""Options that choose an approximation and the hardware that it runs on."""

from typing import Any

import attrs

import cvmgraph as cvm
from cvmgraph._cli.declarations import EXAMPLE, parse_approximation
from cvmgraph._cli.models import Recipe
from cvmgraph._cli.networks import NetworkFile
from cvmgraph._cli.options import OptionGroup, Options, Parser, UsageError, size_in_bytes, whole
from cvmgraph._support.caution import caution


def add_method_options(
    parser: Parser, *, others: str = "", several: bool = False, default: str = "diamond"
) -> OptionGroup:
    """`others` lists the methods of this command that are no approximations."""
    group = parser.add_argument_group("method")
    group.add_argument(
        "--method",
        help=f"star, pair, diamond, dmp, 'depth(N)', 'loops(N)', 'history(N)', {others}or "
        f"clusters as in Python, such as {EXAMPLE} "
        f"(default: {'star, pair and diamond' if several else default})",
        **dict[str, Any]({"nargs": "+", "action": "extend"} if several else {}),
    )
    add_loops_option(group)
    group.add_argument(
        "--memory",
        type=size_in_bytes,
        metavar="SIZE",
        help="the most for one node, such as 1MB; beyond it deep clusters fall back on "
        "shallower, and loops are left out",
    )
    return group


def add_loops_option(group: OptionGroup) -> None:
    group.add_argument(
        "--loops",
        type=whole(3),
        metavar="LENGTH",
        help="add a cluster for each loop of up to this many nodes",
    )


def add_backend_option(group: OptionGroup) -> None:
    group.add_argument("--backend", choices=["auto", "numpy", "numba"], help="default: auto")


def add_threads_option(group: OptionGroup) -> None:
    group.add_argument("--threads", type=whole(1), metavar="N", help="default: one for each core")


def add_hardware_options(group: OptionGroup) -> None:
    add_backend_option(group)
    add_threads_option(group)


def read_hardware_options(options: Options) -> dict[str, Any]:
    if options.peek("backend") == "numpy":
        options.refuse_untaken("with --backend numpy", "threads")
    return options.take_given("backend", "threads")


@attrs.frozen
class Method:
    """An approximation, but for its loop clusters, which wait for the graph."""

    base: cvm.Approximation
    loops: int | None = None

    def on(self, graph: Any) -> cvm.Approximation:
        if self.loops is None:
            return self.base
        if not _may_have_loops(graph, self.loops):
            caution(f"the network has no loop of up to {self.loops} nodes, so --loops adds nothing")
        loops = [cvm.LoopCluster(length) for length in range(3, self.loops + 1)]
        return cvm.Approximation(self.base, loops, name=f"{self.base.name} with loops")


def _may_have_loops(graph: Any, length: int) -> bool:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        return True  # a lattice
    return any(len(loop) > 2 for loop in nx.simple_cycles(nx.Graph(graph), length_bound=length))


def read_method(options: Options, recipe: Recipe, *, others: str = "") -> Method:
    return read_methods(options, recipe, [options.take("method", "diamond")], others=others)[0]


def read_methods(
    options: Options, recipe: Recipe, texts: list[str], *, others: str = ""
) -> list[Method]:
    """The memory budget applies to those of the methods that have something to fall back on."""
    has_loops = isinstance(recipe.network, NetworkFile) or getattr(recipe.network, "lattice", None)
    if "loops" in options and not has_loops:
        raise UsageError("--loops needs a network file or a lattice; leave it out")
    loops, methods = options.take("loops"), []
    for text in texts:
        approximation = parse_approximation(text, others=others)
        if "memory" in options and loops is None:
            limited = parse_approximation(text, memory=options.peek("memory"))
            if limited is not None:
                approximation = limited
                options.take("memory")
        methods.append(Method(approximation, loops))
    circumstance = (
        "with --loops" if loops else "but on depth(N) from 2 up, loops(N) and typed clusters"
    )
    options.refuse_untaken(circumstance, "memory")
    return methods
