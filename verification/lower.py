"""The lower bound: weak duality, D(α, β) ≤ optimum, for any potentials at all."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from otmodel.model.arrays import HUGE, TINY, Array
from otmodel.model.costs import SAMPLE
from otmodel.model.instance import Instance, Side
from otmodel.model.pairs import Support
from otmodel.verification.data import by_columns, stretched, true_costs
from otmodel.verification.intervals import DOWN, UP, Interval, lift, widen

Result = TypeVar("Result")

#: All the pairs that are bounded in bulk carry at most this share of the mass together.
NEGLIGIBLE = 2.0**-50
#: Above this share of all pairs, reading whole slabs is cheaper than listing pairs.
CROWDED = 0.15
#: Halvings in the search for the multiplier of the mass: enough to reach the last bit.
BISECTIONS = 70


def lower_bound(instance: Instance, alpha: Array, beta: Array) -> float:
    """A float that is at most the optimum. With `mass=`, α includes that multiplier."""
    with np.errstate(all="ignore"):
        alpha, beta = feasible_potentials(instance, alpha, beta)
        if not (np.all(alpha < np.inf) and np.all(beta < np.inf)):
            return -np.inf
        total = _side_value(instance.target, beta) - _conjugate(instance, alpha, beta)
        if instance.mass is None:
            return (total + _side_value(instance.source, alpha)).floor
        level = mass_multiplier(instance, alpha)
        own = np.maximum(widen(alpha - level, DOWN), instance.source.term.potential_bounds()[0])
        return (total + _side_value(instance.source, own) + lift(instance.mass) * level).floor


def feasible_potentials(instance: Instance, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Potentials near these at which the dual is finite. Points that carry no mass get −∞."""
    floors = [side.term.potential_bounds()[0] for side in instance.sides]
    if instance.mass is not None:
        floors[0] = -np.inf
    alpha = np.where(instance.source.open, np.maximum(alpha, floors[0]), -np.inf)
    beta = np.where(instance.target.open, np.maximum(beta, floors[1]), -np.inf)
    if instance.regularizer._smooth:
        return alpha, beta
    # Without a regularizer α + β ≤ C must hold. β gives way first, and α where β may not.
    beta = _transform(instance, alpha, beta, 1)
    if np.any(stuck := (beta < floors[1]) & instance.target.open):
        beta = np.where(stuck, floors[1], beta)
        alpha = _transform(instance, alpha, beta, 0)
    return alpha, beta


def mass_multiplier(instance: Instance, alpha: Array) -> float:
    """A λ that about maximizes λ·mass − F*(λ − α), and keeps α − λ above the term's floor."""
    side, mass = instance.source, instance.typical_mass
    alpha, a = alpha[side.open], side.rounded[side.open]
    floor, ceiling = side.term.potential_bounds()

    def moved(level: float) -> float:
        wanted = np.maximum(side.term.marginal(alpha - level, a), 0)
        return float(wanted[alpha - level <= ceiling].sum())

    most = float(widen(alpha.min() - floor, DOWN)) if floor > -np.inf else HUGE
    low, high = float(alpha.min()), float(alpha.max())
    stride = max(high - low, abs(low), abs(high), TINY)
    while moved(low) > mass and stride < HUGE:
        low, stride = low - stride, 2 * stride
    while side.term.smooth and moved(high) < mass and stride < HUGE:
        high, stride = high + stride, 2 * stride
    if floor > -np.inf and moved(most) < mass:
        return most
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if moved(middle) < mass else (low, middle)
    return min(high, most)


def _side_value(side: Side, potential: Array) -> Interval:
    """−F*(−α). It never decreases in α, so an α above the term's range may be lowered into it."""
    floor, ceiling = side.term.potential_bounds()
    potential = np.minimum(potential[side.open], ceiling)
    if np.any(potential < floor):
        return lift(-np.inf)
    return (
        side.term._lifted(lift)
        .dual(lift(potential), stretched(side, side.weights[side.open]))
        .sum()
    )


def _over_pairs(
    instance: Instance,
    alpha: Array,
    beta: Array,
    level: float,
    function: Callable[[Support], Result],
) -> list[Result]:
    """Apply `function` to sets of whole columns that hold every pair with α + β − C > `level`."""
    cost, (m, n) = instance.cost, instance.shape
    if cost.count > SAMPLE:
        random = np.random.default_rng(0)
        rows, cols = random.integers(m, size=SAMPLE // 8), random.integers(n, size=SAMPLE // 8)
        if np.mean(alpha[rows] + beta[cols] - cost.at(rows, cols) >= level) > CROWDED:
            return by_columns(cost.shape, function)
    reach = np.where(alpha > -np.inf, np.minimum(widen(alpha - level, UP), HUGE), -np.inf)
    return [function(instance.usable(cost.below(reach, beta)))]


def _transform(instance: Instance, alpha: Array, beta: Array, axis: int) -> Array:
    """α (axis 0) or β (axis 1), lowered until α + β ≤ C on every pair of unlimited capacity."""
    result = (alpha, beta)[axis].copy()

    def highest(support: Support) -> tuple[Support, Array]:
        other = alpha[support.rows] if axis else beta[support.cols]
        costs = instance.cost.on(support)
        binding = (costs < np.inf) & (other > -np.inf)
        if (limits := instance.limits(support)) is not None:
            binding &= limits == np.inf
        room = (true_costs(instance.cost, costs) - other).end(DOWN)
        excess = np.where(binding, np.where(np.isnan(room), np.inf, -room), -np.inf)
        return support, -(support.col_max(excess) if axis else support.row_max(excess))

    for support, bound in _over_pairs(instance, alpha, beta, 0.0, highest):
        span = support.across if axis else support.down
        result[span] = np.minimum(result[span], bound)
    return result


def _conjugate(instance: Instance, alpha: Array, beta: Array) -> Interval:
    """An interval whose upper end is at least Σ_j δ(α + β_j − c_j)."""
    regularizer, cost = instance.regularizer, instance.cost
    if not regularizer._smooth and instance.capacity is None:
        return lift(0.0)
    entry = max(NEGLIGIBLE * instance.typical_mass / max(cost.count, 1), TINY)
    level = float(regularizer.slope(np.array(entry)))

    def part(support: Support) -> float:
        rows, cols, costs = alpha[support.rows], beta[support.cols], cost.on(support)
        near = rows + cols - costs
        if np.isnan(near).any():
            return np.inf
        exact = lift(rows) + cols - true_costs(cost, costs)
        x = exact.end(UP)
        if not near.min(initial=0) > -np.inf:
            x = np.where((rows > -np.inf) & (cols > -np.inf) & (costs < np.inf), x, level)
        # δ never decreases, so raising x to `level` is safe, and keeps exp from underflowing.
        x = np.maximum(x, level)
        blocks, limits = regularizer._blocks(support), instance.limits(support)
        return regularizer._conjugate_total(lift(x), x, blocks, limits, lift).ceiling

    rest = regularizer._lifted(lift).conjugate(lift(level)) * lift(float(cost.count))
    return lift(_over_pairs(instance, alpha, beta, level, part)).sum() + rest
