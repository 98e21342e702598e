"""The usual epidemics, as lists of transitions."""

from typing import Any

from cvmgraph._models.compartments import Compartments
from cvmgraph._models.parameters import ZERO, Setting
from cvmgraph._models.transitions import Transition


class _Epidemic(Compartments):
    """Each state leads to the next in `cycle`, at the rate that stands in that place."""

    def __init__(
        self, graph: Any, cycle: str, continuous: bool, spontaneous: Setting, **rates: Any
    ) -> None:
        transitions = [
            Transition(source, target, name, by="I" if source == "S" else None)
            for source, target, name in zip(cycle, cycle[1:], rates, strict=False)
        ]
        super().__init__(
            graph,
            dict.fromkeys(cycle),
            [*transitions, Transition("S", cycle[1], "spontaneous")],
            continuous=continuous,
            spontaneous=spontaneous,
            **rates,
        )

    def _arguments(self) -> dict[str, Any]:
        return dict(self._settings)

    def _described(self) -> dict[str, object]:
        described = {name: setting.description for name, setting in self._settings.items()}
        # Stored sweeps know a model by these, and the first ones had no such setting.
        return {name: x for name, x in described.items() if (name, x) != ("spontaneous", 0)}


class SIS(_Epidemic):
    """States "S" and "I": infected nodes infect their neighbours, and become susceptible again.

    A node that recovers is not infected again in that step. Means and correlations are those of
    being infected.

    Args:
        graph: A networkx graph, a scipy sparse or NumPy matrix whose row acts on its column, an
            infinite tree, or another model. Parallel edges are separate contacts,
            and self-loops do nothing.
        infection: The probability per step that one contact infects. A number, an edge
            attribute's name, a mapping from `(source, target)`, a matrix, or a function from `t`
            to any of these, for the step that produces time `t`.
        recovery: The probability per step that an infected node recovers. A number, a node
            attribute's name, a mapping from node, an array over nodes, or a function from `t` to
            any of these.
        spontaneous: The probability per step of an infection from outside, independent of the
            contacts. It is given as `recovery` is.
        continuous: The numbers are rates, and functions of `t` get a real time.
    """

    def __init__(
        self,
        graph: Any,
        *,
        infection: Setting,
        recovery: Setting,
        spontaneous: Setting = ZERO,
        continuous: bool = False,
    ) -> None:
        super().__init__(
            graph, "SIS", continuous, spontaneous, infection=infection, recovery=recovery
        )


class SIR(_Epidemic):
    """States "S", "I" and "R": a node that recovers stays immune. The arguments are as in `SIS`."""

    def __init__(
        self,
        graph: Any,
        *,
        infection: Setting,
        recovery: Setting,
        spontaneous: Setting = ZERO,
        continuous: bool = False,
    ) -> None:
        super().__init__(
            graph, "SIR", continuous, spontaneous, infection=infection, recovery=recovery
        )


class SIRS(_Epidemic):
    """As `SIR`, but a recovered node becomes susceptible with probability `waning` per step.

    `waning` is given in the same ways as `recovery`.
    """

    def __init__(
        self,
        graph: Any,
        *,
        infection: Setting,
        recovery: Setting,
        waning: Setting,
        spontaneous: Setting = ZERO,
        continuous: bool = False,
    ) -> None:
        rates = {"infection": infection, "recovery": recovery, "waning": waning}
        super().__init__(graph, "SIRS", continuous, spontaneous, **rates)


class SEIR(_Epidemic):
    """As `SIR`, but an infection leads to "E", in which a node does not yet infect others.

    It goes on to "I" with probability `onset` per step, given in the same ways as `recovery`.
    """

    def __init__(
        self,
        graph: Any,
        *,
        infection: Setting,
        onset: Setting,
        recovery: Setting,
        spontaneous: Setting = ZERO,
        continuous: bool = False,
    ) -> None:
        rates = {"infection": infection, "onset": onset, "recovery": recovery}
        super().__init__(graph, "SEIR", continuous, spontaneous, **rates)
