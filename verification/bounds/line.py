"""Bounds for a balanced problem with a convex cost on a line. See docs/certificates.md.

Sorted, such a cost is a Monge matrix. A staircase of pairs from its first entry to its last then
has feasible potentials, and their dual value is the cost of the one signed flow that it can carry.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from otmodel.model.costs.grid import GridCost
from otmodel.model.costs.point_cloud import CloudCost
from otmodel.model.implicit import Implicit
from otmodel.model.instance import Instance
from otmodel.numerics import limbs
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import map_slabs
from otmodel.verification.bounds.intervals import lift

#: Masses up to this can be split into limbs, and costs times them cannot overflow.
LARGEST = 1e150


def on_a_line(instance: Instance) -> bool:
    cost = instance.cost
    return (
        isinstance(cost, CloudCost)
        and cost.x.shape[1] == 1
        and (cost.metric.line_power or 0) >= 1
        and not instance.regularized
        and instance.balanced
        and instance.source.stretch == 1
        and 1 / LARGEST < instance.typical_mass < LARGEST
        and cost.largest < LARGEST
    )


class Sorted:
    """The points and the weights of each side, in `orders` that claim to sort them."""

    def __init__(self, instance: Instance, *orders: Array):
        cost, (source, target) = instance.cost, instance.sides
        assert isinstance(cost, CloudCost)
        self.instance, self.orders = instance, orders
        self.points = [
            x[:, 0].take(order) for x, order in zip((cost.x, cost.y), orders, strict=True)
        ]
        self.weights = [s.weights.take(k) for s, k in zip(instance.sides, orders, strict=True)]
        #: The share by which b is raised to the mass of a.
        self.stretch = float(target.stretch / source.stretch - 1)

    def is_sorted(self) -> bool:
        for order, line, size in zip(self.orders, self.points, self.instance.shape, strict=True):
            seen = np.zeros(size, bool)
            seen[order] = True
            if len(order) != size or not seen.all() or np.any(line[1:] < line[:-1]):
                return False
        return True


class Staircase(Implicit):
    """A path from the first pair of a `line` to its last.

    Each step goes `down` to the next source, or else to the next target.
    """

    def __init__(self, line: Sorted, down: Array):
        self.line, self.down, self.shape = line, down, line.instance.shape

    def is_whole(self) -> bool:
        fits = self.down.dtype == bool and self.down.shape == (sum(self.shape) - 2,)
        return fits and np.count_nonzero(self.down) == self.shape[0] - 1

    @cached_property
    def ranks(self) -> tuple[Array, Array]:
        """The source and the target of each pair of the path, as places on the line."""
        rows, cols = np.zeros(len(self.down) + 1, np.intp), np.arange(len(self.down) + 1)
        rows[1:] = self.down
        cols -= np.cumsum(rows, out=rows)
        return rows, cols

    @cached_property
    def costs(self) -> Array:
        cost, (rows, cols) = self.line.instance.cost, self.ranks
        assert isinstance(cost, CloudCost)
        if isinstance(cost, GridCost):
            return cost.at(self.line.orders[0][rows], self.line.orders[1][cols])
        apart = self.line.points[0].take(rows)
        apart -= self.line.points[1].take(cols)
        np.abs(apart, out=apart)
        apart **= cost.metric.line_power
        return apart

    @cached_property
    def flows(self) -> tuple[Array, float]:
        """What each pair must carry, and an error: each is right to that plus `slip` of itself.

        It is the difference of two running sums of weights, which are exact in limbs.
        """
        m, stretch, down = self.shape[0], self.line.stretch, np.append(self.down, True)
        # Where each pair's flow ends: with its source, or else with its target.
        ends = np.where(down, self.ranks[0], self.ranks[1] + m)
        flows, reached, sums = np.zeros((3, len(ends)))
        for part in limbs.each(np.concatenate(self.line.weights), 2 * max(self.shape)):
            np.cumsum(part[:m], out=part[:m])
            np.cumsum(part[m:], out=part[m:])
            reached += part.take(ends, out=sums, mode="clip")
            flows[0] += sums[0]
            flows[1:] += np.subtract(sums[1:], sums[:-1], out=part[: len(sums) - 1])
        error = 0.0
        if stretch:
            error = 4 * self.slip * abs(stretch) * float(reached.max()) + TINY
            reached *= stretch
            reached *= ~down
            flows[0] += reached[0]
            flows[1:] += np.subtract(reached[1:], reached[:-1], out=sums[1:])
        return flows, error

    #: Joining limbs is exact while they cancel, and then errs by a few roundoffs.
    slip = 8 * ROUNDOFF

    @cached_property
    def value(self) -> float:
        """Σ max(flow, 0) × cost, to eight roundoffs."""
        flows, costs = self.flows[0], self.costs

        def parts(k: slice) -> tuple[float, float]:
            # The leading bits add exactly, and the rest is too small for its errors to count.
            rest = np.maximum(flows[k], 0) * costs[k]
            return next(limbs.each(rest, len(rest))).sum(), rest.sum()

        return max(math.fsum(np.ravel(map_slabs(parts, len(flows), 1))), 0.0)

    def built(self) -> Plan:
        """The flows, but for those that cannot be told from zero."""
        used = np.flatnonzero(self.flows[0] > self.flows[1])
        rows, cols = (
            order[ranks[used]] for order, ranks in zip(self.line.orders, self.ranks, strict=True)
        )
        keys = rows * self.shape[1] + cols
        order = np.argsort(keys)
        return Pairs.from_keys(self.shape, keys[order]).matrix(self.flows[0][used[order]])


def line_bounds(path: Staircase) -> tuple[float, float]:
    """The bounds that a staircase proves, which meet only if no flow on it is negative."""
    instance, cost = path.line.instance, path.line.instance.cost
    if not (on_a_line(instance) and path.line.is_sorted() and path.is_whole()):
        return -math.inf, math.inf
    (flows, error), costs = path.flows, path.costs
    # Plain sums serve for error terms, which are doubled to cover them.
    backward = -2 * float(np.minimum(flows, 0).sum())
    # Only a flow that is within its error of zero can be more negative than it seems.
    unsure = 2 * error * np.count_nonzero(flows < 2 * error) if error else 0.0
    value, slip = lift(path.value), path.slip + cost.relative_error + 10 * ROUNDOFF
    absolute = 2 * error * float(costs.sum()) + 2 * cost.absolute_error * instance.typical_mass
    absolute += 8 * len(costs) * TINY
    # A negative flow is left out of the plan, whose marginals then miss by twice that.
    lower = value * (lift(1.0) - slip) - absolute - lift(backward) * cost.largest
    upper = value * (lift(1.0) + slip) + absolute + 2 * (lift(backward) + unsure) * cost.largest
    return max(lower.floor, 0.0), upper.ceiling
