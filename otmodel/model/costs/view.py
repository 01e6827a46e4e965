"""Part of a cost, in other units, without a copy. For solvers: it bounds no rounding error."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from otmodel.model.costs.base import Cost, Index
from otmodel.numerics.arrays import HUGE, Array
from otmodel.numerics.pairs import Pairs


class CostView(Cost):
    """(C − shift)/unit on some rows and columns of `parent`. A C over `ceiling` is forbidden."""

    def __init__(
        self,
        parent: Cost,
        rows: Array,
        cols: Array,
        shift: float = 0,
        unit: float = 1,
        ceiling: float = np.inf,
    ):
        self.parent, self.rows, self.cols = parent, rows, cols
        self.shift, self.unit, self.ceiling = shift, unit, ceiling
        self.shape, self.forbids = (len(rows), len(cols)), parent.forbids or ceiling < np.inf

    @property
    def count(self) -> int:
        return min(super().count, self.parent.count)

    def at(self, rows: Array, cols: Array) -> Array:
        if self.shape != self.parent.shape:
            rows, cols = self.rows[rows], self.cols[cols]
        return self._inner(self.parent.at(rows, cols))

    def block(self, rows: Index, cols: Index) -> Array:
        if self.shape != self.parent.shape:
            rows, cols = self.rows[rows], self.cols[cols]
        return self._inner(self.parent.block(rows, cols))

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        with np.errstate(over="ignore"):
            alpha = np.minimum(self._outer(0, alpha) + self.shift, HUGE)
        if quota is not None:
            quota, inner = np.ones(len(alpha), int), quota
            quota[self.rows] = inner
        pairs = self.parent.below(alpha, self._outer(1, beta), quota, blur * self.unit)
        if self.ceiling < np.inf:
            pairs = pairs[self.parent.on(pairs) <= self.ceiling]
        if self.shape == self.parent.shape:
            return pairs
        rows, cols = np.searchsorted(self.rows, pairs.rows), np.searchsorted(self.cols, pairs.cols)
        return Pairs(self.shape, rows, cols)

    def part(self, rows: Array, cols: Array) -> Cost:
        parent = self.parent.part(self.rows[rows], self.cols[cols])
        return CostView(
            parent, np.arange(len(rows)), np.arange(len(cols)), self.shift, self.unit, self.ceiling
        )

    def allowed(self) -> Pairs:
        return self.below(np.full(self.shape[0], np.inf), np.zeros(self.shape[1]))

    def row_minima(self, beta: Array) -> Array:
        if self.ceiling < np.inf and self.parent.count == np.prod(self.parent.shape):
            return super().row_minima(beta)
        return (self.parent.row_minima(self._outer(1, beta))[self.rows] - self.shift) / self.unit

    def col_minima(self, alpha: Array) -> Array:
        if self.ceiling < np.inf and self.parent.count == np.prod(self.parent.shape):
            return super().col_minima(alpha)
        return (self.parent.col_minima(self._outer(0, alpha))[self.cols] - self.shift) / self.unit

    @cached_property
    def sample(self) -> Array:
        sample = self.parent.sample
        return self._inner(sample[sample <= max(self.ceiling, sample[0])])

    @cached_property
    def largest(self) -> float:
        return (min(self.parent.largest, self.ceiling) - self.shift) / self.unit

    def _inner(self, costs: Array) -> Array:
        inner = costs - self.shift
        if self.ceiling < np.inf:
            inner[costs > self.ceiling] = np.inf
        inner /= self.unit
        return inner

    def _outer(self, axis: int, potential: Array) -> Array:
        outer = np.full(self.parent.shape[axis], -np.inf)
        outer[(self.rows, self.cols)[axis]] = potential * self.unit
        return outer
