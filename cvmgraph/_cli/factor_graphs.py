"""Options that name a factor graph and the clusters on it."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

import attrs

import cvmgraph as cvm
from cvmgraph._cli.models import MODEL_OPTIONS, Recipe, read_model_options
from cvmgraph._cli.networks import FILE_OPTIONS, InfiniteGraph, find_labels
from cvmgraph._cli.options import OptionGroup, Options, UsageError
from cvmgraph._support.caution import caution

STATIC_METHODS = ("bp", "plaquettes", "exact")


def add_inference_options(group: OptionGroup) -> None:
    group.add_argument(
        "--solver",
        choices=["parallel", "sequential", "double-loop"],
        help="how messages are passed; the double loop is slow, and converges where others do not",
    )
    group.add_argument("--evidence", metavar="FILE", help="a UAI evidence file")
    group.add_argument(
        "--observe",
        nargs="+",
        action="extend",
        metavar="VARIABLE=STATE",
        help="more evidence; in place of a state, a likelihood such as 0.1,0.9",
    )


def names_a_model(options: Options) -> bool:
    return "model" in options or "ensemble" in options


@attrs.frozen
class Problem:
    """A factor graph and a method, as they were typed."""

    source: Recipe | str
    reading: Mapping[str, str]
    observed: Mapping[str, str]
    method: str
    loops: int | None
    solver: Literal["auto", "parallel", "sequential", "double-loop", "exact"]

    @property
    def files(self) -> list[str]:
        if isinstance(self.source, Recipe):
            return self.source.files
        return [self.source, *(path for name, path in self.reading.items() if name == "evidence")]

    def load(self) -> cvm.FactorGraph:
        if isinstance(self.source, Recipe):
            graph = cvm.FactorGraph.from_ising(self.source.build(self.source.load()))
        else:
            graph = cvm.read_factor_graph(self.source, **self.reading)
        evidence: dict[Hashable, object] = {}
        variables = find_labels(self.observed, graph.variables, "variable")
        for variable, state in zip(variables, self.observed.values(), strict=True):
            evidence[variable] = _seen(state, graph.states(variable))
        return graph.with_evidence(evidence) if evidence else graph

    def clusters(self, graph: cvm.FactorGraph) -> list[frozenset[Hashable]] | None:
        clusters = cvm.plaquettes(graph) if self.method == "plaquettes" else []
        if self.loops:
            clusters += cvm.short_loops(graph, length=self.loops)
        if not clusters and (self.loops or self.method == "plaquettes"):
            caution("the graph has no such short loops, so this is belief propagation")
        return clusters or None


def read_problem(options: Options) -> Problem:
    source: Recipe | str
    if names_a_model(options):
        if options.peek("model") not in (None, "ising"):
            raise UsageError(
                "only --model ising has an equilibrium here; use `cvmgraph stationary`"
            )
        options.refuse_untaken("in equilibrium", "keep")
        source, reading = read_model_options(options), {}
        if isinstance(source.network, InfiniteGraph):
            raise UsageError(
                "inference needs a finite network; on an infinite tree `cvmgraph stationary` "
                "with the diamond gives belief propagation"
            )
        options.refuse_untaken("on a network, where --observe gives evidence", "evidence")
    elif "network" in options:
        source, reading = options.take("network"), options.take_given("evidence", "encoding")
        options.refuse_untaken("without --model", *MODEL_OPTIONS, *FILE_OPTIONS)
    else:
        raise UsageError("no file is named; give a factor graph, or a network and --model")
    options.refuse_untaken("without --ensemble", "seed")

    method = options.take("method", "bp").lower()
    if method not in STATIC_METHODS:
        raise UsageError(
            f"--method is {method!r}; for a factor graph give bp, plaquettes or exact, and for "
            "the dynamics on a network use --model"
        )
    if method == "exact":
        options.refuse_untaken("with --method exact", "loops", "solver")
    solver: Any = "exact" if method == "exact" else options.take("solver", "auto")
    observed = _observations(options.take("observe", []))
    return Problem(source, reading, observed, method, options.take("loops"), solver)


def _seen(word: str, states: Sequence[Hashable]) -> object:
    """A state, or a likelihood."""
    if "," in word and word not in map(str, states):
        with suppress(ValueError):
            return [float(part) for part in word.split(",")]
    return find_labels([word], states, "state")[0]


def _observations(words: list[str]) -> dict[str, str]:
    observed: dict[str, str] = {}
    for word in words:
        variable, _, state = word.rpartition("=")
        if not variable or not state:
            raise UsageError(f"--observe has {word!r}; write VARIABLE=STATE, as in 3=1")
        state = state.removeprefix("+")
        if observed.setdefault(variable, state) != state:
            raise UsageError(f"--observe gives variable {variable!r} two states; keep one")
    return observed
