"""The separable regularizers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from otmodel.model.terms.base import Conic, Regularizer
from otmodel.model.validation import number
from otmodel.numerics.arrays import HUGE, TINY, Array, Numbers


def representable(parameter: float) -> float:
    """A rescaled parameter, kept from overflow and underflow. Only solvers see the difference."""
    return min(max(parameter, TINY), HUGE)


@dataclass(frozen=True)
class Unregularized(Regularizer):
    """Ω = 0, which `regularizer=None` stands for. Its conjugate confines x to x ≤ 0."""

    latex = conjugate_latex = ""
    _smoothed_max_latex = r"b_j \max(@)"
    _smooth = False

    def value(self, t: Numbers) -> Numbers:
        return t * 0

    def slope(self, t: Array) -> Array:
        return np.zeros(np.shape(t))

    def curvature(self, t: Array) -> Array:
        return np.zeros(np.shape(t))

    def conjugate(self, x: Numbers) -> Numbers:
        """Zero. It is the caller who must ensure x ≤ 0."""
        return np.maximum(x, 0) * 0

    def plan(self, x: Array) -> Array:
        return np.where(x > 0, np.inf, 0.0)

    def cvxpy_value(self, t: Any) -> Conic:
        return 0

    def cvxpy_conjugate(self, x: Any) -> Conic:
        return 0, [x <= 0]

    def _cvxpy_smoothed_max(self, x: Any, b: Array) -> Conic:
        import cvxpy as cp

        return b @ cp.max(x, axis=0)

    def rescaled(self, cost: float, mass: float) -> Self:
        return self


@dataclass(frozen=True)
class Weighted(Regularizer):
    """A regularizer of strength γ."""

    gamma: float

    def __post_init__(self) -> None:
        hint = "For no regularization, pass regularizer=None."
        object.__setattr__(self, "gamma", number("gamma", self.gamma, hint=hint))


@dataclass(frozen=True)
class SquaredL2(Weighted):
    """Ω(y) = (γ/2)‖y‖², which gives sparse plans (Blondel, Seguy and Rolet, section 3.3).

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[0, 1], [1, 0]], regularizer=om.SquaredL2(gamma=4))
    >>> om.solve(problem).plan.round(6)
    array([[0.375, 0.125],
           [0.125, 0.375]])
    """

    latex = r"\frac{\gamma}{2} \|@\|^2"
    conjugate_latex = r"\frac{1}{2\gamma} \|[@]_+\|^2"
    _smoothed_max_latex = (
        r"b_j (p_j^\top (@) - \frac{\gamma b_j}{2} \|p_j\|^2), \quad "
        r"p_j = \mathrm{proj}_\Delta((@)/(\gamma b_j))"
    )

    def value(self, t: Numbers) -> Numbers:
        return t * (self.gamma / 2) * t

    def slope(self, t: Array) -> Array:
        return self.gamma * t

    def curvature(self, t: Array) -> Array:
        return np.full(np.shape(t), self.gamma)

    def conjugate(self, x: Numbers) -> Numbers:
        positive = np.maximum(x, 0)
        return positive / (2 * self.gamma) * positive

    def plan(self, x: Array) -> Array:
        return np.maximum(x, 0) / self.gamma

    def distance(self, gap: Numbers, mass: Numbers | None) -> Numbers:
        return np.sqrt(2 * gap / self.gamma)

    def cvxpy_value(self, t: Any) -> Conic:
        import cvxpy as cp

        return self.gamma / 2 * cp.sum_squares(t)

    def cvxpy_conjugate(self, x: Any) -> Conic:
        import cvxpy as cp

        # The least such y is [x]₊. `cp.pos` would add y ≥ 0, a degenerate constraint that costs
        # an interior-point method half its digits.
        y = cp.Variable(x.shape)
        return cp.sum_squares(y) / (2 * self.gamma), [y >= x]

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, gamma=representable(self.gamma / cost * mass))


@dataclass(frozen=True)
class Entropy(Weighted):
    """Ω(y) = γ Σ y log y, which gives dense plans (Blondel, Seguy and Rolet, section 3.3).

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[0, 1], [1, 0]], regularizer=om.Entropy(gamma=1))
    >>> om.solve(problem).plan.round(4)
    array([[0.3655, 0.1345],
           [0.1345, 0.3655]])
    """

    latex = r"\gamma \, @^\top \log @"
    conjugate_latex = r"\gamma \, \mathbf{1}^\top \exp((@)/\gamma - 1)"
    _smoothed_max_latex = r"\gamma b_j (\log \mathbf{1}^\top \exp((@)/\gamma) - \log b_j)"

    def value(self, t: Numbers) -> Numbers:
        # Flooring the logarithm makes 0·log 0 zero, and can only raise the value.
        return t * np.log(np.maximum(t, TINY)) * self.gamma

    def slope(self, t: Array) -> Array:
        return self.gamma * (np.log(t) + 1)

    def curvature(self, t: Array) -> Array:
        return self.gamma / t

    def conjugate(self, x: Numbers) -> Numbers:
        return np.exp(x / self.gamma - 1) * self.gamma

    def plan(self, x: Array) -> Array:
        return np.exp(x / self.gamma - 1)

    def distance(self, gap: Numbers, mass: Numbers | None) -> Numbers | None:
        # Pinsker's inequality bounds the ℓ¹ distance, and so the Frobenius distance too.
        return None if mass is None else np.sqrt(2 * gap / self.gamma * mass)

    def cvxpy_value(self, t: Any) -> Conic:
        import cvxpy as cp

        return -self.gamma * cp.sum(cp.entr(t))

    def cvxpy_conjugate(self, x: Any) -> Conic:
        import cvxpy as cp

        return self.gamma * cp.sum(cp.exp(x / self.gamma - 1))

    def _cvxpy_smoothed_max(self, x: Any, b: Array) -> Conic | None:
        import cvxpy as cp

        return self.gamma * (b @ cp.log_sum_exp(x / self.gamma, axis=0) - b @ np.log(b))

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, gamma=representable(self.gamma / cost))

    def _exponential_rate(self) -> float | None:
        return 1 / self.gamma

    def cost_shift(self, mass: float) -> float:
        return self.gamma * math.log(mass)
