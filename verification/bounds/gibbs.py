"""The marginals of an implicit entropic plan, with their errors. docs/certificates.md derives them.

The plan that is summed is made of floats T̂, each within a factor of the true T = exp(f + g − C/γ).
So its marginals err only by their own additions, and that factor is weighted by γ alone.
"""

from __future__ import annotations

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from otmodel.model.costs.grid import axes_of
from otmodel.model.implicit import Gibbs
from otmodel.numerics.arrays import ROUNDOFF, Array, dot
from otmodel.numerics.resources import map_slabs, quiet_blas
from otmodel.verification.bounds.intervals import LIBRARY_ULPS, sum_error

#: The side of a tile. A sum errs by a roundoff for each of its terms within one.
TILE = 256
#: Under this exponent floats lose their relative accuracy.
FLOOR = -700.0
#: The largest exponent of a scaling on a grid. Products of two, and the kernel, are then floats.
HIGHEST = 300.0
#: On a grid, factors are dropped whose entries are under e to this power.
DROPPED = -100.0


class Sums(NamedTuple):
    """Of T̂: its marginals, each right to the share `error` plus `tiny`."""

    rows: Array
    cols: Array
    error: float
    #: |log T̂ − log T| ≤ `slip`, except on pairs where each of the two has at most `tiny` in all.
    slip: float
    tiny: float
    #: About ⟨T, C⟩ and ⟨T, |C|⟩.
    linear: float
    magnitude: float


def gibbs_sums(plan: Gibbs) -> Sums:
    axes, highest = axes_of(plan.cost), float(plan.f.max() + plan.g.max()) / 2
    with quiet_blas:
        return _on_grid(plan, axes, highest) if axes and abs(highest) < HIGHEST else _by_tiles(plan)


def _slip(plan: Gibbs, factors: int) -> float:
    """The error of an exponent that is above the floor, where |C|/γ ≤ |f| + |g| − `FLOOR`."""
    cost = plan.cost
    size = sum(float(np.abs(x).max(where=x > -np.inf, initial=0)) for x in (plan.f, plan.g))
    size = 2 * size + factors * (2 - FLOOR)
    computed = cost.root_error * math.sqrt(max(cost.largest, 0)) + cost.absolute_error
    library = factors * 2 * LIBRARY_ULPS * ROUNDOFF
    return 1.01 * ((4 * ROUNDOFF + cost.relative_error) * size + computed / plan.gamma + library)


def _by_tiles(plan: Gibbs) -> Sums:
    m, n = plan.shape
    height = max(TILE * -(-m // (64 * TILE)), 1)

    def band(down: slice) -> tuple[Array, Array, Array]:
        # Across tiles, what each addition rounds off is kept beside the sum.
        rows, cols, prices = np.zeros((2, down.stop - down.start)), np.zeros((2, n)), np.zeros(2)
        for top in range(down.start, down.stop, TILE):
            own = slice(top, min(top + TILE, down.stop))
            for left in range(0, n, TILE):
                across = slice(left, left + TILE)
                costs = plan.cost.block(own, across)
                t = plan.at(own, across, costs)
                _add(rows[:, top - down.start : own.stop - down.start], t @ np.ones(t.shape[1]))
                _add(cols[:, across], np.ones(len(t)) @ t)
                linear = float(np.einsum("ij,ij->", t, costs))
                prices += linear, linear if costs.min() >= 0 else dot(t, np.abs(costs))
        return rows.sum(axis=0), cols.sum(axis=0), prices

    rows, parts, prices = zip(*map_slabs(band, m, 1, height), strict=True)
    cols = np.zeros((2, n))
    for part in parts:
        _add(cols, part)
    linear, magnitude = np.sum(prices, axis=0)
    error, tiny = (min(TILE, max(m, n)) + 8) * ROUNDOFF, m * n * math.exp(FLOOR + 2)
    return Sums(
        np.concatenate(rows), cols.sum(axis=0), error, _slip(plan, 1), tiny, linear, magnitude
    )


def _add(total: Array, part: Array) -> None:
    new = total[0] + part
    total[1] += sum_error(total[0], part, new)
    total[0] = new


def _on_grid(plan: Gibbs, axes: list[Array], highest: float) -> Sums:
    """T̂ is the exact product of u_i, v_j and one factor of the kernel for each axis."""
    floor = DROPPED - 2 * max(highest, 0)

    def factor(exponents: Array, top: float = 0.0) -> Array:
        return np.where(exponents > max(top + floor, FLOOR), np.exp(exponents), 0)

    shift = float(plan.f.max()) - highest
    u, v = factor(plan.f - shift, highest), factor(plan.g + shift, highest)
    kernels = [factor(costs / -plan.gamma) for costs in axes]

    def times(matrices: list[Array], x: Array) -> Array:
        return reduce(lambda y, matrix: y.reshape(len(matrix), -1).T @ matrix, matrices, x).ravel()

    linear = sum(
        dot(u, times([*kernels[:k], kernels[k] * costs, *kernels[k + 1 :]], v))
        for k, costs in enumerate(axes)
    )
    # A dropped factor leaves an entry under e^(2·highest + floor). The rest is for underflow.
    lost = math.exp(2 * highest + floor + 1) + 4 * math.exp(FLOOR + abs(highest) + 1)
    error = 1.01 * (sum(map(len, axes)) + 4) * ROUNDOFF
    slip, tiny = _slip(plan, len(axes) + 2), plan.cost.count * lost
    return Sums(u * times(kernels, v), v * times(kernels, u), error, slip, tiny, linear, linear)
