"""Find the stationary point of the functional of `history(n)`, given observations."""

import bisect
import functools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from cvmgraph._factors.markov import Model
from cvmgraph._jobs.posteriors.arithmetic import FLOATS, LOGARITHMS, SUPPORT, Arithmetic
from cvmgraph._jobs.posteriors.batches import working_memory
from cvmgraph._jobs.posteriors.histories import most_moves, moves_of
from cvmgraph._jobs.posteriors.mixing import depth_within
from cvmgraph._jobs.posteriors.observations import Likelihoods
from cvmgraph._jobs.posteriors.rules import allowed_moves, read_rules
from cvmgraph._jobs.posteriors.settling import Outcome, settle
from cvmgraph._jobs.posteriors.sweeps import EvidenceTerm, Strained, Sweeper, least_logarithm
from cvmgraph._jobs.posteriors.warming import warm
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.caution import caution
from cvmgraph._support.errors import InvalidValueError
from cvmgraph._support.memory import memory_limit, require_memory
from cvmgraph._trajectories.posterior import Messages

MOST_SWEEPS = 2000
# Blending sweeps mostly saves time, so on a small machine it lets a run grow to no more than this.
_MODEST = 6 * 10**9
# A quadrature is right to about 1e-13, in absolute terms.
_LEAST_BY_QUADRATURE = math.log(1e-9)


@attrs.frozen(eq=False)
class Answer:
    marginals: Floats  # (times, nodes, states)
    log_evidence: float
    converged: bool
    residual: float  # the largest change of a marginal in the last sweep
    sweeps: int


@attrs.frozen(eq=False)
class Solution(Answer):
    _sweeper: Sweeper

    @property
    def messages(self) -> Messages:
        sweeper = self._sweeper
        return Messages(sweeper.moves.paths, sweeper.arithmetic.decode(sweeper.messages))

    def terms(self) -> Iterator[EvidenceTerm]:
        """Every node is in one of them."""
        return self._sweeper.terms()


def solve(
    model: Model,
    *,
    memory: int,
    start: Floats,
    likelihoods: Likelihoods,
    earlier: Messages | None = None,
    tolerance: float = 1e-10,
    max_sweeps: int = MOST_SWEEPS,
    threads: int = 1,
    advance: Callable[[int], object] = lambda count: None,
) -> Solution:
    """Solve `history(memory)`. `earlier` has a row for each slot; one of zeros says nothing."""
    problem = Problem(model, memory, start, likelihoods, threads)
    table, rest = likelihoods.logarithms(start)
    messages = np.ones(problem.shape)
    if earlier is not None:
        warm(messages, problem.moves, earlier)

    def settled(arithmetic: Arithmetic, messages: Floats) -> tuple[Sweeper, Outcome, float]:
        sweeper = problem.sweeper(arithmetic, table, messages)
        outcome = settle(sweeper, tolerance, max_sweeps, problem.depth, advance)
        return sweeper, outcome, sweeper.log_evidence()

    try:
        found = settled(FLOATS, messages)
    except Strained:
        found = None  # outside the handler, whose traceback holds the failed run's memory
    if found is None:
        problem.find_support(messages)
        with np.errstate(divide="ignore"):
            np.log(messages, out=messages)
        try:
            found = settled(LOGARITHMS, messages)
        except Strained:
            raise InvalidValueError(
                "the observations are impossible, or need a move whose chance the rule gives only "
                "as the difference of two nearly equal numbers; allow for wrong observations"
            ) from None
    sweeper, outcome, log_evidence = found
    problem.tell_of_lost_digits(sweeper)
    marginals = np.minimum(sweeper.marginals.swapaxes(0, 1), 1, order="C")
    converged = outcome.residual <= tolerance
    return Solution(
        marginals, log_evidence + rest, converged, outcome.residual, outcome.sweeps, sweeper
    )


