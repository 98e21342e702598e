"""The last few states of a node, and the moves that lead from one such history to the next."""

from typing import NamedTuple

import numpy as np

from cvmgraph._support.arrays import Booleans, Integers


class Moves(NamedTuple):
    """A move adds a state to a history, and drops its oldest. Only those that can happen count.

    History `s` is that of a node that has always been in state `s`, as it has at time 0.
    """

    before: Integers  # for each move, the history that it leaves
    after: Integers  # and the one that it reaches
    latest: Integers  # for each history, its latest state
    paths: Integers  # for each move, the states that it passes through

    @property
    def own(self) -> Integers:
        return self.latest[self.before]

    @property
    def next(self) -> Integers:
        return self.latest[self.after]

    @property
    def table(self) -> Integers:
        """A row for each move, in order of the history that it leaves."""
        return np.column_stack([self.before, self.after, self.own, self.next])


def most_moves(allowed: Booleans, length: int) -> int:
    """How many runs of `length` steps there are, which is about the number of moves."""
    return int(np.linalg.matrix_power(allowed.astype(int).astype(object), length).sum())


def moves_of(allowed: Booleans, length: int) -> Moves:
    """The moves between histories of `length` states, given which [own, next] are allowed."""
    histories = [(state,) * length for state in range(len(allowed))]
    numbers = {history: number for number, history in enumerate(histories)}
    before, after, paths = [], [], []
    for number, history in enumerate(histories):  # grows on the way
        for state in np.flatnonzero(allowed[history[-1]]).tolist():
            reached = (*history[1:], state)
            if reached not in numbers:
                numbers[reached] = len(histories)
                histories.append(reached)
            before.append(number)
            after.append(numbers[reached])
            paths.append((*history, state))
    latest = [history[-1] for history in histories]
    return Moves(*(np.array(numbers, np.int64) for numbers in (before, after, latest, paths)))
