"""Costs between two clouds of points, computed when asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.costs.base import Cost, Index, Result, select
from otmodel.model.costs.metrics import NORMS, Power, metric_of
from otmodel.model.costs.screening import Screen, screen_of
from otmodel.model.errors import InputError
from otmodel.model.inputs.frameworks import framework_of, is_traced
from otmodel.model.inputs.given import Given, shown
from otmodel.model.inputs.points import LARGEST_COORDINATE, read_clouds, read_points
from otmodel.model.inputs.rounding import nearest, real
from otmodel.numerics.arrays import Array, Numbers
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import map_slabs

#: Far more than the error of any cost, as a share of the largest.
MARGIN = 2.0**-20
METRICS = ("sqeuclidean", "euclidean", "cityblock", "cosine", "chebyshev", "haversine")
#: Those that change when both clouds are moved, or not in proportion when they are rescaled.
ANGULAR = ("cosine", "haversine")
#: A lower power would magnify what underflow loses of a distance, and a higher one its rounding.
LEAST_POWER, MOST_POWER = 0.1, 1000


class Original(NamedTuple):
    """What `loss` needs of one side's points."""

    #: The framework's own array, or else a private copy.
    points: Any
    #: Its type, if that is one of NumPy's.
    dtype: Any

    @classmethod
    def of(cls, value: Any, copy: Any) -> Original:
        dtype = value.dtype if isinstance(getattr(value, "dtype", None), np.dtype) else None
        return cls(value if framework_of(value) else copy, dtype)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class PointCloud:
    """The cost C_ij = metric(x_i, y_j)^power, which is never stored as a matrix.

    Args:
        x, y: one point a row; a vector is a set of points on a line.
        metric: "sqeuclidean", "euclidean", "cityblock", "chebyshev", "cosine", "haversine", or a
            number q ≥ 1 for the Minkowski distance (Σ |x_k − y_k|^q)^(1/q). "haversine" takes
            (latitude, longitude) in degrees, and gives the great-circle distance in kilometres
            on a sphere of the Earth's mean radius, 6371.0088 km.
        power: from 0.1 to 1000.

    For `solve_batch` and `loss`, `x` or `y` may be a stack of clouds, with three axes. `loss` reads
    PyTorch's and JAX's arrays when it is called, and differentiates in them.

    >>> import otmodel as om
    >>> cost = om.PointCloud([0, 1], [2, 4])
    >>> round(om.solve(om.Problem(None, None, cost)).value, 9)
    6.5
    """

    x: Array
    y: Array
    metric: str | float
    power: float = 1.0

    def __init__(self, x: Any, y: Any, metric: str | float = "sqeuclidean", *, power: float = 1):
        metric = _metric(metric)
        # The cosine cost is a square, and its root is known only to an absolute error.
        least = 0.5 if metric == "cosine" else LEAST_POWER
        if (exponent := _exponent(power, least, MOST_POWER)) is None:
            raise InputError(
                f"power must be a float from {least:g} to {MOST_POWER}, not {shown(power)}."
            )
        vars(self).update(metric=metric, power=exponent)
        if any(is_traced(points) or len(getattr(points, "shape", ())) == 3 for points in (x, y)):
            given = tuple(map(_unread, "xy", (x, y)))
            vars(self).update(x=given[0], y=given[1])
        else:
            given = read_clouds(x, y, metric)
            vars(self).update(x=given[0].floats, y=given[1].floats, _given=given)
        vars(self)["_originals"] = tuple(map(Original.of, (x, y), given))

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds the numbers, but no framework's arrays with their graphs."""
        if "_given" not in vars(self):
            return vars(self)
        kept = zip(points_of(self), originals_of(self), strict=True)
        return vars(self) | {"_originals": tuple(Original(p, was.dtype) for p, was in kept)}

    @property
    def shape(self) -> tuple[int, int]:
        m, n = (points.shape[len(points.shape) == 3] for points in (self.x, self.y))
        return m, n

    def __repr__(self) -> str:
        power = f", power={self.power:g}" * (self.power != 1)
        return f"PointCloud(x: {self.x.shape}, y: {self.y.shape}, metric={self.metric!r}{power})"


def _metric(metric: Any) -> str | float:
    if isinstance(metric, str) and metric in METRICS:
        return metric
    if callable(metric):
        raise InputError(
            "metric is a function, whose rounding cannot be bounded. Evaluate it into a matrix, "
            "as in scipy.spatial.distance.cdist(x, y, metric), and pass that as a problem's cost."
        )
    if (order := _exponent(metric, 1, np.inf)) is None:
        raise InputError(
            f"metric must be one of {', '.join(METRICS)}, not {shown(metric)}. For a Minkowski "
            "distance give its order, a float ≥ 1, as in metric=3."
        )
    return NORMS.get(order, order)


def _exponent(value: Any, least: float, most: float) -> float | None:
    """`value` if it is in that range and exactly a float."""
    number = None if isinstance(value, bool | np.bool_ | str) else real(value)
    fits = number is not None and least <= number <= most and nearest(number) == number
    return float(number) if fits and number is not None else None


def points_of(cloud: PointCloud) -> tuple[Given, Given]:
    """The two clouds as the user gave them."""
    if "_given" in vars(cloud):
        return vars(cloud)["_given"]
    if is_traced(cloud.x) or is_traced(cloud.y):
        raise InputError(
            "These points are being traced by JAX or PyTorch, so only loss takes them."
        )
    raise InputError(
        f"{cloud!r} is a stack of clouds, and a problem takes one. Use solve_batch or loss; if "
        "each point is an array, flatten those."
    )


