"""The costs between two points, each with its rounding error. docs/certificates.md derives them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist

from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, Numbers

Lift = Callable[[Array], Numbers]

#: The Minkowski distances that have a name, by their order.
NORMS = {1.0: "cityblock", 2.0: "euclidean", np.inf: "chebyshev"}
#: The Earth's mean radius, (2a + b)/3 of the WGS 84 ellipsoid, in tenths of a metre.
RADIUS, IN_A_KILOMETRE = 63_710_088, 10_000


class Metric(ABC):
    """A cost between points in `dimension` coordinates, which lie along an array's last axis."""

    #: A computed cost c is off by at most `relative`·c + `root`·√c + `absolute`.
    root = 0.0
    #: The p for which the cost on a line is |x − y|^p, if there is one.
    line_power: float | None = 1.0

    def __init__(self, dimension: int):
        self.dimension = dimension
        # Differences are taken first, so the error is relative wherever the clouds lie.
        self.relative = 2 * (dimension + 4) * ROUNDOFF
        self.absolute = dimension * TINY

    @abstractmethod
    def exact(self, x: Numbers, y: Numbers, lift: Lift) -> Numbers:
        """The definition, in the arithmetic that `lift` converts floats to."""

    def embedded(self, points: Array) -> Array:
        """The points as `at`, `table` and `largest` take them."""
        return points

    def at(self, x: Array, y: Array) -> Array:
        """The costs of matching points, which broadcast."""
        return self.exact(x, y, np.asarray)

    def table(self, x: Array, y: Array) -> Array:
        """The costs of all pairs of rows."""
        return self.at(x[:, None], y)

    def largest(self, low: Array, high: Array) -> float:
        """The largest cost within a box, to rounding."""
        return float(self.at(low, high))

    @abstractmethod
    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The cost's gradients in the points as given. At a kink they are a subgradient."""


class Squared(Metric):
    line_power: float | None = 2.0

    def exact(self, x: Numbers, y: Numbers, lift: Lift) -> Numbers:
        return ((x - y) ** 2).sum(axis=-1)

    def table(self, x: Array, y: Array) -> Array:
        return cdist(x, y, "sqeuclidean")

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        return (slope := 2 * (x - y)), -slope


class Minkowski(Metric):
    """(Σ |x_k − y_k|^order)^(1/order)."""

    def __init__(self, dimension: int, order: float):
        super().__init__(dimension)
        self.order = order
        if order == 2:
            self.absolute = np.sqrt(self.absolute)
        elif order not in NORMS:
            self.relative = 2 * (dimension + 20) * ROUNDOFF

    def exact(self, x: Numbers, y: Numbers, lift: Lift) -> Numbers:
        if self.order == 2:
            return np.sqrt(((x - y) ** 2).sum(axis=-1))
        apart = np.abs(x - y)
        if self.order == 1:
            return apart.sum(axis=-1)
        if self.order == np.inf:
            return reduce(np.maximum, (apart[..., k] for k in range(self.dimension)))
        return (apart**self.order).sum(axis=-1) ** (lift(np.ones(())) / self.order)

    def at(self, x: Array, y: Array) -> Array:
        if self.order in NORMS:
            return Minkowski.exact(self, x, y, np.asarray)
        # In units of the largest difference the sum is between 1 and d, whatever the order.
        axes = range(self.dimension)
        most = reduce(np.maximum, (np.abs(x[..., k] - y[..., k]) for k in axes))
        unit = np.where(most > 0, most, 1)
        total = sum((np.abs(x[..., k] - y[..., k]) / unit) ** self.order for k in axes)
        return most * total ** (1 / self.order)

    def table(self, x: Array, y: Array) -> Array:
        return cdist(x, y, NORMS[self.order]) if self.order in NORMS else super().table(x, y)

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        shares = _ratio(x - y, Minkowski.at(self, x, y)[..., None])
        if self.order == np.inf:
            shares = np.trunc(shares)
            slope = _ratio(shares, np.abs(shares).sum(axis=-1, keepdims=True))
        else:
            slope = np.sign(shares) * np.abs(shares) ** (self.order - 1)
        return slope, -slope


