"""What all built-in models share."""

import math
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar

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
from cvmgraph._factors.markov import Model, require_discrete
from cvmgraph._factors.network import Network
from cvmgraph._models.cotangents import Gains, NoDerivativeError
from cvmgraph._models.derivatives import Derivatives, Places
from cvmgraph._models.layouts import Layout, flat
from cvmgraph._models.parameters import Parameter, step_at, with_numbers
from cvmgraph._models.starts import read_start
from cvmgraph._models.states import States
from cvmgraph._models.wiring import Numbers, Wiring
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import real_number, require_switch
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError, UnknownLabelError

Step = TypeVar("Step")
Same = TypeVar("Same", bound="WiredModel[Any]")


@attrs.frozen(eq=False, repr=False, slots=False)
class WiredModel(Model, Generic[Step]):
    """A model with named settings on a wiring. `Step` holds the numbers of one step.

    A subclass gives the forms of its rule. In continuous time their entries off the diagonal are
    rates, so a rule of probabilities is followed once in a unit of time.
    """

    # Settings of which just one is given.
    _alternatives: ClassVar[tuple[str, ...]] = ()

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
        return dict(self._settings)

    def _described(self) -> dict[str, object]:
        return {name: setting.description for name, setting in self._settings.items()}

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
        offers, length = self._forms(nodes, slots, self._step(time)), self._form_step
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

    # What `gradient` and `fit` need.

    def _derivatives(self, names: Collection[str] | None = None) -> Derivatives:
        require_discrete(self, "a derivative")
        return Derivatives(self, names)

    def _places(self, name: str) -> Places:
        setting, wiring = self._setting(name), self._wiring
        if setting.varies:
            raise InvalidValueError(
                f"{name} varies in time, so it has no values to fit; give it numbers to start from"
            )
        values = np.broadcast_to(setting.at(1, wiring), self._shape(setting))
        values = flat(values, wiring, on_edges=setting.on_edges)
        if setting.on_edges:
            values /= np.bincount(wiring.edge_of)
        labels = wiring.edges if setting.on_edges else wiring.network.nodes
        return Places(labels, values, setting.bounds.low, setting.bounds.high, setting.on_edges)

    def _with_numbers(self: Same, numbers: Mapping[str, Any]) -> Same:
        """As `replace`, with one number for each setting or an array over its `_places`."""
        return self.replace(
            **{x: with_numbers(self._setting(x), numbers[x], self._wiring) for x in numbers}
        )

    @property
    def _names(self) -> list[str]:
        return list(self._settings)

    def _setting(self, name: str) -> Parameter:
        if name not in self._names:
            known = ", ".join(self._names)
            remedy = f"choose among {known}" if known else "name some with `parameters=`"
            raise UnknownLabelError(f"{type(self).__name__} has no parameter {name!r}; {remedy}")
        return self._settings[name]

    def _shape(self, setting: Parameter) -> tuple[int, ...]:
        """That of a setting's numbers, if each node or contact has its own."""
        return (self._wiring.contact_count if setting.on_edges else self._wiring.size,)

    def _restore(self, setting: Parameter, layout: Layout, numbers: Floats) -> Any:
        return layout.restore(numbers, self._wiring, on_edges=setting.on_edges)

    def _with_own_state(self: Same) -> Same:
        """This model with forms that read the own state, as they do once `keep` leaves 0."""
        if self.reads_own_state:
            return self
        zeros = np.zeros(self._wiring.size)
        return self.replace(keep=attrs.evolve(self._settings["keep"], source=zeros))

    def _require_derivative(self, name: str, step: Step) -> None:
        if name == "keep" and not self.reads_own_state:
            raise NoDerivativeError(
                name, "at 0 it takes a larger run, so it must be named among the parameters"
            )

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: Step,
        form: type,
        cotangent: Any,
        names: Collection[str],
    ) -> Gains:
        """From the cotangent of the form of this type among `_forms`, at least for `names`."""
        raise NotImplementedError

    def _by_setting(self, step: Step, gains: Gains, time: float) -> Iterator[tuple[str, Floats]]:
        """The transpose of `_read_step`: terms of the derivatives, by node or by contact."""
        for name, by_node in gains.by_node.items():
            if name in gains.by_slot:
                yield name, self._wiring.hand_out(gains.by_slot[name], by_node, step_at(time))
            else:
                yield name, by_node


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
