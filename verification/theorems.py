"""How far smoothing can move the optimum from the linear program's. See docs/error-bounds.md."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.costs.base import ALL, Cost
from otmodel.model.errors import UnsupportedError
from otmodel.model.instance import MASS_MISMATCH, Instance, Side
from otmodel.model.terms.group_lasso import EntropicGroupLasso, GroupLasso
from otmodel.model.terms.marginals import Equal, SquaredPenalty
from otmodel.model.terms.regularizers import Entropy, SquaredL2, Unregularized
from otmodel.numerics.arrays import Numbers
from otmodel.numerics.limbs import exact_sum
from otmodel.numerics.resources import map_slabs
from otmodel.verification.bounds.data import stretched, true_costs
from otmodel.verification.bounds.intervals import Interval, lift


class ErrorBounds(NamedTuple):
    """`lower` ≤ (the problem's optimum − the linear program's) ≤ `upper`."""

    lower: float
    upper: float


@dataclass(frozen=True)
class Theorem:
    """The error lies between γ·`least` and γ·`most`, where the problem's own γ is `gamma`."""

    gamma: float
    least: float
    most: float
    #: Relaxed weights whose sums differ by rounding widen the bounds: by `drift` both ways, and
    #: by `strain`/γ upwards.
    drift: float = 0.0
    strain: float = 0.0

    @np.errstate(all="ignore")
    def at(self, gamma: float) -> ErrorBounds:
        lower = lift(gamma) * self.least - self.drift
        upper = lift(gamma) * self.most + self.drift + self.strain / lift(gamma)
        exactly_zero = not (self.most or self.drift or self.strain)
        return ErrorBounds(lower.floor, 0.0 if exactly_zero else upper.ceiling)


@np.errstate(all="ignore")
def theorem(instance: Instance, sharp: bool) -> Theorem:
    """The bound that holds for `instance`, or an `UnsupportedError` that says why none does."""
    if instance.side_terms:
        raise UnsupportedError("No error bound applies to a problem with side terms.")
    terms = (instance.stated_regularizer, instance.source.term, instance.target.term)
    # By exact type: a subclass may have changed the mathematics.
    statement = THEOREMS.get(tuple(type(term) for term in terms))
    if statement is None:
        regularizer, source, target = (type(term).__name__ for term in terms)
        raise UnsupportedError(
            f"No error bound applies to {regularizer} with source={source} and target={target}. "
            "The bounds cover a built-in regularizer with Equal marginals, and SquaredPenalty "
            "marginals with no regularizer."
        )
    return statement(instance, sharp)


def _mass(instance: Instance) -> Interval:
    return lift(exact_sum(instance.source.weights))


def _entropy(instance: Instance, sharp: bool) -> Theorem:
    """Theorem 1: max(H(a), H(b)) ≤ H(T) ≤ H(a) + H(b), here for any mass s."""
    s = _mass(instance)

    def x_log_x(side: Side) -> Numbers:
        x, stretch = lift(side.weights[side.open]), lift(side.stretch)
        return (x * np.log(x)).sum() * stretch + s * np.log(stretch)

    of_a, of_b = map(x_log_x, instance.sides)
    return _regularized(instance, of_a + of_b - s * np.log(s), np.minimum(of_a, of_b))


def _squared(instance: Instance, sharp: bool) -> Theorem:
    """Theorem 1, with Σ (a_i/n + b_j/m − s/mn)² multiplied out."""
    (m, n), s = instance.shape, _mass(instance)
    of_a, of_b = ((stretched(side, side.weights) ** 2).sum() for side in instance.sides)
    least = of_a / n + of_b / m - s**2 / m / n
    return _regularized(instance, least / 2, np.minimum(of_a, of_b) / 2)


def _regularized(instance: Instance, least: Numbers, most: Numbers) -> Theorem:
    regularizer: Any = instance.regularizer
    return Theorem(regularizer.gamma, least.floor, most.ceiling)


def _grouped(separable: Callable[[Instance, bool], Theorem]) -> Callable[..., Theorem]:
    """Adds the group norms, for which ‖y_G‖₁/√|G| ≤ ‖y_G‖ ≤ ‖y_G‖₁."""

    def statement(instance: Instance, sharp: bool) -> Theorem:
        regularizer: Any = instance.regularizer
        base, norms = separable(instance, sharp), _mass(instance) * regularizer.mu
        largest = lift(np.bincount(regularizer._codes).max())
        return _regularized(instance, base.least + norms / np.sqrt(largest), base.most + norms)

    return statement


