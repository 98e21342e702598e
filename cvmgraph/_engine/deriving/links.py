"""The links of many literal regions to their tables, sorted so that like regions come together."""

import enum
from collections.abc import Hashable, Iterator

import attrs
import numpy as np

from cvmgraph._regions.covering import MOST_VARIABLES
from cvmgraph._regions.sets import like_owners
from cvmgraph._support.arrays import Booleans, Integers


class Purpose(enum.Enum):
    LAYOUT = enum.auto()  # no table: its mask is a number that like regions have in common
    FACTOR = enum.auto()  # no table: the variables of the factor that the region owns
    OVERLAP = enum.auto()  # with a region that was built before
    OWNER = enum.auto()  # the overlap with the owner of a variable at lag 0
    ESTIMATE = enum.auto()  # of a shared region: its own, or that of a larger one
    TARGET = enum.auto()  # a marginal that a shared region must have
    RESULT = enum.auto()  # a marginal that another region reads


@attrs.frozen(cache_hash=True)
class Link:
    """A table of `age` steps ago: in a store by role, or else from another literal region."""

    purpose: Purpose
    age: int = 0
    store: Hashable = None
    backward: bool = False  # whether its two nodes stand in falling order
    power: int = 0  # the counting number of a larger region


@attrs.frozen(eq=False)
class Like:
    """Regions with the same links. `at` has a row for each region, and a column for each link."""

    regions: Integers
    layout: int
    links: list[tuple[Link, int]]  # each with its mask
    at: Integers


class Links:
    """Each link of a region covers the variables in a mask, and has a number to find its table."""

    def __init__(self, layouts: Integers) -> None:
        self._numbers: dict[Link, int] = {}
        self._columns: list[tuple[Integers, Integers, Integers]] = []
        self.add(Link(Purpose.LAYOUT), np.arange(len(layouts)), layouts, layouts)

    def add(
        self,
        link: Link,
        regions: Integers,
        masks: Integers,
        at: Integers,
        backward: Booleans | None = None,
    ) -> None:
        numbers: int | Integers = self._number(link)
        if backward is not None:
            numbers = np.where(backward, self._number(attrs.evolve(link, backward=True)), numbers)
        self._columns.append((regions, numbers << MOST_VARIABLES | masks, at))

    def like(self) -> Iterator[Like]:
        regions, codes, at = map(np.concatenate, zip(*self._columns, strict=True))
        links = list(self._numbers)
        for members, places in like_owners(regions, codes):
            (_, layout), *rest = (
                divmod(code, 1 << MOST_VARIABLES) for code in codes[places[0]].tolist()
            )
            yield Like(members, layout, [(links[n], mask) for n, mask in rest], at[places[:, 1:]])

    def _number(self, link: Link) -> int:
        return self._numbers.setdefault(link, len(self._numbers))
