"""A cost that is stored as a matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from otmodel.model.costs.base import Cost, Index
from otmodel.numerics.arrays import Array, Numbers
from otmodel.numerics.pairs import Pairs


class DenseCost(Cost):
    """A stored matrix."""

    def __init__(self, matrix: Array):
        self.matrix, self.shape = matrix, (matrix.shape[0], matrix.shape[1])
        top = float(matrix.max())
        self.forbids = top == np.inf
        if not self.forbids:
            vars(self)["largest"] = top

    def at(self, rows: Array, cols: Array) -> Array:
        return self.matrix[rows, cols]

    def block(self, rows: Index, cols: Index) -> Array:
        if isinstance(rows, slice) or isinstance(cols, slice):
            return self.matrix[rows, cols]
        return self.matrix[np.ix_(rows, cols)]

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        (matrix,) = self.exact or (self.matrix,)
        return lift(matrix[pairs.rows, pairs.cols])

    def dense(self) -> Array:
        return self.matrix
