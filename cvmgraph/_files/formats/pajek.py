"""Pajek and DIMACS files, which count their vertices from 1.

networkx reads the edges of a Pajek file that also has `*Arcs` as going one way.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from cvmgraph._files.decimals import weight_of
from cvmgraph._files.listing import (
    Listing,
    Record,
    declared_listing,
    matrix_records,
    with_unit_weights,
)
from cvmgraph._files.source import EDGE_BYTES, Source, shown
from cvmgraph._files.tables.cells import split_words

_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_NOT_LINKS = ("partition", "vector", "permutation", "cluster", "hierarchy")

Rows = list[tuple[int, list[str]]]


def read_pajek(source: Source) -> Listing:
    source.reserve(source.text.count("\n") * EDGE_BYTES)
    nodes: dict[str, dict[str, Any]] | None = None
    first_mode = 0
    records: list[Record] = []
    for line, keyword, arguments, rows in _sections(source):
        if keyword == "vertices" and nodes is None:
            counts = [source.node_count(word, line) for word in arguments[:2] or [""]]
            nodes = _vertices(source, counts[0], rows)
            first_mode = sum(counts[1:])
            if first_mode >= max(counts[0], 1):
                raise source.error("the second mode has no vertex; correct the counts", line)
        elif keyword == "matrix" and nodes is not None:
            records += _matrix(source, line, list(nodes), first_mode, rows)
        elif keyword in _LINKS and nodes is not None:
            records += _links(source, keyword, nodes, rows)
        elif keyword in _NOT_LINKS and nodes is not None:
            break
        elif keyword != "network" or nodes is not None:
            raise source.error(
                f"the section {shown('*' + keyword)} is not expected here; give one network, as "
                "*Vertices and then *Edges, *Arcs, *Edgeslist, *Arcslist or *Matrix",
                line,
            )
    if nodes is None:
        raise source.error("there is no *Vertices line; add one with the number of nodes")
    records = with_unit_weights(records)
    return declared_listing(source, nodes, records, directed=False, by_label=True)


def read_dimacs(source: Source) -> Listing:
    source.reserve(source.text.count("\n") * EDGE_BYTES)
    lines = enumerate(map(str.split, source.text.split("\n")), 1)
    (line, problem), *rows = (row for row in lines if row[1] and row[1][0] not in ("c", "n"))
    nodes = _vertices(source, source.node_count(problem[2], line), [])
    records: list[Record] = []
    for number, (kind, *words) in rows:
        if kind not in ("e", "a") or len(words) not in (2, 3):
            raise source.error("in DIMACS, give an edge as 'e 1 2' or an arc as 'a 1 2 5'", number)
        records += _links(source, "edges" if kind == "e" else "arcs", nodes, [(number, words)])
    if problem[3] not in (str(len(records)), str(2 * len(records))):
        source.warn(f"{shown(problem[3])} edges are promised and {len(records):,} follow", line)
    return declared_listing(source, nodes, records, directed=False, by_label=False)


def _sections(source: Source) -> Iterator[tuple[int, str, list[str], Rows]]:
    section: tuple[int, str, list[str], Rows] | None = None
    for line, text in enumerate(source.text.split("\n"), 1):
        text = text.strip()
        if text.startswith("*"):
            if section:
                yield section
            keyword, *arguments = text[1:].split() or [""]
            section = (line, keyword.lower(), arguments, [])
        elif section and not text.startswith("%") and (words := split_words(text)):
            section[3].append((line, words))
    if section:
        yield section


def _vertex(source: Source, word: str, nodes: Mapping[str, object], line: int) -> str:
    if (node := word.lstrip("0")) not in nodes:
        raise source.error(
            f"{shown(word)} is no vertex; give a number from 1 to {len(nodes)}", line
        )
    return node


def _vertices(source: Source, count: int, rows: Rows) -> dict[str, dict[str, Any]]:
    nodes: dict[str, dict[str, Any]] = {str(k): {} for k in range(1, count + 1)}
    for line, words in rows:
        values = nodes[_vertex(source, words[0], nodes, line)]
        if values:
            raise source.error(
                f"vertex {words[0]} is declared twice; is a line *Edges or *Arcs missing?", line
            )
        if len(words) > 1:
            values["label"] = words[1]
    return nodes


def _links(
    source: Source, keyword: str, nodes: Mapping[str, object], rows: Rows
) -> Iterator[Record]:
    two_way = keyword.startswith("edges")
    source.reserve(EDGE_BYTES * sum(len(words) // 2 for _, words in rows))
    for line, words in rows:
        start = _vertex(source, words[0], nodes, line)
        if keyword.endswith("list"):
            for word in words[1:]:
                yield Record(start, _vertex(source, word, nodes, line), None, two_way)
            continue
        if len(words) < 2:
            raise source.error("the line names one vertex; give two", line)
        if any(word.startswith("[") for word in words[2:4]):
            raise source.error("time intervals are not read; give a list of contacts", line)
        # Drawing parameters such as `c Blue` may stand in place of the weight.
        drawing = len(words) > 3 and re.fullmatch(r"[A-Za-z]+\d?", words[2])
        weight = weight_of(source, words[2], line) if words[2:] and not drawing else None
        yield Record(start, _vertex(source, words[1], nodes, line), weight, two_way)


def _matrix(
    source: Source, line: int, nodes: list[str], first_mode: int, rows: Rows
) -> list[Record]:
    beside, above = nodes[:first_mode] or nodes, nodes[first_mode:]
    entries = [(number, word) for number, words in rows for word in words]
    if len(entries) != len(beside) * len(above):
        raise source.error(
            f"the matrix has {len(entries):,} entries; give {len(beside)} rows of {len(above)}",
            line,
        )
    source.reserve(EDGE_BYTES * sum(word != "0" for _, word in entries))
    records = [
        Record(beside[k // len(above)], above[k % len(above)], weight, bool(first_mode))
        for k, (number, word) in enumerate(entries)
        if word != "0" and (weight := weight_of(source, word, number))
    ]
    return records if first_mode else matrix_records(source, nodes, records)
