"""Files of states, with a row for each time and a column for each node; and files of groups."""

import io
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvmgraph._factors.markov import Model
from cvmgraph._files.decimals import MISSING, as_integer
from cvmgraph._files.node_tables import Labels, read_node_table
from cvmgraph._files.source import Options, Source, open_source, shown
from cvmgraph._files.tables.cells import split_table
from cvmgraph._files.tables.headers import with_corner
from cvmgraph._files.tables.headings import is_index, word
from cvmgraph._files.text import read_bytes
from cvmgraph._jobs.posteriors.observations import REQUIRED, RUN
from cvmgraph._support.errors import InvalidValueError, UnknownLabelError

_GROUP = "group|groups|class|community|block|kind|type|category"


def read_recording(path: str, model: Model, encoding: str | None) -> dict[str, NDArray[Any]]:
    """The array of each run in a table or a NumPy file, under a name that says where it is."""
    if path.lower().endswith(".npy"):
        return _read_array(path)
    source = open_source(path, encoding, Options(), sheet="states")
    table = with_corner(split_table(source))
    if len(table.rows) < 2:
        raise source.error("give a row of the nodes' names, and a row of states for each time")
    header, body = table.rows[0], table.below(1)
    nodes, roles = _columns(source, header, table.lines[0], model.nodes)
    body.require_width(len(header))
    states = Labels(model.states, "state")
    runs: defaultdict[str, dict[int, list[Hashable]]] = defaultdict(dict)
    for row, line in zip(body.rows, body.lines, strict=True):
        cells = row + [""] * (len(header) - len(row))
        run = runs[f"{path}, run {cells[roles['run']]}" if "run" in roles else path]
        time = _time(source, cells[roles["time"]], line) if "time" in roles else len(run)
        if time in run:
            raise source.error(f"the time {time} comes twice; tell runs apart by 'run'", line)
        try:
            run[time] = [_state(cells[column], states) for column in nodes]
        except UnknownLabelError as error:
            raise source.error(f"{error}, or leave the cell empty", line) from None
    if "time" not in roles and body.lines[-1] - body.lines[0] >= len(body.lines):
        raise source.error("a row is empty, so the times are in doubt; add a column 'time'")
    arrays = {}
    for name, rows in runs.items():
        source.reserve(8 * (max(rows) + 1) * len(model.nodes))
        arrays[name] = np.full((max(rows) + 1, len(model.nodes)), None, object)
        arrays[name][np.ix_(list(rows), list(nodes.values()))] = list(rows.values())
    return arrays


def read_groups(path: str, nodes: Sequence[Hashable], encoding: str | None) -> dict[Hashable, str]:
    table = read_node_table(path, nodes, {"group": _GROUP}, encoding=encoding)
    groups: dict[Hashable, str] = {}
    for row, pair in enumerate(zip(table.labels("node", nodes), table.cells("group"), strict=True)):
        if pair[1] and groups.setdefault(*pair) != pair[1]:
            raise table.error(row, f"{shown(pair[0])} is in two groups; give it one")
    for node in nodes:
        if node not in groups:
            raise table.source.error(f"node {shown(node)} has no group; give it one")
    return groups


def _read_array(path: str) -> dict[str, NDArray[Any]]:
    name, data = read_bytes(path, expansion=4)
    try:
        array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InvalidValueError(
            f"{name} holds no array of numbers or text ({error}); save one with numpy.save"
        ) from None
    return (
        {f"{name}, run {k}": x for k, x in enumerate(array)} if array.ndim == 3 else {name: array}
    )


def _columns(
    source: Source, header: Sequence[str], line: int, nodes: Sequence[Hashable]
) -> tuple[dict[int, int], dict[str, int]]:
    """For each column of states its node's position, and the columns of the time and the run."""
    labels, positions = Labels(nodes, "node"), {node: k for k, node in enumerate(nodes)}
    found, roles = {}, {}
    for column, heading in enumerate(header):
        if not labels.knows(heading):
            patterns = {"time": REQUIRED["time"], **RUN}
            role = next((x for x in patterns if re.fullmatch(patterns[x], word(heading))), None)
            if role and role not in roles:
                roles[role] = column
                continue
            if column == 0 and is_index(heading):
                continue
        try:
            found[column] = positions[labels[heading]]
        except UnknownLabelError as error:
            raise source.error(f"the first row must name the nodes, but {error}", line) from None
    if not found or len(set(found.values())) < len(found):
        raise source.error("the first row must name the nodes, each of them once", line)
    return found, roles


def _time(source: Source, cell: str, line: int) -> int:
    text = as_integer(cell) or cell
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise source.error(f"the time is {shown(cell)}; give a whole number of steps, from 0", line)
    return int(text)


def _state(cell: str, states: Labels) -> Hashable:
    gap = not states.knows(cell) and (cell.lower() in MISSING or cell.lower() == "nan")
    return None if gap else states[cell]
