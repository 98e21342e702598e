"""The planner of an approximation on one network: its kinds of node, its rules, and its plans."""

import functools
from collections.abc import Iterable

import attrs
import numpy as np

from cvmgraph._engine.deriving.by_role import Derivation, derive_by_role
from cvmgraph._engine.deriving.kinds import classify, edge_regions, node_regions
from cvmgraph._engine.deriving.loop_regions import Located, loop_regions
from cvmgraph._engine.deriving.on_loops import LoopRules, derive_on_loops
from cvmgraph._engine.lowering.formulas import Setting
from cvmgraph._engine.planning.by_role import RoleAssembly
from cvmgraph._engine.planning.on_loops import LoopAssembly, holders
from cvmgraph._engine.planning.oversize import too_large
from cvmgraph._engine.planning.plan import Plan, PlanWriter
from cvmgraph._engine.planning.shapes import Numbering, Shape, number
from cvmgraph._factors.markov import Model
from cvmgraph._factors.network import Network
from cvmgraph._regions.approximation import Approximation, clusters_for
from cvmgraph._regions.covering import MOST_VARIABLES
from cvmgraph._regions.parts import MARGINALS, Part, Scope
from cvmgraph._regions.placing import Kind, Placement, place
from cvmgraph._support.arrays import Integers
from cvmgraph._support.errors import InvalidValueError


@attrs.frozen(eq=False, slots=False)
class Planner:
    network: Network
    states: int
    reads_own_state: bool
    cavity: bool
    placement: Placement
    kinds: tuple[Kind, ...]
    kind_of: Integers
    numbering: Numbering

    def derivation(self, wanted: Iterable[Part] = ()) -> Derivation:
        """The rules by role."""
        neighbours = tuple(sorted({shape.kinds for shape in self.numbering.shapes}))
        return derive_by_role(self.kinds, neighbours, frozenset([MARGINALS, *wanted]), self.cavity)

    @functools.cached_property
    def loops(self) -> LoopRules | None:
        """The rules of the regions that overlap literally, if there are any."""
        if not len(self.placement.sets):
            return None
        updates = [update for update in self.derivation().updates if update.region.literal]
        roles = dict.fromkeys(update.region for update in updates)
        regions = loop_regions(self.placement.sets, roles, self.network, self.kind_of)
        sizes = regions.of_nodes.sizes
        if sizes.max() > MOST_VARIABLES:
            widest = int(regions.centres[sizes.argmax()])
            raise too_large(self.network, widest, 8 * self.states ** int(sizes.max()))
        return derive_on_loops(regions, updates, self.reads_own_state)

    def held(self, parts: Iterable[Part]) -> set[Part]:
        """Those of `parts` that a region holds somewhere."""
        wanted = set(parts)
        observed = self.derivation(wanted).observed.values()
        held = {marginal.part for marginals in observed for marginal in marginals}
        return held | {part for part, _ in self._on_loops_alone(wanted - held)}

    def plan(self, wanted: Iterable[Part] | None, *, only: Shape | None = None) -> Plan:
        """A plan that gives the `wanted` parts in each step, or with None every region.

        With `only`, it has the groups of that shape alone, which serves to count their cost.
        """
        parts = self._every_part() if wanted is None else set(wanted)
        derivation = self.derivation(parts)
        writer = PlanWriter(len(self.network.nodes), self.states)
        # Constraints that are missed can lose probability.
        renormalizes = not derivation.closes or self.loops is not None
        setting = Setting(self.states, self.reads_own_state, renormalizes)
        roles = RoleAssembly(self.network, self.numbering, derivation, setting, writer, self.cavity)
        roles.add_groups(only)
        if self.loops:
            loops = LoopAssembly(self.loops, writer)
            roles.take_results(self.loops.regions, loops.deliver)
            for part, found in self._on_loops_alone(parts if wanted else (), writer):
                loops.deliver(found, part, roles.observe_at(part, found.at))
            if wanted is None:
                loops.deliver_every_region()
            loops.finish(roles.read_at)
        return writer.finish()

    def _on_loops_alone(
        self, parts: Iterable[Part], writer: PlanWriter | None = None
    ) -> list[tuple[Part, Located]]:
        """Where literal regions hold these parts, but for the rows that `writer` has already."""
        if self.loops is None:
            return []
        found = []
        for part in sorted(parts, key=lambda part: part.key):
            looped = self.placement.looped
            sought = looped[self.network.owners] if part.scope is Scope.EDGE else looped.copy()
            for content in writer.observed(part) if writer else ():
                sought[content.rows] = False
            if sought.any():
                found.append((part, holders(self.loops.regions, part, np.flatnonzero(sought))))
        return [(part, located) for part, located in found if len(located.at)]

    def _every_part(self) -> set[Part]:
        edges = [edge_regions(near, far) for near in self.kinds for far in self.kinds]
        regions = set[Part]().union(*map(node_regions, self.kinds), *edges)
        parts = {part for part in regions if part.centre or part.scope is Scope.NODE}
        return parts.union(*({kind.owner, *kind.centre_regions} for kind in self.kinds))


def planner_for(approximation: Approximation, model: Model) -> Planner:
    network, states, cavity = model._network, len(model.states), approximation.messages
    if cavity and cavity.absent and len(cavity.absent) != states:
        raise InvalidValueError(
            f"the cavity has {len(cavity.absent)} probabilities; give one for each of the states "
            f"{model.states!r}"
        )
    placement = place(clusters_for(approximation, model), model)
    if cavity and len(placement.sets):
        raise InvalidValueError(
            "cavity messages need clusters by role; leave out `messages`, or the explicit "
            "clusters and those on loops"
        )

    def planner(leaves: bool) -> Planner:
        kinds, kind_of = classify(placement, network, leaves=leaves)
        numbering = number(network, kind_of, len(kinds), cavity=bool(cavity))
        own_state = model.reads_own_state
        return Planner(
            network, states, own_state, bool(cavity), placement, kinds, kind_of, numbering
        )

    # A leaf has fewer regions than other nodes. That changes nothing where the rules close.
    uniform = planner(leaves=False)
    return uniform if uniform.derivation().closes else planner(leaves=True)
