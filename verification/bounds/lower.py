"""The lower bound: weak duality, D(α, β) ≤ optimum, for any potentials at all."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from otmodel.model.costs.base import SAMPLE
from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array
from otmodel.numerics.pairs import Support
from otmodel.verification.bounds.data import by_slabs, stretched, true_costs
from otmodel.verification.bounds.integers import FixedPoint
from otmodel.verification.bounds.intervals import DOWN, UP, Interval, lift, sum_error, widen

Result = TypeVar("Result")

#: All the pairs that are bounded in bulk carry at most this share of the mass together.
NEGLIGIBLE = 2.0**-50
#: Above this share of all pairs, reading whole slabs is cheaper than listing pairs.
CROWDED = 0.15


def lower_bound(instance: Instance, alpha: Array, beta: Array, moved: Array | None = None) -> float:
    """A float that is at most the optimum. With `mass=`, α includes that multiplier.

    It still holds if the weights, and then the mass, are changed by up to `moved`.
    """
    source, target = instance.sides
    with np.errstate(all="ignore"):
        alpha, beta = feasible_potentials(instance, alpha, beta)
        if not instance.regularizer._smooth and instance.capacity is not None:
            # A tight pair that rounding makes profitable would be charged its whole capacity.
            alpha, beta = _yielding(instance, alpha, 0), _yielding(instance, beta, 1)
        if not np.isfinite(np.append(alpha[source.open], beta[target.open])).all():
            return -np.inf
        value, level = marginal_value(instance, 0, alpha, instance.mass)
        value = value + marginal_value(instance, 1, beta, None)[0]
        if moved is not None:
            # A hard marginal enters the dual as (α − λ)·a, and the mass as λ·mass.
            prices = np.nan_to_num(np.concatenate([alpha, beta, [0]]), neginf=0)
            value = value - ((np.abs(lift(prices)) + np.abs(lift(level))) * moved).sum()
        if (term := instance.regularizer).constant():
            value = value + term._lifted(lift).constant()
        return (value - conjugate_bound(instance, alpha, beta)).floor


def feasible_potentials(instance: Instance, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Potentials near these at which the dual is finite. Points that carry no mass get −∞."""
    floors = instance.potential_bounds(0)[0], instance.potential_bounds(1)[0]
    alpha = np.where(instance.source.open, np.maximum(alpha, floors[0]), -np.inf)
    beta = np.where(instance.target.open, np.maximum(beta, floors[1]), -np.inf)
    if instance.regularizer._smooth:
        return alpha, beta
    # Without a regularizer α + β ≤ C must hold. β gives way first, and α where β may not.
    with np.errstate(all="ignore"):
        alpha, beta = _lower_beta(instance, alpha, beta)
        if np.any(stuck := (beta < floors[1]) & instance.target.open):
            beta = np.where(stuck, floors[1], beta)
            alpha = _lower_alpha(instance, alpha, beta)
    return alpha, beta


def _yielding(instance: Instance, potential: Array, axis: int) -> Array:
    """The potential, less its own rounding and its share of the rounding of a tight cost."""
    lowered = potential - np.abs(potential) * (2 * ROUNDOFF + 2 * instance.cost.relative_error)
    return np.fmin(potential, np.maximum(lowered, instance.potential_bounds(axis)[0]))


