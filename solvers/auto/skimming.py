"""A stored cost that remembers, from pass to pass, which of its parts are far from tight."""

from __future__ import annotations

import numpy as np

from otmodel.model.costs.base import Cost
from otmodel.model.costs.dense import DenseCost
from otmodel.numerics.arrays import ROUNDOFF, Array
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.solvers import native
from otmodel.solvers.native.fallback import LANES

#: A smaller matrix stays in the cache, where reading all of it is as quick.
FEWEST_PAIRS = 2**19
#: A pass is left to `Cost.below` if it finds more than this share of all pairs.
MOST_FOUND = 1 / 8


def skimmed(cost: Cost) -> Cost:
    suits = type(cost) is DenseCost and cost.count >= FEWEST_PAIRS
    return Skimmed(cost) if suits and native.kernel is not native.fallback else cost


class Skimmed(DenseCost):
    """For one solve. In each run of `LANES` columns, C − β is at least `floors` − `shifts`.

    A run's shift adds up the most that any of its β has risen in each pass.
    """

    def __init__(self, cost: Cost):
        vars(self).update(vars(cost))
        self._floors = np.zeros((0, 0), np.float32)

    def part(self, rows: Array, cols: Array) -> Cost:
        return skimmed(super().part(rows, cols))

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        (m, n), starts = self.shape, np.arange(0, self.shape[1], LANES)
        alpha, beta = np.array(alpha, float), np.array(beta, float)
        if not self._floors.size:
            self._floors = np.full((m, len(starts)), -np.inf, np.float32)
            self._shifts, self._beta = np.zeros(len(starts)), beta
        with np.errstate(all="ignore"):
            rises = np.where(beta == self._beta, 0, beta - self._beta + 4 * ROUNDOFF * np.abs(beta))
            shifts = self._shifts + np.maximum.reduceat(rises, starts)
        if (lost := ~np.isfinite(shifts)).any():
            shifts[lost], self._floors[:, lost] = 0, -np.inf
        self._shifts, self._beta = shifts, beta

        def scan(rows: slice) -> Array | None:
            keys = np.empty(int(MOST_FOUND * self.matrix[rows].size) + 1, np.int64)
            found = native.kernel.skim(
                self.matrix[rows], alpha[rows], beta, shifts, self._floors[rows], keys
            )
            return keys[:found] + rows.start * n if found < len(keys) else None

        parts = map_slabs(scan, m, n, 8 * SLAB)
        if any(part is None for part in parts):
            return super().below(alpha, beta, quota, blur)
        return self._thinned(np.concatenate(parts), beta, quota, blur)  # type: ignore[arg-type]
