"""What the Ising and Potts models share: Glauber's rule, with a chance to keep the state."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from cvmgraph._factors.forms import Offer, Table
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._models.base import WiredModel
from cvmgraph._models.batches import gather
from cvmgraph._models.parameters import (
    FINITE,
    NOT_NEGATIVE,
    PROBABILITY,
    Parameter,
    edge_numbers,
    node_numbers,
    parameter,
)
from cvmgraph._models.wiring import ROUNDING, Numbers, Wiring
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

_ARRAYS = ("couplings", "self_couplings", "fields", "beta", "keep")
_BLOCK = 2**15

Same = TypeVar("Same", bound="GlauberModel")


@attrs.frozen(eq=False)
class GlauberStep:
    couplings: Numbers  # for each slot
    self_couplings: Numbers  # this and the rest for each node
    fields: Numbers
    beta: Numbers
    keep: Numbers


@attrs.frozen(eq=False)
class GlauberBatch:
    """The numbers of nodes with one degree. Each array has a row for each node, or one for all."""

    couplings: Floats  # (rows, d)
    self_couplings: Floats
    fields: Floats
    beta: Floats
    keep: Floats
    reads_own_state: bool

    @property
    def rows(self) -> int:
        return max(len(getattr(self, name)) for name in _ARRAYS)

    @property
    def degree(self) -> int:
        return int(self.couplings.shape[1])

    @property
    def scale(self) -> Floats:
        """A bound on each row's local field."""
        fields = np.abs(self.fields).reshape(len(self.fields), -1).max(axis=1)
        couplings = np.abs(self.couplings) @ np.ones(self.degree)
        return np.asarray(couplings + np.abs(self.self_couplings) + fields)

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

    def log_linear(self, interaction: Floats, bias: Callable[[], Floats]) -> Offer:
        """The rule as it is defined, for a sampler. `bias` gives an array (rows, own or 1, q)."""

        def build() -> Any:
            given = bias()
            owns = len(interaction) if self.reads_own_state else 1
            full = np.broadcast_to(given, (len(given), owns, len(interaction))).copy()
            tie = ROUNDING * np.ptp(interaction) * self.scale
            return LogLinear(self.couplings, interaction, full, self.beta, tie, self.keep)

        return Offer(LogLinear, self.degree, self.rows, build)


def glauber_settings(
    wiring: Wiring, beta: Any, temperature: Any, coupling: Any, field: Parameter, keep: Any
) -> Mapping[str, Parameter]:
    if beta is None and temperature is None:
        raise InvalidTypeError("beta is None; give either beta or temperature, which is 1 / beta")
    if beta is not None and temperature is not None:
        raise InvalidTypeError("both beta and temperature are given; give just one of them")
    name, heat = ("beta", beta) if temperature is None else ("temperature", temperature)
    return {
        name: parameter(name, heat, wiring, node_numbers, NOT_NEGATIVE),
        "coupling": parameter("coupling", coupling, wiring, edge_numbers, FINITE),
        "field": field,
        "keep": parameter("keep", keep, wiring, node_numbers, PROBABILITY),
    }


def reciprocal(numbers: Numbers) -> Numbers:
    """From temperatures to their inverses, or back. Either may be 0 or infinite."""
    with np.errstate(divide="ignore", over="ignore"):
        inverse = np.divide(1.0, np.abs(numbers))
    return float(inverse) if isinstance(numbers, float) else inverse


class GlauberModel(WiredModel[GlauberStep]):
    @property
    def beta(self) -> float:
        """The inverse temperature, if it is one number."""
        return self._one("beta")

    @property
    def temperature(self) -> float:
        """The temperature, if it is one number."""
        return self._one("temperature")

    @functools.cached_property
    def reads_own_state(self) -> bool:
        keeps = not self._settings["keep"].is_zero
        return bool(keeps or self._in_rates or self._wiring.has_self_loops)

    def replace(self: Same, **changes: Any) -> Same:
        """This model with other settings, given as to its constructor, on the same network."""
        if changes.keys() & {"beta", "temperature"}:
            changes = {"beta": None, "temperature": None, **changes}
        return super().replace(**changes)

    @property
    def _heat(self) -> str:
        """The name under which the temperature was given."""
        return "beta" if "beta" in self._settings else "temperature"

    def _one(self, name: str) -> float:
        given = self._settings[self._heat].source
        if not isinstance(given, float):
            raise InvalidValueError(
                f"this needs one temperature, but {self._heat} varies by node or in time; "
                f"use `model.replace({self._heat}=...)` with a number"
            )
        return given if name == self._heat else float(reciprocal(given))

    def _arguments(self) -> dict[str, Any]:
        return {**self._settings, ("temperature" if self._heat == "beta" else "beta"): None}

    def _described(self) -> dict[str, object]:
        described = super()._described()
        if isinstance(described.get("temperature"), float):  # one model has one description
            del described["temperature"]
            return {"beta": self.beta, **described}
        return described

    def _read_step(self, time: float) -> GlauberStep:
        heat = self._numbers(self._heat, time)
        return GlauberStep(
            *self._add_up(self._numbers("coupling", time), time),
            self._numbers("field", time),
            heat if self._heat == "beta" else reciprocal(heat),
            self._numbers("keep", time),
        )

    def _batch(self, nodes: Integers, slots: Integers, step: GlauberStep) -> GlauberBatch:
        return GlauberBatch(
            gather(step.couplings, slots),
            gather(step.self_couplings, nodes),
            gather(step.fields, nodes),
            gather(step.beta, nodes),
            gather(step.keep, nodes),
            self.reads_own_state,
        )
