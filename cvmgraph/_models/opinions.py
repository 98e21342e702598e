"""What the voter, majority and threshold models share."""

import functools
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import (
    Cotangent,
    Form,
    Offer,
    Products,
    mapped,
    rule_of,
    with_rule,
)
from cvmgraph._models.base import WiredModel
from cvmgraph._models.batches import gather, spread
from cvmgraph._models.cotangents import Gains, dot
from cvmgraph._models.graphs import read_graph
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
from cvmgraph._models.states import States, Values, read_states
from cvmgraph._models.wiring import Numbers
from cvmgraph._support.arrays import Floats, Integers

_BOUNDS = {
    "noise": PROBABILITY,
    "keep": PROBABILITY,
    "count": FINITE,
    "share": Bounds(0.0, 1.0, "give a share from 0 to 1, or a number of neighbours as count="),
}


@attrs.frozen(eq=False)
class OpinionStep:
    weights: Numbers  # for each slot
    by_node: Mapping[str, Numbers]  # under "weight", that of the self-loops


@attrs.frozen(eq=False)
class OpinionBatch:
    """The numbers of nodes with one degree. All arrays have a row for each, or all have one."""

    weights: Floats  # (rows, d)
    by_node: Mapping[str, Floats]

    @property
    def size(self) -> Floats:
        """The sum of the sizes of a node's weights, which is 0 if nobody acts on it."""
        return np.asarray(np.abs(self.weights).sum(axis=1) + np.abs(self.by_node["weight"]))


class Opinion(WiredModel[OpinionStep]):
    """A node keeps its state by chance, or else takes any by chance, or else follows a rule."""

    _weight_bounds = FINITE
    _gathers = True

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
        self._set_up(graph, known, weight, continuous, noise=noise, keep=keep)

    def _set_up(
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

    def _read_step(self, time: float) -> OpinionStep:
        by_node = {name: self._numbers(name, time) for name in self._settings}
        weights, by_node["weight"] = self._add_up(by_node["weight"], time)
        return OpinionStep(weights, by_node)

    def _batch(self, nodes: Integers, slots: Integers, step: OpinionStep) -> OpinionBatch:
        weights = gather(step.weights, slots)
        by_node = {name: gather(numbers, nodes) for name, numbers in step.by_node.items()}
        rows = max(map(len, (weights, *by_node.values())))
        return OpinionBatch(spread(weights, rows), {x: spread(by_node[x], rows) for x in by_node})

    def _rule_offers(self, batch: OpinionBatch) -> list[Offer]:
        """The forms without `noise` and `keep`, with an own axis of full length."""
        raise NotImplementedError

    def _forms(self, nodes: Integers, slots: Integers, step: OpinionStep) -> Sequence[Offer]:
        batch = self._batch(nodes, slots, step)
        return [mapped(x, functools.partial(self._mixed, batch)) for x in self._rule_offers(batch)]

    def _mixed(self, batch: OpinionBatch, form: Form) -> Form:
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
        step: OpinionStep,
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
