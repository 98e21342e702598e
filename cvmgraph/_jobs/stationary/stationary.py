"""The state on which a run settles."""

import functools
from collections.abc import Hashable

import attrs

from cvmgraph._support.arrays import Floats
from cvmgraph._trajectories.trajectory import Trajectory


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Stationary:
    """What `stationary` returns. For a cycle, every observable is the mean over its two phases.

    Attributes:
        phases: The state as a `Trajectory` of one time, or of two for a cycle, the even one
            first. It has the tables and files: `phases.to_csv`, `phases.save`.
        period: 1 for a fixed point, 2 for a cycle, and None if the run did not converge.
        residual: The largest change of a belief over the last period, or the last step. For a
            continuous model, the largest derivative of a belief.
        steps: The number of steps that were run, or that the integration took.
    """

    phases: Trajectory
    period: int | None
    residual: float
    steps: int

    def __repr__(self) -> str:
        outcome = {None: "not converged", 1: "a fixed point", 2: "a cycle of period 2"}[self.period]
        return (
            f"<Stationary {self.method}: {outcome} after {self.steps:,} steps, "
            f"residual {self.residual:.1e}>"
        )

    @property
    def converged(self) -> bool:
        """Whether the run reached a fixed point or a cycle. If not, this is its last state."""
        return self.period is not None

    @property
    def method(self) -> str:
        """The name of the approximation."""
        return self.phases.method

    @property
    def nodes(self) -> list[Hashable]:
        """The labels of the nodes, as `list(graph)`."""
        return self.phases.nodes

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The labels of the states, in the order of the last axis of `marginals`."""
        return self.phases.states

    @property
    def violation(self) -> float:
        """The largest miss of a constraint in this state, or of a fitted region on the way."""
        return self.phases.violation

    @functools.cached_property
    def marginals(self) -> Floats:
        """The probability of each state, of shape (N, q)."""
        return _over_phases(self.phases.marginals)

    @functools.cached_property
    def magnetization(self) -> Floats:
        """The mean value of each node: for an epidemic, its chance of being infected."""
        return _over_phases(self.phases.magnetization)

    @property
    def global_magnetization(self) -> float:
        """The magnetization averaged over the network."""
        return float(self.phases.global_magnetization.mean())

    @property
    def energy(self) -> float:
        """The energy per node."""
        return float(self.phases.energy.mean())

    def probability(self, state: Hashable) -> Floats:
        """Each node's probability of the state with this label."""
        return _over_phases(self.phases.probability(state))

    def share(self, state: Hashable) -> float:
        """The expected fraction of the network in the state with this label."""
        return float(self.phases.share(state).mean())

    def column(self, node: Hashable) -> int:
        """Where the node with this label stands in `nodes`, and so in the arrays."""
        return self.phases.column(node)

    def correlation(self, i: Hashable, j: Hashable, lag: int, *, neighbour: bool = False) -> float:
        """The connected <s_i^t s_j^(t-lag)> - m_i^t m_j^(t-lag), as `Trajectory.correlation`."""
        return float(self.phases.correlation(i, j, lag, neighbour=neighbour).mean())


def _over_phases(array: Floats) -> Floats:
    mean: Floats = array.mean(axis=0)
    mean.setflags(write=False)
    return mean
