"""The voter, majority and threshold models."""

import functools
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import (
    DUAL,
    Cotangent,
    Form,
    IntegerSum,
    Offer,
    Products,
    Table,
    mapped,
    rule_of,
    with_rule,
)
from cvmgraph._models.base import WiredModel
from cvmgraph._models.batches import gather, offer, spread
from cvmgraph._models.cotangents import Gains, NoDerivativeError, dot
from cvmgraph._models.graphs import read_graph
from cvmgraph._models.pairs import before_multiplying, multiplied_out
from cvmgraph._models.parameters import (
    FINITE,
    ONE,
    PROBABILITY,
    ZERO,
    Bounds,
    Setting,
    edge_numbers,
    node_numbers,
    parameter,
)
from cvmgraph._models.scores import Tally, joint_scores
from cvmgraph._models.starts import read_start
from cvmgraph._models.states import States, Values, read_states
from cvmgraph._models.wiring import ROUNDING, Numbers
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError

_WEIGHT = Bounds(0.0, FINITE.high, "give a finite weight of at least 0")
_BOUNDS = {
    "noise": PROBABILITY,
    "keep": PROBABILITY,
    "count": FINITE,
    "share": Bounds(0.0, 1.0, "give a share from 0 to 1, or a number of neighbours as count="),
}


@attrs.frozen(eq=False)
class _Step:
    weights: Numbers  # for each slot
    by_node: Mapping[str, Numbers]  # under "weight", that of the self-loops


@attrs.frozen(eq=False)
class _Batch:
    """The numbers of nodes with one degree. All arrays have a row for each, or all have one."""

    weights: Floats  # (rows, d)
    by_node: Mapping[str, Floats]

    @property
    def size(self) -> Floats:
        """The sum of the sizes of a node's weights, which is 0 if nobody acts on it."""
        return np.asarray(np.abs(self.weights).sum(axis=1) + np.abs(self.by_node["weight"]))


class _Opinion(WiredModel[_Step]):
    """A node keeps its state by chance, or else takes any by chance, or else follows a rule."""

    _weight_bounds = FINITE
    _gathers = True

    def __init__(
        self, graph: Any, states: States, weight: Setting, continuous: bool, **by_node: Setting
    ) -> None:
        wiring = read_graph(graph)
        settings = {
            "weight": parameter("weight", weight, wiring, edge_numbers, self._weight_bounds)
        }
        for name, given in by_node.items():
            settings[name] = parameter(name, given, wiring, node_numbers, _BOUNDS[name])
        super().__init__(wiring, states, settings, continuous)

    @functools.cached_property
    def reads_own_state(self) -> bool:
        wiring = self._wiring
        if self._in_rates or wiring.has_self_loops or not self._settings["keep"].is_zero:
            return True
        if wiring.schedule is not None or self._settings["weight"].varies:
            return True
        acting = np.broadcast_to(self._step(1).weights != 0, wiring.slot_count)
        return not np.bincount(self._network.owners[acting], minlength=wiring.size).all()

    def _arguments(self) -> dict[str, Any]:
        return {**self._settings, "states": self.states, "values": self._states.values}

    def _described(self) -> dict[str, object]:
        return {"states": len(self.states), **super()._described()}

    def _read_step(self, time: float) -> _Step:
        by_node = {name: self._numbers(name, time) for name in self._settings}
        weights, by_node["weight"] = self._add_up(by_node["weight"], time)
        return _Step(weights, by_node)

    def _batch(self, nodes: Integers, slots: Integers, step: _Step) -> _Batch:
        weights = gather(step.weights, slots)
        by_node = {name: gather(numbers, nodes) for name, numbers in step.by_node.items()}
        rows = max(map(len, (weights, *by_node.values())))
        return _Batch(spread(weights, rows), {x: spread(by_node[x], rows) for x in by_node})

    def _rule_offers(self, batch: _Batch) -> list[Offer]:
        """The forms without `noise` and `keep`, with an own axis of full length."""
        raise NotImplementedError

    def _forms(self, nodes: Integers, slots: Integers, step: _Step) -> Sequence[Offer]:
        batch = self._batch(nodes, slots, step)
        return [mapped(x, functools.partial(self._mixed, batch)) for x in self._rule_offers(batch)]

    def _mixed(self, batch: _Batch, form: Form) -> Form:
        noise, keep = (batch.by_node[name][:, None, None] for name in ("noise", "keep"))
        count = len(self.states)
        rule = _blend(
            form, (1 - keep) * (1 - noise), keep * np.eye(count) + (1 - keep) * noise / count
        )
        return with_rule(form, rule if self.reads_own_state else rule[:, :1].copy())

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: _Step,
        form: type,
        cotangent: Cotangent,
        names: Collection[str],
    ) -> Gains:
        batch, count = self._batch(nodes, slots, step), len(self.states)
        pure = next(x for x in self._rule_offers(batch) if x.form is form).build()
        noise, keep = (batch.by_node[name][:, None, None] for name in ("noise", "keep"))
        slopes = {
            "noise": _blend(pure, keep - 1, (1 - keep) / count),
            "keep": _blend(pure, noise - 1, np.eye(count) - noise / count),
        }
        owns = cotangent.rule.shape[1]
        return Gains({name: dot(cotangent.rule, x[:, :owns]) for name, x in slopes.items()}, {})


def _blend(form: Form, scale: Floats, constant: Floats) -> Floats:
    """`scale` times the rule of a form, plus a constant. Both have the axes (rows, own, next)."""
    rule = rule_of(form)
    rule = rule * scale.reshape(-1, *[1] * (rule.ndim - 1))
    (rule[..., :1, 0] if isinstance(form, Products) else rule)[...] += constant[..., None]
    return rule


