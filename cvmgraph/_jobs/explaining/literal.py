"""The regions and rules of clusters that overlap literally. Like rules are shown once."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from cvmgraph._engine.lowering.methods import JointFormula
from cvmgraph._engine.planning.literal import LiteralPlanner
from cvmgraph._jobs.explaining import notation as write
from cvmgraph._jobs.explaining.explanation import Equation, Section
from cvmgraph._jobs.explaining.notation import Names, joined, probability, symbol
from cvmgraph._regions.graph import RegionGraph

_MOST_RULES = 12


def literal_sections(planner: LiteralPlanner) -> Iterator[Section]:
    numbers = planner.regions.counting_numbers()
    tally = Counter((len(region), number) for region, number in numbers.items())
    yield Section(
        "Regions",
        [
            "The clusters overlap literally. Each time far from the first and the last adds:",
            *(
                f"Regions of size {size} with c = {number}: {count:,}."
                for (size, number), count in sorted(tally.items(), reverse=True)
            ),
        ],
    )
    yield Section(
        "Constraints",
        [
            "Each region sums to each region within it; "
            "approximation.region_graph(model, steps).constraints lists them."
        ],
    )
    yield Section("Update equations", list(_equations(planner)))


def _equations(planner: LiteralPlanner) -> Iterator[Equation | str]:
    uses: defaultdict[JointFormula, list[list[int]]] = defaultdict(list)
    for number in planner.needed(range(len(planner.network.nodes))):
        formula, nodes = planner.formula(planner.rules[number], (), renormalizes=False)
        uses[formula].append(nodes)
    # Formulas that differ only in the layout of their tables read the same.
    alike: defaultdict[Equation, list[list[int]]] = defaultdict(list)
    for formula, regions in uses.items():
        names = {place: symbol(str(place + 1)) for place in range(len(regions[0]))}
        alike[_equation(formula, names)] += regions
    commonest = sorted(alike.items(), key=lambda entry: -len(entry[1]))
    for equation, regions in commonest[:_MOST_RULES]:
        labels = ", ".join(repr(planner.network.nodes[node]) for node in regions[0])
        yield f"With the nodes {labels} numbered from 1 (like regions: {len(regions):,}):"
        yield equation
    if rest := commonest[_MOST_RULES:]:
        count = sum(len(regions) for _, regions in rest)
        yield f"{len(rest):,} rarer rules, of {count:,} regions, are not shown."
    if unclosed := sum(len(uses[formula]) for formula in uses if not formula.closes):
        yield (
            f"The overlaps of {unclosed:,} regions form no junction tree. There maxent is the "
            "distribution of largest entropy with the given marginals, which may not exist."
        )


def _equation(formula: JointFormula, names: Names) -> Equation:
    operands = [operand for link in formula.links for operand in link]
    pieces = [probability(operand.axes, names, operand.given) for operand in operands]
    if not formula.closes:
        pieces = [write.largest_entropy(pieces)]
    factor = [axis for axis in formula.factor or () if axis not in formula.idle]
    if factor:
        pieces.insert(0, write.transition(factor, names))
    held = {*factor, *(axis for operand in operands for axis in operand.axes)}
    return write.equals(probability(held, names), joined(pieces))


def drawn_regions(planner: LiteralPlanner) -> RegionGraph:
    """The regions that hold one variable of a node of middling degree."""
    network = planner.network
    node = int(network.degrees.argsort(kind="stable")[len(network.nodes) // 2])
    return RegionGraph.from_clusters(
        [(network.nodes[other], write.time_name(lag - own)) for other, lag in sorted(region)]
        for region in planner.regions.regions
        for at, own in sorted(region)
        if at == node
    )
