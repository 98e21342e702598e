"""Options that say how the nodes start."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

import cvmgraph as cvm
from cvmgraph._cli.networks import find_labels
from cvmgraph._cli.options import OptionGroup, Options, UsageError, flag, setting
from cvmgraph._cli.transitions import states_of
from cvmgraph._files.starts import read_start
from cvmgraph._support.errors import InvalidValueError

EPIDEMICS = {"si": "SI", "sis": "SI", "sir": "SIR", "sirs": "SIR", "seir": "SEIR"}
OPINIONS = ("voter", "majority", "threshold")
_LISTS = {"infected": "I", "recovered": "R"}
START_OPTIONS = ("initial", *_LISTS)


def add_start_options(group: OptionGroup) -> None:
    group.add_argument(
        "--initial",
        metavar="START",
        help="of every node: a magnetization for ising, a chance of being infected for an "
        "epidemic, a state, or one probability for each state, as in 0.8,0.1,0.1. Or a file, "
        "with a node and its start in each row",
    )
    for name in _LISTS:
        group.add_argument(
            flag(name),
            nargs="+",
            action="extend",
            metavar="NODE",
            help=f"the nodes that start {name}; the rest follow --initial, or are susceptible",
        )


@attrs.frozen
class Start:
    """Nodes that are named in `lists` go before those of the file, and those before `everyone`."""

    everyone: Any
    lists: Mapping[str, Sequence[str]] = attrs.field(factory=dict)
    file: str | None = None
    encoding: str | None = None

    def initial(self, model: cvm.Model) -> Any:
        if not self.lists and self.file is None:
            return self.everyone
        named: dict[Any, str | int] = {}
        for name, typed in self.lists.items():
            state = _LISTS[name] if _LISTS[name] in model.states else 1
            for node in find_labels(typed, model.nodes, "node"):
                if named.setdefault(node, state) != state:
                    raise UsageError(f"node {node!r} is both infected and recovered; name it once")
        read = read_start(self.file, model.nodes, model.states, self.encoding) if self.file else {}
        if self.everyone is not None:
            return defaultdict(self._rest, read | named)
        if absent := [node for node in model.nodes if node not in read]:
            raise InvalidValueError(f"{self.file} gives no start to node {absent[0]!r}; add a row")
        return read

    def _rest(self) -> Any:
        return self.everyone


def read_start_options(options: Options, model: str) -> Start:
    states = list(EPIDEMICS.get(model) or states_of(options.peek("transition") or ()))
    text, listed = options.peek("initial"), ["I"] if model in OPINIONS else states
    lists = options.take_given(*(name for name, state in _LISTS.items() if state in listed))
    options.refuse_untaken(f"with --model {model}", *_LISTS)
    rest: str | int | None = "S" if "S" in states else states[0] if states else None
    if model == "threshold" or (model in OPINIONS and lists):
        rest = 0
    if _names_file(text, states):
        return Start(rest, lists, options.take("initial"), options.peek("encoding"))
    if text is None and "infected" in lists:
        return Start(rest, lists)
    if states:
        if text is None and "I" in states:
            raise UsageError(
                f"--model {model} needs a start; add --infected NODE, or --initial with every "
                "node's chance of being infected or with a file"
            )
        return Start(_epidemic_start(options.require("initial", f"--model {model}"), states), lists)
    text = options.require("initial", f"--model {model}")
    value = setting(text)
    if model == "ising":
        if not isinstance(value, float):
            raise UsageError(f"--initial is {text!r}; give a magnetization from -1 to 1, or a file")
        return Start(value)
    count = options.peek("states") or 2
    if isinstance(value, list):
        return Start(_probabilities(text, value, count), lists)
    if model in OPINIONS and count == 2 and isinstance(value, float) and 0 <= value <= 1:
        return Start([1 - value, value], lists)
    if not (isinstance(value, float) and value.is_integer()):
        raise UsageError(f"--initial is {text!r}; give a state from 0 up, or their probabilities")
    return Start(int(value), lists)


def _names_file(text: str | None, states: list[str]) -> bool:
    """A number or a state is never a file's name. A mistyped name is known by its ending."""
    if text is None or not isinstance(setting(text), str) or {text, text.upper()} & {*states}:
        return False
    return os.path.isfile(text) or bool(re.search(r"[/\\]\D|\.[a-z]{2,4}$", text, re.IGNORECASE))


def _epidemic_start(text: str, states: list[str]) -> Any:
    value = setting(text)
    if isinstance(value, list):
        return _probabilities(text, value, len(states))
    for spelling in (text, text.upper()):
        if spelling in states:
            return spelling
    epidemic = {"S", "I"} <= {*states}
    if epidemic and isinstance(value, float) and 0 <= value <= 1:
        return [{"S": 1 - value, "I": value}.get(state, 0.0) for state in states]
    chance = "a chance from 0 to 1 of being infected, " * epidemic
    raise UsageError(
        f"--initial is {text!r}; give {chance}one of the states "
        f"{', '.join(states)}, their probabilities, or a file"
        + ". --infected takes nodes"
        * epidemic
    )


def _probabilities(text: str, numbers: list[float], count: int) -> list[float]:
    if len(numbers) != count or min(numbers) < 0 or not abs(sum(numbers) - 1) < 1e-6:
        raise UsageError(f"--initial is {text!r}; give {count} probabilities that sum to 1")
    return numbers
