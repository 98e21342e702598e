"""Files that say how nodes start. Each form comes down to chances of nodes and states."""

import os
from collections.abc import Hashable, Iterator, Sequence

from cvmgraph._files.node_tables import Labels, NodeTable, read_node_table
from cvmgraph._files.source import shown
from cvmgraph._files.tables.headings import is_default_header

_WORDS: dict[Hashable, tuple[str, ...]] = {
    "S": ("s", "susceptible", "healthy"),
    "E": ("e", "exposed"),
    "I": ("i", "infected", "infectious", "seed", "seeds"),
    "R": ("r", "recovered", "removed", "immune"),
}
_SPIN_WORDS: dict[Hashable, tuple[str, ...]] = {-1: ("down",), 1: ("up",)}
_STATE = (
    r"(initial|start(ing)?)?(state|status|compartment|value|spin|opinion|colou?r)|initial|start"
)
_CHANCE = "p|prob|probability|chance"

Chance = tuple[Hashable, float | None]  # a state, and its probability if the row gives one


def read_start(
    path: str | os.PathLike[str],
    nodes: Sequence[Hashable],
    states: Sequence[Hashable],
    encoding: str | None = None,
) -> dict[Hashable, list[float]]:
    """The probabilities of the states, for each node to which the file gives a start."""
    words = _SPIN_WORDS if tuple(states) == (-1, 1) else _WORDS
    words = {state: words.get(state, ()) for state in states}
    roles = {"state": _STATE, "probability": _CHANCE}
    for state, names in words.items():
        spelled = "|".join([*names, f"(p|state){state}"])
        roles[f"chance of {state}"] = f"(({_CHANCE})(of)?|is|initial(ly)?)?({spelled})"
    if -1 in states:
        roles["magnetization"] = "m0?|magneti[sz]ation"
    table = read_node_table(path, nodes, {}, roles, encoding=encoding)
    named, given = table.labels("node", nodes), dict[Hashable, dict[Hashable, float]]()
    gaps = set()
    for column in _columns(table, words):
        for row, (node, (state, chance)) in enumerate(zip(named, column, strict=True)):
            if chance is None:
                gaps.add(row)
                continue
            if not 0 <= chance <= 1:
                raise table.error(row, f"a probability is {chance:g}; give one from 0 to 1")
            own = given.setdefault(node, {})
            if state in own or sum(own.values()) + chance > 1 + 1e-6:
                cause = f"{shown(node)} has two starts, or probabilities that sum to more than 1"
                raise table.error(row, f"{cause}; give it one")
            own[state] = chance
    if gaps:
        cause = f"a cell is empty or missing, and was skipped, in {len(gaps):,} of the rows"
        table.source.warn(cause, table.body.lines[min(gaps)])
    for own in given.values():
        # What is left goes to the one state without a number, or else to the susceptible.
        others = [state for state in states if state not in own]
        if len(others) == 1 or "S" in others:
            own[others[0]] = max(1 - sum(own.values()), 0)
    return {node: [own.get(state, 0.0) for state in states] for node, own in given.items()}


def _columns(table: NodeTable, words: dict[Hashable, tuple[str, ...]]) -> Iterator[list[Chance]]:
    states = list(words)
    headed = {state: role for state in states if (role := f"chance of {state}") in table}
    roles = [role for role in ("magnetization", "state", "probability") if role in table]
    others, headings = list(table.others), list(table.others.values())
    if headed and roles[:1] != ["state"]:
        for state, role in headed.items():
            alone = table.columns[role] == table.columns["node"]
            yield [
                (state, p) for p in ([1] * len(table.body.rows) if alone else table.numbers(role))
            ]
    elif roles:
        yield _single(table, roles[0], words)
    elif not others and "I" in states:
        yield [("I", 1)] * len(table.body.rows)
    elif len(others) == 1:
        if headings[0] and not headings[0].lstrip("VXvx").isdigit():
            table.source.warn(
                f"read {shown(headings[0])} as the start; to confirm, head it 'state'"
            )
        yield _single(table, others[0], words)
    else:
        by_heading = {str(state): state for state in states}
        if sorted(headings) == sorted(by_heading):
            states = [by_heading[heading] for heading in headings]
        elif len(others) != len(states) or (any(headings) and not is_default_header(headings)):
            raise table.source.error(
                "no column holds the start; give the columns node and state, or node and one "
                f"probability for each of the states {', '.join(by_heading)}"
            )
        for state, key in zip(states, others, strict=True):
            yield [(state, chance) for chance in table.numbers(key)]


def _single(table: NodeTable, role: str, words: dict[Hashable, tuple[str, ...]]) -> list[Chance]:
    """A column of states, or of numbers: chances of being infected, or magnetizations."""
    cells, labels = table.cells(role), Labels(words, "state")
    spelled = {name: state for state, names in words.items() for name in names}
    spins, weighted = list(words) == [-1, 1], role == "state" and "probability" in table
    if weighted or not (spins or "I" in words) or spelled.keys() & map(str.lower, cells):
        chances = table.numbers("probability") if weighted else [1] * len(cells)
        return [
            (spelled.get(cell.lower()) or table.label(row, cell, labels), p) if cell else ("", None)
            for row, (cell, p) in enumerate(zip(cells, chances, strict=True))
        ]
    numbers = table.numbers(role)
    if not spins or role == "probability":
        return [(1 if spins else "I", number) for number in numbers]
    for row, number in enumerate(numbers):
        if abs(number or 0) > 1:
            raise table.error(row, f"{number:g} is no magnetization; give one from -1 to 1")
    if {*numbers} == {0, 1} and role != "magnetization":
        table.source.warn(
            "0 was read as a magnetization, of even chances; write -1 for a spin that is down, or "
            "head the column 'magnetization'"
        )
    return [(1, None if number is None else (1 + number) / 2) for number in numbers]
