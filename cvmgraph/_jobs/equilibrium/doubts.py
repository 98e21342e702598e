"""Reasons not to trust a solution of message passing, which convergence alone does not show."""

import math

import attrs
import numpy as np

from cvmgraph._factors.graph import Reduced
from cvmgraph._jobs.equilibrium.inference import Inference
from cvmgraph._jobs.equilibrium.junction_passes import calibrate
from cvmgraph._jobs.equilibrium.layout import Layout
from cvmgraph._jobs.equilibrium.messages import Settings, Solution, pass_messages
from cvmgraph._jobs.equilibrium.numpy_sweeps import SweepState
from cvmgraph._jobs.equilibrium.triangulation import NEGLIGIBLE_BYTES, cheap_cliques
from cvmgraph._regions.junction import junction_order
from cvmgraph._support.caution import caution

_NUDGE = 0.01  # of the log messages
_MOVED = 0.02  # the change of a belief that counts as another solution
_PROBED_ENTRIES = 10**7  # times sweeps, beyond which a nudge is followed no longer than the run
_NOTABLE_ERROR = 0.05


def tell_of_failure(result: Inference, gave_up: bool) -> None:
    outlook = "so the beliefs may be far from a solution"
    remedies = ["a larger max_sweeps"]
    if gave_up:
        outlook = "and falls so slowly that the run was ended"
        remedies = ["a larger tolerance", "a max_sweeps of your own to go on"]
    elif result.method != "double-loop":
        remedies = ["more damping", "method='double-loop'", *remedies]
    if result._exact_is_cheap:
        remedies.insert(0, "method='exact', which is cheap here")
    caution(
        f"{result.method} message passing did not converge: the residual is {result.residual:.2g} "
        f"after {result.sweeps} sweeps, {outlook}; try {', or '.join(remedies)}"
    )


def tell_of_saddle(model: Reduced, layout: Layout, settings: Settings, found: Solution) -> bool:
    """Nudge the solution, and tell if it then runs to another of lower free energy.

    Updates keep every symmetry of the start, so they can settle where any disturbance would grow.
    """
    assert found.state is not None
    random = np.random.default_rng(0)
    messages, inner = (
        logs + random.uniform(-_NUDGE, _NUDGE, len(logs))
        for logs in (found.state.messages, found.state.inner)
    )
    nudged = SweepState(messages, inner, found.state.outer)
    affordable = _PROBED_ENTRIES // max(len(found.state.outer), 1)
    probe = Settings(
        settings.method,
        settings.damping,
        # A mode that spans n entries gets about 1 / sqrt(n) of a random nudge.
        tolerance=_NUDGE * 1e-3 / math.sqrt(len(inner) + 1),
        max_sweeps=max(found.sweeps, 100, min(affordable, 1000)),
        backend=settings.backend,
        silent=True,
    )
    other = pass_messages(model, layout, probe, nudged)
    failed = other.residual > probe.tolerance and probe.method != "double-loop"
    if failed and _distance(found, other) > _MOVED:
        # Plain updates can also leave a true minimum, by oscillating. The double loop descends.
        probe = attrs.evolve(probe, method="double-loop", damping=0.0)
        other = pass_messages(model, layout, probe, nudged)
    distance = _distance(found, other)
    if distance <= _MOVED or other.log_z <= found.log_z + 1e-6:
        return False
    caution(
        f"message passing converged on an unstable point: after a small nudge, beliefs move by "
        f"up to {distance:.2g} and log Z rises from {found.log_z:.6g} to {other.log_z:.6g}. The "
        "model orders, and the start kept its symmetry; choose a phase with an uneven start, "
        "which you give as `initial`"
    )
    return True


def _distance(first: Solution, second: Solution) -> float:
    pairs = zip(first.beliefs, second.beliefs, strict=True)
    return max((float(np.abs(a.tables - b.tables).max()) for a, b in pairs), default=0.0)


def tell_of_error(model: Reduced, result: Inference) -> None:
    """Compare with the exact marginals, if those cost next to nothing."""
    cliques = cheap_cliques(model, NEGLIGIBLE_BYTES)
    if not cliques:
        return
    beliefs, _ = calibrate(model, cliques, junction_order(cliques) or [])
    start, exact = attrs.evolve(result, blocks=beliefs)._singles
    found = result._singles[1]
    worst = int(np.abs(found - exact).argmax())
    if abs(found[worst] - exact[worst]) > _NOTABLE_ERROR:
        position = int(np.searchsorted(start, worst, side="right")) - 1
        variable = model.graph.variables[position]
        state = model.graph.states(variable)[worst - start[position]]
        caution(
            f"belief propagation is approximate on loops: it gives state {state!r} of variable "
            f"{variable!r} the probability {found[worst]:.3g}, and the exact one is "
            f"{exact[worst]:.3g}; use method='exact', which is cheap here"
        )
