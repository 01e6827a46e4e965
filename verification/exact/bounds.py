"""The primal and the dual objective in exact numbers. Neither trusts what it is given."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Pairs
from otmodel.verification.exact.data import (
    Masses,
    Potentials,
    RationalPlan,
    costs_on,
    potential_range,
    slabs,
    usable_pairs,
)
from otmodel.verification.exact.numbers import ABOVE, BELOW, ZERO, Exact, exact, floats, rationals


def primal_bound(instance: Instance, masses: Masses, plan: RationalPlan) -> Fraction | float:
    """At least the objective of `plan`, which is infinite unless it is exactly feasible."""
    if not _feasible(instance, masses, plan):
        return math.inf
    regularizer, total = instance.regularizer, exact(0)
    for part in slabs(instance, plan.pairs):
        pairs, t = plan.pairs[part], Exact(plan.values[part])
        total = total + (t * Exact(costs_on(instance, pairs, ABOVE))).sum()
        total = total + regularizer._lifted(exact)._total(t, regularizer._blocks(pairs))
    for side, x, a in zip(instance.sides, plan.marginals, masses.weights, strict=True):
        total = (
            total + side.term._lifted(exact).value(Exact(x[side.open]), Exact(a[side.open])).sum()
        )
    return total.bound(ABOVE)


def _feasible(instance: Instance, masses: Masses, plan: RationalPlan) -> bool:
    pairs, t, marginals = plan.pairs, plan.values, plan.marginals
    checks = [np.diff(pairs.keys) > 0, instance.may_carry(pairs), t >= 0]
    if (limits := instance.limits(pairs)) is not None:
        checks.append(t[limits < np.inf] <= rationals(limits[limits < np.inf]))
    for side, x, a in zip(instance.sides, marginals, masses.weights, strict=True):
        # A hard bound on a marginal, other than 0 and ∞, is its weight.
        low, high = side.bounds
        checks += [(low == 0) | (x >= a), (high == np.inf) | (x <= a)]
    if masses.total is not None:
        checks.append(marginals[0].sum() == masses.total)
    return all(np.all(check) for check in checks)


def dual_bound(instance: Instance, masses: Masses, potentials: Potentials) -> Fraction | float:
    """At most the optimum, by weak duality. The potentials are first made feasible."""
    regularizer, pairs = instance.regularizer, usable_pairs(instance)
    floors, ceilings = zip(*map(potential_range, instance.sides), strict=True)
    level = ZERO if masses.total is None else potentials.level
    alpha = _clipped(potentials.alpha - level, floors[0], np.inf) + level
    beta = _clipped(potentials.beta, floors[1], np.inf)
    if not regularizer._smooth and floors[1] > -np.inf:
        # α + β ≤ C must hold. β will give way, so α must first leave it room above its floor.
        lowest = np.full(len(beta), rationals(floors[1]))
        for part in slabs(instance, pairs):
            costs = costs_on(instance, pairs[part], BELOW)
            _lower(instance, pairs[part], alpha, pairs.rows[part], costs - lowest[pairs.cols[part]])
    total, near = exact(0), floats(alpha)
    for part in slabs(instance, pairs):
        slab, limits = pairs[part], instance.limits(pairs[part])
        room = costs_on(instance, slab, BELOW) - alpha[slab.rows]
        if not regularizer._smooth:
            _lower(instance, slab, beta, slab.cols, room)
            if limits is None:
                continue
        guess = near[slab.rows] + floats(beta)[slab.cols] - instance.cost.on(slab)
        x, blocks = Exact(beta[slab.cols] - room), regularizer._blocks(slab)
        total = total - regularizer._conjugate_total(x, guess, blocks, limits, exact)
    if masses.total is not None:
        if floors[0] > -np.inf:
            level = min(level, alpha.min() - rationals(floors[0]))
        total = total + Exact(level * masses.total)
    for k, (side, own) in enumerate(zip(instance.sides, (alpha - level, beta), strict=True)):
        if floors[k] > -np.inf and np.any(own[side.open] < rationals(floors[k])):
            return -math.inf
        # −F*(−α) never decreases, so an α above the term's range may be lowered into it.
        own = Exact(_clipped(own[side.open], -np.inf, ceilings[k]))
        total = (
            total + side.term._lifted(exact).dual(own, Exact(masses.weights[k][side.open])).sum()
        )
    return total.bound(BELOW)


def _clipped(values: Array, low: float, high: float) -> Array:
    values = np.maximum(values, rationals(low)) if low > -np.inf else values.copy()
    return np.minimum(values, rationals(high)) if high < np.inf else values


def _lower(instance: Instance, pairs: Pairs, potential: Array, points: Array, room: Array) -> None:
    """Lower the potential of each of `points` to the `room` on its pairs of unlimited capacity."""
    limits = instance.limits(pairs)
    binding = slice(None) if limits is None else limits == np.inf
    np.minimum.at(potential, points[binding], room[binding])
