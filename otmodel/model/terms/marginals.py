"""The marginal terms: what it costs to miss the weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from otmodel.model.terms.base import Conic, MarginalTerm
from otmodel.model.terms.regularizers import representable
from otmodel.model.validation import number
from otmodel.numerics.arrays import ROUNDOFF, Array, Numbers


@dataclass(frozen=True)
class Equal(MarginalTerm):
    """The marginal equals the weights."""

    constraint_latex = "@ = #"

    def bounds(self, a: Array) -> tuple[Array, Array]:
        return a, a

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        return 0, [x == a]


@dataclass(frozen=True)
class AtMost(MarginalTerm):
    """The marginal is at most the weights. With `mass=`, this is partial transport.

    >>> import otmodel as om
    >>> partial = om.Problem(None, None, [[1, 5], [5, 3]], source=om.AtMost(), target=om.AtMost(),
    ...                      mass=0.6)
    >>> om.solve(partial).plan.round(9)
    array([[0.5, 0. ],
           [0. , 0.1]])
    """

    constraint_latex = r"@ \le #"
    dual_constraint_latex = r"@ \le 0"

    def bounds(self, a: Array) -> tuple[Array, Array]:
        return np.zeros(len(a)), a

    def potential_bounds(self) -> tuple[float, float]:
        return -np.inf, 0.0

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        return 0, [x <= a]


@dataclass(frozen=True)
class Penalty(MarginalTerm):
    """A marginal term with a weight w."""

    weight: float

    def __post_init__(self) -> None:
        hint = "For an infinite weight, use Equal()."
        object.__setattr__(self, "weight", number("weight", self.weight, hint=hint))

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, weight=representable(self.weight / cost))


@dataclass(frozen=True)
class SquaredPenalty(Penalty):
    """F(x) = (w/2)‖x − a‖². A point of zero weight can still receive mass."""

    latex = r"\frac{$}{2} \|@ - #\|^2"
    dual_latex = r"@^\top # - \frac{1}{2 $} \|@\|^2"
    smooth = True

    def value(self, x: Numbers, a: Numbers) -> Numbers:
        return (x - a) * (self.weight / 2) * (x - a)

    def dual(self, alpha: Numbers, a: Numbers) -> Numbers:
        return alpha * (a - alpha / (2 * self.weight))

    def marginal(self, alpha: Array, a: Array) -> Array:
        return a - alpha / self.weight

    def slope(self, x: Array, a: Array) -> Array:
        return self.weight * (x - a)

    def curvature(self, x: Array, a: Array) -> Array:
        return np.full(len(x), self.weight)

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        import cvxpy as cp

        return self.weight / 2 * cp.sum_squares(x - a)

    def cvxpy_dual(self, alpha: Any, a: Array) -> Conic:
        import cvxpy as cp

        return a @ alpha - cp.sum_squares(alpha) / (2 * self.weight)

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, weight=representable(self.weight / cost * mass))


@dataclass(frozen=True)
class KLPenalty(Penalty):
    """F(x) = w Σ (x log(x/a) − x + a). A point of zero weight receives nothing."""

    latex = r"$ \, \mathrm{KL}(@ \mid #)"
    dual_latex = r"$ \, #^\top (1 - \exp(-@/$))"
    smooth = True

    def bounds(self, a: Array) -> tuple[Array, Array]:
        return np.zeros(len(a)), np.where(a > 0, np.inf, 0.0)

    def value(self, x: Numbers, a: Numbers) -> Numbers:
        # log1p keeps a stiff penalty accurate near x = a. Its floor can only raise the value.
        excess = x - a
        return (x * np.log1p(np.maximum(excess / a, 2 * ROUNDOFF - 1)) - excess) * self.weight

    def dual(self, alpha: Numbers, a: Numbers) -> Numbers:
        return -np.expm1(-alpha / self.weight) * a * self.weight

    def marginal(self, alpha: Array, a: Array) -> Array:
        return a * np.exp(-alpha / self.weight)

    def sensitivity(self, alpha: Array, a: Array) -> Array:
        return -self.weight * np.expm1(-alpha / self.weight)

    def slope(self, x: Array, a: Array) -> Array:
        return self.weight * np.log(x / a)

    def curvature(self, x: Array, a: Array) -> Array:
        return self.weight / x

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        import cvxpy as cp

        return self.weight * cp.sum(cp.kl_div(x, a))

    def cvxpy_dual(self, alpha: Any, a: Array) -> Conic:
        import cvxpy as cp

        return self.weight * (a.sum() - a @ cp.exp(-alpha / self.weight))


@dataclass(frozen=True)
class TVPenalty(Penalty):
    """F(x) = w‖x − a‖₁: mass is created or destroyed at the price w."""

    latex = r"$ \|@ - #\|_1"
    dual_constraint_latex = r"|@| \le $"

    def potential_bounds(self) -> tuple[float, float]:
        return -self.weight, self.weight

    def value(self, x: Numbers, a: Numbers) -> Numbers:
        return np.abs(x - a) * self.weight

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        import cvxpy as cp

        return self.weight * cp.norm1(x - a)
