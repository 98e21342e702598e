"""Recognize clusters that amount to a history of each node and each edge."""

from collections.abc import Iterable, Iterator

from cvmgraph._factors.markov import Model
from cvmgraph._regions.approximation import Approximation, clusters_for
from cvmgraph._regions.parts import Part, Scope
from cvmgraph._regions.placing import place


def history_length(approximation: Approximation, model: Model) -> int | None:
    """The n for which these clusters have the functional of `history(n)`, if there is one."""
    placement = place(clusters_for(approximation, model), model)
    if approximation.messages is not None or len(placement.sets):
        return None
    declared = {_essence(each.clusters, model) for each in placement.kinds}
    length = max(part.oldest for parts in declared for part in parts)
    lags = range(length + 1)
    history = Part.of(Scope.NODE, lags, (1,)), Part.of(Scope.EDGE, lags, lags)
    return length if declared == {_essence(history, model)} else None


def nearest_history(approximation: Approximation, model: Model) -> int:
    """The length of the history that reaches as far back as these clusters."""
    placement = place(clusters_for(approximation, model), model)
    if len(placement.sets):
        return 1 if model.reads_own_state else 2
    return max(part.oldest for each in placement.kinds for part in each.clusters)


def _essence(clusters: Iterable[Part], model: Model) -> frozenset[Part]:
    """The largest sets of variables that the clusters let depend on each other."""
    if not model.reads_own_state:
        clusters = (half for part in clusters for half in _halves(part))
    parts = {part.current() for part in clusters if part}
    return frozenset(
        part
        for part in parts
        if not any(_within(part, other) and not _within(other, part) for other in parts)
    )


def _halves(part: Part) -> Iterator[Part]:
    """If no rule reads the own state, time and a tree form a chessboard of independent colours."""
    for parity in 0, 1:
        centre = (lag for lag in part.centre if lag % 2 == parity)
        yield Part.of(part.scope, centre, (lag for lag in part.neighbour if lag % 2 != parity))


def _within(part: Part, other: Part) -> bool:
    views = [part, part.flipped()] if part.scope is Scope.EDGE else [part]
    return any(view.older(steps) <= other for view in views for steps in range(other.oldest + 1))
