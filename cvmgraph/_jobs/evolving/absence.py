"""The neighbour that a cavity copy lacks: which state it has, and how it is kept from acting.

A copy hands over conditionals given that neighbour's state, also for states of probability 0. So
those get a trace of probability. An epidemic would grow from any trace, so after each step it is
wiped from the tables of every node that cannot really be in the state that it led to.
"""

import contextlib

import numpy as np

from cvmgraph._backends.interface import Run
from cvmgraph._engine.planning.plan import MARGINALS, Plan
from cvmgraph._factors.markov import EulerStep, Model
from cvmgraph._jobs.evolving.probing import ROUNDING, moving, probes
from cvmgraph._regions.cavity import Cavity
from cvmgraph._support.arrays import Booleans, Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import Error, InvalidValueError

TRACE = 1e-30
_FROM_A_TRACE = 1e-24  # a probability below this


def uniform(model: Model) -> Floats:
    return np.full(len(model.states), 1 / len(model.states))


def absent_state(cavity: Cavity, model: Model) -> Floats:
    """The probabilities of the absent neighbour's states: as given, idle, or all alike."""
    absent = np.array(cavity.absent) if cavity.absent else _default_state(model)
    if isinstance(model, EulerStep) and not absent.all():
        raise InvalidValueError(
            "in continuous time, cavity messages cannot keep an absent neighbour from acting; "
            "leave out `messages`, or take steps with `model.discretized(0.01)`"
        )
    return absent


def _default_state(model: Model) -> Floats:
    with contextlib.suppress(Error):  # an epidemic names the state of the nodes left unnamed
        return np.asarray(model.initial_marginals({})[0])
    resting, idle = _calm_states(model)
    if idle.sum() == 1:
        return idle.astype(float)
    if resting.any():
        state = model.states[int(resting.argmax())]
        caution(
            "this rule has no one state in which a neighbour does not act, so the neighbour that "
            f"a cavity copy lacks has a random one, and can move a network that rests in "
            f"{state!r}; give its probabilities as Cavity(absent=...), or leave out `messages`"
        )
    return uniform(model)


def _calm_states(model: Model) -> tuple[Booleans, Booleans]:
    """The states in which a whole network rests, and those that suit an absent neighbour.

    Such a state waits for the neighbours to act, as "healthy" does and "immune" does not. Either
    the network rests in it, or no other state of the neighbours makes any move less likely.
    """
    count = len(model.states)
    resting, mildest, waits = np.ones(count, bool), np.ones(count, bool), np.zeros(count, bool)
    if not model.reads_own_state:
        # Spins have no such state, even if they are pinned at zero temperature.
        resting = np.zeros(count, bool) if model.values is None else model.values == 0
        mildest[:] = False
    for probe in probes(model, 1) if resting.any() else ():
        moves = moving(probe.unanimous(probe.offer.build())[0])
        least = moves.min(axis=1, keepdims=True)
        excess = moves - least > ROUNDING * moves.max()
        resting &= (np.einsum("oon->on", moves) <= ROUNDING * moves.max()).all(axis=1)
        mildest &= ~excess.any(axis=(0, 2))
        waits |= excess.any(axis=(1, 2))
    return resting, waits & (resting if (resting & waits).any() else mildest)


def wiping_traces(step: Run, plan: Plan, fill: Run) -> Run:
    """`step`, and then the wipe. `fill` makes each table the product of its nodes' marginals."""
    marginals = plan.stores[MARGINALS]
    stores = {port.store for group in plan.start for port in group.ports} | {marginals}

    def run(memory: Floats, time: int) -> None:
        step(memory, time)
        recent = np.max([marginals.at(memory, age) for age in range(marginals.depth)], axis=0)
        possible = recent > _FROM_A_TRACE
        possible[-2:] = True
        if possible.all():
            return
        marks = np.zeros(plan.size)
        marginals.at(marks, 0)[:] = possible
        fill(marks, 0)
        for store in stores:
            tables = store.at(memory, time)[:-2]
            tables[(tables < _FROM_A_TRACE) & (store.at(marks, 0)[:-2] == 0)] = 0

    return run
