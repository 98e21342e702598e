"""The result of inference on a factor graph."""

import functools
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._factors.graph_tables import Block, Factor, scatter, summed_to
from cvmgraph._factors.labels import listing
from cvmgraph._jobs.equilibrium.triangulation import CHEAP_BYTES, cheap_cliques
from cvmgraph._regions.counting import SetIndex
from cvmgraph._regions.graph import Region, RegionGraph
from cvmgraph._support.arrays import Floats, Integers, offsets, runs
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import memory_limit, require_memory


@attrs.frozen(eq=False, repr=False, slots=False)
class Inference:
    """Marginals and the partition function of a factor graph, as `infer` found them.

    Attributes:
        log_z: The natural logarithm of the total weight of the states that fit the evidence. It
            is minus the Kikuchi functional of the beliefs, and so an estimate unless the method
            is exact.
        converged: Whether the residual reached the tolerance.
        residual: The largest mismatch in the last sweep between the log belief of a region and
            that of a cluster summed down to it. It is relative for logarithms above 1 in size,
            and at most 1. The double loop also counts the last change of its bound.
        sweeps: How often each message was updated.
        method: The method that ran, which is never "auto".
        exact: Whether the result is the true distribution, because the run converged on regions
            that form a tree. Otherwise it is an approximation, however small the residual.
    """

    log_z: float
    converged: bool
    residual: float
    sweeps: int
    method: str
    exact: bool
    _model: Reduced
    _blocks: Sequence[Block]
    _regions: Callable[[], RegionGraph]
    _order: Sequence[int] | None  # the region of each table, where its scope may not tell

    @property
    def variables(self) -> Sequence[Hashable]:
        """The labels, in the order of the rows of `marginals`."""
        return self._model.graph.variables

    def marginal(self, variable: Hashable, *others: Hashable) -> Floats:
        """The distribution of a variable, or the joint one of several that a region holds.

        It has an axis for each argument, with states in the order of `FactorGraph.states`.
        """
        model = self._model
        positions = [model.position(label) for label in (variable, *others)]
        if len(set(positions)) < len(positions):
            raise InvalidValueError(f"{(variable, *others)!r} repeats a variable; name each once")
        free = [position for position in positions if model.observed[position] < 0]
        if len(free) == 1:
            start, values = self._singles
            table = values[start[free[0]] : start[free[0] + 1]]
        else:
            table = self._joint(free) if free else np.ones(())
        return self._with_observed(positions, table)

    @functools.cached_property
    def marginals(self) -> Floats:
        """An array (N, q) of all marginals. Rows of variables with fewer states end in zeros."""
        model, (_, values) = self._model, self._singles
        count, width = len(model.sizes), int(model.graph.sizes.max(initial=0))
        require_memory(8 * count * width, "the array of marginals", "use marginal(variable)")
        table = np.zeros((count, width))
        table.ravel()[runs(np.arange(count) * width + model.observed.clip(0), model.sizes)] = values
        table.flags.writeable = False
        return table

    @property
    def magnetization(self) -> Floats:
        """The mean of each spin, for two-state variables read as (-1, 1)."""
        if len(wrong := np.flatnonzero(self._model.graph.sizes != 2)):
            position = wrong[0]
            raise InvalidValueError(
                f"variable {self.variables[position]!r} does not have two states, so there is no "
                "magnetization; use marginals"
            )
        return np.diff(self.marginals).ravel()

    @functools.cached_property
    def region_graph(self) -> RegionGraph:
        """The regions that were used. Unless they were given, an observed variable is alone."""
        return self._regions()

    @functools.cached_property
    def beliefs(self) -> Mapping[Region, Factor]:
        """The belief of each region of `region_graph`."""
        model, regions = self._model, self.region_graph.regions
        own = {} if self._order is None else dict(zip(self._order, self._tables, strict=True))
        like = defaultdict(list)
        for scope, table in self._tables:
            like[frozenset(scope)].append((scope, table))
        beliefs = {}
        for position, region in enumerate(regions):
            free = sorted(model.free(region.variables))
            if position in own:
                scope, table = own[position]
            elif like[frozenset(free)]:
                scope, table = like[frozenset(free)].pop(0)
            else:
                scope, table = free, self._joint(free) if free else np.ones(())
            scope = scope + sorted(set(map(model.position, region.variables)).difference(scope))
            beliefs[region] = Factor(model.labels(scope), self._with_observed(scope, table))
        return beliefs

    def __repr__(self) -> str:
        status = "converged" if self.converged else "NOT converged"
        run = f"{self.method}, {status} in {self.sweeps} sweeps, " * (self.method != "exact")
        size = f"{len(self.variables)} variables"
        return f"<Inference: {size}, log Z = {self.log_z:.6g}, {run}{self._standing}>"

    @property
    def _standing(self) -> str:
        if self.exact:
            return "exact"
        return "approximate" + " (method='exact' is cheap here)" * self._exact_is_cheap

    @functools.cached_property
    def _exact_is_cheap(self) -> bool:
        return cheap_cliques(self._model, min(CHEAP_BYTES, memory_limit())) is not None

    @functools.cached_property
    def _singles(self) -> tuple[Integers, Floats]:
        """All marginals end to end, each from the smallest table that has the variable."""
        start = offsets(self._model.sizes)
        values, found = np.ones(start[-1]), self._model.observed >= 0
        for block in sorted(self._blocks, key=lambda block: block.tables[0].size):
            for axis, variables in enumerate(block.scopes.T):
                if not found[variables].all():
                    new = ~found[variables]
                    sums = summed_to(block.tables, range(block.tables.ndim), [0, axis + 1])
                    values[start[variables[new], None] + np.arange(sums.shape[1])] = sums[new]
                    found[variables] = True
        return start, values

    @functools.cached_property
    def _tables(self) -> list[tuple[list[int], Floats]]:
        return list(scatter(self._blocks))

    @functools.cached_property
    def _index(self) -> SetIndex[int]:
        return SetIndex([frozenset(scope) for scope, _ in self._tables])

    def _joint(self, positions: list[int]) -> Floats:
        holders = [self._tables[place] for place in self._index.holding(frozenset(positions))]
        if not holders:
            raise InvalidValueError(
                f"no region holds {listing(self._model.labels(positions))}; "
                "add this set to the `clusters` of infer"
            )
        scope, table = min(holders, key=lambda holder: holder[1].size)
        return summed_to(table, scope, positions)

    def _with_observed(self, positions: list[int], table: Floats) -> Floats:
        """Give a table over the free ones among these variables an axis for each of them."""
        full = np.zeros(self._model.graph.sizes[positions])
        states = self._model.observed[positions].tolist()
        place = tuple(slice(None) if state < 0 else slice(state, state + 1) for state in states)
        full[place] = table.reshape(self._model.sizes[positions])
        return full
