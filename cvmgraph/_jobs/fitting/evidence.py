"""The log evidence of runs with gaps, from `posterior`'s solver, and its derivatives.

The evidence is stationary in the messages, so they are held still: see `EvidenceTerm`.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from cvmgraph._backends.derivatives.numpy_hubs import Duals
from cvmgraph._backends.derivatives.running import Hub
from cvmgraph._factors.forms import IntegerSum, Offer, Products, Table
from cvmgraph._jobs.fitting.runs import Hidden, about
from cvmgraph._jobs.posteriors.solving import solve
from cvmgraph._jobs.posteriors.sweeps import EvidenceTerm
from cvmgraph._models.cotangents import GroupCotangent
from cvmgraph._models.derivatives import Derivatives
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import memory_limit
from cvmgraph._trajectories.posterior import Messages

# Values at which the messages need more are passed by; the next attempt goes on from there.
_MOST_SWEEPS = 500
# Terms of one degree are joined up to so many entries, since each costs a call of the model.
_JOINED = 2**21
# What an entry of each form costs a neighbour. A quadrature loses the digits of rare moves.
_COSTS = {Table: 1, IntegerSum: 1, Products: 2}
_PATIENCE = 16


class Evidence:
    """Each run starts from its last messages, as far as there is room to keep them."""

    def __init__(self, runs: Sequence[Hidden], memory: int, threads: int) -> None:
        self._memory, self._threads = memory, threads
        alike = defaultdict(list)
        for run in runs:
            alike[run.content].append(run)
        self._runs = [(copies[0], len(copies)) for copies in alike.values()]
        self._earlier: dict[int, Messages] = {}

    def add(self, derivatives: Derivatives, tolerance: float) -> tuple[float, bool]:
        """As `ExactLikelihood.add`, and whether all messages settled."""
        total, settled, room = 0.0, True, memory_limit() // 4
        for number, (run, copies) in enumerate(self._runs):
            try:
                solution = solve(
                    derivatives.model,
                    memory=self._memory,
                    start=run.start,
                    likelihoods=run.likelihoods,
                    earlier=self._earlier.get(number),
                    tolerance=tolerance,
                    max_sweeps=_MOST_SWEEPS,
                    threads=self._threads,
                )
            except InvalidValueError as error:
                raise type(error)(about(run.name, error)) from None
            total, settled = total + copies * solution.log_evidence, settled and solution.converged
            messages = solution.messages
            room -= messages.values.nbytes
            if room > 0 and (solution.converged or number not in self._earlier):
                self._earlier[number] = messages
            terms = (attrs.evolve(term, weights=copies * term.weights) for term in solution.terms())
            for lot in _in_lots(terms):
                _add_terms(derivatives, lot)
        return total, settled


def _in_lots(terms: Iterable[EvidenceTerm]) -> Iterable[list[list[EvidenceTerm]]]:
    """A few terms at a time, by degree."""
    lot: defaultdict[int, list[EvidenceTerm]] = defaultdict(list)
    size = 0
    for term in terms:
        lot[term.slots.shape[1]].append(term)
        size += term.incoming.size
        if size > _JOINED:
            yield list(lot.values())
            lot, size = defaultdict(list), 0
    yield list(lot.values())


def _add_terms(derivatives: Derivatives, lot: Sequence[Sequence[EvidenceTerm]]) -> None:
    if not lot or not (steps := len(lot[0][0].weights)):
        return
    each = derivatives.model.varies_in_time
    for span in [slice(step, step + 1) for step in range(steps)] if each else [slice(0, steps)]:
        derivatives.add(span.start + 1, [_part(derivatives, terms, span) for terms in lot])


def _part(derivatives: Derivatives, terms: Sequence[EvidenceTerm], span: slice) -> GroupCotangent:
    model = derivatives.model
    nodes = np.concatenate([term.nodes for term in terms])
    slots = np.concatenate([term.slots for term in terms])
    offers = [x for x in model._offers(nodes, slots, span.start + 1) if x.form in _COSTS]
    offer = min(offers, key=_cost)
    hub = Hub(offer.build(), len(nodes), derivatives.slopes(offer))
    weights = np.concatenate([term.weights[span] for term in terms], axis=1)
    incoming = np.concatenate([term.incoming[span] for term in terms], axis=1)
    owns = len(model.states) if model.reads_own_state else 1
    hub.contract(_duals(terms[0], weights, incoming, owns), compiled=True)
    return nodes, slots, offer, hub.cotangent


def _cost(offer: Offer) -> int:
    return offer.length * _COSTS[offer.form] * (1 if offer.exact else _PATIENCE)


def _duals(term: EvidenceTerm, weights: Floats, incoming: Floats, owns: int) -> Duals:
    """A context for each step and move that has weight, and equally many for each own state."""
    _, nodes, _, moves, states = incoming.shape
    weights = weights.swapaxes(0, 1).reshape(nodes, 1, -1)
    fitting = np.resize(term.own % owns, weights.shape[2]) == np.arange(owns)[:, None]
    used = fitting & (weights != 0)
    order = np.argsort(~used, axis=2, kind="stable")[..., : used.sum(axis=2).max()]
    chosen = np.take_along_axis(np.where(used, weights, 0.0), order, axis=2).reshape(nodes, -1)
    step, move = np.divmod(order.reshape(nodes, -1), moves)
    messages = incoming[step, np.arange(nodes)[:, None], :, move].swapaxes(1, 2)
    by_next = chosen[..., None] * np.eye(states)[term.next[move]]
    still = np.zeros((*messages.shape, states))
    return Duals(
        np.ascontiguousarray(messages), by_next, still, np.empty_like(by_next), np.empty_like(still)
    )
