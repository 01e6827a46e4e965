"""The pairs that potentials bring into play, found with few passes over the whole cost."""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array


class WorkingSet:
    """The `pairs` and `costs` of the last pass, and the potentials for which no other matters."""

    def __init__(self, instance: Instance):
        self.instance = instance
        self._covered: tuple[Array, Array] | None = None

    def covers(self, alpha: Array, beta: Array) -> bool:
        """Whether the set surely holds every usable pair with C ≤ α + β."""
        if self._covered is None:
            return False
        return bool((alpha - self._covered[0]).max() + (beta - self._covered[1]).max() <= 0)

    def price(self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0) -> None:
        """Read the whole cost for the pairs with C ≤ α + β, or for each row's `quota` best."""
        found = self.instance.cost.below(alpha, beta, quota, blur)
        costs = self.instance.cost.on(found)
        if quota is not None:
            # A row that filled its quota is covered only as far as its last pair.
            full = np.bincount(found.rows, minlength=len(alpha)) >= quota
            alpha = np.where(full, found.row_max(costs - beta[found.cols]) - blur, alpha)
        usable, self._covered = self.instance.may_carry(found), (alpha, beta)
        self.pairs, self.costs = (found, costs) if usable.all() else (found[usable], costs[usable])
