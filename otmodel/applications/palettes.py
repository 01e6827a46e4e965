"""Reducing a picture to a histogram of colours by k-means.

In three dimensions a k-d tree finds the nearest of 4096 centres many times faster than the
all-pairs step of scikit-learn's or SciPy's k-means, so Lloyd's iteration is written out here.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from otmodel.applications.images import read_image
from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.numerics.arrays import Array, frozen
from otmodel.numerics.resources import available_cores

MAX_COLORS = 4096
#: The centres are fitted to at most so many distinct colours: 32 for each of `MAX_COLORS`.
SAMPLE = 2**17
#: Lloyd's iteration ends when a step lowers the squared error by less than this share.
SETTLED = 2e-3
#: The share of the cells that one round of seeding splits. One at a time is slower and no better.
SPLIT_SHARE = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class Palette:
    """A picture reduced to k colours.

    Attributes:
        colors: k × 3, sRGB in [0, 1], from dark to light.
        weights: each colour's share of the picture. They are positive and sum to 1.
        labels: height × width, the index of each pixel's colour.
        pixels: the picture itself, as `read_image` gives it.
    """

    colors: Array
    weights: Array
    labels: Array
    pixels: Array

    def paint(self, colors: Array) -> Array:
        """The picture with `colors[i]` in place of colour i, and its own alpha."""
        table = np.rint(255 * np.clip(colors, 0, 1)).astype(np.uint8)
        return np.dstack([table.take(self.labels, axis=0), self.pixels[..., 3:]])

    def __repr__(self) -> str:
        height, width = self.labels.shape
        return f"Palette({len(self.colors)} colours of {width} × {height} pixels)"


def quantize(image: Any, colors: int, name: str = "image") -> Palette:
    """Reduce a picture to at most `colors` colours. The same picture gives the same palette.

    A pixel weighs as much as it is opaque. A picture with fewer colours keeps exactly its own.

    >>> quantize([[0, 0, 0, 255]], colors=8).weights
    array([0.75, 0.25])
    """
    if validation.count("colors", colors) > MAX_COLORS:
        raise InputError(f"colors must be at most {MAX_COLORS}, not {colors}.")
    pixels = read_image(image, name)
    red, green, blue, *alpha = np.moveaxis(pixels, 2, 0)
    codes = (red.astype(np.int32) << 8 | green) << 8 | blue
    # A photograph has far fewer distinct colours than pixels, and all the work is done on those.
    counts = np.bincount(codes.ravel(), alpha[0].ravel() if alpha else None)
    present = np.flatnonzero(counts)
    if not len(present):
        raise InputError(f"The {name} is wholly transparent, so it has no colours. Give another.")
    points = np.column_stack([(present >> shift & 255) / 255 for shift in (16, 8, 0)])
    weights, table = counts[present] / counts.sum(), np.zeros(len(counts), np.int16)
    del counts
    cells = k_means(points, weights, colors)
    centres = _means(points, weights, cells)
    order = np.argsort(centres.sum(axis=1), kind="stable")
    table[present] = np.argsort(order)[cells]
    shares = np.bincount(cells, weights)[order]
    return Palette(frozen(centres[order]), frozen(shares), frozen(table[codes]), pixels)


def k_means(points: Array, weights: Array, k: int) -> Array:
    """The cell of each of the distinct `points`, numbered from 0 to at most k − 1."""
    if len(points) <= k:
        return np.arange(len(points))
    some, masses = _sample(points, weights)
    cells, error = np.zeros(len(some), int), np.inf
    while True:
        # Splitting seeds the first step, and later replaces any cell that has lost its points.
        centres = _means(some, masses, _split(some, masses, cells, k))
        distances, cells = _nearest(centres, some)
        error, before = (masses * distances**2).sum(), error
        if error >= (1 - SETTLED) * before:
            return _split(points, weights, _nearest(centres, points)[1], k)


def _sample(points: Array, weights: Array) -> tuple[Array, Array]:
    if len(points) <= SAMPLE:
        return points, weights
    # Half the draws ignore the weights, so that a plain background cannot take them all.
    chance = np.minimum(SAMPLE * (weights + 1 / len(points)) / 2, 1)
    drawn = np.random.default_rng(0).random(len(points)) < chance
    return points[drawn], weights[drawn] / chance[drawn]


def _split(points: Array, weights: Array, cells: Array, k: int) -> Array:
    """k cells, made by cutting the most spread-out ones at the mean of their widest channel."""
    while (count := cells.max() + 1) < k:
        offsets = points - _means(points, weights, cells)[cells]
        spread = np.column_stack([np.bincount(cells, weights * d**2) for d in offsets.T])
        cuts = min(k - count, max(1, int(SPLIT_SHARE * count)))
        twin = np.arange(count)
        twin[np.argsort(-spread.max(axis=1), kind="stable")[:cuts]] = count + np.arange(cuts)
        beyond = offsets[np.arange(len(points)), spread.argmax(axis=1)[cells]] > 0
        cells = _renumbered(np.where(beyond, twin[cells], cells))
    return cells


def _means(points: Array, weights: Array, cells: Array) -> Array:
    sums = np.column_stack([np.bincount(cells, weights * channel) for channel in points.T])
    return sums / np.bincount(cells, weights)[:, None]


def _nearest(centres: Array, points: Array) -> tuple[Array, Array]:
    distances, cells = KDTree(centres).query(points, workers=available_cores())
    return distances, _renumbered(cells)


def _renumbered(cells: Array) -> Array:
    """The same partition, with the numbers of empty cells left out."""
    return (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
