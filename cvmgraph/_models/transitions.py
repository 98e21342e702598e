"""The transitions of a compartment model, and the terms in which they multiply over contacts."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any

import attrs

from cvmgraph._models.parameters import Setting
from cvmgraph._models.states import States
from cvmgraph._support.errors import InvalidTypeError, InvalidValueError, UnknownLabelError

# The terms of one state grow as n 2^(n - 1) with the n states to which contacts can take it.
_MOST_RIVALS = 8


@attrs.frozen(eq=False)
class Transition:
    """One way in which a node of a `Compartments` model changes its state.

    Args:
        source: The state that it leaves.
        target: The state that it enters.
        rate: The name of a parameter, whose value the model takes as a keyword. Or the value
            itself, which is then named as in `I_to_R` and `S_to_I_by_I`.
        by: The state of a neighbour that causes the change, each contact on its own. Without it
            the change is spontaneous.
    """

    source: Hashable
    target: Hashable
    rate: Setting
    by: Hashable | None = attrs.field(default=None, kw_only=True)

    def _arrow(self) -> str:
        return f"{self.source} -> {self.target}" + ("" if self.by is None else f" by {self.by}")

    def _name(self) -> str:
        if isinstance(self.rate, str):
            return self.rate
        return self._arrow().replace("->", "to").replace(" ", "_")


@attrs.frozen
class Move:
    """A transition between numbered states."""

    source: int
    target: int
    cause: int | None
    name: str


@attrs.frozen
class ContactTerm:
    """The pair (no contact brings about `target` or a rival, one brings about just `target`).

    If contacts take a node to several states in one step, each of these is equally likely. That is
    the mean over all orders of precedence, and `share` of them have `rivals` before `target`.
    """

    source: int
    target: int
    rivals: tuple[int, ...]
    share: float
    last: bool  # of its source; its first part is the chance that no contact does anything


def read_moves(transitions: Any, states: States) -> tuple[Move, ...]:
    given = list(transitions) if isinstance(transitions, list | tuple) else []
    if not given or not all(isinstance(each, Transition) for each in given):
        raise InvalidTypeError(
            f"transitions is {transitions!r:.60}; give a list such as "
            "[Transition('S', 'I', 0.1, by='I'), Transition('I', 'S', 0.2)]"
        )
    moves: list[Move] = []
    for each in given:
        for label in (each.source, each.target, *([] if each.by is None else [each.by])):
            if label not in states:
                raise UnknownLabelError(
                    f"the transition {each._arrow()} names {label!r}, which is none of the states "
                    f"{states.labels}"
                )
        cause = None if each.by is None else states.position(each.by)
        move = Move(states.position(each.source), states.position(each.target), cause, each._name())
        if move.source == move.target:
            raise InvalidValueError(f"the transition {each._arrow()} changes nothing; leave it out")
        if any(attrs.evolve(other, name=move.name) == move for other in moves):
            raise InvalidValueError(f"the transition {each._arrow()} is listed twice; give it once")
        if any(x.name == move.name and (x.cause is None) != (cause is None) for x in moves):
            raise InvalidValueError(
                f"{move.name} is the rate of a contact and of a spontaneous change; name them apart"
            )
        moves.append(move)
    return tuple(moves)


def terms_of(moves: Sequence[Move], *, rivalry: bool) -> tuple[ContactTerm, ...]:
    """The terms of the moves by contact. In continuous time no two of them meet, as rivals."""
    terms = []
    by_contact = [move for move in moves if move.cause is not None]
    for source in dict.fromkeys(move.source for move in by_contact):
        targets = list(dict.fromkeys(move.target for move in by_contact if move.source == source))
        if rivalry and len(targets) > _MOST_RIVALS:
            raise InvalidValueError(
                f"contacts take one state to {len(targets)} others, and a step can weigh at most "
                f"{_MOST_RIVALS} against each other; merge some, or use continuous time"
            )
        for target in targets:
            others = [other for other in targets if other != target and rivalry]
            for count in range(len(others) + 1):
                share = 1 / ((len(others) + 1) * math.comb(len(others), count))
                last = target == targets[-1] and count == len(others)
                for rivals in itertools.combinations(others, count):
                    terms.append(ContactTerm(source, target, rivals, share, last))
    return tuple(terms)
