"""Regions by role, and where their beliefs are kept. One serves every node of a kind."""

import attrs

from cvmgraph._engine.deriving.order import Rank
from cvmgraph._engine.deriving.rules import Rule
from cvmgraph._regions.parts import Part


@attrs.frozen(cache_hash=True)
class RoleRegion:
    """A region that every node of one kind builds, or every edge from that kind to `other`.

    A `literal` one lies on declared loops, so its neighbourhood differs from node to node.
    """

    kind: int
    part: Part
    rank: Rank
    other: int | None = None
    owns_factor: bool = False
    literal: bool = False


@attrs.frozen(cache_hash=True)
class Marginal:
    """A marginal of a region that is kept. On an edge it is kept for neighbours of kind `other`."""

    region: RoleRegion
    part: Part
    other: int | None = None


@attrs.frozen
class Source:
    """Where a belief is read: a marginal kept `age` steps ago, by the neighbour if `far`."""

    marginal: Marginal
    age: int
    far: bool

    @property
    def part(self) -> Part:
        """The variables as their reader sees them."""
        part = self.marginal.part.older(self.age)
        return part.flipped() if self.far else part


@attrs.frozen(cache_hash=True)
class Update:
    region: RoleRegion
    rule: Rule[Source]
