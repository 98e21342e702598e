"""A user's `initial`, as one distribution for each node."""

from collections.abc import Collection, Hashable, Mapping, Sequence, Set
from typing import Any

import numpy as np

from cvmgraph._models.parameters import Bounds, as_floats, as_mapping, node_numbers
from cvmgraph._models.states import States, improper_rows, normalized
from cvmgraph._models.wiring import Wiring
from cvmgraph._support.arrays import Floats
from cvmgraph._support.caution import caution
from cvmgraph._support.checks import is_number
from cvmgraph._support.errors import Error, InvalidTypeError, InvalidValueError, UnknownLabelError

_MAGNETIZATION = Bounds(-1.0, 1.0, "give a magnetization from -1 to 1")


def read_start(
    initial: Any,
    wiring: Wiring,
    states: States,
    *,
    spins: bool = False,
    default: Hashable | None = None,
) -> Floats:
    """A fresh array (N, q). For `spins` a number is a magnetization.

    Nodes that a mapping leaves out start in the state `default`, if there is one.
    """
    marginals = _Start(wiring, states, spins, default).read(initial)
    improper = improper_rows(marginals)
    if improper.any():
        first = int(np.argmax(improper))
        who = wiring.node_name(first) if len(marginals) == wiring.size else "every node"
        raise InvalidValueError(
            f"initial gives {who} the probabilities {marginals[first].tolist()}, with sum "
            f"{marginals[first].sum():.9g}; give numbers from 0 to 1 that sum to 1"
            + ", or a set of nodes as the seeds"
            * (len(marginals) == 1)
        )
    marginals = normalized(marginals)
    return marginals if len(marginals) == wiring.size else np.tile(marginals, (wiring.size, 1))


