"""A problem in tame units, without its empty points and enormous costs, and the way back."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse

from otmodel.model.costs.view import CostView
from otmodel.model.errors import InputError
from otmodel.model.instance import Instance, Side
from otmodel.model.supply import limited
from otmodel.model.terms.marginals import Equal
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.searching import searched
from otmodel.solvers.auto.skimming import skimmed
from otmodel.solvers.protocol import Start
from otmodel.verification import baseline

#: Covers the rounding of a potential on its way back.
CAUTION = 8 * ROUNDOFF
#: An upper bound of over this many times the other side's mass would distort the units.
AMPLE = 16


def power_of_two(value: float) -> float:
    """The nearest power of two: dividing by it rounds nothing."""
    return 2.0 ** min(round(math.log2(value)), 1000) if 0 < value < math.inf else 1.0


class Units:
    """`instance` is `original` with costs over `ceiling` forbidden, and mass and costs near 1.

    With no ceiling it is `original` itself, for a solver that keeps the user's numbers exact.
    """

    @classmethod
    def candidates(cls, original: Instance, verbatim: bool) -> Iterator[Units]:
        """Enormous costs would swamp the others, so they are let in only as they prove needed."""
        for ceiling in [None] if verbatim else original.cost.ceilings:
            yield (units := cls(original, ceiling))
            if not units.partial:
                return

    def __init__(self, original: Instance, ceiling: float | None):
        self.original = self.instance = original
        self.points = [np.arange(size) for size in original.shape]
        self.mass, self.cost, self.offset, self.offsets = 1.0, 1.0, 0.0, (0.0, 0.0)
        #: What the solver's objective leaves out.
        self.constant = 0.0
        #: Whether some costs are left out.
        self.partial = ceiling is not None and ceiling < original.cost.largest
        if ceiling is not None and all(side.open.any() for side in original.sides):
            self._rescale(ceiling)

    def _rescale(self, ceiling: float) -> None:
        original = self.original
        cost, regularizer = original.cost, original.regularizer
        self.points = rows, cols = [np.flatnonzero(side.open) for side in original.sides]
        whole, self.constant = original.restricted(rows, cols), float(regularizer.constant())
        part = _saturated(_without_ample_supply(whole))
        for side, cut in zip(whole.sides, part.sides, strict=True):
            if cut.weights is not side.weights and not side.ranged:
                self.constant += float(side.term.value(cut.rounded, side.rounded).sum())
        self.mass = mass = power_of_two(part.typical_mass)
        sample = cost.sample[cost.sample <= ceiling]
        # Shifting every cost changes the plan unless its mass is fixed.
        shift = float(sample[0]) if original.fixed_mass else -regularizer.cost_shift(mass)
        entry = np.array(mass / max(len(rows) * len(cols), 1))
        spread = max(
            float(np.abs(sample - shift).max()), float(entry * regularizer.curvature(entry))
        )
        self.cost = unit = power_of_two(spread or abs(shift))
        #: What α + β gains on the way back. It goes to a side whose mass is fixed.
        self.offset = shift + regularizer.cost_shift(mass)
        self.offsets = (0.0, self.offset) if original.target.fixed else (self.offset, 0.0)
        source, target = (
            Side(side.weights / mass, side.term.rescaled(unit, mass), side.stretch)
            for side in part.sides
        )
        self.instance = replace(
            part,
            source=source,
            target=target,
            cost=CostView(
                searched(skimmed(cost)),
                rows,
                cols,
                shift,
                unit,
                ceiling if self.partial else np.inf,
            ),
            regularizer=part.regularizer.rescaled(unit, mass),
            capacity=None if part.capacity is None else np.asarray(part.capacity / mass),
            side_terms=part.side_terms and part.side_terms.rescaled(unit, mass),
            mass=None if part.mass is None else part.mass / Fraction(mass),
        )

    def value(self, objective: float) -> float:
        shift = self.offset * self.original.typical_mass
        return objective * self.cost * self.mass + shift + self.constant

    def excess(self, objective: float) -> float:
        """About the scale that the verifier will measure a gap by, in the solver's units."""
        if self.instance is self.original:
            return abs(objective)
        above = (
            abs(self.value(objective) - baseline.baseline(self.original).value)
            / self.cost
            / self.mass
        )
        entry = np.array(1 / self.instance.cost.count)
        return min(above, abs(objective)) + float(
            entry * self.instance.regularizer.curvature(entry)
        )

    def inward(self, start: Start) -> Start:
        alpha, beta = (
            (potential[points] - offset) / self.cost
            for potential, points, offset in zip(
                (start.alpha, start.beta), self.points, self.offsets, strict=True
            )
        )
        return Start(alpha, beta, None if start.plan is None else self.inner_plan(start.plan))

    def inner_plan(self, plan: Plan) -> Plan:
        if plan.shape != self.instance.shape:
            plan = plan[self.points[0]][:, self.points[1]]
        return plan if self.mass == 1 else plan / self.mass

    def outward(self, plan: Plan, alpha: Array, beta: Array) -> tuple[Plan, Array, Array]:
        shape, (rows, cols) = self.original.shape, self.points
        if self.instance is self.original:
            source, target = (side.open for side in self.original.sides)
            alpha, beta = np.where(source, alpha, -np.inf), np.where(target, beta, -np.inf)
            return plan, *with_empty_points(self.original, alpha, beta)
        if self.mass != 1:
            plan = plan * self.mass
        if plan.shape != shape and sparse.issparse(plan):
            pairs, values = Pairs.of(plan)
            plan = Pairs(shape, rows[pairs.rows], cols[pairs.cols]).matrix(values)
        elif plan.shape != shape:
            plan, inner = np.zeros(shape), plan
            plan[np.ix_(rows, cols)] = inner
        potentials = [np.full(size, -np.inf) for size in shape]
        alpha, beta = np.nan_to_num(alpha) * self.cost, np.nan_to_num(beta) * self.cost
        shift = self._gauge(alpha + self.offsets[0], beta + self.offsets[1])
        offsets = self.offsets[0] + shift, self.offsets[1] - shift
        for outer, inner, points, offset in zip(
            potentials, (alpha, beta), self.points, offsets, strict=True
        ):
            # Rounding must not raise a slack: under a faint regularizer that would cost dearly.
            outer[points] = inner + offset - CAUTION * (np.abs(inner) + abs(offset) + abs(shift))
        return plan, *with_empty_points(self.original, *potentials)

    def _gauge(self, alpha: Array, beta: Array) -> float:
        """A constant to move from β to α that costs the dual nothing, and keeps both small."""
        (source, target), inner = self.original.sides, self.instance
        # A range that is full or empty is priced as `Equal` only by potentials of one sign.
        for sign, side, pinned, own in zip(
            (-1, 1), (source, target), inner.sides, (alpha, beta), strict=True
        ):
            if side.ranged and pinned.fixed and (source.fixed or target.fixed or sign > 0):
                full = np.array_equal(pinned.weights * self.mass, side.weights[side.open])
                return sign * float(own.max() if full else own.min())
        # Against a fixed mass, potentials under a ceiling are best where the highest touches it.
        if _is_capped(target) and (source.fixed or (inner.target.fixed and not target.fixed)):
            return float(beta.max() if inner.target.fixed else min(beta.max(), 0))
        if _is_capped(source) and target.fixed:
            return -float(alpha.max() if inner.source.fixed else min(alpha.max(), 0))
        if not (source.fixed and target.fixed):
            return 0.0
        means = (
            np.average(alpha, weights=inner.source.weights),
            np.average(beta, weights=inner.target.weights),
        )
        return float(np.nan_to_num(means[1] - means[0], posinf=0, neginf=0)) / 2


