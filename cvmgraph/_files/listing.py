"""What every reader of networks gives: the nodes and edges as a file lists them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from cvmgraph._files.decimals import is_integer, weight_of
from cvmgraph._files.source import Source, shown


class Record(NamedTuple):
    """One mention of an edge."""

    source: str
    target: str
    weight: float | None = None
    two_way: bool = False  # the file declares it undirected
    attributes: Mapping[str, Any] | None = None


@attrs.frozen
class Listing:
    """A network as a file lists it, before repeats are merged.

    It has an entry for each mention of an edge in each of its columns, of which the first five
    are those of a `Record`. A column of which the file says nothing is empty.
    """

    sources: Sequence[str] = ()
    targets: Sequence[str] = ()
    weights: Sequence[float | None] = ()
    two_way: Sequence[bool] = ()
    attributes: Sequence[Mapping[str, Any] | None] = ()
    moments: Sequence[str] = ()  # a contact's time as written
    steps: Sequence[Sequence[int]] = ()
    directed: bool | None = attrs.field(kw_only=True)  # None where the file does not say
    nodes: Mapping[str, Mapping[str, Any]] = attrs.field(kw_only=True, factory=dict)
    timing: Mapping[str, Any] = attrs.field(kw_only=True, factory=dict)
    meetings: bool = attrs.field(kw_only=True, default=False)  # in which no order is expected

    def take(self, mentions: Sequence[int]) -> "Listing":
        """These mentions only, but all the nodes."""
        names = (name for pair in zip(self.sources, self.targets, strict=True) for name in pair)
        columns: dict[str, Any] = {
            field.name: [column[k] for k in mentions]
            for field in attrs.fields(Listing)
            if not field.kw_only and (column := getattr(self, field.name))
        }
        nodes = {name: self.nodes.get(name, {}) for name in (*self.nodes, *names)}
        return attrs.evolve(self, **columns, nodes=nodes)


def listing_of(
    records: Sequence[Record], nodes: Mapping[str, Mapping[str, Any]], *, directed: bool | None
) -> Listing:
    return Listing(*zip(*records, strict=True), directed=directed, nodes=nodes)


def matrix_records(source: Source, nodes: Sequence[str], records: list[Record]) -> list[Record]:
    """The edges of a matrix's entries. They are undirected if it is symmetric."""
    entries = {record[:2]: record.weight for record in records}
    if len(entries) == len(records) and all(
        entries.get((b, a), "absent") == weight for (a, b), weight in entries.items()
    ):
        return [Record(*record[:3], True) for record in records if record.source <= record.target]
    position = {node: k for k, node in enumerate(nodes)}
    sides = {position[a] < position[b] for a, b in entries if a != b}
    if len(sides) == 1:
        reading = "the matrix is triangular, and each row was read as acting on its columns only"
        source.doubt(reading, "directed", True, False)
    return records


def declared_nodes(
    source: Source, declarations: Iterable[tuple[str, dict[str, Any], int | None]]
) -> dict[str, dict[str, Any]]:
    """The attributes under each id, from the id, the attributes and the line of each node."""
    nodes: dict[str, dict[str, Any]] = {}
    for name, values, line in declarations:
        if nodes.setdefault(name, values) is not values:
            raise source.error(f"two nodes have the id {shown(name)}; change one", line)
    return nodes


def take_weight(source: Source, fields: dict[str, Any], line: int | None = None) -> float | None:
    """Remove an edge's weight from its fields. Older files call it the value."""
    weight = fields.pop("weight" if "weight" in fields else "value", None)
    return None if weight is None else weight_of(source, weight, line)


def with_unit_weights(records: list[Record]) -> list[Record]:
    """Pajek and Gephi leave out a weight of 1."""
    if all(record.weight is None for record in records):
        return records
    return [r._replace(weight=1.0) if r.weight is None else r for r in records]


def declared_listing(
    source: Source,
    nodes: Mapping[str, Mapping[str, Any]],
    records: Sequence[Record],
    *,
    directed: bool | None,
    by_label: bool,
) -> Listing:
    """The listing of a format that declares nodes by id, and each edge's direction.

    `directed` is the file's default, which matters only when it has no edge, or None if it says
    nothing of direction. With `by_label`, labels replace ids if they tell all the nodes apart.
    """
    for record in records:
        for end in record[:2]:
            if end not in nodes:
                raise source.error(
                    f"the edge from {shown(record.source)} to {shown(record.target)} names the "
                    f"node {shown(end)}, which is not declared; declare it, or remove the edge"
                )
    if records and directed is not None:
        directed = not all(record.two_way for record in records)
    labels = {node: str(values.get("label", "")).strip() for node, values in nodes.items()}
    if by_label and any(labels.values()):
        if all(labels.values()) and len(set(labels.values())) == len(labels):
            records = [Record(labels[r.source], labels[r.target], *r[2:]) for r in records]
            nodes = {
                labels[node]: {**values, "id": int(node) if is_integer(node) else node}
                for node, values in nodes.items()
            }
        else:
            source.warn(
                "labels are missing or repeat, so the nodes are named by their ids, and labels "
                "are kept as the node attribute 'label'"
            )
    return listing_of(records, nodes, directed=directed)
