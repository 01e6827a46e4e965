"""Finding an exact plan, as the cheapest change to a given one. Nothing here is trusted.

The nodes are the sources, the targets, an origin and a sink. A *line* is an arc origin → source
or target → sink (a marginal), or sink → origin (the mass). Only a working set of pairs are arcs,
and it grows until no other pair would lower the price.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, Array, distinct, find
from otmodel.numerics.pairs import Pairs
from otmodel.verification.exact.data import (
    Potentials,
    RationalPlan,
    potential_range,
    slabs,
    true_masses,
)
from otmodel.verification.exact.flows import Arcs, cheapest_flow, node_potentials
from otmodel.verification.exact.numbers import ZERO, floats, rationals, sums

#: Pairs that join the working set for each point in a round.
QUOTA = 4


class Search(ABC):
    """The cheapest change to `base` that meets the hard constraints, or misses them least.

    A subclass sets where each line rests, and its prices for a rise and a fall from there.
    A prescribed line rests on its least flow, and unless it is fixed is free to rise to its weight.
    It may fall too, but at a price above that of any route.
    """

    rest: Array
    rise: Array
    fall: Array

    def __init__(self, instance: Instance, base: RationalPlan, keys: Array, near: list[Array]):
        """`keys` is the first working set. The potentials will be chosen `near` an α and a β."""
        self.instance, self.base, self.keys, (m, n) = instance, base, keys, instance.shape
        sides, cost = instance.sides, instance.cost
        self.tails = np.concatenate([np.full(m, m + n), m + np.arange(n), [m + n + 1]])
        self.heads = np.concatenate([np.arange(m), np.full(n, m + n + 1), [m + n]])
        (weights, least, total, *_), (rows, cols) = true_masses(instance), base.marginals
        self.flow = self._by_line(rows, cols, rows.sum())
        mass = self.flow[-1] if total is None else total
        self.weights, self.least = self._by_line(*weights, mass), self._by_line(*least, mass)
        self.fixed = self._by_line(*(side.fixed for side in sides), total is not None)
        self.prescribed = self.fixed | self._by_line(*(side.ranged for side in sides), False)
        self.unlimited = self._by_line(*(side.bounds[1] == np.inf for side in sides), total is None)
        # A term that is linear on each side of its weight has its potential's bounds for slopes.
        slopes = np.abs(np.array([potential_range(side) for side in sides], dtype=object))
        slopes[slopes == np.inf] = 0
        self.over, self.under = (self._by_line(*rationals(ends), ZERO) for ends in slopes.T)
        # A route has fewer arcs than there are nodes, and none is dearer than twice this.
        dearest = max(cost.largest, -cost.row_minima(np.zeros(n)).min(), slopes.max(), 1.0)
        self.prohibitive = rationals(min(dearest, HUGE)) * 4 * (m + n + 2)
        self.anchor = np.concatenate([-rationals(near[0]), rationals(near[1]), [ZERO, ZERO]])
        self.anchor[-2] = self.prohibitive

    @abstractmethod
    def prices(self, pairs: Pairs) -> tuple[Array, Array]:
        """What a unit more and a unit less costs on each pair. The first is at least its cost."""

    def rounds(self) -> Iterator[bool]:
        """Set `plan`, `price` and `potentials` anew, and yield whether they are final."""
        while True:
            if not self._solve():
                # The base overfills some line. Once all its entries can give way, a flow exists.
                self.keys = distinct(np.append(self.keys, self.base.pairs.keys))
                self._solve()
            if len(keys := self._wanted()):
                self.keys = distinct(np.append(self.keys, keys))
            elif self.short.any():
                # No plan exists. Asking only for what can be had keeps the potentials small.
                self.rest = self.rest - self.short
            else:
                break
            yield False
        yield True

    def _by_line(self, *values: Any) -> Array:
        sizes = (*self.instance.shape, 1)
        return np.concatenate([np.full(size, v) for size, v in zip(sizes, values, strict=True)])

    def _solve(self) -> bool:
        """Whether the working set admits a flow. If so, this finds the cheapest."""
        instance, base, lines = self.instance, self.base, len(self.rest)
        pairs, m = Pairs.from_keys(instance.shape, self.keys), instance.shape[0]
        t, room = base.on(pairs), np.full(len(pairs), None)
        if (limits := instance.limits(pairs)) is not None:
            room[limits < np.inf] = rationals(limits[limits < np.inf]) - t[limits < np.inf]
        headroom = np.where(self.fixed, ZERO, self.weights - self.rest)
        headroom[self.unlimited] = None
        rise = np.where(self.prescribed, ZERO, self.rise)
        fall = np.where(self.prescribed, self.prohibitive, self.fall)
        more, less = self.prices(pairs)
        tails, heads = np.append(self.tails, pairs.rows), np.append(self.heads, pairs.cols + m)
        rooms = np.concatenate([headroom, room, self.rest, t])
        used = np.not_equal(rooms, ZERO)
        arcs = Arcs(
            np.append(tails, heads)[used],
            np.append(heads, tails)[used],
            rooms[used],
            np.concatenate([rise, more, fall, less])[used],
        )
        extra, moved = self.rest - self.flow, np.full(len(rooms), ZERO)
        supply = sums(self.heads, extra, lines + 1) - sums(self.tails, extra, lines + 1)
        if (flow := cheapest_flow(supply, arcs)) is None:
            return False
        moved[used] = flow
        change = moved[: len(tails)] - moved[len(tails) :]
        self.price = (flow * arcs.price).sum(initial=ZERO)
        self.short = np.where(self.prescribed, np.maximum(-change[:lines], ZERO), ZERO)
        self.change = change[lines:]
        self.plan = base.replaced(self.keys, t + self.change)
        pi = node_potentials(arcs, flow, self.anchor)
        self.potentials = Potentials(pi[-1] - pi[:m], pi[m:-2] - pi[-1], pi[-1] - pi[-2])
        return True

    def _wanted(self) -> Array:
        """Some pairs outside the working set on which a change would pay, if there are any."""
        instance, cost, (m, n) = self.instance, self.instance.cost, self.instance.shape
        # Capacities can call for many pairs a point, so the working set then grows by a share.
        quota = QUOTA + (0 if instance.capacity is None else len(self.keys) // (4 * (m + n)))
        alpha, beta = (np.nextafter(floats(v), np.inf) for v in self.potentials[:2])
        screened = np.isfinite(alpha).all() and np.isfinite(beta).all()
        keys = self._paying(self.base.pairs, -1, quota)
        if screened:
            alpha[~instance.source.open], beta[~instance.target.open] = -np.inf, -np.inf
            likely = cost.below(alpha, beta, np.full(m, quota * (1 + n // m)))
            keys = np.append(keys, self._paying(likely, 1, quota))
        if len(keys):
            return keys
        # A screen on rounded costs could miss a pair that pays by less than the rounding.
        complete = screened and not cost.exact
        return self._paying(cost.below(alpha, beta) if complete else cost.allowed(), 1, quota)

    def _paying(self, pairs: Pairs, sign: int, quota: int) -> Array:
        """The best pairs of each point on which more (`sign` 1) or less (−1) would pay."""
        alpha, beta, _ = self.potentials
        pairs = self.instance.usable(pairs[~find(self.keys, pairs.keys)[1]])
        gains, pays = np.zeros(len(pairs)), np.zeros(len(pairs), bool)
        for part in slabs(self.instance, pairs):
            slab = pairs[part]
            gain = sign * (alpha[slab.rows] + beta[slab.cols]) - self.prices(slab)[sign < 0]
            pays[part] = gain > 0
            gains[part[pays[part]]] = floats(gain[pays[part]])
        return leading(pairs[pays], gains[pays], quota)


def leading(pairs: Pairs, scores: Array, quota: int) -> Array:
    """The keys of the `quota` pairs with the highest scores in each row and in each column."""
    # Ties are broken at random: taking the first ones would crowd a few points.
    lots, chosen = np.random.default_rng(0).random(len(pairs)), []
    for points in (pairs.rows, pairs.cols):
        order = np.lexsort((lots, -scores, points))
        rank = np.arange(len(order)) - np.searchsorted(points[order], points[order])
        chosen.append(pairs.keys[order[rank < quota]])
    return distinct(np.concatenate(chosen))
