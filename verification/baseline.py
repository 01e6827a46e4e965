"""What every feasible plan must pay: a lower bound on ⟨T, C⟩ + F + G from the data alone.

It is the dual at potentials that take each row's least cost and then each column's, or the other
way round, with the best constant moved between the sides. So it follows a constant added to a
row or column, and a penalty that no plan avoids. It is a float, and only sets a scale.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from otmodel.model.costs.base import ALL, Cost
from otmodel.model.costs.dense import DenseCost
from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import HUGE, TINY, Array
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.numerics.roots import last_positive

#: A penalized point that wants this share of its weight is as good as empty.
EMPTY = 2.0**-60
#: A sum under this share of its largest term is a zero.
CANCELLED = 2.0**-45


class Baseline(NamedTuple):
    value: float
    #: Potentials with α + β ≤ C.
    alpha: Array
    beta: Array


_baselines: WeakKeyDictionary[Instance, Baseline] = WeakKeyDictionary()
#: Problems along a path share their cost and their points, and so these passes over it.
_minima: WeakKeyDictionary[Cost, tuple[bytes, list[tuple[Array, Array]]]] = WeakKeyDictionary()


def baseline(instance: Instance) -> Baseline:
    if instance not in _baselines:
        with np.errstate(all="ignore"):
            candidates = [_balanced(instance, *pair) for pair in _least_costs(instance)]
        _baselines[instance] = max(candidates, key=lambda found: found.value)
    return _baselines[instance]


def idle_potential(side: Side) -> Array:
    """The potential from which on a point wants no mass; infinite if it always wants some."""
    if side.term.smooth:
        a = np.maximum(side.rounded, TINY)
        return -side.term.slope(a * EMPTY, a)
    return np.full(len(side), side.term.potential_bounds()[1])


def _least_costs(instance: Instance) -> list[tuple[Array, Array]]:
    cost, (rows, cols) = instance.cost, (side.open for side in instance.sides)
    points = rows.tobytes() + cols.tobytes()
    if cost not in _minima or _minima[cost][0] != points:

        def reachable(potential: Array, used: Array) -> Array:
            return np.where(used & (potential < np.inf), potential, -np.inf)

        def slab(down: slice) -> tuple[Array, Array, Array]:
            part = cost.block(down, ALL)
            least = part.min(axis=1)
            return least, part.min(axis=0), (part - least[:, None]).min(axis=0)

        if isinstance(cost, DenseCost) and rows.all() and cols.all() and not cost.forbids:
            # Three of the four passes over a matrix can share one read.
            parts = list(zip(*map_slabs(slab, *cost.shape, 2 * SLAB), strict=True))
            beta = reduce(np.minimum, parts[1])
            by_rows = np.concatenate(parts[0]), reduce(np.minimum, parts[2])
        else:
            alpha = cost.row_minima(reachable(np.zeros(len(cols)), cols))
            beta = cost.col_minima(reachable(np.zeros(len(rows)), rows))
            by_rows = alpha, cost.col_minima(reachable(alpha, rows))
        _minima[cost] = points, [by_rows, (cost.row_minima(reachable(beta, cols)), beta)]
    return _minima[cost][1]


def _balanced(instance: Instance, alpha: Array, beta: Array) -> Baseline:
    """The dual at α + s − λ and β − s, for the best s and the best multiplier λ of `mass=`."""
    source, target, mass = *instance.sides, float(instance.mass or 0)
    supply, demand = wanted_mass(source, alpha), wanted_mass(target, beta)

    def root(excess: Callable[[Array], Array]) -> float:
        # Bounds that only just hold the mass leave an excess that never changes its sign.
        if abs(shift := last_positive(excess, size := max(instance.shape))) < HUGE / 2:
            return shift
        rounding = np.sign(shift) * CANCELLED * instance.typical_mass
        return last_positive(lambda s: excess(s) - rounding, size)

    if source.fixed and target.fixed:
        shifts = 0.0, 0.0
    elif instance.mass is None:
        shift = root(lambda s: supply(s) - demand(-s))
        shifts = shift, -shift
    else:
        shifts = root(lambda s: supply(s) - mass), root(lambda s: demand(s) - mass)
    terms, potentials = [-mass * sum(shifts)], []
    for side, potential, shift in zip(instance.sides, (alpha, beta), shifts, strict=True):
        own = np.minimum(potential + shift, idle_potential(side))
        terms.append(
            float(side.on(side.open).term.dual(own[side.open], side.rounded[side.open]).sum())
        )
        potentials.append(np.where(side.open, own, -np.inf))
    value = sum(terms) if np.isfinite(sum(terms)) else -np.inf
    if abs(value) < CANCELLED * max(map(abs, terms)) < np.inf:
        value = 0.0
    return Baseline(value, potentials[0] - sum(shifts), potentials[1])


def wanted_mass(side: Side, potential: Array) -> Callable[[Array], Array]:
    """The mass that a side wants when each of several constants is added to its potentials."""
    idle, floor = idle_potential(side)[side.open], side.term.potential_bounds()[0]
    potential, side = potential[side.open], side.on(side.open)

    def wanted(shifts: Array) -> Array:
        own = potential + shifts[:, None]
        masses = np.where(own < idle, side.term.marginal(own, side.rounded), 0)
        return np.where(own < floor, np.inf, masses).sum(axis=1)

    return wanted
