"""The functions H of side terms. Like any term, each writes its formulas once for all arithmetics.

H(z) ≥ y·z − H*(y) for every y, so multipliers y turn a side term into a tilt of the cost.
"""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from otmodel.model.terms.base import Conic, Lift, Term
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, Numbers, dot


@dataclass(frozen=True, eq=False)
class Function(Term):
    """Σ_g w_g h(z_g), over groups of consecutive entries of z: one group for each weight.

    `value` and `conjugate` are called on the `_lifted` term. The rest works on floats.
    """

    weights: Array

    #: The name in a saved file.
    kind: ClassVar[str]
    #: H(z) or the constraint on z, H*(y), and the constraint on y. `@` stands for the vector.
    latex: ClassVar[str]
    conjugate_latex: ClassVar[str] = ""
    dual_constraint_latex: ClassVar[str] = ""
    #: Whether it is a constraint; whether a group may have several entries; whether it is an LP's.
    hard: ClassVar[bool] = False
    grouped: ClassVar[bool] = False
    polyhedral: ClassVar[bool] = True
    #: The constraint that a penalty becomes as its weights grow, if there is one.
    limit: ClassVar[type[Function] | None] = None

    @abstractmethod
    def value(self, z: Numbers, size: int) -> Numbers:
        """H(z), for a z of `size` entries. A constraint is not checked."""

    @abstractmethod
    def admissible(self, y: Array, lift: Lift) -> Numbers:
        """Multipliers near `y` at which H* is finite, in the arithmetic of `lift`."""

    def conjugate(self, y: Numbers) -> Numbers:
        """H*(y), at admissible multipliers."""
        return 0

    def violation(self, low: Array, high: Array) -> Array:
        """How far each entry of z can be outside H's domain, if it lies between these."""
        return np.zeros(len(low))

    @abstractmethod
    def cvxpy_value(self, z: Any) -> Conic: ...

    @abstractmethod
    def cvxpy_conjugate(self, y: Any) -> Conic: ...

    def epigraph(self, size: int) -> Any:
        """A sparse B such that H(z) is the least `price` of a v ≥ 0 with B·v = z."""
        identity = sparse.eye_array(size)
        return sparse.hstack([identity, -identity])

    def price(self, v: Array) -> tuple[float, Array, Array | float]:
        """The price of those variables, its gradient and its curvature."""
        prices = self._prices(len(v))
        return dot(prices, v), prices, 0.0

    def _prices(self, count: int) -> Array:
        raise NotImplementedError

    def relaxed(self, weights: Array) -> Function:
        """For a constraint, the penalty that charges `weights` for each unit of violation."""
        return self

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, weights=self.weights / cost)


@dataclass(frozen=True, eq=False)
class Zero(Function):
    kind, latex, hard = "zero", "@ = 0", True

    def value(self, z: Numbers, size: int) -> Numbers:
        return 0

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        return lift(y)

    def violation(self, low: Array, high: Array) -> Array:
        return np.maximum(-low, high)

    def cvxpy_value(self, z: Any) -> Conic:
        return 0, [z == 0]

    def cvxpy_conjugate(self, y: Any) -> Conic:
        return 0

    def relaxed(self, weights: Array) -> Function:
        return Absolute(weights)


@dataclass(frozen=True, eq=False)
class NonPositive(Zero):
    kind, latex, dual_constraint_latex = "nonpositive", r"@ \le 0", r"@ \ge 0"

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        return lift(np.maximum(y, 0))

    def violation(self, low: Array, high: Array) -> Array:
        return np.maximum(high, 0)

    def cvxpy_value(self, z: Any) -> Conic:
        return 0, [z <= 0]

    def cvxpy_conjugate(self, y: Any) -> Conic:
        return 0, [y >= 0]

    def relaxed(self, weights: Array) -> Function:
        return Positive(weights)


