"""The exact log likelihood of runs that were seen in full: the sum of log W over their moves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvmgraph._backends.compiling import kernel
from cvmgraph._factors.forms import Cotangent, IntegerSum, Offer, Products, Table
from cvmgraph._factors.loglinear import LogLinear
from cvmgraph._factors.markov import Model
from cvmgraph._jobs.fitting.cases import Cases, count_cases
from cvmgraph._jobs.fitting.runs import Seen, about
from cvmgraph._jobs.truth.sampling.rules import as_integer_sum
from cvmgraph._models.derivatives import Derivatives
from cvmgraph._support.arrays import Floats, Integers
from cvmgraph._support.errors import InvalidValueError


class ExactLikelihood:
    def __init__(self, runs: Sequence[Seen], model: Model) -> None:
        self._names = [run.name for run in runs]
        self._rest = math.fsum(run.rest for run in runs)
        self._cases = count_cases(runs, model)

    def add(self, derivatives: Derivatives) -> float:
        """The log likelihood under `derivatives.model`. Its derivatives are added to those."""
        model, total = derivatives.model, self._rest
        for time, batches in self._cases.items():
            parts = []
            for cases in batches:
                offer = _cheapest(model._offers(cases.nodes, cases.slots, time), cases)
                with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                    logarithms, cotangent = _evaluate(offer, cases, derivatives)
                if not (possible := logarithms > -np.inf).all():
                    raise self._impossible(model, cases, int(possible.argmin()))
                total += float((cases.counts * logarithms).sum())
                parts.append((cases.nodes, cases.slots, offer, cotangent))
            derivatives.add(time, parts)
        return total

    def _impossible(self, model: Model, cases: Cases, case: int) -> Exception:
        run, time = cases.examples[case]
        node = model._network.nodes[cases.nodes[cases.rows[case]]]
        own, next = model.states[cases.own[case]], model.states[cases.next[case]]
        message = (
            f"node {node!r} goes from {own!r} to {next!r} at time {time}, which the model rules "
            "out; if the record can be wrong, give it as a test or a gap, and if a change can "
            "come from outside, fit spontaneous or noise as well"
        )
        return InvalidValueError(about(self._names[run], message))


def _cheapest(offers: Sequence[Offer], cases: Cases) -> Offer:
    def cost(offer: Offer) -> int:
        if offer.form is LogLinear:
            return 0
        return offer.length * (
            cases.neighbours.nnz + 1 if offer.form is Products else len(cases.nodes) * 4
        )

    return min((offer for offer in offers if offer.exact), key=cost)


def _evaluate(offer: Offer, cases: Cases, derivatives: Derivatives) -> tuple[Floats, Any]:
    """The logarithm of the chance of each case, and the cotangent of the form."""
    form: Any = offer.build()
    if isinstance(form, LogLinear):
        return _log_linear(form, cases)
    if isinstance(form, Products):
        return _products(form, cases)
    assert isinstance(form, Table | IntegerSum)
    summed = as_integer_sum(form, cases.slots.shape[1], len(derivatives.model.states))
    return _integer_sum(summed, derivatives.slopes(offer), cases)


def _totals(places: Integers, numbers: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(places, numbers, count), float)


def _for_each_node(array: NDArray[Any], cases: Cases) -> NDArray[Any]:
    return np.broadcast_to(array, (len(cases.nodes), *array.shape[1:]))


def _integer_sum(form: IntegerSum, slopes: Floats | None, cases: Cases) -> tuple[Floats, Cotangent]:
    response, increments = (_for_each_node(x, cases) for x in (form.response, form.increments))
    sums = (cases.neighbours @ increments.ravel()).astype(np.int64)
    entries = cases.rows, cases.own % response.shape[1], cases.next, sums
    chances = response[entries]
    gains = cases.counts / chances
    rule = _totals(np.ravel_multi_index(entries, response.shape), gains, response.size)
    by_neighbour = [
        cases.neighbours.T @ (gains * _for_each_node(slope, cases)[entries])
        for slope in (() if slopes is None else slopes)
    ]
    by_state = np.reshape(by_neighbour, (len(by_neighbour), *increments.shape))
    return np.log(chances), Cotangent(rule.reshape(response.shape), by_neighbour=by_state)


def _log_linear(form: LogLinear, cases: Cases) -> tuple[Floats, LogLinear]:
    """In logarithms, so that no chance underflows. Arrays have the axes (next state, case)."""
    rows, count = cases.rows, len(form.interaction)
    bias, couplings = _for_each_node(form.bias, cases), _for_each_node(form.couplings, cases)
    beta, tie, keep = (x if len(x) == 1 else x[rows] for x in (form.beta, form.tie, form.keep))
    places = rows * bias.shape[1] + cases.own % bias.shape[1]
    # Only the lead of a state over the first counts.
    signs, leads = form.interaction - form.interaction[:, :1], np.zeros((count, len(rows)))
    for state in range(1, count):
        leads[state] = cases.neighbours @ (couplings[:, :, None] * signs[:, state]).ravel()
        leads[state] += (bias[..., state] - bias[..., 0]).ravel()[places]
    gaps = leads.max(axis=0) - leads
    exponents = np.where(gaps <= tie, 0.0, -beta * gaps)
    drawn = np.exp(exponents)
    sums, made = drawn.sum(axis=0), cases.next == np.arange(count)[:, None]
    logarithms = log_drawn = np.where(made, exponents, 0.0).sum(axis=0) - np.log(sums)
    stays, gains = cases.own == cases.next, cases.counts
    if keep.any():
        redrawn = np.log1p(-keep) + log_drawn
        logarithms = np.logaddexp(np.log(keep * stays), redrawn)
        gains = gains * np.exp(redrawn - logarithms)
    by_keep = np.where(stays, np.exp(-logarithms), 0.0) - np.exp(log_drawn - logarithms)
    by_exponent = gains * (made - drawn / sums)
    by_score = by_exponent * np.where(beta < np.inf, beta, 0.0)
    by_bias = np.stack([_totals(places, x, bias.size // count) for x in by_score], axis=1)
    by_coupling: Any = sum(
        (cases.neighbours.T @ by_score[state]).reshape(*couplings.shape, count) @ signs[:, state]
        for state in range(1, count)
    )
    by_beta, by_keep = (
        _totals(rows, x, len(bias))
        for x in ((by_exponent * leads).sum(axis=0), cases.counts * by_keep)
    )
    return logarithms, LogLinear(
        by_coupling, form.interaction, by_bias.reshape(bias.shape), by_beta, form.tie, by_keep
    )


def _products(form: Products, cases: Cases) -> tuple[Floats, Cotangent]:
    factors, weights = (
        np.array(_for_each_node(x, cases), order="C") for x in (form.factors, form.weights)
    )
    by_factors, by_weights = np.zeros_like(factors), np.zeros_like(weights)
    chances, flat = np.empty(len(cases.rows)), (-1, *factors.shape[3:])
    _multiply(
        (factors.reshape(flat), weights, float(form.square[0]), float(form.square[1])),
        (cases.rows, cases.own % weights.shape[1], cases.next, cases.counts),
        cases.neighbours.indices.astype(np.int64).reshape(len(chances), factors.shape[1]),
        (chances, by_factors.reshape(flat), by_weights),
    )
    return np.log(chances), Cotangent(by_weights, factors=by_factors)


@kernel
def _multiply(
    form: tuple[Floats, Floats, float, float],
    cases: tuple[Integers, Integers, Integers, Floats],
    columns: Integers,
    results: tuple[Floats, Floats, Floats],
) -> None:
    """Multiply the neighbours' pairs from the first, and hand the derivative back from the last."""
    factors, weights, unit, mixed = form
    rows, owns, nexts, counts = cases
    chances, by_factors, by_weights = results
    degree, terms = columns.shape[1], factors.shape[1]
    before = np.empty((terms, degree + 1, 2))
    for case in range(len(rows)):
        row, own, state, chance = rows[case], owns[case], nexts[case], 0.0
        for k in range(terms):
            a, b = 1.0, 0.0
            for j in range(degree):
                before[k, j, 0], before[k, j, 1] = a, b
                c, d = factors[columns[case, j], k, 0], factors[columns[case, j], k, 1]
                a, b = a * c + unit * b * d, a * d + b * c + mixed * b * d
            before[k, degree, 0], before[k, degree, 1] = a, b
            chance += a * weights[row, own, state, k, 0] + b * weights[row, own, state, k, 1]
        chances[case], gain = chance, counts[case] / chance
        for k in range(terms):
            by_weights[row, own, state, k, 0] += gain * before[k, degree, 0]
            by_weights[row, own, state, k, 1] += gain * before[k, degree, 1]
            u, v = gain * weights[row, own, state, k, 0], gain * weights[row, own, state, k, 1]
            for j in range(degree - 1, -1, -1):
                a, b, column = before[k, j, 0], before[k, j, 1], columns[case, j]
                by_factors[column, k, 0] += u * a + v * b
                by_factors[column, k, 1] += u * unit * b + v * (a + mixed * b)
                c, d = factors[column, k, 0], factors[column, k, 1]
                u, v = u * c + v * d, u * unit * d + v * (c + mixed * d)
