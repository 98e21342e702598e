"""The result of a run that was conditioned on observations."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._trajectories.labels import encode
from cvmgraph._trajectories.saving import Stored
from cvmgraph._trajectories.tables import Columns, label_array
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

    def to_xarray(self) -> Any:
        """Every recorded observable as an xarray Dataset, with the log evidence as an attribute."""
        notes = {"log_evidence": self.log_evidence, "converged": int(self.converged)}
        return super().to_xarray().assign_attrs(notes)

    def _tables(self) -> dict[str, Callable[[Any], Columns]]:
        more = {"sources": _source_columns, "transmissions": _transmission_columns}
        return super()._tables() | more

    def _stored(self, labels_as_text: bool) -> Stored:
        header, arrays = super()._stored(labels_as_text)
        return header | {"posterior": _header(self, labels_as_text)}, arrays | _arrays(self)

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


def _source_columns(run: Posterior) -> Columns:
    ranked = run.sources()
    return {
        "node": label_array([node for node, _ in ranked]),
        "probability": np.array([chance for _, chance in ranked]),
    }


def _transmission_columns(run: Posterior) -> Columns:
    (arcs, by_time), nodes = run._transmissions(), label_array(run.nodes)
    chances = by_time.sum(axis=0)
    order = np.argsort(-chances, kind="stable")[: np.count_nonzero(chances)]
    return {
        "source": nodes[arcs.neighbours[order]],
        "target": nodes[arcs.nodes[order]],
        "probability": chances[order],
        "likeliest_time": by_time.argmax(axis=0)[order],
    }


def _header(run: Posterior, labels_as_text: bool) -> dict[str, object]:
    arcs = run._arcs
    return {
        "converged": run.converged,
        "sweeps": run.sweeps,
        "observed_nodes": [encode(node, as_text=labels_as_text) for node in run._observed.nodes],
        "messages": arcs is not None,
        "transmissions": arcs is not None and arcs.transmissions is not None,
    }


def _arrays(run: Posterior) -> dict[str, NDArray[Any]]:
    arrays: dict[str, NDArray[Any]] = {
        "log_evidence": np.array(run.log_evidence),
        "observed_times": run._observed.times,
        "observed_likelihoods": run._observed.likelihoods,
    }
    if (arcs := run._arcs) is not None:
        arrays |= {"arc_nodes": arcs.nodes, "arc_neighbours": arcs.neighbours}
        # They are most of the file, and only a start for the next run.
        arrays |= {"moves": arcs.messages.paths, "messages": arcs.messages.values.astype("f4")}
        if arcs.transmissions is not None:
            arrays["transmissions"] = arcs.transmissions
    return arrays
