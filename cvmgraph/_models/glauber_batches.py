"""Glauber's rule at the nodes of one degree, in which state `a` has the weight `exp(beta x_a)`:

x_a = bias[own, a] + sum over j of coupling[j] * interaction[state of j, a].
"""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import Offer, Table
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._models.wiring import ROUNDING
from cvmgraph._support.arrays import Floats

_ARRAYS = ("couplings", "self_couplings", "fields", "beta", "keep")
_BLOCK = 2**15


@attrs.frozen(eq=False, slots=False)
class GlauberBatch:
    """The numbers of nodes with one degree. Each array has a row for each node, or one for all."""

    couplings: Floats  # (rows, d)
    self_couplings: Floats
    fields: Floats
    beta: Floats
    keep: Floats
    reads_own_state: bool
    interaction: Floats  # (q, q)
    field_signs: Floats  # (q,), with which the field enters each score

    @functools.cached_property
    def rows(self) -> int:
        return max(len(getattr(self, name)) for name in _ARRAYS)

    @property
    def degree(self) -> int:
        return int(self.couplings.shape[1])

    @functools.cached_property
    def scale(self) -> Floats:
        """A bound on each row's local field."""
        fields = np.abs(self.fields).reshape(len(self.fields), -1).max(axis=1)
        couplings = np.abs(self.couplings) @ np.ones(self.degree)
        return np.asarray(couplings + np.abs(self.self_couplings) + fields)

    @property
    def bias(self) -> Floats:
        """The part of each state's score that the neighbours do not give: (rows, own or 1, q)."""
        bias: Floats = self.fields.reshape(len(self.fields), 1, -1) * self.field_signs
        if not self.self_couplings.any():
            return bias
        return bias + self.self_couplings[:, None, None] * self.interaction

    def heat_bath(self, sums: Floats) -> Floats:
        """The distribution (rows, own or 1, q, n) of a new state, at the neighbours' part of the
        scores (rows, q, n)."""
        scores = self.bias[..., None] + sums[:, None]
        # NumPy is slow to reduce along a short axis, so the states come first.
        scores = np.ascontiguousarray(np.moveaxis(scores, 2, 0))
        gaps = scores.max(axis=0) - scores
        tied = gaps <= self.tie[:, None, None]
        with np.errstate(over="ignore", invalid="ignore"):
            drawn = np.exp(np.where(tied, 0.0, -self.beta[:, None, None] * gaps))
        drawn /= drawn.sum(axis=0)
        return np.moveaxis(drawn, 0, 2)

    @property
    def tie(self) -> Floats:
        """The rounding error that a difference of two scores can have."""
        return np.asarray(ROUNDING * np.ptp(self.interaction) * self.scale)

    def table(self, compute: Callable[["GlauberBatch"], Floats], length: int) -> Table:
        """Apply `compute` to a few rows at a time, so that its temporary arrays stay in cache."""
        block = max(1, _BLOCK // length)
        if self.rows <= block:
            return Table(compute(self))
        values = np.empty(0)
        for first in range(0, self.rows, block):
            rows = slice(first, first + block)
            cut: dict[str, Any] = {
                name: getattr(self, name)[rows] for name in _ARRAYS if len(getattr(self, name)) > 1
            }
            part = compute(attrs.evolve(self, **cut))
            if not first:
                values = np.empty((self.rows, *part.shape[1:]))
            values[rows] = part
        return Table(values)

    def mix(self, drawn: Floats) -> Floats:
        """The rule (rows, own, next, n), from the distribution of a state that is drawn anew."""
        if not self.keep.any():
            shape = (self.rows, drawn.shape[2] if self.reads_own_state else 1, *drawn.shape[2:])
            return drawn if drawn.shape == shape else np.broadcast_to(drawn, shape).copy()
        keep = self.keep[:, None, None, None]
        return (1 - keep) * drawn + keep * np.eye(drawn.shape[2])[:, :, None]

    def log_linear(self) -> Offer:
        """The rule as it is defined, for a sampler."""

        def build() -> Any:
            bias, count = self.bias, len(self.interaction)
            shape = (len(bias), count if self.reads_own_state else 1, count)
            full = np.broadcast_to(bias, shape).copy()
            return LogLinear(self.couplings, self.interaction, full, self.beta, self.tie, self.keep)

        return Offer(LogLinear, self.degree, self.rows, build)
