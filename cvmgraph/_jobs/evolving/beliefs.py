"""The whole belief of every region of an unrolled region graph, read from a run."""

from collections import defaultdict
from collections.abc import Hashable, Iterator

from cvmgraph._engine.planning.plan import Content
from cvmgraph._factors.graph_tables import Factor
from cvmgraph._factors.labels import in_order, listing
from cvmgraph._jobs.evolving.machine import Machine
from cvmgraph._regions.graph import Region, RegionGraph
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import require_memory


def region_beliefs(
    machine: Machine, regions: RegionGraph, marginals: Floats, steps: int
) -> dict[Region, Factor]:
    contents = [content for each in machine.plan.observed.values() for content in each]
    entries = sum(len(each.rows) * machine.plan.stores[each.key].width for each in contents)
    require_memory(
        16 * entries * (steps + 1),
        f"keeping every belief of {steps:,} steps",
        "use fewer steps, or evolve, which keeps only marginals",
    )
    holding: defaultdict[Hashable, list[tuple[Hashable, Factor]]] = defaultdict(list)
    memory = machine.start(marginals)
    for time in range(steps + 1):
        if time:
            machine.run(memory, time)
        for content in contents:
            for centre, belief in _tables(machine, content, memory, time):
                for variable in belief.variables:
                    holding[variable].append((centre, belief))
    return {region: _belief(region, holding) for region in regions.regions}


def _tables(
    machine: Machine, content: Content, memory: Floats, time: int
) -> Iterator[tuple[Hashable, Factor]]:
    """The tables of one time with their centres, without the times before the start."""
    labels, states = machine.model._network.nodes, len(machine.model.states)
    kept = [axis for axis, lag in enumerate(content.lags) if lag <= time]
    early = tuple(1 + axis for axis, lag in enumerate(content.lags) if lag > time)
    tables = machine.table(content.key, memory, time)[content.rows]
    tables = tables.reshape(len(tables), *[states] * len(content.lags)).sum(early)
    for row, table in enumerate(tables):
        variables = [(labels[content.nodes[axis][row]], time - content.lags[axis]) for axis in kept]
        yield labels[content.centres[row]], Factor(variables, table)


def _belief(
    region: Region, holding: defaultdict[Hashable, list[tuple[Hashable, Factor]]]
) -> Factor:
    """From the smallest table that holds the region, in its role if it has one."""
    variables = in_order(region.variables)
    candidates = [
        belief
        for centre, belief in holding[variables[0]]
        if region.variables.issubset(belief.variables)
        and (not isinstance(region.role, tuple) or centre in region.role)
    ]
    if not candidates:
        raise InvalidValueError(
            f"the region {listing(region.variables)} is built only after the last step; "
            "give every cluster the centre at lag 0"
        )
    smallest = min(candidates, key=lambda belief: len(belief.variables))
    return Factor(variables, smallest.marginal(*variables))
