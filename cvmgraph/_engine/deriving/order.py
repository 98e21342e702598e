"""The order in which a step builds its regions."""

from collections.abc import Iterable
from typing import NamedTuple

from cvmgraph._regions.parts import Part, Scope


class Precedence(NamedTuple):
    """Fewest variables at the latest time first, and among those the largest first.

    "All neighbours" outnumber any fixed count. The sizes are negated, so that larger is earlier.
    """

    all_neighbours_now: bool
    variables_now: int
    lags_of_all_neighbours: int = 0
    lags: int = 0
    tie: tuple[object, ...] = ()


class Rank(NamedTuple):
    """A region is built with another, or just ahead of it. Usually that other is itself."""

    built_with: Precedence
    on_time: bool = True
    own: Precedence | None = None


OWNER = Rank(Precedence(False, 0))
END_OF_STEP = Rank(Precedence(True, 3))


def rank(part: Part, copied: Iterable[Part]) -> Rank:
    """The place of a region by role, which lies within the `copied` regions.

    Copies of one region are built at once: those on the several edges of a node, or the two mirror
    images on one edge. So what they share must go ahead of them.
    """
    own = _precedence(part)
    return min([Rank(own), *(Rank(_precedence(each), False, own) for each in copied)])


def shared_rank(size: int) -> Rank:
    """Shared regions follow those on an edge, smallest first. Size 0 stands for their estimates."""
    return Rank(Precedence(False, 3, lags=int(size)))


def _precedence(part: Part) -> Precedence:
    wide = part.scope is Scope.NODE
    return Precedence(
        wide and 0 in part.neighbour,
        (0 in part.centre) + (0 in part.neighbour),
        -wide * len(part.neighbour),
        -len(part.centre) - len(part.neighbour),
        part.key if wide else min(part.key, part.flipped().key),
    )
