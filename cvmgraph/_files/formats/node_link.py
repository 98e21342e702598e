"""Node-link JSON, as networkx and D3 write it.

networkx needs to be told the name of the edges' list, and takes D3's positions for new nodes.
"""

import itertools
import json

from cvmgraph._files.listing import Listing, Record, declared_listing, declared_nodes, take_weight
from cvmgraph._files.source import Source


def read_node_link(source: Source) -> Listing:
    try:
        data = json.loads(source.text)
    except (ValueError, RecursionError) as error:
        raise source.error(f"the JSON is damaged ({error}); export it again") from None
    try:
        entries = [{**entry} for entry in data["nodes"]]
        links = [{**link} for link in data["links" if "links" in data else "edges"]]
        ends = [link.pop(end) for link in links for end in ("source", "target")]
    except (KeyError, TypeError):
        raise source.error(
            "this JSON is not read; give node-link JSON, with 'nodes' and with 'links' or 'edges' "
            "that have a 'source' and a 'target', or save the network as GraphML or an edge list"
        ) from None
    names = [str(entry.get("id", entry.get("name", k))) for k, entry in enumerate(entries)]
    nodes = declared_nodes(source, zip(names, entries, itertools.repeat(None)))
    by_id = all("id" in entry for entry in entries) and all(str(end) in nodes for end in ends)
    if not by_id and all(type(end) is int and 0 <= end < len(names) for end in ends):
        ends = [names[end] for end in ends]
    directed = None if data.get("directed") is None else bool(data["directed"])
    records = []
    for link, start, end in zip(links, ends[::2], ends[1::2], strict=True):
        weight = take_weight(source, link)
        records.append(Record(str(start), str(end), weight, directed is False, link))
    return declared_listing(source, nodes, records, directed=directed, by_label=False)
