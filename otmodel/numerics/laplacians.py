"""Cholesky's factor of a graph's matrix, accurate however far apart the weights are.

A pivot of such a matrix is a small difference of large numbers wherever heavy edges join a
cluster that is only lightly tied to the rest. But it also equals the sum of what remains in its
row, which involves no subtraction (Grassmann, Taksar and Heyman, 1985).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from otmodel.numerics.arrays import TINY, Array

#: LAPACK's factor is kept as far as its pivots have this relative accuracy.
ACCURACY = 1e-6
#: A matrix is cut in halves down to this size before LAPACK is tried on it.
BLOCK = 192


def cholesky(weights: Array, ground: Array) -> Array:
    """The lower triangular L with L·Lᵀ = diag(`weights`·1 + `ground`) − `weights`.

    `weights` is symmetric, and its diagonal is ignored and overwritten.
    """
    factor = np.zeros(weights.shape)
    _fill(factor, weights, ground)
    return factor


def solve(factor: Array, right: Array) -> Array:
    return lapack.dpotrs(factor.T, right)[0]


def _fill(factor: Array, weights: Array, ground: Array) -> None:
    size = len(ground)
    np.fill_diagonal(weights, 0)
    half = size // 2
    if size == 1:
        factor[:] = np.sqrt(np.maximum(ground, TINY))
        return
    if size <= BLOCK:
        diagonal = np.maximum(weights.sum(axis=1) + ground, TINY)
        matrix = -weights
        np.fill_diagonal(matrix, diagonal)
        lower, failed = lapack.dpotrf(matrix, lower=True)
        if not failed:
            # The true factor has Lᵀ·1 = L⁻¹·ground, and the right side is free of cancellation.
            errors = lower.sum(axis=0) - blas.dtrsv(lower, ground, lower=1)
            sound = np.abs(errors) <= ACCURACY * np.diagonal(lower)
            if sound.all():
                factor[:] = lower
                return
            failed = int(sound.argmin()) + 1
        half = max(failed - 1, 1)
    head, tail = slice(0, half), slice(half, size)
    across = weights[head, tail]
    _fill(factor[head, head], weights[head, head], ground[head] + across.sum(axis=1))
    passed = blas.dtrsm(1.0, factor[head, head], np.column_stack([across, ground[head]]), lower=1)
    edges = np.ascontiguousarray(passed[:, :-1])
    factor[tail, head] = -edges.T
    _fill(
        factor[tail, tail],
        weights[tail, tail] + edges.T @ edges,
        ground[tail] + passed[:, -1] @ edges,
    )
