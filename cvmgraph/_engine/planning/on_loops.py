"""Plan the regions that overlap literally. Those with one rule and like results form a group."""

from collections.abc import Callable, Hashable

import numpy as np

from cvmgraph._engine.deriving.links import Link, Links, Purpose
from cvmgraph._engine.deriving.loop_regions import Located, LoopRegions
from cvmgraph._engine.deriving.on_loops import LoopRules, masked
from cvmgraph._engine.deriving.roles import Source
from cvmgraph._engine.deriving.rules import Correction
from cvmgraph._engine.lowering.formulas import loop_formula
from cvmgraph._engine.lowering.methods import lower
from cvmgraph._engine.planning.plan import TOLERATED_ON_LOOPS, Access, Content, Miss, PlanWriter
from cvmgraph._regions.parts import MARGINALS, Part, Scope
from cvmgraph._regions.placing import spelled
from cvmgraph._regions.sets import Sets, like_rows
from cvmgraph._support.arrays import Integers

# Under this key a plan lists the whole tables of the literal regions, if they are asked for.
EVERY_REGION = Part.of(Scope.NODE, (), (0,))
_MISSES = "misses on loops"

# From a source by role and the nodes or slots that read it, to the store and its rows.
RoleReader = Callable[[Source, Integers, bool], Access]


class LoopAssembly:
    """Gives each marginal that is read a row in the store of its size and age."""

    def __init__(self, rules: LoopRules, writer: PlanWriter) -> None:
        self.rules, self.regions, self.writer = rules, rules.regions, writer
        ranks, positions = self.regions.order
        numbers = np.zeros(len(positions), np.int64)
        for number, (members, _) in enumerate(rules.members.values()):
            numbers[members] = number
        self._results = Links(numbers * len(ranks) + positions)

    def deliver(self, found: Located, key: Hashable, rows: Integers) -> None:
        """Write a marginal into a store by role."""
        link = Link(Purpose.RESULT, store=key)
        self._results.add(link, found.regions, found.masks, rows.ravel(), found.far_first)

    def deliver_every_region(self) -> None:
        built = self.regions.built
        self._keep(np.arange(len(built)), built.masks(), None)

    def finish(self, read_by_role: RoleReader) -> None:
        reads = self._reads(read_by_role)
        rules, (ranks, _) = list(self.rules.members), self.regions.order
        sets, nodes = self.regions.sets, self.regions.nodes
        position = np.zeros(len(sets), np.int64)
        for members, _ in self.rules.members.values():
            position[members] = np.arange(len(members))
        fitted = False
        for like in self._results.like():
            number, rank = divmod(like.layout, len(ranks))
            rule, members = rules[number], like.regions
            fits = isinstance(rule.rule, Correction) or bool(rule.rule.cycle)
            if not like.links and not fits:
                continue
            results = tuple((masked(rule.variables, mask), link) for link, mask in like.links)
            accesses = [(key, age, rows[position[members]]) for key, age, rows in reads[number]]
            accesses += [
                (link.store, 0, rows) for (link, _), rows in zip(like.links, like.at.T, strict=True)
            ]
            accesses += [(_MISSES, 0, members)] * fits
            fitted |= fits
            program = lower(loop_formula(rule, results, self.writer.states))
            slots = self._slots(nodes[members]) if rule.factor else None
            self.writer.group(ranks[rank], program, accesses, nodes[members], slots)
        if fitted:
            self.writer.store(_MISSES, len(sets), 1)
            self.writer.misses.append(Miss(_MISSES, nodes, sets, TOLERATED_ON_LOOPS))

    def _slots(self, nodes: Integers) -> Integers:
        """In the order of the neighbours among a region's variables."""
        slots = self.regions.network.slots(nodes)
        order = np.argsort(self.regions.moves[slots], axis=1)
        return np.take_along_axis(slots, order, axis=1)

    def _reads(self, read_by_role: RoleReader) -> list[list[Access]]:
        """For each rule, the table that each of its terms reads."""
        rules = self.rules
        ages = np.full(len(rules.sources), -1)
        for rule, (_, at) in rules.members.items():
            for term, column in zip(rule.rule.terms, at.T, strict=True):
                if term.source.store is None:
                    ages[column] = term.source.age
        rows = np.zeros(len(ages), np.int64)
        for age in range(ages.max(initial=-1) + 1):
            used = np.flatnonzero(ages == age)
            rows[used] = self._keep(rules.sources[used], rules.source_masks[used], age)

        def access(link: Link, size: int, at: Integers) -> Access:
            match link.store:
                case (Source() as source, bool(on_edges)):
                    return read_by_role(source, at, on_edges)
                case None:
                    return (size, link.age), link.age, rows[at]
            return MARGINALS, link.age, at

        return [
            [
                access(term.source, len(term.variables), column)
                for term, column in zip(rule.rule.terms, at.T, strict=True)
            ]
            for rule, (_, at) in rules.members.items()
        ]

    def _keep(self, regions: Integers, masks: Integers, age: int | None) -> Integers:
        """Store these marginals, each once, and give their rows. With no age they are observed."""
        pairs = np.column_stack([regions, masks]).ravel()
        firsts, numbers = like_rows(np.arange(0, len(pairs) + 1, 2), pairs)
        regions, masks = regions[firsts], masks[firsts]
        kept = self.regions.sets.take(regions, masks)
        rows = np.zeros(len(regions), np.int64)
        for size in np.unique(kept.sizes).tolist():
            key, chosen = (size, age), np.flatnonzero(kept.sizes == size)
            rows[chosen] = np.arange(len(chosen))
            self.writer.store(key, len(chosen), self.writer.states**size)
            link = Link(Purpose.RESULT, store=key)
            self._results.add(link, regions[chosen], masks[chosen], rows[chosen])
            if age != 0:
                centres = self.regions.nodes[regions[chosen]]
                self._describe(key, kept.take(chosen), centres, observed=age is None)
        return rows[numbers]

    def _describe(self, key: Hashable, sets: Sets, centres: Integers, *, observed: bool) -> None:
        """Say which variables the rows hold, so that the start can fill them."""
        nodes = sets.nodes.reshape(len(sets), -1) % len(self.regions.kinds)
        examples, patterns = like_rows(sets.start, sets.lags)
        for pattern, example in enumerate(examples.tolist()):
            rows = np.flatnonzero(patterns == pattern)
            lags = tuple(lag for _, lag in sets.variables(example))
            content = Content(key, rows, tuple(nodes[rows].T), lags, centres[rows])
            self.writer.holds(content, EVERY_REGION if observed else None)


def holders(regions: LoopRegions, part: Part, at: Integers) -> Located:
    """Of these nodes, or for a part of an edge these slots: where a literal region holds it."""
    sets = spelled(part, np.arange(len(regions.kinds)), regions.network).take(at)
    found = sets.overlaps(regions.built, [0])
    found = found[found.mask == sets.masks()[found.target]]
    found = found[np.lexsort((regions.order[1][found.source], found.target))]
    found = found[np.diff(found.target, prepend=-1) > 0]
    at = at[found.target]
    far_first = regions.moves[at] < 0 if part.scope is Scope.EDGE else np.zeros(len(at), bool)
    return Located(found.source, found.source_mask, at, far_first)
