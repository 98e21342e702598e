"""Observations as people have them, checked and turned into likelihoods."""

import functools
import os
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Set
from numbers import Real
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._models.states import States
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import real_number, require_switch
from cvmgraph._support.errors import Error, InvalidTypeError, InvalidValueError, UnknownLabelError
from cvmgraph._trajectories.posterior import Observed

# How the columns of a table may be headed, in lower case and without spaces or punctuation.
REQUIRED = {
    "time": "t|time|times|day|step|steps|period|date|timestamp|datetime|"
    "(test|sample|swab|specimen|collection)(date|day|time)|dateof(test|sample)",
    "result": "result|results|state|status|seen|outcome|observation|test|testresult",
}
OPTIONAL = {"sensitivity": "sens|sensitivity", "specificity": "spec|specificity"}
RUN = {"run": "run"}  # which tells apart the independent runs of a fit
_NODE = "node|id|name|person|individual|patient|label|vertex"

_OUTCOMES = {
    True: r"positive|pos|detected|\+|true|yes|1(\.0)?",
    False: r"negative|neg|not detected|-|false|no|0(\.0)?",
}


def _chance(instance: object, field: Any, value: Any) -> None:
    real_number(field.name, value, "a probability from 0 to 1", lambda chance: 0 <= chance <= 1)


def _frozen(given: Any) -> Any:
    return frozenset(given) if isinstance(given, Set | list) else given


@attrs.frozen
class Diagnosis:
    """The result of a test that can be wrong, to give as what was seen of a node.

    Args:
        positive: Whether the test was positive.
        sensitivity: The chance of a positive result if the node is in a state that it detects.
        specificity: The chance of a negative result otherwise.
        detects: That state, or a set of states, such as `{"I", "R"}` for antibodies.
    """

    positive: bool = attrs.field(
        validator=lambda _, field, value: require_switch("positive", value)
    )
    sensitivity: float = attrs.field(default=1.0, validator=_chance, kw_only=True)
    specificity: float = attrs.field(default=1.0, validator=_chance, kw_only=True)
    detects: Any = attrs.field(default="I", converter=_frozen, kw_only=True)


class Row(tuple[Hashable, Any, Any]):
    """An observation that knows where it was read, for the errors that it may yet cause."""

    place: str
    run: str

    @staticmethod
    def at(place: str, node: Hashable, time: Any, seen: Any, run: str = "") -> "Row":
        row = Row((node, time, seen))
        row.place, row.run = place, run
        return row


@attrs.frozen(eq=False, slots=False)
class Likelihoods:
    """Checked observations, for a run of `shape` (times, nodes, states)."""

    shape: tuple[int, int, int]
    observed: Observed
    positions: Integers  # of the nodes
    places: Sequence[str]  # where each was given, in words

    @functools.cached_property
    def table(self) -> Floats:
        """For each time, node and state, the chance of what was seen then."""
        table = np.ones(self.shape)
        np.multiply.at(table, (self.observed.times, self.positions), self.observed.likelihoods)
        return table

    def logarithms(self, start: Floats, chosen: Integers | None = None) -> tuple[Floats, float]:
        """The start times the likelihoods, as logarithms (nodes, time, state) and a rest.

        The largest over the states is 0, and the rest is the sum of what was taken out for that.
        """
        which = slice(None) if chosen is None else chosen
        places = self.positions[which], self.observed.times[which]
        table = np.zeros((self.shape[1], self.shape[0], self.shape[2]))
        with np.errstate(divide="ignore"):
            table[:, 0] = np.log(start)
            np.add.at(table, places, np.log(self.observed.likelihoods[which]))
        nodes, times = np.unique(np.stack(places), axis=1)
        largest = table[nodes, times].max(axis=1, keepdims=True)
        largest[largest == -np.inf] = 0
        table[nodes, times] -= largest
        return table, float(largest.sum())

    def ruling_out(self) -> Integers:
        """The observations that rule out some state, in order of time."""
        hard = np.flatnonzero((self.observed.likelihoods == 0).any(axis=1))
        return hard[np.argsort(self.observed.times[hard], kind="stable")]

    def impossible(self, number: int) -> Error:
        """The refusal of the first observation that the start and those before it rule out."""
        return InvalidValueError(
            f"{self.places[number]}: what was seen of node {self.observed.nodes[number]!r} at time "
            f"{self.observed.times[number]} is impossible, given the model, the start and the "
            "observations up to then; if a test can be wrong, give it a sensitivity and a "
            "specificity below 1, and if a case can come from outside, give the model "
            "spontaneous= or let more nodes start infected"
        )


