"""One pass over the cost, for the pairs that would improve a tree."""

from __future__ import annotations

import numpy as np

from otmodel.model.costs.base import ALL
from otmodel.model.instance import Instance
from otmodel.numerics import limbs
from otmodel.numerics.arrays import HUGE, TINY, Array, find
from otmodel.numerics.pairs import Pairs, best_in_rows
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.solvers import native
from otmodel.solvers.auto.simplex.basis import TOLERANCE

#: Covers the rounding of a potential to one float, and that of C − β, relative to the potential.
MARGIN = 2.0**-50


def cheapest_pairs(instance: Instance, beta: Array, quota: int) -> Pairs:
    """Up to `quota` pairs a row where C − β is low."""
    m = instance.shape[0]
    if instance.cost.count < m * len(beta):
        return instance.cost.below(np.full(m, HUGE), beta, np.full(m, quota))
    ample = np.full((1, m), HUGE / 4)
    return improving_pairs(instance, ample, beta[None], 1.0, np.zeros(0, int), quota)


def improving_pairs(
    instance: Instance, alpha: Array, beta: Array, scale: float, full: Array, quota: int
) -> Pairs:
    """Up to `quota` pairs a row with α + β > C·`scale`: the best of each run of its columns.

    The potentials are given as limbs. The pairs whose sorted keys are in `full` are left out.
    """
    cost, (m, n) = instance.cost, instance.shape
    rounded = limbs.joined(alpha), limbs.joined(beta)
    high_alpha, high_beta = (
        np.where(side.open, potential + MARGIN * np.abs(potential) + TINY, -np.inf)
        for side, potential in zip(instance.sides, rounded, strict=True)
    )
    if cost.count < m * n:
        pairs = instance.usable(cost.below(high_alpha / scale, high_beta / scale))
        costs = cost.on(pairs) * scale
        gains = limbs.joined(alpha.take(pairs.rows, 1) + beta.take(pairs.cols, 1)) - costs
        keep = (gains > TOLERANCE * np.abs(costs)) & ~find(full, pairs.keys)[1]
        pairs = pairs[keep]
        return pairs[
            best_in_rows(pairs.rows, -gains[keep] / gains.max(initial=0), np.full(m, quota))
        ]
    alpha, beta = np.ascontiguousarray(alpha.T), np.ascontiguousarray(beta.T)
    closed = Pairs.from_keys((m, n), full).matrix(np.ones(len(full), bool)) if len(full) else None

    def tile(rows: slice) -> Array:
        cols = ALL
        costs = cost.block(rows, cols)
        if closed is not None:
            costs = np.where(closed[rows][:, cols].toarray(), np.inf, costs)
        if instance.capacity is not None and instance.capacity.ndim:
            costs = np.where(instance.capacity[rows][:, cols] > 0, costs, np.inf)
        costs = np.ascontiguousarray(costs if scale == 1 else costs * scale)
        chosen = np.empty((len(costs), min(quota, costs.shape[1])), np.int32)
        potentials = high_alpha[rows], alpha[rows], high_beta[cols], beta[cols]
        native.kernel.price(costs, *potentials, chosen, TOLERANCE, rows.start)
        return (np.arange(m)[rows, None] * n + chosen)[chosen >= 0]

    return Pairs.from_keys((m, n), np.concatenate(map_slabs(tile, m, n, 4 * SLAB)))
