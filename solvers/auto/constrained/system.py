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
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.constrained.blocks import SideEntries

#: Shares of the diagonal that are added to it, until the matrix can be factorized.
RIDGES = (1e-15, 1e-14, 1e-13, 1e-11, 1e-8, 1e-4, 1)
#: Nodes up to which a dense factorization is always the quicker, and beyond which it is too large.
SMALL, LARGE = 600, 7000
#: A column of this many entries would fill a sparse matrix, and gets a node of its own.
LONG = 200
#: From this share of non-zeros on, a product is quicker between dense matrices.
CROWDED = 0.04
#: Rounds of iterative refinement, which undo the ridge.
REFINEMENTS = 2


class SideSystem:
    """The matrix of the plan's entries, plus `diagonal`, plus U·Uᵀ for each of `factors`."""

    exact = factorized = True

    def __init__(self, entries: SideEntries, diagonal: Array, factors: list[Any]):
        self.first, self.size = first, size = entries.first, len(diagonal)
        corner, across, cols = _of_entries(entries)
        self.across, self.cols = across, cols + diagonal[first:] + TINY
        self.columns = sparse.hstack([sparse.csr_array((size, 0)), *factors], format="csc")[:first]
        self.corner = corner + sparse.diags_array(diagonal[:first] + TINY)
        own = self.corner.diagonal() + self.columns.power(2).sum(axis=1)
        self.sums = np.append(own, self.cols)
        rows, (m, n) = entries.coefficients.shape[1], entries.support.shape
        dense = first <= SMALL or (first <= LARGE and rows <= 2 * (m + n) and m <= 8 * n)
        self._solve = self._dense() if dense else self._sparse()

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> Array:
        x = self._solve(right)
        for _ in range(REFINEMENTS):
            x += self._solve(right - self._times(x))
        return x

    def _times(self, x: Array) -> Array:
        u, v = x[: self.first], x[self.first :]
        top = self.corner @ u + self.columns @ (u @ self.columns) + self.across @ v
        return np.append(top, u @ self.across + self.cols * v)

    def _dense(self) -> Callable[[Array], Array]:
        first, unit = self.first, 1 / np.sqrt(self.sums[: self.first])
        scaled = sparse.diags_array(unit) @ self.across @ sparse.diags_array(self.cols**-0.5)
        matrix = (self.corner + self.columns @ self.columns.T).toarray(order="F")
        matrix *= unit
        matrix *= unit[:, None]
        if scaled.nnz > CROWDED * first * len(self.cols):
            scaled.data[np.abs(scaled.data) < 1e-100] = 0
            matrix = blas.dsyrk(-1, scaled.toarray().T, 1, matrix, trans=1, lower=1, overwrite_c=1)
        else:
            matrix -= (scaled @ scaled.T).toarray().T
        diagonal = matrix.diagonal().copy()
        for ridge in RIDGES:
            np.fill_diagonal(matrix, diagonal + ridge)
            factor, failed = lapack.dpotrf(matrix, lower=1, clean=0)
            if not failed:
                break

        def solve(right: Array) -> Array:
            reduced = right[:first] - self.across @ (right[first:] / self.cols)
            u = unit * lapack.dpotrs(factor, unit * reduced, lower=1)[0]
            return np.append(u, (right[first:] - u @ self.across) / self.cols)

        return solve

    def _sparse(self) -> Callable[[Array], Array]:
        long, unit = np.diff(self.columns.indptr) > LONG, 1 / np.sqrt(self.sums)
        short, count = self.columns[:, ~long], int(long.sum())
        blocks = [
            [self.corner + short @ short.T, self.across, self.columns[:, long]],
            [None, sparse.diags_array(self.cols), None],
            [None, None, -sparse.eye_array(count)],
        ]
        scaling = sparse.diags_array(np.append(unit, np.ones(count)))
        upper = scaling @ sparse.triu(sparse.block_array(blocks)) @ scaling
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


def _of_entries(entries: SideEntries) -> tuple[Any, Any, Array]:
    """Kᵀ·H⁻¹·K in blocks: of the sources and side rows, of those with targets, of targets."""
    pairs, (own, rank_one), first = entries.support, entries.curvature, entries.first
    assert isinstance(pairs, Pairs)
    (m, n), table, size = pairs.shape, entries.coefficients, len(pairs)
    gap, starts = entries.rows.nodes.start - m, np.arange(size + 1)
    by_row = sparse.csc_array((own, pairs.rows, starts), (m + gap, size))
    by_col = sparse.csc_array((own, pairs.cols, starts), (n, size))
    weighted = table.multiply(own[:, None]) if sparse.issparse(table) else table * own[:, None]
    mixed, rows = sparse.csr_array(by_row @ table), np.bincount(pairs.rows, own, m + gap)
    corner = sparse.block_array(
        [[sparse.diags_array(rows), mixed], [mixed.T, sparse.csr_array(table.T @ weighted)]]
    )
    parts = [pairs.matrix(own), sparse.csr_array((gap, n)), sparse.csr_array(by_col @ table).T]
    across, cols = sparse.vstack(parts, format="csr"), pairs.col_sums(own)
    if rank_one is not None:
        # A group lies within one column, so the targets' block stays diagonal.
        (v, s), blocks = rank_one, entries.blocks
        by_group = sparse.csc_array((v, blocks.index, starts), (blocks.count, size))
        left = sparse.csr_array((v, (blocks.index, pairs.rows)), (blocks.count, m + gap))
        left = sparse.hstack([left, sparse.csr_array(by_group @ table)], format="csr")
        right = sparse.csr_array((v, (blocks.index, pairs.cols)), (blocks.count, n))
        corner = corner + (left.T * s) @ left
        across, cols = across + (left.T * s) @ right, cols + s @ right.power(2)
    assert corner.shape == (first, first)
    return sparse.csr_array(corner), sparse.csr_array(across), cols
