"""Start a run from the messages of an earlier one."""

import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.posteriors.histories import Moves
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError
from cvmgraph._trajectories.posterior import Messages, Posterior

# What was impossible then may be possible now, and a 0 would stay for good.
_LEAST = 1e-20


def messages_from(earlier: object, model: Model, memory: int) -> Messages:
    """An earlier result's messages in the order of this model's slots, with zeros for new edges."""
    if not isinstance(earlier, Posterior):
        raise InvalidTypeError(f"earlier is {earlier!r:.80}; give a result of posterior")
    if earlier._arcs is None:
        raise InvalidValueError(
            "the earlier result holds no messages to start from; it must come from posterior with "
            "pair() or history(n), and with no record="
        )
    arcs, network = earlier._arcs, model._network
    length = arcs.messages.paths.shape[1] - 1
    if earlier.states != model.states or length != memory:
        raise InvalidValueError(
            f"the earlier result has the states {earlier.states!r} and a history of {length}, and "
            f"this run has {model.states!r} and {memory}; match them, or leave out earlier="
        )
    size = len(earlier.nodes) + 1  # the last column stands for a new node
    columns = np.array([earlier._columns.get(node, size - 1) for node in network.nodes], np.int64)
    _, now, then = np.intersect1d(
        columns[network.owners] * size + columns[network.neighbours],
        arcs.nodes.astype(np.int64) * size + arcs.neighbours,
        return_indices=True,
    )
    old = arcs.messages.values
    if len(now) == len(old) == len(network.neighbours) and np.array_equal(now, then):
        return arcs.messages
    values = np.zeros((len(network.neighbours), *old.shape[1:]), old.dtype)
    values[now] = old[then]
    return Messages(arcs.messages.paths, values)


def warm(messages: Floats, moves: Moves, earlier: Messages) -> None:
    """Overwrite the entries that the earlier run had too."""
    states = messages.shape[2] // len(moves.paths)
    times = min(messages.shape[1], earlier.values.shape[1])
    numbers = {tuple(path): number for number, path in enumerate(earlier.paths.tolist())}
    known = earlier.values[:, :1].any(axis=2, keepdims=True)

    def copy(span: slice, now: int, then: int) -> None:
        old = earlier.values[:, span, then * states : (then + 1) * states]
        new = messages[:, span, now * states : (now + 1) * states]
        np.maximum(old, _LEAST, out=new, where=known)

    copy(slice(0, 1), 0, 0)
    for move, path in enumerate(moves.paths.tolist()):
        if tuple(path) in numbers:
            copy(slice(1, times), move, numbers[tuple(path)])
