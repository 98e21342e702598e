"""The regions of a factor graph, and where its factors go among them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._factors.graph_tables import Block, spread_over
from cvmgraph._factors.labels import label_sets, listing
from cvmgraph._jobs.equilibrium.triangulation import Clique
from cvmgraph._regions.counting import maximal_sets
from cvmgraph._regions.graph import Constraint, Region, RegionGraph
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError


def outer_sets(model: Reduced, clusters: Iterable[Iterable[Hashable]]) -> list[Clique]:
    """The largest among a user's clusters, the factors and the variables, by position."""
    given = [frozenset(model.free(cluster)) for cluster in label_sets("clusters", clusters)]
    scopes = [frozenset(scope) for block in model.blocks for scope in block.scopes.tolist()]
    singles = [frozenset([place]) for place in range(len(model.sizes))]
    return maximal_sets([*given, *scopes, *singles])


def cluster_region_graph(model: Reduced, outer: Sequence[Clique]) -> RegionGraph:
    return RegionGraph.from_clusters([model.labels(members) for members in outer])


def couplings(model: Reduced) -> tuple[Block, ...]:
    return tuple(block for block in model.blocks if len(block.shape) > 1)


def bethe_region_graph(model: Reduced) -> RegionGraph:
    """A region for each factor of two or more variables, and one for each variable."""
    scopes = [scope for block in couplings(model) for scope in block.scopes.tolist()]
    degrees = np.bincount([place for scope in scopes for place in scope], None, len(model.sizes))
    singles = [
        Region([label], 1 - degree)
        for label, degree in zip(model.graph.variables, degrees.tolist(), strict=True)
    ]
    copies: defaultdict[Clique, int] = defaultdict(int)
    outer, constraints = [], []
    for scope in scopes:
        # Factors on the same variables each have a region.
        outer.append(Region(model.labels(scope), 1, role=copies[frozenset(scope)] or None))
        copies[frozenset(scope)] += 1
        constraints += [Constraint(outer[-1], singles[place]) for place in scope]
    return RegionGraph([*outer, *singles], constraints)


@attrs.frozen(eq=False)
class Regions:
    """A region graph laid on a model. A region is outer if no constraint runs down to it."""

    graph: RegionGraph
    scopes: list[list[int]]  # the variables of each region that are not observed
    above: list[list[int]]  # the outer regions that constraints tie each inner one to
    factors: list[tuple[int, list[int], Floats]]  # (outer region, scope, log table)

    @property
    def outer(self) -> list[int]:
        return [region for region, above in enumerate(self.above) if not above]

    @property
    def inner(self) -> list[int]:
        """Those that have a variable left. The others constrain nothing."""
        return [region for region, above in enumerate(self.above) if above and self.scopes[region]]

    def counting_numbers(self, regions: Iterable[int]) -> Floats:
        return np.array([float(self.graph.regions[region].counting_number) for region in regions])

    def log_tables(self, model: Reduced) -> dict[int, Floats]:
        """The logarithm of the factors in each outer region."""
        tables = {region: np.zeros(model.sizes[self.scopes[region]]) for region in self.outer}
        for region, scope, table in self.factors:
            tables[region] += spread_over(table, scope, self.scopes[region])
        return tables


def lay_regions(model: Reduced, graph: RegionGraph) -> Regions:
    """Check that the regions count the model's variables and factors once, and place the latter."""
    scopes = [sorted(model.free(region.variables)) for region in graph.regions]
    for position in np.flatnonzero(model.observed < 0).tolist():
        _check_variable(graph, model.graph.variables[position])
    above = _outer_above(graph)
    for region, outer in zip(graph.regions, above, strict=True):
        if not outer and region.counting_number <= 0:
            raise InvalidValueError(
                f"{region!r} lies under no other region, so nothing but its own entropy settles "
                "its belief; give it a counting number above 0"
            )
    sizes = model.sizes.astype(np.float64)
    entries = [float(sizes[scope].prod()) for scope in scopes]
    factors = []
    for variables, like in _factors_by_variables(model, graph).items():
        for (scope, table), shares in zip(like, _shares(graph, variables, len(like)), strict=True):
            for holders, share in shares:
                outer = [region for region in holders if not above[region]] or above[holders[0]]
                factors.append((min(outer, key=entries.__getitem__), scope, share * table))
    return Regions(graph, scopes, above, factors)


def _check_variable(graph: RegionGraph, variable: Hashable) -> None:
    groups = graph._tied(graph._holders(frozenset([variable])))
    if not groups:
        raise InvalidValueError(
            f"variable {variable!r} is counted 0 times, not once, since no region has it; add "
            f"Region({{{variable!r}}}, 1), or make the regions for the same model and steps"
        )
    if len(groups) > 1:
        first, second = (listing(graph.regions[group[0]].variables) for group in groups[:2])
        raise InvalidValueError(
            f"no constraint makes the regions {first} and {second} agree on variable "
            f"{variable!r}; add their overlap under both, even if its counting number is 0"
        )


def _outer_above(graph: RegionGraph) -> list[list[int]]:
    parents = graph._parents
    above = []
    for position, region in enumerate(graph.regions):
        reached, waiting = set(), list(parents[position])
        while waiting:
            if (parent := waiting.pop()) not in reached:
                reached.add(parent)
                waiting += parents[parent]
        if position in reached:
            raise InvalidValueError(
                f"constraints run in a circle through {region!r}; keep one direction"
            )
        above.append(sorted(parent for parent in reached if not parents[parent]))
    return above


def _factors_by_variables(
    model: Reduced, graph: RegionGraph
) -> dict[frozenset[Hashable], list[tuple[list[int], Floats]]]:
    """Each factor with its evidence put in, under the variables by which regions hold it.

    Those include the observed ones, since by role they decide which regions hold it. But regions
    that were made with the evidence in mind may leave them out.
    """
    factors = defaultdict(list)
    for whole, scope, table in model.factors():
        variables = frozenset(model.labels(whole))
        if len(scope) < len(whole) and not graph._holders(variables):
            variables = frozenset(model.labels(scope))
        factors[variables].append((scope, table))
    return factors


def _shares(
    graph: RegionGraph, variables: frozenset[Hashable], count: int
) -> Iterator[list[tuple[list[int], float]]]:
    """For each of `count` factors on these variables: groups of regions, and their shares of it.

    Regions that are tied together agree on a factor's energy, so any one of them can take it.
    """
    groups = graph._tied(graph._holders(variables))
    own = [group for group in groups if graph.regions[group[0]].variables == variables]
    if len(groups) == 1:
        return iter([[(groups[0], 1.0)]] * count)
    totals = [graph._count(group) for group in groups]
    if len(own) == count and sum(totals) >= 2:
        # As in belief propagation, each factor has a region to itself.
        return ([(group, 1.0)] for group in own)
    graph.regions_holding(variables)
    if min(totals) < 0:
        raise InvalidValueError(
            f"regions that no constraint ties to the others count the factor on "
            f"{listing(variables)} {min(totals):g} times; add constraints between them"
        )
    return iter([[pair for pair in zip(groups, totals, strict=True) if pair[1]]] * count)
