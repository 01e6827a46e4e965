"""Cutting a set of points into small, compact cells."""

from __future__ import annotations

import numpy as np

from otmodel.numerics.arrays import Array


def halved(points: Array, size: int) -> Array:
    """Each point's cell in a k-d tree. All cells but the last hold exactly `size` points.

    Cells whose numbers differ only in their last bits make up a larger cell.
    """
    count = len(points)
    order, starts = np.arange(count), np.array([0])
    while (lengths := np.diff(starts, append=count)).max() > size:
        cells, sorted_points = np.repeat(np.arange(len(starts)), lengths), points[order]
        low = np.minimum.reduceat(sorted_points, starts)
        extent = np.maximum.reduceat(sorted_points, starts) - low
        axis, every = extent.argmax(axis=1), np.arange(len(starts))
        width = extent[every, axis]
        offset = sorted_points[np.arange(count), axis[cells]] - low[every, axis][cells]
        order = order[
            np.argsort(cells + offset / np.where(width > 0, 2 * width, 1)[cells], kind="stable")
        ]
        middles = starts + 2 ** np.frexp((lengths - 1) // size)[1] // 2 * size
        starts = np.union1d(starts, middles)
    labels = np.empty(count, int)
    labels[order] = np.arange(count) // size
    return labels
