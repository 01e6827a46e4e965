"""The coordinates of two clouds of points."""

from __future__ import annotations

import re
from dataclasses import replace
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


def read_clouds(x: Any, y: Any, metric: str | float) -> tuple[Given, Given]:
    """Two matrices with one point a row, and the same coordinates in the same order."""
    x, y = read_points("x", x, metric), read_points("y", y, metric)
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


def read_points(name: str, value: Any, metric: str | float) -> Given:
    points = replace(read(name, _counted(name, value), "a vector or a matrix"), name=name)
    if len(points.shape) > 2:
        raise InputError(
            f"{name} must hold one point a row, but has shape {points.shape}. If it is a stack of "
            "clouds, pass it as one array of three axes; if each point is an array, flatten those."
        )
    require_rank(points, 1, 2).reject(
        ~(np.abs(points.floats) <= LARGEST_COORDINATE),
        f"Coordinates must be finite and at most {LARGEST_COORDINATE:g} in size.",
    )
    if len(points.shape) == 1:
        points = points.rearranged(lambda line: line[:, None], labels=(points.along(0), None))
    if points.shape[0] and not points.shape[1]:
        raise InputError(f"The points of {name} have no coordinates: its shape is {points.shape}.")
    for k in np.flatnonzero(~points.floats.any(axis=1))[:1] if metric == "cosine" else ():
        raise InputError(
            f"{points.place([k])} is the zero vector. The cosine distance is undefined at the "
            "origin; remove that point."
        )
    if metric == "haversine" and points.shape[0]:
        _require_places(points)
    return points


def _require_places(points: Given) -> None:
    wanted = '"haversine" takes one (latitude, longitude) a row, in degrees'
    if points.shape[1] != 2:
        raise InputError(f"{wanted}, but {points.name} has {points.shape[1]} coordinates a point.")
    first, second = (str(label).strip().lower() for label in points.along(1) or (0, 1))
    if re.search(r"(^|[\W_])(lon|lng)", first) or re.search(r"(^|[\W_])lat", second):
        raise InputError(
            f"{wanted}, but the columns of {points.name} are {points.along(1)}. Exchange them."
        )
    beyond = (points.values > [90, 360]) | (points.values < [-90, -360])
    points.reject(
        beyond & [True, False],
        f"A latitude lies between -90 and 90. {wanted}: are the columns exchanged?",
    )
    points.reject(beyond, f"A longitude lies between -360 and 360. {wanted}.")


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
