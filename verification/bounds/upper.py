"""The upper bound: the objective, over a box that holds a feasible plan."""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Pairs, Rectangle, Support
from otmodel.verification.bounds.data import by_slabs, stretched, true_costs
from otmodel.verification.bounds.intervals import UP, between, lift
from otmodel.verification.repair.witness import Witness


def upper_bound(instance: Instance, witness: Witness) -> float:
    """A float that is at least the objective of the feasible plan that `witness` encloses."""
    network, (m, n) = witness.network, instance.shape
    low, high = witness.low[network.first :], witness.high[network.first :]
    rows, cols = np.divmod(network.keys, n)
    with np.errstate(all="ignore"):
        if (dense := network.dense) is None:
            order = np.argsort(network.keys, kind="stable")
            order = order[high[order] > 0]
            pairs = Pairs(instance.shape, rows[order], cols[order])
            parts = [_transport(instance, pairs, low[order], high[order])]
        else:
            moved = np.flatnonzero(low < high)
            rows, cols = rows[moved], cols[moved]

            def slab(grid: Rectangle) -> float:
                down, across = grid.down, grid.across
                inside = (down.start <= rows) & (rows < down.stop)
                inside &= (across.start <= cols) & (cols < across.stop)
                least = dense[down, across].copy()
                most, places = (
                    least.copy(),
                    (rows[inside] - down.start, cols[inside] - across.start),
                )
                least[places], most[places] = low[moved[inside]], high[moved[inside]]
                return _transport(instance, grid, least, most)

            parts = by_slabs(instance.shape, slab, instance.couples)
        for side, arcs in zip(instance.sides, (slice(0, m), slice(m, m + n)), strict=True):
            if not side.fixed:
                # A convex function is greatest at an end of an interval.
                term, a = side.term._lifted(lift), stretched(side, side.weights[side.open])
                left, right = (
                    term.value(stretched(side, end[arcs][side.open]), a).end(UP)
                    for end in (witness.low, witness.high)
                )
                parts.append(lift(np.maximum(left, right)).sum().ceiling)
        return lift(parts).sum().ceiling


def _transport(instance: Instance, support: Support, low: Array, high: Array) -> float:
    """At least ⟨T, C⟩ + Σ Ω(t_j), for every T between `low` and `high`."""
    costs, t, regularizer = instance.cost.on(support), between(low, high), instance.regularizer
    if instance.cost.forbids:
        costs = np.where(high > 0, costs, 0)
    total = (t * true_costs(instance.cost, costs)).sum()
    return (total + regularizer._lifted(lift)._total(t, regularizer._blocks(support))).ceiling
