"""Finding the pairs that a working set lacks, with few passes over the whole cost."""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, find
from otmodel.numerics.pairs import Pairs, best_in_rows
from otmodel.solvers.auto.scales import Geometry

Potentials = tuple[Array, Array]

#: A pass looks this share of the costs' spacing ahead, so that later steps can do without one.
AHEAD = 0.25
#: A pass keeps at most this many times a row's quota beyond the pairs that the row has.
DEPTH = 3
#: A row with this many times its quota of near pairs takes only pairs that are clearly better.
ENOUGH = 2


class Pool:
    """The pairs that the last pass found, and the potentials for which none other can matter."""

    def __init__(self, instance: Instance, geometry: Geometry):
        self.instance, self.geometry = instance, geometry
        self.covered: Potentials | None = None

    def missing(
        self,
        listed: Pairs,
        costs: Array,
        near: Potentials,
        needed: Potentials,
        excess: float,
        blur: float,
    ) -> Array:
        """Keys of unlisted pairs with C ≤ `near`: the best few of each row.

        The whole cost is read again if a pair with C ≤ `needed` could be missed. A pair that
        is under `near` by more than `excess` is clearly better than those listed.
        """
        geometry, m = self.geometry, len(near[0])
        held, used = (
            np.bincount(listed.rows[costs <= _on(listed, p)], minlength=m) for p in (near, needed)
        )
        # A strong regularizer or a capacity may need many pairs in a row, so rows grow fast.
        strong = geometry.width > geometry.spacing / 20 or self.instance.capacity is not None
        quota = np.maximum(geometry.quota // 2, used // 2 * strong)
        if (
            self.covered is None
            or sum((p - q).max() for p, q in zip(needed, self.covered, strict=True)) > 0
        ):
            self._refill(near, held + DEPTH * np.maximum(quota, 1), blur)
        reduced = self.costs - _on(self.pairs, near)
        # Among ties every pair is near, and a row that has enough of them needs no more.
        bar = np.where(held > ENOUGH * geometry.quota + 4 * quota * strong, -excess, 0)
        hits = np.flatnonzero(reduced <= bar[self.pairs.rows])
        hits = hits[~find(listed.keys, self.pairs.keys[hits])[1]]
        return self.pairs.keys[
            hits[best_in_rows(self.pairs.rows[hits], reduced[hits], np.maximum(quota, 1), blur)]
        ]

    def _refill(self, near: Potentials, quota: Array, blur: float) -> None:
        instance, (alpha, beta) = self.instance, near
        alpha = alpha + AHEAD * self.geometry.spacing
        found = instance.cost.below(alpha, beta, quota, blur)
        costs = instance.cost.on(found)
        # A row that filled its quota is covered only as far as its last pair.
        full = np.bincount(found.rows, minlength=len(alpha)) >= quota
        self.covered = (
            np.where(full, found.row_max(costs - beta[found.cols]) - blur, alpha),
            beta,
        )
        usable = instance.may_carry(found)
        self.pairs, self.costs = found[usable], costs[usable]


def _on(pairs: Pairs, potentials: Potentials) -> Array:
    return potentials[0].take(pairs.rows) + potentials[1].take(pairs.cols)
