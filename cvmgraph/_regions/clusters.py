"""What a user declares: clusters and approximations."""

from collections.abc import Collection, Hashable, Iterable
from typing import TYPE_CHECKING, Any

import attrs

from cvmgraph._regions.cavity import Cavity
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

if TYPE_CHECKING:
    from cvmgraph._factors.markov import Model
    from cvmgraph._regions.graph import RegionGraph

# Deriving takes time that grows with the longest lag, and tables outgrow any memory far sooner.
LONGEST_LAG = 32


def _lag(lag: Any) -> int:
    checked = whole_number("a lag", lag)
    if checked > LONGEST_LAG:
        raise InvalidValueError(f"a lag is {lag}; give lags of at most {LONGEST_LAG}")
    return checked


def _lags(lags: Iterable[int] | int) -> tuple[int, ...]:
    listed = lags if isinstance(lags, Iterable) else [lags]
    return tuple(sorted({_lag(lag) for lag in listed}))


def _nodes(nodes: Iterable[Hashable] | None) -> frozenset[Hashable] | None:
    if nodes is None:
        return None
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise InvalidTypeError(f"nodes is {nodes!r}; give a collection, such as [{nodes!r}]")
    return frozenset(nodes)


def _variables(variables: Iterable[tuple[Hashable, int]]) -> frozenset[tuple[Hashable, int]]:
    try:
        pairs = [(node, lag) for node, lag in variables]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InvalidValueError(
            f"a Cluster is {variables!r}; give pairs (node, lag), such as [('a', 0), ('b', 1)]"
        )
    return frozenset((node, _lag(lag)) for node, lag in pairs)


@attrs.frozen(repr=False)
class NodeCluster:
    """At each node and time t: the node and all its neighbours, each at some lags.

    Lag k means time t - k. Such clusters overlap by role, as they would on a tree.

    Args:
        centre: The lags of the node itself.
        neighbours: The lags of every neighbour.
        nodes: Only these nodes get the cluster. By default all do.
        min_degree: Only nodes with at least this many neighbours get it.
        max_degree: Only nodes with at most this many neighbours get it.
    """

    centre: tuple[int, ...] = attrs.field(converter=_lags)
    neighbours: tuple[int, ...] = attrs.field(converter=_lags)
    nodes: frozenset[Hashable] | None = attrs.field(default=None, converter=_nodes, kw_only=True)
    min_degree: int = attrs.field(default=0, kw_only=True)
    max_degree: int | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not self.centre and not self.neighbours:
            raise InvalidValueError("a NodeCluster is empty; give lags for centre or neighbours")
        whole_number("min_degree", self.min_degree)
        if self.max_degree is not None:
            whole_number("max_degree", self.max_degree, least=self.min_degree)

    def __repr__(self) -> str:
        settings = [f"centre={self.centre}", f"neighbours={self.neighbours}"]
        if self.nodes is not None:
            settings.append(f"nodes=<{len(self.nodes)} nodes>")
        if self.min_degree:
            settings.append(f"min_degree={self.min_degree}")
        if self.max_degree is not None:
            settings.append(f"max_degree={self.max_degree}")
        return f"NodeCluster({', '.join(settings)})"


@attrs.frozen
class EdgeCluster:
    """On each edge and at each time t: both ends at the times t - k, for k in `lags`."""

    lags: tuple[int, ...] = attrs.field(converter=_lags)

    def __attrs_post_init__(self) -> None:
        if not self.lags:
            raise InvalidValueError("an EdgeCluster is empty; give lags, such as (0, 1)")


@attrs.frozen
class Cluster:
    """An explicit set of pairs (node, lag), repeated at each time t.

    One such cluster makes all clusters of its approximation overlap literally, which is how short
    loops are taken into account.
    """

    variables: frozenset[tuple[Hashable, int]] = attrs.field(converter=_variables)


AnyCluster = NodeCluster | EdgeCluster | Cluster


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
