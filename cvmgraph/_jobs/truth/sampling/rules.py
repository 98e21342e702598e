"""From the forms that a model offers to the flat arrays that the drawing kernels read."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import IntegerSum, Offer, Products, Table
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._factors.markov import Model
from cvmgraph._factors.network import Network
from cvmgraph._jobs.truth.sampling import draws
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.memory import require_memory

_SHORT_TABLE = 1 << 18  # entries for a group of nodes: quick to build and to look up
_WIDEST_MARGIN = 2e-3  # beyond it, too many runs would be settled one by one

DegreeGroup = tuple[Integers, Integers]  # nodes of one degree, and their slots
GroupWithForm = tuple[Integers, Integers, Any]  # and their form


@attrs.frozen(eq=False)
class Sampler:
    """A kernel with its arrays, and the nodes that it draws."""

    draw: Callable[..., None]
    links: tuple[Integers, Integers]
    nodes: Integers
    arrays: tuple[Any, ...]
    cost: int  # for one node, in passes over a batch


def degree_groups(network: Network) -> list[DegreeGroup]:
    order = np.argsort(network.degrees, kind="stable")
    cuts = np.flatnonzero(np.diff(network.degrees[order])) + 1
    return [(nodes, network.slots(nodes)) for nodes in np.split(order, cuts) if len(nodes)]


def start_rules(marginals: Floats) -> list[Sampler]:
    """The rules that draw each node from its row of `marginals`."""
    size, count = marginals.shape
    links = np.zeros(size + 1, np.int64), np.zeros(0, np.int64)
    certain = marginals.max(axis=1) == 1
    words = np.where(marginals[:, 1:, None] == 1, ~np.uint64(0), np.uint64(0))
    increments = np.zeros((0, count - 1), np.int64)
    arrays = increments, np.arange(size), np.zeros(size, np.int64), np.array(marginals, order="C")
    return [
        Sampler(_set_states, links, np.flatnonzero(certain), (words,), 4 * count),
        Sampler(draws.draw_sums, links, np.flatnonzero(~certain), arrays, 8 * count),
    ]


def _set_states(
    old: Any, new: Any, links: Any, nodes: Integers, batches: Any, origin: int, rule: Any
) -> None:
    new[slice(*batches), nodes] = rule[0][nodes]


def step_rules(model: Model, groups: Sequence[DegreeGroup], time: int) -> list[Sampler]:
    """The rules that together draw every node in the step that produces `time`."""
    network, count = model._network, len(model.states)
    chosen = [min(model._offers(*group, time), key=lambda o: _rank(o, count)) for group in groups]
    require_room_for(chosen, groups, model)
    parts: dict[tuple[Any, ...], list[GroupWithForm]] = {}
    for (nodes, slots), offer in zip(groups, chosen, strict=True):
        assemble, key, form = _sorted_out(offer.build(), slots.shape[1], count)
        parts.setdefault((assemble, key), []).append((nodes, slots, form))
    links = network.start.astype(np.int64), network.neighbours.astype(np.int64)
    rules = []
    for (assemble, _), members in parts.items():
        draw, arrays, passes = assemble(members, len(network.nodes), len(links[1]), count)
        nodes = np.sort(np.concatenate([nodes for nodes, _, _ in members]))
        degree = int(network.degrees[nodes].mean())
        rules.append(Sampler(draw, links, nodes, arrays, passes * (degree + 4)))
    return rules


def require_room_for(chosen: Sequence[Offer], groups: Sequence[DegreeGroup], model: Model) -> None:
    network, count = model._network, len(model.states)
    if chosen:
        sizes = [_entries(offer, count, group) for offer, group in zip(chosen, groups, strict=True)]
        node = groups[sizes.index(max(sizes))][0][0]
        require_memory(
            16 * sum(sizes),
            f"tabulating the rule, with node {network.nodes[node]!r} of degree "
            f"{network.degrees[node]},",
            "state the rule as a function of a sum over the neighbours, with weights that are "
            "small multiples of one unit",
        )


def as_integer_sum(form: Table | IntegerSum, degree: int, count: int) -> IntegerSum:
    """A table is looked up at a sum too: that of the neighbours' states as digits."""
    if isinstance(form, IntegerSum):
        return form
    digits = count ** np.arange(degree - 1, -1, -1)
    return IntegerSum((digits[:, None] * np.arange(count))[None], form.values)


def _rank(offer: Offer, count: int) -> tuple[int, int]:
    """Lower is faster to sample from."""
    if offer.form is LogLinear:
        return (0 if count == 2 else 2), 0
    if offer.form is Products:
        return (3 if offer.exact else 5), offer.length
    if offer.form not in (Table, IntegerSum):
        return 7, 0
    if offer.rows * offer.length * count**2 <= _SHORT_TABLE:
        return 1, offer.length
    return (4 if offer.form is IntegerSum else 6), offer.length


