"""An observable against time, for one result or several."""

from collections.abc import Hashable, Mapping
from typing import Any

import attrs
import numpy as np

from cvmgraph._plots.axes import axes, legend, plain
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._trajectories.noise import StandardErrors
from cvmgraph._trajectories.trajectory import Trajectory

_DASHES = ("-", "--", "-.", (0, (4, 1, 1, 1, 1, 1)))  # tell curves apart in print, too
_MOST_MARKERS = 60
ROUNDING = 1e-14  # smaller errors would only stretch a logarithmic axis


@attrs.frozen
class Observable:
    """The options of `plot` that say what to draw."""

    node: Hashable
    state: Hashable
    correlation: tuple[Hashable, Hashable, int] | None
    energy: bool
    reference: Trajectory | None

    def given(self) -> list[str]:
        """The names of the options in use."""
        options = attrs.asdict(self, recurse=False) | {"energy": self.energy or None}
        return [name for name, value in options.items() if value is not None]

    def check(self) -> None:
        given = self.given()
        if len(given) > 1 and given not in (["node", "state"], ["state", "reference"]):
            raise InvalidValueError(
                f"{' and '.join(given)} ask for different pictures; call plot once for each"
            )
        pair = self.correlation
        if pair is not None and not (isinstance(pair, tuple | list) and len(pair) == 3):
            raise InvalidTypeError(f"correlation is {pair!r}; give (i, j, lag)")

    def of(self, source: Trajectory | StandardErrors, run: Trajectory) -> Floats:
        """The values in `run`, or their errors if those are the source."""
        if self.correlation is not None:
            return source.correlation(*self.correlation)
        if self.energy:
            return source.energy
        if self.node is None:
            return source.global_magnetization if self.state is None else source.share(self.state)
        by_node = source.magnetization if self.state is None else source.probability(self.state)
        return by_node[:, run.column(self.node)]

    def title(self) -> str:
        if self.reference is not None:
            return r"$\delta m(t)$" + ("" if self.state is None else plain(f" of {self.state}"))
        if self.correlation is not None:
            i, j, lag = self.correlation
            nodes = f"node {i}" if i == j else f"nodes {i} and {j}"
            return f"$C(t, t{f' - {lag}' if lag else ''})$ of {plain(nodes)}"
        if self.energy:
            return "energy per node"
        if self.state is None:
            return "$m(t)$" + ("" if self.node is None else plain(f" of node {self.node}"))
        if self.node is None:
            return plain(f"share of nodes in state {self.state}")
        return plain(f"probability of {self.state} at node {self.node}")


@attrs.frozen(eq=False)
class _Curve:
    name: str
    times: Integers
    values: Floats
    errors: Floats | None = None


def draw_curves(runs: Mapping[Any, Trajectory], wanted: Observable, stride: int, ax: Any) -> Any:
    """Check and compute everything, and only then touch the axes."""
    wanted.check()
    first = next(iter(runs.values()))
    every_state = False
    if wanted.given() in ([], ["node"]):
        indicated = indicated_state(first)
        every_state = len(runs) == 1 and (first._values is None or indicated is not None)
        wanted = attrs.evolve(wanted, state=indicated)
    if stride != 1 and any(run._continuous for run in runs.values()):
        raise InvalidValueError("stride counts steps, and this result has real times; drop it")
    title, floor = wanted.title(), None
    if wanted.reference is not None:
        reference, state = wanted.reference, wanted.state
        curves = [
            _Curve(name, run.times, run.delta_m(reference, state=state))
            for name, run in runs.items()
            if run is not reference
        ]
        if reference.runs is not None and curves:
            within = reference.times <= max(curve.times[-1] for curve in curves)
            noise = reference.standard_errors.delta_m(state=state)
            floor = _Curve("sampling noise", reference.times[within], noise[within])
    elif every_state:
        curves = [_curve(str(s), first, attrs.evolve(wanted, state=s)) for s in first.states]
        title = "share of nodes" if wanted.node is None else plain(f"probability at {wanted.node}")
    else:
        curves = [_curve(name, run, wanted) for name, run in runs.items()]

    ax = axes(ax)
    logarithmic = wanted.reference is not None and any((c.values > ROUNDING).any() for c in curves)
    for curve in curves:
        _draw(ax, _thinned(curve, stride, logarithmic), black=not (every_state or ax.containers))
    if floor is not None:
        floor = _thinned(floor, stride, logarithmic)
        ax.plot(floor.times, floor.values, ":", color="black", linewidth=1, label=floor.name)
    if logarithmic:
        ax.set_yscale("log")
    ax.set(xlabel="$t$", ylabel=title)
    if ax.get_xscale() == "linear" and not first._continuous:
        ax.locator_params(axis="x", integer=True)
    if curves:
        legend(ax, title=plain(next(iter(runs))) if every_state else None)
    return ax


def indicated_state(run: Trajectory) -> Hashable:
    """The state whose probability the magnetization is, as with the infected in an epidemic."""
    values = run._values
    if values is None or np.count_nonzero(values) != 1 or values.max() != 1:
        return None
    return run.states[values.argmax()]


def _curve(name: str, run: Trajectory, wanted: Observable) -> _Curve:
    errors = None if run.runs is None else wanted.of(run.standard_errors, run)
    return _Curve(name, run.times, wanted.of(run, run), errors)


def _thinned(curve: _Curve, stride: int, logarithmic: bool) -> _Curve:
    shown = slice(None) if stride == 1 else curve.times % stride == 0
    values = (
        np.where(curve.values > ROUNDING, curve.values, np.nan) if logarithmic else curve.values
    )
    errors = None if curve.errors is None else curve.errors[shown]
    return _Curve(curve.name, curve.times[shown], values[shown], errors)


def _draw(ax: Any, curve: _Curve, *, black: bool) -> None:
    label = plain(curve.name)
    if curve.errors is None:
        dashes = _DASHES[len(ax.lines) % len(_DASHES)]
        marker = "o" if np.isfinite(curve.values).sum() == 1 else None
        ax.plot(curve.times, curve.values, linestyle=dashes, marker=marker, label=label)
        return
    every = 1 + len(curve.times) // _MOST_MARKERS
    ax.errorbar(
        curve.times,
        curve.values,
        curve.errors,
        label=label,
        color="black" if black else None,
        marker="o",
        markersize=3.5,
        markerfacecolor="none",
        markeredgewidth=0.8,
        linestyle="none" if every == 1 else "-",
        linewidth=0.5,
        elinewidth=0.8,
        markevery=every,
        errorevery=every,
        zorder=3,
    )
