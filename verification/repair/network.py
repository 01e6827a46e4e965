"""A plan as a circulation, in which every hard constraint is a bound on one arc.

The nodes are the sources, the targets, an origin and a sink. The arcs are origin → source and
target → sink (the marginals), sink → origin (the mass), and source → target (the plan).
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, Plan, distinct, dot, find
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.verification.bounds.plans import ExactPlan, admissible

__all__ = ["FloatPlan", "Network", "admissible"]

#: A marginal this close to its weight, relatively, is taken to equal it.
PINNED = 2.0**-42
#: A dense plan is summed this many rows at a time, which keeps the rounding error small.
RUN = 64
#: The two directions in which an arc's flow can change, as rows of `room` and `price`.
MORE, LESS = 0, 1


class Floats:
    """The interface of `FixedPoint`, for a flow that need only balance to rounding."""

    denominator = 1

    @staticmethod
    def of(values: Array, ratio: Fraction = Fraction(1)) -> Array:
        return values * float(ratio)

    @staticmethod
    def floats(values: Array) -> Array:
        return values


class FloatPlan:
    """The interface of `ExactPlan` in floats. `error` bounds the rounding of each marginal."""

    numbers = Floats()

    def __init__(self, instance: Instance, plan: Plan):
        self.instance, (m, n) = instance, instance.shape
        self.dense = None if sparse.issparse(plan) else plan
        if self.dense is None:
            self.pairs, self.values = pairs, values = Pairs.of(plan)
            self.marginals = np.append(pairs.row_sums(values), pairs.col_sums(values))
            additions = np.append(np.diff(plan.indptr), np.bincount(pairs.cols, minlength=n))
        else:
            runs = map_slabs(
                lambda down: (plan[down].sum(axis=1), plan[down].sum(axis=0)), m, 1, RUN
            )
            rows, cols = zip(*runs, strict=True)
            self.marginals = np.concatenate([*rows, sum(cols)])
            additions = np.full(m + n, RUN + m // RUN)
        # The entries, the weights and their stretch have each been rounded too.
        self.error = (additions + 4) * ROUNDOFF * self.marginals + TINY
        self.low, self.high = (
            np.concatenate([side.bounds[end] * float(side.stretch) for side in instance.sides])
            for end in (0, 1)
        )
        self.mass = None if instance.mass is None else float(instance.mass)

    def at(self, pairs: Pairs) -> Array:
        """The entries on pairs that are not listed."""
        return np.zeros(len(pairs)) if self.dense is None else self.dense[pairs.rows, pairs.cols]


class Network:
    """A flow within its arcs' bounds, which need not balance at the nodes.

    `excess` and `moved` are in the plan's own numbers, exact or not. `room` and `price` are floats
    that guide the search. Only some entries of a dense plan are arcs; the others stay as they are.
    """

    def __init__(self, base: ExactPlan | FloatPlan):
        self.base, self.instance, self.numbers = base, base.instance, base.numbers
        (m, n), numbers = self.instance.shape, base.numbers
        self.origin, self.sink, self.size = m + n, m + n + 1, m + n + 2
        #: The first arc that is an entry of the plan.
        self.first = m + n + 1
        self.tails = np.concatenate([np.full(m, self.origin), m + np.arange(n), [self.sink]])
        self.heads = np.concatenate([np.arange(m), np.full(n, self.sink), [self.origin]])
        flow = np.append(base.low, base.low[:1])
        #: The exact room of the arcs that are `_known`. Most arcs never need it.
        self._room = np.zeros((2, self.first), flow.dtype)
        self.room, self.price = np.zeros((2, 2, self.first))
        #: Arcs that are moved only at need, since their term has a kink where they are.
        self.pinned = np.zeros(self.first, bool)
        self.values = np.zeros(self.first)
        for side, arcs in zip(self.instance.sides, (slice(0, m), slice(m, m + n)), strict=True):
            self.values[arcs] = side.rounded
            if not side.fixed:
                flow[arcs] = self._marginal_arcs(side, arcs)
        supply, demand = flow[:m].sum(), flow[m:-1].sum()
        flow[-1] = supply if base.mass is None else base.mass
        self.values[-1:] = numbers.floats(flow[-1:])
        if base.mass is None:
            self._room[:, -1] = numbers.of(np.array([np.inf]))[0], supply
            self.room[:, -1] = np.inf, self.values[-1]
        ends = np.array([flow[-1] - supply, demand - flow[-1]], flow.dtype)
        #: Each node's inflow less its outflow.
        self.excess = np.concatenate(
            [flow[:m] - base.marginals[:m], base.marginals[m:] - flow[m:-1], ends]
        )
        #: About the flow through each node, and the mass.
        self.mass = float(max(self.values[-1], self.values[m:-1].sum()))
        self.through = np.append(self.values, self.values[-1])
        self.moved, self._known = np.zeros(self.first, flow.dtype), np.ones(self.first, bool)
        self._touched = np.zeros(self.first, bool)
        self.keys, self._stale = np.zeros(0, int), list[tuple[Array, Array]]()

    def list_entries(self) -> None:
        """Make arcs of a sparse plan's entries, or of a few in each line of a dense one."""
        if self.base.dense is None:
            self._append(self.base.pairs, self.base.values)
        else:
            self.extend(_skeleton(self.base.dense, self.instance.capacity))

    def _marginal_arcs(self, side: Side, arcs: slice) -> Array:
        """Set up the arcs of a side that is not prescribed, and return their flow."""
        base, numbers, term, a = self.base, self.numbers, side.term, side.rounded
        flow, low, high = base.marginals[arcs], base.low[arcs], base.high[arcs]
        x = numbers.floats(flow)
        if term.smooth:
            rising = falling = term.slope(x, a)
        else:
            self.pinned[arcs] = pinned = np.abs(x - a) <= PINNED * np.minimum(x, a)
            flow, x = (
                np.where(pinned, numbers.of(side.weights, side.stretch), flow),
                np.where(pinned, a, x),
            )
            floor, ceiling = term.potential_bounds()
            rising, falling = np.where(x < a, -ceiling, -floor), np.where(x > a, -floor, -ceiling)
        flow = np.minimum(np.maximum(flow, low), high)
        self.values[arcs] = np.clip(x, *(bound * float(side.stretch) for bound in side.bounds))
        self.room[MORE, arcs] = side.bounds[1]
        self._set_room(arcs, np.array([high - flow, flow - low]))
        self.price[:, arcs] = np.nan_to_num(np.maximum([rising, -falling], 0), posinf=0)
        return flow

    def extend(self, keys: Array) -> None:
        """Make arcs of those usable pairs, given as flat indices, that are not arcs yet."""
        keys = distinct(keys)
        keys = keys[~find(np.sort(self.keys), keys)[1]]
        pairs = self.instance.usable(Pairs.from_keys(self.instance.shape, keys))
        self._append(pairs, self.base.at(pairs))

    def _append(self, pairs: Pairs, values: Array) -> None:
        limits, costs = self.instance.limits(pairs), self.instance.cost.on(pairs)
        room = [np.full(len(pairs), np.inf) if limits is None else limits - values, values]
        self.keys, self.values = np.append(self.keys, pairs.keys), np.append(self.values, values)
        self.tails = np.append(self.tails, pairs.rows)
        self.heads = np.append(self.heads, pairs.cols + pairs.shape[0])
        self.room = np.hstack([self.room, room])
        self.price = np.hstack([self.price, np.maximum([costs, -costs], 0)])
        self.moved, self._touched, self._known, self.pinned = (
            _padded(old, len(self.tails))
            for old in (self.moved, self._touched, self._known, self.pinned)
        )

    def mean_price(self) -> float:
        """What the plan pays for a unit of mass, with every term counted by its magnitude."""
        paid = np.where(self.pinned, 0, np.maximum(*self.price))
        entries, first = self.values[self.first :], self.first
        term = self.instance.regularizer
        smoothing = np.abs(getattr(term, "typical", term).value(entries)).sum()
        mean = (dot(paid[first:], entries) + smoothing) / max(entries.sum(), TINY)
        return float(mean + dot(paid[:first], self.values[:first]) / max(self.mass, TINY))

    def at_most(self, masses: Array) -> Array:
        """Finite floats of any size as the plan's numbers, rounded down to within a factor of 4."""
        if isinstance(self.numbers, Floats):
            return masses
        bits = np.frexp(masses)[1] + (self.numbers.denominator.bit_length() - 2)
        return ((masses > 0) & (bits >= 0)).astype(object) << bits.clip(0).astype(object)

    def exact_room(self, arcs: Array) -> Array:
        """How much more and how much less each arc can carry, in the plan's numbers."""
        self._room, new = _padded(self._room, len(self.tails)), arcs[~self._known[arcs]]
        pairs = Pairs.from_keys(self.instance.shape, self.keys[new - self.first])
        flow, limits = self.numbers.of(self.values[new]), self.instance.limits(pairs)
        self._room[LESS, new], self._known[new] = flow, True
        if limits is None:
            self._room[MORE, new] = self.numbers.of(np.array([np.inf]))[0]
        else:
            self._room[MORE, new] = self.numbers.of(limits) - flow
        return self._room[:, arcs]

    def move(self, arcs: Array, amounts: Array, forwards: Array) -> None:
        """Move flow along distinct arcs, or against them. The caller keeps `excess` up to date."""
        np.negative(amounts, out=amounts, where=~forwards)
        self.moved[arcs] += amounts
        self._touched[arcs] = True
        self._stale.append((arcs, amounts))

    def send(self, arcs: Array, directions: Array, amounts: Array) -> None:
        """Move flow in the given directions, and account for it at the nodes."""
        used = np.flatnonzero(amounts)
        arcs, amounts = arcs[used], amounts[used]
        self.move(arcs, amounts, directions[used] == MORE)
        np.subtract.at(self.excess, self.tails[arcs], amounts)
        np.add.at(self.excess, self.heads[arcs], amounts)

    def residual(self, limit: float) -> tuple[Array, Array, Array, Array]:
        """The direction, arc, start and end of each way to move flow at a price up to `limit`."""
        for arcs, amounts in self._stale:
            self._set_room(arcs, self.exact_room(arcs) + np.array([-amounts, amounts]))
        self._stale.clear()
        directions, arcs = np.nonzero((self.room > 0) & (self.price <= limit))
        tails, heads, forwards = self.tails[arcs], self.heads[arcs], directions == MORE
        return directions, arcs, np.where(forwards, tails, heads), np.where(forwards, heads, tails)

    def _set_room(self, arcs: Array | slice, room: Array) -> None:
        """`room` is positive just where the exact room is. What was unlimited stays so."""
        self._room[:, arcs], limited = room, self.room[:, arcs] < np.inf
        floats = np.full(room.shape, np.inf)
        floats[limited] = self.numbers.floats(room[limited])
        self.room[:, arcs] = np.where(room > 0, np.maximum(floats, math.ulp(0)), 0)

    def changes(self) -> tuple[Array, Array]:
        """The arcs of the entries that have changed, in the order of their keys, and those keys."""
        changed = np.flatnonzero(self._touched[self.first :])
        changed = changed[self.moved[self.first + changed].astype(bool)]
        changed = changed[np.argsort(self.keys[changed], kind="stable")]
        return self.first + changed, self.keys[changed]


