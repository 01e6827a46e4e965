"""The bounds on the optimum that a plan and potentials prove."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.verification.bounds.intervals import UP, lift, widen
from otmodel.verification.bounds.lower import feasible_potentials, lower_bound, mass_multiplier
from otmodel.verification.bounds.upper import upper_bound
from otmodel.verification.repair.mending import ROUNDING
from otmodel.verification.repair.network import admissible, tractable_mass
from otmodel.verification.repair.witness import Witness, find_witness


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
    lower = -math.inf if potentials is None else lower_bound(instance, *potentials)
    if plan is None:
        return Enclosure(lower, math.inf)
    with np.errstate(all="ignore"):
        given, plan = plan, admissible(instance, plan)
        if not plan.sum() < 2 * tractable_mass(instance):
            return Enclosure(lower, math.inf)
        witness = find_witness(instance, plan)
        if witness.unmet > ROUNDING * instance.typical_mass:
            return Enclosure(lower, math.inf)
        upper = upper_bound(instance, witness)
        if witness.unmet and potentials is not None:
            lower = (lift(lower) - 2 * lift(witness.unmet) * _price(instance, *potentials)).floor
        elif potentials is not None and lower < 0 <= upper:
            # Large potentials cannot prove a zero to the last bit, but zero potentials may.
            lower = max(lower, lower_bound(instance, *map(np.zeros, instance.shape)))
        gap = (lift(upper) - lower).ceiling
        return Enclosure(lower, upper, witness.unmet, _plan_error(witness, gap, given, plan))


def _price(instance: Instance, alpha: Array, beta: Array) -> float:
    """At least the magnitude of every multiplier with which `lower_bound` prices the weights."""
    alpha, beta = feasible_potentials(instance, alpha, beta)
    level = 0.0 if instance.mass is None else mass_multiplier(instance, alpha)
    used = np.concatenate([alpha[instance.source.open], beta[instance.target.open]])
    return 2 * (float(np.abs(used).max(initial=0)) + abs(level))


def _plan_error(witness: Witness, gap: float, given: Plan, plan: Plan) -> float | None:
    """The distance from `given` to the witness, plus strong convexity's bound for the witness."""
    network = witness.network
    instance = network.instance
    most = instance.most_mass
    mass = lift(most) + witness.unmet if most < math.inf else None
    distance = instance.regularizer._lifted(lift).distance(lift(gap), mass)
    if distance is None:
        return None
    widths = (lift(witness.high) - witness.low)[network.first :]
    if plan is not given:
        # What `admissible` cut off belongs to the error too.
        cut = widen(np.abs((sparse.csr_array(given) - sparse.csr_array(plan)).data), UP)
        distance = distance + np.sqrt((lift(cut) ** 2).sum())
    return (distance + np.sqrt((widths**2).sum())).ceiling
