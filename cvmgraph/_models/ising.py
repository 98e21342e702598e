"""The kinetic Ising model."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.forms import COMPLEX, IntegerSum, Offer, Products, Table
from cvmgraph._models.batches import all_sums, offer, spread
from cvmgraph._models.glauber import GlauberBatch, GlauberModel, GlauberStep, glauber_settings
from cvmgraph._models.graphs import read_graph
from cvmgraph._models.parameters import FINITE, ONE, ZERO, Setting, node_numbers, parameter
from cvmgraph._models.starts import read_start
from cvmgraph._models.states import States
from cvmgraph._models.units import whole_multiples
from cvmgraph._models.wiring import ROUNDING
from cvmgraph._support.arrays import Floats, Integers

_SPINS = np.array([-1.0, 1.0])
# The logarithm of one over the error that the quadrature aims at.
_DIGITS = math.log(1e14)


class KineticIsing(GlauberModel):
    """Spins -1 and 1 under parallel Glauber dynamics.

    In each step, spin `i` becomes `s` with probability `(1 + s tanh(beta x)) / 2`, where
    `x = field_i + sum over j -> i of coupling_ji s_j`.

    Args:
        graph: A networkx graph, a scipy sparse or NumPy matrix whose row acts on its column, an
            infinite tree, or another model.
        beta: The inverse temperature, from 0 to `math.inf`. A tie, `x = 0` up to rounding, gives
            one half at any temperature. It may vary as `field` does.
        temperature: In place of `beta`, its inverse.
        coupling: A number, an edge attribute's name, a mapping from `(source, target)`, a matrix,
            or a function from `t` to any of these, for the step that produces time `t`.
            The couplings of parallel edges add up, and a self-loop couples a spin to itself.
        field: A number, a node attribute's name, a mapping from node, an array over nodes, or a
            function from `t` to any of these.
        keep: The probability that a spin skips the step and keeps its value. It may vary as
            `field` does.
        continuous: Time is continuous, and each spin is drawn anew at the rate `1 - keep`.
            Functions of `t` get a real time.
    """

    def __init__(
        self,
        graph: Any,
        *,
        beta: Setting | None = None,
        temperature: Setting | None = None,
        coupling: Setting = ONE,
        field: Setting = ZERO,
        keep: Setting = ZERO,
        continuous: bool = False,
    ) -> None:
        wiring = read_graph(graph)
        fields = parameter("field", field, wiring, node_numbers, FINITE)
        settings = glauber_settings(wiring, beta, temperature, coupling, fields, keep)
        super().__init__(wiring, States((-1, 1), (-1.0, 1.0)), settings, continuous)

    def initial_marginals(self, initial: Any) -> Floats:
        return read_start(initial, self._wiring, self._states, spins=True)

    def _slot_couplings(self, time: int) -> Floats:
        """The coupling by which each slot's neighbour acts, in the step that produces `time`."""
        return np.full(self._wiring.slot_count, self._step(time).couplings)

    def _self_couplings(self, time: int) -> Floats:
        """The coupling of each spin to itself, in the step that produces `time`."""
        return np.full(self._wiring.size, self._step(time).self_couplings)

    def _node_fields(self, time: int) -> Floats:
        """The field on each spin in the step that produces `time`; at time 0, the first step's."""
        return np.full(self._wiring.size, self._step(time).fields)

    def _energy_terms(self, time: int) -> tuple[Floats, Floats]:
        return -0.5 * self._slot_couplings(time), -self._node_fields(time)

    def _self_energy_terms(self, time: int) -> Floats | None:
        return -0.5 * self._self_couplings(time) if self._wiring.has_self_loops else None

    def _forms(self, nodes: Integers, slots: Integers, step: GlauberStep) -> Sequence[Offer]:
        batch = self._batch(nodes, slots, step)
        degree, width = batch.degree, 4 if batch.reads_own_state else 2
        make = functools.partial(offer, rows=batch.rows, degree=degree)
        offers = [
            make(Table, lambda: batch.table(_table, 2**degree), length=2**degree, width=width)
        ]
        if (whole := whole_multiples(batch.couplings)) is not None:
            length = int((np.abs(whole[0]) @ np.ones(degree, dtype=np.int64)).max()) + 1
            build = functools.partial(_integer_sum, batch, *whole, length)
            offers.append(make(IntegerSum, build, length=length, width=width))
        with np.errstate(over="ignore", invalid="ignore"):
            reach = float((batch.beta * batch.scale).max())
        if reach < 1e300:
            spacing = 2 * math.pi / (reach + _DIGITS / 2 + 1)
            terms = math.ceil(2 * (_DIGITS + 1) / (math.pi * spacing)) + 1
            series = functools.partial(_fourier_series, batch, spacing, terms)
            width = 4 * degree + 2 * width
            offers.append(make(Products, series, length=terms, width=width, exact=False))
        interaction = np.outer(_SPINS, _SPINS)
        offers.append(batch.log_linear(interaction, lambda: _own_fields(batch)[..., None] * _SPINS))
        return offers


