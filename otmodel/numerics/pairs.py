"""Sets of (source, target) pairs, and sums over values that live on them.

`Pairs` lists them; `Rectangle` is a whole rectangle. Both index with `rows` and `cols`, so
`alpha[pairs.rows] + beta[pairs.cols]` reads the same for either.
"""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from otmodel.numerics.arrays import Array, Plan

#: From this many pairs on, a sparse product sums faster than `np.bincount`.
MANY = 2**14


class Pairs:
    """Distinct pairs in row-major order. Values on them are vectors."""

    #: The rows and the columns that sums and maxima are given for: all of them.
    down = across = slice(None)

    def __init__(self, shape: tuple[int, int], rows: Array, cols: Array):
        self.shape, self.rows, self.cols = shape, rows, cols

    @classmethod
    def from_keys(cls, shape: tuple[int, int], keys: Array) -> Pairs:
        """The pairs whose sorted flat indices are `keys`."""
        rows = keys // shape[1]
        return cls(shape, rows, keys - rows * shape[1])

    @classmethod
    def of(cls, plan: Plan) -> tuple[Pairs, Array]:
        """The stored entries of a sparse matrix, or the non-zero ones of a dense matrix."""
        if not sparse.issparse(plan):
            keys = np.flatnonzero(plan)
            return cls.from_keys(plan.shape, keys), plan.ravel()[keys]
        matrix = plan if plan.format == "csr" else plan.tocsr()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(matrix.shape, rows, matrix.indices.astype(np.intp)), matrix.data

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, keep: Array) -> Pairs:
        return Pairs(self.shape, self.rows[keep], self.cols[keep])

    @cached_property
    def keys(self) -> Array:
        return self.rows * self.shape[1] + self.cols

    @cached_property
    def _structure(self) -> tuple[Array, Array]:
        starts = np.searchsorted(self.rows, np.arange(self.shape[0] + 1))
        index = np.int32 if max(len(self), *self.shape) < 2**31 else np.int64
        return self.cols.astype(index), starts.astype(index)

    def row_sums(self, values: Array) -> Array:
        return np.bincount(self.rows, values, self.shape[0]).astype(float, copy=False)

    def col_sums(self, values: Array) -> Array:
        return np.bincount(self.cols, values, self.shape[1]).astype(float, copy=False)

    def marginals(self, values: Array) -> tuple[Array, Array]:
        if len(self) < MANY:
            return self.row_sums(values), self.col_sums(values)
        matrix = self.matrix(values)
        return matrix @ np.ones(self.shape[1]), np.ones(self.shape[0]) @ matrix

    def dense(self, values: Array) -> Array:
        matrix = np.zeros(self.shape)
        matrix.ravel()[self.keys] = values
        return matrix

    def row_max(self, values: Array) -> Array:
        return _maxima(self.rows, values, self.shape[0])

    def col_max(self, values: Array) -> Array:
        return _maxima(self.cols, values, self.shape[1])

    def matrix(self, values: Array) -> Plan:
        """The values as a sparse matrix. It shares their memory: do not change it in place."""
        return sparse.csr_array((values, *self._structure), shape=self.shape)


class Rectangle:
    """All pairs of some consecutive rows and columns. Values on them are matrices."""

    def __init__(
        self, shape: tuple[int, int], down: slice | None = None, across: slice | None = None
    ):
        self.down, self.across = down or slice(0, shape[0]), across or slice(0, shape[1])
        self.shape = shape
        self.rows = np.arange(self.down.start, self.down.stop)[:, None]
        self.cols = np.arange(self.across.start, self.across.stop)[None, :]

    def __len__(self) -> int:
        return self.rows.size * self.cols.size

    def row_sums(self, values: Array) -> Array:
        return values.sum(axis=1)

    def col_sums(self, values: Array) -> Array:
        return values.sum(axis=0)

    def marginals(self, values: Array) -> tuple[Array, Array]:
        down, across = (np.ones(size, values.dtype) for size in values.shape)
        return values @ across, values.T @ down

    def dense(self, values: Array) -> Array:
        return values

    def row_max(self, values: Array) -> Array:
        return values.max(axis=1)

    def col_max(self, values: Array) -> Array:
        return values.max(axis=0)

    def matrix(self, values: Array) -> Plan:
        return values


Support: TypeAlias = Pairs | Rectangle


def _maxima(index: Array, values: Array, size: int) -> Array:
    maxima = np.full(size, -np.inf)
    np.maximum.at(maxima, index, values)
    return maxima


def best_in_rows(rows: Array, values: Array, quota: Array, blur: float = 0) -> Array:
    """Which entries are among the `quota[i]` least of their row i. `rows` must be sorted.

    Ties, to within `blur`, are broken at random: taking the first ones would crowd a few columns.
    """
    counts = np.bincount(rows, minlength=len(quota))
    keep = (counts <= quota)[rows]
    crowded = np.flatnonzero(~keep)
    if len(crowded):
        rows, values = rows[crowded], values[crowded]
        values += blur * np.random.default_rng(len(rows)).random(len(rows))
        # The rank of each value is coarsened to 24 bits, so that one sort of integers does it all.
        starts = np.flatnonzero(np.r_[True, rows[1:] != rows[:-1]])
        lengths = np.diff(starts, append=len(rows))
        values = values - np.repeat(np.minimum.reduceat(values, starts), lengths)
        bits = np.minimum(values, 1e38).astype(np.float32).view(np.int32).astype(np.int64) >> 7
        keys = (np.repeat(np.arange(len(starts)), lengths) << 38) | (bits << 14)
        keys |= (crowded * 40503 >> 2) & (2**14 - 1)
        rank = np.arange(len(rows)) - np.repeat(starts, lengths)
        keep[crowded[np.argsort(keys)[rank < quota[rows]]]] = True
    return keep
