"""A discrete model as a product of factors."""

import functools
import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from numbers import Integral
from types import MappingProxyType
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cvmgraph._factors.graph_models import (
    boltzmann_blocks,
    path_variables,
    sliced,
    transition_blocks,
)
from cvmgraph._factors.graph_tables import (
    Block,
    Factor,
    checked_table,
    gather,
    logarithm,
    scatter,
)
from cvmgraph._factors.markov import Model, require_model
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError, UnknownLabelError


@attrs.frozen(eq=False, init=False, repr=False, slots=False)
class FactorGraph:
    """A distribution over discrete variables, proportional to a product of factors.

    Args:
        factors: Each a `Factor`, or a pair (variables, table) as `Factor` takes them.
        states: Maps a variable to its number of states, or to a sequence of names for them. A
            variable needs an entry only if it is in no factor or its states have names. Otherwise
            its states are 0, 1, and so on.

    Attributes:
        variables: The labels: those in `states`, then the others as they appear in `factors`.
        sizes: The number of states of each variable.
    """

    variables: Sequence[Hashable]
    sizes: Integers
    _blocks: tuple[Block, ...]  # logarithms
    _names: Sequence[tuple[Hashable, ...] | None] | None
    _observed: Mapping[int, int]
    _likelihoods: Mapping[int, Floats]

    def __init__(
        self,
        factors: Iterable[Factor | tuple[Sequence[Hashable], ArrayLike]] = (),
        *,
        states: Mapping[Any, int | Sequence[Hashable]] | None = None,
    ) -> None:
        if not isinstance(states, Mapping | None):
            raise InvalidTypeError(f"states is {states!r}; give a mapping such as {{'x': 2}}")
        if isinstance(factors, Mapping):
            factors = factors.items()
        if not isinstance(factors, Iterable) or hasattr(factors, "edges"):
            raise InvalidTypeError(
                f"factors is a {type(factors).__name__}; give a list of (variables, table), "
                "or use FactorGraph.from_ising(model)"
            )
        declared = {label: _declared(label, given) for label, given in (states or {}).items()}
        sizes = {label: size for label, (size, _) in declared.items()}
        listed = [_as_factor(factor) for factor in factors]
        tables = [factor.log_values for factor in listed]
        for factor, table in zip(listed, tables, strict=True):
            for label, size in zip(factor.variables, table.shape, strict=True):
                if sizes.setdefault(label, size) != size:
                    raise InvalidValueError(
                        f"variable {label!r} has {sizes[label]} states, but {size} in the factor "
                        f"on {factor.variables!r}; order each table's axes as its variables"
                    )
        positions = {label: position for position, label in enumerate(sizes)}
        scopes = [[positions[label] for label in factor.variables] for factor in listed]
        names = [declared[label][1] if label in declared else None for label in sizes]
        self._fill(tuple(sizes), list(sizes.values()), gather(scopes, tables), names)
        self.__dict__["factors"] = tuple(listed)

    def _fill(
        self,
        variables: Sequence[Hashable],
        sizes: ArrayLike,
        blocks: Iterable[Block],
        names: Sequence[tuple[Hashable, ...] | None] | None,
    ) -> "FactorGraph":
        counts = np.array(sizes, dtype=np.int64)
        counts.flags.writeable = False
        filled = tuple(block for block in blocks if len(block.scopes))
        self.__dict__.update(
            variables=variables,
            sizes=counts,
            _blocks=filled,
            _names=names,
            _observed={},
            _likelihoods={},
        )
        return self

    @classmethod
    def from_arrays(
        cls, sizes: ArrayLike, *groups: tuple[ArrayLike, ArrayLike], log: bool = False
    ) -> "FactorGraph":
        """A large model on the variables 0 to N - 1, with no Python object for each factor.

        Args:
            sizes: The number of states of each variable, of shape (N,).
            groups: Pairs (scopes, tables) for factors of one shape. `scopes` has a row of k
                variables for each of n factors. `tables` has shape (n, q_1, ..., q_k), or
                (q_1, ..., q_k) if all share one table.
            log: Whether the tables hold natural logarithms.
        """
        counts = _integers("sizes", sizes, 1, "give a number of states for each variable")
        if len(wrong := np.flatnonzero(counts < 1)):
            variable = wrong[0]
            whole_number(f"the number of states of variable {variable}", counts[variable], least=1)
        blocks = [_block(f"group {n}", group, counts, log) for n, group in enumerate(groups)]
        return cls.__new__(cls)._fill(range(len(counts)), counts, blocks, None)

    @classmethod
    def from_ising(cls, model: Model) -> "FactorGraph":
        """The Boltzmann distribution exp(beta * (sum of J s_i s_j + sum of h s_i)).

        Args:
            model: A `KineticIsing` with symmetric couplings that is constant in time. Its nodes
                become the variables, with the states (-1, 1).
        """
        blocks = boltzmann_blocks(model)
        return cls._of_model(model, model._network.nodes, blocks)

    @classmethod
    def from_dynamics(cls, model: Model, *, steps: int, initial: Any) -> "FactorGraph":
        """The distribution of a model's paths, on the variables (node, t) for t from 0 to `steps`.

        It has a factor for the start of each node, and one for each node and step.

        Args:
            model: Any dynamical model.
            steps: The number of steps.
            initial: The start, as `evolve` takes it.
        """
        require_model(model)
        steps = whole_number("steps", steps)
        start = logarithm(model.initial_marginals(initial))
        blocks = [Block(np.arange(len(start))[:, None], start), *transition_blocks(model, steps)]
        return cls._of_model(model, path_variables(model, steps), blocks)

    @classmethod
    def _of_model(
        cls, model: Model, variables: Sequence[Hashable], blocks: list[Block]
    ) -> "FactorGraph":
        sizes, names = np.full(len(variables), len(model.states)), [model.states] * len(variables)
        return cls.__new__(cls)._fill(variables, sizes, blocks, names)

    @functools.cached_property
    def factors(self) -> tuple[Factor, ...]:
        """The factors as objects, whatever the evidence."""
        return tuple(
            Factor([self.variables[position] for position in scope], table, log=True)
            for scope, table in scatter(self._blocks)
        )

    @property
    def evidence(self) -> Mapping[Hashable, Any]:
        """The state of each observed variable, or its likelihood as a list."""
        labels = ((self.variables[position], state) for position, state in self._observed.items())
        hard = {label: self.states(label)[state] for label, state in labels}
        soft = {self.variables[place]: row.tolist() for place, row in self._likelihoods.items()}
        return MappingProxyType(hard | soft)

    def states(self, variable: Hashable) -> Sequence[Hashable]:
        """The states of a variable, in the order of its axis in every table."""
        position = self._position(variable)
        return (self._names and self._names[position]) or range(self.sizes[position])

    def with_evidence(self, evidence: Mapping[Any, Any]) -> "FactorGraph":
        """A copy in which more variables are observed. This graph stays as it is.

        Args:
            evidence: Maps a variable to one of its `states`, or to a likelihood: the chance of what
                was seen given each state, as a list, or as a mapping in which a missing state has
                0. It replaces earlier evidence on the same variable.
        """
        if not isinstance(evidence, Mapping):
            raise InvalidTypeError(f"evidence is {evidence!r}; give a mapping such as {{'x': 0}}")
        observed, likelihoods = dict(self._observed), dict(self._likelihoods)
        for variable, seen in evidence.items():
            position, states = self._position(variable), self.states(variable)
            if isinstance(seen, Hashable) and seen in states:
                observed[position] = states.index(seen)
                likelihoods.pop(position, None)
            else:
                likelihoods[position] = _likelihood(variable, states, seen)
                observed.pop(position, None)
        copy = type(self).__new__(type(self))
        copy.__dict__.update(self.__dict__, _observed=observed, _likelihoods=likelihoods)
        return copy

    def to_networkx(self) -> Any:
        """A `networkx.Graph` of the variables, with an edge between two that share a factor."""
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self.variables)
        for block in self._blocks:
            for scope in block.scopes.tolist():
                labels = [self.variables[position] for position in scope]
                graph.add_edges_from(itertools.combinations(labels, 2))
        return graph

    def __repr__(self) -> str:
        count = sum(len(block.scopes) for block in self._blocks)
        seen = len(self._observed) + len(self._likelihoods)
        observed = f", {seen} observed" if seen else ""
        return f"<FactorGraph: {len(self.variables)} variables, {count} factors{observed}>"

    @property
    def _weights(self) -> tuple[Block, ...]:
        """The logarithms of the factors and of the likelihoods."""
        scopes = [[position] for position in self._likelihoods]
        return self._blocks + gather(scopes, [logarithm(row) for row in self._likelihoods.values()])

    @functools.cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.variables)}

    def _position(self, variable: Hashable) -> int:
        try:
            return self._positions[variable]
        except (KeyError, TypeError):
            alike = [known for known in self.variables if str(known) == str(variable)]
            examples = ", ".join(repr(known) for known in alike or self.variables[:3])
            remedy = f"did you mean {examples}?" if alike else f"use a label such as {examples}"
            raise UnknownLabelError(f"there is no variable {variable!r}; {remedy}") from None


