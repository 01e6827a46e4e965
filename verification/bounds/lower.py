"""The lower bound: weak duality, D(α, β) ≤ optimum, for any potentials at all."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

import numpy as np

from otmodel.model.costs.base import SAMPLE
from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import HUGE, TINY, Array
from otmodel.numerics.pairs import Support
from otmodel.verification.bounds.data import by_slabs, stretched, true_costs
from otmodel.verification.bounds.intervals import DOWN, UP, Interval, lift, widen

Result = TypeVar("Result")

#: All the pairs that are bounded in bulk carry at most this share of the mass together.
NEGLIGIBLE = 2.0**-50
#: Above this share of all pairs, reading whole slabs is cheaper than listing pairs.
CROWDED = 0.15
#: Weights that add up to the mass to within this share are enough: the next point may be dear.
TIE = 2.0**-46
#: The bit pattern of the largest float.
LAST_PATTERN = 0x7FEF_FFFF_FFFF_FFFF


def lower_bound(instance: Instance, alpha: Array, beta: Array) -> float:
    """A float that is at most the optimum. With `mass=`, α includes that multiplier."""
    with np.errstate(all="ignore"):
        alpha, beta = feasible_potentials(instance, alpha, beta)
        if not (np.all(alpha < np.inf) and np.all(beta < np.inf)):
            return -np.inf
        own, level = alpha, 0.0
        if instance.mass is not None:
            if not math.isfinite(level := mass_multiplier(instance, alpha)):
                return -np.inf
            floor = instance.source.term.potential_bounds()[0]
            own = np.maximum(_difference(alpha, level), floor)
        return (
            _marginal_value(instance, own, beta, level) - conjugate_bound(instance, alpha, beta)
        ).floor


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
    side = instance.source
    alpha, a = alpha[side.open], side.rounded[side.open]
    floor, ceiling = side.term.potential_bounds()
    mass = instance.typical_mass * (1 if side.term.smooth else 1 - TIE)
    # Bisecting the bit patterns of the floats ends in 64 steps, at any scale.
    low, high = -LAST_PATTERN, LAST_PATTERN
    with np.errstate(all="ignore"):
        while high - low > 1:
            middle = (low + high) // 2
            own = alpha - _float(middle)
            moved = np.maximum(side.term.marginal(own, a), 0)[own <= ceiling].sum()
            low, high = (middle, high) if moved < mass else (low, middle)
        most = np.nextafter(alpha.min() - floor, -np.inf) if floor > -np.inf else HUGE
    return float(np.minimum(_float(high), most))


def _float(pattern: int) -> float:
    return math.copysign(struct.unpack("d", struct.pack("q", abs(pattern)))[0], pattern)


def _linear_value(side: Side, potential: Array) -> Fraction:
    """α·a with no rounding, so that a constant moved from β to α loses nothing."""
    mantissas, exponents = np.frexp([potential, side.weights[side.open]])
    left, right = np.ldexp(mantissas, 53).astype(np.int64).tolist()
    least = int(exponents.sum(axis=0).min(initial=0))
    shifts = (exponents.sum(axis=0) - least).tolist()
    total = sum((x * y) << shift for x, y, shift in zip(left, right, shifts, strict=True))
    return Fraction(total, 2 ** (106 - least)) * side.stretch


def _marginal_value(instance: Instance, alpha: Array, beta: Array, level: float) -> Interval:
    """λ·mass − F*(−α) − G*(−β). None decreases in its potential, so those may be lowered."""
    linear, curved = Fraction(level) * (instance.mass or 0), lift(0.0)
    for side, potential in zip(instance.sides, (alpha, beta), strict=True):
        floor, ceiling = side.term.potential_bounds()
        potential = np.minimum(potential[side.open], ceiling)
        if not np.all(np.isfinite(potential) & (potential >= floor)):
            return lift(-np.inf)
        if side.term.smooth:
            a = stretched(side, side.weights[side.open])
            curved = curved + side.term._lifted(lift).dual(lift(potential), a).sum()
        else:
            linear += _linear_value(side, potential)
    return lift(linear if abs(linear) <= HUGE else -np.inf) + curved


def over_pairs(
    instance: Instance,
    alpha: Array,
    beta: Array,
    level: float,
    function: Callable[[Support], Result],
    columns: bool = True,
) -> list[Result]:
    """Apply `function` to disjoint sets that hold every pair with α + β − C > `level`.

    Each set is made of whole columns, if `columns` asks for that.
    """
    cost, (m, n) = instance.cost, instance.shape
    if cost.count > SAMPLE:
        random = np.random.default_rng(0)
        rows, cols = random.integers(m, size=SAMPLE // 8), random.integers(n, size=SAMPLE // 8)
        if np.mean(alpha[rows] + beta[cols] - cost.at(rows, cols) >= level) > CROWDED:
            return by_slabs(cost.shape, function, columns)
    reach = np.where(alpha > -np.inf, np.nextafter(alpha - level, np.inf), -np.inf)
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
        room = _difference(true_costs(instance.cost, costs).end(DOWN), other)
        excess = np.where(binding, np.where(np.isnan(room), np.inf, -room), -np.inf)
        return support, -(support.col_max(excess) if axis else support.row_max(excess))

    for support, bound in over_pairs(instance, alpha, beta, 0.0, highest, columns=False):
        span = support.across if axis else support.down
        result[span] = np.minimum(result[span], bound)
    return result


def _difference(x: Array, y: Array | float) -> Array:
    """x − y, rounded down only if it is rounded at all: a potential may have to reach its floor."""
    difference = x - y
    # One of these two is computed without error, so both hold only for the exact difference.
    exact = (difference + y == x) & (x - difference == y)
    return np.where(exact, difference, widen(difference, DOWN))


def conjugate_bound(instance: Instance, alpha: Array, beta: Array) -> Interval:
    """An interval whose upper end is at least Σ_j δ(α + β_j − c_j)."""
    regularizer, cost = instance.regularizer, instance.cost
    if not regularizer._smooth and instance.capacity is None:
        return lift(0.0)
    entry = max(NEGLIGIBLE * instance.typical_mass / max(cost.count, 1), TINY)
    level = float(regularizer.slope(np.array(entry)))

    # Raised by more than the rounding of their sum, so that the computed sum is at least α + β.
    above = [np.where(p > -np.inf, widen(p, UP, 2), p) for p in (alpha, beta)]

    def part(support: Support) -> float:
        rows, cols, costs = above[0][support.rows], above[1][support.cols], cost.on(support)
        near = rows + cols - true_costs(cost, costs).end(DOWN)
        x = widen(near, UP)
        if not near.min(initial=0) > -np.inf:
            x = np.where((rows > -np.inf) & (cols > -np.inf) & (costs < np.inf), x, level)
            if np.isnan(x).any():
                return np.inf
        # δ never decreases, so raising x to `level` is safe, and keeps exp from underflowing.
        x = np.maximum(x, level)
        blocks, limits = regularizer._blocks(support), instance.limits(support)
        return regularizer._conjugate_total(lift(x), x, blocks, limits, lift).ceiling

    rest = regularizer._lifted(lift).conjugate(lift(level)) * lift(float(cost.count))
    return lift(over_pairs(instance, alpha, beta, level, part, instance.couples)).sum() + rest
