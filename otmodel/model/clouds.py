"""Costs between two clouds of points, computed when asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from otmodel.model.arrays import ROUNDOFF, TINY, Array, Numbers
from otmodel.model.costs import ALL, Cost, Index
from otmodel.model.errors import InputError
from otmodel.model.inputs import real_array, reject
from otmodel.model.machine import map_slabs
from otmodel.model.pairs import Pairs

#: Squares of coordinates up to this size, and their sums, cannot overflow.
LARGEST_COORDINATE = 1e140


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
            raise InputError(f"metric must be one of {', '.join(METRICS)}, not {metric!r}.")
        object.__setattr__(self, "metric", metric)
        for name, value in (("x", x), ("y", y)):
            points = real_array(name, value, 1, 2)
            remedy = f"Coordinates must be finite and at most {LARGEST_COORDINATE:g} in size."
            reject(name, points, ~(np.abs(points) <= LARGEST_COORDINATE), remedy)
            points = points.reshape(len(points), -1)
            if metric == "cosine":
                remedy = "The cosine distance is undefined at the origin; remove that point."
                reject(name, points, ~points.any(axis=1), remedy)
            object.__setattr__(self, name, points)
        if self.x.shape[1] != self.y.shape[1]:
            raise InputError(
                f"x has {self.x.shape[1]} coordinates a point, but y has {self.y.shape[1]}. "
                "Give one point a row, both in the same space."
            )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.x), len(self.y)

    def __repr__(self) -> str:
        return f"PointCloud(x: {self.x.shape}, y: {self.y.shape}, metric={self.metric!r})"


class CloudCost(Cost):
    """A `PointCloud` as a `Cost`. docs/certificates.md derives its error bounds."""

    def __init__(self, cloud: PointCloud):
        self.cloud, self.shape = cloud, cloud.shape
        self.x, self.y, self.metric = cloud.x, cloud.y, cloud.metric
        dimension = cloud.x.shape[1]
        # Differences are taken first, so the error is relative wherever the clouds lie.
        self.relative_error = 2 * (dimension + 4) * ROUNDOFF
        underflow = dimension * TINY
        self.absolute_error = np.sqrt(underflow) if cloud.metric == "euclidean" else underflow
        if cloud.metric == "cosine":
            # 1 − cos is the squared distance between the directions, scaled to length √½.
            self.x, self.y, self.metric = _directions(cloud.x), _directions(cloud.y), "sqeuclidean"
            self.absolute_error = 4 * self.relative_error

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
        points = np.vstack([self.x, self.y])
        return 2 * float(METRICS[self.metric](points.min(axis=0), points.max(axis=0)))

    def part(self, rows: Array, cols: Array) -> Cost:
        return CloudCost(PointCloud(self.cloud.x[rows], self.cloud.y[cols], self.cloud.metric))

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        cloud = self.cloud
        return METRICS[cloud.metric](lift(cloud.x)[pairs.rows], lift(cloud.y)[pairs.cols])

    def reduced(self, beta: Array) -> Callable[[slice], Array]:
        if self.metric != "sqeuclidean":
            shrink = 1 - 2 * self.relative_error
            beta = np.where(
                np.isfinite(beta), np.nextafter(beta + self.absolute_error, np.inf), beta
            )
            return lambda rows: self.block(rows, ALL) * shrink - beta
        left, right = self._factors(beta)
        return lambda rows: left[rows] @ right

    def _factors(self, beta: Array) -> tuple[Array, Array]:
        """Matrices whose computed product is at most |x_i|² − 2 x_i·y_j + |y_j|² − β_j."""
        x, y = self._centred
        slack = 8 * self.relative_error
        lowered = (
            beta + slack * np.abs(np.where(np.isfinite(beta), beta, 0)) + 2 * self.absolute_error
        )
        left = np.column_stack([-2 * x, _dot(x, x) * (1 - slack), np.ones(len(x))])
        return left, np.vstack([y.T, np.ones(len(y)), _dot(y, y) * (1 - slack) - lowered])

    @cached_property
    def _centred(self) -> tuple[Array, Array]:
        centre = np.median(np.vstack([self.x, self.y]), axis=0)
        return self.x - centre, self.y - centre


def _directions(points: Array) -> Array:
    # Scaling by a power of two first keeps the squares from underflowing.
    points = np.ldexp(points, -np.frexp(np.abs(points).max(axis=1, keepdims=True))[1])
    return points / np.sqrt(2 * _dot(points, points))[:, None]