def originals_of(cloud: PointCloud) -> tuple[Original, Original]:
    return vars(cloud)["_originals"]


def _unread(name: str, points: Any) -> Any:
    """One side of a cloud that is stacked or traced, and so is checked when it is solved."""
    if len(getattr(points, "shape", ())) > 3:
        raise InputError(f"{name} has shape {points.shape}, but a stack of clouds has three axes.")
    if framework_of(points):
        return points
    return points.copy() if hasattr(points, "shape") else read_points(name, points, "")


def between(cloud: PointCloud, x: Any, y: Any) -> PointCloud:
    """The same kind of cost between other points."""
    return PointCloud(x, y, cloud.metric, power=cloud.power)


class CloudCost(Cost):
    """A `PointCloud` as a `Cost`. `x` and `y` are its points as the metric computes with them."""

    def __init__(self, cloud: PointCloud):
        self.cloud, self.shape = cloud, cloud.shape
        self.metric = metric = metric_of(cloud.metric, cloud.power, cloud.x.shape[1])
        self.x, self.y = metric.embedded(cloud.x), metric.embedded(cloud.y)
        self._screens: dict[int, Screen] = {}
        self.relative_error, self.root_error = metric.relative, metric.root
        self.absolute_error = metric.absolute
        #: The relative error of the costs that a search computes from `x` and `y`.
        self.screen_error = self.relative_error
        if isinstance(metric, Power) and not self.largest <= LARGEST_COORDINATE**2:
            raise InputError(
                f"With power={cloud.power:g}, the costs between these points may pass "
                f"{LARGEST_COORDINATE**2:g}. Use a larger unit of length, or a lower power."
            )

    @property
    def _blur(self) -> float:
        return 4 * (self.absolute_error + self.root_error)

    def at(self, rows: Array, cols: Array) -> Array:
        parts = map_slabs(
            lambda k: self.metric.at(self.x.take(rows[k], axis=0), self.y.take(cols[k], axis=0)),
            len(rows),
            self.x.shape[1],
        )
        return np.concatenate([np.zeros(0), *parts])

    def block(self, rows: Index, cols: Index) -> Array:
        return self.metric.table(self.x[rows], self.y[cols])

    @cached_property
    def largest(self) -> float:
        low = np.minimum(self.x.min(axis=0), self.y.min(axis=0))
        high = np.maximum(self.x.max(axis=0), self.y.max(axis=0))
        return (1 + MARGIN) * self.metric.largest(low, high) + self._blur

    def part(self, rows: Array, cols: Array) -> Cost:
        return CloudCost(between(self.cloud, self.cloud.x[rows], self.cloud.y[cols]))

    def transposed(self) -> Cost:
        return CloudCost(between(self.cloud, self.cloud.y, self.cloud.x))

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        x, y = self.exact or (self.cloud.x, self.cloud.y)
        return self.metric.exact(lift(x)[pairs.rows], lift(y)[pairs.cols], lift)

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        def hits(rows: Array, cols: Array, reduced: Array) -> Array:
            found = select(
                reduced, alpha[rows], None if quota is None else quota[rows], blur, int(rows[0])
            )
            down = found // len(cols)
            return rows[down] * self.shape[1] + cols[found - down * len(cols)]

        keys = np.concatenate([np.zeros(0, int), *self.screen(0).scan(alpha, beta, hits)])
        return self._thinned(np.sort(keys), beta, quota, blur)

    def tiles(
        self, alpha: Array, beta: Array, function: Callable[[Index, Index], Result]
    ) -> list[Result]:
        def near(rows: Array, cols: Array, reduced: Array) -> list[Result]:
            hits = reduced <= alpha[rows, None]
            rows, cols = rows[hits.any(axis=1)], cols[hits.any(axis=0)]
            return [function(rows, cols)] if len(rows) else []

        return [result for part in self.screen(0).scan(alpha, beta, near) for result in part]

    def row_minima(self, beta: Array) -> Array:
        return self._minima(0, beta)

    def col_minima(self, alpha: Array) -> Array:
        return self._minima(1, alpha)

    def _minima(self, axis: int, potential: Array) -> Array:
        minima, (own, partners) = np.full(self.shape[axis], np.inf), self._partners(axis, potential)
        # A search's figures are lowered to be safe, so the winners' costs are computed afresh.
        minima[own] = self.at(*(own, partners)[:: 1 - 2 * axis]) - potential[partners]
        return minima

    def _partners(self, axis: int, potential: Array) -> tuple[Array, Array]:
        """The points of one side that have a best partner, and those partners."""
        partners = np.full(self.shape[axis], -1)

        def note(rows: Array, cols: Array, reduced: Array) -> None:
            partners[rows] = cols[reduced.argmin(axis=1)]

        self.screen(axis).scan(None, potential, note)
        return (own := np.flatnonzero(partners >= 0)), partners[own]

    def screen(self, axis: int) -> Screen:
        if axis not in self._screens:
            x, y = (self.y, self.x) if axis else (self.x, self.y)
            self._screens[axis] = screen_of(x, y, self.metric, self.screen_error, self._blur)
        return self._screens[axis]
