"""Plan rules by role over groups of like nodes. Nothing here is done node by node."""

import functools
from collections.abc import Callable, Hashable, Sequence
from itertools import chain

import attrs
import numpy as np

from cvmgraph._engine.deriving.by_role import Derivation
from cvmgraph._engine.deriving.loop_regions import Located, LoopRegions
from cvmgraph._engine.deriving.roles import Marginal, Source, Update
from cvmgraph._engine.deriving.rules import Term
from cvmgraph._engine.lowering.formulas import (
    Setting,
    Use,
    for_both_ends,
    is_separable,
    joint_formula,
    joint_width,
    separable_formula,
)
from cvmgraph._engine.lowering.methods import lower
from cvmgraph._engine.lowering.program import Program
from cvmgraph._engine.planning.oversize import require_addressable
from cvmgraph._engine.planning.plan import (
    TOLERATED_BY_ROLE,
    Access,
    Content,
    Mirror,
    Miss,
    PlanWriter,
)
from cvmgraph._engine.planning.shapes import Numbering, Shape
from cvmgraph._factors.network import Network
from cvmgraph._regions.parts import MARGINALS, Part, Scope
from cvmgraph._support.arrays import Booleans, Integers


@functools.lru_cache(maxsize=4096)
def _program(
    update: Update,
    results: tuple[Marginal, ...],
    counts: tuple[tuple[int, int], ...],
    setting: Setting,
    both_ends: bool,
) -> tuple[Program, list[Use]]:
    ends = np.cumsum([count for _, count in counts]).tolist()
    columns = {
        other: slice(end - count, end) for (other, count), end in zip(counts, ends, strict=True)
    }
    if is_separable(update, results):
        separable, uses = separable_formula(update, results, columns, setting)
        return lower(separable), uses
    joint, uses = joint_formula(update, results, columns, setting)
    if both_ends:
        joint, uses = for_both_ends(joint, uses)
    return lower(joint), uses


