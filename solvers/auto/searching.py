"""Squared distances between clouds, priced by a compiled search of a k-d tree.

Each node has a focus u, from which its points y look alike: |u − y|² − β varies little. From any x
that differs by a linear function of y, whose least value on the node's box bounds them all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otmodel.model.costs.base import Cost
from otmodel.model.costs.metrics import Squared
from otmodel.model.costs.point_cloud import CloudCost
from otmodel.model.costs.screening import CELLS
from otmodel.numerics.arrays import HUGE, ROUNDOFF, Array
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import map_slabs
from otmodel.solvers import native

#: Points in a leaf of the kernel's tree, which takes them in the order of the screen's cells.
LEAF = CELLS[-1]
#: Rows that are searched in one call, and the hits that there is room for at first, for each.
ROWS, ROOM = 2048, 32
HIT = np.dtype([("value", float), ("point", np.int64)])


def searched(cost: Cost) -> Cost:
    if type(cost) is not CloudCost or native.kernel is native.fallback:
        return cost
    return Searched(cost) if type(cost.metric) is Squared and cost.screen(0).prunes else cost


class Tree(NamedTuple):
    """The kernel's arguments for one side's points, which are in the order of their leaves."""

    coordinates: Array
    potentials: Array
    nodes: Array


class Searched(CloudCost):
    def __init__(self, cost: Cost):
        vars(self).update(vars(cost))

    def part(self, rows: Array, cols: Array) -> Cost:
        return searched(super().part(rows, cols))

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        rows, cols = self._search(0, alpha, beta, quota, blur)
        return Pairs.from_keys(self.shape, np.sort(rows * self.shape[1] + cols))

    def _partners(self, axis: int, potential: Array) -> tuple[Array, Array]:
        size = self.shape[axis]
        return self._search(axis, np.full(size, HUGE), potential, np.ones(size, int), 0.0)

    def _tree(self, axis: int, beta: Array) -> Tree:
        order, points = self.screen(axis).order, (self.x, self.y)[axis]
        size, axes = -(-len(order) // LEAF) * LEAF, points.shape[1]
        coordinates, potentials = np.zeros((axes, size)), np.full(size, -np.inf)
        coordinates[:, : len(order)] = points[order].T
        potentials[: len(order)] = beta[order] * (1 + 8 * ROUNDOFF * np.sign(beta[order]))
        nodes = np.zeros((2 << (size // LEAF - 1).bit_length(), 1 + 3 * axes))
        nodes[1, 1 : 1 + axes] = focus = points[order[len(order) // 2]]
        values = np.square(coordinates - focus[:, None]).sum(axis=0) - potentials
        native.kernel.fit_tree(tree := Tree(coordinates, potentials, nodes), values)
        return tree

    def _search(
        self, axis: int, alpha: Array, beta: Array, quota: Array | None, blur: float
    ) -> tuple[Array, Array]:
        """The pairs with C − β ≤ α, or the best `quota` of each point of this side."""
        tree, points = self._tree(1 - axis, beta + self._blur), (self.x, self.y)[axis]
        order, others = self.screen(axis).order, self.screen(1 - axis).order
        alpha = np.minimum(alpha, HUGE)

        def scan(span: slice) -> tuple[Array, Array]:
            rows, parts, done = order[span], [], 0
            counts = np.full(len(rows), len(others)) if quota is None else quota[rows].astype(int)
            x, bars, room = points[rows], alpha[rows].astype(float), ROOM * len(rows)
            while done < len(rows):
                hits, rest = np.empty(room, HIT), slice(done, None)
                more = native.kernel.search_tree(
                    tree, x[rest], bars[rest], blur, span.start + done, counts[rest], hits
                )
                parts.append(others[hits["point"][: counts[done : done + more].sum()]])
                done, room = done + more, 2 * room
            return np.repeat(rows, counts), np.concatenate(parts)

        rows, cols = map(np.concatenate, zip(*map_slabs(scan, len(order), 1, ROWS), strict=True))
        return rows, cols
