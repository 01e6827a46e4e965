"""The Newton system by a QR factorization, for when forming its matrix loses the light columns.

Near the end the weights span over 16 orders. Their square roots span half as many.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse

from otmodel.numerics.arrays import TINY, Array
from otmodel.solvers.auto.constrained.levels import Levels

#: Nodes up to which it takes under a second.
AFFORDABLE = 1300
#: Columns for each node that are factorized as they are. Lighter ones are first multiplied out.
HEAVY = 3
#: The share of their own diagonal that those get, so that Cholesky's method succeeds.
RIDGE = 1e-13


class OrthogonalSystem:
    """`diagonal`, plus U·Uᵀ for each of the others."""

    exact = factorized = True

    def __init__(self, diagonal: Array, factors: list[Any], levels: list[Levels]):
        columns, size = sparse.hstack(factors, format="csc"), len(diagonal)
        for block in levels:
            factor = block.in_system(columns.power(2).sum(axis=1) + diagonal)
            columns = sparse.hstack([columns, factor], format="csc")
        self.sums = columns.power(2).sum(axis=1) + diagonal
        order = np.argsort(-columns.power(2).sum(axis=0))
        heavy, light = columns[:, order[: HEAVY * size]], columns[:, order[HEAVY * size :]]
        rest = (light @ light.T).toarray()
        np.fill_diagonal(rest, rest.diagonal() * (1 + RIDGE) + diagonal + TINY)
        stacked = np.vstack([heavy.T.toarray(), linalg.lapack.dpotrf(rest)[0]])
        triangle, self.order = linalg.qr(stacked, mode="r", pivoting=True, check_finite=False)
        self.triangle = triangle[:size]

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> Array:
        step = np.empty(len(right))
        step[self.order] = linalg.lapack.dpotrs(self.triangle, right[self.order])[0]
        return step
