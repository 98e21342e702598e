"""What `gradient` returns."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Protocol

import attrs

from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidValueError, UnknownLabelError


class DerivativeSource(Protocol):
    """Where derivatives are read. It may compute them then, or tell why there are none."""

    def as_given(self, name: str) -> Any: ...

    def by_label(self, name: str) -> dict[Hashable, Any]: ...


@attrs.frozen(eq=False)
class ByStart:
    slopes: Floats
    nodes: Sequence[Hashable]

    def as_given(self, name: str) -> Floats:
        return self.slopes.copy()

    def by_label(self, name: str) -> dict[Hashable, Any]:
        return dict(zip(self.nodes, self.slopes.tolist(), strict=True))


@attrs.frozen(eq=False)
class _Stored:
    given: Any
    labelled: dict[Hashable, Any]

    def as_given(self, name: str) -> Any:
        return self.given

    def by_label(self, name: str) -> dict[Hashable, Any]:
        return self.labelled


@attrs.frozen(eq=False, repr=False)
class Gradient(Mapping[str, Any]):
    """The derivatives of a weighted sum of marginals, under the names of the parameters.

    `result[name]` has the shape in which that parameter was given: a number, an array, a matrix or
    a mapping. For a function of time it maps each time to one of those.

    `result["initial"]` has the shape (N, q). An entry is the slope when that node's start moves
    toward that state, from `p` to `(1 - x) * p + x * state`.

    Attributes:
        value: The weighted sum itself.
    """

    value: float
    _sources: Mapping[str, DerivativeSource]
    _others: DerivativeSource | None = None  # it knows why a name is not among them

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> Any:
        return self._source(name).as_given(name)

    def by_label(self, name: str) -> dict[Hashable, Any]:
        """The derivatives node by node or edge by edge, however the parameter was given.

        The keys are the graph's nodes or edges. An undirected edge stands once, for a change in
        both of its directions. For a function of time there is such a mapping under each time.
        """
        return self._source(name).by_label(name)

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)

    def __repr__(self) -> str:
        return f"<Gradient: of the value {self.value:.6g}, by {', '.join(self) or 'nothing'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        stored = {name: _Stored(self[name], self.by_label(name)) for name in self}
        return Gradient, (self.value, stored)

    def _source(self, name: str) -> DerivativeSource:
        if name in self._sources:
            return self._sources[name]
        if self._others is not None and name != "initial":
            try:
                self._others.as_given(name)
            except InvalidValueError as reason:
                raise UnknownLabelError(str(reason)) from None
        raise UnknownLabelError(
            f"there is no derivative by {name!r} here, but only by {', '.join(self)}; "
            "add it to the parameters"
        )
