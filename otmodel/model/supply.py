"""A finite supply in the place of an unlimited one, which leaves the optimum as it is.

Where the mass is bounded, no plan can use more than that. Otherwise an optimal plan stops using a
pair at the amount from which more would raise the objective, since less is always allowed.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.inputs.rounding import rationals, unrounded
from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Rectangle

#: The finite supply is this many times what can be needed, so that it never binds, however the
#: sums were rounded.
HEADROOM = 2
#: The amounts on one pair that are tried. The squares of both are still floats.
LEAST, MOST = 2.0**-100, 2.0**500
#: A rise by this share of the objective's terms is far beyond their rounding errors.
CLEAR = 2.0**-30


def limited(instance: Instance) -> Instance:
    """The instance with every infinite weight replaced by one that an optimal plan stays under."""
    sides = list(instance.sides)
    for axis, side in enumerate(instance.sides):
        if (unlimited := side.weights == np.inf).any():
            with np.errstate(all="ignore"):
                # If nothing moves, or less than can be tried, a supply of 1 will do.
                least = sum(float(s.bounds[0].sum()) for s in instance.sides if s.ranged)
                supply = HEADROOM * (_needed(instance, axis, unlimited) + least) or 1.0
            if not supply * len(side) < np.inf:
                raise InputError(
                    f"With the unlimited weights in {'ab'[axis]}, negative costs call for more "
                    "mass than floats can hold. Limit those weights, add a capacity or a mass, "
                    "or strengthen the regularizer or the penalty."
                )
            sides[axis] = replace(side, weights=np.where(unlimited, supply, side.weights))
    return replace(instance, source=sides[0], target=sides[1])


def _needed(instance: Instance, axis: int, unlimited: Array) -> float:
    """At least the marginal of each unlimited point, in the optimal plan of least mass."""
    if instance.mass is not None:
        return float(instance.mass)
    other = instance.sides[1 - axis]
    endless = other.bounds[1] == np.inf
    stated = float(other.rounded.sum(where=other.rounded < np.inf))
    if not endless.any():
        return stated
    if instance.side_terms:
        raise InputError(
            f"With unlimited weights in {'ab'[axis]}, side terms need the other side or mass= to "
            "bound the mass. Give finite weights."
        )
    if not (instance.regularizer._smooth or other.term.smooth):
        return stated + _profitable(instance, axis, unlimited, endless)
    if not instance.regularizer._uniform:
        raise InputError(
            f"With unlimited weights in {'ab'[axis]}, a regularizer that holds data for each pair "
            "needs the other side or mass= to bound the mass. Give finite weights."
        )
    amounts = _amounts(instance, axis, unlimited, endless)
    if not stated and amounts.max() <= 2 * LEAST:
        return 0.0
    return float(other.rounded[~endless].sum() + amounts.sum())


def _profitable(instance: Instance, axis: int, unlimited: Array, endless: Array) -> float:
    """In a linear problem, the most that one point moves on pairs that pay at any amount."""
    floor = instance.sides[1 - axis].term.potential_bounds()[0]
    level = floor if floor > -np.inf else 0.0
    own, theirs = np.where(unlimited, level, -np.inf), np.where(endless, 0, -np.inf)
    pairs = instance.cost.below(*((theirs, own) if axis else (own, theirs)))
    pairs = pairs[np.signbit(instance.cost.on(pairs))]
    if not len(pairs):
        return 0.0
    # Rounding keeps the order of two numbers, except that it may make them equal.
    tied = np.flatnonzero(instance.cost.on(pairs) == level)
    pays = instance.cost.on(pairs) < level
    pays[tied] = instance.cost.lifted(pairs[tied], rationals) < unrounded(level)
    pairs = pairs[pays]
    limits = instance.limits(pairs)
    limits = np.full(len(pairs), np.inf) if limits is None else limits.astype(float)
    for k in np.flatnonzero(limits == np.inf)[:1]:
        brake = f"the penalty is only {-level:g} a unit" if level else "so is the other point's"
        raise InputError(
            f"The problem is unbounded: cost[{pairs.rows[k]}, {pairs.cols[k]}] is "
            f"{instance.cost.on(pairs)[k]:g}, its weight in {'ab'[axis]} is unlimited, and "
            f"{brake}. Limit that weight, or add a capacity, a mass or a regularizer."
        )
    return float(pairs.marginals(limits)[axis].max())


def _amounts(instance: Instance, axis: int, unlimited: Array, endless: Array) -> Array:
    """For each `endless` point of the other side, the most that one unlimited point sends it."""
    other, cost = instance.sides[1 - axis], instance.cost
    minima = cost.row_minima if axis else cost.col_minima
    amounts = _turning(instance, other, endless, minima(np.where(unlimited, 0, -np.inf)))
    if instance.capacity is None:
        return amounts
    if not instance.capacity.ndim:
        return np.minimum(amounts, float(instance.capacity))
    limits, costs = instance.capacity.astype(float), cost.on(Rectangle(instance.shape))
    used = np.expand_dims(unlimited, 1 - axis)
    widest = limits.max(axis, where=used & (limits < np.inf), initial=0)[endless]
    uncapped = costs.min(axis, where=used & (limits == np.inf), initial=np.inf)
    return np.maximum(np.minimum(amounts, widest), _turning(instance, other, endless, uncapped))


def _turning(instance: Instance, side: Side, points: Array, costs: Array) -> Array:
    """For each point, an amount beyond which c·t + φ(t) + G(t) rises.

    The function is convex, so it rises from 2t on if it is higher there than at t. Other pairs of
    the same point, and a group norm, only make it steeper.
    """
    # A cost that is too low gives too much, which is safe. Only stored costs can be negative.
    costs, a = np.minimum(costs[points], 0), side.rounded[points]
    t = np.where((a > 0) & (a < np.inf), a, LEAST)
    amounts, left = np.full(len(t), np.inf), np.arange(len(t))
    while len(left):
        before, after = (
            np.array([costs[left] * x, instance.regularizer.value(x), side.term.value(x, a[left])])
            for x in (t[left], 2 * t[left])
        )
        rises = (after - before).sum(axis=0) > CLEAR * (abs(after) + abs(before)).sum(axis=0)
        amounts[left[rises]] = 2 * t[left[rises]]
        t *= 2
        left = left[~rises & (t[left] < MOST)]
    return amounts
