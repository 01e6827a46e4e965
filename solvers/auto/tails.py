"""Setting aside the points that are too light to matter, such as the tails of a Gaussian.

Their potentials are barely determined, so they roam and block an interior-point method's steps.
Afterwards each is joined to its cheapest partner.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.geometry import within_reach
from otmodel.solvers.protocol import Iterate

#: The points set aside weigh at most this share of the tolerance together.
SHARE = 1e-3


class Tails:
    """`core` is `instance` without its tails."""

    def __init__(self, instance: Instance, tol: float):
        self.instance, budget = instance, SHARE * min(tol, 1e-9) * instance.typical_mass
        self.rows, self.cols = (_heavy(side, budget) for side in instance.sides)
        part = instance.restricted(self.rows, self.cols)
        source, target = (
            replace(
                side, weights=side.weights * np.nan_to_num(whole.weights.sum() / side.weights.sum())
            )
            for side, whole in zip(part.sides, instance.sides, strict=True)
        )
        self.core = replace(part, source=source, target=target)

    @property
    def worthwhile(self) -> bool:
        # A regularizer that is infinitely steep at zero gives every point all its partners.
        steep = not np.isfinite(self.instance.regularizer.slope(np.zeros(1))[0])
        return self.core.shape != self.instance.shape and not steep

    def rejoined(self, iterate: Iterate) -> Iterate:
        return replace(iterate, candidate=lambda: self._whole(*iterate.candidate()))

    def _whole(
        self, plan: Plan, inner_alpha: Array, inner_beta: Array
    ) -> tuple[Plan, Array, Array]:
        instance, cost, (m, n) = self.instance, self.instance.cost, self.instance.shape
        beta = np.full(n, -np.inf)
        beta[self.cols] = inner_beta
        alpha = within_reach(
            instance.source, cost.row_minima(beta), 0 if instance.mass is None else np.inf
        )
        light_rows = np.ones(m, bool)
        light_rows[self.rows], alpha[self.rows] = False, inner_alpha
        first = cost.below(np.where(light_rows, alpha + 1e-12, -np.inf), beta, np.ones(m, int))
        light_cols = beta == -np.inf
        beta = np.where(light_cols, within_reach(instance.target, cost.col_minima(alpha)), beta)
        heavy = np.full(m, -np.inf)
        heavy[self.rows] = inner_alpha
        second = cost.below(
            heavy, np.where(light_cols, cost.col_minima(heavy).clip(None, 1e300) + 1e-12, -np.inf)
        )
        second = second[np.unique(second.cols, return_index=True)[1]]
        pairs, t = Pairs.of(plan)
        values = np.concatenate(
            [t, instance.source.rounded[first.rows], instance.target.rounded[second.cols]]
        )
        rows = np.concatenate([self.rows[pairs.rows], first.rows, second.rows])
        cols = np.concatenate([self.cols[pairs.cols], first.cols, second.cols])
        return sparse.csr_array((values, (rows, cols)), shape=(m, n)), alpha, beta


def _heavy(side: Side, budget: float) -> Array:
    """All points but the lightest of those whose weight bounds their mass."""
    most = side.bounds[1]
    order = np.argsort(most, kind="stable")
    return np.sort(order[min(np.searchsorted(np.cumsum(most[order]), budget), len(order) - 1) :])
