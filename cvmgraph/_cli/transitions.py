"""A compartment model, as it is typed."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvmgraph as cvm
from cvmgraph._cli.options import setting


class Typed(NamedTuple):
    source: str
    target: str
    by: str | None
    rate: float | str  # a number, or an attribute of the network


def transition(text: str) -> Typed:
    match = re.fullmatch(r"\s*(\w+)\s*->\s*(\w+)(?:\s+by\s+(\w+))?\s*[:=]\s*([^\s,]+)\s*", text)
    if match is None:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no transition; write it in quotes, as 'I -> R: 0.1' or, if a neighbour "
            "causes it, as 'S -> I by I: 0.3'"
        )
    rate = setting(match[4])
    assert not isinstance(rate, list)
    return Typed(match[1], match[2], match[3], rate)


def states_of(transitions: Sequence[Typed]) -> list[str]:
    """In the order in which they are first named."""
    return list(dict.fromkeys(state for each in transitions for state in each[:3] if state))


def compartments(graph: Any, *, transition: Sequence[Typed], continuous: bool) -> cvm.Model:
    states, declared, rates = states_of(transition), [], dict[str, Any]()
    for source, target, by, rate in transition:
        name = f"{source}_to_{target}" + (f"_by_{by}" if by else "")
        declared.append(cvm.Transition(source, target, name, by=by))
        rates[name] = rate
    return cvm.Compartments(graph, states, declared, continuous=continuous, **rates)
