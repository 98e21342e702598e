"""What the engine, the sampler and the enumeration know of a model."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar, cast

import attrs
import numpy as np

from cvmgraph._factors.forms import Offer, mapped, stepped
from cvmgraph._factors.network import Network
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

Offering = Callable[[Integers, Integers], Sequence[Offer]]  # from nodes and their slots
Job = TypeVar("Job", bound=Callable[..., Any])


class Model(ABC):
    """A factor graph repeated in time: each node has one transition factor for each step.

    This is the type of every model, for annotations. Make a new model with `Dynamics`: the members
    with an underscore are what the library's own layers read, and may change.
    """

    __slots__ = ()

    @property
    @abstractmethod
    def _network(self) -> Network:
        """Who neighbours whom."""

    @property
    def nodes(self) -> list[Hashable]:
        """The labels of the nodes, in the order of arrays over nodes: `list(graph)`."""
        return list(self._network.nodes)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Hypothesis would otherwise print every private field of a counterexample."""
        printer.text(repr(self))

    @property
    @abstractmethod
    def states(self) -> tuple[Hashable, ...]:
        """The states of every node, in the order of the last axis of marginals."""

    @property
    @abstractmethod
    def reads_own_state(self) -> bool:
        """Whether the next state of any node depends on its own present state."""

    @property
    @abstractmethod
    def varies_in_time(self) -> bool:
        """Whether the factors can differ from step to step."""

    @property
    def continuous(self) -> bool:
        """Whether time is continuous. Runs then take `times` in place of `steps`."""
        return False

    @property
    @abstractmethod
    def values(self) -> Floats | None:
        """The number that each state stands for in means and correlations, if there is one."""

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, object]:
        """The model's name and settings as plain JSON values, for a saved result."""

    @property
    def _control(self) -> str:
        """The setting whose critical point a user most likely asks for."""
        return "beta"

    @abstractmethod
    def _offers(self, nodes: Integers, slots: Integers, time: int) -> Sequence[Offer]:
        """The forms of the factors of `nodes` in the step that produces `time`.

        The nodes have one degree. Row `n` of `slots` lists the slots of `nodes[n]`, in the order
        that the forms must follow. A `Table` is always among the offers. Nothing large is
        computed until an offer is built.
        """

    def _course(self, times: range) -> Offering | None:
        """As `_offers`, for the steps that produce all these times, if the model can do that.

        A form has one row, or one for each time, or for each time one for each node.
        """
        return None

    def _acting(self, steps: int) -> tuple[Integers, Integers] | None:
        """If contacts are timed, the first and the last of so many steps in which each slot acts.

        The first is above the last for a slot that never does. `_offers` and `_course` must then
        accept rows of `slots` that lack those which do not act.
        """
        return None

    def _rate_offers(self, nodes: Integers, slots: Integers, time: float) -> Sequence[Offer]:
        """As `_offers`, for a continuous model: the forms of its rates at a real time."""
        raise NotImplementedError

    def _jumps(self) -> Floats:
        """The real times, in order, at which contacts begin or end."""
        return np.zeros(0)

    def _varying(self, time: float) -> Floats:
        """The numbers that a user's functions give at a real time, in which to look for jumps."""
        return np.zeros(0)

    @abstractmethod
    def initial_marginals(self, initial: Any) -> Floats:
        """A user's start as a fresh, checked array of shape (N, q)."""

    def _energy_terms(self, time: int) -> tuple[Floats, Floats] | None:
        """Weights (for each slot, for each node) of the energy at `time`, if there is an energy.

        N * energy = sum of slot weight * <s_i^t s_j^(t-1)> + sum of node weight * <s_i^t>, plus
        `_self_energy_terms` * <s_i^t s_i^(t-1)>.
        """
        return None

    def _self_energy_terms(self, time: int) -> Floats | None:
        """For each node, the weight of its self-loop in the energy, if any node has one."""
        return None


@attrs.frozen(eq=False, repr=False)
class ModelView(Model):
    """Another model as the engine should see it. It is that model, but for what a subclass says."""

    model: Model

    _network = property(lambda self: self.model._network)
    states = property(lambda self: self.model.states)
    reads_own_state = property(lambda self: self.model.reads_own_state)
    varies_in_time = property(lambda self: self.model.varies_in_time)
    values = property(lambda self: self.model.values)
    parameters = property(lambda self: self.model.parameters)

    def __repr__(self) -> str:
        return repr(self.model)

    def initial_marginals(self, initial: Any) -> Floats:
        return self.model.initial_marginals(initial)


@attrs.frozen(eq=False, repr=False)
class EulerStep(ModelView):
    """One short step of a continuous model, from any real time, for the engine to plan and bind."""

    length: float

    reads_own_state = property(lambda self: True)

    def _offers(self, nodes: Integers, slots: Integers, time: float) -> Sequence[Offer]:
        offers = self.model._rate_offers(nodes, slots, time)
        return [mapped(offer, lambda form: stepped(form, self.length)) for offer in offers]


def require_discrete(model: Model, method: str) -> None:
    """Refuse anything but a model that moves in steps."""
    require_model(model)
    if model.continuous:
        raise InvalidValueError(
            f"{method} needs a model that moves in steps, and this one is continuous; "
            "`model.discretized(0.01)` gives it with steps of that length"
        )


def in_steps_only(job: Job) -> Job:
    """Refuse a continuous model before Python can complain of `times`, or of missing `steps`."""

    @functools.wraps(job)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for model in arguments[:1] or [keywords[name] for name in keywords if name == "model"]:
            require_discrete(model, job.__name__)
        return job(*arguments, **keywords)

    return cast(Job, checked)


def require_model(model: object) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, Model):
        raise InvalidTypeError(
            f"the model is a {type(model).__name__}; give one such as KineticIsing(graph, beta=1)"
        )


def require_finite_model(model: Model, method: str) -> None:
    """Refuse anything but a model whose nodes each stand for one node."""
    require_model(model)
    if model._network.infinite:
        raise InvalidValueError(
            f"{method} needs a finite network, and this one is infinite; "
            "use evolve, or build the model on a large random graph of the same degrees"
        )
