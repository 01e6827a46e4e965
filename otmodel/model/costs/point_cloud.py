"""Costs between two clouds of points, computed when asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from otmodel.model.costs.base import Cost, Index, Result, select
from otmodel.model.costs.screening import Screen, SquaredScreen
from otmodel.model.errors import InputError
from otmodel.model.inputs.given import Given, shown
from otmodel.model.inputs.points import read_clouds
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, Numbers
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import map_slabs

#: Far more than the error of any cost, as a share of the largest.
MARGIN = 2.0**-20


def _dot(x: Numbers, y: Numbers) -> Numbers:
    return (x * y).sum(axis=-1)


#: Each metric's definition on matching rows of x and y, valid in any arithmetic.
METRICS: dict[str, Callable[[Numbers, Numbers], Numbers]] = {
    "sqeuclidean": lambda x, y: ((x - y) ** 2).sum(axis=-1),
    "euclidean": lambda x, y: np.sqrt(((x - y) ** 2).sum(axis=-1)),
    "cityblock": lambda x, y: np.abs(x - y).sum(axis=-1),
    "cosine": lambda x, y: 1 - _dot(x, y) / np.sqrt(_dot(x, x) * _dot(y, y)),
}


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PointCloud:
    """The cost C_ij = metric(x_i, y_j), which is never stored as a matrix.

    `x` and `y` hold one point a row; a vector is a set of points on a line. `metric` is
    "sqeuclidean", "euclidean", "cityblock" or "cosine".

    >>> import otmodel as om
    >>> cost = om.PointCloud([0, 1], [2, 4])
    >>> round(om.solve(om.Problem(None, None, cost)).value, 9)
    6.5
    """

    x: Array
    y: Array
    metric: str

    def __init__(self, x: Any, y: Any, metric: str = "sqeuclidean"):
        if not isinstance(metric, str) or metric not in METRICS:
            raise InputError(f"metric must be one of {', '.join(METRICS)}, not {shown(metric)}.")
        x, y = read_clouds(x, y, directions=metric == "cosine")
        vars(self).update(x=x.floats, y=y.floats, metric=metric, _given=(x, y))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    def __repr__(self) -> str:
        return f"PointCloud(x: {self.x.shape}, y: {self.y.shape}, metric={self.metric!r})"


def points_of(cloud: PointCloud) -> tuple[Given, Given]:
    """The two clouds as the user gave them."""
    return vars(cloud)["_given"]


class CloudCost(Cost):
    """A `PointCloud` as a `Cost`. docs/certificates.md derives its error bounds."""

    def __init__(self, cloud: PointCloud):
        self.cloud, self.shape = cloud, cloud.shape
        self.x, self.y, self.metric = cloud.x, cloud.y, cloud.metric
        self._screens: dict[int, Screen] = {}
        dimension = cloud.x.shape[1]
        # Differences are taken first, so the error is relative wherever the clouds lie.
        self.relative_error = 2 * (dimension + 4) * ROUNDOFF
        #: The same for the costs that a search computes from `x` and `y`.
        self.screen_error = self.relative_error
        underflow = dimension * TINY
        self.absolute_error = np.sqrt(underflow) if cloud.metric == "euclidean" else underflow
        if cloud.metric == "cosine":
            # 1 − cos is the squared distance between the directions, scaled to length √½.
            self.x, self.y, self.metric = _directions(cloud.x), _directions(cloud.y), "sqeuclidean"
            self.root_error, self.absolute_error = self.relative_error, self.relative_error**2

    @property
    def _blur(self) -> float:
        return 4 * (self.absolute_error + self.root_error)

    def at(self, rows: Array, cols: Array) -> Array:
        formula = METRICS[self.metric]
        parts = map_slabs(
            lambda k: formula(self.x.take(rows[k], axis=0), self.y.take(cols[k], axis=0)),
            len(rows),
            self.x.shape[1],
        )
        return np.concatenate([np.zeros(0), *parts])

    def block(self, rows: Index, cols: Index) -> Array:
        return cdist(self.x[rows], self.y[cols], self.metric)

    @cached_property
    def largest(self) -> float:
        low = np.minimum(self.x.min(axis=0), self.y.min(axis=0))
        high = np.maximum(self.x.max(axis=0), self.y.max(axis=0))
        return (1 + MARGIN) * float(METRICS[self.metric](low, high)) + self._blur

    def part(self, rows: Array, cols: Array) -> Cost:
        return CloudCost(PointCloud(self.cloud.x[rows], self.cloud.y[cols], self.cloud.metric))

    def transposed(self) -> Cost:
        return CloudCost(PointCloud(self.cloud.y, self.cloud.x, self.cloud.metric))

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        x, y = self.exact or (self.cloud.x, self.cloud.y)
        return METRICS[self.cloud.metric](lift(x)[pairs.rows], lift(y)[pairs.cols])

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        def hits(rows: Array, cols: Array, reduced: Array) -> Array:
            found = select(
                reduced, alpha[rows], None if quota is None else quota[rows], blur, int(rows[0])
            )
            down = found // len(cols)
            return rows[down] * self.shape[1] + cols[found - down * len(cols)]

        keys = np.concatenate([np.zeros(0, int), *self._screen(0).scan(alpha, beta, hits)])
        return self._thinned(np.sort(keys), beta, quota, blur)

    def tiles(
        self, alpha: Array, beta: Array, function: Callable[[Index, Index], Result]
    ) -> list[Result]:
        def near(rows: Array, cols: Array, reduced: Array) -> list[Result]:
            hits = reduced <= alpha[rows, None]
            rows, cols = rows[hits.any(axis=1)], cols[hits.any(axis=0)]
            return [function(rows, cols)] if len(rows) else []

        return [result for part in self._screen(0).scan(alpha, beta, near) for result in part]

    def row_minima(self, beta: Array) -> Array:
        return self._minima(0, beta)

    def col_minima(self, alpha: Array) -> Array:
        return self._minima(1, alpha)

    def _minima(self, axis: int, potential: Array) -> Array:
        minima, partners = np.full(self.shape[axis], np.inf), np.full(self.shape[axis], -1)

        def note(rows: Array, cols: Array, reduced: Array) -> None:
            partners[rows] = cols[reduced.argmin(axis=1)]

        self._screen(axis).scan(None, potential, note)
        # The screen's figures are lowered to be safe, so the winners' costs are computed afresh.
        own = np.flatnonzero(partners >= 0)
        minima[own] = self.at(*(own, partners[own])[:: 1 - 2 * axis]) - potential[partners[own]]
        return minima

    def _screen(self, axis: int) -> Screen:
        if axis not in self._screens:
            kind = SquaredScreen if self.metric == "sqeuclidean" else Screen
            x, y = (self.y, self.x) if axis else (self.x, self.y)
            self._screens[axis] = kind(x, y, self.metric, self.screen_error, self._blur)
        return self._screens[axis]


def _directions(points: Array) -> Array:
    # Scaling by a power of two first keeps the squares from underflowing.
    points = np.ldexp(points, -np.frexp(np.abs(points).max(axis=1, keepdims=True))[1])
    return points / np.sqrt(2 * _dot(points, points))[:, None]