@dataclass(frozen=True, eq=False)
class Linear(Function):
    kind, latex, dual_constraint_latex = "linear", "@", "@ = 1"

    def value(self, z: Numbers, size: int) -> Numbers:
        return (z * self.weights).sum()

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        return lift(self.weights)

    def cvxpy_value(self, z: Any) -> Conic:
        return self.weights @ z

    def cvxpy_conjugate(self, y: Any) -> Conic:
        return 0, [y == self.weights]


@dataclass(frozen=True, eq=False)
class Absolute(Function):
    kind, latex, dual_constraint_latex = "absolute", r"$^\top |@|", r"|@| \le $"
    limit = Zero

    def value(self, z: Numbers, size: int) -> Numbers:
        return (np.abs(z) * self.weights).sum()

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        return lift(np.clip(y, -self.weights, self.weights))

    def cvxpy_value(self, z: Any) -> Conic:
        import cvxpy as cp

        return self.weights @ cp.abs(z)

    def cvxpy_conjugate(self, y: Any) -> Conic:
        return 0, [y <= self.weights, y >= -self.weights]

    def _prices(self, count: int) -> Array:
        return np.tile(self.weights, 2)


@dataclass(frozen=True, eq=False)
class Positive(Function):
    kind, latex, dual_constraint_latex = "positive", r"$^\top [@]_+", r"0 \le @ \le $"
    limit = NonPositive

    def value(self, z: Numbers, size: int) -> Numbers:
        return (np.maximum(z, 0) * self.weights).sum()

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        return lift(np.clip(y, 0, self.weights))

    def cvxpy_value(self, z: Any) -> Conic:
        import cvxpy as cp

        return self.weights @ cp.pos(z)

    def cvxpy_conjugate(self, y: Any) -> Conic:
        return 0, [y <= self.weights, y >= 0]

    def _prices(self, count: int) -> Array:
        return np.append(self.weights, 0 * self.weights)


@dataclass(frozen=True, eq=False)
class Squares(Function):
    kind, polyhedral, limit = "squares", False, Zero
    latex, conjugate_latex = r"$^\top (@)^2", r"(1/(4 $))^\top @^2"

    def value(self, z: Numbers, size: int) -> Numbers:
        return (np.square(z) * self.weights).sum()

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        return lift(y)

    def conjugate(self, y: Numbers) -> Numbers:
        return (y / self.weights * y).sum() / 4

    def cvxpy_value(self, z: Any) -> Conic:
        import cvxpy as cp

        return cp.sum_squares(cp.multiply(np.sqrt(self.weights), z))

    def cvxpy_conjugate(self, y: Any) -> Conic:
        import cvxpy as cp

        return cp.sum_squares(y / np.sqrt(4 * self.weights))

    def price(self, v: Array) -> tuple[float, Array, Array | float]:
        weights = np.tile(self.weights, 2)
        return dot(weights * v, v), 2 * weights * v, 2 * weights

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, weights=self.weights / cost * mass)


