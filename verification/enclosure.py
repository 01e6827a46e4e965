"""The bounds on the optimum that a plan and potentials prove."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.verification.bounds.images import Images
from otmodel.verification.bounds.intervals import UP, Interval, lift, widen
from otmodel.verification.bounds.lower import lower_bound
from otmodel.verification.bounds.plans import ExactPlan, admissible, tractable_mass
from otmodel.verification.bounds.side_terms import side_bound
from otmodel.verification.bounds.tilt import Tilt, tilted
from otmodel.verification.bounds.upper import distance_from_base, upper_bound
from otmodel.verification.bounds.witness import FeasiblePlan, checked
from otmodel.verification.repair.side_terms import find_cycles
from otmodel.verification.repair.witness import find_witness


class Enclosure(NamedTuple):
    lower: float
    upper: float
    #: How far the weights had to move, through rounding, for a plan to exist.
    unmet: float = 0.0
    #: A bound on the distance from the plan to the optimal one.
    plan_error: float | None = None
    #: How far each offset of the side terms had to move, likewise.
    shifts: Array | None = None


def enclose(
    instance: Instance,
    plan: Plan | None,
    potentials: tuple[Array, Array] | None,
    tilt: Tilt | None = None,
) -> Enclosure:
    """Bound the optimum by any plan and any potentials. Side terms need their `tilt` too."""
    with np.errstate(all="ignore"):
        kept = None if plan is None else admissible(instance, plan)
        feasible, met = None if kept is None else _feasible_near(instance, kept), None
        if feasible is not None and instance.side_terms:
            images = Images(feasible.base)
            feasible, cycles = find_cycles(feasible, images)
            met = side_bound(feasible, images, cycles) or side_bound(feasible, images, None)
            feasible = feasible if met else None
        moved, shifts = None if feasible is None else feasible.moved, met and met.moved

        def bound(potentials: tuple[Array, Array], tilt: Tilt | None) -> float:
            if not instance.side_terms:
                return lower_bound(instance, *potentials, moved)
            assert tilt is not None
            paid = tilt.paid + _price(tilt, shifts)
            return (lift(lower_bound(tilt.instance, *potentials, moved)) - paid).floor

        lower = -math.inf if potentials is None else bound(potentials, tilt)
        if feasible is None:
            return Enclosure(lower, math.inf)
        upper, unmet = upper_bound(feasible) if met is None else met.upper, 0.0
        if tilt is not None and shifts is not None and shifts.any():
            # The proof is about the moved offsets. To first order, this covers those given too.
            upper = (lift(upper) + _price(tilt, shifts)).ceiling
        if moved is not None:
            parts = np.split(moved, [instance.shape[0], -1])
            unmet = max(lift(part).sum().ceiling for part in parts)
        elif potentials is not None and lower < 0 <= upper:
            # Large potentials cannot prove a zero to the last bit, but zero potentials may.
            level = tilt and tilted(instance, np.zeros(len(instance.side_terms)))
            lower = max(
                lower, bound((np.zeros(instance.shape[0]), np.zeros(instance.shape[1])), level)
            )
        gap = (lift(upper) - lower).ceiling
        error = _plan_error(feasible, gap, unmet, plan, kept)
        if error is not None and met is not None:
            error = (lift(error) + met.distance).ceiling
        return Enclosure(lower, upper, unmet, error, shifts)


def _price(tilt: Tilt, shifts: Array | None) -> Interval:
    """At least what moving the offsets by this much changes in the dual."""
    return lift(0.0) if shifts is None else (np.abs(tilt.multipliers) * shifts).sum()


def _feasible_near(instance: Instance, plan: Plan) -> FeasiblePlan | None:
    """Let repair propose a change to an admissible plan, and check it."""
    total = float((plan.data if sparse.issparse(plan) else plan).sum())
    if not total < 2 * tractable_mass(instance):
        return None
    base = ExactPlan(instance, plan, total)
    return checked(base, find_witness(base))


def _plan_error(
    feasible: FeasiblePlan, gap: float, unmet: float, given: Plan, kept: Plan
) -> float | None:
    """The distance from `given` to the feasible plan, plus strong convexity's bound for that."""
    instance = feasible.base.instance
    most = instance.most_mass
    mass = lift(most) + unmet if most < math.inf else None
    distance = instance.regularizer._lifted(lift).distance(lift(gap), mass)
    if distance is None:
        return None
    if kept is not given:
        # What `admissible` cut off belongs to the error too.
        cut = widen(np.abs((sparse.csr_array(given) - sparse.csr_array(kept)).data), UP)
        distance = distance + np.sqrt((lift(cut) ** 2).sum())
    return (distance + distance_from_base(feasible)).ceiling
