"""The level of each maximum: a variable with no bounds, which answers the calls of `Variables`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.numerics.arrays import Array, dot
from otmodel.solvers.auto.constrained.blocks import Rows

#: A free variable has an infinite weight in the Newton system. This many times that of its lightest
#: row stands for it, and costs as many digits.
WEIGHT = 1e4


class Levels:
    weight, limits = 0.0, None

    def __init__(self, weights: Array, span: slice, rows: Rows):
        self.nodes = np.arange(rows.size)[rows.nodes][span].reshape(len(weights), -1)
        self.prices = weights * rows.units[span][:: self.nodes.shape[1]]
        starts = np.arange(0, self.nodes.size + 1, self.nodes.shape[1])
        structure = -np.ones(self.nodes.size), self.nodes.ravel(), starts
        self.matrix = sparse.csc_array(structure, (rows.size, len(weights)))
        self.x = np.zeros(len(weights))

    def centre(self, mu: float) -> None:
        """It has no multiplier."""

    def reweigh(self, typical: float) -> None:
        """Nor a weight on the central path."""

    def times(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, p: Array) -> Array:
        return -p[self.nodes].sum(axis=1)

    def derivatives(self) -> tuple[float, Array]:
        return dot(self.prices, self.x), self.prices

    def linearize(self, p: Array, proximal: float, mu: float) -> tuple[Array, Array]:
        self.reduced = self.prices - self.adjoint(p)
        stationarity = dot(np.abs(self.reduced), np.abs(self.x))
        return np.array([dot(self.prices, self.x), 0, stationarity, 0, np.inf]), self.times(self.x)

    def in_system(self, diagonal: Array) -> Any:
        """`diagonal` is that of the Newton system so far."""
        self.lightest = self.nodes[np.arange(len(self.x)), diagonal[self.nodes].argmin(axis=1)]
        self.inverse = WEIGHT * diagonal[self.lightest]
        return self.matrix * np.sqrt(self.inverse)

    def aim(self, mu: float, trust: float = 0.0) -> Array:
        self.force, self.taken = -self.reduced, np.zeros(len(self.x))
        return self.times(self.inverse * self.force)

    def correct(self, mu: float, primal: float, dual: float) -> Array:
        return self.aim(mu)

    def absorb(self, dp: Array) -> Array:
        """The method of multipliers: the step so far is kept, and what force is left acts anew."""
        self.force = self.force + self.adjoint(dp)
        self.taken = self.taken + self.inverse * self.force
        return self.times(self.taken + self.inverse * self.force)

    def settle(self, dp: Array) -> Array:
        """Set `step`. Returns what the lightest rows' potentials add, to leave no dual residual.

        The finite weight leaves one. Those rows hardly feel it: by the step over `WEIGHT`.
        """
        left, change = self.force + self.adjoint(dp), np.zeros(len(dp))
        self.step, change[self.lightest] = self.taken + self.inverse * left, left
        return change

    def follow(self, dp: Array) -> Array:
        return np.zeros(2)

    def outlook(self, primal: float, dual: float) -> Array:
        return np.array([0, np.inf])

    def advance(self, primal: float, dual: float) -> None:
        self.x = self.x + primal * self.step
