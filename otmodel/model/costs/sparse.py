"""A cost that lists the allowed pairs."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from otmodel.model.costs.base import SAMPLE, Cost, Index, largest_finite, smallest_magnitude
from otmodel.numerics.arrays import Array, Numbers, Plan, find, frozen
from otmodel.numerics.pairs import Pairs


class SparseCost(Cost):
    """A list of the allowed pairs with their costs."""

    forbids = True

    def __init__(self, pairs: Pairs, values: Array):
        self.pairs, self.values, self.shape = pairs, frozen(values), pairs.shape

    @property
    def count(self) -> int:
        return len(self.pairs)

    @property
    def matrix(self) -> Plan:
        return self.pairs.matrix(self.values).copy()

    def at(self, rows: Array, cols: Array) -> Array:
        places, found = find(self.pairs.keys, rows * self.shape[1] + cols)
        costs = np.full(found.shape, np.inf)
        costs[found] = self.values[places[found]]
        return costs

    def block(self, rows: Index, cols: Index) -> Array:
        return self.at(np.arange(self.shape[0])[rows, None], np.arange(self.shape[1])[None, cols])

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        (values,) = self.exact or (self.values,)
        return lift(values[np.searchsorted(self.pairs.keys, pairs.keys)])

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        hits = self.values - beta[self.pairs.cols] <= alpha[self.pairs.rows]
        return (
            self._thinned(self.pairs.keys[hits], beta, quota, blur)
            if quota is not None
            else self.pairs[hits]
        )

    def row_minima(self, beta: Array) -> Array:
        return -self.pairs.row_max(beta[self.pairs.cols] - self.values)

    def col_minima(self, alpha: Array) -> Array:
        return -self.pairs.col_max(alpha[self.pairs.rows] - self.values)

    @cached_property
    def smallest(self) -> float:
        return smallest_magnitude(self.values)

    @cached_property
    def largest(self) -> float:
        return largest_finite(self.values)

    @cached_property
    def sample(self) -> Array:
        return np.sort(self.values[:: 1 + self.count // SAMPLE]) if self.count else np.zeros(1)