class _Start:
    def __init__(
        self, wiring: Wiring, states: States, spins: bool, default: Hashable | None
    ) -> None:
        self.wiring, self.states, self.spins, self.default = wiring, states, spins, default

    def read(self, initial: Any) -> Floats:
        """A row for each node, or one for all."""
        if isinstance(initial, Set) and initial not in self.states:  # as is `graph.nodes`
            return self.from_seeds(initial)
        if (mapping := as_mapping(initial)) is not None:
            return self.from_mapping(mapping)
        if is_number(initial) or isinstance(initial, str) or initial in self.states:
            return self.row("initial", initial)[None]
        if isinstance(initial, Sequence | np.ndarray) and np.iterable(initial):
            return self.from_sequence(initial)
        raise InvalidTypeError(f"initial is {initial!r:.60}; {self.ways}")

    @property
    def ways(self) -> str:
        one = "a magnetization" if self.spins else "a state"
        example = {self.wiring.network.nodes[0]: self.states.labels[min(1, len(self.states) - 1)]}
        return (
            f"give {one} for all nodes, one for each, a mapping from node to state such as "
            f"{example}, a set of nodes as the seeds, or probabilities of shape "
            f"{(self.wiring.size, len(self.states))}"
        )

    def row(self, name: str, value: Any) -> Floats:
        """The distribution that one state, magnetization or list of probabilities stands for."""
        if is_number(value) and self.spins:
            if not -1 <= value <= 1:
                raise InvalidValueError(f"{name} is {value}; {_MAGNETIZATION.remedy}")
            return np.array([(1 - float(value)) / 2, (1 + float(value)) / 2])
        if value in self.states:
            return self.states.certain(value)
        row = self.states.probabilities(value)
        if row is None:
            raise UnknownLabelError(
                f"{name} is {value!r:.60}; give one of the states {self.states.labels}, or their "
                "probabilities as a list or as a mapping from state to probability"
                + ", or a set of nodes as the seeds"
                * (name == "initial")
            )
        return row

    def from_seeds(self, seeds: Set[Any]) -> Floats:
        labels, values = self.states.labels, self.states.values or range(len(self.states))
        if "I" in labels:
            seeded: Hashable = "I"
        elif len(labels) == 2 or np.count_nonzero(values) == 1:
            seeded = labels[int(np.argmax(values if len(labels) == 2 else np.abs(values)))]
        else:
            raise InvalidValueError(
                f"initial is a set of seeds, but they could be in any of the states {labels}; "
                "give a mapping from node to state"
            )
        rest = "S" if "S" in labels and seeded != "S" else labels[labels[0] == seeded]
        marginals = np.tile(self.states.certain(rest), (self.wiring.size, 1))
        marginals[[self.position(node) for node in seeds]] = self.states.certain(seeded)
        return marginals

    def position(self, node: Hashable) -> int:
        try:
            return self.wiring.position(node)
        except Error as error:
            raise UnknownLabelError(f"in initial, {error}") from None

    def from_mapping(self, mapping: Mapping[Any, Any]) -> Floats:
        wiring = self.wiring
        if self.is_distribution(mapping):
            return self.row("initial", mapping)[None]
        marginals = np.empty((wiring.size, len(self.states)))
        missing = np.ones(wiring.size, dtype=bool)
        for node, value in mapping.items():
            position = self.position(node)
            marginals[position] = self.row(f"the start of node {node!r}", value)
            missing[position] = False
        if missing.any():
            factory = getattr(mapping, "default_factory", None)
            rest = self.default if factory is None else factory()
            if factory is None and rest is None:
                raise InvalidValueError(
                    f"initial leaves out {wiring.node_name(int(np.argmax(missing)))}; give every "
                    "node a start, or use a `defaultdict` for the rest"
                )
            marginals[missing] = self.row("the default start", rest)
        return marginals

    def is_distribution(self, mapping: Mapping[Any, Any]) -> bool:
        """Whether the keys are states. A key that is, or looks like, a node is taken for one."""
        if not mapping or not all(key in self.states for key in mapping):
            return False
        if self.spins or not all(is_number(value) for value in mapping.values()):
            return False
        return not self.like_nodes(mapping)

    def like_nodes(self, labels: Collection[Any]) -> set[str]:
        """Those labels, as text, that look like a node's."""
        nodes, texts = self.wiring.network.nodes, {str(label) for label in labels}
        if isinstance(nodes, range):
            return {text for text in texts if text.isdigit()}
        return texts & {str(node) for node in nodes}

    def tell_if_seeds(self, initial: Any) -> None:
        """Of all lists of probabilities, only 0 and 1 in either order can be two nodes."""
        whole = np.asarray(initial).dtype.kind in "iu" and sorted(initial) == [0, 1]
        if whole and len(self.like_nodes(initial)) == 2:
            state = self.states.labels[int(np.argmax(initial))]
            caution(
                f"initial={initial!r} is read as probabilities, so every node starts in {state!r}; "
                f"say initial={state!r} for that, or give the set {{0, 1}} to seed those two nodes"
            )

    def from_sequence(self, initial: Any) -> Floats:
        size, count = self.wiring.size, len(self.states)
        numbers = as_floats(initial)
        shape = None if numbers is None else numbers.shape
        if self.spins and shape == (size,):
            each = np.atleast_1d(node_numbers("initial", numbers, self.wiring, _MAGNETIZATION))
            return np.stack([(1 - each) / 2, (1 + each) / 2], axis=1)
        readings = []
        if numbers is not None and shape == (size, count):
            readings.append(numbers)
        if numbers is not None and shape == (count,) and not self.spins:
            readings.append(numbers[None])
        if len(initial) == size and all(item in self.states for item in initial):
            by_state: Floats = np.eye(count)[[self.states.position(item) for item in initial]]
            if not readings or improper_rows(readings[0]).any():
                return by_state
            if not np.all(readings[0] == by_state):
                raise InvalidValueError(
                    f"initial is {initial!r:.60}, which may be probabilities or a state for each "
                    "node; give a mapping from node to state or to probabilities"
                )
        if readings and shape == (count,):
            self.tell_if_seeds(initial)
        if readings:
            return readings[0]
        if len(initial) != size or (shape is not None and len(shape) > 1):
            raise InvalidValueError(f"initial has shape {shape or (len(initial),)}; {self.ways}")
        return self.from_mapping(dict(zip(self.wiring.network.nodes, initial, strict=True)))
