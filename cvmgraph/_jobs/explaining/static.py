"""What `infer` would do with some clusters, before any table is allocated."""

import math
from collections import defaultdict
from collections.abc import Iterator

from cvmgraph._factors.graph import FactorGraph, Reduced, reduce
from cvmgraph._factors.labels import listing
from cvmgraph._jobs.equilibrium.choice import Choice, Clusters, Method, choose
from cvmgraph._jobs.equilibrium.layout import BYTES_PER_ENTRY, table_work
from cvmgraph._jobs.equilibrium.regions import lay_regions
from cvmgraph._jobs.equilibrium.triangulation import junction_bytes, table_entries
from cvmgraph._jobs.explaining.explanation import Equation, Explanation, Section
from cvmgraph._regions.graph import Region, RegionGraph
from cvmgraph._support.memory import format_bytes, memory_limit

_MOST_LINES = 12
_BEYOND_ANY_MACHINE = 10**18

_OUTER_BELIEF = Equation(
    "b_A ~ f_A * product over R in A of m_(R,A)", r"b_A \propto f_A \prod_{R \subset A} m_{R \to A}"
)
_WEIGHTED_OUTER_BELIEF = Equation(
    "b_A ~ f_A ^ (1 / c_A) * product over R in A of m_(R,A)",
    r"b_A \propto f_A^{1 / c_A} \prod_{R \subset A} m_{R \to A}",
)
_INCOMING = Equation(
    "m_(A,R) ~ (sum over A - R of b_A) / m_(R,A)",
    r"m_{A \to R} \propto \sum_{x_{A \setminus R}} b_A \,/\, m_{R \to A}",
)
_OUTGOING = Equation("m_(R,A) ~ b_R / m_(A,R)", r"m_{R \to A} \propto b_R \,/\, m_{A \to R}")
_INNER_BELIEFS = {
    "bethe": Equation(
        "b_R ~ f_R * product over A around R of m_(A,R)",
        r"b_R \propto f_R \prod_{A \supset R} m_{A \to R}",
    ),
    "single": Equation(
        "b_R ~ (product over A around R of m_(A,R)) ^ (1 / (n_R + c_R))",
        r"b_R \propto \Big( \prod_{A \supset R} m_{A \to R} \Big)^{1 / (n_R + c_R)}",
    ),
    "weighted": Equation(
        "b_R ~ (product over A around R of m_(A,R) ^ c_A) ^ (1 / (n_R + c_R))",
        r"b_R \propto \Big( \prod_{A \supset R} m_{A \to R}^{c_A} \Big)^{1 / (n_R + c_R)}",
    ),
    "weighted double": Equation(
        "b_R ~ (a_R ^ (k_R - c_R) * product over A around R of m_(A,R) ^ c_A) ^ (1 / (n_R + k_R))",
        r"b_R \propto \Big( a_R^{k_R - c_R} \prod_{A \supset R} m_{A \to R}^{c_A} \Big)"
        r"^{1 / (n_R + k_R)}",
    ),
    "double": Equation(
        "b_R ~ (f_R * a_R ^ (k_R - c_R) * product over A around R of m_(A,R)) ^ (1 / (n_R + k_R))",
        r"b_R \propto \Big( f_R \, a_R^{k_R - c_R} \prod_{A \supset R} m_{A \to R} \Big)"
        r"^{1 / (n_R + k_R)}",
    ),
}
_EXACT = (
    "The clusters form a junction tree, so the result is exact. A is a cluster, f_A the product of "
    "its factors, and S what it shares with its parent P. Towards the roots:",
    Equation(
        "m_A = sum over A - S of f_A * product over children C of m_C",
        r"m_A = \sum_{x_{A \setminus S}} f_A \prod_{C \to A} m_C",
    ),
    "Z is the product of m over the roots. Then back from the roots:",
    Equation(
        "b_A = f_A * (product over children C of m_C) / m_A * sum over P - S of b_P",
        r"b_A = \frac{f_A \prod_{C \to A} m_C}{m_A} \sum_{x_{P \setminus S}} b_P",
    ),
)


