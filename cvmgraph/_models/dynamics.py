"""A model from a user's own rule."""

import functools
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import Form, IntegerSum, Offer, rule_of, with_rule
from cvmgraph._models.base import WiredModel
from cvmgraph._models.batches import gather
from cvmgraph._models.cotangents import Gains
from cvmgraph._models.counts import NeighbourCounts
from cvmgraph._models.graphs import read_graph
from cvmgraph._models.parameters import (
    FINITE,
    Parameter,
    Setting,
    as_mapping,
    describe_function,
    edge_numbers,
    node_numbers,
    parameter,
)
from cvmgraph._models.rule_derivatives import by_parameter, by_total, by_weight
from cvmgraph._models.sites import MOST_CALLS, Sites, UserRule, too_slow
from cvmgraph._models.states import Values, read_states
from cvmgraph._models.sum_of_products import SumOfProducts
from cvmgraph._models.tabulation import PlainRule
from cvmgraph._models.weighted_sum import WeightedSum
from cvmgraph._models.wiring import Numbers
from cvmgraph._support.arrays import Booleans, Floats, Integers
from cvmgraph._support.checks import require_switch
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError

# The most calls that are spent on finding out whether a rule reads the own state.
_MOST_PROBING_CALLS = 2_000_000
# What `replace`, `parameters` and `gradient` know by these names already.
_TAKEN = (
    *("states", "rule", "values", "takes_time", "homogeneous", "reads_own_state", "parameters"),
    *("continuous", "step_length", "weight", "initial", "model"),
)


