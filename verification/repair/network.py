"""A plan as a circulation, in which every hard constraint is a bound on one arc.

The nodes are the sources, the targets, an origin and a sink. The arcs are origin → source and
target → sink (the marginals), sink → origin (the mass), and source → target (the plan).
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, ROUNDOFF, Array, Plan, distinct, find
from otmodel.numerics.pairs import Pairs, Rectangle
from otmodel.numerics.resources import SLAB, map_slabs

#: A marginal this close to its weight, relatively, is taken to equal it.
PINNED = 2.0**-42
#: A dense plan lists its largest entry in each line, and this many more a row, as arcs.
SKELETON = 6
#: A dense plan is summed this many entries at a time, which keeps the error bound small.
RUN = 64
#: Every float is a whole multiple of 2 to the minus this.
FINEST = 1074 + 53


def admissible(instance: Instance, plan: Plan) -> Plan:
    """The plan within [0, capacity] on usable pairs. It stays dense only if large and full.

    A plan that is admissible already is returned itself, not a copy.
    """
    if sparse.issparse(plan) or plan.size <= SLAB or not _full(plan):
        pairs, values = Pairs.of(plan)
        keep = (values > 0) & (values < np.inf) & instance.may_carry(pairs)
        pairs, kept = pairs[keep], values[keep].astype(float, copy=False)
        if (limits := instance.limits(pairs)) is not None:
            kept = np.minimum(kept, limits)
        tidy = isinstance(plan, sparse.csr_array) and plan.has_canonical_format
        same = tidy and plan.dtype == float and np.array_equal(kept, values)
        return plan if same else pairs.matrix(kept)

    def clipped(down: slice) -> Array | None:
        grid, part = Rectangle(instance.shape, down), plan[down]
        limits = instance.limits(grid)
        most = np.array(HUGE) if limits is None else limits
        if instance.cost.forbids or not everyone:
            usable = instance.source.open[grid.rows] & instance.target.open[grid.cols]
            if instance.cost.forbids:
                usable &= instance.cost.on(grid) < np.inf
            most = np.where(usable, most, 0)
        if part.min() >= 0 and part.max() < np.inf and np.all(part <= most):
            return None
        return np.where((part > 0) & (part < np.inf), np.minimum(part, most), 0)

    everyone = all(side.open.all() for side in instance.sides)
    changes = map_slabs(lambda down: (down, clipped(down)), *plan.shape)
    changes = [(down, part) for down, part in changes if part is not None]
    clean = np.array(plan, dtype=float, order="C", copy=True if changes else None)
    for down, part in changes:
        clean[down] = part
    return clean


def tractable_mass(instance: Instance) -> float:
    """A plan of more mass than this is nonsense, and its sums could overflow."""
    return min(math.sqrt(HUGE) * max(instance.typical_mass, 1), HUGE / 8)


def _full(plan: Array) -> bool:
    """Whether enough entries are used, judging by some rows, for a list of them to be slower."""
    rows = plan[:: 1 + plan.size // (16 * SLAB)]
    return bool(8 * np.count_nonzero(rows) > rows.size)


class Network:
    """Arcs with bounds and a flow, which need not balance. The plan must be `admissible`.

    An arc's true flow is `flow` × its unit. The unit is 1, except for the exact factors by which
    the instance states its target weights and its mass.
    """

    def __init__(self, instance: Instance, plan: Plan):
        self.instance, (m, n) = instance, instance.shape
        self.origin, self.sink, self.size, self.first = m + n, m + n + 1, m + n + 2, m + n + 1
        #: A dense plan. Its entries that are not arcs are a fixed background to the flow.
        self.dense = None if sparse.issparse(plan) else plan
        if self.dense is None:
            pairs, values = Pairs.of(plan)
            marginals = np.concatenate([pairs.row_sums(values), pairs.col_sums(values)])
        else:
            marginals, skeleton = _survey(plan)
        self.background = marginals.copy() if self.dense is not None else np.zeros(m + n)
        self.units = (Fraction(1), instance.target.stretch, instance.mass or Fraction(1))
        self.kind = np.repeat([0, 1, 2], [m, n, 1])
        self.tails = np.concatenate([np.full(m, self.origin), m + np.arange(n), [self.sink]])
        self.heads = np.concatenate([np.arange(m), np.full(n, self.sink), [self.origin]])
        mass = ([0.0], [np.inf]) if instance.mass is None else ([1.0], [1.0])
        self.low, self.high = map(
            np.concatenate, zip(instance.source.bounds, instance.target.bounds, mass, strict=True)
        )
        weights = np.concatenate([side.weights for side in instance.sides])
        kinked = np.repeat([not side.term.smooth for side in instance.sides], [m, n])
        flow = marginals / self.unit[:-1]
        pinned = kinked & (np.abs(flow - weights) <= PINNED * weights)
        #: Arcs that are not moved without need, since their term has a kink there.
        self.pinned = np.flatnonzero(pinned)
        flow = np.clip(np.where(pinned, weights, flow), self.low[:-1], self.high[:-1])
        self.flow = np.append(flow, np.clip(flow[:m].sum(), self.low[-1], self.high[-1]))
        self.keys = np.zeros(0, int)
        if self.dense is None:
            self._append(pairs, values)
        else:
            self.extend(skeleton)

    @property
    def unit(self) -> Array:
        return np.array([float(unit) for unit in self.units])[self.kind]

    def extend(self, keys: Array) -> int:
        """Make arcs of those usable pairs, given as flat indices, that are not arcs yet."""
        keys = distinct(keys)
        keys = keys[~find(np.sort(self.keys), keys)[1]]
        pairs = self.instance.usable(Pairs.from_keys(self.instance.shape, keys))
        values = np.zeros(len(pairs))
        if self.dense is not None:
            values = self.dense[pairs.rows, pairs.cols]
            self.background -= np.concatenate([pairs.row_sums(values), pairs.col_sums(values)])
        self._append(pairs, values)
        return len(pairs)

    def _append(self, pairs: Pairs, values: Array) -> None:
        limits = self.instance.limits(pairs)
        self.keys = np.append(self.keys, pairs.keys)
        self.tails = np.append(self.tails, pairs.rows)
        self.heads = np.append(self.heads, pairs.cols + pairs.shape[0])
        self.flow, self.kind = np.append(self.flow, values), np.append(self.kind, 0 * pairs.rows)
        self.low = np.append(self.low, np.zeros(len(pairs)))
        self.high = np.append(self.high, np.full(len(pairs), np.inf) if limits is None else limits)

    def room(self) -> Array:
        """How far each arc's flow can move in both directions."""
        room = np.minimum(self.flow - self.low, self.high - self.flow)
        room[self.pinned] = 0
        return room

    def balance(self) -> tuple[Array, Array, Array]:
        """Each node's inflow less outflow, a bound on that figure's error, and their sum."""
        (m, n), flow = self.instance.shape, self.flow * self.unit
        inflow, outflow = (
            np.bincount(ends, flow, self.size).astype(float) for ends in (self.heads, self.tails)
        )
        terms = np.bincount(self.heads, minlength=self.size) + np.bincount(
            self.tails, minlength=self.size
        )
        if self.dense is not None:
            outflow[:m] += self.background[:m]
            inflow[m : m + n] += self.background[m:]
            terms[: m + n] = 2 * terms[: m + n] + np.repeat([n, m], [m, n]) // RUN + RUN
        outflow[self.origin], inflow[self.sink] = math.fsum(flow[:m]), math.fsum(flow[m : m + n])
        terms[m + n :] = 2
        through = inflow + outflow
        # A product that underflows is off by at most the smallest float; sums lose nothing to it.
        underflow = np.bincount(self.tails, (self.kind > 0) & (self.flow > 0), self.size)
        underflow[m + n :] = n + 1
        return inflow - outflow, (terms + 4) * ROUNDOFF * through + underflow * 5e-324, through

    def plan(self) -> Plan:
        """The flow as a plan. A dense one is changed in place."""
        values = self.flow[self.first :]
        if self.dense is not None:
            self.dense.flat[self.keys] = values
            return self.dense
        order = np.argsort(self.keys, kind="stable")
        order = order[values[order] > 0]
        return Pairs.from_keys(self.instance.shape, self.keys[order]).matrix(values[order])

    @property
    def denominator(self) -> int:
        """Every true flow and bound is a whole multiple of one over this."""
        return math.lcm(*(unit.denominator for unit in self.units)) << FINEST

    def integers(self, values: Array, kind: Array | int = 0) -> Array:
        """Finite floats in the units of `kind`, as exact multiples of 1/`denominator`."""
        common = self.denominator >> FINEST
        factors = np.array([int(unit * common) for unit in self.units], dtype=object)
        mantissa, exponent = np.frexp(values)
        whole = np.ldexp(mantissa, 53).astype(np.int64).astype(object)
        return (whole * factors[kind]) << (exponent + (FINEST - 53)).astype(object)