def describe_static(
    factor_graph: FactorGraph, clusters: Clusters | None = None, *, method: Method = "auto"
) -> Explanation:
    """The regions, constraints, equations and cost of `infer` with these arguments."""
    model = reduce(factor_graph)
    choice = choose(model, clusters, method, 0.0)
    graph = choice.region_graph(model)
    largest, memory, operations = _cost(model, choice, graph)
    too_large = ", more than can be used here" if memory > memory_limit() else ""
    cost = [
        f"The largest table has {_count(largest)} entries.",
        f"Memory: about {format_bytes(memory)}{too_large}.",
        f"Multiplications in a sweep: about {_count(operations)}.",
    ]
    name = "Belief propagation" if choice.outer is None else "The cluster variational method"
    return Explanation(
        f"{name} on {len(model.sizes):,} variables, with method {choice.method!r}",
        [
            Section("Regions and counting numbers", _regions(graph)),
            Section("Constraints", _constraints(graph)),
            Section("Equations", _EXACT if choice.method == "exact" else _equations(choice)),
            Section("Cost", cost),
        ],
        graph,
        memory if memory < _BEYOND_ANY_MACHINE else None,
        operations if operations < _BEYOND_ANY_MACHINE else None,
    )


def _count(number: int) -> str:
    return f"{number:,}" if number < _BEYOND_ANY_MACHINE else f"10^{math.log10(number):.0f}"


def _regions(graph: RegionGraph) -> Iterator[str]:
    kinds = defaultdict(list)
    for region in graph.regions:
        kinds[len(region.variables), round(float(region.counting_number), 6)].append(region)
    ordered = sorted(kinds, reverse=True)
    for size, number in ordered[:_MOST_LINES]:
        like = kinds[size, number]
        example = listing(like[0].variables)
        yield f"{len(like):,} of size {size} with c = {number:g}, such as {example}"
    if rest := ordered[_MOST_LINES:]:
        yield f"and {sum(len(kinds[kind]) for kind in rest):,} more; region_graph has them all"


def _constraints(graph: RegionGraph) -> Iterator[str | Equation]:
    if not graph.constraints:
        yield "None, since no regions overlap."
        return
    first = graph.constraints[0]
    yield (
        f"{len(graph.constraints):,}, each from a region Q to a region R directly within it, such "
        f"as from {listing(first.outer.variables)} to {listing(first.inner.variables)}:"
    )
    yield Equation("sum over Q - R of b_Q = b_R", r"\sum_{x_{Q \setminus R}} b_Q = b_R")


def _equations(choice: Choice) -> Iterator[str | Equation]:
    double = choice.method == "double-loop"
    order = "all R at once" if choice.method == "parallel" else "one R after another"
    if choice.outer is None:
        yield "A is a factor f_A of several variables, and R one variable with its own factors f_R."
    else:
        yield "A is a cluster with the factors f_A, and R a region within one."
    regions = choice.declared
    weighted = regions is not None and bool((regions.counting_numbers(regions.outer) != 1).any())
    if weighted:
        around, outer = "n_R is the sum of c_A over the A around R", _WEIGHTED_OUTER_BELIEF
        kind = "weighted double" if double else "weighted"
    else:
        around, outer = "R lies in n_R of the A", _OUTER_BELIEF
        kind = "double" if double else "bethe" if choice.outer is None else "single"
    yield f"{around}. A sweep updates {order}, up to normalization:"
    yield from (outer, _INCOMING, _INNER_BELIEFS[kind], _OUTGOING)
    if double:
        yield (
            "The outer loop sets a_R = b_R whenever the sweeps settle. k_R is c_R, raised as far "
            "towards 0 as a convex bound needs; if the sweeps stall, they restart with "
            "k_R = max(c_R, 0)." + " Here f_R = 1." * (choice.outer is not None and not weighted)
        )
    yield "At the end, with means taken over the beliefs:"
    yield Equation(
        "log Z = sum over factors f of <log f> - sum over all regions Q of c_Q <log b_Q>",
        r"\ln Z = \sum_f \langle \ln f \rangle - \sum_Q c_Q \langle \ln b_Q \rangle",
    )


def _cost(model: Reduced, choice: Choice, graph: RegionGraph) -> tuple[int, int, int]:
    """The entries of the largest table, the bytes, and the multiplications in a sweep."""
    sizes = model.sizes.tolist()

    def entries(region: Region) -> int:
        return math.prod(sizes[model.position(label)] for label in region.variables)

    tables = [entries(region) for region in graph.regions]
    largest = max(tables, default=0)
    if choice.outer is None:
        linked = sum(entries(constraint.outer) for constraint in graph.constraints)
        return largest, BYTES_PER_ENTRY * sum(tables), linked
    if choice.tree is not None:
        outer = table_entries(sizes, choice.outer)
        passed = sum(outer[parent] for _, parent in choice.tree if parent >= 0)
        return max(outer, default=0), junction_bytes(outer), passed + 2 * sum(outer)
    stored, linked = table_work(model, choice.declared or lay_regions(model, graph))
    # A sequential sweep multiplies each message in twice: afresh, and when it changes.
    operations = linked if choice.method == "parallel" else 2 * linked
    return largest, BYTES_PER_ENTRY * (stored + linked), operations