@dataclass(frozen=True, eq=False)
class Maximum(Function):
    kind, grouped, latex = "maximum", True, r"$ \max(@)"
    dual_constraint_latex = r"@ \ge 0, \quad \mathbf{1}^\top @ = $"

    def value(self, z: Numbers, size: int) -> Numbers:
        z, width = z[_groups(size, len(self.weights))], size // len(self.weights)
        while width > 1:
            z, width = np.maximum(z[:, : -(-width // 2)], z[:, width // 2 :]), -(-width // 2)
        return (z[:, 0] * self.weights).sum()

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        groups = _groups(len(y), len(self.weights))
        y, owners = np.maximum(y, 0), np.arange(len(y)) // groups.shape[1]
        most = y[groups].max(axis=1)[owners]
        shares = lift(np.divide(y, most, out=np.ones(len(y)), where=most > 0))
        return shares * (lift(self.weights) / shares[groups].sum(axis=1))[owners]

    def cvxpy_value(self, z: Any) -> Conic:
        import cvxpy as cp

        return self.weights @ cp.max(_by_group(z, len(self.weights)), axis=1)

    def cvxpy_conjugate(self, y: Any) -> Conic:
        import cvxpy as cp

        return 0, [y >= 0, cp.sum(_by_group(y, len(self.weights)), axis=1) == self.weights]

    def epigraph(self, size: int) -> Any:
        """Each entry's distance below its group's level, which a solver adds as a free variable."""
        return -sparse.eye_array(size)

    def _prices(self, count: int) -> Array:
        return np.zeros(count)


@dataclass(frozen=True, eq=False)
class Norm(Function):
    """It has no `epigraph` of bounds alone: a solver gives each group a second-order cone."""

    kind, grouped, polyhedral, limit = "norm", True, False, Zero
    latex, dual_constraint_latex = r"$ \|@\|", r"\|@\| \le $"

    def value(self, z: Numbers, size: int) -> Numbers:
        squares = np.square(z)[_groups(size, len(self.weights))].sum(axis=1)
        return (np.sqrt(squares) * self.weights).sum()

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        groups = _groups(len(y), len(self.weights))
        owners = np.arange(len(y)) // groups.shape[1]
        shares = lift(y) / lift(self.weights[owners])
        lengths = np.sqrt(np.square(shares)[groups].sum(axis=1))
        return lift(y) / np.maximum(lengths, 1)[owners]

    def cvxpy_value(self, z: Any) -> Conic:
        import cvxpy as cp

        return self.weights @ cp.norm(_by_group(z, len(self.weights)), 2, axis=1)

    def cvxpy_conjugate(self, y: Any) -> Conic:
        import cvxpy as cp

        return 0, [cp.norm(_by_group(y, len(self.weights)), 2, axis=1) <= self.weights]


@dataclass(frozen=True, eq=False)
class Divergence(Function):
    """Σ w KL(z | q), for a `reference` q > 0."""

    reference: Array

    kind, polyhedral = "divergence", False
    latex = r"$^\top \mathrm{KL}(@ \mid #)"
    conjugate_latex = r"$^\top (# (\exp(@/$) - 1))"

    def value(self, z: Numbers, size: int) -> Numbers:
        # log1p keeps a stiff penalty accurate near z = q. Its floor can only raise the value.
        z = np.maximum(z, 0)
        excess = z - self.reference
        logs = np.log1p(np.maximum(excess / self.reference, 2 * ROUNDOFF - 1))
        return ((z * logs - excess) * self.weights).sum()

    def admissible(self, y: Array, lift: Lift) -> Numbers:
        return lift(y)

    def conjugate(self, y: Numbers) -> Numbers:
        return (np.expm1(y / self.weights) * self.reference * self.weights).sum()

    def violation(self, low: Array, high: Array) -> Array:
        return np.maximum(-low, 0)

    def cvxpy_value(self, z: Any) -> Conic:
        import cvxpy as cp

        return self.weights @ cp.kl_div(z, self.reference)

    def cvxpy_conjugate(self, y: Any) -> Conic:
        import cvxpy as cp

        return (self.weights * self.reference) @ (cp.exp(y / self.weights) - 1)

    def epigraph(self, size: int) -> Any:
        return sparse.eye_array(size)

    def price(self, v: Array) -> tuple[float, Array, Array | float]:
        slope = self.weights * np.log(np.maximum(v, TINY) / self.reference)
        return float(self.value(v, len(v))), slope, self.weights / v

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, weights=self.weights / cost, reference=self.reference / mass)


FUNCTIONS: dict[str, type[Any]] = {
    function.kind: function
    for function in (
        Zero, NonPositive, Linear, Absolute, Positive, Squares, Maximum, Norm, Divergence
    )
}  # fmt: skip


def _groups(size: int, count: int) -> Array:
    return np.arange(size).reshape(count, -1)


def _by_group(z: Any, count: int) -> Any:
    return z.reshape((count, z.size // count), order="C")