class Cosine(Squared):
    """1 − cos, which is the squared distance between the directions, scaled to length √½."""

    line_power = None

    def __init__(self, dimension: int):
        super().__init__(dimension)
        self.root, self.absolute = self.relative, self.relative**2

    def exact(self, x: Numbers, y: Numbers, lift: Lift) -> Numbers:
        return 1 - _dot(x, y) / np.sqrt(_dot(x, x) * _dot(y, y))

    def embedded(self, points: Array) -> Array:
        # Scaling by a power of two first keeps the squares from underflowing.
        points = np.ldexp(points, -np.frexp(np.abs(points).max(axis=-1, keepdims=True))[1])
        return points / np.sqrt(2 * _dot(points, points))[..., None]

    def at(self, x: Array, y: Array) -> Array:
        return super().exact(x, y, np.asarray)

    def largest(self, low: Array, high: Array) -> float:
        return min(super().largest(low, high), 2.0)

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        def slope(point: Array, own: Array, apart: Array) -> Array:
            return (apart - 2 * own * _dot(own, apart)[..., None]) / _dot(own, point)[..., None]

        p, q = self.embedded(x), self.embedded(y)
        return slope(x, p, p - q), slope(y, q, q - p)


class Chord(Minkowski):
    """√(1 − cos): the distance of which the cosine cost and its powers are powers."""

    line_power = None

    def __init__(self, dimension: int):
        super().__init__(dimension, 2)
        self.cosine, self.absolute = Cosine(dimension), self.relative

    def exact(self, x: Numbers, y: Numbers, lift: Lift) -> Numbers:
        return np.sqrt(self.cosine.exact(x, y, lift))

    def embedded(self, points: Array) -> Array:
        return self.cosine.embedded(points)

    def largest(self, low: Array, high: Array) -> float:
        return self.cosine.largest(low, high) ** 0.5

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        twice = 2 * self.at(self.embedded(x), self.embedded(y))[..., None]
        of_x, of_y = self.cosine.slopes(x, y)
        return _ratio(of_x, twice), _ratio(of_y, twice)


class Haversine(Metric):
    """The great-circle distance in kilometres between (latitude, longitude) in degrees."""

    line_power = None

    def __init__(self) -> None:
        super().__init__(2)
        self.relative = 128 * ROUNDOFF
        self.absolute = 8 * RADIUS / IN_A_KILOMETRE * np.sqrt(TINY)

    def exact(self, x: Numbers, y: Numbers, lift: Lift) -> Numbers:
        halves = self._halves(x[..., 0], y[..., 0], x[..., 1] - y[..., 1])
        return np.arctan2(*halves) * (2 * RADIUS) / IN_A_KILOMETRE

    def embedded(self, points: Array) -> Array:
        """One name for each place, with the longitude in [−180, 180). No step rounds."""
        north, east = points[..., 0], points[..., 1]
        east = east - 360 * (east >= 180) + 360 * (east < -180)
        return np.stack([north, np.where(np.abs(north) < 90, east, 0)], axis=-1)

    def at(self, x: Array, y: Array) -> Array:
        # The way across the date line is a sum, so that nothing cancels.
        across = (180 - np.abs(x[..., 1])) + (180 - np.abs(y[..., 1]))
        east = np.minimum(np.abs(x[..., 1] - y[..., 1]), across)
        return np.arctan2(*self._halves(x[..., 0], y[..., 0], east)) * (2 * RADIUS / IN_A_KILOMETRE)

    @staticmethod
    def _halves(first: Numbers, second: Numbers, east: Numbers) -> tuple[Numbers, Numbers]:
        """The sine and the cosine of half the angle, each from a sum of terms ≥ 0."""
        parallels, east = _cos(first) * _cos(second), np.deg2rad(east / 2)
        near = _sin((first - second) / 2) ** 2 + parallels * np.sin(east) ** 2
        far = _sin((first + second) / 2) ** 2 + parallels * np.cos(east) ** 2
        return np.sqrt(near), np.sqrt(far)

    def largest(self, low: Array, high: Array) -> float:
        # Along a meridian and then a parallel is no shorter than along the great circle.
        return float(np.deg2rad(min((high - low).sum(), 180))) * RADIUS / IN_A_KILOMETRE

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        def slope(own: Array, other: Array) -> Array:
            """A step shortens the distance by its part along the bearing to the other point."""
            here, there, turn = own[..., 0], other[..., 0], other[..., 1] - own[..., 1]
            turn = turn - 360 * np.rint(turn / 360)
            north = _sin(there - here) + 2 * _sin(here) * _cos(there) * _sin(turn / 2) ** 2
            east = _cos(there) * _sin(turn)
            along = np.stack([north, east * _cos(here)], axis=-1)
            return _ratio(along, np.hypot(north, east)[..., None]) * -degree

        degree = np.deg2rad(RADIUS / IN_A_KILOMETRE)
        return slope(x, y), slope(y, x)


