"""The Newton system with side terms, which is no graph's: a Cholesky factorization.

The targets' block is diagonal. It is eliminated and the rest factorized as a dense matrix, unless
the side terms have so many rows that they must be sparse.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import blas, lapack

from otmodel.numerics.arrays import TINY, Array
from otmodel.solvers.auto.constrained.blocks import SideEntries
from otmodel.solvers.auto.constrained.levels import Levels
from otmodel.solvers.auto.linear_system import FAINTEST

#: Shares of the diagonal that are added to it, until the matrix can be factorized.
RIDGES = (1e-15, 1e-14, 1e-13, 1e-11, 1e-8, 1e-4, 1)
#: Nodes up to which a dense factorization is always the quicker, and beyond which it is too large.
SMALL, LARGE = 400, 7000
#: A column of this many entries would fill a sparse matrix, and gets a node of its own.
LONG = 200
#: From this share of non-zeros on, a product is quicker between dense matrices.
CROWDED = 0.04
#: Rounds of iterative refinement, which undo the ridge.
REFINEMENTS = 2


class SideSystem:
    """The matrix of the plan's entries, plus `diagonal`, plus U·Uᵀ for each of the others."""

    exact = factorized = True

    def __init__(
        self, entries: SideEntries, diagonal: Array, factors: list[Any], levels: list[Levels]
    ):
        self.first, self.size, self.diagonal = entries.first, len(diagonal), diagonal + TINY
        self.matrix, long = entries.in_system(), [sparse.csc_array((self.size, 0))]
        for factor in [*factors, *levels]:
            if isinstance(factor, Levels):
                factor = factor.in_system(self.matrix.diagonal() + self.diagonal)
            if (
                self.size > SMALL
                and (marks := np.diff((factor := factor.tocsc()).indptr) > LONG).any()
            ):
                long.append(factor[:, marks])
                factor = factor[:, ~marks]
            self.matrix = self.matrix + factor @ factor.T
        self.long = sparse.hstack(long, format="csr") if len(long) > 1 else np.zeros((self.size, 0))
        self.sums = self.matrix.diagonal() + self.diagonal + (self.long**2).sum(axis=1)
        self.unit, (m, n) = 1 / np.sqrt(self.sums), entries.support.shape
        if self.size <= SMALL:
            self.matrix = self.matrix.toarray()
            self._solve = self._cholesky(self.matrix.copy())
        elif self.first <= LARGE and self.first - m <= 2 * (m + n) and m <= 8 * n:
            self._solve = self._without_targets()
        else:
            self._solve = self._sparse()

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> Array:
        x = self._solve(right)
        for _ in range(REFINEMENTS):
            x += self._solve(
                right - self.matrix @ x - self.diagonal * x - self.long @ (x @ self.long)
            )
        return x

    def _cholesky(self, matrix: Array) -> Callable[[Array], Array]:
        """Of a dense leading block, which is overwritten. Only its upper triangle is read."""
        unit = self.unit[: len(matrix)]
        diagonal = (matrix.diagonal() + self.diagonal[: len(matrix)]) * unit * unit
        matrix *= unit
        matrix *= unit[:, None]
        for ridge in RIDGES:
            np.fill_diagonal(matrix, diagonal + ridge)
            factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0)
            if not failed:
                break
        return lambda right: unit * lapack.dpotrs(factor, unit * right, lower=1)[0]

    def _without_targets(self) -> Callable[[Array], Array]:
        first, top = self.first, sparse.csr_array(self.matrix)[: self.first]
        across, cols, long = top[:, first:], self.sums[first:], self.long[:first]
        matrix, scaled = top[:, :first].toarray(), across * cols**-0.5
        if long.shape[1]:
            matrix += sparse.csr_array(long @ long.T).toarray()
        if scaled.nnz > CROWDED * first * len(cols):
            scaled.data[np.abs(scaled.data) < FAINTEST] = 0
            blas.dsyrk(
                -1, scaled.toarray(order="C").T, 1, matrix.T, trans=1, lower=1, overwrite_c=1
            )
        else:
            matrix -= (scaled @ scaled.T).toarray()
        inner = self._cholesky(matrix)

        def solve(right: Array) -> Array:
            u = inner(right[:first] - across @ (right[first:] / cols))
            return np.append(u, (right[first:] - u @ across) / cols)

        return solve

    def _sparse(self) -> Callable[[Array], Array]:
        unit, count = self.unit, self.long.shape[1]
        own = sparse.triu(self.matrix) + sparse.diags_array(self.diagonal)
        blocks = [[own, sparse.csr_array(self.long)], [None, -sparse.eye_array(count)]]
        scaling = sparse.diags_array(np.append(unit, np.ones(count)))
        upper = scaling @ sparse.block_array(blocks) @ scaling
        for ridge in RIDGES[1:]:
            shift = sparse.diags_array(np.repeat([ridge, 0], [self.size, count]))
            try:
                factor = qdldl.Solver(sparse.csc_array(upper + shift), upper=True)
            except RuntimeError:
                continue
            if np.count_nonzero(~(factor.factors()[1] > 0)) == count:
                return lambda right: (
                    unit * factor.solve(np.pad(unit * right, (0, count)))[: self.size]
                )
        return lambda right: right * np.nan
