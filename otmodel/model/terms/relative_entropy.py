"""The entropy relative to a reference plan: a regularizer with data for each pair."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import read, require_rank
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.labels import Axis
from otmodel.model.terms.base import Conic
from otmodel.model.terms.parameters import with_values
from otmodel.model.terms.regularizers import Weighted, representable
from otmodel.numerics.arrays import TINY, Array, Numbers

#: The least positive float. Flooring a reference at it changes only zeros, whose pairs are unused.
LEAST = math.ulp(0.0)


@dataclass(frozen=True, eq=False)
class RelativeEntropy(Weighted):
    """Ω(T) = γ KL(T | R) = γ Σ (T log(T/R) − T + R). `reference` is R, and abᵀ by default.

    A zero in R forbids its pair.

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[0, 1], [1, 0]], regularizer=om.RelativeEntropy(1))
    >>> round(om.solve(problem).value, 6)
    0.379885
    """

    reference: Any = None

    latex = r"\gamma \, \mathrm{KL}(@ \mid r_j)"
    conjugate_latex = r"\gamma \, r_j^\top (\exp((@)/\gamma) - 1)"
    _not_parameters = ("reference", "_given")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is not None:
            given = require_rank(read("reference", self.reference, "a matrix"), 2)
            remedy = "A reference must be finite and ≥ 0."
            given.reject_negative(remedy)
            given.reject(given.floats == np.inf, remedy)
            if given.exact is not None:
                raise InputError("reference holds numbers that floats would round. Pass floats.")
            # Labels stay with the user's table, so that they outlive `dataclasses.replace`.
            kept = self.reference.copy() if any(given.labels) else given.floats
            vars(self).update(reference=kept, _given=given)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self) or not isinstance(other, RelativeEntropy):
            return NotImplemented
        return self.gamma == other.gamma and np.array_equal(self.reference, other.reference)

    def __hash__(self) -> int:
        return hash(self.gamma)

    @property
    def factors(self) -> tuple[Any, ...]:
        """Tables whose product is R. abᵀ is kept as two, so that it is not rounded or stored."""
        return vars(self)["_factors"]

    def value(self, t: Numbers) -> Numbers:
        return t * (np.log(np.maximum(t, TINY)) - self._log_reference() - 1) * self.gamma

    def constant(self) -> Numbers:
        return math.prod((factor + 0.0 * np.ones(())).sum() for factor in self.factors) * self.gamma

    def slope(self, t: Array) -> Array:
        return self.gamma * (np.log(t) - self.log_reference())

    def curvature(self, t: Array) -> Array:
        return self.gamma / t

    def conjugate(self, x: Numbers) -> Numbers:
        return np.exp(x / self.gamma + self._log_reference()) * self.gamma

    def plan(self, x: Array) -> Array:
        return np.exp(x / self.gamma + self.log_reference())

    def distance(self, gap: Numbers, mass: Numbers | None) -> Numbers | None:
        return None if mass is None else np.sqrt(2 * gap / self.gamma * mass)

    def cvxpy_value(self, t: Any) -> Conic:
        import cvxpy as cp

        return -self.gamma * cp.sum(cp.entr(t) + cp.multiply(self.log_reference() + 1, t))

    def cvxpy_conjugate(self, x: Any) -> Conic:
        import cvxpy as cp

        return self.gamma * cp.sum(cp.exp(x / self.gamma + self.log_reference()))

    def rescaled(self, cost: float, mass: float) -> Self:
        factors = (self.factors[0] / mass, *self.factors[1:])
        return with_values(self, gamma=representable(self.gamma / cost), _factors=factors)

    def log_reference(self) -> Any:
        """log R in floats."""
        return sum(np.log(np.maximum(np.asarray(f, float), LEAST)) for f in self.factors)

    def _log_reference(self) -> Numbers:
        return sum(np.log(np.maximum(factor, LEAST)) for factor in self.factors)

    def _aligned(self, sources: Axis, targets: Axis) -> Self:
        if self.reference is None:
            return self
        given: Given = vars(self)["_given"].aligned(sources, targets)
        return with_values(self, reference=given.floats, _given=given)

    def _fitted(self, a: Array, b: Array) -> Self:
        if self.reference is None and not (np.all(a < np.inf) and np.all(b < np.inf)):
            raise InputError("RelativeEntropy needs a reference, since abᵀ has infinite weights.")
        if self.reference is not None and self.reference.shape != (len(a), len(b)):
            raise InputError(
                f"reference has shape {self.reference.shape}, but the cost has shape "
                f"{(len(a), len(b))}. Give one number for each pair."
            )
        factors = (a[:, None], b[None, :]) if self.reference is None else (self.reference,)
        return with_values(self, _factors=factors)

    def _closed(self) -> tuple[Array, ...]:
        return tuple(np.atleast_2d(factor == 0) for factor in self.factors)
