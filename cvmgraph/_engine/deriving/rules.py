"""The one derivation: a region's belief, from its overlaps with the regions built before it.

Variables here are pairs (place, lag), and a source is whatever tells the planner where a belief is
kept. So one rule serves every region with the same neighbourhood, whichever nodes it lies on.
"""

from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

import attrs

from cvmgraph._regions.counting import maximal_sets
from cvmgraph._regions.junction import cyclic_core, junction_order
from cvmgraph._regions.parts import Variable

Origin = TypeVar("Origin", bound=Hashable)

LARGEST_GAIN = 4


@attrs.frozen(cache_hash=True)
class Term(Generic[Origin]):
    """The belief of `variables`, conditional on those in `given`."""

    variables: frozenset[Variable]
    source: Origin
    given: frozenset[Variable] = frozenset()


@attrs.frozen
class Neighbourhood(Generic[Origin]):
    """What a region shares with those built before it. Of equal overlaps, the first is used."""

    overlaps: Sequence[Term[Origin]]
    # For each kind of neighbour, the overlaps that any one neighbour of that kind adds.
    branches: Sequence[tuple[int, Sequence[Term[Origin]]]] = ()
    # Whether declared loops run through it, so that overlaps are meant to form cycles.
    looped: bool = False


@attrs.frozen(cache_hash=True)
class Rule(Generic[Origin]):
    """belief = (the fit to `cycle`) * the shared terms * the branch of each neighbour.

    A region that owns a transition factor is multiplied by that too. Variables that the region
    lacks are summed over. If the rule does not close, all its terms are instead the marginals that
    the distribution of largest entropy must have.
    """

    shared: tuple[Term[Origin], ...]
    branches: tuple[tuple[int, tuple[Term[Origin], ...]], ...] = ()
    cycle: tuple[Term[Origin], ...] = ()
    closes: bool = True

    @property
    def terms(self) -> tuple[Term[Origin], ...]:
        branches = (term for _, branch in self.branches for term in branch)
        return (*self.cycle, *self.shared, *branches)


@attrs.frozen(cache_hash=True)
class Correction(Generic[Origin]):
    """belief = estimate * product of (larger / estimate) ** k, then fitted to the targets.

    Each of `larger` is what a larger shared region estimates for this one, with that region's
    counting number k. What it has beyond `LARGEST_GAIN` times the estimate is added k times.
    In a dilute epidemic, each loop makes a rare double infection likelier by the inverse of the
    prevalence. Multiplied, two such gains would make it a common one.
    """

    estimate: Term[Origin]
    larger: tuple[tuple[Term[Origin], int], ...]
    targets: tuple[Term[Origin], ...]

    @property
    def terms(self) -> tuple[Term[Origin], ...]:
        return (self.estimate, *(term for term, _ in self.larger), *self.targets)


def derive(neighbourhood: Neighbourhood[Origin]) -> Rule[Origin]:
    """The product of the overlaps to the power of their counting numbers, as conditionals."""
    overlaps = largest(neighbourhood.overlaps)
    cycle: tuple[Term[Origin], ...] = ()
    if neighbourhood.looped:
        core = sorted(cyclic_core([term.variables for term in overlaps]))
        cycle = tuple(overlaps[position] for position in core)
    fitted = frozenset[Variable]().union(*(term.variables for term in cycle))
    hanging = [term for term in overlaps if term not in cycle]
    shared, closes = _conditionals(hanging, [fitted] if cycle else [])
    earlier = [term.variables for term in overlaps]
    branches = []
    for kind, found in neighbourhood.branches:
        own = [term for term in largest([*found, *overlaps]) if term.variables not in earlier]
        terms, branch_closes = _conditionals(own, earlier)
        branches.append((kind, terms))
        closes &= branch_closes
    return Rule(shared, tuple(branches), cycle, closes)


def largest(overlaps: Sequence[Term[Origin]]) -> list[Term[Origin]]:
    """The overlaps that lie within no other. They imply the rest."""
    first: dict[frozenset[Variable], Term[Origin]] = {}
    for term in overlaps:
        first.setdefault(term.variables, term)
    return [first[variables] for variables in maximal_sets(first)]


def _conditionals(
    overlaps: Sequence[Term[Origin]], earlier: Sequence[frozenset[Variable]]
) -> tuple[tuple[Term[Origin], ...], bool]:
    """Each overlap given what it shares with those before it, if they form a junction tree."""
    order = junction_order([term.variables for term in overlaps], earlier)
    if order is None:
        return tuple(overlaps), False
    covered, terms = frozenset[Variable]().union(*earlier), []
    for term in (overlaps[position] for position, _ in order):
        terms.append(Term(term.variables, term.source, term.variables & covered))
        covered |= term.variables
    return tuple(terms), True
