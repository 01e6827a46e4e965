"""The certificate of a barycenter: min over histograms a of Σ_k w_k OT(a, b_k).

For any α_k, OT(a, b_k) ≥ α_k·a − OT*(α_k), where OT* is the conjugate in a (Blondel, Seguy and
Rolet, Lemma 1). So the optimum is at least mass × min_i Σ_k w_k α_ki − Σ_k w_k OT*(α_k). Any one
histogram, with a feasible plan to each b_k, bounds it from above.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otmodel.model.implicit import Gibbs
from otmodel.model.instance import Instance, Side
from otmodel.model.terms.marginals import AtMost, Equal
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.limbs import exact_sum
from otmodel.verification.bounds.data import stretched
from otmodel.verification.bounds.entropic import conjugate_of, gibbs_of
from otmodel.verification.bounds.gibbs import gibbs_sums
from otmodel.verification.bounds.intervals import DOWN, Interval, lift
from otmodel.verification.bounds.lower import conjugate_bound, feasible_potentials
from otmodel.verification.certificate import Certificate
from otmodel.verification.direct import entropic_yardstick
from otmodel.verification.enclosure import enclose
from otmodel.verification.yardstick import Yardstick, relative_error


def certify_barycenter(
    instances: Sequence[Instance],
    weights: Array,
    plans: Sequence[Plan],
    alphas: Array,
    betas: Array,
) -> tuple[Certificate, float]:
    """The bounds, and the objective at the plans. The instances share their source weights.

    The `weights` are divided by their sum, as exact numbers.
    """
    shares, mass = lift(weights) / lift(exact_sum(weights)), instances[0].source.mass_range[0]
    # The histogram is free, so only the targets have costs that every plan pays.
    free = Side(np.full(instances[0].shape[0], float(mass)), AtMost())
    with np.errstate(all="ignore"):
        uppers, figures = [], []
        for instance, plan, alpha, beta in zip(instances, plans, alphas, betas, strict=True):
            loose = replace(instance, source=free)
            if isinstance(plan, Gibbs):
                own, bounds = entropic_yardstick(instance, alpha, beta)
                uppers.append(bounds.upper)
                yardstick = Yardstick(loose, own.plan, own.objective, (alpha, beta))
            else:
                uppers.append(enclose(instance, plan, None).upper)
                yardstick = Yardstick.at(loose, plan, (alpha, beta))
            figures.append((yardstick.objective.value, yardstick.scale, yardstick.resolution))
        value, scale, resolution = (weights / weights.sum() @ np.array(figures)).tolist()
        upper = (lift(uppers) * shares).sum().ceiling
        lower = _lower_bound(instances, shares, alphas, betas, isinstance(plans[0], Gibbs))
        if not instances[0].regularizer._smooth:
            # If every bin can stay where it is cheapest, only these potentials prove it exactly.
            cheapest = np.broadcast_to(instances[0].cost.col_minima(0 * free.weights), betas.shape)
            lower = max(lower, _lower_bound(instances, shares, np.zeros(alphas.shape), cheapest))
        gap = (lift(upper) - lower).ceiling
    notes: tuple[str, ...] = ()
    if any(instance.target.stretch != 1 for instance in instances):
        notes = (f"Each histogram is rescaled to a mass of exactly {float(mass)!r}.",)
    relative = relative_error(gap, scale, resolution)
    certificate = Certificate(lower, upper, gap, relative, None, notes, resolution)
    return certificate, min(max(value, lower), upper)


def _lower_bound(
    instances: Sequence[Instance],
    shares: Interval,
    alphas: Array,
    betas: Array,
    implicit: bool = False,
) -> float:
    mass, (m, _) = instances[0].source.mass_range[0], instances[0].shape
    # The best histogram may use a bin that this one leaves empty.
    everywhere, lowers, used = Side(np.full(m, float(mass) / m), Equal()), [], []
    for instance, alpha, beta in zip(instances, alphas, betas, strict=True):
        instance, target = replace(instance, source=everywhere), instance.target
        alpha, beta = feasible_potentials(instance, alpha, beta)
        priced = (stretched(target, target.weights[target.open]) * beta[target.open]).sum()
        if implicit:
            plan = gibbs_of(instance, alpha, beta)
            lowers.append((priced - conjugate_of(plan, gibbs_sums(plan))).floor)
        else:
            lowers.append((priced - conjugate_bound(instance, alpha, beta)).floor)
        used.append(alpha)
    cheapest = (lift(used) * shares[:, None]).sum(axis=0).end(DOWN).min()
    return ((lift(lowers) * shares).sum() + lift(cheapest) * lift(mass)).floor