def from_positions(
    variables: Sequence[Hashable], sizes: ArrayLike, blocks: Iterable[Block]
) -> FactorGraph:
    """A factor graph from blocks of logarithms that the caller has checked."""
    return FactorGraph.__new__(FactorGraph)._fill(variables, sizes, blocks, None)


@attrs.frozen(eq=False)
class Reduced:
    """A factor graph with its evidence put in: an observed variable has one state and no factor."""

    graph: FactorGraph
    sizes: Integers
    observed: Integers  # the state of each variable, or -1
    blocks: tuple[Block, ...]  # logarithms, each on at least one variable
    constant: float  # the logarithm of the factors that have no variable left

    def position(self, variable: Hashable) -> int:
        return self.graph._position(variable)

    def labels(self, positions: Iterable[int]) -> list[Hashable]:
        return [self.graph.variables[position] for position in positions]

    def free(self, variables: Iterable[Hashable]) -> list[int]:
        """The positions of those among some variables that are not observed."""
        return [place for place in map(self.position, variables) if self.observed[place] < 0]

    def factors(self) -> Iterator[tuple[list[int], list[int], Floats]]:
        """Each factor that has a variable left: all its variables, those left, and its table."""
        observed = self.observed.tolist()
        for whole, table in scatter(self.graph._weights):
            if scope := [place for place in whole if observed[place] < 0]:
                states = [observed[place] for place in whole]
                yield whole, scope, table[tuple(slice(None) if x < 0 else x for x in states)]

    def impossible(self, positions: Iterable[int]) -> InvalidValueError:
        """The error for a contradiction that shows at these variables."""
        place = ", ".join(repr(label) for label in self.labels(positions)[:8])
        cause = "the evidence or the zeros" if self.graph.evidence else "the zeros"
        return InvalidValueError(
            f"no state is possible: every choice for {place} has weight 0; "
            f"check {cause} of the factors there"
        )


