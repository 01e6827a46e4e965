"""The two exact plans that are searched for: an optimal one, and a feasible one near floats."""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, Array, Plan, distinct, dot
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.trees import heaviest_forest
from otmodel.verification.exact.data import RationalPlan, costs_on
from otmodel.verification.exact.limits import linear
from otmodel.verification.exact.numbers import BELOW, ZERO, rationals
from otmodel.verification.exact.search import QUOTA, Search, leading

#: A repair need not be made cheaper once its price is this share of the plan's own.
SLIGHT = 2.0**-46
#: The same with side terms, which a new pair disturbs in ways that its cost does not show.
SLIGHT_BESIDE = 2.0**-36
#: A marginal this close to its weight, relatively, is put on it: a term may have a kink there.
KINK = 2.0**-42
#: An entry over this share of its capacity is guessed to be at its capacity.
FULL = 0.999


class Optimum(Search):
    """The optimal plan of a piecewise linear problem. The guess only shortens the search."""

    def __init__(self, instance: Instance, plan: Plan, potentials: tuple[Array, Array]):
        pairs, t, limits = _entries(instance, plan)
        alpha, beta = (np.nan_to_num(v, posinf=0, neginf=0) for v in potentials)
        full = t > FULL * limits
        near = _promising(
            instance, alpha, beta, np.bincount(pairs.rows[full], minlength=len(alpha))
        )
        keys = [_skeleton(pairs, t, limits), near]
        if not len(pairs):
            keys.append(_staircase(instance))
        base = _within_capacity(instance, pairs[full], limits[full])
        super().__init__(instance, base, distinct(np.concatenate(keys)), [alpha, beta])
        self.rest = np.where(self.prescribed, self.least, self.weights)
        self.rise, self.fall = self.over, self.under

    def prices(self, pairs: Pairs) -> tuple[Array, Array]:
        costs = costs_on(self.instance, pairs, BELOW)
        return costs, -costs


class Repair(Search):
    """A feasible plan near `plan`. Every change has a price, so none is made without need."""

    def __init__(self, instance: Instance, plan: Plan):
        pairs, t, limits = _entries(instance, plan)
        base, keys = _within_capacity(instance, pairs, t), _skeleton(pairs, t, limits)
        super().__init__(instance, base, keys, [*map(np.zeros, instance.shape)])
        toll = min(instance.cost.smallest, 1.0)
        self.toll, self.size = rationals(toll), dot(t, np.abs(instance.cost.on(pairs)) + toll)
        flow, weights = self.flow, self.weights
        held = ~self.unlimited & (flow > weights)
        held |= np.abs(flow - weights) <= weights * rationals(KINK)
        self.rest = np.where(self.prescribed, self.least, np.where(held, weights, flow))
        self.rise, self.fall = self.over + self.toll, self.under + self.toll
        if (terms := instance.side_terms) and linear(instance) and len(pairs):
            # A vertex must stay on its face, so leaving a bound costs more than a typical route.
            typical = np.median(np.abs(instance.cost.on(pairs))) + toll
            route = np.where(held, rationals(typical) * sum(instance.shape), ZERO)
            self.rise, self.fall = self.rise + route, self.fall + route
        #: The side constraints that the plan meets by leaving all their pairs empty.
        self.empty = terms.hard & (terms.magnitudes(pairs.matrix(t)) == 0) if terms else terms.hard

    def prices(self, pairs: Pairs) -> tuple[Array, Array]:
        price = np.abs(costs_on(self.instance, pairs, BELOW)) + self.toll
        if self.empty.any():
            # A trace on such a pair would break its constraint, and no cycle could mend that.
            barred = abs(self.instance.side_terms.at(pairs.keys)) @ self.empty.astype(float) > 0
            price[barred] += 2 * self.prohibitive
        return price, price

    def _wanted(self) -> Array:
        slight = SLIGHT_BESIDE if self.instance.side_terms else SLIGHT
        done = not self.short.any() and self.price <= rationals(slight * self.size)
        return self.keys[:0] if done else super()._wanted()


def _entries(instance: Instance, plan: Plan) -> tuple[Pairs, Array, Array]:
    """The plan's positive entries on usable pairs, cut to their capacities, and those."""
    pairs, t = Pairs.of(plan)
    keep = (t > 0) & (t < np.inf) & instance.may_carry(pairs)
    limits = instance.limits(pairs[keep])
    limits = np.full(keep.sum(), np.inf) if limits is None else limits.astype(float)
    return pairs[keep], np.minimum(t[keep], limits), limits


def _within_capacity(instance: Instance, pairs: Pairs, t: Array) -> RationalPlan:
    """The entries as rationals. One that is at its rounded capacity is put at the true one."""
    if (limits := instance.limits(pairs)) is not None:
        t = np.where(t < limits.astype(float), t, limits)
    return RationalPlan(pairs, rationals(t))


def _skeleton(pairs: Pairs, t: Array, limits: Array) -> Array:
    """A forest of the entries with most room to move both ways, and one of the largest entries."""
    (m, n), rooms = pairs.shape, (np.minimum(t, limits - t), t)
    forests = [heaviest_forest(m + n, pairs.rows, pairs.cols + m, room) for room in rooms]
    return distinct(pairs.keys[np.concatenate(forests)])


def _promising(instance: Instance, alpha: Array, beta: Array, full: Array) -> Array:
    """A few pairs of each point with C − α − β nearest zero. A row has `full` pairs below zero."""
    (m, n), (rows, cols) = instance.shape, (side.open for side in instance.sides)
    reach, beta = np.where(rows, HUGE, -np.inf), np.where(cols, beta, -np.inf)
    pairs = instance.usable(instance.cost.below(reach, beta, full + QUOTA + n // m))
    slack = instance.cost.on(pairs) - alpha[pairs.rows] - beta[pairs.cols]
    return leading(pairs, -np.abs(slack), QUOTA)


def _staircase(instance: Instance) -> Array:
    """The pairs of the north-west corner rule, which can carry all the weights."""
    a, b = (np.cumsum(side.rounded) for side in instance.sides)
    downwards = np.argsort(np.append(a[:-1], b[:-1]), kind="stable") < len(a) - 1
    rows, cols = (np.append(0, np.cumsum(steps)) for steps in (downwards, ~downwards))
    return instance.usable(Pairs(instance.shape, rows, cols)).keys
