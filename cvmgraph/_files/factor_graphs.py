"""Read factor graphs in the formats of libDAI and of the UAI competitions."""

import math
import os
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from cvmgraph._factors.graph import FactorGraph, from_positions
from cvmgraph._factors.graph_tables import gather, logarithm
from cvmgraph._files.text import read_text
from cvmgraph._files.tokens import Tokens
from cvmgraph._support.errors import InvalidValueError, TooLargeError

MOST_VARIABLES_IN_A_FACTOR = 30
MOST_STATES = 10**6
# A sparse table can promise far more entries than its file holds.
MOST_ENTRIES = 10**8
BIF = r"(\s|//.*\n)*network\b[^{\n]{0,99}\s*\{|<(?s:.{0,2000})<(BIF|smile)\b"


def read_factor_graph(
    path: str | os.PathLike[str],
    *,
    evidence: str | os.PathLike[str] | Mapping[Any, Hashable] | None = None,
    encoding: str | None = None,
) -> FactorGraph:
    """Read a libDAI `.fg` file, or a UAI file of type MARKOV or BAYES, gzipped or not.

    The content tells the format. Variables are the integers of the file, in rising order.
    Comments start with `#`, or a line with a lone `c`. A factor may have 30 variables, a variable
    10^6 states, and the sparse tables of a `.fg` file 10^8 entries in all.

    Args:
        path: The file of the model.
        evidence: A UAI evidence file, with or without the leading count of samples, or a mapping
            from variable to state. No evidence file is read unless it is named here.
        encoding: The encoding of the files, if they do not mark it and it is not UTF-8.
    """
    tokens = _tokens(path, encoding)
    is_uai = tokens.peek().upper() in ("MARKOV", "BAYES")
    graph = _read_uai(tokens) if is_uai else _read_libdai(tokens)
    tokens.finish("the last factor", "check the number of factors")
    if evidence is None:
        return graph
    if isinstance(evidence, str | os.PathLike):
        evidence = _read_evidence(_tokens(evidence, encoding), graph)
    return graph.with_evidence(evidence)


def _tokens(path: str | os.PathLike[str], encoding: str | None) -> Tokens:
    text = read_text(path, encoding=encoding)
    if re.match(BIF, text[:10_000]):
        raise InvalidValueError(
            f"{os.fsdecode(path)} is a Bayesian network in BIF or XDSL, which is not read; save it "
            "as UAI, or load it with pgmpy and give FactorGraph the pair (cpd.variables, "
            "cpd.values) of each cpd"
        )
    return Tokens(os.fsdecode(path), text)


def _read_uai(tokens: Tokens) -> FactorGraph:
    tokens.take("the type")
    count = tokens.count("the number of variables")
    sizes = [_size(tokens, variable) for variable in range(count)]
    factors = tokens.count("the number of factors")
    scopes = [_scope(tokens, factor, count - 1) for factor in range(factors)]
    tables = []
    for factor, scope in enumerate(scopes):
        shape = [sizes[variable] for variable in scope]
        entries = tokens.integer(f"the number of entries of factor {factor}")
        if entries != math.prod(shape):
            raise tokens.error(
                f"factor {factor} has {entries} entries, but its variables {scope} have "
                f"{math.prod(shape)} joint states; check it and the table before it"
            )
        weights = [tokens.weight(factor) for _ in range(entries)]
        tables.append(np.array(weights).reshape(shape))
    return _graph(tokens, range(count), sizes, scopes, tables)


