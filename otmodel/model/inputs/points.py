"""The coordinates of two clouds of points."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.inputs import rounding
from otmodel.model.inputs.arrays import converted, read, require_rank
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.labels import Axis, labels_of

#: Squares of coordinates up to this size, and their sums, cannot overflow.
LARGEST_COORDINATE = 1e140
#: Times in other units are refused, since nothing would show which unit the costs are in.
NANOSECONDS = ("datetime64[ns]", "timedelta64[ns]")


def read_clouds(x: Any, y: Any, directions: bool) -> tuple[Given, Given]:
    """Two matrices with one point a row, and the same coordinates in the same order."""
    x, y = _points("x", x, directions), _points("y", y, directions)
    y = y.aligned(None, Axis("x's columns", x.along(1)))
    # A list of no points does not say how many coordinates they would have.
    if not x.shape[0]:
        x = Given("x", np.zeros((0, y.shape[1])))
    elif not y.shape[0]:
        y = Given("y", np.zeros((0, x.shape[1])))
    if x.shape[1] != y.shape[1]:
        raise InputError(
            f"x has {x.shape[1]} coordinates a point, but y has {y.shape[1]}. "
            "Give one point a row, both in the same space."
        )
    return x, y


def _points(name: str, value: Any, directions: bool) -> Given:
    points = read(name, _counted(name, value), "a vector or a matrix")
    if len(points.shape) > 2:
        raise InputError(
            f"{name} must hold one point a row, but has shape {points.shape}. If it is a stack of "
            "clouds, make a PointCloud for each; if each point is an array, flatten those."
        )
    require_rank(points, 1, 2).reject(
        ~(np.abs(points.floats) <= LARGEST_COORDINATE),
        f"Coordinates must be finite and at most {LARGEST_COORDINATE:g} in size.",
    )
    if len(points.shape) == 1:
        points = points.rearranged(lambda line: line[:, None], labels=(points.along(0), None))
    if points.shape[0] and not points.shape[1]:
        raise InputError(f"The points of {name} have no coordinates: its shape is {points.shape}.")
    for k in np.flatnonzero(~points.floats.any(axis=1))[:1] if directions else ():
        raise InputError(
            f"{points.place([k])} is the zero vector. The cosine distance is undefined at the "
            "origin; remove that point."
        )
    return points


def _counted(name: str, value: Any) -> Any:
    """Times in nanoseconds as whole numbers, and anything else as it is."""
    kinds = value.dtypes if len(labels_of(value)) == 2 else [getattr(value, "dtype", None)]
    if not (len(kinds) and all(str(kind) in NANOSECONDS for kind in kinds)):
        return value
    times = np.asarray(value)
    blank = Given(name, np.zeros(0), labels=labels_of(value))
    for index in np.argwhere(np.isnat(times))[:1]:
        raise InputError(f"{blank.place(index)} is missing (NaT). Remove that point.")
    return converted(blank, times.astype(np.int64))


def centred(x: Given, y: Given) -> tuple[Given, Given]:
    """The clouds moved together, exactly, to where floats lose less of their differences.

    Floats near a timestamp in nanoseconds are 256 apart, but hold every difference of up to 104
    days. A coordinate stays as it is if it is all floats, or if moving could enlarge an entry.
    """
    moved = np.zeros(x.shape[1], bool)
    for part in (x, y):
        if part.exact is not None:
            moved |= rounding.changed(part.exact, part.floats).any(axis=0)
    if not moved.any():
        return x, y
    floats = np.vstack([x.floats, y.floats])
    low, high = floats.min(axis=0), floats.max(axis=0)
    moved &= high - low <= np.minimum(np.abs(low), np.abs(high))
    middle = np.abs(floats - (low + high) / 2).argmin(axis=0)
    values = np.vstack([rounding.rationals(part.values) for part in (x, y)])
    values[:, moved] -= values[middle[moved], np.flatnonzero(moved)]
    return converted(x, values[: x.shape[0]]), converted(y, values[x.shape[0] :])
