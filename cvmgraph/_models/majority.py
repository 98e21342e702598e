"""The majority and threshold models, whose rules jump with the neighbours' weights."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from cvmgraph._factors.forms import (
    Form,
    IntegerSum,
    Offer,
    Table,
)
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._models.batches import offer
from cvmgraph._models.cotangents import Gains, NoDerivativeError
from cvmgraph._models.opinions import Opinion, OpinionBatch, OpinionStep
from cvmgraph._models.parameters import (
    ONE,
    ZERO,
    Setting,
)
from cvmgraph._models.scores import Tally, joint_scores
from cvmgraph._models.starts import read_start
from cvmgraph._models.states import States
from cvmgraph._models.wiring import ROUNDING
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError

# A sampler looks shorter forms up, which is quicker than comparing scores.
_LONG_FORM = 4096


class _Deciding(Opinion):
    """The rule is a jump in the scores: the weights of the neighbours in each state."""

    def _decide(self, batch: OpinionBatch, scores: Floats) -> Floats:
        """The rule (rows, own, next, n), from the scores (rows, own, q, n)."""
        raise NotImplementedError

    def _contest(self, batch: OpinionBatch) -> tuple[Floats, Floats, Floats]:
        """The rule as a contest of scores: the interaction, bias and tie of a `LogLinear`."""
        raise NotImplementedError

    def _forms(self, nodes: Integers, slots: Integers, step: OpinionStep) -> Sequence[Offer]:
        offers, batch = super()._forms(nodes, slots, step), self._batch(nodes, slots, step)
        if batch.by_node["noise"].any() or min(offer.length for offer in offers) < _LONG_FORM:
            return offers
        rows, degree = batch.weights.shape

        def build() -> Any:
            interaction, bias, tie = self._contest(batch)
            bias = bias if self.reads_own_state else bias[:, :1].copy()
            cold, keep = np.full(rows, np.inf), batch.by_node["keep"]
            return LogLinear(batch.weights, interaction, bias, cold, tie, keep)

        return [*offers, Offer(LogLinear, degree, rows, build)]

    def _rule_offers(self, batch: OpinionBatch) -> list[Offer]:
        count, (rows, degree) = len(self.states), batch.weights.shape
        make = functools.partial(offer, rows=rows, degree=degree, width=count * (count + 1))

        def respond(scores: Floats) -> Floats:
            loops = batch.by_node["weight"][:, None, None, None] * np.eye(count)[:, :, None]
            return self._decide(batch, scores[:, None] + loops)

        def table() -> Table:
            return Table(respond(joint_scores(batch.weights, count)))

        offers = [make(Table, table, length=count**degree)]
        if (tally := Tally.of(batch.weights, count)) is not None:
            build: Callable[[], Form] = functools.partial(tally.form, respond)
            offers.append(make(IntegerSum, build, length=tally.length))
        return offers

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: OpinionStep,
        form: type,
        cotangent: Any,
        names: Collection[str],
    ) -> Gains:
        if form is not LogLinear:
            return super()._pull_back(nodes, slots, step, form, cotangent, names)
        if "noise" in names:
            raise NoDerivativeError("noise", "at a hub it needs a value above 0 to start from")
        return Gains({"keep": cotangent.keep}, {})

    def _require_derivative(self, name: str, time: int) -> None:
        super()._require_derivative(name, time)
        if name not in ("noise", "keep"):
            raise NoDerivativeError(
                name,
                f"the rule of {type(self).__name__} changes in jumps; use noise or keep, or a "
                "smooth rule such as that of KineticIsing",
            )


class Majority(_Deciding):
    """Each node takes the state that most of its neighbours have. States that tie are equally
    likely, and a node with no neighbour keeps its own.

    The arguments are as in `Voter`, but `weight` is that of a vote, and may be negative.
    """

    def _decide(self, batch: OpinionBatch, scores: Floats) -> Floats:
        size = batch.size[:, None, None, None]
        best = scores.max(axis=2, keepdims=True) - scores <= ROUNDING * size
        stay = np.eye(len(self.states))[:, :, None]
        return np.where(size > 0, best / best.sum(axis=2, keepdims=True), stay)

    def _contest(self, batch: OpinionBatch) -> tuple[Floats, Floats, Floats]:
        same, own = np.eye(len(self.states)), batch.by_node["weight"] + (batch.size == 0)
        return same, own[:, None, None] * same, ROUNDING * batch.size


class Threshold(_Deciding):
    """States 0 and 1: a node turns to 1 once enough of its neighbours are at 1, and stays there.

    Args:
        graph: As for `KineticIsing`.
        count: How many are enough, or how much weight. It is given as `field` is to
            `KineticIsing`.
        share: In place of `count`, the share of the neighbours or of their weight. A node with no
            neighbour then keeps its state.
        weight: As for `Majority`.
        noise: As for `Voter`. Only by it does a node return to 0.
        keep: As for `Voter`.
        continuous: As for `Voter`.
    """

    _alternatives = ("count", "share")
    _takes_states = False

    def __init__(
        self,
        graph: Any,
        *,
        count: Setting | None = None,
        share: Setting | None = None,
        weight: Setting = ONE,
        noise: Setting = ZERO,
        keep: Setting = ZERO,
        continuous: bool = False,
    ) -> None:
        needs = {name: x for name, x in {"count": count, "share": share}.items() if x is not None}
        if len(needs) != 1:
            raise InvalidTypeError(
                "give either count, the number of neighbours that turn a node on, or their share"
            )
        states = States((0, 1), (0.0, 1.0))
        self._set_up(graph, states, weight, continuous, **needs, noise=noise, keep=keep)

    @property
    def reads_own_state(self) -> bool:
        return True

    def initial_marginals(self, initial: Any) -> Floats:
        return read_start(initial, self._wiring, self._states, default=0)

    def _decide(self, batch: OpinionBatch, scores: Floats) -> Floats:
        on = scores[:, :, 1] >= _needed(batch)[:, None, None]
        on[:, 1] = True
        return np.stack([~on, on], axis=2).astype(float)

    def _contest(self, batch: OpinionBatch) -> tuple[Floats, Floats, Floats]:
        # State 0 scores nothing. The margin of `_needed` keeps state 1 from tying with it.
        bias, sure = np.zeros((len(batch.size), 2, 2)), 2 * batch.size + 1
        bias[:, 0, 1], bias[:, 1, 1] = -np.clip(_needed(batch), -sure, sure), sure
        return np.diag([0.0, 1.0]), bias, np.zeros(len(bias))


def _needed(batch: OpinionBatch) -> Floats:
    """The weight at 1 that turns a node on, less what rounding may take from it."""
    size, needed = batch.size, batch.by_node.get("count")
    if needed is None:
        needed = np.where(size > 0, batch.by_node["share"] * size, np.inf)
    return np.asarray(needed - ROUNDING * np.where(size > 0, size, np.finfo(float).eps))