def reduce(graph: FactorGraph) -> Reduced:
    """Slice every factor at the observed states."""
    if not isinstance(graph, FactorGraph):
        raise InvalidTypeError(
            f"factor_graph is a {type(graph).__name__}; give a FactorGraph, such as "
            "FactorGraph.from_ising(model) or read_factor_graph(path)"
        )
    observed = np.where(graph.sizes == 1, 0, -1)
    observed[list(graph._observed)] = list(graph._observed.values())
    parts = [part for block in graph._weights for part in sliced(block, observed[block.scopes])]
    reduced = Reduced(
        graph,
        np.where(observed < 0, graph.sizes, 1),
        observed,
        tuple(part for part in parts if part.shape),
        sum((float(part.tables.sum()) for part in parts if not part.shape), 0.0),
    )
    if reduced.constant == -np.inf:
        for scope, table in scatter(graph._weights):
            if (observed[scope] >= 0).all() and table[tuple(observed[scope])] == -np.inf:
                raise reduced.impossible(scope)
    return reduced


def _likelihood(variable: Hashable, states: Sequence[Hashable], seen: Any) -> Floats:
    """Checked weights for the states, from evidence that is none of them."""
    named = list(seen) if isinstance(seen, Mapping) else []
    if isinstance(seen, str | bytes | Set) or not np.iterable(seen):
        named = [seen]
    for state in named:
        if not isinstance(state, Hashable) or state not in states:
            raise UnknownLabelError(
                f"variable {variable!r} has no state {state!r}; give one of {states!r}, "
                "or a list with the likelihood of each"
            )
    name = f"the likelihood of variable {variable!r}"
    weights = [seen.get(state, 0) for state in states] if isinstance(seen, Mapping) else seen
    row = checked_table(name, weights, log=False)
    if row.shape != (len(states),) or not row.any():
        raise InvalidValueError(
            f"{name} is {seen!r:.60}; give a weight for each of {states!r}, not all of them 0"
        )
    return row


