"""Random factor graphs, and their distribution by a sum over all states."""

import itertools

import numpy as np
from hypothesis import strategies as st

import cvmgraph as cvm


def weights(graph):
    """The weight of every joint state, with an axis for each variable."""
    axes = {variable: axis for axis, variable in enumerate(graph.variables)}
    joint = np.ones(graph.sizes)
    for state in itertools.product(*map(range, graph.sizes)):
        for factor in graph.factors:
            joint[state] *= factor.values[tuple(state[axes[v]] for v in factor.variables)]
        for variable, observed in graph.evidence.items():
            seen = state[axes[variable]]
            likelihood = isinstance(observed, list)
            joint[state] *= (
                observed[seen] if likelihood else graph.states(variable)[seen] == observed
            )
    return joint


def marginal(graph, joint, variables):
    axes = [list(graph.variables).index(variable) for variable in variables]
    return np.einsum(joint, range(joint.ndim), axes) / joint.sum()


def assert_exact(result, graph, tolerance=1e-9):
    joint = weights(graph)
    assert result.converged
    assert abs(result.log_z - np.log(joint.sum())) < tolerance
    for row, variable in enumerate(graph.variables):
        expected = marginal(graph, joint, [variable])
        np.testing.assert_allclose(result.marginal(variable), expected, atol=tolerance)
        np.testing.assert_allclose(result.marginals[row, : len(expected)], expected, atol=tolerance)
    for belief in result.beliefs.values():
        expected = marginal(graph, joint, belief.variables)
        np.testing.assert_allclose(belief.values, expected, atol=tolerance)


@st.composite
def factor_graphs(draw, *, tree=False, zeros=True):
    """Up to six variables with mixed labels and sizes, with evidence. One state stays possible."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    labels = [0, "b", (1, 2), b"c", 4.5, frozenset("xy")][: draw(st.integers(1, 6))]
    sizes = dict(zip(labels, random.choice([1, 2, 2, 2, 3, 3], 6).tolist(), strict=False))
    count = len(labels)
    if tree:
        scopes, reached = [[place] for place in range(count) if random.random() < 0.6], 1
        while reached < count:
            new = min(random.integers(1, 3), count - reached)
            scopes.append([random.integers(reached), *range(reached, reached + new)])
            reached += new
    else:
        widths = random.choice([0, 1, 2, 2, 2, 2, 3], draw(st.integers(0, 12)))
        scopes = [random.permutation(count)[:width] for width in widths]
    share = draw(st.sampled_from([0, 0.3])) if zeros else 0
    factors = []
    for scope in scopes:
        variables = [labels[place] for place in random.permutation(np.array(scope, dtype=int))]
        shape = [sizes[variable] for variable in variables]
        table = np.array(random.uniform(0.3, 2, shape) * (random.random(shape) >= share))
        table[(0,) * len(shape)] = 1.5
        factors.append((variables, table))
    observed = draw(st.lists(st.sampled_from(labels), max_size=1))
    evidence = {variable: 0 if share else sizes[variable] - 1 for variable in observed}
    for variable in draw(st.lists(st.sampled_from(labels), max_size=1)):
        evidence.setdefault(variable, random.uniform(0.1, 1, sizes[variable]).tolist())
    return cvm.FactorGraph(factors, states=sizes).with_evidence(evidence)


def ising(graph, *, beta=1.0, **options):
    return cvm.FactorGraph.from_ising(cvm.KineticIsing(graph, beta=beta, **options))