def _lower_beta(instance: Instance, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Potentials with α + β ≤ C on every pair of unlimited capacity, by lowering β.

    A row that violates this first lowers α by up to its own rounding, so that the huge α of a light
    point is not paid for by the β of heavy ones.
    """
    lowered, result = _yielding(instance, alpha, 0), (alpha.copy(), beta.copy())

    def highest(support: Support) -> tuple[Support, Array, Array]:
        room, old = _room(instance, support, alpha[support.rows]), alpha[support.down]
        plain = -support.col_max(-room)
        if np.all(beta[support.across] <= plain):
            return support, old, plain
        violation = np.fmax(support.row_max(beta[support.cols] - room), 0)
        new, gained = (
            np.fmax(_difference(old, violation), lowered[support.down]),
            np.zeros(len(alpha)),
        )
        # Floats this close have an exact difference.
        gained[support.down] = np.where(np.isfinite(new), old - new, 0)
        eased = np.nextafter(-support.col_max(-gained[support.rows] - room), -np.inf)
        return support, new, np.maximum(plain, eased)

    for support, rows, bound in over_pairs(instance, alpha, beta, 0.0, highest, columns=False):
        result[0][support.down] = rows
        np.minimum(result[1], bound, out=result[1])
    return result


def _lower_alpha(instance: Instance, alpha: Array, beta: Array) -> Array:
    """α, lowered until α + β ≤ C on every pair of unlimited capacity."""

    def highest(support: Support) -> Array:
        return -support.row_max(-_room(instance, support, beta[support.cols]))

    bounds = over_pairs(instance, alpha, beta, 0.0, highest, columns=False)
    return np.minimum(alpha, np.concatenate(bounds))


def _room(instance: Instance, support: Support, potential: Array) -> Array:
    """C − `potential` rounded down, and ∞ on the pairs that constrain nothing."""
    costs = instance.cost.on(support)
    binding = (costs < np.inf) & (potential != -np.inf)
    if (limits := instance.limits(support)) is not None:
        binding &= limits == np.inf
    room = _difference(true_costs(instance.cost, costs).end(DOWN), potential)
    return np.where(binding, np.fmax(room, -np.inf), np.inf)


def _difference(x: Array, y: Array | float) -> Array:
    """The largest float that is at most x − y: a potential may have to reach its floor."""
    difference = x - y
    too_high = ~(sum_error(x, -y, difference) >= 0)
    return np.nextafter(difference, -np.inf, out=difference, where=too_high)


def marginal_value(
    instance: Instance, axis: int, potential: Array, mass: Fraction | None
) -> tuple[Any, Fraction]:
    """λ·mass − F*(λ − α) at about the best λ, and that λ. With no `mass`, λ is zero.

    −F*(−α) never decreases, so α may be lowered: to its ceiling, or by rounding.
    """
    side = instance.sides[axis]
    if not side.term.smooth:
        return _linear_value(side, potential[side.open], mass)
    level = 0.0 if mass is None else instance.level(potential)
    own, (floor, ceiling) = _difference(potential[side.open], level), side.term.potential_bounds()
    if not (math.isfinite(level) and np.all(own >= floor)):
        return lift(-np.inf), Fraction(0)
    a = stretched(side, side.weights[side.open])
    value = side.term._lifted(lift).dual(lift(np.minimum(own, ceiling)), a).sum()
    return (value if mass is None else value + Fraction(level) * mass), Fraction(level)


def _linear_value(side: Side, potential: Array, mass: Fraction | None) -> tuple[Any, Fraction]:
    """The same for a dual that is α·a, with no rounding: a constant may move between α, β and λ."""
    bounds, weights = np.array(side.term.potential_bounds()), side.weights[side.open]
    reserved = side.bounds[0][side.open] if side.ranged else weights[:0]
    prices, masses = FixedPoint([potential, bounds]), FixedPoint([weights, reserved])
    (floor, ceiling), own, a, level = prices.of(bounds), prices.of(potential), masses.of(weights), 0
    # A range is its least marginal, which must move, and the rest as under `AtMost`.
    least = masses.of(reserved)
    if side.ranged:
        a, ceiling = a - least, 0
    if mass is not None and len(own):
        # The points fill up in the order of their potentials, and the last one needed sets λ.
        order, needed = np.argsort(potential), math.ceil(mass / side.stretch * masses.denominator)
        last = np.searchsorted(np.cumsum(a[order]), needed - least.sum())
        last = min(last, len(own) - 1) if side.ranged else last
        level = min([own.min() - floor, *(own[order[last : last + 1]] - ceiling)])
        own = own - level
    if own.min(initial=0) < floor:
        return lift(-np.inf), Fraction(0)
    paid = np.dot(np.minimum(own, ceiling), a) + (np.dot(own, least) if side.ranged else 0)
    total = Fraction(int(paid), masses.denominator) * side.stretch
    return (total + level * (mass or 0)) / prices.denominator, Fraction(level, prices.denominator)


def over_pairs(
    instance: Instance,
    alpha: Array,
    beta: Array,
    level: float,
    function: Callable[[Support], Result],
    columns: bool = True,
) -> list[Result]:
    """Apply `function` to disjoint sets that hold every pair with α + β − C > `level`.

    Each set is made of whole `columns`, or else of whole rows, in their order.
    """
    cost, (m, n) = instance.cost, instance.shape
    if cost.count > SAMPLE:
        random = np.random.default_rng(0)
        rows, cols = random.integers(m, size=SAMPLE // 8), random.integers(n, size=SAMPLE // 8)
        if np.mean(alpha[rows] + beta[cols] - cost.at(rows, cols) >= level) > CROWDED:
            return by_slabs(cost.shape, function, columns)
    # Rounded up, so that a pair with C − β < α − level is below it too.
    reach = np.where(alpha > -np.inf, np.nextafter(alpha - level, np.inf), -np.inf)
    return [function(instance.usable(cost.below(reach, beta)))]


def negligible_slack(instance: Instance, alpha: Array, beta: Array) -> float:
    """A slack α + β − C under which all pairs together carry a negligible share of the mass.

    Weights may be far above what moves, so that mass is read from the potentials.
    """
    masses = [instance.typical_mass]
    if not instance.fixed_mass:
        for side, potential in zip(instance.sides, (alpha, beta), strict=True):
            busy = side.open & (potential < side.term.potential_bounds()[1])
            part = side.on(busy)
            masses.append(part.term.marginal(potential[busy], part.rounded).clip(0).sum())
        masses = [min(masses[0], mass) for mass in masses[1:] if mass > 0]
    entry = max(NEGLIGIBLE * min(masses, default=0) / max(instance.cost.count, 1), TINY)
    return instance.regularizer._threshold(entry)


def conjugate_bound(instance: Instance, alpha: Array, beta: Array) -> Interval:
    """An interval whose upper end is at least Σ_j δ(α + β_j − c_j)."""
    regularizer, cost = instance.regularizer, instance.cost
    if not regularizer._smooth and instance.capacity is None:
        return lift(0.0)
    level = negligible_slack(instance, alpha, beta)

    def part(support: Support) -> float:
        x = _slack(instance, support, alpha, beta, level)
        blocks, limits = regularizer._blocks(support), instance.limits(support)
        total = regularizer._conjugate_total(lift(x), x, blocks, limits, lift)
        return total.ceiling if x.max(initial=0) < np.inf else np.inf

    rest = regularizer._conjugate_everywhere(level, cost.count, lift)
    return lift(over_pairs(instance, alpha, beta, level, part, instance.couples)).sum() + rest


def _slack(instance: Instance, support: Support, alpha: Array, beta: Array, level: float) -> Array:
    """Floats that are at least α + β − C and `level`, or NaN after an overflow."""
    rows, cols, costs = alpha[support.rows], beta[support.cols], instance.cost.on(support)
    least = true_costs(instance.cost, costs).end(DOWN)
    if instance.regularizer._smooth:
        # Each is raised by more than the rounding of their sum.
        x = widen(widen(rows, UP, 2) + widen(cols, UP, 2) - least, UP)
    else:
        # A capacity multiplies any error in x, so the sum's rounding is undone rather than bounded.
        # The difference is exact unless it dwarfs that correction, so errors are relative to x.
        total = rows + cols
        x = widen(total - least + sum_error(rows, cols, total), UP, 2)
    if np.isnan(x.max(initial=0)):
        x = np.where((rows == -np.inf) | (cols == -np.inf) | (costs == np.inf), level, x)
    # δ never decreases, so raising x to `level` is safe, and keeps exp from underflowing.
    return np.maximum(x, level)