def likelihoods_of(observations: Any, model: Model, steps: int) -> Likelihoods:
    network, states = model._network, States(model.states)
    nodes, positions, times, rows, places = [], [], [], [], []
    for place, entry in _entries(observations, model.states):
        try:
            node, time, seen = _triple(entry)
            positions.append(network.position(node))
            times.append(_time(time, steps))
            rows.append(likelihood(seen, states))
        except Error as error:
            raise type(error)(f"{place}: {error}") from None
        nodes.append(network.nodes[positions[-1]])
        places.append(place)
    observed = Observed(nodes, np.array(times, np.int64), np.reshape(rows, (-1, len(states))))
    shape = steps + 1, len(network.nodes), len(states)
    return Likelihoods(shape, observed, np.array(positions, np.int64), places)


def listed(observations: Any, model: Model) -> list[Any]:
    """Observations that can be read more than once."""
    return [entry for _, entry in _entries(observations, model.states)]


def likelihood(seen: Any, states: States) -> Floats:
    """The chance of what was seen, for each state."""
    if seen in states:
        return states.certain(seen)
    if isinstance(seen, Diagnosis):
        hit, healthy = seen.sensitivity, seen.specificity
        chances = (hit, 1 - healthy) if seen.positive else (1 - hit, healthy)
        row = np.where(_among(seen.detects, states), *chances).astype(float)
    elif isinstance(seen, Set):
        row = _among(seen, states)
    elif isinstance(seen, str) or not isinstance(seen, Iterable):
        raise UnknownLabelError(
            f"there is no state {seen!r}; give one of {states.labels!r}, a likelihood for each of "
            "them, or a Diagnosis"
        )
    else:
        given = states.probabilities(seen)
        if given is None or not (np.isfinite(given) & (given >= 0)).all():
            raise InvalidValueError(
                f"{seen!r:.60} is no likelihood; give a number of at least 0 for each of the "
                f"states {states.labels!r}"
            )
        row = given
    if not row.any():
        raise InvalidValueError(f"{seen!r:.80} is impossible in every state; correct or remove it")
    return row


def outcome_of(result: object) -> bool | None:
    """Whether a cell says that a test was positive or negative, if it says either."""
    text = str(result).strip().lower()
    return next((key for key, words in _OUTCOMES.items() if re.fullmatch(words, text)), None)


def seen_in(result: Any, states: Sequence[Hashable], test: Mapping[str, Any]) -> Any:
    """What a table's cell stands for, if `test` holds the settings of a `Diagnosis` in its row."""
    is_state = result in States(tuple(states))
    outcome = outcome_of(result)
    if outcome is not None and (test or not is_state):
        return Diagnosis(outcome, **test)
    if is_state and any(test.get(name, 1) != 1 for name in OPTIONAL):
        raise InvalidValueError(
            f"the result {result!r} is a state, which leaves no room for a sensitivity or a "
            "specificity; write positive or negative"
        )
    return result


def _among(chosen: Any, states: States) -> Floats:
    labels = [chosen] if chosen in states or not isinstance(chosen, Set) else chosen
    row = np.zeros(len(states))
    for label in labels:
        if label not in states:
            raise UnknownLabelError(
                f"there is no state {label!r} to detect; name one of {states.labels!r}"
            )
        row += states.certain(label)
    return row


