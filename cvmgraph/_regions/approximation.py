"""An approximation: the clusters that a user declares, and where messages come from."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import attrs

from cvmgraph._regions.cavity import Cavity
from cvmgraph._regions.clusters import AnyCluster, Cluster
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from cvmgraph._factors.markov import Model
    from cvmgraph._regions.graph import RegionGraph


def _clusters(clusters: Iterable[Any]) -> tuple[AnyCluster, ...]:
    listed = tuple(clusters) if isinstance(clusters, Iterable) else (clusters,)
    for cluster in listed:
        if not isinstance(cluster, AnyCluster):
            raise InvalidTypeError(
                f"a {type(cluster).__name__} is no cluster; give NodeCluster, EdgeCluster or "
                "Cluster values, and unpack a list of them with *"
            )
    return listed


@attrs.frozen(repr=False)
class Budget:
    """Nodes whose tables would take more than `memory` bytes each use `fallback` instead."""

    memory: int
    fallback: "Approximation"


@attrs.frozen(init=False, repr=False)
class Approximation:
    """The clusters from which the update equations are derived.

    Args:
        clusters: Any `NodeCluster`, `EdgeCluster` and `Cluster` values.
        with_own_state: The clusters to use instead where a model's rule reads the node's own
            state. An empty collection refuses such models.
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
        *clusters: AnyCluster,
        with_own_state: Collection[AnyCluster] | None = None,
        messages: Cavity | None = None,
        name: str | None = None,
    ) -> None:
        if not _clusters(clusters):
            raise InvalidValueError("an Approximation has no cluster; give at least one")
        if not isinstance(messages, Cavity | None):
            raise InvalidTypeError(f"messages is {messages!r}; give Cavity() or leave it out")
        others = None if with_own_state is None else _clusters(with_own_state)
        name = _declaration(clusters, messages) if name is None else str(name)
        self.__attrs_init__(clusters, others, messages, name, None)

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

    def region_graph(self, model: "Model", steps: int) -> "RegionGraph":
        """The regions over all nodes and the times 0 to `steps`. A variable is `(node, t)`."""
        from cvmgraph._regions.unrolling import unroll

        return unroll(self, model, whole_number("steps", steps))

    def __repr__(self) -> str:
        return f"<Approximation: {self.name}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Hypothesis would otherwise print every private field of a counterexample."""
        printer.text(repr(self))


def _declaration(clusters: tuple[AnyCluster, ...], messages: Cavity | None) -> str:
    explicit = sum(isinstance(cluster, Cluster) for cluster in clusters)
    words = [repr(cluster) for cluster in clusters if not isinstance(cluster, Cluster)]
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


def clusters_for(approximation: Approximation, model: "Model") -> tuple[AnyCluster, ...]:
    """The clusters that apply to this model's rule."""
    if approximation.with_own_state is None or not model.reads_own_state:
        return approximation.clusters
    if not approximation.with_own_state:
        raise InvalidValueError(
            f"{approximation.name} is for rules that ignore a node's own state, and this model "
            "reads it, by its rule or through a self-loop; use pair(), diamond() or depth(n)"
        )
    return approximation.with_own_state
