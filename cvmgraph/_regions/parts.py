"""Sets of variables by role: some lags of a node, and some lags of one neighbour or of all."""

import enum
from collections.abc import Iterable, Iterator

import attrs

from cvmgraph._regions.counting import closure

# A place and a lag. By role, place 0 is the centre and the others are its neighbours.
Variable = tuple[int, int]
Variables = tuple[Variable, ...]


class Scope(enum.IntEnum):
    CENTRE = 0  # the centre alone
    EDGE = 1  # the centre and one neighbour
    NODE = 2  # the centre and all its neighbours


@attrs.frozen(cache_hash=True, repr=False)
class Part:
    scope: Scope
    centre: frozenset[int]
    neighbour: frozenset[int]

    @staticmethod
    def of(scope: Scope, centre: Iterable[int], neighbour: Iterable[int] = ()) -> "Part":
        lags = frozenset(neighbour)
        return Part(scope if lags else Scope.CENTRE, frozenset(centre), lags)

    def __repr__(self) -> str:
        lags = (", ".join(map(str, sorted(each))) for each in (self.centre, self.neighbour))
        return f"{self.scope.name}({'; '.join(lags).removesuffix('; ')})"

    def __bool__(self) -> bool:
        return bool(self.centre or self.neighbour)

    def __and__(self, other: "Part") -> "Part":
        scope = min(self.scope, other.scope)
        return Part.of(scope, self.centre & other.centre, self.neighbour & other.neighbour)

    def __le__(self, other: "Part") -> bool:
        within = self.centre <= other.centre and self.neighbour <= other.neighbour
        return within and self.scope <= other.scope

    @property
    def newest(self) -> int:
        return min(self.centre | self.neighbour)

    @property
    def oldest(self) -> int:
        return max(self.centre | self.neighbour)

    @property
    def key(self) -> tuple[int, tuple[int, ...], tuple[int, ...]]:
        """A fixed order among parts, widest scope first."""
        return -self.scope, tuple(sorted(self.centre)), tuple(sorted(self.neighbour))

    def older(self, steps: int) -> "Part":
        centre, neighbour = (
            [lag + steps for lag in lags] for lags in (self.centre, self.neighbour)
        )
        return Part.of(self.scope, centre, neighbour)

    def current(self) -> "Part":
        """The same part at its own latest time."""
        return self.older(-self.newest)

    def of_centre(self) -> "Part":
        return Part.of(Scope.CENTRE, self.centre)

    def flipped(self) -> "Part":
        """What a neighbour sees of this part, on the edge between them."""
        return Part.of(Scope.EDGE, self.neighbour, self.centre)

    def variables(self, places: Iterable[int] = (1,)) -> tuple[Variable, ...]:
        """Its variables with neighbours at `places`, in the order of a table's axes."""
        centre = [(0, lag) for lag in sorted(self.centre, reverse=True)]
        lags = sorted(self.neighbour, reverse=True)
        return (*centre, *((place, lag) for place in places for lag in lags))


MARGINALS = Part.of(Scope.CENTRE, (0,))


def transition_part(reads_own_state: bool) -> Part:
    """The variables of a node's transition factor."""
    return Part.of(Scope.NODE, (0, 1) if reads_own_state else (0,), (1,))


def overlaps(first: Part, second: Part) -> Iterator[Part]:
    """What `first` shares with `second` at any other time, each at its own latest time."""
    for steps in range(first.newest - second.oldest, first.oldest - second.newest + 1):
        if shared := first & second.older(steps):
            yield shared.current()


def intersections(seeds: Iterable[Part], clusters: Iterable[Part]) -> frozenset[Part]:
    """The seeds, and all that remains of them within any clusters at any times."""
    others = list(clusters)
    return frozenset(
        closure(
            (seed.current() for seed in seeds if seed),
            lambda part: (shared for other in others for shared in overlaps(part, other)),
        )
    )