class Power(Metric):
    """A `distance`, which obeys the triangle inequality, raised to an `exponent`."""

    def __init__(self, distance: Metric, exponent: float):
        super().__init__(distance.dimension)
        self.distance, self.exponent = distance, exponent
        self.line_power = exponent if distance.line_power else None
        self.relative = 1.01 * max(exponent, 1) * (distance.relative + ROUNDOFF) + 17 * ROUNDOFF
        if exponent <= 1:
            carried = distance.absolute**exponent
        elif isinstance(distance, Chord):
            carried = exponent * 2 ** ((exponent - 1) / 2) * distance.absolute
        else:
            carried = (2 * distance.absolute / ROUNDOFF) ** exponent
        self.absolute = 2 * (carried + TINY)

    def exact(self, x: Numbers, y: Numbers, lift: Lift) -> Numbers:
        distance = self.distance
        if type(distance) is Minkowski and distance.order < np.inf:
            # One root in the place of two keeps more costs rational.
            total = (np.abs(x - y) ** distance.order).sum(axis=-1)
            return total ** (lift(np.array(self.exponent)) / distance.order)
        return distance.exact(x, y, lift) ** self.exponent

    def embedded(self, points: Array) -> Array:
        return self.distance.embedded(points)

    def at(self, x: Array, y: Array) -> Array:
        return self.distance.at(x, y) ** self.exponent

    def table(self, x: Array, y: Array) -> Array:
        return self.distance.table(x, y) ** self.exponent

    def largest(self, low: Array, high: Array) -> float:
        with np.errstate(over="ignore"):
            return float(np.power(self.distance.largest(low, high), self.exponent))

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        apart = self.distance.at(self.embedded(x), self.embedded(y))[..., None]
        rate = self.exponent * np.where(apart > 0, apart, 1) ** (self.exponent - 1) * (apart > 0)
        of_x, of_y = self.distance.slopes(x, y)
        return rate * of_x, rate * of_y


def metric_of(name: str | float, power: float, dimension: int) -> Metric:
    """The cost that a `PointCloud`'s arguments stand for."""
    exponent = 2 * power if name in ("sqeuclidean", "cosine") else power
    distance: Metric
    if name == "haversine":
        distance = Haversine()
    elif name == "cosine":
        if exponent == 2:
            return Cosine(dimension)
        distance = Chord(dimension)
    else:
        orders = {"sqeuclidean": 2.0} | {known: order for order, known in NORMS.items()}
        order = orders[name] if isinstance(name, str) else name
        if order == exponent == 2:
            return Squared(dimension)
        distance = Minkowski(dimension, order)
    return distance if exponent == 1 else Power(distance, exponent)


def _dot(x: Numbers, y: Numbers) -> Numbers:
    return (x * y).sum(axis=-1)


def _ratio(x: Array, y: Array) -> Array:
    """x/y, and 0 where y is."""
    return x / np.where(y == 0, np.inf, y)


def _sin(degrees: Numbers) -> Numbers:
    return np.sin(np.deg2rad(degrees))


def _cos(latitude: Numbers) -> Numbers:
    """As a sine, it stays relatively accurate at the poles."""
    return _sin(90 - np.abs(latitude))
