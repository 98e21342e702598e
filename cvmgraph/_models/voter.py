"""The voter model."""

import functools
from collections.abc import Collection

import numpy as np

from cvmgraph._factors.forms import (
    DUAL,
    Cotangent,
    Offer,
    Products,
    Table,
)
from cvmgraph._models.batches import offer
from cvmgraph._models.cotangents import Gains, dot
from cvmgraph._models.opinions import Opinion, OpinionBatch, OpinionStep
from cvmgraph._models.pairs import before_multiplying, multiplied_out
from cvmgraph._models.parameters import (
    FINITE,
    Bounds,
)
from cvmgraph._support.arrays import Integers


class Voter(Opinion):
    """Each node copies the state of a random neighbour. One with no neighbour keeps its own.

    Args:
        graph: As for `KineticIsing`.
        states: Their number `q`, for the labels `0` to `q - 1`, or the labels.
        weight: A neighbour is picked in proportion to this, which is given as `coupling` is to
            `KineticIsing`. Parallel edges add up, and by a self-loop a node copies itself.
        noise: The probability that a node instead takes a state at random, all being equally
            likely. It is given as `field` is to `KineticIsing`.
        keep: The probability that a node skips the step, given likewise.
        values: As for `Dynamics`.
        continuous: Time is continuous, and each node updates at the rate `1 - keep`.
    """

    _weight_bounds = Bounds(0.0, FINITE.high, "give a finite weight of at least 0")

    def _rule_offers(self, batch: OpinionBatch) -> list[Offer]:
        count, (rows, degree) = len(self.states), batch.weights.shape
        make = functools.partial(offer, rows=rows, degree=degree)
        products = functools.partial(self._products, batch)

        def table() -> Table:
            return multiplied_out(products(), range(count))

        return [
            make(Table, table, length=count**degree, width=count * (count + 2)),
            make(Products, products, length=count, width=2 * count * (degree + count)),
        ]

    def _products(self, batch: OpinionBatch) -> Products:
        """Term `a` adds up the shares of the neighbours in state `a`."""
        same, (rows, degree) = np.eye(len(self.states)), batch.weights.shape
        alone = batch.size == 0
        size = batch.size + alone
        factors = np.ones((rows, degree, *same.shape, 2))
        factors[..., 1] = (batch.weights / size[:, None])[:, :, None, None] * same
        weights = np.zeros((rows, len(same), *same.shape, 2))
        weights[..., 1] = same
        weights[..., 0, 0] = ((batch.by_node["weight"] + alone) / size)[:, None, None] * same
        return Products(factors, weights, DUAL)

    def _require_derivative(self, name: str, time: int) -> None:
        super()._require_derivative(name, time)
        if name == "weight":
            self._require_shares(name, time)

    def _pull_back(
        self,
        nodes: Integers,
        slots: Integers,
        step: OpinionStep,
        form: type,
        cotangent: Cotangent,
        names: Collection[str],
    ) -> Gains:
        gains = super()._pull_back(nodes, slots, step, form, cotangent, names)
        if "weight" not in names:
            return gains
        batch = self._batch(nodes, slots, step)
        if form is Table:
            mixed = self._mixed(batch, self._products(batch))
            assert isinstance(mixed, Products)
            cotangent = before_multiplying(mixed, cotangent.rule)
        assert cotangent.factors is not None
        # First by the shares, and then by the weights that they are the shares of.
        shares = np.einsum("njxx->nj", cotangent.factors[..., 1])
        own = np.trace(cotangent.rule[..., 0, 0], axis1=1, axis2=2)
        own = own * (1 - batch.by_node["keep"]) * (1 - batch.by_node["noise"])
        size = np.where(batch.size > 0, batch.size, np.inf)
        mean = (dot(shares, batch.weights) + own * batch.by_node["weight"]) / size
        gains.by_slot["weight"] = (shares - mean[:, None]) / size[:, None]
        gains.by_node["weight"] = (own - mean) / size
        return gains
