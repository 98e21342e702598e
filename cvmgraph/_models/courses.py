"""The numbers of many steps side by side, so that their forms are built in one call.

Building forms step by step takes far longer than running them, unless the network is huge.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._factors.forms import Offer
from cvmgraph._factors.markov import Offering
from cvmgraph._support.arrays import Floats, Integers


@attrs.frozen(eq=False, slots=False)
class Course:
    """Stands for the `Numbers` of each step. A node then has a row in each step, step by step."""

    steps: Sequence[Any]

    @functools.cached_property
    def values(self) -> Floats:
        """The axes: step, and node or slot. Either has length 1 if the numbers do not differ."""
        first, *others = self.steps
        if all(isinstance(each, float) for each in self.steps):
            return np.array([first] if len(set(self.steps)) == 1 else self.steps)[:, None]
        if all(each is first or np.array_equal(each, first) for each in others):
            return np.atleast_1d(first)[None]
        return np.stack(np.broadcast_arrays(*self.steps))

    def gather(self, indices: Integers) -> Floats:
        values = self.values
        if values.shape[1] > 1:
            rows = values[:, indices]
        else:
            rows = values.reshape(len(values), *[1] * indices.ndim, *values.shape[2:])
        each = (*indices.shape[1:], *values.shape[2:])
        same = rows.shape[:2] == (1, 1) or (rows == rows[0, 0]).all()
        shape = (1, 1) if same else (len(self.steps), len(indices))
        found = np.empty((*shape, *each))
        found[:] = rows[:1, :1] if same else rows
        return found.reshape(shape[0] * shape[1], *each)


def offering(
    forms: Callable[[Integers, Integers, Any], Sequence[Offer]], steps: Sequence[Any]
) -> Offering:
    """`forms` must read every number of a step through `gather`."""
    courses: list[Course] = []

    def stacked(parts: Sequence[Any]) -> Any:
        first = parts[0]
        if attrs.has(type(first)):
            fields = (attrs.astuple(part, recurse=False) for part in parts)
            return type(first)(*map(stacked, zip(*fields, strict=True)))
        if isinstance(first, Mapping):
            return {name: stacked([part[name] for part in parts]) for name in first}
        if isinstance(first, list | tuple):
            return [stacked(each) for each in zip(*parts, strict=True)]
        if first is None:
            return None
        courses.append(Course(parts))
        return courses[-1]

    whole = stacked(steps)
    # If what changes is the same at all nodes, then nodes that are alike stay alike.
    together = all(1 in course.values.shape[:2] for course in courses)
    uniform = all(course.values.shape[1] == 1 for course in courses)

    def offers(nodes: Integers, slots: Integers) -> Sequence[Offer]:
        if uniform or (together and all(x.rows == 1 for x in forms(nodes, slots, steps[0]))):
            nodes, slots = nodes[:1], slots[:1]
        return forms(nodes, slots, whole)

    return offers
