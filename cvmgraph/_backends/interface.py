"""What the engine asks of a back end."""

from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

from cvmgraph._engine.planning.plan import Group
from cvmgraph._factors.forms import Form
from cvmgraph._support.arrays import Floats

Stages = Sequence[Sequence[Group]]
Run = Callable[[Floats, int], None]
Bind = Callable[[Sequence[Form | None]], Run]


@runtime_checkable
class BindsCourses(Protocol):
    """A `Bind` that can also take the factors of many steps, as `Model._course` gives them."""

    def over(self, factors: Sequence[Form | None], times: range) -> Run: ...


@runtime_checkable
class Backend(Protocol):
    """Runs a plan on flat arrays. Any object with this method can be passed as `backend`."""

    def prepare(self, stages: Stages, threads: int) -> Bind:
        """Do the work that depends on structure alone, and return a function `bind`.

        `bind(factors)` takes the factor of each group, stage by stage, or None for a group that
        has none. It returns `run(memory, time)`, which does the step that produces `time`, in
        place; time 0 fills the tables from the start. Several threads may call one `run`, each
        with its own memory.
        """
