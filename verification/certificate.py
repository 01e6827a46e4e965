"""The certificate: a proven interval around the optimum, from the data and a candidate alone."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from otmodel.model.errors import OTModelError
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.verification.bounds.intervals import lift
from otmodel.verification.bounds.tilt import tilted
from otmodel.verification.enclosure import enclose
from otmodel.verification.repair.network import admissible
from otmodel.verification.side_yardstick import yardstick_at
from otmodel.verification.yardstick import Yardstick


@dataclass(frozen=True, repr=False)
class Certificate:
    """`lower` ≤ the true optimum ≤ `upper`, with all rounding accounted for.

    Attributes:
        lower, upper: the bounds. One that cannot be had is infinite.
        gap: their difference.
        relative_gap: what the gap has beyond `resolution`, over what the plan pays that another
            plan might not. docs/certificates.md defines both.
        plan_error: a bound on the Frobenius distance from the plan to the optimal one, or `None`.
        adjustments: how the problem that is certified differs from the numbers given, in words.
        resolution: the least gap that floats can be relied on to show for this data.
    """

    lower: float | Fraction
    upper: float | Fraction
    gap: float | Fraction
    relative_gap: float | Fraction
    plan_error: float | Fraction | None = None
    adjustments: tuple[str, ...] = ()
    resolution: float = 0.0

    def __post_init__(self) -> None:
        if self.lower > self.upper:
            raise OTModelError(
                f"The lower bound {float(self.lower)!r} exceeds the upper bound "
                f"{float(self.upper)!r}. If you defined a term, check that its conjugate matches "
                "its value. Otherwise this is a bug in otmodel: please report it."
            )

    def __repr__(self) -> str:
        return (
            f"Certificate({float(self.lower)!r} ≤ optimum ≤ {float(self.upper)!r}, {size_of(self)})"
        )


def size_of(certificate: Certificate) -> str:
    """The gap in words."""
    if certificate.gap and not certificate.relative_gap:
        return f"gap {float(certificate.gap):.2g}, within the resolution of floats"
    return f"relative gap {float(certificate.relative_gap):.2g}"


def certify(
    instance: Instance,
    plan: Plan | None,
    potentials: tuple[Array, Array] | None,
    multipliers: Array | None = None,
) -> tuple[Certificate, Yardstick | None]:
    """Bound the optimum by any plan and any potentials, and evaluate the plan.

    The bounds are tight only for a plan that nearly meets its constraints: `mend` it first.
    """
    tilt = None
    if instance.side_terms and potentials is not None:
        none = np.zeros(len(instance.side_terms))
        tilt = tilted(instance, none if multipliers is None else multipliers)
    lower, upper, unmet, error, shifts = enclose(instance, plan, potentials, tilt)
    if plan is None:
        return Certificate(lower, upper, math.inf, math.inf, None, instance.adjustments), None
    with np.errstate(all="ignore"):
        yardstick = yardstick_at(instance, admissible(instance, plan), potentials, tilt)
        notes = instance.adjustments + ((moved_weights(unmet),) if unmet else ())
        notes += () if shifts is None else moved_offsets(instance, shifts)
        gap = (lift(upper) - lower).ceiling
        return measured(
            Certificate(lower, upper, gap, math.inf, error, notes), yardstick
        ), yardstick


def measured(certificate: Certificate, yardstick: Yardstick) -> Certificate:
    """The certificate with its gap measured by that yardstick."""
    rounding = yardstick.price_of_rounding(float(certificate.upper))
    rest = yardstick.objective.value - certificate.lower if rounding else certificate.gap
    relative = yardstick.relative(float(rest))
    return replace(certificate, relative_gap=relative, resolution=yardstick.resolution + rounding)


def moved_offsets(instance: Instance, shifts: Array) -> tuple[str, ...]:
    """The adjustments for side constraints that no plan near this one meets as exact numbers."""
    return tuple(
        f"Constraint {k}, {term.name}, is met only to rounding: its right-hand side is moved by at "
        f"most {1.05 * shifts[rows].max():.2g} in {np.count_nonzero(shifts[rows])} of its entries."
        for k, (term, rows) in enumerate(instance.side_terms.constraints)
        if shifts[rows].any()
    )


def moved_weights(unmet: float) -> str:
    """The adjustment for a problem that is infeasible, but only through rounding."""
    return (
        f"The weights admit no plan as exact numbers, and are moved by {unmet:.2g} on each side "
        "so that they do."
    )