def _entries(offer: Offer, count: int, group: DegreeGroup) -> int:
    nodes, slots = group
    if offer.form is Products:
        return 2 * offer.length * count * (slots.size + count * len(nodes))
    return offer.rows * offer.length * count**2


def _sorted_out(form: Any, degree: int, count: int) -> tuple[Any, Any, Any]:
    """Who assembles this form, what forms assembled together must share, and what it reads."""
    if isinstance(form, Table | IntegerSum):
        return _sums, None, as_integer_sum(form, degree, count)
    if isinstance(form, Products):
        return _products, (form.square, form.factors.shape[3]), form
    if count == 2 and (odds := _odds(form)) is not None:
        return _two_states, None, odds
    return _log_linear, form.interaction.tobytes(), form


def _odds(form: LogLinear) -> tuple[Floats, ...] | None:
    """The arrays of `draw_two_states`, unless single precision is too rough for these nodes."""
    with np.errstate(over="ignore", invalid="ignore"):
        scale = draws.LOG2_E * form.beta[:, None]
        against = form.interaction[:, 0] - form.interaction[:, 1]
        couplings, bias = scale * form.couplings, scale * (form.bias[..., 0] - form.bias[..., 1])
        increments = couplings * (against[1] - against[0])
        base = bias[:, 0] + against[0] * couplings.sum(axis=1)
        own = bias[:, -1] - bias[:, 0]
        reach = np.abs(base) + np.abs(own) + np.abs(increments).sum(axis=1)
        # Each term and each partial sum is rounded; the logistic's slope is below 1/4.
        margins = draws.ROUGH_ERROR + (increments.shape[1] + 3) * reach * 2.0**-24 / 4
    return (increments, base, own, form.keep, margins) if margins.max() < _WIDEST_MARGIN else None


Assembled = tuple[Callable[..., None], tuple[Any, ...], int]


def _two_states(parts: list[GroupWithForm], size: int, links: int, count: int) -> Assembled:
    increments, by_node = np.zeros(links), np.zeros((4, size))
    for nodes, slots, odds in parts:
        increments[slots] = odds[0]
        for row, numbers in zip(by_node, odds[1:], strict=True):
            row[nodes] = numbers
    return draws.draw_two_states, (increments, *by_node), 1


def _sums(parts: list[GroupWithForm], size: int, links: int, count: int) -> Assembled:
    increments = np.zeros((links, count - 1), np.int64)
    base, own_stride = np.zeros((2, size), np.int64)
    responses, used = [], 0
    for nodes, slots, form in parts:
        rows, owns, _, length = form.response.shape
        given = form.increments.astype(np.int64)
        increments[slots] = given[..., 1:] - given[..., :1]
        base[nodes] = used + np.arange(rows) * owns * length + given[..., 0].sum(axis=1)
        own_stride[nodes] = length if owns > 1 else 0
        responses.append(form.response.swapaxes(2, 3).reshape(-1, count))
        used += rows * owns * length
    table = np.ascontiguousarray(np.concatenate(responses), dtype=np.float64)
    return draws.draw_sums, (increments, base, own_stride, table), 2 * count


def _products(parts: list[GroupWithForm], size: int, links: int, count: int) -> Assembled:
    first = parts[0][2]
    terms = first.factors.shape[3]
    factors, weights = np.zeros((links, terms, 2, count)), np.zeros((size, terms, 2, count, count))
    for nodes, slots, form in parts:
        factors[slots] = form.factors.transpose(0, 1, 3, 4, 2)
        weights[nodes] = form.weights.transpose(0, 3, 4, 2, 1)
    square = float(first.square[0]), float(first.square[1])
    return draws.draw_products, (factors, weights, square), 4 * count * terms


def _log_linear(parts: list[GroupWithForm], size: int, links: int, count: int) -> Assembled:
    interaction = parts[0][2].interaction.astype(np.float64)
    couplings, bias = np.zeros(links), np.zeros((size, count, count))
    beta, tie, keep = np.zeros((3, size))
    for nodes, slots, form in parts:
        couplings[slots] = form.couplings
        in_first_state = form.couplings.sum(axis=1)[:, None, None] * interaction[0][:, None]
        bias[nodes] = form.bias.swapaxes(1, 2) + in_first_state
        beta[nodes], tie[nodes], keep[nodes] = form.beta, form.tie, form.keep
    changes = np.ascontiguousarray(interaction[1:] - interaction[0])
    return draws.draw_log_linear, (couplings, changes, bias, beta, tie, keep), 4 * count
