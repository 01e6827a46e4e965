"""A marginal between two multiples of the weights."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import read, require_rank
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.labels import Axis
from otmodel.model.inputs.rounding import Rounded, rationals, real, unrounded
from otmodel.model.terms.base import Conic, MarginalTerm
from otmodel.model.terms.parameters import with_values
from otmodel.numerics.arrays import Array, Numbers


@dataclass(frozen=True, eq=False)
class Between(MarginalTerm):
    """lower·w ≤ marginal ≤ upper·w, for the weights w. Each is a number, or one for each point.

    `upper` may be `inf`, which leaves even a point of no weight unlimited.

    >>> import otmodel as om
    >>> problem = om.Problem([2, 2], [2, 2], [[1, 2], [1, 2]], target=om.Between(0.5, 2))
    >>> om.solve(problem).plan.sum(axis=0)
    array([3., 1.])
    """

    lower: Any
    upper: Any

    _not_parameters = ("_given",)

    def __post_init__(self) -> None:
        low, high = given = [
            require_rank(read(name, unrounded(value), "a number or a vector"), 0, 1)
            for name, value in (("lower", self.lower), ("upper", self.upper))
        ]
        for bound in given:
            bound.reject_negative("A bound must be ≥ 0.")
            if bound.shape and bound.exact is not None:
                raise InputError(f"{bound.name} holds numbers that floats would round.")
        low.reject(low.floats == np.inf, "Only upper may be infinite.")
        vars(self).update(lower=_public(low), upper=_public(high), _given=given)
        if not any(low.labels + high.labels):
            self._require_order()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Between):
            return NotImplemented
        return np.array_equal(self.lower, other.lower) and np.array_equal(self.upper, other.upper)

    def __hash__(self) -> int:
        return hash((np.shape(self.lower), np.shape(self.upper)))

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        low, high = self.masses(a)
        limited = np.flatnonzero(high < np.inf)
        return 0, [x >= low, x[limited] <= high[limited]]

    def masses(self, weights: Array, exact: bool = False) -> tuple[Array, Array]:
        """The least and the greatest marginal, as the nearest floats or as exact numbers."""
        lower, upper = self.lower, self.upper
        if exact:
            weights, lower, upper = (
                rationals(np.asarray(unrounded(x))) for x in (weights, lower, upper)
            )
        unlimited = np.asarray(upper == np.inf)
        return lower * weights, np.where(unlimited, np.inf, np.where(unlimited, 0, upper) * weights)

    def _require_order(self) -> None:
        if np.ndim(self.lower) and np.ndim(self.upper) and len(self.lower) != len(self.upper):
            raise InputError(f"lower has {len(self.lower)} entries, and upper {len(self.upper)}.")
        lower, upper = np.broadcast_arrays(*map(np.atleast_1d, (self.lower, self.upper)))
        for k in np.flatnonzero(lower > upper)[:1]:
            place = f" at point {k}" * (len(lower) > 1)
            raise InputError(f"lower is {lower[k]:g}{place}, which is above upper, {upper[k]:g}.")

    def _aligned(self, points: Axis, size: int) -> Self:
        low, high = given = [bound.aligned(points) for bound in vars(self)["_given"]]
        for bound in given:
            if bound.shape not in ((), (size,)):
                raise InputError(
                    f"Between's {bound.name} has {bound.shape[0]} entries, but its side has {size} "
                    "points. Give one number, or one for each point."
                )
        term = with_values(self, lower=_public(low), upper=_public(high), _given=given)
        term._require_order()
        return term


def _public(bound: Given) -> Any:
    return bound.floats if bound.shape else Rounded.of(real(bound.values[()]) or 0)


@dataclass(frozen=True, eq=False)
class Ranged(MarginalTerm):
    """`Between` as an instance holds it: the marginal lies between `least` and the weights."""

    least: Array

    constraint_latex = r"\underline{#} \le @ \le \overline{#}"
    dual_latex = r"[@]_+^\top \underline{#} - [-@]_+^\top \overline{#}"
    _not_parameters = ("least",)
    _uniform = False

    def bounds(self, a: Array) -> tuple[Array, Array]:
        return self.least, a

    def dual(self, alpha: Numbers, a: Numbers) -> Numbers:
        return np.minimum(alpha * self.least, alpha * a)

    def marginal(self, alpha: Array, a: Array) -> Array:
        return np.where(alpha > 0, self.least, a)

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        return 0, [x >= self.least, x <= a]

    def cvxpy_dual(self, alpha: Any, a: Array) -> Conic:
        import cvxpy as cp

        return self.least @ alpha - np.maximum(a - self.least, 0) @ cp.neg(alpha)

    def rescaled(self, cost: float, mass: float) -> Self:
        return type(self)(self.least / mass)

    def _restricted(self, points: Array) -> Self:
        return type(self)(self.least[points])

    def _merged(self, labels: Array) -> Self:
        return type(self)(np.bincount(labels, self.least))
