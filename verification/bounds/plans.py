"""A plan of floats read as exact numbers: its entries, its marginals and their bounds."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, TINY, Array, Plan, find, frozen
from otmodel.numerics.pairs import Pairs, Rectangle
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.verification.bounds.integers import DIGITS, FixedPoint

#: The largest power of two whose reciprocal is a normal float.
MAX_EXPONENT = 1022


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


class ExactPlan:
    """An `admissible` plan of finite mass, whose marginals are known exactly.

    The entries of a dense plan are first rounded down to multiples of `step`, about 2^-90 of the
    mass, since summing their last bits would take many passes. Sources come before targets in
    `marginals`, `low` and `high`, which are integers of `numbers`, as `mass` is.
    """

    def __init__(self, instance: Instance, plan: Plan, total: float):
        """`total` is the sum of the plan in floats."""
        self.instance, (m, n) = instance, instance.shape
        self.dense, self.step = None if sparse.issparse(plan) else plan, 0.0
        self.pairs, self.values = Pairs.of(sparse.csr_array((m, n)) if self.dense is plan else plan)
        if self.dense is not None:
            coarse, fine, self.step = _truncated_sums(plan, total)
        masses = [array for side in instance.sides for array in (side.weights, *side.bounds)]
        data = [self.values, np.concatenate([[self.step], *masses])]
        data += [] if instance.capacity is None else [instance.capacity]
        if instance.side_terms:
            # Side constraints are met by changes that are far finer than any entry.
            data.append(np.array([max(total * 2.0**-120, TINY)]))
        ratios = [instance.source.stretch, instance.target.stretch, instance.mass or Fraction(1)]
        self.numbers = numbers = FixedPoint(data, ratios)
        if self.dense is None:
            marginals = numbers.sums(self.values, (self.pairs.rows, m + self.pairs.cols), m + n)
        else:
            marginals = numbers.of(coarse) + numbers.of(fine)
        lows = [numbers.of(side.bounds[0], side.stretch) for side in instance.sides]
        highs = [
            low if side.fixed else numbers.of(side.bounds[1], side.stretch)
            for low, side in zip(lows, instance.sides, strict=True)
        ]
        self.marginals = frozen(marginals)
        self.low, self.high = frozen(np.concatenate(lows)), frozen(np.concatenate(highs))
        self.mass = None if instance.mass is None else int(instance.mass * numbers.denominator)

    def at(self, pairs: Pairs) -> Array:
        """The entries that `marginals` counts, as floats."""
        if self.dense is not None:
            entries = self.dense[pairs.rows, pairs.cols]
            return entries - np.fmod(entries, self.step)
        places, listed = find(self.pairs.keys, pairs.keys)
        entries = np.zeros(len(pairs))
        entries[listed] = self.values[places[listed]]
        return entries


def _truncated_sums(plan: Array, total: float) -> tuple[Array, Array, float]:
    """Two parts of the marginals of the plan rounded down to multiples of a step, and that step.

    Each entry is cut into two whole numbers, so small that every sum of them is under 2^53. Floats
    then add them exactly, in any order.
    """
    m, n = plan.shape
    coarse = 2.0 ** min(DIGITS - 1 - math.frexp(total)[1], MAX_EXPONENT)
    fine = 2.0 ** (DIGITS - max(m, n).bit_length())

    def sums(down: slice) -> tuple[Array, Array]:
        rows, cols = np.empty((2, down.stop - down.start)), np.zeros((2, n))
        height = max(1, SLAB // 2 // n)
        for start in range(0, rows.shape[1], height):
            rest = plan[down][start : start + height] * coarse
            leading = np.floor(rest)
            rest -= leading
            rest *= fine
            for k, part in enumerate((leading, np.floor(rest, out=rest))):
                rows[k, start : start + height] = np.einsum("ij->i", part)
                cols[k] += part.sum(axis=0)
        return rows, cols

    rows, cols = zip(*map_slabs(sums, m, n, 8 * SLAB), strict=True)
    leading, rest = np.hstack([*rows, sum(cols)])
    step = 1 / coarse / fine
    return leading / coarse, rest * step, step