def _without_ample_supply(instance: Instance) -> Instance:
    """The problem with weights cut down that no optimal plan comes near, at a constant price."""
    for axis in (0, 1):
        side, other = instance.sides[axis], instance.sides[1 - axis]
        ample = side.weights > AMPLE * float(instance.mass or other.rounded.sum())
        linear = instance.fixed_mass and not (side.fixed or side.term.smooth)
        if (linear or _is_capped(side)) and ample.any():
            unlimited = replace(side, weights=np.where(ample, np.inf, side.weights))
            with suppress(InputError):  # Without those bounds the problem may be unbounded.
                needed = limited(_with_side(instance, axis, unlimited)).sides[axis].weights
                side = replace(side, weights=np.minimum(side.weights, needed))
                instance = _with_side(instance, axis, side)
    return instance


def _with_side(instance: Instance, axis: int, side: Side) -> Instance:
    return replace(instance, target=side) if axis else replace(instance, source=side)


def _saturated(instance: Instance) -> Instance:
    """The problem with `Equal` on a side whose upper bounds only just hold the mass that must move.

    It has the same plans, and its potentials have no direction in which to drift off.
    """
    if not instance.fixed_mass:
        return instance
    source, target = (_pinned(side, instance.typical_mass) for side in instance.sides)
    mass = None if source.fixed or target.fixed else instance.mass
    return replace(instance, source=source, target=target, mass=mass)


def _pinned(side: Side, mass: float) -> Side:
    if (_is_capped(side) or side.ranged) and side.rounded.sum() <= mass * (1 + CAUTION):
        return replace(side, term=Equal())
    if side.ranged and side.bounds[0].all() and side.mass_range[0] >= mass * (1 - CAUTION):
        return Side(side.bounds[0], Equal(), side.stretch)
    return side


def _is_capped(side: Side) -> bool:
    return side.term.potential_bounds() == (-np.inf, 0)


def with_empty_points(instance: Instance, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Give each point that carries no mass the highest potential at which it wants none."""
    if instance.source.open.all() and instance.target.open.all():
        return alpha, beta
    idle = float(instance.regularizer.slope(np.array(TINY)))

    def filled(side: Side, potential: Array, minima: Array, level: float) -> Array:
        highest = np.minimum(
            np.where(np.isfinite(minima), minima + idle, 0), side.term.potential_bounds()[1] + level
        )
        return np.where(side.open, potential, highest)

    if not instance.source.open.all():
        level = instance.level(alpha)
        alpha = filled(instance.source, alpha, instance.cost.row_minima(beta), level)
    if not instance.target.open.all():
        beta = filled(instance.target, beta, instance.cost.col_minima(alpha), 0.0)
    return alpha, beta


def idle_potential(side: Side) -> Array:
    """The best potential for points that no pair reaches."""
    return np.nan_to_num(baseline.idle_potential(side), posinf=0)
