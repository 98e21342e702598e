"""Cut a run on timed contacts into windows, each planned without the edges that do not matter yet.

Before its first contact the two ends of an edge are independent, and after its last one no node
depends on its belief. That holds if a step hands on tables of single nodes and edges only.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from cvmgraph._engine.deriving.roles import Marginal
from cvmgraph._engine.planning.planner import Planner
from cvmgraph._engine.planning.shapes import number
from cvmgraph._factors.network import Network
from cvmgraph._regions.parts import MARGINALS, Part, Scope
from cvmgraph._support.arrays import Integers, offsets

# In the time that one slot takes in one step: to set up a window, and then each of its slots.
_SET_UP, _SET_UP_SLOT = 100_000, 10
# Windows must save this share of the work.
_LEAST_SAVING = 0.5


@attrs.frozen(eq=False)
class Window:
    times: range  # that its steps produce
    slots: Integers  # of the whole network, in order; the planner's network has only these
    planner: Planner
    own_tables: frozenset[Part]  # of single nodes, from which the next window starts

    def ends(self, marginal: Marginal) -> tuple[Integers, ...]:
        """For the rows of a store: the node, and on edges the neighbour and the whole's slot."""
        numbering, network = self.planner.numbering, self.planner.network
        if marginal.other is None:
            return (np.concatenate([shape.nodes for shape in numbering.shapes]),)
        slots = numbering.arcs[0, 0]
        return network.owners[slots], network.neighbours[slots], self.slots[slots]


def cut_into_windows(planner: Planner, first: Integers, last: Integers, steps: int) -> list[Window]:
    """From the first and last step in which each slot acts. Empty if none would do or pay."""
    network, closes = planner.network, planner.derivation().closes
    if planner.cavity or planner.loops or len(planner.kinds) > 1 or not closes:
        return []
    first, last = np.minimum(first, first[network.reverse]), np.maximum(last, last[network.reverse])
    length = _best_length(first[first <= last], last[first <= last], network, steps)
    if length is None or _own_tables([planner]) is None:
        return []
    spans = [range(at, min(at + length, steps + 1)) for at in range(1, steps + 1, length)]
    slots = [np.flatnonzero((first <= span[-1]) & (last >= span[0])) for span in spans]
    planners = [_among(planner, each) for each in slots]
    if (tables := _own_tables(planners)) is None:
        return []
    return [Window(*each, tables) for each in zip(spans, slots, planners, strict=True)]


def own_parts(part: Part) -> list[Part]:
    """The variables of each end of an edge, as that end sees them."""
    return [Part.of(Scope.CENTRE, lags) for lags in (part.centre, part.neighbour)]


def _best_length(first: Integers, last: Integers, network: Network, steps: int) -> int | None:
    nodes = len(network.nodes)

    def work(length: int) -> int:
        slots = int(((last - 1) // length - (first - 1) // length + 1).sum())
        count = -(-steps // length)
        return count * _SET_UP + (slots + count * nodes) * (length + _SET_UP_SLOT)

    best = min((2**power for power in range(steps.bit_length() + 1)), key=work)
    whole = steps * (len(network.neighbours) + nodes)
    return best if work(best) < (1 - _LEAST_SAVING) * whole else None


def _among(planner: Planner, slots: Integers) -> Planner:
    whole = planner.network
    network = Network(
        whole.nodes,
        offsets(np.bincount(whole.owners[slots], minlength=len(whole.nodes))),
        whole.neighbours[slots],
        np.searchsorted(slots, whole.reverse[slots]),
        whole.acts[slots],
    )
    numbering = number(network, planner.kind_of, 1, cavity=False)
    return attrs.evolve(planner, network=network, numbering=numbering)


def _own_tables(planners: Sequence[Planner]) -> frozenset[Part] | None:
    """What single nodes must give so that an edge can begin, or None if they cannot."""
    tables, owner = frozenset([MARGINALS]), planners[0].kinds[0].owner
    while True:
        carried = [_carried(planner, tables) for planner in planners]
        parts = {marginal.part for each in carried for marginal in each}
        needed = {own.current() for part in parts for own in own_parts(part) if own}
        if any(part.scope is Scope.NODE for part in parts) or not all(x <= owner for x in needed):
            return None
        if needed <= tables:
            on_edges = {frozenset(x for x in each if x.other is not None) for each in carried}
            return tables if len(on_edges - {frozenset()}) <= 1 else None
        tables |= needed


def _carried(planner: Planner, wanted: frozenset[Part]) -> set[Marginal]:
    terms = (term for update in planner.derivation(wanted).updates for term in update.rule.terms)
    return {term.source.marginal for term in terms if term.source.age}
