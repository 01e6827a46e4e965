"""One side's half of a Sinkhorn step, for any marginal term."""

from __future__ import annotations

import numpy as np

from otmodel.model.costs.base import ALL, Index
from otmodel.model.instance import Side
from otmodel.numerics.arrays import Array

#: Newton steps that fit a marginal under a smooth penalty.
FITS = 60
#: exp is a normal float up to this size of its argument.
LARGEST = 700


class Fitting:
    """The best potentials of one side, over γ and less `offset`, for given sums of the kernel."""

    def __init__(self, side: Side, gamma: float, offset: float):
        self.side, self.gamma, self.offset = side, gamma, offset
        self.logs = np.log(side.rounded)
        floor, ceiling = side.term.potential_bounds()
        self.range = floor / gamma - offset, ceiling / gamma - offset

    def __call__(self, points: Index, sums: Array) -> Array:
        if self.side.term.smooth:
            fitted = self._smooth(self.side.rounded[points], sums) - sums
        else:
            fitted = self.logs[points] - sums
            fitted = fitted if self.side.fixed else np.clip(fitted, *self.range)
        return np.where(self.side.open[points], fitted, -np.inf)

    def _smooth(self, a: Array, sums: Array) -> Array:
        """The log x at which γ(log x − sums + offset) + F′(x) = 0, by Newton's method."""
        term, free = self.side.term, sums - self.offset
        y = np.clip(
            np.maximum(np.log(a), np.minimum(free, np.log(a + self.side.rounded.sum()))),
            -LARGEST,
            LARGEST,
        )
        for _ in range(FITS):
            x = np.exp(np.clip(y, -LARGEST, LARGEST))
            slope = term.slope(x, a) + term.curvature(x, a) * x * (y - np.log(x))
            step = (self.gamma * (y - free) + slope) / (self.gamma + term.curvature(x, a) * x)
            y = y - np.where(np.isfinite(step), step, 0)
            if not np.any(np.abs(step) > 1e-9):
                break
        return y

    def dual(self, fitted: Array) -> tuple[float, float]:
        """The side's part of the dual, and the size of its terms."""
        side = self.side
        terms = side.term.dual(
            (fitted[side.open] + self.offset) * self.gamma, side.rounded[side.open]
        )
        return float(terms.sum()), float(np.abs(terms).sum())

    def response(self, sums: Array) -> Array:
        """The share of a rise in the sums that the potentials take back."""
        return np.clip(np.nan_to_num((self(ALL, sums) - self(ALL, sums + 1e-3)) * 1e3), 0, 1)
