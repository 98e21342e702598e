"""When the edges of a timed graph act, and with what numbers."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from cvmgraph._models.wiring import Schedule, Stepwise
from cvmgraph._support.arrays import Integers
from cvmgraph._support.checks import is_number
from cvmgraph._support.errors import InvalidValueError

Attributes = Mapping[Any, Any]


def read_timing(
    records: Sequence[Attributes], edge_of: Integers, label: Callable[[int], str]
) -> tuple[Schedule, dict[str, Stepwise | str], str | None]:
    """The schedule, the attributes that map steps to numbers, and any doubt about "weight".

    `records` holds the attributes of each edge, and `edge_of` the edge of each contact.
    """
    steps = [_active_steps(record, index, label) for index, record in enumerate(records)]

    def by_contact(by_edge: Sequence[Sequence[Any]], kind: type) -> Any:
        return np.fromiter(itertools.chain.from_iterable(by_edge[k] for k in edge_of), dtype=kind)

    times = by_contact(steps, np.int64)
    order = np.argsort(times)
    counts = np.array([len(each) for each in steps], dtype=np.int64)[edge_of]
    schedule = Schedule(times[order], np.repeat(np.arange(len(edge_of)), counts)[order])

    def stepwise(name: str, given: Sequence[Any]) -> Stepwise | str:
        values = [
            [value.get(step) if isinstance(value, Mapping) else value for step in own]
            for value, own in zip(given, steps, strict=True)
        ]
        for index, own in enumerate(values):
            if not all(map(is_number, own)):
                return f"attribute {name!r} of {label(index)} lacks a number for an active step"
        return Stepwise(schedule, by_contact(values, float)[order], len(edge_of))

    names = {
        name for record in records for name, value in record.items() if isinstance(value, Mapping)
    }
    columns = {name: stepwise(name, [record.get(name) for record in records]) for name in names}
    doubt = None
    if "weight_by_step" in columns:
        weights = [_weight(record, own) for record, own in zip(records, steps, strict=True)]
        columns["weight"] = stepwise("weight", weights)
        for index, record in enumerate(records):
            if record.get("weight_by_step", weights[index]) is not weights[index]:
                doubt = (
                    f"'weight' of {label(index)} no longer agrees with its 'weight_by_step', so it "
                    "acts whole in each active step; change 'weight_by_step' and use that, or "
                    "delete it"
                )
                break
    return schedule, columns, doubt


def _active_steps(record: Attributes, index: int, label: Callable[[int], str]) -> list[Any]:
    given = record.get("active_steps")
    steps = list(given) if given is not None and np.iterable(given) else [None]
    if not all(isinstance(step, Integral) and 1 <= int(step) < 2**62 for step in steps):
        raise InvalidValueError(
            f"the graph is timed, and 'active_steps' of {label(index)} is {given!r:.60}; "
            "give a tuple of the times, from 1 up, whose steps have this contact"
        )
    return steps


def _weight(record: Attributes, steps: Sequence[int]) -> Any:
    """`read_network` gives a total and its parts. The parts hold until the user changes either."""
    total, parts = record.get("weight"), record.get("weight_by_step")
    if not isinstance(parts, Mapping) or not all(map(is_number, parts.values())):
        return total
    if total is None or not is_number(total):
        return parts if total is None else total
    agrees = math.isclose(total, sum(parts.values())) or {*parts.values()} == {total}
    return parts if agrees and parts.keys() >= {*steps} else total
