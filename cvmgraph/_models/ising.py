"""The kinetic Ising model."""

import functools
import math
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import COMPLEX, Cotangent, IntegerSum, Offer, Products, Table, Waves
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._models.batches import all_sums, offer, spread
from cvmgraph._models.cotangents import dot
from cvmgraph._models.glauber import GlauberModel, GlauberStep, glauber_settings
from cvmgraph._models.glauber_batches import GlauberBatch
from cvmgraph._models.glauber_derivatives import slopes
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
_WORTH_SORTING = 2000  # entries of a table


class KineticIsing(GlauberModel):
    """Spins -1 and 1 under parallel Glauber dynamics.

    In each step, spin `i` becomes `s` with probability `(1 + s tanh(beta x)) / 2`, where
    `x = field_i + sum over j -> i of coupling_ji s_j`.

    Args:
        graph: A networkx graph, a scipy sparse or NumPy matrix whose row acts on its column, an
            infinite tree, or another model.
        beta: The inverse temperature, from 0 to `math.inf`. A tie gives one half at any
            temperature: `x` counts as 0 below 7e-15 of the sum of its terms' sizes. It may vary
            as `field` does.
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

    _takes_states = False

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
            build = functools.partial(_integer_sum, batch, *whole)

            def by_score() -> Floats:
                return slopes(batch, self._sums(batch, IntegerSum))

            length = _length(whole[0])
            offers.append(make(IntegerSum, build, length=length, width=width, slopes=by_score))
        if (grid := _grid(batch)) is not None:
            series = functools.partial(_fourier_series, batch, *grid)
            products = make(Products, series, length=grid[1], width=2 * width, exact=False)
            offers.append(attrs.evolve(products, waves=True))
        return [*offers, batch.log_linear()]

    @property
    def _signs(self) -> tuple[Floats, Floats]:
        return np.outer(_SPINS, _SPINS), _SPINS

    def _sums(self, batch: GlauberBatch, form: type) -> Floats:
        whole = None if form is Table else whole_multiples(batch.couplings)
        sums = _joint_fields(batch) if whole is None else _whole_fields(*whole)
        return np.asarray(sums[:, None] * _SPINS[:, None])

    def _as_defined(
        self, batch: GlauberBatch, form: type, cotangent: Any, names: Collection[str]
    ) -> LogLinear:
        if form is Products:
            return _before_series(batch, cotangent)
        return super()._as_defined(batch, form, cotangent, names)


def _own_fields(batch: GlauberBatch) -> Floats:
    """The part of the local field that the neighbours do not give: (rows, own or 1)."""
    return batch.bias[..., 1]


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


def _joint_fields(batch: GlauberBatch) -> Floats:
    return all_sums(batch.couplings[:, :, None] * _SPINS)


def _table(batch: GlauberBatch) -> Floats:
    sums = _joint_fields(batch)
    if len(sums) > 1 or batch.rows * sums.size < _WORTH_SORTING:
        return _response(batch, sums)
    # Equal couplings give few distinct sums, and each saves an exponential in every row.
    distinct, places = np.unique(sums[0], return_inverse=True)
    return _response(batch, distinct[None]).take(places, axis=-1)


def _length(multiples: Integers) -> int:
    return int((np.abs(multiples) @ np.ones(multiples.shape[1], dtype=np.int64)).max()) + 1


def _whole_fields(multiples: Integers, units: Floats) -> Floats:
    pushing = np.arange(_length(multiples))
    return np.asarray((2 * pushing - np.abs(multiples).sum(axis=1)[:, None]) * units[:, None])


def _integer_sum(batch: GlauberBatch, multiples: Integers, units: Floats) -> IntegerSum:
    """Count, in units, the couplings whose neighbour pushes the spin up."""
    increments = np.maximum(multiples[:, :, None] * np.array([-1, 1]), 0)
    response = _response(batch, _whole_fields(multiples, units))
    return IntegerSum(spread(increments, batch.rows), response)


def _grid(batch: GlauberBatch) -> tuple[float, int] | None:
    """The spacing of the quadrature's wave numbers, and how many terms it has."""
    with np.errstate(over="ignore", invalid="ignore"):
        reach = float((batch.beta * batch.scale).max())
    if not reach < 1e300:
        return None
    spacing = 2 * math.pi / (reach + _DIGITS / 2 + 1)
    return spacing, math.ceil(2 * (_DIGITS + 1) / (math.pi * spacing)) + 1


def _waves(batch: GlauberBatch, spacing: float, terms: int) -> tuple[Floats, Waves, Floats]:
    """Midpoints of tanh x = integral over k > 0 of sin(k x) / sinh(pi k / 2), after a constant:
    each k, the neighbours' factors, and the weights of a spin that is drawn anew."""
    waves = np.append(0.0, (np.arange(terms - 1) + 0.5) * spacing)
    angles = (batch.beta[:, None] * batch.couplings)[:, :, None] * (_SPINS * spacing / 2)
    shifts = (batch.beta[:, None] * _own_fields(batch))[:, :, None, None] * waves
    heights = np.append(0.0, spacing / np.sinh(np.pi * waves[1:] / 2)) * _SPINS[:, None] / 2
    series = np.stack([heights * np.sin(shifts), heights * np.cos(shifts)], axis=-1)
    series[..., 0, 0] = 0.5
    return waves, Waves(angles, terms), series


def _fourier_series(batch: GlauberBatch, spacing: float, terms: int) -> Products:
    _, factors, series = _waves(batch, spacing, terms)
    weights = np.empty((batch.rows, 2 if batch.reads_own_state else 1, 2, terms, 2))
    weights[:] = (1 - batch.keep)[:, None, None, None, None] * series
    weights[:, :, :, 0, 0] = batch.mix(series[..., :1, 0])[..., 0]
    return Products(Waves(spread(factors.angles, batch.rows), terms), weights, COMPLEX)


def _before_series(batch: GlauberBatch, cotangent: Cotangent) -> LogLinear:
    """Each pair turns with its angle, which is k times beta times a coupling or the own field."""

    def turning(gains: Floats, pairs: Floats) -> Floats:
        return np.asarray((gains[..., 1] * pairs[..., 0] - gains[..., 0] * pairs[..., 1]) @ waves)

    grid, rule = _grid(batch), cotangent.rule
    assert grid is not None
    assert cotangent.factors is not None
    waves, factors, series = _waves(batch, *grid)
    by_coupling = turning(cotangent.factors, factors.pairs) @ _SPINS
    by_field = turning(rule, series).sum(axis=2) * (batch.keep - 1)[:, None]
    beta = dot(by_coupling, batch.couplings) + dot(by_field, _own_fields(batch))
    keep = np.trace(rule[..., 0, 0], axis1=1, axis2=2) - dot(rule, series)
    couplings, bias = (x * batch.beta[:, None] for x in (by_coupling, by_field))
    return LogLinear(
        couplings, batch.interaction, bias[..., None] * _SPINS / 2, beta, batch.tie, keep
    )
