"""The numbers to be fitted, as one vector, and what each stands for in the model."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from cvmgraph._models.base import WiredModel
from cvmgraph._models.derivatives import Derivatives, Places
from cvmgraph._models.parameters import FINITE, as_mapping
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import is_number, real_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError, UnknownLabelError

_WAYS = "'shared', 'each', 'scale', or a mapping from node or edge to group"


@attrs.frozen(eq=False)
class Unknown:
    """One parameter. Its value at a place is `fixed + design @ values`, over the flat places."""

    name: str
    labels: Sequence[Hashable] | None  # of its values; None if there is just one for all
    places: Places
    fixed: Floats
    design: Any  # sparse (places, values)
    start: Floats
    size: float  # that its values may be expected to have
    low: float
    high: float
    penalty: float
    centre: float
    uniform: bool  # whether the model gets one number

    def numbers(self, values: Floats) -> Any:
        if self.uniform:
            return float(values[0])
        return (self.fixed + self.design @ values).reshape(self.places.values.shape)


@attrs.frozen(eq=False)
class Unknowns:
    model: WiredModel[Any]
    parameters: Sequence[Unknown]

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.parameters]

    def vector(self, field: str) -> Floats:
        """A field of the parameters, with an entry for each value."""
        each = (np.broadcast_to(getattr(x, field), x.start.shape) for x in self.parameters)
        return np.concatenate([np.zeros(0), *each])

    def split(self, vector: Floats) -> list[Floats]:
        return np.split(vector, np.cumsum([len(x.start) for x in self.parameters], dtype=int))[:-1]

    def model_at(self, values: Floats) -> WiredModel[Any]:
        pairs = zip(self.parameters, self.split(values), strict=True)
        return self.model._with_numbers({each.name: each.numbers(x) for each, x in pairs})

    def slopes(self, derivatives: Derivatives) -> Floats:
        each = (x.design.T @ derivatives.flat(x.name).ravel() for x in self.parameters)
        return np.concatenate([np.zeros(0), *each])

    def readers(self) -> Any:
        """A sparse matrix (values, nodes) that is positive where a node's rule reads a value."""
        wiring, rows = self.model._wiring, []
        for each in self.parameters:
            count = len(each.fixed)
            places, nodes = np.arange(count), np.arange(count) * wiring.size // count
            if each.places.on_edges:
                places, nodes = wiring.edge_of, wiring.ends()[1]
            reads = sparse.csr_array((np.ones(len(nodes)), (places, nodes)), (count, wiring.size))
            rows.append(abs(each.design).T @ reads)
        return sparse.vstack(rows, format="csr")

    def titles(self) -> list[str]:
        """What a message calls each value."""
        return [
            each.name if each.labels is None else f"{each.name}[{label!r}]"
            for each in self.parameters
            for label in each.labels or [None]
        ]


def read_unknowns(model: WiredModel[Any], parameters: Any, bounds: Any, penalty: Any) -> Unknowns:
    ways = _ways(parameters)
    model._derivatives(ways)
    if len(both := [name for name in model._alternatives if name in ways]) > 1:
        raise InvalidValueError(f"{' and '.join(both)} are one parameter; fit just one of them")
    limits = _by_name("bounds", {} if bounds is None else bounds, ways, "(low, high)")
    penalty = dict.fromkeys(ways, penalty) if is_number(penalty) else penalty
    penalties = _by_name("penalty", {} if penalty is None else penalty, ways, "10.0")
    return Unknowns(
        model,
        [_unknown(model, x, ways[x], limits.get(x), penalties.get(x, 0.0)) for x in ways],
    )


def _ways(parameters: Any) -> dict[str, Any]:
    names = [parameters] if isinstance(parameters, str) else parameters
    names = list(names) if isinstance(names, Iterable) else [None]
    if not all(isinstance(name, str) for name in names):
        raise InvalidTypeError(
            f"parameters is {parameters!r:.60}; give a list of names, such as ['infection'], or a "
            f"mapping from each name to {_WAYS}"
        )
    return dict(parameters) if isinstance(parameters, Mapping) else dict.fromkeys(names)


