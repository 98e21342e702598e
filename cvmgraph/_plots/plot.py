"""One call for every picture."""

from collections.abc import Hashable, Mapping
from typing import Any, Protocol

from cvmgraph._jobs.sweeps.results import Sweep
from cvmgraph._jobs.truth.comparison import Comparison
from cvmgraph._plots.costs import draw_comparison
from cvmgraph._plots.curves import Observable, draw_curves
from cvmgraph._plots.network import draw_network
from cvmgraph._plots.regions import draw_regions
from cvmgraph._plots.sweeps import draw_sweep
from cvmgraph._regions.graph import RegionGraph
from cvmgraph._support.checks import whole_number
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._trajectories.trajectory import Trajectory

_CURVES = "trajectories against time, such as comparison.trajectories"
_USES = {"network": "one Trajectory", "time": "a call with network=", "quantity": "a Sweep"}


class _HasRegions(Protocol):
    @property
    def region_graph(self) -> RegionGraph: ...


def plot(
    subject: Trajectory | Mapping[str, Trajectory] | Sweep | Comparison | RegionGraph | _HasRegions,
    *,
    ax: Any = None,
    node: Hashable = None,
    state: Hashable = None,
    correlation: tuple[Hashable, Hashable, int] | None = None,
    energy: bool = False,
    reference: Trajectory | None = None,
    stride: int = 1,
    network: Any = None,
    time: float | None = None,
    quantity: str | None = None,
) -> Any:
    """Draw `subject` and return the matplotlib axes. Nothing is shown or saved.

    Args:
        subject: A Trajectory, or a mapping from names to several, drawn against time: by default
            the global magnetization, or every state of one epidemic, with error bars for Monte
            Carlo. A Sweep, drawn against its first parameter. A Comparison, drawn as error against
            seconds. A RegionGraph, or what `explain` returns, drawn in layers.
        ax: The axes to draw on; by default those of a new figure.
        node: Draw this node rather than the mean over the network.
        state: Draw the probability of this state rather than the magnetization.
        correlation: Draw the correlation `(i, j, lag)`.
        energy: Draw the energy.
        reference: Draw `delta_m` against this result, and its sampling noise.
        stride: Draw only the times that are multiples of this; 2 gives the even times.
        network: The model of a Trajectory, or its networkx graph. Draw it, with each node coloured
            by its probability of `state`, and the observed ones framed. Nodes stand at their
            attribute "pos", if all have one.
        time: The time at which to colour the network; by default the last.
        quantity: Which of a Sweep's `quantities` to draw.
    """
    wanted = Observable(node, state, correlation, energy, reference)
    stride = whole_number("stride", stride, least=1)
    more = {
        "stride": None if stride == 1 else stride,
        "network": network,
        "time": time,
        "quantity": quantity,
    }
    given = wanted.given() + [name for name, value in more.items() if value is not None]

    def takes(picture: str, *names: str) -> None:
        if unused := [name for name in given if name not in names]:
            use = _USES.get(unused[0], _CURVES)
            raise InvalidValueError(f"{unused[0]} applies only to {use}, not to {picture}; drop it")

    if isinstance(subject, Trajectory) and network is not None:
        takes("a picture of the network", "network", "time", "state")
        return draw_network(subject, network, time, state, ax)
    if isinstance(subject, Trajectory | Mapping):
        takes("curves", *wanted.given(), "stride")
        return draw_curves(_runs(subject), wanted, stride, ax)
    if isinstance(subject, Sweep):
        takes("a sweep", "quantity", "state", "energy")
        if len(given) > 1:
            raise InvalidValueError(f"{' and '.join(given)} ask for different pictures; keep one")
        named = "energy" if energy else quantity if state is None else f"share_{state}"
        return draw_sweep(subject, named, ax)
    if isinstance(subject, Comparison):
        takes("a comparison")
        return draw_comparison(subject, ax)
    regions = getattr(subject, "region_graph", subject)
    if not isinstance(regions, RegionGraph):
        raise InvalidTypeError(
            f"cannot plot a {type(subject).__name__}; give a Trajectory, a mapping from names to "
            "them, a Sweep, a Comparison, a RegionGraph or the result of explain"
        )
    takes("regions")
    return draw_regions(regions, ax, fold=regions is not subject)


def _runs(subject: Trajectory | Mapping[str, Trajectory]) -> Mapping[str, Trajectory]:
    if isinstance(subject, Trajectory):
        return {subject.method: subject}
    if not subject:
        raise InvalidValueError("the mapping is empty; give at least one name and Trajectory")
    for name, run in subject.items():
        if not isinstance(run, Trajectory):
            raise InvalidTypeError(f"{name!r} is a {type(run).__name__}; give a Trajectory")
    return subject
