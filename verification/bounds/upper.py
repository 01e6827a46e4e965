"""The upper bound: the objective of a feasible plan, over a box of floats that holds it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import Array, distinct, find
from otmodel.numerics.pairs import Pairs, Rectangle, Support
from otmodel.verification.bounds.data import by_slabs, stretched, true_costs
from otmodel.verification.bounds.integers import FixedPoint
from otmodel.verification.bounds.intervals import DOWN, UP, Interval, between, lift
from otmodel.verification.bounds.witness import FeasiblePlan


class Play(NamedTuple):
    """How far each of a plan's exact entries and marginals may move, in the same integers."""

    entries: Array
    marginals: Array


def upper_bound(plan: FeasiblePlan, play: Play | None = None) -> float:
    """A float that is at least the objective, but for side terms, of `plan` within that play."""
    base, changed = plan.base, plan.pairs
    instance, dense = base.instance, base.dense
    low, high = base.numbers.around(plan.entries)
    ends = [plan.marginals]
    if play is not None:
        low = base.numbers.around(plan.entries - play.entries)[0]
        high = base.numbers.around(plan.entries + play.entries)[1]
        ends = [plan.marginals - play.marginals, plan.marginals + play.marginals]

    def slab(grid: Rectangle) -> float:
        assert dense is not None
        down, across = grid.down, grid.across
        inside = (down.start <= changed.rows) & (changed.rows < down.stop)
        inside &= (across.start <= changed.cols) & (changed.cols < across.stop)
        # An entry that was rounded down is still a float, and lost less than the step.
        most = dense[down, across].copy()
        least = np.maximum(most - base.step, 0)
        places = changed.rows[inside] - down.start, changed.cols[inside] - across.start
        least[places], most[places] = low[inside], high[inside]
        return _transport(instance, grid, least, most)

    if dense is None:
        pairs, least = base.pairs, base.values.copy()
        places, listed = find(pairs.keys, changed.keys)
        if not listed.all():
            pairs = Pairs.from_keys(instance.shape, distinct(np.append(pairs.keys, changed.keys)))
            least, places = base.at(pairs), np.searchsorted(pairs.keys, changed.keys)
        most = least.copy()
        least[places], most[places] = low, high
        parts = [_transport(instance, pairs, least, most)]
    else:
        parts = by_slabs(instance.shape, slab, instance.couples)
    m = instance.shape[0]
    for side, points in zip(instance.sides, (slice(0, m), slice(m, None)), strict=True):
        if not side.fixed:
            # A convex function is greatest at an end.
            most = np.max([_penalty(side, sums[points], base.numbers) for sums in ends], axis=0)
            parts.append(lift(most).sum().ceiling)
    if (term := instance.regularizer).constant():
        parts.append(lift(term._lifted(lift).constant()).ceiling)
    return lift(parts).sum().ceiling


def _transport(instance: Instance, support: Support, low: Array, high: Array) -> float:
    """At least ⟨T, C⟩ + Σ Ω(t_j), for every T between `low` and `high`."""
    costs, t, regularizer = instance.cost.on(support), between(low, high), instance.regularizer
    if instance.cost.forbids:
        costs = np.where(high > 0, costs, 0)
    total = (t * true_costs(instance.cost, costs)).sum()
    return (total + regularizer._lifted(lift)._total(t, regularizer._blocks(support))).ceiling


def _penalty(side: Side, sums: Array, numbers: FixedPoint) -> Array:
    """At least each point's f(x), where x is the marginal that `sums` holds.

    A convex function lies under its chord, here from the weight to a float just beyond x. That is
    exact for a term with a kink at the weight, whose slope may be so steep that an ulp of x counts.
    """
    sums, weights = sums[side.open], side.weights[side.open]
    term, a = side.term._lifted(lift), stretched(side, weights)
    start = np.where(weights < np.inf, weights, 0)
    offset = sums - numbers.of(start)
    end = np.where(offset < 0, *numbers.around(sums))
    share = between(*numbers.around(np.abs(offset))) / np.abs(lift(end) - start)
    share = between(np.fmax(share.end(DOWN), 0), np.fmin(share.end(UP), 1))
    first, last = (lift(term.value(lift(x), a).end(UP)) for x in (start, end))
    return (first + share * (last - first)).end(UP)


def distance_from_base(plan: FeasiblePlan) -> Interval:
    """An interval whose upper end bounds the Frobenius norm of the change to the floats."""
    base, (m, n) = plan.base, plan.base.instance.shape
    changes = between(*base.numbers.around(plan.entries)) - base.at(plan.pairs)
    return np.sqrt((changes**2).sum()) + np.sqrt(lift(float(m * n))) * base.step
