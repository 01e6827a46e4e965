"""A cost with more pairs forbidden."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otmodel.model.costs.base import Cost, Index
from otmodel.numerics.arrays import Array, Numbers
from otmodel.numerics.pairs import Pairs


class Masked(Cost):
    """`parent`, but infinite where the matrix `closed` is true."""

    forbids = True

    def __init__(self, parent: Cost, closed: Array):
        self.parent, self.closed, self.shape = parent, closed, parent.shape
        self.relative_error, self.root_error = parent.relative_error, parent.root_error
        self.absolute_error = parent.absolute_error

    def at(self, rows: Array, cols: Array) -> Array:
        return np.where(self.closed[rows, cols], np.inf, self.parent.at(rows, cols))

    def block(self, rows: Index, cols: Index) -> Array:
        return np.where(self.closed[rows][:, cols], np.inf, self.parent.block(rows, cols))

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        return self.parent.lifted(pairs, lift)

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        if quota is not None:
            return super().below(alpha, beta, quota, blur)
        # Only the parent knows how far its own rounding may hide a pair.
        pairs = self.parent.below(alpha, beta)
        return pairs[~self.closed[pairs.rows, pairs.cols]]
