"""Certificates that need no witness: compiled, sorted and implicit ones.

Each rests on the structure of its problem. One that is not tight is followed by the general one.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.implicit import Gibbs
from otmodel.model.instance import Instance
from otmodel.model.objective import Objective, marginal_error, with_penalties
from otmodel.numerics.arrays import Array, dot
from otmodel.verification.bounds.entropic import entropic_bounds, gibbs_of, has_gibbs_plan
from otmodel.verification.bounds.gibbs import gibbs_sums
from otmodel.verification.bounds.intervals import Interval, lift
from otmodel.verification.bounds.line import Staircase, line_bounds
from otmodel.verification.bounds.relative import entropic_twin
from otmodel.verification.certificate import Certificate
from otmodel.verification.stored import Figures, stored_figures
from otmodel.verification.yardstick import Yardstick

#: The general certificate of an answer that is exact to rounding is within this relative gap, so
#: a compiled one that is not gives way to it.
TIGHT = 1e-11
#: A flow on a line may be negative by this share of the mass, which two floats cannot resolve.
CRUMB = 2.0**-80
#: An implicit plan may miss its marginals by this share of the mass in all.
UNMENDED = 1e-12


class Verdict(NamedTuple):
    certificate: Certificate
    value: float
    #: ⟨T, C⟩.
    linear: float
    #: Whether the plan meets its constraints closely enough to be handed out unmended.
    feasible: bool = True


def certify_directly(instance: Instance, plan: Any, alpha: Array, beta: Array) -> Verdict | None:
    """The verdict on a plan of a form that has a certificate of its own, or else `None`."""
    if (twin := entropic_twin(instance)) is not None:
        verdict = certify_directly(twin.instance, plan, *twin.inward(alpha, beta))
        return verdict and _shifted(verdict, twin.offset)
    if isinstance(plan, Staircase):
        return _sorted(instance, plan)
    if isinstance(plan, Gibbs):
        return _implicit(instance, alpha, beta) if has_gibbs_plan(instance) else None
    figures = stored_figures(instance, plan, alpha, beta)
    if figures is None or not figures.relative_gap <= TIGHT:
        return None
    return verdict_of(instance, figures)


@np.errstate(all="ignore")
def _shifted(verdict: Verdict, offset: Interval) -> Verdict:
    """The verdict on an objective with a constant added, whose rounding joins the resolution."""
    old = verdict.certificate
    lower, upper = (offset + old.lower).floor, (offset + old.upper).ceiling
    gap = (lift(upper) - lower).ceiling
    resolution = old.resolution + (gap - float(old.gap) if gap < math.inf else 0.0)
    relative = old.relative_gap if gap < math.inf else math.inf
    certificate = Certificate(
        lower, upper, gap, relative, old.plan_error, old.adjustments, resolution
    )
    return verdict._replace(certificate=certificate, value=verdict.value + offset.floor)


def verdict_of(instance: Instance, figures: Figures) -> Verdict:
    error = None if math.isnan(figures.plan_error) else figures.plan_error
    certificate = Certificate(*figures[:4], error, instance.adjustments, figures.resolution)
    return Verdict(certificate, figures.value, figures.linear)


@np.errstate(all="ignore")
def _sorted(instance: Instance, path: Staircase) -> Verdict | None:
    lower, upper = line_bounds(path) if path.line.instance is instance else (0, math.inf)
    if upper == math.inf or path.flows[0].min() < -path.flows[1] - CRUMB * instance.typical_mass:
        return None
    value, (source, target) = path.value, instance.sides
    objective = Objective(value, value, value, 0.0, (source.rounded, target.rounded))
    # The bounds do not go through the potentials, so their rounding does not count.
    return _measured(Yardstick(instance, path, objective, None), lower, upper, None)


@np.errstate(all="ignore")
def _implicit(instance: Instance, alpha: Array, beta: Array) -> Verdict:
    yardstick, bounds = entropic_yardstick(instance, alpha, beta)
    most, gap = instance.most_mass, lift(bounds.upper) - bounds.lower
    error = instance.regularizer._lifted(lift).distance(
        gap, lift(most) if most < math.inf else None
    )
    error = None if error is None else (error + bounds.distance).ceiling
    missed = marginal_error(instance, *yardstick.objective.marginals)
    verdict = _measured(yardstick, bounds.lower, bounds.upper, error)
    return verdict._replace(feasible=missed <= UNMENDED * yardstick.mass)


def entropic_yardstick(instance: Instance, alpha: Array, beta: Array) -> tuple[Yardstick, Any]:
    """The yardstick at the implicit plan of these potentials, and the bounds that it proves."""
    plan = gibbs_of(instance, alpha, beta)
    sums = gibbs_sums(plan)
    priced = sum(
        dot(x[side.open], p[side.open])
        for x, p, side in zip(sums[:2], (plan.alpha, plan.beta), instance.sides, strict=True)
    )
    smoothing = priced - plan.gamma * float(sums.rows.sum()) - sums.linear
    objective = with_penalties(instance, sums.linear, sums.magnitude, smoothing, sums[:2])
    yardstick = Yardstick(instance, plan, objective, (alpha, beta))
    return yardstick, entropic_bounds(instance, plan, sums)


def _measured(yardstick: Yardstick, lower: float, upper: float, error: float | None) -> Verdict:
    gap, notes = (lift(upper) - lower).ceiling, yardstick.instance.adjustments
    relative, objective = yardstick.relative(gap), yardstick.objective
    certificate = Certificate(lower, upper, gap, relative, error, notes, yardstick.resolution)
    return Verdict(certificate, objective.value, objective.linear)