def _as_factor(factor: Any) -> Factor:
    if isinstance(factor, Factor):
        return factor
    if not (isinstance(factor, tuple | list) and len(factor) == 2):
        raise InvalidTypeError(f"{factor!r} is no factor; give a pair (variables, table)")
    return Factor(*factor)


def _declared(variable: Hashable, states: Any) -> tuple[int, tuple[Hashable, ...] | None]:
    name = f"the states of variable {variable!r}"
    if isinstance(states, Integral) or not isinstance(states, Iterable):
        return whole_number(f"the number of {name}", states, least=1), None
    names = tuple(states)
    hashable = all(isinstance(state, Hashable) for state in names)
    if isinstance(states, Set) or not (names and hashable) or len(set(names)) < len(names):
        raise InvalidValueError(f"{name} are {states!r}; give a list of distinct names")
    return len(names), names


def _integers(name: str, values: ArrayLike, axes: int, remedy: str) -> Integers:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InvalidValueError(f"{name} has rows of unequal length; {remedy}") from None
    if array.ndim != axes or (array.size and array.dtype.kind not in "iu"):
        raise InvalidValueError(f"{name} has shape {array.shape} and type {array.dtype}; {remedy}")
    return array.astype(np.int64)


def _block(name: str, group: tuple[ArrayLike, ArrayLike], sizes: Integers, log: bool) -> Block:
    if not (isinstance(group, tuple | list) and len(group) == 2):
        raise InvalidTypeError(f"{name} is no pair; give (scopes, tables)")
    scopes = _integers(f"`scopes` of {name}", group[0], 2, "give a row of integers for each factor")
    tables = checked_table(f"`tables` of {name}", group[1], log=log)
    rows, width = scopes.shape
    shape = tables.shape[tables.ndim - width :]
    if len(shape) != width or tables.shape not in (shape, (rows, *shape)):
        raise InvalidValueError(
            f"{name} has scopes of shape {scopes.shape} and tables of shape {tables.shape}; "
            "give one table, or one for each row, with an axis for each variable"
        )

    def refuse(wrong: Any, cause: str) -> None:
        if len(rows := np.flatnonzero(wrong.any(axis=1))):
            row = rows[0]
            raise InvalidValueError(f"row {row} of {name} is {scopes[row].tolist()}; {cause}")

    refuse((scopes < 0) | (scopes >= len(sizes)), f"use the variables 0 to {len(sizes) - 1}")
    refuse(np.diff(np.sort(scopes), axis=1) == 0, "name each variable once")
    refuse(sizes[scopes] != shape, f"use variables with {shape} states, as the table has")
    return Block(scopes, np.broadcast_to(tables if log else logarithm(tables), (rows, *shape)))
