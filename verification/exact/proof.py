"""From a plan and a dual point in floats to a certificate in fractions."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from otmodel.model.assembly import Model
from otmodel.model.errors import InputError
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, Array, Plan
from otmodel.verification.certificate import Certificate, moved_offsets, moved_weights
from otmodel.verification.exact.bounds import Dual, dual_bound, moves_most, primal_bound
from otmodel.verification.exact.cycles import Cycles, meet
from otmodel.verification.exact.data import (
    Masses,
    Potentials,
    RationalPlan,
    carried,
    true_masses,
    unlimited_points,
)
from otmodel.verification.exact.limits import MAX_PRICED_ROWS, linear
from otmodel.verification.exact.numbers import (
    ABOVE,
    ZERO,
    Exact,
    exact,
    floats,
    full_precision,
    rationals,
)
from otmodel.verification.exact.plans import Optimum, Repair
from otmodel.verification.exact.search import Search
from otmodel.verification.exact.side_terms import admissible, tilted
from otmodel.verification.repair.mending import ROUNDING
from otmodel.verification.side_yardstick import yardstick_at


class Answer(NamedTuple):
    """A solution in floats, with a multiplier for each row of the side terms."""

    plan: Plan
    potentials: tuple[Array, Array]
    multipliers: Array


class Proof(NamedTuple):
    """A certificate, with the masses that it is for and the two points that give its bounds."""

    certificate: Certificate
    masses: Masses
    plan: RationalPlan
    dual: Dual


def proof(model: Model, answer: Answer) -> Proof:
    """Bounds on the optimum, which are equal for a minimum-cost flow with rational costs.

    They are for the user's own numbers, also where floats would round those.
    """
    instance, stated = model.instance, model.exact_instance
    with full_precision, np.errstate(all="ignore"):
        flow = linear(stated) and not stated.side_terms
        search = _finished(Optimum(stated, *answer[:2]) if flow else Repair(stated, answer.plan))
        plan, (masses, notes) = search.plan, _agreed(model, stated, search.plan)
        points = [
            (search.potentials if flow else _given(instance, answer), _finite(answer.multipliers))
        ]
        shifts = np.full(len(stated.side_terms), ZERO)
        if stated.side_terms:
            plan, shifts, cycles = meet(instance, plan)
            masses = masses._replace(offsets=masses.offsets + shifts)
            notes += moved_offsets(instance, np.abs(floats(shifts)))
            points += _at_the_vertex(stated, cycles, answer)
        dual = max((dual_bound(stated, masses, *point) for point in points), key=lambda d: d.bound)
        # To first order, this makes the bounds cover the offsets as they were given, too.
        price = Exact(np.abs(dual.multipliers[moved := shifts != 0] * shifts[moved])).sum()
        lower, upper = dual.bound, primal_bound(stated, masses, plan)
        certificate = Certificate(lower, upper, math.inf, math.inf, None, notes)
        if lower > -math.inf and upper < math.inf:
            lower, upper = lower - price.bound(ABOVE), upper + price.bound(ABOVE)
            gap = Fraction(upper - lower)
            rounded = plan.pairs.matrix(floats(plan.values))
            yardstick = yardstick_at(instance, rounded, answer.potentials, answer.multipliers)
            share = yardstick.relative(float(gap)) if gap < HUGE else math.inf
            relative = Fraction(share) if share < math.inf else share
            error = _plan_error(search, plan, gap)
            certificate = Certificate(
                lower, upper, gap, relative, error, notes, yardstick.resolution
            )
        return Proof(certificate, masses, plan, dual)


def _finished(search: Search) -> Search:
    for _ in search.rounds():
        pass
    return search


def _agreed(model: Model, stated: Instance, plan: RationalPlan) -> tuple[Masses, tuple[str, ...]]:
    """The masses, moved to the plan's if it misses them only by rounding, and the adjustments."""
    masses = true_masses(stated, unlimited_points(model))
    moved = carried(stated, masses, plan)
    if stated.stated_most and moved.total != masses.total and moves_most(stated, masses, plan):
        # The instance's mass is that of a cut, which is the least only to rounding.
        masses = masses._replace(total=moved.total)
    missed = [(x - y).sum() for x, y in zip(masses.least, moved.least, strict=True)]
    missed += [] if masses.total is None else [masses.total - moved.total]
    if (
        0
        < (unmet := float(floats(np.array(missed)).max()))
        <= ROUNDING * model.instance.typical_mass
    ):
        return moved, (*stated.adjustments, moved_weights(unmet))
    return masses, stated.adjustments


def _finite(values: Array | float) -> Array:
    return rationals(np.nan_to_num(values, posinf=0, neginf=0))


def _given(instance: Instance, answer: Answer) -> Potentials:
    alpha, beta = map(_finite, answer.potentials)
    level = instance.level(floats(alpha))
    return Potentials(alpha, beta, rationals(np.nan_to_num(level)))


def _at_the_vertex(
    stated: Instance, cycles: Cycles, answer: Answer
) -> Iterator[tuple[Potentials, Array]]:
    """A linear program's dual point, which is optimal if the plan is a non-degenerate optimum."""
    terms = stated.side_terms
    if linear(stated) and terms.hard.all() and len(cycles.rows) <= MAX_PRICED_ROWS:
        y = np.where(cycles.tight, _finite(answer.multipliers), ZERO)
        y = admissible(terms, cycles.multipliers(stated, y))
        # Poor multipliers can tilt a bounded problem into an unbounded one.
        with contextlib.suppress(InputError):
            yield _finished(Optimum(tilted(stated, y), *answer[:2])).potentials, y


def _plan_error(search: Search, plan: RationalPlan, gap: Fraction) -> Fraction | float | None:
    """Strong convexity's bound for the exact plan, plus its distance from the given one."""
    instance = search.instance
    mass = exact(instance.most_mass) if instance.most_mass < math.inf else None
    distance = instance.regularizer._lifted(exact).distance(exact(gap), mass)
    if distance is None:
        return None
    changes = [search.change]
    if plan is not search.plan:
        changes.append(plan.on(search.plan.pairs) - search.plan.values)
    return sum((np.sqrt((Exact(change) ** 2).sum()) for change in changes), distance).bound(ABOVE)
