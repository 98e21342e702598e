"""The regions and rules around declared loops. Like rules are shown once."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from cvmgraph._engine.deriving.links import Link
from cvmgraph._engine.deriving.on_loops import LoopRule, LoopRules
from cvmgraph._engine.deriving.rules import LARGEST_GAIN, Correction, Term
from cvmgraph._engine.lowering.formulas import SWEEPS
from cvmgraph._engine.planning.planner import Planner
from cvmgraph._jobs.explaining import notation as write
from cvmgraph._jobs.explaining.explanation import Equation, Section
from cvmgraph._jobs.explaining.notation import filled, joined, probability, symbol
from cvmgraph._regions.adjacency import Adjacency
from cvmgraph._regions.graph import Constraint, Region, RegionGraph, excerpt
from cvmgraph._regions.unrolling import regions_around

_MOST_RULES = 4  # of each of the three sorts
_ESTIMATE = symbol("E")
_SORTS = (
    "The region of a node, from its overlaps with earlier regions that hold the node:",
    "A shared region's own estimate E, from its past and the step of each of its nodes:",
    "Its belief: E is corrected by the estimates of the larger shared regions, each to the power "
    "of its counting number, and then fitted to the marginals after the bar:",
)


def loop_sections(planner: Planner) -> Iterator[Section]:
    if planner.loops is None:
        return
    looped, graph = int(planner.placement.looped.sum()), drawn_regions(planner)
    where = " on loops" * (not planner.placement.looped.all())
    label = planner.network.nodes[_typical_node(planner)]
    extent = "The clusters on loops overlap literally"
    if not planner.network.infinite:
        extent += f" (clusters: {len(planner.placement.sets):,}; nodes in them: {looped:,})"
    tally = Counter((len(each.variables), each.counting_number) for each in graph.regions)
    yield Section(
        f"Regions{where}",
        [
            f"{extent}. Far from the first and last times, one variable of node {label!r} lies in "
            "these regions:",
            *(
                f"Of size {size} with c = {number}: {count:,}."
                for (size, number), count in sorted(tally.items(), reverse=True)
            ),
        ],
    )
    yield Section(
        f"Constraints{where}",
        [
            "Each region sums to each region within it. The regions with several variables at the "
            "latest time are shared, and have rules. The others are marginals."
        ],
    )
    yield Section(f"Update equations{where}", list(_equations(planner, planner.loops)))


def _equations(planner: Planner, loops: LoopRules) -> Iterator[Equation | str]:
    regions = loops.regions
    sorts: list[defaultdict[Equation, list[int]]] = [defaultdict(list) for _ in _SORTS]
    for rule, (rows, _) in loops.members.items():
        sort = 2 if isinstance(rule.rule, Correction) else int(rows[0] >= len(regions.built))
        sorts[sort][_equation(rule, estimate=sort == 1)] += rows.tolist()
    yield "Each rule numbers its nodes from 1."
    for heading, alike in zip(_SORTS, sorts, strict=True):
        commonest = sorted(alike.items(), key=lambda entry: -len(entry[1]))
        yield from [heading] * bool(commonest)
        for equation, members in commonest[:_MOST_RULES]:
            if not planner.network.infinite:
                nodes = dict.fromkeys(node for node, _ in regions.sets.variables(members[0]))
                labels = ", ".join(repr(planner.network.nodes[node]) for node in nodes)
                yield f"For the nodes {labels} (like regions: {len(members):,}):"
            yield equation
        if rest := commonest[_MOST_RULES:]:
            count = sum(len(members) for _, members in rest)
            yield f"{len(rest):,} rarer rules, of {count:,} regions, are not shown."
    yield (
        f"Each maxent and fit takes {SWEEPS} sweeps of iterative proportional fitting. The "
        "`violation` of a run is their largest miss. A ratio of estimates counts up to "
        f"{LARGEST_GAIN}, and what lies beyond is added."
    )


def _equation(derived: LoopRule, *, estimate: bool) -> Equation:
    rule = derived.rule
    names = {place: symbol(str(place + 1)) for place, _ in derived.variables}

    def terms(listed: Iterable[Term[Link]]) -> list[Equation]:
        return [probability(term.variables, names, term.given) for term in listed]

    left = probability(derived.variables, names, name=_ESTIMATE if estimate else None)
    if isinstance(rule, Correction):
        gains = (
            filled(
                "(E_S%s / E)^(%s)", r"(E_{S_{%s}} / E)^{%s}", symbol(str(at)), symbol(str(power))
            )
            for at, (_, power) in enumerate(rule.larger, 1)
        )
        start, targets = joined([_ESTIMATE, *gains]), joined(terms(rule.targets), "; ", r";\ ")
        fit = filled("fit[%s | %s]", r"\mathrm{fit}\left[%s \mid %s\right]", start, targets)
        return write.equals(left, fit)
    pieces = [write.transition(derived.factor, names)] if derived.factor else []
    pieces += [write.largest_entropy(terms(rule.cycle))] if rule.cycle else []
    return write.equals(left, joined([*pieces, *terms(rule.shared)]))


def _typical_node(planner: Planner) -> int:
    """One that lies in a middling number of sets."""
    counts = np.bincount(planner.placement.sets.nodes % len(planner.network.nodes))
    nodes = np.flatnonzero(counts)
    return int(nodes[np.argsort(counts[nodes], kind="stable")[len(nodes) // 2]])


def drawn_regions(planner: Planner) -> RegionGraph:
    """The regions that hold one variable of a typical node."""
    network, node = planner.network, _typical_node(planner)
    numbers, links = regions_around(planner.placement, Adjacency.of(network), node)
    others = sorted({other for name in numbers for other, _ in name.variables} - {node})
    labels = dict(enumerate(network.nodes)) if not network.infinite else {}
    labels = labels or {node: "i"} | {other: at for at, other in enumerate(others, 1)}
    regions = {
        name: Region(
            [(labels[other], write.time_name(-time)) for other, time in name.variables],
            numbers[name],
            role=tuple(labels[other] for other in name.role if other in labels) or None,
        )
        for name in sorted(numbers, key=lambda name: -len(name.variables))
    }
    return excerpt(regions.values(), (Constraint(regions[a], regions[b]) for a, b in links))
