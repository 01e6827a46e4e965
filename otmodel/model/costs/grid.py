"""The cost between the pixels of an image, in any dimension."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from otmodel.model import validation
from otmodel.model.costs.base import Cost, Index
from otmodel.model.costs.point_cloud import CloudCost, PointCloud
from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import read
from otmodel.model.inputs.given import Given, shown
from otmodel.model.inputs.rounding import unrounded
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import ROUNDOFF, Array, Numbers
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import SLAB, map_slabs

#: The power that each metric raises an axis's distance to, before they are added.
POWERS = {"sqeuclidean": 2, "euclidean": 2, "cityblock": 1}
#: Spacings within this factor of 1 have squares that neither overflow nor underflow.
SPACINGS = 1e100
#: An axis of up to this many pixels has its costs stored as a matrix.
LONGEST_AXIS = 4096


@dataclass(frozen=True, init=False)
class Grid:
    """The cost between the pixels of two images of one `shape`, which is never stored as a matrix.

    Pixel (i, j, …) lies at (i, j, …) × `spacing`, which is one number or one for each axis.
    `metric` is "sqeuclidean", "euclidean" or "cityblock". Weights may have the grid's shape.
    Potentials and plans list the pixels in the order of `ravel()`.

    >>> import otmodel as om
    >>> first, second = [[1, 0], [0, 0]], [[0, 0], [0, 1]]
    >>> om.solve(om.Problem(first, second, om.Grid((2, 2), spacing=3))).value
    18.0
    """

    shape: tuple[int, ...]
    spacing: float | tuple[float, ...]
    metric: str

    def __init__(self, shape: Any, spacing: Any = 1, metric: str = "sqeuclidean"):
        if not isinstance(metric, str) or metric not in POWERS:
            raise InputError(f"metric must be one of {', '.join(POWERS)}, not {shown(metric)}.")
        sizes = tuple(shape) if _listed(shape) else (shape,)
        if not 1 <= len(sizes) <= 32:
            raise InputError(f"shape must give the pixels along 1 to 32 axes, not {shown(shape)}.")
        sizes = tuple(validation.count(f"shape[{k}]", size) for k, size in enumerate(sizes))
        steps = [
            validation.number("spacing", h) for h in (spacing if _listed(spacing) else [spacing])
        ]
        if _listed(spacing) and len(steps) != len(sizes):
            raise InputError(
                f"spacing has {len(steps)} entries, but the grid has {len(sizes)} axes. Give one "
                "number, or one for each axis."
            )
        if not all(1 / SPACINGS <= h <= SPACINGS for h in steps):
            raise InputError(f"spacing must lie between {1 / SPACINGS:g} and {SPACINGS:g}.")
        spacing = tuple(steps) if _listed(spacing) else steps[0]
        vars(self).update(shape=sizes, spacing=spacing, metric=metric)


def _listed(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def spacing_of(grid: Grid) -> Given:
    """The spacing along each axis, as the user gave it."""
    steps = grid.spacing if isinstance(grid.spacing, tuple) else [grid.spacing] * len(grid.shape)
    return read("spacing", [unrounded(h) for h in steps])


class GridCost(CloudCost):
    """A `Grid` as a `Cost`. Its costs come from whole differences; `x` only serves searches."""

    def __init__(self, grid: Grid):
        self.sizes, self.steps, count = grid.shape, spacing_of(grid).floats, math.prod(grid.shape)
        remedy = "Use fewer pixels."
        require_memory(8 * count * len(self.sizes), f"A grid of {count:,} pixels", remedy)
        self.name = grid.metric
        self.pixels = np.indices(self.sizes, float).reshape(len(self.sizes), count).T.copy()
        points = self.pixels * self.steps
        super().__init__(PointCloud(points, points, grid.metric))
        self._weights = self.steps ** POWERS[grid.metric]
        # A difference of two rounded coordinates errs by up to this share, and its square twice.
        self.screen_error += 4 * max(self.sizes) * ROUNDOFF

    def at(self, rows: Array, cols: Array) -> Array:
        total = np.zeros(len(rows))
        for pixels, weight in zip(self.pixels.T, self._weights, strict=True):
            apart = np.abs(pixels[rows] - pixels[cols])
            total += apart * weight if self.name == "cityblock" else apart * weight * apart
        return np.sqrt(total) if self.name == "euclidean" else total

    def block(self, rows: Index, cols: Index) -> Array:
        return cdist(self.pixels[rows], self.pixels[cols], self.name, w=self._weights)

    def transposed(self) -> Cost:
        return self

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        (steps,) = self.exact or (self.steps,)
        apart = lift(self.pixels[pairs.rows] - self.pixels[pairs.cols]) * lift(steps)
        return self.metric.exact(apart, 0, lift)

    @cached_property
    def axes(self) -> list[Array] | None:
        """The costs along each axis, if the cost is their sum and they are small enough to keep."""
        if self.name == "euclidean" or max(self.sizes) > LONGEST_AXIS:
            return None
        return [
            np.abs(np.subtract.outer(*[np.arange(size, dtype=float)] * 2)) ** POWERS[self.name] * w
            for size, w in zip(self.sizes, self._weights, strict=True)
        ]

    def _minima(self, axis: int, potential: Array) -> Array:
        if self.axes is None:
            return super()._minima(axis, potential)
        least = -potential
        for costs in self.axes:
            least = _least_along(least.reshape(len(costs), -1), costs)
        return least.ravel()


def _least_along(values: Array, costs: Array) -> Array:
    """min_j costs[i, j] + values[j, l] at [l, i], so that the next axis comes first."""

    def slab(lines: slice) -> Array:
        part = values[:, lines]
        least, work = np.full((2, part.shape[1], len(costs)), np.inf)
        for value, cost in zip(part, costs, strict=True):
            np.minimum(least, np.add(value[:, None], cost, out=work), out=least)
        return least

    return np.concatenate(map_slabs(slab, values.shape[1], len(costs), SLAB // 4))


def axes_of(cost: Cost) -> list[Array] | None:
    """The costs along each axis of a separable grid, and `None` for any other cost."""
    return cost.axes if isinstance(cost, GridCost) else None