class Voter(_Opinion):
    """Each node copies the state of a random neighbour. One with no neighbour keeps its own.

    Args:
        graph: As for `KineticIsing`.
        states: Their number `q`, for the labels `0` to `q - 1`, or the labels.
        weight: A neighbour is picked in proportion to this, which is given as `coupling` is to
            `KineticIsing`. Parallel edges add up, and by a self-loop a node copies itself.
        noise: The probability that a node instead takes a state at random, all being equally
            likely. It is given as `field` is to `KineticIsing`.
        keep: The probability that a node skips the step, given likewise.
        values: As for `Dynamics`.
        continuous: Time is continuous, and each node updates at the rate `1 - keep`.
    """

    _weight_bounds = _WEIGHT

    def __init__(
        self,
        graph: Any,
        states: int | Iterable[Hashable] = 2,
        *,
        weight: Setting = ONE,
        noise: Setting = ZERO,
        keep: Setting = ZERO,
        values: Values | None = None,
        continuous: bool = False,
    ) -> None:
        known = read_states(states, values, numeric=True)
        super().__init__(graph, known, weight, continuous, noise=noise, keep=keep)

    def _rule_offers(self, batch: _Batch) -> list[Offer]:
        count, (rows, degree) = len(self.states), batch.weights.shape
        make = functools.partial(offer, rows=rows, degree=degree)
        products = functools.partial(self._products, batch)

        def table() -> Table:
            return multiplied_out(products(), range(count))

        return [
            make(Table, table, length=count**degree, width=count * (count + 2)),
            make(Products, products, length=count, width=2 * count * (degree + count)),
        ]

    def _products(self, batch: _Batch) -> Products:
        """Term `a` adds up the shares of the neighbours in state `a`."""
        same, (rows, degree) = np.eye(len(self.states)), batch.weights.shape
        alone = batch.size == 0
        size = batch.size + alone
        factors = np.ones((rows, degree, *same.shape, 2))
        factors[..., 1] = (batch.weights / size[:, None])[:, :, None, None] * same
        weights = np.zeros((rows, len(same), *same.shape, 2))
        weights[..., 1] = same
        weights[..., 0, 0] = ((batch.by_node["weight"] + alone) / size)[:, None, None] * same
        return Products(factors, weights, DUAL)

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: _Step,
        form: type,
        cotangent: Cotangent,
        names: Collection[str],
    ) -> Gains:
        gains = super()._pull_back(nodes, slots, step, form, cotangent, names)
        if "weight" not in names:
            return gains
        batch = self._batch(nodes, slots, step)
        if form is Table:
            mixed = self._mixed(batch, self._products(batch))
            assert isinstance(mixed, Products)
            cotangent = before_multiplying(mixed, cotangent.rule)
        assert cotangent.factors is not None
        # First by the shares, and then by the weights that they are the shares of.
        shares = np.einsum("njxx->nj", cotangent.factors[..., 1])
        own = np.trace(cotangent.rule[..., 0, 0], axis1=1, axis2=2)
        own = own * (1 - batch.by_node["keep"]) * (1 - batch.by_node["noise"])
        size = np.where(batch.size > 0, batch.size, np.inf)
        mean = (dot(shares, batch.weights) + own * batch.by_node["weight"]) / size
        gains.by_slot["weight"] = (shares - mean[:, None]) / size[:, None]
        gains.by_node["weight"] = (own - mean) / size
        return gains


class _Deciding(_Opinion):
    """The rule is a jump in the scores: the weights of the neighbours in each state."""

    def _decide(self, batch: _Batch, scores: Floats) -> Floats:
        """The rule (rows, own, next, n), from the scores (rows, own, q, n)."""
        raise NotImplementedError

    def _rule_offers(self, batch: _Batch) -> list[Offer]:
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

    def _require_derivative(self, name: str, step: _Step) -> None:
        super()._require_derivative(name, step)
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

    def __init__(
        self,
        graph: Any,
        states: int | Iterable[Hashable] = 2,
        *,
        weight: Setting = ONE,
        noise: Setting = ZERO,
        keep: Setting = ZERO,
        values: Values | None = None,
        continuous: bool = False,
    ) -> None:
        known = read_states(states, values, numeric=True)
        super().__init__(graph, known, weight, continuous, noise=noise, keep=keep)

    def _decide(self, batch: _Batch, scores: Floats) -> Floats:
        size = batch.size[:, None, None, None]
        best = scores.max(axis=2, keepdims=True) - scores <= ROUNDING * size
        stay = np.eye(len(self.states))[:, :, None]
        return np.where(size > 0, best / best.sum(axis=2, keepdims=True), stay)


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
        super().__init__(graph, states, weight, continuous, **needs, noise=noise, keep=keep)

    @property
    def reads_own_state(self) -> bool:
        return True

    def initial_marginals(self, initial: Any) -> Floats:
        return read_start(initial, self._wiring, self._states, default=0)

    def _arguments(self) -> dict[str, Any]:
        return dict(self._settings)

    def _described(self) -> dict[str, object]:
        return {name: setting.description for name, setting in self._settings.items()}

    def _decide(self, batch: _Batch, scores: Floats) -> Floats:
        size, needed = batch.size, batch.by_node.get("count")
        if needed is None:
            needed = np.where(size > 0, batch.by_node["share"] * size, np.inf)
        on = scores[:, :, 1] >= (needed - ROUNDING * size)[:, None, None]
        on[:, 1] = True
        return np.stack([~on, on], axis=2).astype(float)