def _own_fields(batch: GlauberBatch) -> Floats:
    """The part of the local field that the neighbours do not give: (rows, own or 1)."""
    if not batch.self_couplings.any():
        return batch.fields[:, None]
    return np.asarray(batch.fields[:, None] + batch.self_couplings[:, None] * _SPINS)


def _response(batch: GlauberBatch, sums: Floats) -> Floats:
    """The rule (rows, own, next, n) at the neighbours' fields `sums` (rows, n)."""
    local = _own_fields(batch)[:, :, None] + sums[:, None, :]
    tied = np.abs(local) <= ROUNDING * batch.scale[:, None, None]
    # Each state has its own exponential, since 1 - p would lose a small probability.
    with np.errstate(over="ignore", invalid="ignore"):
        exponent = np.where(tied, 0.0, batch.beta[:, None, None] * local)
        drawn = exponent[:, :, None, :] * (-2 * _SPINS[:, None])
        np.exp(drawn, out=drawn)
    drawn += 1
    return batch.mix(np.reciprocal(drawn, out=drawn))


def _table(batch: GlauberBatch) -> Floats:
    return _response(batch, all_sums(batch.couplings[:, :, None] * _SPINS))


def _integer_sum(
    batch: GlauberBatch, multiples: Integers, units: Floats, length: int
) -> IntegerSum:
    """Count, in units, the couplings whose neighbour pushes the spin up."""
    increments = np.maximum(multiples[:, :, None] * np.array([-1, 1]), 0)
    sums = (2 * np.arange(length) - np.abs(multiples).sum(axis=1)[:, None]) * units[:, None]
    return IntegerSum(spread(increments, batch.rows), _response(batch, sums))


def _fourier_series(batch: GlauberBatch, spacing: float, terms: int) -> Products:
    """Midpoints of tanh x = integral over k > 0 of sin(k x) / sinh(pi k / 2), after a constant."""
    waves = np.append(0.0, (np.arange(terms - 1) + 0.5) * spacing)
    phases = (batch.beta[:, None] * batch.couplings)[:, :, None, None] * (_SPINS[:, None] * waves)
    factors = np.stack([np.cos(phases), np.sin(phases)], axis=-1)

    shifts = (batch.beta[:, None] * _own_fields(batch))[:, :, None, None] * waves
    heights = np.append(0.0, spacing / np.sinh(np.pi * waves[1:] / 2)) * _SPINS[:, None] / 2
    series = np.stack([heights * np.sin(shifts), heights * np.cos(shifts)], axis=-1)
    weights = np.empty((batch.rows, 2 if batch.reads_own_state else 1, 2, terms, 2))
    weights[:] = (1 - batch.keep)[:, None, None, None, None] * series
    weights[:, :, :, 0, 0] = batch.mix(np.full((1, 1, 2, 1), 0.5))[..., 0]
    return Products(spread(factors, batch.rows), weights, COMPLEX)
