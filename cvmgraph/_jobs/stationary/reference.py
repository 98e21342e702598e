"""The fixed point whose stability is asked for. It is found also where it is unstable."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.stationary.orbit import FlowOrbit, Orbit
from cvmgraph._jobs.stationary.settling import come_to_rest, settle
from cvmgraph._support.arrays import Booleans, Floats, Integers
from cvmgraph._support.errors import Error, InvalidValueError

_TOLERANCE = 1e-10
# Runs that agree this well for a few steps from a random start agree from any.
_SAME, _PROBING_STEPS = 1e-12, 2
# A probability below the first that keeps losing the second share of itself tends to zero.
_VANISHING, _LOSS, _WATCHED_STEPS = 1e-8, 1e-4, 10
_NEWTON = {"fatol": 1e-13, "maxiter": 50}

Symmetrizer = Callable[[list[Floats]], None]  # changes the tables in place


class WrongStartError(InvalidValueError):
    """The fixed point that a start leads to is not reached, or does not change its stability."""


def default_start(model: Model) -> Floats | None:
    """Every node in the model's default state, if it has one: an epidemic free of disease."""
    try:
        return model.initial_marginals({})
    except Error:
        return None


def disordered_start(model: Model) -> Floats:
    count = len(model.states)
    return np.full((len(model._network.nodes), count), 1 / count)


def uniform_start(model: Model, state: int) -> Floats:
    """Every node in the state at this position."""
    return np.tile(np.eye(len(model.states))[state], (len(model._network.nodes), 1))


def absorbing_states(orbit: Orbit) -> list[int]:
    """The positions of the states that no node leaves once all are in it."""
    alone = np.eye(len(orbit.model.states), dtype=bool)
    return [state for state, only in enumerate(alone) if is_frozen(orbit, only)]


def singled_out(orbit: Orbit, states: list[int]) -> list[int]:
    """Those of the states that no symmetry of the update exchanges with another."""
    orders = _symmetries(orbit, disordered_start(orbit.model)) if states else []
    return [state for state in states if all(order[state] == state for order in orders)]


def random_start(model: Model, generator: np.random.Generator, states: Booleans) -> Floats:
    """Marginals that differ from node to node, over some of the states."""
    weights = generator.uniform(0.5, 1.5, (len(model._network.nodes), len(states))) * states
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def is_frozen(orbit: Orbit, states: Booleans) -> bool:
    """Whether nothing ever changes while all nodes are in these states."""
    start = random_start(orbit.model, np.random.default_rng(0), states)
    for count in range(1, _PROBING_STEPS + 1):
        after = _marginals_after(orbit, start, count)
        if after[:, ~states].any() or np.abs(after - start).max() > _SAME:
            return False
    return True


def fixed_point(orbit: Orbit, start: Floats, max_steps: int) -> tuple[Floats, Floats]:
    """The carried beliefs and the marginals of the fixed point that `start` leads to."""
    symmetrize = _symmetrizer(orbit, start)
    find = _by_integration if isinstance(orbit, FlowOrbit) else _by_steps
    if found := find(orbit, start, max_steps, symmetrize):
        return found
    raise WrongStartError(
        f"no fixed point was reached from this start in {max_steps:,} steps for {orbit.model!r}; "
        "raise max_steps, or give as `initial` a start closer to the state in question"
    )


def _by_steps(
    orbit: Orbit, start: Floats, max_steps: int, symmetrize: Symmetrizer
) -> tuple[Floats, Floats] | None:
    def plain() -> None:
        orbit.step()
        symmetrize(orbit.tables())

    def damped() -> None:
        before = orbit.read()
        plain()
        orbit.write((before + orbit.read()) / 2)

    # Half steps have the same fixed points, and reach those in the middle of a cycle.
    for step in plain, damped:
        orbit.start(start)
        if settle(orbit, tolerance=_TOLERANCE, max_steps=max_steps, step=step).period == 1:
            before = orbit.read(), orbit.marginals.copy()
            for _ in range(_WATCHED_STEPS):
                step()
            return _limit(before[0], orbit.read()), _limit(before[1], orbit.marginals)
    return None


