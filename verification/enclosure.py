"""The bounds on the optimum that a plan and potentials prove."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.verification.bounds.intervals import UP, lift, widen
from otmodel.verification.bounds.lower import lower_bound
from otmodel.verification.bounds.plans import ExactPlan, admissible, tractable_mass
from otmodel.verification.bounds.upper import distance_from_base, upper_bound
from otmodel.verification.bounds.witness import FeasiblePlan, checked
from otmodel.verification.repair.witness import find_witness


class Enclosure(NamedTuple):
    lower: float
    upper: float
    #: How far the weights had to move, through rounding, for a plan to exist.
    unmet: float = 0.0
    #: A bound on the distance from the plan to the optimal one.
    plan_error: float | None = None


def enclose(
    instance: Instance, plan: Plan | None, potentials: tuple[Array, Array] | None
) -> Enclosure:
    """Bound the optimum by any plan and any potentials."""
    with np.errstate(all="ignore"):
        kept = None if plan is None else admissible(instance, plan)
        feasible = None if kept is None else _feasible_near(instance, kept)
        moved = None if feasible is None else feasible.moved
        lower = -math.inf if potentials is None else lower_bound(instance, *potentials, moved)
        if feasible is None:
            return Enclosure(lower, math.inf)
        upper, unmet = upper_bound(feasible), 0.0
        if moved is not None:
            parts = np.split(moved, [instance.shape[0], -1])
            unmet = max(lift(part).sum().ceiling for part in parts)
        elif potentials is not None and lower < 0 <= upper:
            # Large potentials cannot prove a zero to the last bit, but zero potentials may.
            lower = max(lower, lower_bound(instance, *map(np.zeros, instance.shape)))
        gap = (lift(upper) - lower).ceiling
        return Enclosure(lower, upper, unmet, _plan_error(feasible, gap, unmet, plan, kept))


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
