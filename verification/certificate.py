"""The certificate: a proven interval around the optimum, from the data and a candidate alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from otmodel.model.errors import OTModelError
from otmodel.model.instance import Instance
from otmodel.model.objective import Objective, evaluate
from otmodel.numerics.arrays import Array, Plan
from otmodel.verification.bounds.intervals import lift
from otmodel.verification.enclosure import enclose
from otmodel.verification.repair.network import admissible

#: A magnitude under this share of the least scale of any term stands for zero.
VANISHING = 1e-4


@dataclass(frozen=True, repr=False)
class Certificate:
    """`lower` ≤ the true optimum ≤ `upper`, with all rounding accounted for.

    Attributes:
        lower, upper: the bounds. One that cannot be had is infinite.
        gap: their difference.
        relative_gap: the gap over the summed magnitudes of the objective's terms at the plan.
        plan_error: a bound on the Frobenius distance from the plan to the optimal one, or `None`.
        adjustments: how the problem that is certified differs from the floats given, in words.
    """

    lower: float | Fraction
    upper: float | Fraction
    gap: float | Fraction
    relative_gap: float | Fraction
    plan_error: float | Fraction | None = None
    adjustments: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.lower > self.upper:
            raise OTModelError(
                f"The lower bound {float(self.lower)!r} exceeds the upper bound "
                f"{float(self.upper)!r}. If you defined a term, check that its conjugate matches "
                "its value. Otherwise this is a bug in otmodel: please report it."
            )

    def __repr__(self) -> str:
        return (
            f"Certificate({float(self.lower)!r} ≤ optimum ≤ {float(self.upper)!r}, "
            f"relative gap {float(self.relative_gap):.2g})"
        )


def certify(
    instance: Instance, plan: Plan | None, potentials: tuple[Array, Array] | None
) -> tuple[Certificate, Objective | None]:
    """Bound the optimum by any plan and any potentials, and evaluate the plan.

    The bounds are tight only for a plan that nearly meets its constraints: `mend` it first.
    """
    lower, upper, unmet, error = enclose(instance, plan, potentials)
    if plan is None:
        return Certificate(lower, upper, math.inf, math.inf, None, instance.adjustments), None
    with np.errstate(all="ignore"):
        objective = evaluate(instance, admissible(instance, plan))
        notes = instance.adjustments + ((moved_weights(unmet),) if unmet else ())
        gap = (lift(upper) - lower).ceiling
        relative = gap / gap_scale(instance, objective.magnitude) if gap < math.inf else math.inf
        return Certificate(lower, upper, gap, relative, error, notes), objective


def moved_weights(unmet: float) -> str:
    """The adjustment for a problem that is infeasible, but only through rounding."""
    return (
        f"The weights admit no plan as exact numbers, and are moved by {unmet:.2g} on each side "
        "so that they do."
    )


def gap_scale(instance: Instance, magnitude: float) -> float:
    """What `relative_gap` divides by: the magnitude, or where that vanishes, a stand-in.

    That is the least of the terms' own scales, so that no enormous term makes the others vanish.
    """
    mass, cost = instance.typical_mass or 1.0, instance.cost
    with np.errstate(all="ignore"):
        entry = np.array(mass / max(cost.count, 1))
        scales = [mass * float(entry * instance.regularizer.curvature(entry))]
        for side in instance.sides:
            if side.term.smooth:
                a = np.array([mass / len(side)])
                scales.append(mass * float((a * side.term.curvature(a, a))[0]))
            else:
                scales.append(mass * side.term.potential_bounds()[1])
    # The sample spares a pass over the cost, except where the magnitude may vanish.
    sampled = mass * float(np.abs(cost.sample).min(where=cost.sample != 0, initial=np.inf))
    floor = min(scale for scale in (*scales, sampled, math.inf) if scale > 0)
    if magnitude < VANISHING * floor:
        floor = min(floor, mass * cost.smallest)
    if not 0 < floor < math.inf:
        return magnitude or mass
    return floor if magnitude < VANISHING * floor else magnitude