def _by_integration(
    orbit: Any, start: Floats, max_steps: int, symmetrize: Symmetrizer
) -> tuple[Floats, Floats] | None:
    rest = come_to_rest(
        orbit, start, tolerance=_TOLERANCE, max_steps=max_steps, symmetrize=symmetrize
    )
    if not (rest.period or _seek_centre(orbit, symmetrize)):
        return None
    # A vanishing probability loses its share in the time that the run took to rest, if not sooner.
    beliefs = orbit.read()
    later = beliefs + rest.time * orbit.flow.slopes(beliefs, 0.0)
    orbit.write(np.where(_limit(beliefs, later) == 0, 0.0, beliefs))
    return orbit.read(), orbit.marginals


def _seek_centre(orbit: FlowOrbit, symmetrize: Symmetrizer) -> bool:
    """Newton's method, for the fixed point around which a run goes on circling."""
    from scipy.optimize import root

    def change(beliefs: Floats) -> Floats:
        after = orbit.flow.euler_step(beliefs, orbit.step_length)
        symmetrize(orbit.flow.tables(after))
        return after - beliefs

    try:
        found = root(change, orbit.read(), method="krylov", options=_NEWTON)
    except ValueError:  # its Jacobian gave no direction
        return False
    # From a wide cycle it may run into an absorbing state, which is not the one meant.
    inside = ((found.x > _VANISHING) | (orbit.read() <= _VANISHING)).all()
    orbit.write(np.where(orbit.read() > 0, found.x, 0.0))
    return bool(found.success and inside)


def _limit(earlier: Floats, later: Floats) -> Floats:
    return np.where((later < _VANISHING) & (later < (1 - _LOSS) * earlier), 0.0, later)


def _marginals_after(orbit: Orbit, start: Floats, steps: int) -> Floats:
    orbit.start(start)
    orbit.step(steps)
    return orbit.marginals.copy()


def _symmetries(orbit: Orbit, start: Floats) -> list[Integers]:
    """Swaps and rotations of the states that leave both the start and the update as they are."""
    count = start.shape[1]
    candidates = [np.roll(np.arange(count), 1)] if count > 2 else []
    # Swaps of each state with the next that starts alike generate all swaps among them.
    for first in range(count):
        alike = (
            other for other in range(first + 1, count) if (start[:, other] == start[:, first]).all()
        )
        for other in itertools.islice(alike, 1):
            candidates.append(np.arange(count))
            candidates[-1][[first, other]] = other, first
    candidates = [order for order in candidates if np.array_equal(start[:, order], start)]
    if not candidates:
        return []
    probe = random_start(orbit.model, np.random.default_rng(0), np.ones(count, dtype=bool))
    after = _marginals_after(orbit, probe, _PROBING_STEPS)
    return [
        order
        for order in candidates
        if np.abs(_marginals_after(orbit, probe[:, order], _PROBING_STEPS) - after[:, order]).max()
        <= _SAME
    ]


def _symmetrizer(orbit: Orbit, start: Floats) -> Symmetrizer:
    """A function that restores the symmetries, which rounding breaks where they are unstable."""
    orders = _symmetries(orbit, start)
    widths = {width for _, width in orbit.shapes} if orders else set()
    averages = {width: _average(width, orders) for width in widths}

    def symmetrize(tables: list[Floats]) -> None:
        for table in tables if orders else ():
            table[:] = table @ averages[table.shape[1]]

    return symmetrize


def _average(width: int, orders: list[Integers]) -> Any:
    """The matrix that averages the entries of a table over the joint states that are alike."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    entries, images = np.arange(width), []
    for order in orders:
        image = np.zeros(1, dtype=int)
        while len(image) < width:
            image = (image[:, None] * len(order) + order).ravel()
        images.append(image)
    ends = np.tile(entries, len(orders)), np.concatenate(images)
    _, classes = connected_components(csr_array((np.ones(len(ends[0])), ends), (width, width)))
    members = csr_array((np.ones(width), (entries, classes)))
    average = (members / np.bincount(classes)) @ members.T
    return average.toarray() if width <= 32 else average
