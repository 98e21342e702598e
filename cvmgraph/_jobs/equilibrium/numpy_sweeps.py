"""One sweep of message passing between outer and inner regions, written to be read.

An outer region A has the belief `b_A = factors ** (1 / c_A) * product of m_(R,A)` over its inner
regions R, where c is a counting number. With n the sum of c_A over the outer regions around R, the
update of R is

    incoming_A = (b_A summed down to R) / m_(R,A)
    b_R = (factors of R * product of incoming_A ** c_A) ** (1 / (n + c_R))
    m_(R,A) = b_R / incoming_A

as in Heskes, Albers and Kappen (2003), who have c_A = 1. For single variables n + c_R = 1, and this
is belief propagation, reweighted if c_A is not 1. Everything is a logarithm, scaled to peak at 0.
A zero in a belief proves that state impossible, so 0 / 0 is 0.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from cvmgraph._jobs.equilibrium.layout import Layout
from cvmgraph._support.arrays import Floats, Integers, offsets, runs

# Diverging messages stop here, so that they neither overflow nor pass for true zeros.
FLOOR = -1e100


@attrs.frozen(eq=False)
class SweepState:
    """What a sweep changes in place."""

    messages: Floats
    inner: Floats
    outer: Floats


@attrs.frozen(eq=False)
class SweepOrder:
    """How to sweep. A parallel sweep leaves the outer beliefs alone until it has ended."""

    groups: Sequence[Integers]  # of inner regions, which are updated at once
    parallel: bool
    damping: float
    strict: tuple[bool, bool]  # see `miss`


@attrs.frozen(eq=False)
class _Group:
    regions: Integers
    sizes: Integers
    inner: Integers  # the entries of the regions
    link_sizes: Integers
    messages: Integers  # the entries of their messages
    targets: Integers  # for each of those, its place in `inner`
    weights: Floats  # for each of those, the counting number of its outer region
    outer: Integers  # for each of those, the run of outer entries that sum into it
    outer_runs: Integers  # the lengths of the runs


def _group(layout: Layout, regions: Integers) -> _Group:
    sizes, degrees = np.diff(layout.inner.start)[regions], np.diff(layout.link_start)[regions]
    links, link_sizes = runs(layout.link_start[regions], degrees), np.repeat(sizes, degrees)
    holders = layout.link_outer[links]
    lengths = np.diff(layout.outer.start)[holders]
    sums_into = layout.projections[runs(layout.link_projection[links], lengths)]
    sums_into = sums_into + np.repeat(offsets(link_sizes)[:-1], lengths)
    return _Group(
        regions=regions,
        sizes=sizes,
        inner=runs(layout.inner.start[regions], sizes),
        link_sizes=link_sizes,
        messages=runs(layout.message_start[regions], sizes * degrees),
        targets=runs(np.repeat(offsets(sizes)[:-1], degrees), link_sizes),
        weights=layout.outer_numbers[holders].repeat(link_sizes),
        outer=runs(layout.outer.start[holders], lengths)[np.argsort(sums_into, kind="stable")],
        outer_runs=np.bincount(sums_into),
    )


def peaked(logs: Floats, sizes: Integers) -> Floats:
    """Shift each of some tables, end to end, to peak at 0. One that is all zeros stays so."""
    peaks = np.maximum.reduceat(logs, sizes.cumsum() - sizes)
    return logs - np.where(peaks > -np.inf, peaks, 0.0).repeat(sizes)


def log_ratio(top: Floats, bottom: Floats) -> Floats:
    """top - bottom, for logarithms in which 0 / 0 is 0."""
    return top - np.where(bottom > -np.inf, bottom, 0.0)


def miss(old: Floats, new: Floats, strict: tuple[bool, bool]) -> float:
    """The largest change between log beliefs, at most 1.

    `strict` says, for a fall and for a rise, whether the change of the logarithm counts (relative
    to its size, where that is above 1) or only that of the belief. A new zero counts as 1.
    """
    old, new = old[old > -np.inf], new[old > -np.inf]
    weights = np.where(
        np.where(new > old, strict[1], strict[0]) | (new == -np.inf),
        1 / np.maximum(-old, 1.0),
        np.exp(np.maximum(old, new)),
    )
    return min(float((np.abs(new - old) * weights).max(initial=0.0)), 1.0)


class NumpySweeps:
    """Sweeps over whole groups of inner regions at a time."""

    def __init__(self, layout: Layout, schedule: SweepOrder) -> None:
        self.layout, self.schedule = layout, schedule
        self.groups = [_group(layout, regions) for regions in schedule.groups]

    def update_outer(self, state: SweepState) -> None:
        """Compute the outer beliefs afresh, so that rounding does not build up in them."""
        state.outer[:] = self.layout.outer.log_factors
        for group in self.groups:
            np.add.at(
                state.outer, group.outer, state.messages[group.messages].repeat(group.outer_runs)
            )

    def sweep(self, state: SweepState, log_factors: Floats, exponents: Floats) -> float:
        """Update each inner region once. Return the residual, or inf if no state is possible."""
        self.update_outer(state)
        residual, damping = 0.0, self.schedule.damping
        for group in self.groups:
            old = state.messages[group.messages]
            first = group.outer_runs.cumsum() - group.outer_runs
            sums = np.logaddexp.reduceat(state.outer[group.outer], first)
            marginals = peaked(sums, group.link_sizes)
            incoming = log_ratio(marginals, old)
            product = log_factors[group.inner]
            np.add.at(product, group.targets, group.weights * incoming)
            beliefs = peaked(product, group.sizes) * exponents[group.regions].repeat(group.sizes)
            state.inner[group.inner] = beliefs
            if _any_empty(beliefs, group.sizes):
                return np.inf
            beliefs = beliefs[group.targets]
            residual = max(residual, miss(marginals, beliefs, self.schedule.strict))
            new = log_ratio(beliefs, incoming)
            if damping:
                new = (1 - damping) * new + damping * old
            new = peaked(new, group.link_sizes)
            new[(new < FLOOR) & (new > -np.inf)] = FLOOR
            state.messages[group.messages] = new
            if not self.schedule.parallel:
                state.outer[group.outer] += log_ratio(new, old).repeat(group.outer_runs)
        return residual


def _any_empty(logs: Floats, sizes: Integers) -> bool:
    return bool((np.maximum.reduceat(logs, sizes.cumsum() - sizes) == -np.inf).any())
