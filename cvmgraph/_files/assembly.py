"""From a listing to a networkx graph: choose the labels, and merge repeated edges."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._files.listing import Listing
from cvmgraph._files.names import node_labels
from cvmgraph._files.source import EDGE_BYTES, Source, shown
from cvmgraph._files.text import option

Pair = tuple[Any, Any]
Mention = tuple[int, bool]  # its place in the listing, and whether it runs against its pair

_RESERVED = ("weight", "active_steps", "weight_by_step")


def assemble(source: Source, listing: Listing) -> Any:
    import networkx as nx

    source.reserve(EDGE_BYTES * len(listing.sources))
    directed = (
        bool(listing.directed) if source.options.directed is None else source.options.directed
    )
    if source.options.zeros == "drop" and 0 in listing.weights:
        listing = listing.take([k for k, weight in enumerate(listing.weights) if weight != 0])
    if not listing.nodes and not listing.sources:
        raise source.error("there is no node in the file; give a network")
    listing, mirrored = _with_mirrors(listing) if directed else (listing, set())
    nodes, sources, targets = node_labels([*listing.nodes], listing.sources, listing.targets)
    groups = _repeats(sources, targets, directed, mirrored)
    columns = [sources, targets]
    if listing.weights or listing.attributes or listing.steps:
        columns.append(values := _values(source, listing))
        for mentions in groups.values():
            merged = _merged(source, listing, mentions, values)
            for k, _ in mentions:
                values[k] = {} if k > mentions[0][0] else merged
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.graph.update(
        listing.timing, **({"keep_zeros": True} if source.options.zeros == "keep" else {})
    )
    graph.add_nodes_from(zip(nodes, listing.nodes.values(), strict=True))
    graph.add_edges_from(zip(*columns, strict=True))
    if repeats := sum(k not in mirrored for mentions in groups.values() for k, _ in mentions[1:]):
        _report_repeats(source, listing, groups, repeats)
    return graph


def _with_mirrors(listing: Listing) -> tuple[Listing, set[int]]:
    """Among arcs, each undirected edge is followed by its mirror image. The set says where."""
    if not any(listing.two_way):
        return listing, set()
    ends = zip(listing.sources, listing.targets, listing.two_way, strict=True)
    places = [k for k, (a, b, both) in enumerate(ends) for _ in range(1 + (both and a != b))]
    listing = listing.take(places)
    sources, targets = list(listing.sources), list(listing.targets)
    mirrored = {k for k in range(1, len(places)) if places[k] == places[k - 1]}
    for k in mirrored:
        sources[k], targets[k] = targets[k], sources[k]
    return attrs.evolve(listing, sources=sources, targets=targets), mirrored


def _repeats(
    sources: Sequence[Any], targets: Sequence[Any], directed: bool, mirrored: set[int]
) -> dict[Pair, list[Mention]]:
    """The mentions of each pair that has several."""
    # Only the pairs whose hashes recur need Python's attention.
    one, other = (np.fromiter(map(hash, ends), np.int64, len(ends)) for ends in (sources, targets))
    if not directed:
        one, other = np.minimum(one, other), np.maximum(one, other)
    keys = one * 0x2545F4914F6CDD1D + other
    ordered = np.sort(keys)
    groups: defaultdict[Pair, list[Mention]] = defaultdict(list)
    for k in np.flatnonzero(np.isin(keys, ordered[1:][ordered[1:] == ordered[:-1]])).tolist():
        a, b = sources[k], targets[k]
        against = not directed and b < a
        groups[(b, a) if against else (a, b)].append((k, against or k in mirrored))
    return {pair: mentions for pair, mentions in groups.items() if len(mentions) > 1}


def _values(source: Source, listing: Listing) -> list[dict[str, Any]]:
    """The attributes that each mention would give its edge, if it were the only one."""
    weights = listing.weights or [None] * len(listing.sources)
    values: list[dict[str, Any]] = [{} if w is None else {"weight": w} for w in weights]
    for k, given in enumerate(listing.attributes):
        values[k] = {
            name: x for name, x in (given or {}).items() if name not in _RESERVED
        } | values[k]
    if not listing.steps and any("active_steps" in (given or ()) for given in listing.attributes):
        source.warn("'active_steps' is not read, so all edges act always; give a list of contacts")
    for own, steps in zip(values, listing.steps, strict=False):
        own["active_steps"] = tuple(steps)
        if "weight" in own:
            own["weight_by_step"] = dict.fromkeys(steps, own["weight"])
    return values


def _merged(
    source: Source, listing: Listing, mentions: list[Mention], values: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """Weights add up within a step, and any other number may change between steps."""
    merged = _agreed([values[k] for k, _ in mentions]) if listing.attributes else {}
    weight = _total_weight(source, listing, mentions)
    if listing.steps:
        steps: dict[int, list[Mention]] = {}
        for step, mention in sorted((t, one) for one in mentions for t in listing.steps[one[0]]):
            steps.setdefault(step, []).append(mention)
        merged["active_steps"] = tuple(steps)
        if listing.attributes:
            agreed = {t: _agreed([values[k] for k, _ in own]) for t, own in steps.items()}
            for name in agreed[min(steps)].keys() - merged.keys():
                if all(isinstance(own.get(name), float) for own in agreed.values()):
                    merged[name] = {step: own[name] for step, own in agreed.items()}
        if weight is not None:
            parts = {step: _total_weight(source, listing, own) for step, own in steps.items()}
            merged["weight_by_step"] = parts
            weight = math.fsum(filter(None, parts.values()))
    return merged if weight is None else {**merged, "weight": weight}


def _agreed(values: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {
        name: value
        for name, value in values[0].items()
        if name not in _RESERVED and all(name in own and own[name] == value for own in values[1:])
    }


def _total_weight(source: Source, listing: Listing, mentions: Sequence[Mention]) -> float | None:
    """The sum, in which a mention and its mirror image of the same weight count once."""
    sides: defaultdict[bool, Counter[tuple[float, Hashable]]] = defaultdict(Counter)
    for k, against in mentions if listing.weights else ():
        if (weight := listing.weights[k]) is not None:
            sides[against][weight, (*listing.two_way[k : k + 1], *listing.moments[k : k + 1])] += 1
    if not sides:
        return None
    try:
        return math.fsum(key[0] for key in (sides[False] | sides[True]).elements())
    except OverflowError:
        a, b = (shown(ends[mentions[0][0]]) for ends in (listing.sources, listing.targets))
        raise source.error(
            f"the weights between {a} and {b} add up to more than a float holds; scale them down"
        ) from None


def _report_repeats(
    source: Source, listing: Listing, groups: dict[Pair, list[Mention]], repeats: int
) -> None:
    weighted = any(weight is not None for weight in listing.weights)
    mirrored = any(len({against for _, against in own}) > 1 for own in groups.values())
    unsure = mirrored and listing.directed is None and source.options.directed is None
    unsure = unsure and (weighted or not listing.meetings)
    how = "each counts as one edge"
    if listing.steps:
        # A pair that meets again is what a list of contacts is for.
        steps = ([t for k, _ in own for t in listing.steps[k]] for own in groups.values())
        weighted = weighted and any(len(set(own)) < len(own) for own in steps)
        if not weighted and not unsure:
            return
    if weighted:
        how += ", with the sum of the weights" + " in each step" * bool(listing.steps)
        how += "; an edge listed both ways with one weight keeps that weight" * mirrored
    if unsure:
        how += (
            f". If the two orders are two arcs, pass {option('directed', True)}, and otherwise "
            f"{option('directed', False)}"
        )
    a, b = map(shown, next(iter(groups)))
    source.warn(
        f"merged {repeats:,} repeated record{'s' * (repeats > 1)}, as of {a} and {b}: {how}"
    )
