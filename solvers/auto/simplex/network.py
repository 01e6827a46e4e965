"""A linear problem as a minimum-cost flow, with its masses as exact integers.

The nodes are the sources, the targets, a hub for each side and a root. A source supplies its
weight and a target demands it. A marginal that may differ from its weight does so along arcs to
its side's hub, whose prices are the bounds on its potential. Without `mass=` the hubs are one.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import Array
from otmodel.numerics.integers import from_words, last_bit, multiples, to_words
from otmodel.numerics.pairs import Pairs

#: Sums of costs under this cannot overflow. Larger costs are scaled down to it.
LARGEST_COST = 2.0**880


class Network:
    def __init__(self, instance: Instance):
        self.instance, (m, n) = instance, instance.shape
        self.source_hub, self.target_hub = m + n, m + n + instance.mass_term.count
        self.root = self.target_hub + 1
        self._count_masses()
        tails, heads, prices = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        kinds = [np.zeros(0, np.int32)]
        for side, first, hub in zip(
            instance.sides, (0, m), (self.source_hub, self.target_hub), strict=True
        ):
            points = np.flatnonzero(side.bounds[0] < side.weights if side.ranged else side.open)
            kinds += [self._spans(side, points)] * len(_deviations(side))
            points = first + points
            for surplus, price in _deviations(side):
                ends = [np.full(len(points), hub), points][:: 1 if surplus == (first == 0) else -1]
                tails.append(ends[0])
                heads.append(ends[1])
                prices.append(np.full(len(points), price))
        #: The arcs between points and hubs.
        self.hub_tails, self.hub_heads, self.hub_prices, self.hub_kinds = map(
            np.concatenate, (tails, heads, prices, kinds)
        )
        #: At least the magnitude of any positive cost, and the power of two that scales all.
        self.largest = max(instance.cost.largest, self.hub_prices.max(initial=0), 0)
        self.scale = 1.0

    def _count_masses(self) -> None:
        """Choose the `unit` of which all masses are whole multiples, and count the `supplies`."""
        instance, capacity = self.instance, self.instance.capacity
        masses = [side.weights for side in instance.sides]
        masses += [side.bounds[0] for side in instance.sides if side.ranged]
        self._exponent = min(map(last_bit, masses if capacity is None else [*masses, capacity]))
        grid = Fraction(2) ** self._exponent
        mass = (instance.mass or 0) / grid
        self._parts = math.lcm(mass.denominator, *(s.stretch.denominator for s in instance.sides))
        self.unit = grid / self._parts
        a, b = (
            [factor * count for count in multiples(side.weights, self._exponent)]
            for side in instance.sides
            for factor in [int(side.stretch * self._parts)]
        )
        hubs = [int(mass * self._parts) - sum(a), sum(b) - int(mass * self._parts)]
        hubs = [sum(hubs)] if instance.mass is None else hubs
        self.supplies = [*a, *(-count for count in b), *hubs]
        most = sum(map(abs, self.supplies)) * (1 + 2 * any(s.ranged for s in instance.sides)) + 1
        if capacity is not None:
            widest = Fraction(float(capacity.max(where=capacity < np.inf, initial=0)))
            most += int(widest / self.unit) * 2 * instance.cost.count
        #: No tree carries this much, so it stands for an unlimited capacity.
        self.unlimited = 2 * most
        self.words = self.unlimited.bit_length() // 64 + 1
        #: The distinct capacities met so far, as words. The first is the unlimited one.
        self.limits = to_words([self.unlimited], self.words)

    def _spans(self, side: Side, points: Array) -> Array:
        """The rows of `limits` that hold how far each of `points` may fall short of its weight."""
        if not side.ranged:
            return np.zeros(len(points), np.int32)
        low, high = (multiples(bound[points], self._exponent) for bound in side.bounds)
        factor, first = int(side.stretch * self._parts), len(self.limits)
        counts = [factor * (most - least) for least, most in zip(low, high, strict=True)]
        self.limits = np.vstack([self.limits, to_words(counts, self.words)])
        return first + np.arange(len(points), dtype=np.int32)

    def kinds(self, pairs: Pairs) -> Array:
        """The row of `limits` that holds each pair's capacity."""
        if (capacities := self.instance.limits(pairs)) is None:
            return np.zeros(len(pairs), np.int32)
        values, index = np.unique(capacities, return_inverse=True)
        counts = [self._parts * c for c in multiples(values[values < np.inf], self._exponent)]
        kinds = np.where(capacities < np.inf, index + len(self.limits), 0).astype(np.int32)
        self.limits = np.vstack([self.limits, to_words(counts, self.words)])
        return kinds

    def masses(self, amounts: Array) -> Array:
        """Rows of words as the nearest floats."""
        above, below = self.unit.as_integer_ratio()
        return np.array([count * above / below for count in from_words(amounts)], float)

    def rough_masses(self, amounts: Array) -> Array:
        """`masses` to a few ulps, and far sooner."""
        above, below = self.unit.as_integer_ratio()
        exponent = above.bit_length() - below.bit_length()
        leading = float(self.unit / Fraction(2) ** exponent)
        return np.ldexp(amounts * leading, exponent + 64 * np.arange(self.words)).sum(axis=1)


def _deviations(side: Side) -> list[tuple[bool, float]]:
    """Whether the marginal may pass (`True`) or miss (`False`) its weight, and at what price.

    A smooth penalty is taken to be free, which keeps the set of feasible plans.
    """
    if side.term.smooth:
        return [(True, 0.0), (False, 0.0)]
    floor, ceiling = (-np.inf, 0.0) if side.ranged else side.term.potential_bounds()
    return [way for way in ((True, -floor), (False, ceiling)) if way[1] < np.inf]