def _relaxed(instance: Instance, sharp: bool) -> Theorem:
    """Theorem 2: the error is at most Σ ‖α‖²/(2w) over relaxed sides, at the LP's potentials."""
    relaxed: list[Any] = [side for side in instance.sides if not side.fixed]
    low, high, mismatch = _relaxed_hypotheses(instance)
    (m, n), top = instance.shape, lift(high)
    if sharp and len(relaxed) == 2:
        slope = (top / 2 - min(low, 0)) ** 2 * (m + n)
    elif sharp:
        slope = (top - low) ** 2 * len(relaxed[0]) / 8
    else:
        if low < 0 or not all(side.weights.all() for side in relaxed):
            raise UnsupportedError(
                "Theorem 2 does not apply: it needs costs ≥ 0 and positive weights on a relaxed "
                "side. Pass sharp=True, which needs neither."
            )
        inverse = [lift(exact_sum(side.weights)) / side.weights.min() for side in relaxed]
        if len(relaxed) == 2:
            nu_1 = np.maximum((2 + lift(n) / m) * inverse[0], inverse[1])
            nu_2 = np.maximum(inverse[0], (2 + lift(m) / n) * inverse[1])
            slope = (top * np.minimum(nu_1 + n, nu_2 + m)) ** 2
        else:
            slope = 2 * (top * inverse[0]) ** 2
    # The weight is 1/(2γ) on two sides and 1/γ on one. Of two weights, the smaller errs more.
    weights = [side.term.weight for side in relaxed]
    gamma = (1 / lift(min(weights)) / len(relaxed)).ceiling
    if not mismatch:
        return Theorem(gamma, -slope.ceiling, 0.0)
    drift = lift(mismatch) * max(-low, high) * 2
    strain = lift(mismatch) ** 2 * max(weights) * gamma / 2
    return Theorem(gamma, -slope.ceiling, 0.0, drift.ceiling, strain.ceiling)


def _relaxed_hypotheses(instance: Instance) -> tuple[float, float, Fraction]:
    """Bounds on the least and the greatest cost, and the difference of the two masses."""
    of_a, of_b = (exact_sum(side.weights) for side in instance.sides)
    if abs(of_a - of_b) > MASS_MISMATCH * max(of_a, of_b):
        raise UnsupportedError(
            f"Theorem 2 does not apply: a sums to {float(of_a):.10g} and b to {float(of_b):.10g}, "
            "so there is no linear program to compare with. Normalize both."
        )
    if instance.capacity is not None or instance.mass is not None:
        raise UnsupportedError("Theorem 2 does not apply to a problem with capacity= or mass=.")
    low, high = _cost_range(instance.cost)
    if high == np.inf:
        raise UnsupportedError(
            "Theorem 2 does not apply where pairs are forbidden: the range of the costs then "
            "does not bound the potentials."
        )
    return low, high, abs(of_a - of_b)


def _cost_range(cost: Cost) -> tuple[float, float]:
    if cost.count < cost.shape[0] * cost.shape[1]:
        return -np.inf, np.inf

    def extremes(rows: slice) -> tuple[float, float]:
        block = cost.block(rows, ALL)
        return block.min(), block.max()

    ends = np.array(map_slabs(extremes, *cost.shape))
    low, high = true_costs(cost, ends.min()).floor, true_costs(cost, ends.max()).ceiling
    # Only distances carry an error, and they are never negative.
    return max(low, 0.0) if ends.min() >= 0 else low, high


#: By the types of the regularizer, the source term and the target term.
THEOREMS: dict[tuple[type, ...], Callable[[Instance, bool], Theorem]] = {
    (Entropy, Equal, Equal): _entropy,
    (SquaredL2, Equal, Equal): _squared,
    (EntropicGroupLasso, Equal, Equal): _grouped(_entropy),
    (GroupLasso, Equal, Equal): _grouped(_squared),
    (Unregularized, SquaredPenalty, SquaredPenalty): _relaxed,
    (Unregularized, SquaredPenalty, Equal): _relaxed,
    (Unregularized, Equal, SquaredPenalty): _relaxed,
}