def _read_libdai(tokens: Tokens) -> FactorGraph:
    factors = tokens.count("MARKOV, BAYES or the number of factors")
    sizes: dict[int, int] = {}
    scopes, sparse, total = [], [], 0
    for factor in range(factors):
        scope = _scope(tokens, factor, None)
        for variable in scope:
            size = _size(tokens, variable)
            if sizes.setdefault(variable, size) != size:
                raise tokens.error(
                    f"variable {variable} has {size} states here and {sizes[variable]} in an "
                    "earlier factor; make them equal"
                )
        length = math.prod(sizes[variable] for variable in scope)
        total += length
        if total > MOST_ENTRIES:
            raise _too_large(tokens)
        weights: dict[int, float] = {}
        for _ in range(tokens.integer(f"the number of entries of factor {factor}", most=length)):
            index = tokens.integer(f"an index into factor {factor}", most=length - 1)
            if index in weights:
                raise tokens.error(f"factor {factor} lists index {index} twice; keep one")
            weights[index] = tokens.weight(factor)
        scopes.append(scope)
        sparse.append(weights)
    tables = []
    for scope, weights in zip(scopes, sparse, strict=True):
        shape = [sizes[variable] for variable in scope]
        table = np.zeros(math.prod(shape))
        table[list(weights)] = list(weights.values())
        tables.append(table.reshape(shape, order="F"))  # The first variable changes fastest.
    labels = tuple(sorted(sizes))
    positions = {label: position for position, label in enumerate(labels)}
    scopes = [[positions[label] for label in scope] for scope in scopes]
    return _graph(tokens, labels, [sizes[label] for label in labels], scopes, tables)


def _graph(
    tokens: Tokens, labels: Any, sizes: list[int], scopes: list[list[int]], tables: list[Any]
) -> FactorGraph:
    if sum(sizes) > MOST_ENTRIES:
        raise _too_large(tokens)
    return from_positions(labels, sizes, gather(scopes, [logarithm(table) for table in tables]))


def _too_large(tokens: Tokens) -> TooLargeError:
    return TooLargeError(
        f"{tokens.place()}: the tables have more than {MOST_ENTRIES:,} entries, the most that is "
        "read; check the numbers of states, or build the model with FactorGraph.from_arrays"
    )


def _size(tokens: Tokens, variable: int) -> int:
    return tokens.integer(f"the number of states of variable {variable}", least=1, most=MOST_STATES)


def _scope(tokens: Tokens, factor: int, last: int | None) -> list[int]:
    what = f"the number of variables of factor {factor}"
    width = tokens.integer(what, most=MOST_VARIABLES_IN_A_FACTOR)
    scope = [tokens.integer(f"a variable of factor {factor}", most=last) for _ in range(width)]
    if len(set(scope)) < width:
        raise tokens.error(f"factor {factor} repeats a variable in {scope}; name each once")
    return scope


def _read_evidence(tokens: Tokens, graph: FactorGraph) -> dict[int, int]:
    """One sample is `n` and then n pairs, which is an odd number of words.

    The older layout puts the number of samples first. With one sample, that makes it even.
    """
    words = tokens.remaining
    if not words:
        raise tokens.error("the file of evidence is empty; write 0 if nothing is observed")
    if _several_samples(tokens):
        raise InvalidValueError(
            f"{tokens.name} holds {tokens.peek()} samples of evidence; keep one, or pass each as a "
            "mapping to with_evidence"
        )
    if words % 2 == 0 and tokens.peek() == "1":
        tokens.take("the number of samples")
    sizes = dict(zip(graph.variables, graph.sizes.tolist(), strict=True))
    evidence: dict[int, int] = {}
    for _ in range(tokens.count("the number of observed variables")):
        variable = tokens.integer("an observed variable")
        if variable not in sizes:
            raise tokens.error(f"the model has no variable {variable}; give its own evidence file")
        state = tokens.integer(f"the state of variable {variable}", most=sizes[variable] - 1)
        if evidence.setdefault(variable, state) != state:
            raise tokens.error(f"variable {variable} is observed in two states; keep one")
    tokens.finish("the evidence", "check the number of observed variables")
    return evidence


def _several_samples(tokens: Tokens) -> bool:
    """Whether the first line is a count above 1, and that many whole samples follow, one a line."""
    first, *rows = (line.split() for line in tokens.text.splitlines() if line.strip())
    whole = all(len(row) % 2 and row[0] == str(len(row) // 2) for row in rows)
    return len(rows) > 1 and first == [str(len(rows))] and whole
