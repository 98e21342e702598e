"""Regions, their counting numbers and the constraints between them."""

import functools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import attrs

from cvmgraph._factors.labels import in_order, label_sets, listing
from cvmgraph._regions.counting import (
    SetIndex,
    close_under_intersection,
    counting_numbers,
    direct_containments,
)
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_ROUNDING = 1e-9  # by which a sum of fractional counting numbers may miss


def _variables(variables: Iterable[Hashable]) -> frozenset[Hashable]:
    (members,) = label_sets("a region", [variables])
    if not members:
        raise InvalidValueError("a region is empty; give it at least one variable")
    return members


def _counting_number(number: Any) -> float:
    """Integers and fractions stay exact."""
    message = f"a counting number is {number!r}; give a finite number"
    if isinstance(number, bool) or not isinstance(number, int | Real):
        raise InvalidTypeError(message)
    if isinstance(number, int | Integral):
        return int(number)
    if not math.isfinite(number):
        raise InvalidValueError(message)
    exact: Any = number
    return exact if isinstance(number, Fraction) else float(number)


def _scopes(scopes: Iterable[Iterable[Hashable]] | None) -> frozenset[frozenset[Hashable]] | None:
    return None if scopes is None else frozenset(label_sets("factors", scopes))


@attrs.frozen(repr=False, cache_hash=True)
class Region:
    """A set of variables that has one joint belief.

    Args:
        variables: Any hashable labels. A variable of a dynamical model is `(node, t)`.
        counting_number: The weight of the region's entropy in the Kikuchi functional. It may be
            a fraction, as in tree-reweighted belief propagation.
        role: Any label that tells apart regions with the same variables.
        factors: By default the region holds every factor whose variables it has. One that overlaps
            others by role may hold fewer: those within these sets, and those of one variable.
    """

    variables: frozenset[Hashable] = attrs.field(converter=_variables)
    counting_number: float = attrs.field(converter=_counting_number)
    role: Hashable = attrs.field(default=None, kw_only=True)
    factors: frozenset[frozenset[Hashable]] | None = attrs.field(
        default=None, kw_only=True, converter=_scopes
    )

    def __repr__(self) -> str:
        role = "" if self.role is None else f", role={self.role!r}"
        return f"Region({listing(self.variables)}, {self.counting_number}{role})"


@attrs.frozen
class Constraint:
    """The belief of `outer`, summed over its other variables, equals the belief of `inner`."""

    outer: Region
    inner: Region


