"""Derivatives of Glauber's rule.

Raising all scores alike changes nothing, so the slopes are those by every score but the first.
"""

from collections.abc import Collection

import numpy as np

from cvmgraph._factors.forms import Cotangent
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._models.cotangents import by_neighbour, dot
from cvmgraph._models.glauber_batches import GlauberBatch
from cvmgraph._support.arrays import Floats


def slopes(batch: GlauberBatch, sums: Floats) -> Floats:
    """As `Offer.slopes`, at the neighbours' part of the scores (rows, q, length)."""
    drawn, count = batch.heat_bath(sums), sums.shape[1]
    owns = count if batch.reads_own_state else 1
    found = np.empty((count - 1, batch.rows, owns, *drawn.shape[2:]))
    for state, slope in enumerate(found, 1):
        slope[:] = -drawn * drawn[:, :, state, None]
        slope[:, :, state] = 0.0
        slope[:, :, state] = -slope.sum(axis=2)  # since 1 - p would lose a small probability
    beta = np.where(np.isinf(batch.beta), 0.0, batch.beta)  # no derivative is handed out there
    return np.asarray(found * (beta * (1 - batch.keep))[:, None, None, None])


def pull_back(
    batch: GlauberBatch, sums: Floats, cotangent: Cotangent, names: Collection[str], *, table: bool
) -> LogLinear:
    """From a `Table` or an `IntegerSum`. A derivative that is not among `names` may be left 0."""
    drawn, rule, count = batch.heat_bath(sums), cotangent.rule, sums.shape[1]
    keep, beta = np.zeros((2, len(rule)))
    couplings, bias = np.zeros((len(rule), batch.degree)), np.zeros(rule.shape[:3])
    if "keep" in names:
        keep = dot(rule, np.eye(count)[None, :, :, None] - drawn)
    if set(names) - {"keep"}:
        # By the logarithm of the weight of each state but the first: (q - 1, nodes, own, n).
        by_weight = np.zeros((count - 1, *rule[:, :, 0].shape))
        for state, gain in enumerate(by_weight, 1):
            for other in set(range(count)) - {state}:
                both = drawn[:, :, state] * drawn[:, :, other]
                gain += both * (rule[:, :, state] - rule[:, :, other])
        redrawn = 1 - batch.keep
        scale = (redrawn * batch.beta)[:, None, None]
        bias[:, :, 1:] = np.einsum("knou->nok", by_weight)
        bias[:, :, 0] = -bias.sum(axis=2)
        joint = np.einsum("knou->knu", by_weight)
        if {"beta", "temperature"} & set(names):
            leads = sums[:, 1:] - sums[:, :1]
            beta = redrawn * (dot(joint.swapaxes(0, 1), leads) + dot(bias, batch.bias))
        bias *= scale
        if "coupling" in names:
            by_state = cotangent.by_neighbour
            if table:
                by_state = by_neighbour(joint, batch.degree, count) * scale
            assert by_state is not None
            signs = batch.interaction[:, 1:] - batch.interaction[:, :1]
            for gains, sign in zip(by_state, signs.T, strict=True):
                couplings += np.einsum("njx,x->nj", gains, sign)
    return LogLinear(couplings, batch.interaction, bias, beta, batch.tie, keep)
