"""GraphML and GEXF.

networkx refuses graphs that mix edges and arcs, overlooks default weights and nested graphs, and
sets no limit on entities or depth, so the elements are read here.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from cvmgraph._files.decimals import weight_of
from cvmgraph._files.listing import (
    Listing,
    Record,
    declared_listing,
    declared_nodes,
    with_unit_weights,
)
from cvmgraph._files.source import MOST_DEPTH, Source, shown
from cvmgraph._files.text import option

_TWO_WAY = {"directed": False, "true": False, "1": False}
_TWO_WAY |= {"undirected": True, "mutual": True, "false": True, "0": True}
_LINE = " line"  # no attribute of a file can have this name


class Keys(NamedTuple):
    """The attributes that a file declares for its nodes or for its edges."""

    declared: Mapping[str, tuple[str, str]]  # the name and type of each id
    defaults: Mapping[str, Any]


def read_markup(source: Source) -> Listing:
    root = _parse(source)
    if root.tag not in ("graphml", "gexf"):
        raise source.error(
            f"the XML starts with {shown(root.tag)}; give GraphML or GEXF. A web page may have "
            "been saved in place of the file"
        )
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise source.error(f"there are {len(graphs)} graphs; give a file with one")
    if (hyperedge := root.find(".//hyperedge")) is not None:
        raise source.error("hyperedges are not read; give edges of two nodes", _line(hyperedge))
    keys = {kind: _keys(root, kind) for kind in ("node", "edge")}
    defaults = sum(len(kind.defaults) for kind in keys.values())
    source.reserve(100 * defaults * sum(1 for _ in root.iter()))
    nodes = declared_nodes(
        source,
        (
            (_required(source, x, "id"), _values(x, keys["node"]), _line(x))
            for x in root.iter("node")
        ),
    )
    records = [
        _record(source, edge, keys["edge"], _default_type(graph) or _default_type(graphs[0]))
        for graph in root.iter("graph")
        for edge in (*graph.iterfind("edge"), *graph.iterfind("edges/edge"))
    ]
    if root.tag == "gexf":
        records = with_unit_weights(records)
        if graphs[0].get("mode") == "dynamic":
            source.warn(
                "the times of this dynamic graph are not read, and all its edges were joined in "
                f"one fixed network; {option('step_length')} needs a list of contacts"
            )
    directed = _default_type(graphs[0]) == "directed"
    return declared_listing(source, nodes, records, directed=directed, by_label=False)


def _parse(source: Source) -> Element:
    source.reserve(600 * source.text.count("<"))
    text = source.text.lstrip()
    skipped = source.text.count("\n", 0, len(source.text) - len(text))
    builder = TreeBuilder()
    # The text is decoded already, whatever its declaration says.
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    depth = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        line = parser.CurrentLineNumber + skipped
        if depth > MOST_DEPTH:
            raise source.error(f"elements nest more than {MOST_DEPTH} deep; flatten them", line)
        plain = {name.lower(): value.strip() for name, value in attributes.items()}
        builder.start(tag.rpartition(":")[2].lower(), {**plain, _LINE: str(line)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2].lower())

    def doctype(name: str, system: object, public: object, has_declarations: int) -> None:
        if has_declarations:
            raise source.error(
                "the DOCTYPE declares entities or defaults, which can expand without bound; "
                "remove it",
                parser.CurrentLineNumber + skipped,
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, doctype
    try:
        parser.Parse(text.encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise source.error(
            f"the XML is damaged or incomplete ({expat.ErrorString(error.code)}); export it again",
            error.lineno + skipped,
        ) from None
    return builder.close()


def _line(element: Element) -> int:
    return int(element.attrib[_LINE])


def _required(source: Source, element: Element, name: str) -> str:
    if not element.get(name):
        raise source.error(f"the {element.tag} has no {name}; add it", _line(element))
    return element.attrib[name]


def _default_type(graph: Element) -> str:
    return graph.get("edgedefault", graph.get("defaultedgetype", "")).lower()


def _keys(root: Element, kind: str) -> Keys:
    declarations = [key for key in root.iterfind("key") if key.get("for", "all") in (kind, "all")]
    declarations += root.findall(f"graph/attributes[@class='{kind}']/attribute")
    declared, defaults = {}, {}
    for key in declarations:
        name = key.get("attr.name") or key.get("title") or key.get("id", "")
        name = "weight" if name.lower() == "weight" else name
        type_name = key.get("attr.type", key.get("type", "")).lower()
        declared[key.get("id", "")] = name, type_name
        if default := key.findtext("default", "").strip():
            defaults[name] = _typed(default, type_name)
    return Keys(declared, defaults)


def _values(element: Element, keys: Keys) -> dict[str, Any]:
    given = {data.get("key", ""): data.text or "" for data in element.iterfind("data")}
    for value in element.iterfind("attvalues/attvalue"):
        given[value.get("for", value.get("id", ""))] = value.get("value", "")
    values = dict(keys.defaults)
    values |= {name: element.attrib[name] for name in ("label", "weight") if element.get(name)}
    for key, text in given.items():
        name, kind = keys.declared.get(key, (key, ""))
        if text.strip():
            values[name] = _typed(text.strip(), kind)
    return values


def _typed(text: str, kind: str) -> Any:
    try:
        if kind == "boolean":
            return text.lower() in ("true", "1")
        if kind in ("int", "integer", "long"):
            return int(text)
        return float(text) if kind in ("float", "double") else text
    except ValueError:
        return text


def _record(source: Source, edge: Element, keys: Keys, default_type: str) -> Record:
    kind = (edge.get("directed") or edge.get("type") or default_type or "undirected").lower()
    if kind not in _TWO_WAY:
        raise source.error(
            f"the edge's type is {shown(kind)}; give directed or undirected", _line(edge)
        )
    values = _values(edge, keys)
    weight = weight_of(source, values.pop("weight"), _line(edge)) if "weight" in values else None
    ends = _required(source, edge, "source"), _required(source, edge, "target")
    return Record(*ends, weight, _TWO_WAY[kind], values)