@attrs.define(eq=False)
class _Step:
    time: float
    weights: Numbers  # for each slot
    self_weights: Numbers  # for each node
    parameters: Mapping[str, Numbers]  # for each node
    affordable: bool = False


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Dynamics(WiredModel[_Step]):
    """Any Markov dynamics in which all nodes update at once, each from its neighbours.

    Args:
        graph: As for `KineticIsing`.
        states: The labels of the states, or their number `q` for the labels `0` to `q - 1`.
        rule: `rule(node, own, neighbours)` returns the probabilities of the next state, as a
            sequence or as a mapping from state that may leave out zeros. `neighbours` maps each
            node that acts on this one to its state; a self-loop puts the node itself there. The
            rule is called on every joint state, and must depend on its arguments alone. For hubs,
            give a `NeighbourCounts`, a `WeightedSum` or a `SumOfProducts` instead.
        values: The number that each state stands for in means and correlations, as a sequence or
            a mapping from state. By default, labels that are numbers stand for themselves.
        takes_time: Give the rule's functions one more argument: the time `t` that the step
            produces.
        homogeneous: Promise that the rule ignores the labels of the node and of its neighbours.
            It is then called for one node of each degree.
        reads_own_state: Whether the rule depends on the node's own state. By default it is found
            out, if the rule is constant in time and takes under two million calls, and is
            otherwise taken to be so. A wrong `False` is refused.
        parameters: Named numbers, each given as `field` is to `KineticIsing`. The rule's functions
            get the node's values as keywords. `replace`, `gradient` and `fit` know them by name.
        continuous: The rule returns the rates of going to the other states, and `t` is a real
            time. What it gives for the own state is ignored.
    """

    _given: Any
    _rule: UserRule
    _takes_time: bool
    _homogeneous: bool
    _stated_reading: bool | None

    def __init__(
        self,
        graph: Any,
        states: int | Iterable[Hashable],
        rule: Callable[..., Any] | NeighbourCounts | WeightedSum | SumOfProducts,
        *,
        values: Values | None = None,
        takes_time: bool = False,
        homogeneous: bool = False,
        reads_own_state: bool | None = None,
        parameters: Mapping[str, Setting] | None = None,
        continuous: bool = False,
    ) -> None:
        wiring = read_graph(graph)
        known = read_states(states, values, numeric=True)
        switches = {"takes_time": takes_time, "homogeneous": homogeneous}
        for name, switch in {**switches, "reads_own_state": reads_own_state}.items():
            if switch is not None:
                require_switch(name, switch)
        structured = rule if isinstance(rule, UserRule) else PlainRule(rule)
        settings = {
            name: parameter(name, given, wiring, node_numbers, FINITE)
            for name, given in _named(parameters).items()
        }
        structured._check(known, ("t",) if takes_time else (), list(settings))
        if isinstance(rule, WeightedSum):
            settings["weight"] = parameter("weight", rule.weight, wiring, edge_numbers, FINITE)
        own = rule, structured, takes_time, homogeneous, reads_own_state
        self.__attrs_init__(wiring, known, settings, continuous, *own)

    @property
    def varies_in_time(self) -> bool:
        return bool(self._takes_time) or super().varies_in_time

    @functools.cached_property
    def reads_own_state(self) -> bool:
        if self._in_rates:
            return True
        if self._stated_reading is not None:
            return bool(self._stated_reading)
        if self.varies_in_time:
            return True
        batches = self._batches(self._step(1))
        if sum(self._rule._calls(sites) for sites in batches) > _MOST_PROBING_CALLS:
            return True
        for sites in batches:
            shortest = min(self._rule._offers(sites), key=lambda offered: offered.length)
            if _reads_own_state(shortest.build()).any():
                return True
        return False

    def _forms(self, nodes: Integers, slots: Integers, step: _Step) -> Sequence[Offer]:
        sites = self._sites(nodes, slots, step)
        offers = []
        for offered in self._rule._offers(sites):
            summed = offered.form is IntegerSum and isinstance(self._rule, WeightedSum)
            slopes = functools.partial(self._slopes, sites) if summed else None
            build = functools.partial(self._build, offered, sites, step)
            offers.append(attrs.evolve(offered, build=build, slopes=slopes))
        return offers

    def _slopes(self, sites: Sites) -> Floats:
        assert isinstance(self._rule, WeightedSum)
        owns = len(self.states) if self.reads_own_state else 1
        return by_total(self._rule, sites, IntegerSum, owns)[None]

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: _Step,
        form: type,
        cotangent: Any,
        names: Collection[str],
    ) -> Gains:
        rule, sites, gains = self._rule, self._sites(nodes, slots, step), Gains({}, {})
        if "weight" in names and isinstance(rule, WeightedSum):
            gains = by_weight(rule, sites, form, cotangent)
        for name in step.parameters.keys() & names:
            gains.by_node[name] = by_parameter(rule, sites, form, cotangent, name)
        return gains

    def _require_derivative(self, name: str, time: int) -> None:
        """A rule's own corners are found as its differences are taken."""
        if name == "weight" and self._given.mean:
            self._require_shares(name, time)

    def _with_own_state(self) -> "Dynamics":
        return self  # whose `keep` may mean anything

    def _varying(self, time: float) -> Floats:
        numbers = [super()._varying(time)]
        if self._takes_time:
            step = self._step(time)
            for sites in self._batches(step):
                shortest = min(self._rule._offers(sites), key=lambda offered: offered.length)
                form = self._build(shortest, sites, step)
                numbers += map(np.ravel, attrs.astuple(form, recurse=False))
        return np.concatenate(numbers)

    def _arguments(self) -> dict[str, Any]:
        return {
            "rule": self._given,
            "takes_time": self._takes_time,
            "homogeneous": self._homogeneous,
            "reads_own_state": self._stated_reading,
            "parameters": self._named,
            **super()._arguments(),
        }

    def _remade(self, arguments: dict[str, Any]) -> "Dynamics":
        changed = {name: arguments.pop(name) for name in self._settings}
        changed = {name: x for name, x in changed.items() if x is not self._settings[name]}
        if "weight" in changed:
            arguments["rule"] = attrs.evolve(arguments["rule"], weight=changed.pop("weight"))
        arguments["parameters"] = {**_named(arguments["parameters"]), **changed}
        return super()._remade(arguments)

    @property
    def _named(self) -> dict[str, Parameter]:
        return {name: x for name, x in self._settings.items() if not x.on_edges}

    def _require_short_steps(self, length: float) -> None:
        """The rule's answers are checked as they come."""

    def _described(self) -> dict[str, object]:
        describe = repr if isinstance(self._given, UserRule) else describe_function
        return {"states": len(self.states), "rule": describe(self._given), **super()._described()}

    def _read_step(self, time: float) -> _Step:
        weight = self._numbers("weight", time) if "weight" in self._settings else 1.0
        named = {name: self._numbers(name, time) for name in self._named}
        return _Step(time, *self._add_up(weight, time), named)

    def _sites(self, nodes: Integers, slots: Integers, step: _Step) -> Sites:
        return Sites(
            self._wiring,
            self._states,
            nodes,
            slots,
            weights=gather(step.weights, slots),
            self_weights=gather(step.self_weights, nodes),
            time=(step.time,) if self._takes_time else (),
            homogeneous=self._homogeneous,
            parameters={name: gather(numbers, nodes) for name, numbers in step.parameters.items()},
            in_rates=bool(self._in_rates),
            step_length=self._step_length,
        )

    def _batches(self, step: _Step) -> list[Sites]:
        degrees = self._network.degrees
        groups = (np.flatnonzero(degrees == degree) for degree in np.unique(degrees))
        return [self._sites(nodes, self._network.slots(nodes), step) for nodes in groups]

    def _require_affordable(self, step: _Step) -> None:
        """Judge the whole step at its first form, so that a refusal comes before the work."""
        if not step.affordable:
            calls = {sites: self._rule._calls(sites) for sites in self._batches(step)}
            if sum(calls.values()) > MOST_CALLS:
                worst = max(calls, key=calls.__getitem__)
                busiest = int(np.count_nonzero(worst.weights, axis=1).argmax())
                node = self._wiring.node_name(worst.nodes[busiest])
                raise too_slow(sum(calls.values()), node, worst.degree)
            step.affordable = True

    def _build(self, offered: Offer, sites: Sites, step: _Step) -> Form:
        self._require_affordable(step)
        form = offered.build()
        if self.reads_own_state:
            return form
        reading = _reads_own_state(form)
        if reading.any():
            raise InvalidValueError(
                f"the rule of node {sites.label(int(reading.argmax()))!r} depends on its own state "
                f"in the step to t = {step.time}; say reads_own_state=True"
            )
        return with_rule(form, rule_of(form)[:, :1].copy())


def _named(parameters: Any) -> Mapping[str, Any]:
    mapping = {} if parameters is None else as_mapping(parameters)
    if mapping is None or not all(isinstance(x, str) and x.isidentifier() for x in mapping):
        raise InvalidTypeError(
            f"parameters is {parameters!r:.60}; give a mapping from the names of the rule's "
            "keywords to their values, as in {'infection': 0.3}"
        )
    for name in mapping:
        if name in _TAKEN:
            raise InvalidValueError(f"a parameter cannot be called {name!r}; give it another name")
    return mapping


def _reads_own_state(form: Form) -> Booleans:
    """For each row, whether it differs between own states by more than rounding."""
    rule = rule_of(form)
    differs = np.abs(rule - rule[:, :1]) > 1e-14 * np.abs(rule)
    return np.asarray(differs.reshape(len(rule), -1).any(axis=1))
