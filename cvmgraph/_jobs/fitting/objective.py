"""What a fit makes least: the penalty less the log likelihood."""

import warnings
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cvmgraph._jobs.fitting.evidence import Evidence
from cvmgraph._jobs.fitting.exact import ExactLikelihood
from cvmgraph._jobs.fitting.runs import Hidden, Seen
from cvmgraph._jobs.fitting.unknowns import Unknowns
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import Caution, InvalidValueError

# Tolerances of the messages. The curvature is a difference of derivatives, and needs the finest.
_FINEST, _ROUGHEST = 1e-9, 1e-4


@attrs.frozen(eq=False)
class Point:
    values: Floats
    log_evidence: float
    cost: float
    slopes: Floats  # of the cost
    settled: bool  # whether the messages of all runs did
    rough: bool  # whether they were given fewer digits than a result needs


class Objective:
    def __init__(
        self,
        unknowns: Unknowns,
        runs: Sequence[Seen | Hidden],
        memory: int,
        threads: int,
        advance: Callable[[int], object],
    ) -> None:
        self._unknowns, self._advance = unknowns, advance
        self._exact = ExactLikelihood([x for x in runs if isinstance(x, Seen)], unknowns.model)
        hidden = [run for run in runs if isinstance(run, Hidden)]
        self._evidence, self._hidden = Evidence(hidden, memory, threads), bool(hidden)

    def __call__(self, values: Floats, stride: float = 0.0) -> Point:
        """Values that are only tried must not warn.

        After a long `stride`, as a share of the values' sizes, the messages need fewer digits.
        """
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Caution)
            return self.aloud(values, min(max(1e-4 * stride, _FINEST), _ROUGHEST))

    def aloud(self, values: Floats, tolerance: float = _FINEST) -> Point:
        unknowns = self._unknowns
        derivatives = unknowns.model_at(values)._derivatives(unknowns.names)
        with np.errstate(over="ignore", invalid="ignore"):
            exact = self._exact.add(derivatives)
            evidence, settled = self._evidence.add(derivatives, tolerance)
            slopes = unknowns.slopes(derivatives)
        self._advance(1)
        if not np.isfinite([exact, evidence, *slopes]).all():
            raise InvalidValueError(
                "the runs are so unlikely under the model that the derivatives overflow; give it "
                "other values to start from, or allow for wrong observations"
            )
        offsets = values - unknowns.vector("centre")
        pulls = unknowns.vector("penalty") * offsets
        total = exact + evidence
        cost, rough = float(pulls @ offsets) / 2 - total, self._hidden and tolerance > _FINEST
        return Point(values, total, cost, pulls - slopes, settled, rough)
