"""Options that name a network: a file and how to read it, or an infinite graph."""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import attrs

import cvmgraph as cvm
from cvmgraph._cli.options import Options, Parser, UsageError, add_switch, number
from cvmgraph._files.node_tables import Labels
from cvmgraph._support.errors import UnknownLabelError

_READING = (
    *("step_length", "columns", "layout", "delimiter", "decimal", "date_format"),
    *("encoding", "directed", "header", "zeros", "missing"),
)
FILE_OPTIONS = (*_READING, "undirected", "no_header")


def add_network_options(parser: Parser, *, factor_graph: bool = False) -> None:
    parser.add_argument(
        "network",
        nargs="?",
        metavar="FILE" if factor_graph else "NETWORK",
        help="a factor graph file (.fg or UAI), or with --model "
        * factor_graph
        + "a network file, infinite:K for the infinite tree of degree K, infinite:A,B for that "
        "of two alternating degrees, or a lattice such as infinite:square",
    )
    group = parser.add_argument_group("network file", "By default all is found from the file.")
    direction, header = group.add_mutually_exclusive_group(), group.add_mutually_exclusive_group()
    add_switch(direction, "--directed", "the source of an edge acts on its target")
    add_switch(direction, "--undirected", "each edge acts both ways")
    add_switch(header, "--header", "the first row holds headings")
    add_switch(header, "--no-header", "the first row holds data")
    add = group.add_argument
    add("--columns", metavar="ROLES", help="such as time,source,target; also weight, end and -")
    add("--layout", choices=["edges", "matrix", "two-mode", "lists"], help="what a table is")
    add("--zeros", choices=["drop", "keep"], help="what to do with edges of weight 0")
    add("--missing", type=_markers, metavar="MARKS", help="that stand for nobody, such as -1,NA")
    add("--delimiter", metavar="MARK", help="a character, tab or space")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--step-length", type=number, metavar="TIME", help="of one step of a timed contact list")
    add("--date-format", metavar="FORMAT", help="of its times, such as %%d/%%m/%%Y")


def _markers(text: str) -> tuple[str, ...]:
    return tuple(text.split(","))


@attrs.frozen
class NetworkFile:
    path: str
    settings: Mapping[str, Any]

    def load(self) -> Any:
        return cvm.read_network(self.path, **self.settings)


@attrs.frozen
class InfiniteGraph:
    degrees: tuple[int, ...]  # of a tree
    lattice: str | None = None

    def load(self) -> Any:
        if self.lattice:
            return cvm.infinite_lattice(self.lattice)
        if len(self.degrees) == 1:
            return cvm.infinite_regular(*self.degrees)
        return cvm.infinite_biregular(*self.degrees)


def read_network_options(options: Options) -> NetworkFile | InfiniteGraph:
    name = options.take("network")
    if name is None:
        raise UsageError("no network is named; give a file right after the command, or --ensemble")
    if name.startswith("infinite:"):
        options.refuse_untaken("on an infinite graph", *FILE_OPTIONS)
        if (lattice := name.removeprefix("infinite:")).isalpha():
            try:
                cvm.infinite_lattice(lattice)
            except cvm.Error as error:
                raise UsageError(f"{error}, or a tree such as infinite:3") from None
            return InfiniteGraph((), lattice)
        match = re.fullmatch(r"infinite:([0-9]{1,6})(?:,([0-9]{1,6}))?", name)
        if not match:
            raise UsageError(
                f"{name!r} names no tree or lattice; write infinite:square, infinite:3 or "
                "infinite:3,4, with degrees below a million"
            )
        return InfiniteGraph(tuple(int(degree) for degree in match.groups() if degree))
    settings = options.take_given(*_READING)
    for opposite, option in ("undirected", "directed"), ("no_header", "header"):
        if options.take(opposite):
            settings[option] = False
    return NetworkFile(name, settings)


def find_labels(typed: Collection[str], labels: Iterable[Hashable], kind: str) -> list[Hashable]:
    """The labels that are written like these words, whether they are numbers or text."""
    known = Labels(labels, kind)
    for word in typed:
        if word not in known and "," in word and all(x.strip() in known for x in word.split(",")):
            raise UnknownLabelError(
                f"there is no {kind} {word!r}; put spaces between labels, and no commas"
            )
    return [known[word] for word in typed]
