"""Clusters by role, and explicit ones."""

from collections.abc import Hashable, Iterable
from typing import Any

import attrs

from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

# Deriving takes time that grows with the longest lag, and tables outgrow any memory far sooner.
LONGEST_LAG = 32


def _lag(lag: Any) -> int:
    checked = whole_number("a lag", lag)
    if checked > LONGEST_LAG:
        raise InvalidValueError(f"a lag is {lag}; give lags of at most {LONGEST_LAG}")
    return checked


def checked_lags(lags: Iterable[int] | int) -> tuple[int, ...]:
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

    centre: tuple[int, ...] = attrs.field(converter=checked_lags)
    neighbours: tuple[int, ...] = attrs.field(converter=checked_lags)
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

    lags: tuple[int, ...] = attrs.field(converter=checked_lags)

    def __attrs_post_init__(self) -> None:
        if not self.lags:
            raise InvalidValueError("an EdgeCluster is empty; give lags, such as (0, 1)")


@attrs.frozen
class Cluster:
    """An explicit set of pairs (node, lag), repeated at each time t.

    Such clusters overlap literally, which is how short loops are taken into account.
    """

    variables: frozenset[tuple[Hashable, int]] = attrs.field(converter=_variables)
