"""What all built-in models share."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import attrs
import numpy as np

from cvmgraph._factors.forms import (
    Form,
    IntegerSum,
    Offer,
    Table,
    increment,
    mapped,
    rates_of,
    rule_of,
    stepped,
)
from cvmgraph._factors.markov import Offering, require_discrete
from cvmgraph._factors.network import Network
from cvmgraph._models.courses import offering
from cvmgraph._models.derivatives import Differentiable
from cvmgraph._models.parameters import Parameter, step_at
from cvmgraph._models.starts import read_start
from cvmgraph._models.states import States
from cvmgraph._models.wiring import Numbers, Wiring
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import real_number, require_switch
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

Step = TypeVar("Step")
Same = TypeVar("Same", bound="WiredModel[Any]")


@attrs.frozen(eq=False, repr=False, slots=False)
class WiredModel(Differentiable[Step]):
    """A model with named settings on a wiring. `Step` holds the numbers of one step.

    A subclass gives the forms of its rule. In continuous time their entries off the diagonal are
    rates, so a rule of probabilities is followed once in a unit of time.
    """

    # Settings of which just one is given.
    _alternatives: ClassVar[tuple[str, ...]] = ()
    # Whether the constructor takes `states` and `values`.
    _takes_states: ClassVar[bool] = True

    _wiring: Wiring
    _states: States
    _settings: Mapping[str, Parameter]
    _in_rates: bool = attrs.field(validator=lambda _, __, x: require_switch("continuous", x))
    # Set if a model in rates moves in steps.
    _step_length: float | None = attrs.field(init=False, default=None)
    # The latest step under its time, because a step is asked for once for each degree.
    _latest: list[tuple[float, Step] | None] = attrs.field(init=False, factory=lambda: [None])

    @property
    def _network(self) -> Network:
        return self._wiring.network

    @property
    def states(self) -> tuple[Hashable, ...]:
        return self._states.labels

    @property
    def values(self) -> Floats | None:
        return None if self._states.values is None else np.array(self._states.values)

    @property
    def varies_in_time(self) -> bool:
        timed = self._wiring.schedule is not None
        return timed or any(setting.varies for setting in self._settings.values())

    @property
    def continuous(self) -> bool:
        return bool(self._in_rates) and self._step_length is None

    @property
    def parameters(self) -> Mapping[str, object]:
        described = {**self._described(), **self._described_time()}
        plain = {name: "inf" if value == math.inf else value for name, value in described.items()}
        return {"model": type(self).__name__, **plain}

    def initial_marginals(self, initial: Any) -> Floats:
        return read_start(initial, self._wiring, self._states)

    def replace(self: Same, **changes: Any) -> Same:
        """This model with other settings, given as to its constructor, on the same network."""
        others = dict.fromkeys(self._alternatives)
        arguments = {**others, **self._arguments(), "continuous": self._in_rates}
        if changes.keys() & others:
            changes = {**others, **changes}
        for name in changes:
            if name not in arguments:
                raise InvalidTypeError(
                    f"{type(self).__name__} has no setting {name!r} to replace; "
                    f"choose among {', '.join(arguments)}"
                )
        model = self._remade({**arguments, **changes})
        if self._step_length is not None and "continuous" not in changes:
            model._move_in_steps(self._step_length)
        return model

    def discretized(self: Same, step_length: float) -> Same:
        """This continuous model in steps, in which a move has the chance `rate * step_length`.

        Step `t` ends at the real time `t * step_length`, and has the rates of its middle. The
        settings stay rates, for `replace`, `gradient` and `fit`.
        """
        if not self._in_rates:
            raise InvalidValueError(
                "this model moves in steps already; make it with continuous=True if its numbers "
                "are rates"
            )
        length = real_number(
            "step_length", step_length, "a finite time above 0", lambda x: 0 < x < math.inf
        )
        model = self.replace(continuous=True)
        model._move_in_steps(length)
        return model

    def __repr__(self) -> str:
        described = {**self._described(), **({"continuous": True} if self._in_rates else {})}
        settings = "".join(
            f", {name}={value if str(value).startswith('<') else repr(value)}"
            for name, value in described.items()
        )
        steps = "" if self._step_length is None else f".discretized({self._step_length})"
        return f"{type(self).__name__}({self._wiring.summary}{settings}){steps}"

    @property
    def _control(self) -> str:
        usual = (x for x in ("infection", "temperature", "noise") if x in self._settings)
        return next(usual, "beta")

    def _remade(self: Same, arguments: dict[str, Any]) -> Same:
        return type(self)(self._wiring, **arguments)

    def _arguments(self) -> dict[str, Any]:
        """The constructor's arguments, but for the graph."""
        states = {"states": self.states, "values": self._states.values}
        return {**self._settings, **(states if self._takes_states else {})}

    def _described(self) -> dict[str, object]:
        described = {name: setting.description for name, setting in self._settings.items()}
        return {**({"states": len(self.states)} if self._takes_states else {}), **described}

    def _described_time(self) -> dict[str, object]:
        if self._step_length is not None:
            return {"step_length": self._step_length}
        return {"continuous": True} if self._in_rates else {}

    def _move_in_steps(self, length: float) -> None:
        """The last part of making a model, before anyone else holds it."""
        object.__setattr__(self, "_step_length", length)
        self._latest[0] = None
        self._require_short_steps(length)

    def _require_short_steps(self, length: float) -> None:
        if length > 1:
            raise InvalidValueError(
                f"step_length is {length}, but a node updates at rate 1; give at most 1"
            )

    def _offers(self, nodes: Integers, slots: Integers, time: int) -> Sequence[Offer]:
        require_discrete(self, "this call")
        return self._step_forms(nodes, slots, self._step(time))

    # Whether `_forms` reads the numbers of a step through `gather` alone.
    _gathers = False

    def _course(self, times: range) -> Offering | None:
        return offering(self._step_forms, list(map(self._step, times))) if self._gathers else None

    def _acting(self, steps: int) -> tuple[Integers, Integers] | None:
        return None if self._in_rates else self._wiring.acting(steps)

    def _step_forms(self, nodes: Integers, slots: Integers, step: Step) -> Sequence[Offer]:
        offers, length = self._forms(nodes, slots, step), self._form_step
        if length is None:
            return offers
        return [_in_steps(offer, length) for offer in offers]

    def _rate_offers(self, nodes: Integers, slots: Integers, time: float) -> Sequence[Offer]:
        return [mapped(offer, rates_of) for offer in self._forms(nodes, slots, self._step(time))]

    @property
    def _form_step(self) -> float | None:
        """The length of a step, if the forms hold rates that must be turned into chances."""
        return self._step_length

    def _jumps(self) -> Floats:
        schedule = self._wiring.schedule
        steps = np.zeros(0) if schedule is None else np.unique(schedule.times).astype(float)
        return np.union1d(steps - 1, steps)

    def _varying(self, time: float) -> Floats:
        numbers = []
        for name, setting in self._settings.items():
            if callable(setting.source):
                numbers.append(np.ravel(self._numbers(name, float(time))))
        return np.concatenate([np.zeros(0), *numbers])

    def _numbers(self, name: str, time: float) -> Numbers:
        return self._settings[name].at(time, self._wiring)

    def _add_up(self, values: Numbers, time: float) -> tuple[Numbers, Numbers]:
        return self._wiring.add_up(values, step_at(time))

    def _moment(self, time: float) -> float:
        """The time at which settings are read: a whole number for a step, and else a float.

        Time 0, which no step produces, borrows the first.
        """
        if self.continuous:
            return float(time) if self.varies_in_time else 0.0
        step = max(int(time), 1) if self.varies_in_time else 1
        return step if self._step_length is None else (step - 0.5) * self._step_length

    def _step(self, time: float) -> Step:
        """The numbers of the step that produces `time`, or those at a real time."""
        moment, latest = self._moment(time), self._latest[0]
        if latest is None or latest[0] != moment:
            latest = self._latest[0] = (moment, self._read_step(moment))
        return latest[1]

    def _read_step(self, time: float) -> Step:
        raise NotImplementedError

    def _forms(self, nodes: Integers, slots: Integers, step: Step) -> Sequence[Offer]:
        raise NotImplementedError


def _in_steps(rates: Offer, length: float) -> Offer:
    def build() -> Form:
        form = stepped(rates.build(), length)
        if isinstance(form, Table | IntegerSum):  # where the chance to stay is all rounding
            np.maximum(rule_of(form), 0.0, out=rule_of(form))
        return form

    def slopes() -> Floats:
        assert rates.slopes is not None
        return np.stack([increment(each, length) for each in rates.slopes()])

    return attrs.evolve(rates, build=build, slopes=rates.slopes and slopes)
