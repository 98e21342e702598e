"""Who infected whom, for a rule in which each contact transmits by itself or does not."""

import functools
from collections.abc import Iterable

import numpy as np

from cvmgraph._factors.forms import COMPLEMENT, Products
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.posteriors.sweeps import EvidenceTerm
from cvmgraph._support.arrays import Floats, Integers

# Enough for a node that hundreds of contacts infect at once.
_MOST_POINTS = 64


def transmissions(model: Model, steps: int, terms: Iterable[EvidenceTerm]) -> Floats | None:
    """For each time and slot, the chance that the neighbour infected the node then."""
    network = model._network
    chances = np.zeros((steps + 1, len(network.neighbours)))
    degrees = np.unique(network.degrees[network.degrees > 0]).tolist()
    rules = {degree: _contacts(model, degree, steps) for degree in degrees}
    if any(rule is None for rule in rules.values()):
        return None
    for term in terms:
        if rule := rules.get(term.slots.shape[1]):
            nodes, transmits, weights = rule
            rows = np.searchsorted(nodes, term.nodes)
            transmits, weights = transmits[:, rows], weights[:, rows][:, :, term.own, term.next]
            for move in np.flatnonzero((weights[..., 1] > weights[..., 0]).any(axis=(0, 1))):
                each = (term.incoming[:, :, :, move] * transmits).sum(axis=-1)
                unaided, caught = np.moveaxis(weights[:, :, move], -1, 0)
                outside = np.divide(unaided, caught, out=np.zeros_like(caught), where=caught > 0)
                chances[1:, term.slots] += term.chances[:, :, move, None] * _shares(each, outside)
    return chances


def _contacts(model: Model, degree: int, steps: int) -> tuple[Integers, Floats, Floats] | None:
    """The nodes of a degree, and by step and node: the chance that each contact transmits, by its
    state, and the rule if none does and if any does."""
    nodes = np.flatnonzero(model._network.degrees == degree)
    slots = model._network.slots(nodes)
    transmits: list[Floats] = []
    weights: list[Floats] = []
    for step in range(max(steps, 1) if model.varies_in_time else 1):
        offers = model._offers(nodes, slots, step + 1)
        form = next((o.build() for o in offers if o.form is Products and o.length == 1), None)
        if not isinstance(form, Products) or form.square != COMPLEMENT:
            return None
        for stack, array in (
            (transmits, form.factors[..., 0, 1]),
            (weights, form.weights[..., 0, :]),
        ):
            stack.append(np.broadcast_to(array, (len(nodes), *array.shape[1:])))
    return nodes, np.stack(transmits), np.stack(weights)


def _shares(each: Floats, outside: Floats) -> Floats:
    """Each contact's share of a case, if those that transmit share it equally with `outside`.

    Give each a uniform number u, and the case to the least. Contact j wins with the chance
    each[j] * the integral over u of the product, over the others, of (1 - u * each[k]).
    """
    points, weights = _quadrature(min(each.shape[-1] // 2 + 1, _MOST_POINTS))
    outside = outside[..., None]
    wins, rest = np.zeros_like(each), np.zeros((*each.shape[:-1], 1))
    for point, weight in zip(points, weights, strict=True):
        later = 1 - point * each
        nobody = weight * later.prod(axis=-1, keepdims=True)
        wins += (1 - point * outside) * nobody * each / later
        rest += outside * nobody
    total = wins.sum(axis=-1, keepdims=True) + rest
    return wins / np.where(total > 0, total, 1)


@functools.cache
def _quadrature(count: int) -> tuple[Floats, Floats]:
    """Gauss's points and weights from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2
