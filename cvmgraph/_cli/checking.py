"""`run --check`: how wrong the run at hand is, where, and what to try next."""

import math
import textwrap
import warnings
from typing import Any

import attrs
import numpy as np

import cvmgraph as cvm
from cvmgraph._cli.advice import remedies
from cvmgraph._cli.clock import Clock
from cvmgraph._cli.options import OptionGroup, Options, UsageError, add_switch
from cvmgraph._support.arrays import Floats
from cvmgraph._support.errors import Drifting

# The sampler reads about this many nodes and neighbours in a second.
_BUDGET = 2e9
_FEWEST_RUNS, _MOST_RUNS, _FEWEST_STEPS = 250, 100_000, 5
_STEPS_IN_AN_EVENT = 100  # of a node, by their cost
_ENUMERABLE = 1024  # joint states
_GOOD = 0.005  # a mean error that a plot does not show
_WORST = 5


def add_check_option(group: OptionGroup) -> None:
    add_switch(group, "--check", "measure the error against a short simulation, and advise")


@attrs.frozen
class Check:
    settings: dict[str, Any]  # those of `runs`, `seed` and `threads` that were typed

    def report(
        self, model: cvm.Model, approximation: cvm.Approximation, initial: Any, clock: Clock
    ) -> None:
        settings = self._affordable(model, clock)
        with warnings.catch_warnings(record=True) as told:  # the run itself has shown them
            warnings.simplefilter("always", cvm.Caution)
            table = cvm.compare(model, [approximation], initial=initial, progress=True, **settings)
        [found], runs = table._measured.values(), table.reference.runs
        low, high = found.mean_interval
        span = (
            ""
            if clock.get("steps") == (steps := settings.get("steps"))
            else f", over the first {steps} steps"
        )
        print(f"\ncheck against {table._reference_name()}{span}")
        interval = f" (95% interval {low:.3g} to {high:.3g})" if runs else ""
        print(f"error of a node: {round(found.mean, 12):.3g}{interval}")
        if worst := _worst_nodes(model, found.by_node, found.noise_by_node):
            print(f"worst nodes: {worst}")
        if high < _GOOD:
            advice = [f"nothing, since the error is below {_GOOD}"]
        elif runs and low == 0:
            advice = [f"--runs {10 * runs}, since the noise of these runs hides the error"]
        else:
            drifts = any(each.category is Drifting for each in told)
            truth = table.reference
            advice = list(remedies(model, approximation, truth, found.by_node, drifts=drifts))
        for line in advice:
            print(textwrap.fill(f"try next: {line}", 100, subsequent_indent=" " * 10))

    def _affordable(self, model: cvm.Model, clock: Clock) -> dict[str, Any]:
        """A truth that takes seconds. It follows from sizes, not a clock, so that it repeats."""
        network, states = model._network, len(model.states)
        size = len(network.nodes)
        if not self.settings.keys() & {"runs", "seed"} and states ** min(size, 64) <= _ENUMERABLE:
            return self.settings | clock
        node_steps = _BUDGET / ((size + len(network.neighbours)) * (states - 1 or 1))
        if "times" in clock:
            rates = (x for x in model.parameters.values() if isinstance(x, float) and x < math.inf)
            events = clock["times"][-1] * max([1, *rates]) + len(clock["times"]) / 4
            steps = _STEPS_IN_AN_EVENT * events
        elif "runs" in self.settings:
            steps = clock["steps"]
        else:
            steps = min(clock["steps"], max(int(4 * node_steps / _FEWEST_RUNS), _FEWEST_STEPS))
            clock = {"steps": steps}
        runs = min(max(node_steps / max(steps, 1), _FEWEST_RUNS), _MOST_RUNS)
        return {"runs": int(float(f"{runs:.2g}")), **self.settings, **clock}


def read_check(options: Options) -> Check | None:
    if not options.take("check"):
        return None
    if options.peek("runs") == 1:
        raise UsageError("--check needs at least 2 runs; raise --runs, or leave it out")
    threads = {"threads": options.peek("threads")} if "threads" in options else {}
    return Check(options.take_given("runs", "seed") | threads)


def _worst_nodes(model: cvm.Model, errors: Floats, noise: Floats) -> str:
    errors, nodes = errors.round(12), model.nodes
    worst = [node for node in np.argsort(-errors, kind="stable")[:_WORST] if errors[node]]
    listed = ", ".join(f"{nodes[node]!r} {errors[node]:.2g}" for node in worst)
    # The largest of n normal deviates is near the square root of 2 log n.
    chance = np.sqrt(2 * np.log(2 * len(nodes))) * noise[worst]
    return listed + " (which may be noise)" * bool(worst and (errors[worst] < chance).all())