def _by_name(option: str, given: Any, names: Iterable[str], example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InvalidTypeError(
            f"{option} is {given!r:.60}; give a dict such as {{name: {example}}}"
        )
    for name in given:
        if name not in names:
            raise UnknownLabelError(
                f"{option} names {name!r}, which is not fitted; choose among {', '.join(names)}"
            )
    return given


def _unknown(model: WiredModel[Any], name: str, way: Any, bounds: Any, penalty: Any) -> Unknown:
    places = model._places(name)
    if not len(places.labels):
        raise InvalidValueError(f"the network has no edge, so {name} has nothing to fit; drop it")
    if not np.isfinite(places.values).all():
        raise InvalidValueError(f"{name} is infinite; give the model a finite value to start from")
    labels, groups = _groups(name, way, places, model)
    if places.values.ndim == 2:
        labels, groups = _by_state(labels, groups, model.states)
    values, groups = places.values.ravel(), groups.ravel()
    free, scaled = np.flatnonzero(groups >= 0), isinstance(way, str) and way == "scale"
    factors = values[free] if scaled else np.ones(len(free))
    design = sparse.csr_array((factors, (free, groups[free])), (len(values), groups.max() + 1))
    start = np.bincount(groups[free], values[free]) / np.bincount(groups[free])
    low, high = (x if abs(x) < FINITE.high else x * math.inf for x in (places.low, places.high))
    if scaled:
        if not factors.any():
            raise InvalidValueError(f"{name} is 0 everywhere, and so is any multiple; use 'shared'")
        start, high = np.ones_like(start), high / np.abs(factors).max()
    elif way is None and np.ptp(places.values, axis=0).any():
        raise InvalidValueError(
            f"{name} differs from {'edge to edge' if places.on_edges else 'node to node'} in the "
            f"model; say how to fit it, with 'scale' for one factor on those values, 'shared' for "
            "one value in their place, or 'each'"
        )
    low, high = _bounds(name, bounds, low, high)
    fixed, uniform = np.where(groups >= 0, 0.0, values), labels is None and not scaled
    start, (weight, centre) = np.clip(start, low, high), _penalty(name, penalty)
    # A start of 0 says nothing of the size, and a rate's depends on the length of a step.
    size = float(np.sqrt(np.mean(start**2))) or 1 / max(model._step_length or 1.0, 1.0)
    return Unknown(
        name, labels, places, fixed, design, start, size, low, high, weight, centre, uniform
    )


def _groups(
    name: str, way: Any, places: Places, model: WiredModel[Any]
) -> tuple[Sequence[Hashable] | None, Integers]:
    """The labels of the values, and the number of each place's value, or -1 if it is held."""
    count = len(places.labels)
    if way is None or (isinstance(way, str) and way in ("shared", "scale")):
        return None, np.zeros(count, np.int64)
    if isinstance(way, str) and way == "each":
        return places.labels, np.arange(count)
    mapping = as_mapping(way)
    if not mapping:
        starts = "; the value to start from is the model's" * is_number(way)
        raise InvalidValueError(f"{name} is to be fitted as {way!r:.60}; give {_WAYS}{starts}")
    nodes = set(model._network.nodes)
    try:
        if not places.on_edges:
            found = {model._network.nodes[model._wiring.position(x)]: mapping[x] for x in mapping}
        elif next(iter(mapping)) in nodes:
            found = _by_ends(mapping, places, model)
        else:
            found = _by_edge(mapping, places, model)
        labels = list(dict.fromkeys(found[x] for x in places.labels if x in found))
    except UnknownLabelError as error:
        raise UnknownLabelError(f"in the groups of {name}, {error}") from None
    except TypeError:
        raise InvalidTypeError(f"a group of {name} is no label; give a name or a number") from None
    if not labels:
        raise InvalidValueError(f"no edge joins two nodes that have a group for {name}; add some")
    number = {label: index for index, label in enumerate(labels)}
    return labels, np.array([number[found[x]] if x in found else -1 for x in places.labels])


def _by_ends(mapping: Mapping[Any, Any], places: Places, model: WiredModel[Any]) -> dict[Any, Any]:
    """An edge's group is the pair of the groups of its ends."""
    for node in mapping:
        model._wiring.position(node)
    rank = {group: index for index, group in enumerate(dict.fromkeys(mapping.values()))}
    found = {}
    for edge in places.labels:
        assert isinstance(edge, tuple)
        if edge[0] in mapping and edge[1] in mapping:
            ends = [mapping[edge[0]], mapping[edge[1]]]
            found[edge] = tuple(
                ends if model._wiring.directed else sorted(ends, key=rank.__getitem__)
            )
    return found


def _by_edge(mapping: Mapping[Any, Any], places: Places, model: WiredModel[Any]) -> dict[Any, Any]:
    """An undirected edge may be named either way, and a pair names all its parallel edges."""
    found, unused = {}, dict(mapping)
    for edge in places.labels:
        assert isinstance(edge, tuple)
        pairs = [edge[:2]] if model._wiring.directed else [edge[:2], edge[1::-1]]
        keys = [key for key in (*(x + edge[2:] for x in pairs), *pairs) if key in mapping]
        if len({mapping[key] for key in keys if len(key) == len(keys[0])}) > 1:
            raise UnknownLabelError(
                f"the edge {edge!r} has a group for each direction; use a directed graph"
            )
        for key in reversed(keys):
            found[edge] = mapping[key]
            unused.pop(key, None)
    if unused:
        raise UnknownLabelError(
            f"{next(iter(unused))!r} is no edge; give edges (source, target), or nodes"
        )
    return found


def _by_state(
    labels: Sequence[Hashable] | None, groups: Integers, states: Sequence[Hashable]
) -> tuple[list[Hashable], Integers]:
    """A number for each state favours it over the others, so that of the first state is held."""
    others = len(states) - 1
    numbers = groups[:, None] * others + np.arange(-1, others)
    numbers[:, 0] = numbers[groups < 0] = -1
    if labels is None:
        return list(states[1:]), numbers
    return [(label, state) for label in labels for state in states[1:]], numbers


def _bounds(name: str, given: Any, low: float, high: float) -> tuple[float, float]:
    """The user's bounds, within those of the model."""
    if given is None:
        return low, high
    ends = list(given) if isinstance(given, Iterable) else []
    if len(ends) != 2 or not all(x is None or (is_number(x) and not math.isnan(x)) for x in ends):
        raise InvalidTypeError(
            f"the bounds of {name} are {given!r:.60}; give (low, high), with None for no bound"
        )
    first = low if ends[0] is None else max(low, float(ends[0]))
    last = high if ends[1] is None else min(high, float(ends[1]))
    if not first < last:
        raise InvalidValueError(
            f"the bounds {given!r} leave {name} no room; give a low below a high, between {low:g} "
            f"and {high:g}, or do not fit it"
        )
    return first, last


def _penalty(name: str, given: Any) -> tuple[float, float]:
    paired = isinstance(given, list | tuple) and len(given) == 2
    weight, centre = given if paired else (given, 0.0)
    wanted = "a finite weight of at least 0, or (weight, centre)"
    return (
        real_number(f"the penalty on {name}", weight, wanted, lambda x: 0 <= x < math.inf),
        real_number(f"the centre of the penalty on {name}", centre, "a number", math.isfinite),
    )
