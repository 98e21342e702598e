"""Add up the derivatives by a model's settings, from the cotangents of its forms."""

import contextlib
from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from cvmgraph._factors.forms import Offer
from cvmgraph._factors.markov import Model, require_discrete
from cvmgraph._models.cotangents import Gains, GroupCotangent, NoDerivativeError, before_stepping
from cvmgraph._models.layouts import ValueLayout, by_label, flat
from cvmgraph._models.parameters import Parameter, layout_of, step_at, with_numbers
from cvmgraph._models.wiring import Stepwise, Wiring
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidValueError, UnknownLabelError

Step = TypeVar("Step")
Same = TypeVar("Same", bound="Differentiable[Any]")


@attrs.frozen(eq=False)
class Places:
    """The nodes or the edges at which a setting has its values. An undirected edge stands once."""

    labels: Sequence[Hashable]
    values: Floats  # the field of a Potts model has a column for each state
    low: float
    high: float
    on_edges: bool


class Differentiable(Model, Generic[Step]):
    """What `gradient` and `fit` need of a model. `Step` holds the numbers of one step."""

    _wiring: Wiring
    _settings: Mapping[str, Parameter]

    @abstractmethod
    def replace(self: Same, **changes: Any) -> Same: ...

    @abstractmethod
    def _moment(self, time: float) -> float: ...

    @abstractmethod
    def _step(self, time: float) -> Step: ...

    @property
    @abstractmethod
    def _form_step(self) -> float | None: ...

    def _derivatives(self, names: Collection[str] | None = None) -> "Derivatives":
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

    def _restore(self, setting: Parameter, layout: ValueLayout, numbers: Floats) -> Any:
        return layout.restore(numbers, self._wiring, on_edges=setting.on_edges)

    def _with_own_state(self: Same) -> Same:
        """This model with forms that read the own state, as they do once `keep` leaves 0."""
        if self.reads_own_state:
            return self
        zeros = np.zeros(self._wiring.size)
        return self.replace(keep=attrs.evolve(self._settings["keep"], source=zeros))

    def _require_derivative(self, name: str, time: int) -> None:
        if name == "keep" and not self.reads_own_state:
            raise NoDerivativeError(
                name, "at 0 it takes a larger run, so it must be named among the parameters"
            )

    def _require_shares(self, name: str, time: int) -> None:
        """For a rule that divides by the sum of the sizes of a node's weights."""
        wiring, moment = self._wiring, self._moment(time)
        active, targets = wiring.active(step_at(moment)), wiring.ends()[1]
        acting = np.ones(len(targets)) if active is None else active
        sizes = np.abs(self._settings[name].at(moment, wiring)) * acting
        idle = (np.bincount(targets, acting) > 0) & (np.bincount(targets, sizes) == 0)
        if idle.any():
            raise NoDerivativeError(
                name,
                f"all weights on {wiring.node_name(int(idle.argmax()))} are 0, so their shares "
                "jump with the least change; give one of them a value",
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


class Derivatives:
    """The derivatives of one number by the settings `names`, or by all that have one.

    The cotangents must be those of the forms of `model`, which may differ from the model given.
    """

    def __init__(self, model: Differentiable[Any], names: Collection[str] | None) -> None:
        self._asked = names is not None
        self.names = list(dict.fromkeys(model._names if names is None else names))
        settings = {name: model._setting(name) for name in self.names}
        self.model = model._with_own_state() if self._asked and "keep" in settings else model
        self._settings, self._wiring = settings, model._wiring
        self._reasons: dict[str, str] = {}
        self._sums: dict[str, Floats] = {}  # for each node or contact
        self._by_time: dict[str, dict[float, Floats]] = {name: {} for name in settings}
        for name in settings:
            with self._dropping():
                self.model._require_derivative(name, 1)

    def slopes(self, offer: Offer) -> Floats | None:
        """Those of the offer, if a derivative by the edges' setting needs them."""
        if offer.slopes and any(self._settings[name].on_edges for name in self.names):
            with self._dropping():
                return offer.slopes()
        return None

    def add(self, time: int, parts: Iterable[GroupCotangent]) -> None:
        """Take in the step that produces `time`. If nothing varies, it may stand for all steps."""
        model, wiring = self.model, self._wiring
        step, moment, total = model._step(time), model._moment(time), Gains({}, {})
        for name in list(self.names):
            with self._dropping():
                model._require_derivative(name, time)
        for nodes, slots, offer, cotangent in parts:
            if model._form_step is not None:
                cotangent = before_stepping(cotangent, model._form_step)
            while self.names:
                with self._dropping():
                    gains = model._pull_back(nodes, slots, step, offer.form, cotangent, self.names)
                    _scatter(total.by_node, gains.by_node, nodes, wiring.size)
                    _scatter(total.by_slot, gains.by_slot, slots, wiring.slot_count)
                    break
        for name, numbers in model._by_setting(step, total, moment):
            if name in self.names:
                self._keep(name, numbers, moment)

    def as_given(self, name: str) -> Any:
        """A function of time gives a mapping from the times at which it was called."""
        setting, wiring = self._setting(name), self._wiring
        source, by_time = setting.source, sorted(self._by_time[name].items())
        if callable(source):
            return {
                time: self.model._restore(setting, layout_of(source(time), wiring), numbers)
                for time, numbers in by_time
            }
        if not isinstance(source, Stepwise):
            return self.model._restore(setting, setting.layout, self._sum(name))
        by_edge: dict[Hashable, dict[float, float]] = {edge: {} for edge in wiring.edges}
        for step, numbers in by_time:
            contacts = source.schedule.contacts[source.schedule.entries(int(step))]
            for edge, number in zip(wiring.edge_of[contacts], numbers.tolist(), strict=True):
                steps = by_edge[wiring.edges[edge]]
                steps[step] = steps.get(step, 0.0) + number
        return by_edge

    def by_label(self, name: str) -> dict[Hashable, Any]:
        """A mapping from node or from edge; for a function of time, one for each time."""
        setting = self._setting(name)
        if not callable(setting.source):
            return by_label(self._sum(name), self._wiring, on_edges=setting.on_edges)
        return {
            time: by_label(numbers, self._wiring, on_edges=setting.on_edges)
            for time, numbers in sorted(self._by_time[name].items())
        }

    def flat(self, name: str) -> Floats:
        """An array in the order of `Places.labels`, for a change that is the same in all steps."""
        on_edges = self._setting(name).on_edges
        return flat(self._sum(name), self._wiring, on_edges=on_edges)

    def _setting(self, name: str) -> Parameter:
        self.model._setting(name)
        if name not in self.names:
            left_out = f"the derivative by {name} was not asked for; add it to the parameters"
            raise InvalidValueError(self._reasons.get(name, left_out))
        return self._settings[name]

    def _sum(self, name: str) -> Floats:
        if name in self._sums:
            return self._sums[name]
        return np.zeros(self.model._shape(self._settings[name]))

    def _keep(self, name: str, numbers: Floats, moment: float) -> None:
        source, by_time = self._settings[name].source, self._by_time[name]
        self._sums[name] = self._sum(name) + numbers
        if isinstance(source, Stepwise):  # of whose contacts few act in a step
            moment = step_at(moment)
            numbers = numbers[source.schedule.contacts[source.schedule.entries(moment)]]
        if self._settings[name].varies:
            by_time[moment] = by_time.get(moment, 0.0) + numbers

    @contextlib.contextmanager
    def _dropping(self) -> Iterator[None]:
        """A setting that nobody named is dropped if it has no derivative, and tells why if read."""
        try:
            yield
        except NoDerivativeError as error:
            if self._asked:
                raise InvalidValueError(str(error)) from None
            self._reasons[error.name] = str(error)
            self.names.remove(error.name)


def _scatter(sums: dict[Any, Floats], gains: dict[Any, Floats], at: Integers, size: int) -> None:
    for key, gain in gains.items():
        if key not in sums:
            sums[key] = np.zeros((size, *gain.shape[at.ndim :]))
        np.add.at(sums[key], at.ravel(), gain.reshape(at.size, *sums[key].shape[1:]))
