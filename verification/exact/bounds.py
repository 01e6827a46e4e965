"""The primal and the dual objective in exact numbers. Neither trusts what it is given."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from otmodel.model.instance import Instance, Side
from otmodel.model.terms.between import Ranged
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
from otmodel.verification.exact.numbers import (
    ABOVE,
    BELOW,
    ZERO,
    Exact,
    Number,
    exact,
    floats,
    rationals,
)
from otmodel.verification.exact.side_terms import admissible, side_price, side_value, tilted


def primal_bound(instance: Instance, masses: Masses, plan: RationalPlan) -> Fraction | float:
    """At least the objective of `plan`, which is infinite unless it is exactly feasible."""
    if not _feasible(instance, masses, plan):
        return math.inf
    regularizer = instance.regularizer
    total = exact(regularizer._lifted(exact).constant())
    if instance.side_terms:
        total = total + side_value(instance, masses.offsets, plan)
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
    for side, x, a, least in zip(instance.sides, marginals, *masses[:2], strict=True):
        # A finite upper bound on a marginal is its weight.
        checks += [x >= least, (side.bounds[1] == np.inf) | (x <= a)]
    if masses.total is not None:
        checks.append(marginals[0].sum() == masses.total)
    return all(np.all(check) for check in checks)


def moves_most(instance: Instance, masses: Masses, plan: RationalPlan) -> bool:
    """Whether no plan moves more: no path with room leads from a source to a target with room."""
    (m, n), pairs = instance.shape, usable_pairs(instance)
    if (limits := instance.limits(plan.pairs)) is not None:
        capped = np.flatnonzero(limits < np.inf)
        full = capped[plan.values[capped] >= rationals(limits[capped])]
        pairs = pairs[~np.isin(pairs.keys, plan.pairs.keys[full])]
    starts, ends = (
        np.flatnonzero((side.bounds[1] == np.inf) | (x < a))
        for side, x, a in zip(instance.sides, plan.marginals, masses.weights, strict=True)
    )
    tails = np.concatenate([np.full(len(starts), m + n), pairs.rows, m + plan.pairs.cols])
    heads = np.concatenate([starts, m + pairs.cols, plan.pairs.rows])
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(m + n + 1,) * 2)
    return not np.isin(m + ends, breadth_first_order(graph, m + n)[0]).any()


class Dual(NamedTuple):
    """A lower bound on the optimum, and the feasible dual point that gives it."""

    bound: Fraction | float
    potentials: Potentials
    multipliers: Array
    #: For a group norm: a u with ‖u_G‖ ≤ γμ, as pairs and their values, some columns at a time.
    subgradient: list[tuple[Pairs, Array]]


def dual_bound(instance: Instance, masses: Masses, potentials: Potentials, y: Array) -> Dual:
    """At most the optimum, by weak duality. The dual point is first made feasible."""
    paid = exact(0)
    if terms := instance.side_terms:
        y = admissible(terms, y)
        instance, paid = tilted(instance, y), side_price(terms, masses.offsets, y)
    regularizer, pairs = instance.regularizer, usable_pairs(instance)
    floors = [_floors(*both) for both in zip(instance.sides, masses.unlimited, strict=True)]
    level = ZERO if masses.total is None else potentials.level
    alpha = _raised(potentials.alpha - level, floors[0]) + level
    beta = _raised(potentials.beta, floors[1])
    if not regularizer._smooth:
        # α + β ≤ C must hold. β will give way, so α must first leave it room above its floor.
        held = pairs[floors[1].held[pairs.cols]]
        for slab in (held[part] for part in slabs(instance, held)):
            room = costs_on(instance, slab, BELOW) - floors[1].value
            _lower(instance, slab, alpha, slab.rows, room)
    near, subgradient = floats(alpha), []
    for part in slabs(instance, pairs):
        slab, limits = pairs[part], instance.limits(pairs[part])
        room = costs_on(instance, slab, BELOW) - alpha[slab.rows]
        if not regularizer._smooth:
            _lower(instance, slab, beta, slab.cols, room)
            if limits is None:
                continue
        guess = near[slab.rows] + floats(beta)[slab.cols] - instance.cost.on(slab)
        x, blocks, term = Exact(beta[slab.cols] - room), regularizer._blocks(slab), regularizer
        rounded = None if limits is None else limits.astype(float)
        if (relief := regularizer._relief(guess, blocks, rounded, exact)) is not None:
            # u ≥ 0 stays within its ball when it is rounded towards zero.
            u = np.array([value if value > 0 else ZERO for value in relief.ends(BELOW)], object)
            x, term = x - Exact(u), replace(regularizer, mu=0)  # type: ignore[type-var]
            subgradient.append((slab, u))
        paid = paid + term._conjugate_total(x, guess, blocks, limits, exact)
    # These terms may be huge and cancel, so they are summed before a ball can round them.
    total = exact(0)
    if masses.total is not None:
        level = (alpha[floors[0].held] - floors[0].value).min(initial=level)
        total = total + Exact(level * masses.total)
    point = Potentials(alpha, beta, level)
    for k, (side, own) in enumerate(zip(instance.sides, (alpha - level, beta), strict=True)):
        if np.any(own[floors[k].held] < floors[k].value):
            return Dual(-math.inf, point, y, subgradient)
        # −F*(−α) never decreases, so an α above the term's range may be lowered into it.
        own, ceiling = own[side.open], potential_range(side)[1]
        own = Exact(np.minimum(own, rationals(ceiling)) if ceiling < np.inf else own)
        a, least = (Exact(amounts[k][side.open]) for amounts in masses[:2])
        marginal = Ranged(cast(Array, least)) if side.ranged else side.term._lifted(exact)
        total = total + marginal.dual(own, a).sum()
    total = total + regularizer._lifted(exact).constant() - paid
    return Dual(total.bound(BELOW), point, y, subgradient)


class _Floors(NamedTuple):
    """The points whose term is −∞ below some potential, and that potential."""

    held: Array
    value: Number


def _floors(side: Side, unlimited: Array) -> _Floors:
    if (floor := potential_range(side)[0]) > -np.inf:
        return _Floors(side.open, rationals(floor))
    return _Floors(unlimited, ZERO)


def _raised(potential: Array, floors: _Floors) -> Array:
    return np.where(floors.held, np.maximum(potential, floors.value), potential)


def _lower(instance: Instance, pairs: Pairs, potential: Array, points: Array, room: Array) -> None:
    """Lower the potential of each of `points` to the `room` on its pairs of unlimited capacity."""
    limits = instance.limits(pairs)
    binding = slice(None) if limits is None else limits == np.inf
    np.minimum.at(potential, points[binding], room[binding])