class Problem:
    """The rules and the moves of a run that fits in memory."""

    def __init__(
        self, model: Model, memory: int, start: Floats, likelihoods: Likelihoods, threads: int
    ) -> None:
        self._model, self._start, self._likelihoods = model, start, likelihoods
        self._threads = threads
        times, _, states = likelihoods.shape
        self._require_room(states, memory)  # the fewest there can be, before any rule is read
        self._rules = read_rules(model, times - 1)
        allowed = allowed_moves(self._rules, states)
        size = self._require_room(most_moves(allowed, memory), memory)
        self.moves = moves_of(allowed, memory)
        self.shape = len(model._network.neighbours), times, len(self.moves.before) * states
        limit = memory_limit()
        spare = min(limit * 4 // 5, max(_MODEST, limit // 4)) - size
        self.depth = depth_within(spare, math.prod(self.shape), math.prod(likelihoods.shape))

    def _require_room(self, moves: int, memory: int) -> int:
        network, (times, nodes, states) = self._model._network, self._likelihoods.shape
        arcs = len(network.neighbours)
        # Beside the messages: transmissions, and a few copies of the likelihoods and marginals.
        size = 8 * times * (arcs * (moves * states + 1) + 6 * nodes * states)
        size += self._threads * working_memory(network, times, moves, states)
        require_memory(
            size,
            f"the posterior of {nodes:,} nodes and {arcs // 2:,} edges over {times - 1:,} steps",
            "take fewer steps" + (", a shorter history" if memory > 1 else "") + " or fewer edges",
        )
        return size

    def sweeper(self, arithmetic: Arithmetic, table: Floats, messages: Floats) -> Sweeper:
        rules = [each.support() for each in self._rules] if arithmetic is SUPPORT else self._rules
        return Sweeper(
            self._model,
            rules,
            self.moves,
            table,
            messages,
            arithmetic=arithmetic,
            threads=self._threads,
        )

    def tell_of_lost_digits(self, sweeper: Sweeper) -> None:
        """Warn if the result rests on a move that is too rare for the contraction."""
        network = self._model._network
        inexact = {network.degrees[each.nodes[0]] for each in self._rules if not each.exact}
        if not inexact and not sweeper.arithmetic.logarithmic:
            return
        for term in sweeper.terms():
            degree = term.slots.shape[1]
            least = _LEAST_BY_QUADRATURE if degree in inexact else least_logarithm(degree)
            found = np.argwhere((term.chances > 1e-6) & (term.log_totals < least))
            if len(found):
                step, row, _ = found[0]
                caution(
                    f"the observations need node {network.nodes[term.nodes[row]]!r} to reach its "
                    f"state at time {step + 1} with a chance below 1e{least / math.log(10):.0f}, "
                    "which is too small to compute; the log evidence and the marginals around it "
                    "may be wrong, so allow for wrong tests or for noise in the rule"
                )
                return

    def find_support(self, messages: Floats) -> None:
        """Set the messages to 1 where they can be other than 0, or refuse the observations.

        No value decides this, since a value can underflow.
        """
        likelihoods = self._likelihoods
        hard = likelihoods.ruling_out()
        sweeper = self.sweeper(SUPPORT, likelihoods.logarithms(self._start)[0], messages)
        impossible = functools.partial(self._is_impossible, sweeper)
        if impossible(hard):
            counts = range(1, len(hard))
            first = bisect.bisect(counts, False, key=lambda count: impossible(hard[:count]))
            raise likelihoods.impossible(int(hard[first]))

    def _is_impossible(self, sweeper: Sweeper, chosen: Integers) -> bool:
        sweeper.observe(self._likelihoods.logarithms(self._start, chosen)[0])
        sweeper.messages[:] = 1
        before, now = None, sweeper.messages.size
        try:
            while now != before:
                sweeper.sweep(damping=0)
                before, now = now, int(np.count_nonzero(sweeper.messages))
        except Strained:
            return True
        return False