def _padded(array: Array, length: int) -> Array:
    """The array with zeros appended along its last axis, up to that length."""
    if array.shape[-1] == length:
        return array
    padded = np.zeros((*array.shape[:-1], length), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded


def _skeleton(plan: Array, capacity: Array | None) -> Array:
    """The flat indices of the entry with most room in each line, and of another in each row.

    That one has the most once the row is scaled at random. The first kind alone would join each
    point only to its nearest, and leave the plan in many small pieces.
    """
    m, n = plan.shape
    noise = sliding_window_view(np.random.default_rng(0).random(m + n), n)

    def room(index: Any) -> Array:
        entries = plan[index]
        if capacity is None:
            return entries
        return np.minimum(entries, np.broadcast_to(capacity, plan.shape)[index] - entries)

    def run(down: slice) -> tuple[Array, Array]:
        part = room(down)
        best = part.argmax(axis=1), (part * noise[down]).argmax(axis=1)
        return np.array(best), part.max(axis=0)

    height = max(SLAB // n, RUN // 4)
    best_cols, tops = zip(*map_slabs(run, m, 1, height), strict=True)
    # A search down whole columns is slow, so only the run that holds the largest is searched.
    runs = np.minimum(np.argmax(tops, axis=0)[:, None] * height + np.arange(min(height, m)), m - 1)
    best_rows = runs[np.arange(n), room((runs, np.arange(n)[:, None])).argmax(axis=1)]
    return np.append(np.arange(m) * n + np.hstack(best_cols), best_rows * n + np.arange(n))