def _survey(plan: Array) -> tuple[Array, Array]:
    """Row sums then column sums, and the flat indices of the entries that become arcs.

    An entry passes through fewer than RUN + length/RUN additions.
    """
    (m, n), random = plan.shape, np.random.default_rng(0)

    def run(down: slice) -> tuple[Array, ...]:
        part = plan[down]
        rows = np.add.reduceat(part, np.arange(0, n, RUN), axis=1).sum(axis=1)
        return rows, part.argmax(axis=1), part.sum(axis=0), part.max(axis=0)

    row_sums, best_cols, col_sums, tops = zip(*map_slabs(run, m, 1, RUN), strict=True)
    # A search down whole columns is slow, so only the run that holds the largest is searched.
    runs = np.minimum(np.argmax(tops, axis=0)[:, None] * RUN + np.arange(min(RUN, m)), m - 1)
    best_rows = runs[np.arange(n), plan[runs, np.arange(n)[:, None]].argmax(axis=1)]
    rows = np.concatenate([np.arange(m), best_rows, random.integers(m, size=SKELETON * (m + n))])
    cols = np.concatenate([*best_cols, np.arange(n), random.integers(n, size=SKELETON * (m + n))])
    return np.concatenate([*row_sums, np.sum(col_sums, axis=0)]), rows * n + cols
