"""An approximation: the clusters that a user declares, and where messages come from."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import attrs

from cvmgraph._factors.markov import Model, require_model
from cvmgraph._regions.cavity import Cavity
from cvmgraph._regions.clusters import Cluster
from cvmgraph._regions.counting import close_under_intersection, counting_numbers, maximal_sets
from cvmgraph._regions.graph import RegionGraph
from cvmgraph._regions.patterns import AnyCluster
from cvmgraph._regions.unrolling import unroll
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

Clusters: TypeAlias = "AnyCluster | Approximation | RegionGraph | Iterable[Clusters]"


@attrs.frozen(repr=False)
class Budget:
    """Nodes whose tables would take more than `memory` bytes each use `fallback` instead."""

    memory: int
    fallback: "Approximation"


@attrs.frozen(init=False, repr=False)
class Approximation:
    """The clusters from which the update equations are derived.

    Args:
        clusters: Clusters such as `NodeCluster` and `LoopCluster`, lists of them, other
            approximations, or a `RegionGraph` of variables `(node, lag)`.
        with_own_state: What to use instead where a model's rule reads the node's own state. An
            empty collection refuses such models. By default the same clusters serve, and another
            approximation brings those that it has for such rules.
        messages: Where a node's messages come from: by default the beliefs of its neighbours'
            regions, or with `Cavity()` their cavity copies.
        name: What tables and plots call it. By default, its declaration.
    """

    clusters: tuple[AnyCluster, ...]
    with_own_state: tuple[AnyCluster, ...] | None
    messages: Cavity | None
    name: str = attrs.field(eq=False)
    _budget: Budget | None

    def __init__(
        self,
        *clusters: Clusters,
        with_own_state: "Clusters | None" = None,
        messages: Cavity | None = None,
        name: str | None = None,
    ) -> None:
        given = list(_flattened(clusters))
        if not given:
            raise InvalidValueError("an Approximation has no cluster; give at least one")
        if not isinstance(messages, Cavity | None):
            raise InvalidTypeError(f"messages is {messages!r}; give Cavity() or leave it out")
        nested = [each for each in given if isinstance(each, Approximation)]
        others = None
        if with_own_state is not None:
            others = _clusters(_flattened(with_own_state), own_state=True)
        elif any(each.with_own_state is not None for each in nested):
            others = _clusters(given, own_state=True)
        name = _declaration(given, messages) if name is None else str(name)
        messages = messages or _common_messages(nested)
        self.__attrs_init__(_clusters(given, own_state=False), others, messages, name, None)

    def within(self, memory: int | float, *, otherwise: "Approximation") -> "Approximation":
        """These clusters where a node's tables fit in `memory` bytes, and `otherwise` elsewhere.

        The engine warns of the nodes that fall back, and lists them in `Engine.fallbacks`.
        """
        if isinstance(memory, float) and memory.is_integer():
            memory = int(memory)
        budget = Budget(whole_number("memory", memory, least=1), require_approximation(otherwise))
        if otherwise.messages != self.messages:
            raise InvalidValueError("the fallback takes its messages elsewhere; give both the same")
        limited = Approximation(
            *self.clusters,
            with_own_state=self.with_own_state,
            messages=self.messages,
            name=self.name,
        )
        object.__setattr__(limited, "_budget", budget)
        return limited

    def region_graph(self, model: Model, steps: int) -> RegionGraph:
        """The regions over all nodes and the times 0 to `steps`. A variable is `(node, t)`."""
        require_model(model)
        if self._budget is not None:
            raise InvalidValueError(
                "with a memory budget the clusters depend on the plan; "
                "unroll Engine(model, approximation).approximation instead"
            )
        return unroll(clusters_for(self, model), model, whole_number("steps", steps))

    def __repr__(self) -> str:
        return f"<Approximation: {self.name}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Hypothesis would otherwise print every private field of a counterexample."""
        printer.text(repr(self))


def _flattened(value: Any) -> Iterator[AnyCluster | Approximation]:
    if isinstance(value, Approximation) and value._budget is not None:
        raise InvalidValueError(
            f"{value.name} has a memory budget, which cannot pass to another approximation; "
            "leave it out, and call `within` on the whole"
        )
    if isinstance(value, AnyCluster | Approximation):
        yield value
    elif isinstance(value, RegionGraph):
        yield from _outer_regions(value)
    elif isinstance(value, Iterable) and not isinstance(value, str | bytes):
        for each in value:
            yield from _flattened(each)
    else:
        raise InvalidTypeError(
            f"a {type(value).__name__} is no cluster; give values such as NodeCluster(...), "
            "LoopCluster(4), Cluster(...) or diamond(), each with its brackets"
        )


def _outer_regions(graph: RegionGraph) -> list[Cluster]:
    """The other regions follow from these, so the graph must be the one that they give."""
    outer = maximal_sets(region.variables for region in graph.regions)
    for variable in (variable for variables in outer for variable in variables):
        if not (isinstance(variable, tuple) and len(variable) == 2):
            raise InvalidValueError(f"a region has the variable {variable!r}; give (node, lag)")
    numbers = counting_numbers(close_under_intersection(outer))
    for region in graph.regions:
        if abs(region.counting_number - numbers.get(region.variables, 0)) > 1e-9:
            raise InvalidValueError(
                f"{region!r} has a counting number of its own, where the clusters give "
                f"{numbers.get(region.variables, 0)}; only `infer` solves such a graph, so "
                "build this one with RegionGraph.from_clusters"
            )
    return [Cluster(variables) for variables in outer]  # type: ignore[arg-type]


def _clusters(
    given: Iterable[AnyCluster | Approximation], *, own_state: bool
) -> tuple[AnyCluster, ...]:
    clusters: list[AnyCluster] = []
    for each in given:
        if not isinstance(each, Approximation):
            clusters.append(each)
        elif not own_state or each.with_own_state is None:
            clusters += each.clusters
        elif each.with_own_state:
            clusters += each.with_own_state
        else:
            return ()  # it refuses such rules, so the whole does
    return tuple(clusters)


def _common_messages(nested: list[Approximation]) -> Cavity | None:
    found = {each.messages for each in nested}
    if len(found) > 1:
        names = " and ".join(each.name for each in nested)
        raise InvalidValueError(f"{names} take their messages from different places; join clusters")
    return found.pop() if found else None


def _declaration(given: list[AnyCluster | Approximation], messages: Cavity | None) -> str:
    explicit = sum(isinstance(each, Cluster) for each in given)
    words = [
        each.name if isinstance(each, Approximation) else repr(each)
        for each in given
        if not isinstance(each, Cluster)
    ]
    words += [f"{explicit} explicit cluster{'s' * (explicit > 1)}"] * (explicit > 0)
    return ", ".join(words) + (" with cavity messages" if messages else "")


def require_approximation(value: Any) -> Approximation:
    if not isinstance(value, Approximation):
        raise InvalidTypeError(
            f"{value!r} is no approximation; give one such as diamond(), with its brackets, "
            "or Approximation(NodeCluster(...))"
        )
    return value


def budget_of(approximation: Approximation) -> Budget | None:
    return approximation._budget


def clusters_for(approximation: Approximation, model: Model) -> tuple[AnyCluster, ...]:
    """The clusters that apply to this model's rule."""
    if approximation.with_own_state is None or not model.reads_own_state:
        return approximation.clusters
    if not approximation.with_own_state:
        raise InvalidValueError(
            f"{approximation.name} is for rules that ignore a node's own state, and this model "
            "reads it, by its rule or through a self-loop; use pair(), diamond() or depth(n)"
        )
    return approximation.with_own_state