@attrs.frozen(init=False, repr=False, slots=False)
class RegionGraph:
    """Regions that count each variable and each factor once, and the constraints between them.

    A variable is counted once if the counting numbers of its regions sum to 1. A factor is counted
    once if theirs do, or if constraints tie all its regions together: they then agree on its mean
    energy, which enters once whatever weights their entropies have.

    Args:
        regions: The regions, which keep their order.
        constraints: By default, one from each region to each region directly within it. These
            imply the constraints to all smaller ones.
        factors: The scopes of factors, as sets of variables. Each must be counted once.
    """

    regions: tuple[Region, ...]
    constraints: tuple[Constraint, ...]

    def __init__(
        self,
        regions: Iterable[Region],
        constraints: Iterable[Constraint] | None = None,
        *,
        factors: Iterable[Iterable[Hashable]] = (),
    ) -> None:
        listed = tuple(regions)
        _check_variables(listed)
        if constraints is None:
            pairs = direct_containments([region.variables for region in listed])
            constraints = (Constraint(listed[outer], listed[inner]) for outer, inner in pairs)
        object.__setattr__(self, "regions", listed)
        object.__setattr__(self, "constraints", tuple(constraints))
        _check_constraints(listed, self.constraints)
        for scope in label_sets("factors", factors):
            if scope:
                self.regions_holding(scope)

    @classmethod
    def from_clusters(
        cls, sets: Iterable[Iterable[Hashable]], *, factors: Iterable[Iterable[Hashable]] = ()
    ) -> "RegionGraph":
        """The clusters and all their intersections, largest first, with Kikuchi's numbers.

        Regions whose counting number is 0 stay.

        Args:
            sets: The clusters, each a collection of variables.
            factors: The scopes of factors. Each must lie within a cluster.
        """
        numbers = counting_numbers(close_under_intersection(label_sets("sets", sets)))
        return cls((Region(*entry) for entry in numbers.items()), factors=factors)

    @functools.cached_property
    def _index(self) -> SetIndex[Hashable]:
        return SetIndex([region.variables for region in self.regions])

    @functools.cached_property
    def _parents(self) -> list[list[int]]:
        """For each region, the positions of those with a constraint down to it."""
        first: dict[Region, int] = {}
        parents: list[list[int]] = [[] for _ in self.regions]
        for position, region in enumerate(self.regions):
            if first.setdefault(region, position) != position:
                raise InvalidValueError(
                    f"{region!r} is listed twice; add up its counting numbers, or give each a role"
                )
        for link in self.constraints:
            parents[first[link.inner]].append(first[link.outer])
        return parents

    def _tied(self, positions: Sequence[int]) -> list[list[int]]:
        """Split some regions into the groups that the constraints among them tie together."""
        ties: dict[int, list[int]] = {position: [] for position in positions}
        for inner in positions:
            for outer in self._parents[inner]:
                if outer in ties:
                    ties[inner].append(outer)
                    ties[outer].append(inner)
        groups = []
        for position in positions:
            group, waiting = [], [position]
            while waiting:
                if (reached := waiting.pop()) in ties:
                    group.append(reached)
                    waiting += ties.pop(reached)
            if group:
                groups.append(sorted(group))
        return groups

    def _holders(self, scope: frozenset[Hashable]) -> list[int]:
        around = self._index.holding(scope)
        return [position for position in around if _admits(self.regions[position], scope)]

    def _count(self, positions: Iterable[int]) -> float:
        return _total([self.regions[position].counting_number for position in positions])

    def regions_holding(self, factor: Iterable[Hashable]) -> list[Region]:
        """The regions that hold the factor with these variables, which must count it once."""
        scope = frozenset(factor)
        holders = self._holders(scope)
        if not holders:
            raise InvalidValueError(
                f"no region holds the factor on {listing(scope)}; "
                "add a cluster with all of these variables"
            )
        count = self._count(holders)
        if count != 1 and len(self._tied(holders)) > 1:
            raise _miscounted(f"the factor on {listing(scope)}", count)
        return [self.regions[position] for position in holders]

    def to_networkx(self) -> Any:
        """A `networkx.DiGraph` whose nodes are the regions, with an arc from outer to inner.

        Each node has the attributes `variables` and `counting_number`.
        """
        import networkx as nx

        graph = nx.DiGraph()
        for region in self.regions:
            graph.add_node(
                region, variables=region.variables, counting_number=region.counting_number
            )
        graph.add_edges_from((link.outer, link.inner) for link in self.constraints)
        return graph

    def __repr__(self) -> str:
        largest = max((len(region.variables) for region in self.regions), default=0)
        return (
            f"<RegionGraph: {len(self.regions)} regions of up to {largest} variables, "
            f"{len(self.constraints)} constraints>"
        )


def excerpt(regions: Iterable[Region], constraints: Iterable[Constraint]) -> RegionGraph:
    """The regions of a larger graph that hold one variable. They need count only that one once."""
    graph = object.__new__(RegionGraph)
    object.__setattr__(graph, "regions", tuple(regions))
    object.__setattr__(graph, "constraints", tuple(constraints))
    return graph


def _admits(region: Region, scope: frozenset[Hashable]) -> bool:
    if region.factors is None or len(scope) == 1:
        return True
    return any(scope <= held for held in region.factors)


def _total(numbers: Sequence[float]) -> float:
    """A sum of counting numbers. It is whole if it misses that by no more than rounding."""
    total = math.fsum(numbers)
    return round(total) if abs(total - round(total)) <= _ROUNDING else total


def _miscounted(culprit: str, count: float) -> InvalidValueError:
    return InvalidValueError(
        f"{culprit} is counted {count:.10g} times, not once; add {1 - count:.10g} to the counting "
        "number of the overlap of its regions, or let RegionGraph.from_clusters find the overlaps"
    )


def _check_variables(regions: tuple[Region, ...]) -> None:
    numbers = defaultdict(list)
    for region in regions:
        if not isinstance(region, Region):
            raise InvalidTypeError(
                f"{region!r} is not a Region; give Region(variables, counting_number), "
                "or pass plain sets to RegionGraph.from_clusters"
            )
        for variable in region.variables:
            numbers[variable].append(region.counting_number)
    wrong = in_order(variable for variable, terms in numbers.items() if _total(terms) != 1)
    if wrong:
        raise _miscounted(f"variable {wrong[0]!r}", _total(numbers[wrong[0]]))


def _check_constraints(regions: tuple[Region, ...], constraints: tuple[Constraint, ...]) -> None:
    known = set(regions)
    for constraint in constraints:
        if not isinstance(constraint, Constraint):
            raise InvalidTypeError(f"{constraint!r} is not a Constraint; give Constraint(a, b)")
        for region in (constraint.outer, constraint.inner):
            if region not in known:
                raise InvalidValueError(f"a constraint names {region!r}; add it to the regions")
        if not constraint.inner.variables <= constraint.outer.variables:
            raise InvalidValueError(
                f"{constraint.inner!r} does not lie within {constraint.outer!r}; "
                "a constraint runs from the outer region to the inner one"
            )
