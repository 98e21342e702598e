"""One call for every picture."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol

from cvmgraph._jobs.truth.comparison import Comparison
from cvmgraph._plots.costs import draw_comparison
from cvmgraph._plots.curves import Observable, draw_curves
from cvmgraph._plots.regions import draw_regions
from cvmgraph._regions.graph import RegionGraph
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._trajectories.trajectory import Trajectory


class _HasRegions(Protocol):
    @property
    def region_graph(self) -> RegionGraph: ...


def plot(
    subject: Trajectory | Mapping[str, Trajectory] | Comparison | RegionGraph | _HasRegions,
    *,
    ax: Any = None,
    node: Hashable = None,
    state: Hashable = None,
    correlation: tuple[Hashable, Hashable, int] | None = None,
    energy: bool = False,
    reference: Trajectory | None = None,
    stride: int = 1,
) -> Any:
    """Draw `subject` and return the matplotlib axes. Nothing is shown or saved.

    Args:
        subject: A Trajectory, or a mapping from names to several, drawn against time: by default
            the global magnetization, with error bars for Monte Carlo. A Comparison, drawn as error
            against seconds. A RegionGraph, or what `explain` returns, drawn in layers.
        ax: The axes to draw on; by default those of a new figure.
        node: Draw this node rather than the mean over the network.
        state: Draw the probability of this state rather than the magnetization.
        correlation: Draw the correlation `(i, j, lag)`.
        energy: Draw the energy.
        reference: Draw `delta_m` against this result, and its sampling noise.
        stride: Draw only the times that are multiples of this; 2 gives the even times.
    """
    wanted = Observable(node, state, correlation, energy, reference)
    stride = whole_number("stride", stride, least=1)
    if isinstance(subject, Trajectory):
        return draw_curves({subject.method: subject}, wanted, stride, ax)
    if isinstance(subject, Mapping):
        if not subject:
            raise InvalidValueError("the mapping is empty; give at least one name and Trajectory")
        for name, run in subject.items():
            if not isinstance(run, Trajectory):
                raise InvalidTypeError(f"{name!r} is a {type(run).__name__}; give a Trajectory")
        return draw_curves(subject, wanted, stride, ax)
    regions = getattr(subject, "region_graph", subject)
    if not isinstance(subject, Comparison) and not isinstance(regions, RegionGraph):
        raise InvalidTypeError(
            f"cannot plot a {type(subject).__name__}; give a Trajectory, a mapping from names to "
            "them, a Comparison, a RegionGraph or the result of explain"
        )
    if unused := wanted.given() + ["stride"] * (stride != 1):
        raise InvalidValueError(
            f"{unused[0]} applies only to trajectories, such as comparison.trajectories; drop it"
        )
    if isinstance(regions, RegionGraph):
        return draw_regions(regions, ax)
    assert isinstance(subject, Comparison)
    return draw_comparison(subject, ax)
