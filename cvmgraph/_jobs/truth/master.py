"""The master equation of a continuous model: the joint distribution of all nodes, in real time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cvmgraph._factors.forms import Table
from cvmgraph._factors.markov import Model
from cvmgraph._factors.timeline import Period, follow, periods
from cvmgraph._support.arrays import Floats
from cvmgraph._support.integration import Equations, vectors_held
from cvmgraph._support.memory import require_memory

_TOLERANCE = 1e-11
_FLOOR = 1e-2  # of a probability, as a share of that of the uniform distribution


def require_room(model: Model, remedy: str) -> None:
    count, size = len(model.states), len(model._network.nodes)
    joint = 1 << math.ceil(size * math.log2(count)) if size > 64 else count**size
    tables = sum(count ** (int(degree) + 2) for degree in model._network.degrees[:64])
    require_memory(
        joint * (20 * (1 + size * (count - 1)) + 8 * vectors_held(joint)) + 16 * tables,
        f"the master equation of the {count}^{size} states of {size:,} nodes",
        remedy,
    )


class MasterEquation:
    """The generator is a sparse matrix, with a column for each joint state that is left."""

    def __init__(self, model: Model, times: Floats) -> None:
        from scipy.sparse import csc_array

        self._model, self._times = model, times
        self._periods = periods(model, times)
        network, count = model._network, len(model.states)
        size = len(network.nodes)
        self._shape = (count,) * size
        joint, width = count**size, 1 + size * (count - 1)
        index = np.int32 if joint * width < 2**31 else np.int64
        states = np.arange(joint, dtype=index)
        digits = [
            (states // count ** (size - 1 - node) % count).astype(np.int16) for node in range(size)
        ]
        # For each joint state: where it leads, and where that rate stands among the tables.
        targets, self._sources = np.empty((joint, width), index), np.zeros((joint, width), np.int64)
        targets[:, 0], first = states, 0
        for node, own in enumerate(digits):
            around = np.zeros(joint, np.int64)
            neighbours = network.neighbours[network.start[node] : network.start[node + 1]]
            for other in neighbours:
                around = around * count + digits[other]
            length = count ** len(neighbours)
            for shift in range(1, count):
                entered, column = (own.astype(np.int64) + shift) % count, node * (count - 1) + shift
                targets[:, column] = states + (entered - own) * count ** (size - 1 - node)
                self._sources[:, column] = (
                    first + (own * np.int64(count) + entered) * length + around
                )
            first += count**2 * length
        columns = np.arange(0, joint * width + 1, width, dtype=index)
        self._matrix: Any = csc_array(
            (np.zeros(joint * width), targets.ravel(), columns), (joint, joint)
        )
        self._filled_at: float | None = None

    def follow(self, initial: Floats, first: int | None = None) -> Iterator[Floats]:
        """Any function of the joint state at each time, from time 0 or from the time at `first`."""
        times = self._times[first:]
        course = follow(
            self._equations_in,
            self._periods,
            initial.ravel(),
            times,
            start=0.0 if first is None else times[0],
            tolerance=_TOLERANCE,
            review=lambda joint: (joint, _FLOOR / joint.size),
        )
        return (each.reshape(self._shape) for each in course)

    def _equations_in(self, period: Period) -> Equations:
        return lambda time, joint: self._generator(period.moment(time)) @ joint

    def _generator(self, time: float) -> Any:
        if time != self._filled_at:
            rates = self._matrix.data.reshape(self._sources.shape)
            np.take(self._tables(time), self._sources, out=rates, mode="clip")
            rates[:, 0] = -rates[:, 1:].sum(axis=1)
            self._filled_at = time
        return self._matrix

    def _tables(self, time: float) -> Floats:
        """The rates (own, next, neighbours) of one node after another."""
        model, tables = self._model, []
        for node in np.arange(len(self._shape))[:, None]:
            offers = model._rate_offers(node, model._network.slots(node), time)
            form = next(offer for offer in offers if offer.form is Table).build()
            assert isinstance(form, Table)
            tables.append(form.values.ravel())
        return np.concatenate(tables)
