"""Searching the pairs of two point clouds without computing most of their costs.

The rows are cut into the cells of a k-d tree. A cell discards the columns that none of its
points can want, and hands the rest to its smaller cells. The certificate relies on this, so each
test errs towards keeping a pair; docs/certificates.md derives the bounds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np

from otmodel.model.costs.metrics import Metric, Power, Squared
from otmodel.numerics.arrays import Array
from otmodel.numerics.kdtree import halved
from otmodel.numerics.resources import SLAB, map_slabs

Result = TypeVar("Result")

#: Rows in the cells of each level. The first is used only where there are many such cells.
CELLS = (16384, 1024, 64)
#: Discarding columns pays in up to this many dimensions, and from this many pairs on.
LOW_DIMENSION, MANY_PAIRS = 8, 2**21


class Screen:
    """For any metric that obeys the triangle inequality."""

    def __init__(self, x: Array, y: Array, metric: Metric, relative: float, absolute: float):
        self.x, self.y, self.metric, self.absolute = x, y, metric, absolute
        #: Covers the error of a cost, and the few roundings of each test below.
        self.slack = 8 * relative
        self.prunes = x.shape[1] <= LOW_DIMENSION and len(x) * len(y) >= MANY_PAIRS

    @cached_property
    def order(self) -> Array:
        return (
            np.argsort(halved(self.x, CELLS[-1]), kind="stable")
            if self.prunes
            else np.arange(len(self.x))
        )

    def scan(
        self, alpha: Array | None, beta: Array, function: Callable[[Array, Array, Array], Result]
    ) -> list[Result]:
        """Apply `function` to tiles (rows, columns, floats that are at most C − β once rounded).

        The tiles hold every pair with C − β ≤ α, or each row's least C − β if α is `None`.
        """
        cols = np.flatnonzero(beta > -np.inf)
        if not len(cols):
            return []
        table = self._table(cols, beta[cols] + self.slack * np.abs(beta[cols]) + 2 * self.absolute)

        def tiles(rows: Array, cols: Array, table: Array, level: int) -> Iterator[Result]:
            if not len(cols):
                return
            if self.prunes and level < len(CELLS):
                for start in range(0, len(rows), CELLS[level]):
                    cell = rows[start : start + CELLS[level]]
                    kept = np.flatnonzero(
                        ~self._useless(cell, None if alpha is None else alpha[cell], table)
                    )
                    yield from tiles(cell, cols[kept], table.take(kept, axis=1), level + 1)
            else:
                step = max(2 * SLAB // len(cols), 8)
                for start in range(0, len(rows), step):
                    part = rows[start : start + step]
                    yield function(part, cols, self._reduced(part, table))

        top = int(len(self.x) < 12 * CELLS[0])

        def branch(span: slice) -> list[Result]:
            rows = self.order[span]
            return list(
                tiles(rows if alpha is None else rows[alpha[rows] > -np.inf], cols, table, top)
            )

        size = CELLS[top] if self.prunes else max(4 * SLAB // len(cols), 8)
        return [result for part in map_slabs(branch, len(self.x), 1, size) for result in part]

    def _table(self, cols: Array, beta: Array) -> Array:
        """What the tests need to know of each column, as one column of a matrix."""
        return np.vstack([self.y[cols].T, beta])

    def _reduced(self, rows: Array, table: Array) -> Array:
        return self.metric.table(self.x[rows], table[:-1].T) * (1 - self.slack) - table[-1]

    def _useless(self, cell: Array, alpha: Array | None, table: Array) -> Array:
        centre = self.x[cell].mean(axis=0, keepdims=True)
        radii = self.metric.table(centre, self.x[cell])[0] * (1 + self.slack) + self.absolute
        least = self.metric.table(centre, table[:-1].T)[0] * (1 - self.slack) - table[-1]
        alpha = least.min() + radii if alpha is None else alpha
        return least > (alpha + self.slack * np.abs(alpha) + radii).max() + self.absolute


class PowerScreen(Screen):
    """For a power of a distance: the triangle inequality bounds the distance, and so its power."""

    metric: Power

    def _useless(self, cell: Array, alpha: Array | None, table: Array) -> Array:
        distance, exponent = self.metric.distance, self.metric.exponent
        centre, share = self.x[cell].mean(axis=0, keepdims=True), 4 * distance.relative
        radius = distance.table(centre, self.x[cell]).max() * (1 + share) + 4 * distance.absolute
        apart = distance.table(centre, table[:-1].T)[0]
        least = np.maximum(apart * (1 - share) - radius, 0) ** exponent * (1 - self.slack)
        if alpha is None:
            with np.errstate(over="ignore"):
                alpha = ((apart + radius) ** exponent - table[-1]).min(keepdims=True)
        return least - table[-1] > (alpha + self.slack * np.abs(alpha)).max() + self.absolute


class SquaredScreen(Screen):
    """For squared distances, where C − β = |x|² − 2x·y + ψ, with ψ = |y|² − β, is a product."""

    def __init__(self, x: Array, y: Array, metric: Metric, relative: float, absolute: float):
        # The expansion's error grows with |x|² + |y|², so the origin is put among the points.
        centre = np.median(np.vstack([x[:: 1 + len(x) // 512], y[:: 1 + len(y) // 512]]), axis=0)
        super().__init__(x - centre, y - centre, metric, relative, absolute)
        self.squares = (self.x**2).sum(axis=1)
        self.left = np.column_stack([-2 * self.x, self.squares * (1 - self.slack), np.ones(len(x))])

    def _table(self, cols: Array, beta: Array) -> Array:
        y = self.y[cols]
        return np.vstack([y.T, np.ones(len(y)), (y**2).sum(axis=1) * (1 - self.slack) - beta])

    def _reduced(self, rows: Array, table: Array) -> Array:
        return self.left[rows] @ table

    def _useless(self, cell: Array, alpha: Array | None, table: Array) -> Array:
        # With x = c + δ and any g: −2x·y = −2c·y − 2δ·g − 2δ·(y − g). Taking for g the column
        # that suits the centre c makes the first two terms nearly constant, and the third small.
        x, y = self.x[cell], table[:-2]
        centre = (x.min(axis=0) + x.max(axis=0)) / 2
        delta, score = x - centre, table[-1] - 2 * np.einsum("k,kj->j", centre, y)
        best = score.argmin()
        g, reach = y[:, best], -score[best]
        size = 4 * (self.squares[cell].max() + centre @ centre + g @ g)
        if alpha is not None:
            reach = (self.squares[cell] - alpha - self.slack * np.abs(alpha) - 2 * delta @ g).min()
        score -= np.einsum(
            "k,kj->j", 2 * (1 + self.slack) * np.abs(delta).max(axis=0), np.abs(y - g[:, None])
        )
        return score > self.slack * (size + abs(reach)) + self.absolute - reach


def screen_of(x: Array, y: Array, metric: Metric, relative: float, absolute: float) -> Screen:
    if isinstance(metric, Squared):
        return SquaredScreen(x, y, metric, relative, absolute)
    return (PowerScreen if isinstance(metric, Power) else Screen)(x, y, metric, relative, absolute)
