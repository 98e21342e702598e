"""GML files. networkx refuses repeated edges, repeated labels and text that is not ASCII."""

import html
import re
from typing import Any

from cvmgraph._files.decimals import is_integer
from cvmgraph._files.listing import Listing, Record, declared_listing, declared_nodes, take_weight
from cvmgraph._files.source import MOST_DEPTH, Source, shown

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_STRUCTURE = ("graph", "node", "edge", "directed", "id", "label", "source", "target", "weight")

# A key, its line, and its value: a word, a string with its quotes, or more entries.
Entries = list[tuple[str, int, Any]]


def read_gml(source: Source) -> Listing:
    graphs = [value for key, _, value in _parse(source) if key == "graph"]
    if len(graphs) != 1 or isinstance(graphs[0], str):
        raise source.error(f"there are {len(graphs)} graphs; give one, as graph [ ... ]")
    flag = str(_fields(graphs[0]).get("directed", "")).lower()
    if flag not in ("", "0", "1", "true", "false"):
        raise source.error(f"directed is {shown(flag)}; give 0 or 1")
    nodes, records = [], []
    for key, line, entries in graphs[0]:
        if key not in ("node", "edge"):
            continue
        fields = {} if isinstance(entries, str) else _fields(entries)
        needed = ("id",) if key == "node" else ("source", "target")
        if any(fields.get(name, "") == "" for name in needed):
            raise source.error(f"the {key} lacks its {' or '.join(needed)}; add it", line)
        names = [str(fields.pop(name)) for name in needed]
        if key == "edge":
            weight = take_weight(source, fields, line)
            records.append(Record(names[0], names[1], weight, flag in ("0", "false"), fields))
        else:
            nodes.append((names[0], fields, line))
    # Without the flag the graph is undirected, yet its edges may be asked for as arcs.
    directed = flag in ("1", "true") if flag else None
    return declared_listing(
        source, declared_nodes(source, nodes), records, directed=directed, by_label=True
    )


def _parse(source: Source) -> Entries:
    stack: list[Entries] = [[]]
    key, line = None, 1
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        if token == "\n" or token[0] == "#":
            pass
        elif key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token.lower() if token.lower() in (*_STRUCTURE, "value") else token
        elif key is None or token in ("]", '"'):
            raise source.error(
                f"{shown(token)} is out of place in GML; check the brackets and quotes", line
            )
        else:
            value: Any = [] if token == "[" else token
            stack[-1].append((key, line, value))
            key = None
            if token == "[":
                stack.append(value)
            if len(stack) > MOST_DEPTH:
                raise source.error(f"lists nest more than {MOST_DEPTH} deep; flatten them", line)
        line += token.count("\n")
    if key is not None or len(stack) > 1:
        raise source.error("the file ends inside a list; give the whole file", line)
    return stack[0]


def _fields(entries: Entries) -> dict[str, Any]:
    """The plain values of a list. Nested lists hold only drawing instructions."""
    return {key: _value(key, text) for key, _, text in entries if isinstance(text, str)}


def _value(key: str, text: str) -> Any:
    if text[0] == '"':
        # Only complete entities, so that R&D and a&copy stay as they are.
        return re.sub(r"&#?\w{1,10};", lambda m: html.unescape(m[0]), text[1:-1]).strip()
    if key in _STRUCTURE:
        return text
    try:
        return int(text) if is_integer(text) else float(text)
    except ValueError:
        return text
