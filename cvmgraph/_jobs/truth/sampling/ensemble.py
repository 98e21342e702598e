"""All runs of a simulation, advanced together one step at a time."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cvmgraph._jobs.truth.sampling.draws import STRIDE
from cvmgraph._jobs.truth.sampling.lanes import RUNS_AT_ONCE, WIDTH, WORDS
from cvmgraph._jobs.truth.sampling.rules import Sampler
from cvmgraph._jobs.truth.sampling.tallies import count_groups, count_pairs, count_states, sum_pairs
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.threads import share_out

_CALL = 1 << 18  # passes over a batch in one call of a kernel: a few milliseconds
_WORTH_A_THREAD = 1 << 15
_GROUPS = 32

Ends = tuple[Integers, Integers]
Bits = NDArray[np.uint64]  # the states of all runs at one time, as in `draws`
Mover = Callable[[Bits, tuple[int, int], int], Iterator[None]]  # it is given runs and an origin
Requested = Mapping[Any, tuple[Ends, int]]  # pairs of nodes with their lag, under any key


@attrs.frozen(eq=False)
class PairSum:
    """A sum over pairs of nodes of weight * scales[one state - 1, the other - 1], at two lags."""

    ends: Ends
    lags: tuple[int, int]
    weights: Floats
    scales: Floats


@attrs.frozen(eq=False)
class Tally:
    """What was counted at one time. State 0 is left out everywhere."""

    counts: Integers  # (node, state - 1), over runs
    pairs: Mapping[Any, Integers]  # (pair, state now - 1, state then - 1), over runs
    populations: Integers  # (state - 1, run), over nodes
    sums: Floats  # (run,), of the terms


def ensemble_bytes(size: int, count: int, runs: int, depth: int) -> int:
    """The memory for runs that remember `depth` earlier times."""
    lanes = -(-runs // RUNS_AT_ONCE) * RUNS_AT_ONCE
    return lanes * ((depth + 1) * size * (count - 1) // 8 + 24 * count + 24)


class Ensemble:
    """The runs. Threads share out whole batches, and sums over runs are integers, so that the
    result is the same for any number of threads."""

    def __init__(
        self, size: int, count: int, *, runs: int, seed: int, depth: int, threads: int
    ) -> None:
        self._runs, self._batches = runs, -(-runs // RUNS_AT_ONCE)
        self._shape = (self._batches, size, count - 1, WORDS)
        self._history = deque(np.zeros(self._shape, np.uint64) for _ in range(depth + 1))
        self._origin = int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
        # Runs that only fill the last batch are held in state 0, which no tally counts.
        in_use = np.arange(RUNS_AT_ONCE) < runs - (self._batches - 1) * RUNS_AT_ONCE
        self._in_use = np.packbits(in_use, bitorder="little").view("<u8")
        worth = 8 * size * self._batches // _WORTH_A_THREAD
        self._threads = max(1, min(threads, self._batches, worth))
        self._most_threads = threads
        self._stop = threading.Event()

    def advance(
        self, rules: Sequence[Sampler], pairs: Requested, terms: Sequence[PairSum]
    ) -> Tally:
        """Draw the next time, and count its states, the `pairs` at their lags, and the `terms`.

        With no rules, the present is counted.
        """
        self._history.rotate(1 if rules else 0)
        batches, size, planes, _ = self._shape
        populations = np.zeros((batches, planes, RUNS_AT_ONCE), np.int32)
        sums = np.zeros(batches * RUNS_AT_ONCE if terms else 0)
        cost = 1 + size + sum(rule.cost * len(rule.nodes) for rule in rules)

        def work(share: int) -> tuple[Integers, dict[Any, Integers]]:
            counts = np.zeros((size, planes), np.int64)
            joint = {
                key: np.zeros((len(ends[0]), planes, planes), np.int64)
                for key, (ends, _) in pairs.items()
            }
            first, last = (batches * k // self._threads for k in (share, share + 1))
            for begin, end in self._pieces(last - first, cost):
                some = first + begin, first + end
                self._draw(rules, some)
                for nodes in self._pieces(size, planes):
                    count_states(self._history[0], nodes, some, counts, populations)
                for key, (ends, lag) in pairs.items():
                    self._count_pairs(ends, self._history[lag], some, joint[key])
                for term in terms:
                    self._sum_pairs(term, some, sums)
            return counts, joint

        (counts, joint), *others = self._shared_out(work)
        for more, more_joint in others:
            counts += more
            for key in joint:
                joint[key] += more_joint[key]
        self._origin += size * batches * STRIDE
        by_run = populations.swapaxes(0, 1).reshape(planes, batches * RUNS_AT_ONCE)
        return Tally(counts, joint, by_run[:, : self._runs], sums[: self._runs])

    def move(self, mover: Mover) -> None:
        """Let `mover` change the present in place. Threads share out whole words of runs."""
        words = -(-self._runs // WIDTH)
        threads = max(
            1, min(self._most_threads, words, self._runs * self._shape[1] // _WORTH_A_THREAD)
        )

        def work(share: int) -> None:
            first, last = (
                min(words * k // threads * WIDTH, self._runs) for k in (share, share + 1)
            )
            with self._stopping():
                for _ in mover(self._history[0], (first, last), self._signed_origin):
                    if self._stop.is_set():
                        return

        with self._stopping():
            share_out(work, range(threads), threads)
        self._origin += self._runs

    def snapshot(self) -> Bits:
        """A copy of the present, to count pairs with later."""
        return self._history[0].copy()

    def joint(self, ends: Ends, then: Bits | None) -> Integers:
        """The counts of `Tally.pairs`, with the second nodes in a snapshot or else at present."""
        planes = self._shape[2]
        counts = np.zeros((len(ends[0]), planes, planes), np.int64)
        for batches in self._pieces(self._batches, counts.size):
            self._count_pairs(ends, self._history[0] if then is None else then, batches, counts)
        return counts

    def groups(self) -> tuple[Integers, Integers]:
        """The present counts (group, node, state - 1) in groups of runs, and the groups' sizes."""
        width = min(WIDTH, 1 << max((self._runs // _GROUPS).bit_length() - 1, 0))
        masks = np.array([((1 << width) - 1) << low for low in range(0, WIDTH, width)], np.uint64)
        sizes = np.bincount(np.arange(self._runs) // width % _GROUPS)
        batches, size, planes, _ = self._shape
        counts = np.zeros((len(sizes), size, planes), np.int64)
        for nodes in self._pieces(size, batches * planes):
            count_groups(self._history[0], nodes, masks, counts)
        return counts, sizes

    def _count_pairs(
        self, ends: Ends, then: Bits, batches: tuple[int, int], joint: Integers
    ) -> None:
        now = self._history[0]
        for low, high in self._pieces(len(joint), self._shape[2] ** 2):
            count_pairs(now, then, (ends[0][low:high], ends[1][low:high]), batches, joint[low:high])

    def _sum_pairs(self, term: PairSum, batches: tuple[int, int], sums: Floats) -> None:
        later, earlier = (self._history[lag] for lag in term.lags)
        for low, high in self._pieces(len(term.weights), term.scales.size):
            ends = term.ends[0][low:high], term.ends[1][low:high]
            sum_pairs(later, earlier, ends, batches, term.weights[low:high], term.scales, sums)

    @property
    def _signed_origin(self) -> int:
        return (self._origin + 2**63) % 2**64 - 2**63

    def _draw(self, rules: Sequence[Sampler], batches: tuple[int, int]) -> None:
        new, old, origin = self._history[0], self._history[1], self._signed_origin
        for rule in rules:
            for low, high in self._pieces(len(rule.nodes), rule.cost):
                rule.draw(old, new, rule.links, rule.nodes[low:high], batches, origin, rule.arrays)
        if batches[1] == self._batches and self._runs % RUNS_AT_ONCE:
            new[-1] &= self._in_use

    def _pieces(self, length: int, cost: int) -> Iterator[tuple[int, int]]:
        """Ranges short enough for Ctrl-C to be heard between them."""
        stride = max(1, _CALL // max(cost, 1))
        for low in range(0, length, stride):
            if self._stop.is_set():
                return
            yield low, min(low + stride, length)

    def _shared_out(self, work: Callable[[int], Any]) -> list[Any]:
        results: list[Any] = [None] * self._threads

        def do(share: int) -> None:
            with self._stopping():
                results[share] = work(share)

        with self._stopping():
            share_out(do, range(self._threads), self._threads)
        return results

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        """After an error or Ctrl-C in this block, the other threads end within one call."""
        try:
            yield
        except BaseException:
            self._stop.set()
            raise