@attrs.frozen(eq=False, slots=False)
class RoleAssembly:
    """Binds the ports of each program to rows of memory."""

    network: Network
    numbering: Numbering
    derivation: Derivation
    setting: Setting
    writer: PlanWriter
    cavity: bool

    def add_groups(self, only: Shape | None) -> None:
        if self.cavity:
            self.writer.keep(MARGINALS, 1)
        # The widest nodes come first, so that a refusal names the worst of them.
        for shape in (
            [only] if only else sorted(self.numbering.shapes, key=lambda shape: -shape.degree)
        ):
            for update in self.derivation.at_nodes[shape.kinds]:
                if not update.region.literal:
                    self._add(update, _Members.of_shape(shape, self.network), shape.counts)
        for update in () if only else self.derivation.on_edges:
            assert update.region.other is not None
            if not update.region.literal:
                slots = self.numbering.arcs[update.region.kind, update.region.other]
                far = None
                if self._ends_agree(update):
                    rows, reverse = self.numbering.arc_rows, self.network.reverse
                    slots = slots[rows[slots] < rows[reverse[slots]]]
                    far = self._members_at(reverse[slots], True)
                self._add(update, self._members_at(slots, True), ((0, 1),), far)

    def _ends_agree(self, update: Update) -> bool:
        """Whether both ends of an edge would build the same belief, so that one can do it."""
        region, derivation = update.region, self.derivation
        alike = region.kind == region.other and region.part == region.part.flipped()
        updates = chain(derivation.on_edges, *derivation.at_nodes.values())
        exact = all(each.rule.closes and not each.region.literal for each in updates)
        return alike and exact and not (self.cavity or self.network.infinite)

    def take_results(
        self, regions: LoopRegions, deliver: Callable[[Located, Hashable, Integers], None]
    ) -> None:
        """Have the literal regions write the marginals that are kept or observed by role."""
        for role in regions.copies:
            kept = self.derivation.kept[role]
            for position, marginal in enumerate(kept + self.derivation.observed[role]):
                if marginal.part.scope is not Scope.NODE:
                    found = regions.locate(role, marginal.part, marginal.other)
                    members = self._members_at(found.at, marginal.other is not None)
                    key, _, rows = (
                        self._keep(marginal, members, None)
                        if position < len(kept)
                        else self._observe(marginal.part, members, None)
                    )
                    deliver(found, key, rows)

    def read_at(self, source: Source, at: Integers, on_edges: bool) -> Access:
        """What literal regions read by role, at these slots or nodes."""
        return self._read(source, self._members_at(at, on_edges), None)

    def observe_at(self, part: Part, at: Integers) -> Integers:
        return self._observe(part, self._members_at(at, part.scope is Scope.EDGE), None)[2]

    def _members_at(self, at: Integers, on_edges: bool) -> "_Members":
        if on_edges:
            nodes, rows = self.network.owners[at], self.numbering.sender_rows[at]
            return _Members(self.network, None, nodes, at[:, None], rows, None)
        return _Members(self.network, None, at, at[:, None][:, :0], self._rows_of_nodes[at], None)

    @functools.cached_property
    def _rows_of_nodes(self) -> Integers:
        rows = np.zeros(len(self.network.nodes), np.int64)
        for shape in self.numbering.shapes:
            rows[shape.nodes] = shape.rows
        return rows

    def _add(
        self,
        update: Update,
        members: "_Members",
        counts: tuple[tuple[int, int], ...],
        far: "_Members | None" = None,
    ) -> None:
        region = update.region
        kept, observed = self.derivation.kept[region], self.derivation.observed[region]
        results = kept + observed
        if region.part.scope is Scope.NODE and not is_separable(update, results):
            variables = members.slots.shape[1] * joint_width(update, results)
            require_addressable(self.network, int(members.nodes[0]), self.setting.states, variables)
        program, uses = _program(update, results, counts, self.setting, far is not None)
        accesses = []
        for use in uses:
            end = far if far and use.mirrored else members
            if isinstance(use.subject, Term):
                accesses.append(self._read(use.subject.source, members, use.columns))
            elif use.subject < len(kept):
                accesses.append(self._keep(results[use.subject], end, use.columns))
            else:
                accesses.append(self._observe(results[use.subject].part, end, use.columns))
        if far:
            ends = [self.numbering.arc_rows[end.slots[:, 0]] for end in (far, members)]
            for marginal in kept:
                if marginal.part.scope is Scope.EDGE and marginal.part == marginal.part.flipped():
                    self.writer.mirrors[marginal] = Mirror(*ends)
        if not update.rule.closes:
            key = (region, members.shape)
            self.writer.store(key, len(members.nodes), 1)
            self.writer.misses.append(Miss(key, members.nodes, region.part, TOLERATED_BY_ROLE))
            accesses.append((key, 0, members.own_rows))
        slots = members.slots if region.owns_factor else None
        self.writer.group(region.rank, program, accesses, members.nodes, slots)

    def _rows(self, marginal: Marginal) -> int:
        kind = marginal.region.kind
        if marginal.other is None:
            return self.numbering.members[kind]
        return len(self.numbering.arcs[kind, marginal.other])

    def _read(self, source: Source, members: "_Members", columns: slice | None) -> Access:
        marginal, age, far = source.marginal, source.age, source.far
        if marginal.part.scope is Scope.NODE:
            return (marginal, members.shape), age, members.own_rows
        self._declare(marginal, marginal.part, self._rows(marginal))
        if marginal.other is None and not far:
            return marginal, age, members.node_rows
        slots = (members.reverse if far else members.slots)[:, columns or slice(None)]
        table = self.numbering.sender_rows if marginal.other is None else self.numbering.arc_rows
        rows = table[slots]
        if members.absent is not None:
            rows[members.absent[:, columns or slice(None)]] = self._rows(marginal)
        return marginal, age, rows

    def _keep(self, marginal: Marginal, members: "_Members", columns: slice | None) -> Access:
        part = marginal.part
        if part.scope is Scope.NODE:
            return self._wide((marginal, members.shape), part, members)
        count = self._rows(marginal)
        if marginal.other is None:
            rows = members.node_rows
        else:
            rows = self.numbering.arc_rows[members.slots[:, columns or slice(None)]]
            if members.absent is not None:
                rows[~members.absent[:, columns or slice(None)]] = count + 1
        self._declare(marginal, part, count)
        if self.cavity:
            nobody = np.array([len(self.network.nodes)])
            self._holds(marginal, part, np.array([count]), nobody, [nobody])
        self._holds_narrow(marginal, part, rows, members, columns)
        return marginal, 0, rows

    def _observe(self, part: Part, members: "_Members", columns: slice | None) -> Access:
        """Observed tables are those of the real nodes, in the order of the network."""
        if part.scope is Scope.NODE:
            return self._wide((part, members.shape), part, members, observed=True)
        on_edges = part.scope is Scope.EDGE
        rows = members.slots[:, columns or slice(None)] if on_edges else members.nodes
        count = len(self.network.neighbours if on_edges else self.network.nodes)
        if members.absent is not None:
            rows = rows.copy()
            rows[members.absent.any(axis=1)] = count + 1
        self._declare(part, part, count)
        self._holds_narrow(part, part, rows, members, columns, observed=True)
        return part, 0, rows

    def _declare(self, key: Hashable, part: Part, rows: int, degree: int = 1) -> None:
        width = self.setting.states ** (len(part.centre) + degree * len(part.neighbour))
        self.writer.store(key, rows, width)

    def _wide(
        self, key: Hashable, part: Part, members: "_Members", observed: bool = False
    ) -> Access:
        self._declare(key, part, len(members.nodes), members.slots.shape[1])
        real = slice(None, None, members.shape.copies if observed and members.shape else 1)
        around = list(members.neighbours[real].T)
        self._holds(key, part, members.own_rows[real], members.nodes[real], around, observed)
        return key, 0, members.own_rows

    def _holds_narrow(
        self,
        key: Hashable,
        part: Part,
        rows: Integers,
        members: "_Members",
        columns: slice | None,
        observed: bool = False,
    ) -> None:
        centres, around = members.nodes, []
        if rows.ndim > 1:
            centres = np.repeat(centres, rows.shape[1])
            # A copy speaks to its absent neighbour, whose state it averages.
            around = [members.neighbours[:, columns or slice(None)].ravel()]
            rows = rows.ravel()
        if members.absent is not None:
            used = rows < self.writer.rows(key)
            rows, centres, around = rows[used], centres[used], [each[used] for each in around]
        self._holds(key, part, rows, centres, around, observed)

    def _holds(
        self,
        key: Hashable,
        part: Part,
        rows: Integers,
        centres: Integers,
        around: Sequence[Integers],
        observed: bool = False,
    ) -> None:
        variables = part.variables(range(1, len(around) + 1))
        nodes = tuple((centres, *around)[place] for place, _ in variables)
        content = Content(key, rows, nodes, tuple(lag for _, lag in variables), centres)
        self.writer.holds(content, part if observed else None)


@attrs.frozen(eq=False, slots=False)
class _Members:
    """The members of a group: the nodes of a shape, or edges seen from one end."""

    network: Network
    shape: Shape | None
    nodes: Integers
    slots: Integers
    node_rows: Integers
    absent: Booleans | None

    @staticmethod
    def of_shape(shape: Shape, network: Network) -> "_Members":
        absent = shape.absent if shape.cavity else None
        return _Members(network, shape, shape.nodes, shape.slots, shape.rows, absent)

    @functools.cached_property
    def own_rows(self) -> Integers:
        return np.arange(len(self.nodes), dtype=self.slots.dtype)

    @functools.cached_property
    def reverse(self) -> Integers:
        return self.network.reverse[self.slots]

    @functools.cached_property
    def neighbours(self) -> Integers:
        neighbours = self.network.neighbours[self.slots]
        if self.absent is not None:
            neighbours[self.absent] = len(self.network.nodes)
        return neighbours
