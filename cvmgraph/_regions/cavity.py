"""Where a node's messages come from, if not from the beliefs of its neighbours' regions."""

from collections.abc import Iterable

import attrs

from cvmgraph._support.errors import InvalidValueError


def _probabilities(values: Iterable[float] | None) -> tuple[float, ...] | None:
    if values is None:
        return None
    try:
        numbers = tuple(float(value) for value in values)
    except (TypeError, ValueError):
        numbers = ()
    if not (all(number >= 0 for number in numbers) and abs(sum(numbers) - 1) < 1e-9):
        raise InvalidValueError(
            f"absent is {values!r}; give one probability for each state, with sum 1"
        )
    return numbers


@attrs.frozen
class Cavity:
    """Messages from cavity copies: what j hands to i comes from a copy of j's clusters without i.

    Args:
        absent: The probabilities over which the state of i is averaged in that copy. By default
            it has the state in which it does not act, such as "S" in an epidemic. If the rule has
            none, as for spins, all states are equally likely.
    """

    absent: tuple[float, ...] | None = attrs.field(
        default=None, converter=_probabilities, kw_only=True
    )
