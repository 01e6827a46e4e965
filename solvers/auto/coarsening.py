"""Coarser copies of a problem, whose answers start the finer ones.

Points are merged when their costs to a few landmarks are alike, so no geometry is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from otmodel.model.costs.base import ALL
from otmodel.model.costs.dense import DenseCost
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, TINY, Array, Plan
from otmodel.numerics.kdtree import halved
from otmodel.numerics.pairs import Pairs

#: Points in a cluster. A side with no more points than the second is not merged further.
MERGED, COARSEST = 4, 96
#: Landmarks on the other side, and the principal directions kept of the costs to them.
LANDMARKS, DIRECTIONS = 24, 4
#: A coarser problem is a guide only if its clusters explain this share of the points' differences.
GEOMETRIC = 0.5
#: A coarse entry under this share of its lighter point's mass is not carried over.
FAINT = 0.05
#: The most entries of a coarse cost with forbidden pairs, which is stored in full.
STORED = 2**22
#: A coarse regularizer is weaker by this power of the pairs merged. At ½, a sparse plan's entries
#: would keep their slopes.
SMOOTHING = 0.4


@dataclass(frozen=True)
class Merger:
    """The points of one side in clusters: each one's cluster, and each cluster's stand-in."""

    labels: Array
    leaders: Array
    #: The share of the differences between points that the clusters take into account.
    explained: float = 1.0

    def spread(self, masses: Array) -> Plan:
        """The matrix that shares each cluster's mass among its points."""
        shares = masses / np.bincount(self.labels, masses)[self.labels]
        return sparse.csr_array((shares, (np.arange(len(masses)), self.labels)))


@dataclass(frozen=True)
class Coarsening:
    instance: Instance
    rows: Merger
    cols: Merger

    @property
    def guides(self) -> bool:
        return min(self.rows.explained, self.cols.explained) >= GEOMETRIC

    def refined(self, plan: Plan, masses: Array, faint: float = FAINT) -> Plan:
        """The main entries of a coarse plan, shared out among the points."""
        pairs, values = Pairs.of(plan)
        lighter = np.minimum(pairs.row_sums(values)[pairs.rows], pairs.col_sums(values)[pairs.cols])
        main, m = values > faint * lighter, len(self.rows.labels)
        return (
            self.rows.spread(masses[:m])
            @ pairs[main].matrix(values[main])
            @ self.cols.spread(masses[m:]).T
        )


def coarsened(instance: Instance) -> Coarsening | None:
    """The problem on about a quarter of each side's points, if that is worth solving first."""
    cost, (m, n) = instance.cost, instance.shape
    if (
        instance.tied
        or max(m, n) <= COARSEST
        or cost.count < m * n / 2
        or (cost.forbids and m * n > 16 * STORED)
    ):
        return None
    rows = merged_sources(instance, MERGED)
    cols = _merger(
        cost.block(_landmarks(m), ALL).T, instance.target.weights, cost.ceilings[0], MERGED
    )
    coarse = cost.part(rows.leaders, cols.leaders)
    if cost.forbids:
        # The stand-ins' forbidden pairs could leave no plan at all, so they are merely made dear.
        coarse = DenseCost(
            np.minimum(coarse.dense(), min(2 * cost.sample[-1] - cost.sample[0], HUGE))
        )
    merged = (m / len(rows.leaders)) * (n / len(cols.leaders))
    capacity = instance.capacity
    if capacity is not None:
        capacity = np.asarray(
            merged * np.mean(capacity[rows.leaders][:, cols.leaders] if capacity.ndim else capacity)
        )
    # Smoother than the fine problem, to suit the wider spacing of the costs.
    regularizer = instance.regularizer_on(rows.leaders, cols.leaders).rescaled(
        1, merged**-SMOOTHING
    )
    return Coarsening(
        replace(
            instance,
            source=instance.source.merged(rows.labels),
            target=instance.target.merged(cols.labels),
            cost=coarse,
            regularizer=regularizer,
            capacity=capacity,
        ),
        rows,
        cols,
    )


def merged_sources(instance: Instance, count: int) -> Merger:
    """The sources in clusters of `count` each."""
    costs = instance.cost.block(ALL, _landmarks(instance.shape[1]))
    return _merger(costs, instance.source.weights, instance.cost.ceilings[0], count)


def _landmarks(size: int) -> Array:
    return np.sort(np.random.default_rng(0).choice(size, min(size, LANDMARKS), replace=False))


def _merger(costs: Array, weights: Array, ceiling: float, count: int) -> Merger:
    size = len(weights)
    if size <= COARSEST:
        return Merger(np.arange(size), np.arange(size))
    ordinary = costs <= ceiling
    costs = np.where(ordinary, costs, costs[ordinary].max(initial=0))
    costs /= max(np.abs(costs).max(), TINY)
    # A constant in a point's costs only shifts its potential, so it is no difference.
    costs = costs - costs.mean(axis=1, keepdims=True)
    costs -= costs.mean(axis=0)
    variances, directions = np.linalg.eigh(costs.T @ costs)
    features = costs @ directions[:, -DIRECTIONS:]
    explained = float(variances[-DIRECTIONS:].sum() / max(variances.sum(), TINY))
    labels = halved(features, count)
    weights = np.maximum(weights, TINY)
    sums = np.column_stack([np.bincount(labels, weights * feature) for feature in features.T])
    distances = ((features - (sums / np.bincount(labels, weights)[:, None])[labels]) ** 2).sum(
        axis=1
    )
    order = np.lexsort((distances, labels))
    leaders = order[np.searchsorted(labels[order], np.arange(len(sums)))]
    return Merger(np.argsort(np.argsort(leaders))[labels], np.sort(leaders), explained)
