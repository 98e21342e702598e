"""The result of a run that was conditioned on observations."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import attrs
import numpy as np

from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._trajectories.trajectory import Trajectory


@attrs.frozen(eq=False)
class Observed:
    """Observations side by side."""

    nodes: Sequence[Hashable]
    times: Integers
    likelihoods: Floats  # (observations, states)


@attrs.frozen(eq=False)
class Messages:
    """What each node tells each neighbour, from which a later run can start."""

    paths: Integers  # for each move, the states that it passes through
    values: Floats  # (arcs, times, move and the neighbour's state)


@attrs.frozen(eq=False)
class Arcs:
    """What is known of each node (by its column) with each of its neighbours."""

    nodes: Integers
    neighbours: Integers
    messages: Messages
    transmissions: Floats | None  # (times, arcs): that the neighbour infected the node


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Posterior(Trajectory):
    """A `Trajectory` given observations, from `posterior` or from `exact`.

    Attributes:
        log_evidence: The natural logarithm of the probability of the observations.
        converged: Whether the marginals settled within the tolerance.
        sweeps: How often each node was updated.
    """

    log_evidence: float
    converged: bool
    sweeps: int
    _observed: Observed
    _arcs: Arcs | None = None

    def __repr__(self) -> str:
        count = len(self._observed.times)
        return (
            f"<Posterior{super().__repr__().removeprefix('<Trajectory').removesuffix('>')}, "
            f"{count:,} observation{'s' * (count != 1)}, log evidence {self.log_evidence:.6g}"
            f"{'' if self.converged else ', NOT converged'}>"
        )

    @functools.cached_property
    def observations(self) -> tuple[tuple[Hashable, int, tuple[float, ...]], ...]:
        """What was seen, as (node, time, likelihood of each state)."""
        observed = self._observed
        rows = map(tuple, observed.likelihoods.tolist())
        return tuple(zip(observed.nodes, observed.times.tolist(), rows, strict=True))

    def sources(self, state: Hashable = None) -> list[tuple[Hashable, float]]:
        """Every node with its chance of having been a source, the likeliest first.

        Args:
            state: What a source was at time 0. By default, an epidemic's "I" or "E".
        """
        if self.times[0] != 0:
            raise InvalidValueError("time 0 was not recorded; name it in Record(times=...)")
        if state is None and "I" not in self.states:
            raise InvalidValueError(
                f"the states {self.states!r} are not those of an epidemic; "
                "say which one marks a source, as in sources(state)"
            )
        marks = [mark for mark in ("E", "I") if mark in self.states] if state is None else [state]
        chances = np.sum([self.probability(mark)[0] for mark in marks], axis=0)
        order = np.argsort(-chances, kind="stable")
        return [(self._nodes[column], float(chances[column])) for column in order.tolist()]

    def transmission(self, source: Hashable, target: Hashable) -> Floats:
        """The chance that `source` infected `target` in the step up to each time.

        Its sum is the chance that this ever happened, or with reinfection the expected number of
        times. Contacts that transmit in the same step share the case equally, with each other and
        with a spontaneous infection.
        """
        arcs, chances = self._transmissions()
        found = (arcs.neighbours == self.column(source)) & (arcs.nodes == self.column(target))
        by_time: Floats = chances[:, found].sum(axis=1)
        return by_time

    def _transmissions(self) -> tuple[Arcs, Floats]:
        if self._arcs is None or self._arcs.transmissions is None:
            raise InvalidValueError(
                "this result does not say who infected whom; that takes an epidemic, posterior "
                "with pair() or history(n), and no record="
            )
        return self._arcs, self._arcs.transmissions


def conditioned(run: Trajectory, **findings: Any) -> Posterior:
    """A run's marginals, with the further fields of a `Posterior`."""
    fields = {str(field.alias): getattr(run, field.name) for field in attrs.fields(Trajectory)}
    return Posterior(**fields, **findings)
