"""What a saved `Posterior` holds beyond a saved `Trajectory`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvmgraph._trajectories.labels import decode, encode
from cvmgraph._trajectories.posterior import Arcs, Messages, Observed, Posterior, conditioned
from cvmgraph._trajectories.trajectory import Trajectory


def posterior_header(run: Posterior, labels_as_text: bool) -> dict[str, object]:
    arcs = run._arcs
    return {
        "converged": run.converged,
        "sweeps": run.sweeps,
        "observed_nodes": [encode(node, as_text=labels_as_text) for node in run._observed.nodes],
        "messages": arcs is not None,
        "transmissions": arcs is not None and arcs.transmissions is not None,
    }


def posterior_arrays(run: Posterior) -> dict[str, NDArray[Any]]:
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


def read_posterior(run: Trajectory, header: dict[str, Any], array: Callable[..., Any]) -> Posterior:
    """`array(name, *shape, kind=)` reads an array of the file and checks it."""
    nodes = [decode(node) for node in header["observed_nodes"]]
    times, size, states = run.marginals.shape
    observed = Observed(
        nodes,
        array("observed_times", len(nodes), kind="i"),
        array("observed_likelihoods", len(nodes), states),
    )
    arcs = None
    if header["messages"]:
        owners = array("arc_nodes", -1, kind="i")
        neighbours = array("arc_neighbours", len(owners), kind="i")
        if any(((end < 0) | (end >= size)).any() for end in (owners, neighbours)):
            raise ValueError("an arc names a node that it lacks")
        paths = array("moves", -1, -1, kind="i")
        messages = Messages(paths, array("messages", len(owners), times, len(paths) * states))
        chances = array("transmissions", times, len(owners)) if header["transmissions"] else None
        arcs = Arcs(owners, neighbours, messages, chances)
    return conditioned(
        run,
        log_evidence=float(array("log_evidence")),
        converged=bool(header["converged"]),
        sweeps=int(header["sweeps"]),
        observed=observed,
        arcs=arcs,
    )
