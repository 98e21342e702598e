"""What the Ising and Potts models share: Glauber's rule, with a chance to keep the state."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import Table
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._models.base import WiredModel
from cvmgraph._models.batches import gather
from cvmgraph._models.cotangents import Gains, NoDerivativeError
from cvmgraph._models.glauber_batches import GlauberBatch
from cvmgraph._models.glauber_derivatives import pull_back
from cvmgraph._models.parameters import (
    FINITE,
    NOT_NEGATIVE,
    PROBABILITY,
    Parameter,
    edge_numbers,
    node_numbers,
    parameter,
)
from cvmgraph._models.wiring import Numbers, Wiring
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError


@attrs.frozen(eq=False)
class GlauberStep:
    couplings: Numbers  # for each slot
    self_couplings: Numbers  # this and the rest for each node
    fields: Numbers
    beta: Numbers
    keep: Numbers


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
    _gathers = True

    _alternatives = ("beta", "temperature")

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
            *self._signs,
        )

    @property
    def _signs(self) -> tuple[Floats, Floats]:
        """The `interaction` and the `field_signs` of a batch."""
        raise NotImplementedError

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys([*self._alternatives, *self._settings]))

    def _setting(self, name: str) -> Parameter:
        if name in self._settings or name not in self._alternatives:
            return super()._setting(name)
        given = self._settings[self._heat]
        source = (
            given.source if callable(given.source) else reciprocal(self._numbers(self._heat, 1))
        )
        return attrs.evolve(given, name=name, source=source)

    def _require_derivative(self, name: str, time: int) -> None:
        super()._require_derivative(name, time)
        if name != "keep" and np.isinf(self._step(time).beta).any():
            raise NoDerivativeError(
                name, "at beta = inf the rule changes in jumps; give a temperature above 0"
            )

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: GlauberStep,
        form: type,
        cotangent: Any,
        names: Collection[str],
    ) -> Gains:
        batch = self._batch(nodes, slots, step)
        found = cotangent if form is LogLinear else self._as_defined(batch, form, cotangent, names)
        fields = found.bias.sum(axis=1) * batch.field_signs
        if len(self._shape(self._settings["field"])) == 1:
            fields = fields.sum(axis=1)
        # Without an own axis there is no self-loop, and any number serves.
        loops = (found.bias * batch.interaction).sum(axis=(1, 2))
        by_node = {"field": fields, "coupling": loops}
        by_node |= {"beta": found.beta, "keep": found.keep}
        if "temperature" in names:
            by_node["temperature"] = -found.beta * batch.beta * batch.beta
        return Gains(by_node, {"coupling": found.couplings})

    def _as_defined(
        self, batch: GlauberBatch, form: type, cotangent: Any, names: Collection[str]
    ) -> LogLinear:
        """The derivatives by the numbers of a `LogLinear`, from those by another form."""
        return pull_back(batch, self._sums(batch, form), cotangent, names, table=form is Table)

    def _sums(self, batch: GlauberBatch, form: type) -> Floats:
        """The neighbours' part of the scores (rows, q, n) at the entries of a form."""
        raise NotImplementedError
