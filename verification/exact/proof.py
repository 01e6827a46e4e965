"""From a plan and potentials in floats to a certificate in fractions."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from otmodel.model.assembly import Model
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import HUGE, Array, Plan
from otmodel.verification.bounds.lower import mass_multiplier
from otmodel.verification.certificate import Certificate, moved_weights
from otmodel.verification.exact.bounds import Dual, dual_bound, moves_most, primal_bound
from otmodel.verification.exact.data import (
    Masses,
    Potentials,
    RationalPlan,
    carried,
    true_masses,
    unlimited_points,
)
from otmodel.verification.exact.limits import linear
from otmodel.verification.exact.numbers import (
    ABOVE,
    Exact,
    exact,
    floats,
    full_precision,
    rationals,
)
from otmodel.verification.exact.plans import Optimum, Repair
from otmodel.verification.exact.search import Search
from otmodel.verification.repair.mending import ROUNDING
from otmodel.verification.yardstick import Yardstick


class Proof(NamedTuple):
    """A certificate, with the masses that it is for and the two points that give its bounds."""

    certificate: Certificate
    masses: Masses
    plan: RationalPlan
    dual: Dual


def proof(model: Model, plan: Plan, potentials: tuple[Array, Array]) -> Proof:
    """Bounds on the optimum, which are equal for a piecewise linear problem with rational costs.

    They are for the user's own numbers, also where floats would round those.
    """
    instance, stated = model.instance, model.exact_instance
    with full_precision, np.errstate(all="ignore"):
        search = Optimum(stated, plan, potentials) if linear(stated) else Repair(stated, plan)
        for _ in search.rounds():
            pass
        masses, notes = true_masses(stated, unlimited_points(model)), stated.adjustments
        moved = carried(stated, masses, search.plan)
        if (
            model.mass == "max"
            and moved.total != masses.total
            and moves_most(stated, masses, search.plan)
        ):
            # The instance's mass is that of a cut, which is the least only to rounding.
            masses = masses._replace(total=moved.total)
        unmet = _shortfall(masses, moved)
        if 0 < unmet <= ROUNDING * instance.typical_mass:
            masses, notes = moved, (*notes, moved_weights(unmet))
        prices = search.potentials if linear(stated) else _given(instance, *potentials)
        dual = dual_bound(stated, masses, prices)
        lower, upper = dual.bound, primal_bound(stated, masses, search.plan)
        certificate = Certificate(lower, upper, math.inf, math.inf, None, notes)
        if lower > -math.inf and upper < math.inf:
            gap = Fraction(upper - lower)
            rounded = search.plan.pairs.matrix(floats(search.plan.values))
            yardstick = Yardstick.at(instance, rounded, potentials)
            share = yardstick.relative(float(gap)) if gap < HUGE else math.inf
            relative = Fraction(share) if share < math.inf else share
            error = _plan_error(search, gap)
            certificate = Certificate(
                lower, upper, gap, relative, error, notes, yardstick.resolution
            )
        return Proof(certificate, masses, search.plan, dual)


def _shortfall(wanted: Masses, had: Masses) -> float:
    """The most by which the weights of one side, or the mass, are missed."""
    missed = [(x - y).sum() for x, y in zip(wanted.least, had.least, strict=True)]
    missed += [] if wanted.total is None else [wanted.total - had.total]
    return float(floats(np.array(missed)).max())


def _given(instance: Instance, alpha: Array, beta: Array) -> Potentials:
    alpha, beta = (np.nan_to_num(v, posinf=0, neginf=0) for v in (alpha, beta))
    level = 0.0 if instance.mass is None else mass_multiplier(instance, alpha)
    return Potentials(rationals(alpha), rationals(beta), rationals(np.nan_to_num(level)))


def _plan_error(search: Search, gap: Fraction) -> Fraction | float | None:
    """Strong convexity's bound for the exact plan, plus its distance from the given one."""
    instance = search.instance
    mass = exact(instance.most_mass) if instance.most_mass < math.inf else None
    distance = instance.regularizer._lifted(exact).distance(exact(gap), mass)
    if distance is None:
        return None
    return (distance + np.sqrt((Exact(search.change) ** 2).sum())).bound(ABOVE)
