"""Derivatives by differences of `evolve`, as the oracle for `gradient`."""

import warnings

import numpy as np

import cvmgraph as cvm


class Sum:
    """A weighted sum of marginals, with random weights."""

    def __init__(self, model, approximation, start=None, steps=4, backend="numpy"):
        self.generator = generator = np.random.default_rng(0)
        shape = len(model.nodes), len(model.states)
        if start is None:
            start = generator.dirichlet([4] * shape[1], shape[0])
        self.model, self.approximation, self.steps = model, approximation, steps
        self.start, self.backend = model.initial_marginals(start), backend
        self.weights = generator.normal(size=(steps + 1, *shape))
        self._engine = cvm.Engine(model, approximation, backend="numpy")

    def gradient(self, **options):
        given = {"steps": self.steps, "initial": self.start, "weights": self.weights}
        return cvm.gradient(
            self.model, self.approximation, backend=self.backend, **given, **options
        )

    def value(self, start=None, **changes):
        engine = self._engine.with_model(self.model.replace(**changes))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cvm.Caution)  # of constraints that are missed
            run = engine.evolve(steps=self.steps, initial=self.start if start is None else start)
        return (self.weights * run.marginals).sum()

    def toward(self, node, state):
        """The slope as a node's start moves toward a state."""
        change = np.zeros_like(self.start)
        change[node] = np.eye(change.shape[1])[state] - self.start[node]
        return one_sided(lambda x: self.value(self.start + x * change))

    def along(self, name, given, found):
        """The slope along a random change of a setting: as `found` has it, and by differences."""
        if not isinstance(given, dict):
            change = self.generator.normal(size=np.shape(given))
            slope = central(lambda x: self.value(**{name: given + x * change}))
            return np.sum(found * change), slope
        change = dict(zip(given, self.generator.normal(size=len(given)), strict=True))

        def moved(x):
            return self.value(**{name: {key: given[key] + x * change[key] for key in given}})

        return sum(found[key] * change[key] for key in given), central(moved)


def central(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


def one_sided(function, step=1e-6):
    return (4 * function(step) - 3 * function(0.0) - function(2 * step)) / (2 * step)
