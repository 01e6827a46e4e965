"""One pass over the cost, for the pairs that would improve a tree."""

from __future__ import annotations

import numpy as np

from otmodel.model.costs.base import ALL, Index
from otmodel.model.instance import Instance
from otmodel.numerics import limbs
from otmodel.numerics.arrays import TINY, Array, find
from otmodel.numerics.pairs import Pairs, best_in_rows
from otmodel.solvers import native
from otmodel.solvers.auto.simplex.basis import TOLERANCE, ordinary_cost
from otmodel.solvers.auto.simplex.network import LARGEST_COST
from otmodel.solvers.native.fallback import LANES

#: Covers the rounding of a potential to one float, and that of C − β, relative to the potential.
MARGIN = 2.0**-50
#: Beyond this many pairs, computing every cost takes longer than finding which are needed.
MANY_PAIRS = 2**25
#: Rows that are read to judge the spacing of the costs.
PROBES = 32


def cheapest_pairs(instance: Instance, beta: Array, quota: int) -> Pairs:
    """Up to `quota` pairs a row where C − β is low."""
    cost, (m, n) = instance.cost, instance.shape
    alpha = np.full(m, LARGEST_COST)
    if cost.count > MANY_PAIRS and 4 * quota < n:
        # A limit lets a point cloud skip most of its costs. Some rows show how high it must be.
        probed = cost.block(np.linspace(0, m - 1, PROBES).astype(int), ALL) - beta
        reach = np.median(np.partition(probed, 4 * quota)[:, 4 * quota] - probed.min(axis=1))
        alpha = np.fmin(cost.row_minima(beta) + (reach or np.inf), alpha)
    return improving_pairs(instance, alpha[None], beta[None], 1.0, np.zeros(0, int), quota)


def improving_pairs(
    instance: Instance, alpha: Array, beta: Array, scale: float, full: Array, quota: int
) -> Pairs:
    """About `quota` pairs a row with α + β > C·`scale`: the best of each class of its columns.

    The potentials are given as limbs. The pairs whose sorted keys are in `full` are left out.
    """
    cost, (m, n) = instance.cost, instance.shape
    ordinary = ordinary_cost(cost) * scale
    rounded = limbs.joined(alpha), limbs.joined(beta)
    high_alpha, high_beta = (
        np.where(side.open, potential + MARGIN * np.abs(potential) + TINY, -np.inf)
        for side, potential in zip(instance.sides, rounded, strict=True)
    )
    if cost.count < m * n:
        pairs = instance.usable(cost.below(high_alpha / scale, high_beta / scale))
        costs = cost.on(pairs) * scale
        gains = limbs.beyond(alpha.take(pairs.rows, 1) + beta.take(pairs.cols, 1), costs)
        keep = (gains > TOLERANCE * np.minimum(np.abs(costs), ordinary)) & ~find(full, pairs.keys)[
            1
        ]
        pairs, scores = pairs[keep], (costs - rounded[1][pairs.cols])[keep]
        scores /= np.abs(scores).max(initial=TINY)
        return pairs[best_in_rows(pairs.rows, scores, np.full(m, quota))]
    alpha, beta = np.ascontiguousarray(alpha.T), np.ascontiguousarray(beta.T)
    closed = Pairs.from_keys((m, n), full).matrix(np.ones(len(full), bool)) if len(full) else None

    every_row, every_col = np.arange(m), np.arange(n)

    def tile(rows: Index, cols: Index) -> Array:
        down, across = every_row[rows], every_col[cols]
        costs = cost.block(rows, cols)
        if closed is not None:
            costs = np.where(closed[rows][:, cols].toarray(), np.inf, costs)
        if instance.capacity is not None and instance.capacity.ndim:
            costs = np.where(instance.capacity[rows][:, cols] > 0, costs, np.inf)
        costs = np.ascontiguousarray(costs if scale == 1 else costs * scale)
        chosen = np.empty((len(costs), -(-min(quota, costs.shape[1]) // LANES) * LANES), np.int32)
        potentials = high_alpha[rows], alpha[rows], high_beta[cols], beta[cols]
        native.kernel.price(costs, *potentials, chosen, (TOLERANCE, ordinary), int(down[0]))
        return (down[:, None] * n + across[chosen])[chosen >= 0]

    keys = cost.tiles(high_alpha / scale, high_beta / scale, tile)
    return Pairs.from_keys((m, n), np.sort(np.concatenate([np.zeros(0, int), *keys])))