def _triple(entry: Any) -> tuple[Any, ...]:
    listed = isinstance(entry, Iterable) and not isinstance(entry, str | Mapping | Set)
    triple = tuple(entry) if listed else ()
    if len(triple) != 3:
        raise InvalidTypeError(f"{entry!r:.60} is no observation; give (node, time, seen)")
    return triple


def _time(time: Any, steps: int) -> int:
    if isinstance(time, bool) or not isinstance(time, Real) or not float(time).is_integer():
        dates = "" if isinstance(time, Real) else "; read_observations takes dates from a file"
        raise InvalidValueError(f"the time is {time!r}; give a whole number of steps{dates}")
    step = int(float(time))
    if step < 0:
        raise InvalidValueError(f"the time is {step}; count from the start, which is time 0")
    if step > steps:
        raise InvalidValueError(
            f"the time is {step}, and the run has times 0 to {steps}; take more steps, or remove it"
        )
    return step


def _entries(observations: Any, states: Sequence[Hashable]) -> Iterator[tuple[str, Any]]:
    if hasattr(observations, "columns"):
        observations = _frame_rows(observations, states)
    elif isinstance(observations, str | os.PathLike):
        name = os.fspath(observations)
        raise InvalidTypeError(
            f"observations is {name!r}; for a file, give read_observations({name!r}, model)"
        )
    elif isinstance(observations, Mapping) or not isinstance(observations, Iterable):
        raise InvalidTypeError(
            f"observations is {observations!r:.60}; give a list of (node, time, seen), or a data "
            "frame with the columns node, time and result"
        )
    run = ""
    for number, entry in enumerate(observations):
        if isinstance(entry, Row) and entry.run and (run := run or entry.run) != entry.run:
            raise InvalidValueError(
                f"{entry.place}: the run changes from {run!r} to {entry.run!r}, and only fit takes "
                "several; give the rows of one run, or rename that column"
            )
        yield entry.place if isinstance(entry, Row) else f"observations[{number}]", entry


def _frame_rows(frame: Any, states: Sequence[Hashable]) -> Iterator[Row]:
    columns = {}
    for role, pattern in {"node": _NODE, **REQUIRED, **OPTIONAL}.items():
        names = [
            name
            for name in frame.columns
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", str(name).lower()))
        ]
        if len(names) > 1 and role not in names:
            raise InvalidValueError(
                f"both {names[0]!r} and {names[1]!r} may hold the {role}; rename or drop one"
            )
        if names:
            columns[role] = list(frame[role if role in names else names[0]])
    if not columns and len(frame.columns) == 3:
        columns = {
            role: list(frame[name])
            for role, name in zip(("node", *REQUIRED), frame.columns, strict=True)
        }
    for role in ("node", *REQUIRED):
        if role not in columns:
            raise InvalidValueError(
                f"the data frame has no column {role!r}, only {list(frame.columns)!r:.100}; "
                "name its columns node, time and result"
            )
    skipped, runs = 0, list(frame["run"]) if "run" in frame.columns else [""] * len(frame)
    for number, label in enumerate(getattr(frame, "index", range(len(frame)))):
        place, cells = f"row {label!r}", {role: column[number] for role, column in columns.items()}
        if is_missing(cells["result"]):
            skipped += 1
            continue
        test = {name: cells[name] for name in OPTIONAL if not is_missing(cells.get(name))}
        try:
            seen = seen_in(cells["result"], states, test)
        except Error as error:
            raise type(error)(f"{place}: {error}") from None
        yield Row.at(place, cells["node"], cells["time"], seen, str(runs[number]))
    if skipped:
        caution(f"skipped {skipped:,} row{'s' * (skipped > 1)} without a result")


def is_missing(cell: object) -> bool:
    return cell is None or (not isinstance(cell, str) and str(cell) in ("nan", "<NA>"))
