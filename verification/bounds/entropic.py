"""Bounds from an implicit entropic plan, with no witness. docs/certificates.md has the argument."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from otmodel.model.implicit import Gibbs
from otmodel.model.instance import Instance, Side
from otmodel.model.terms.regularizers import Entropy
from otmodel.numerics.arrays import Array
from otmodel.verification.bounds.data import stretched
from otmodel.verification.bounds.gibbs import Sums
from otmodel.verification.bounds.intervals import DOWN, UP, Interval, between, lift
from otmodel.verification.bounds.lower import marginal_value

#: The bounds on an exponent's error are first-order ones, which hold with room up to this.
MOST_SLIP = 1e-3


class Bounds(NamedTuple):
    lower: float
    upper: float
    #: At least the ℓ¹ distance from the implicit plan to one that is feasible.
    distance: float


def has_gibbs_plan(instance: Instance) -> bool:
    """Whether the optimal plan is exp((α + β − C)/γ − 1) on all pairs of open points."""
    plain = instance.capacity is None and instance.mass is None and not instance.tied
    plain = plain and instance.uniform and not instance.side_terms
    return type(instance.regularizer) is Entropy and plain and not instance.cost.forbids


def gibbs_of(instance: Instance, alpha: Array, beta: Array) -> Gibbs:
    """The plan of these potentials, once they are within their terms' ranges."""
    alpha, beta = (
        np.where(side.open, np.maximum(potential, side.term.potential_bounds()[0]), -np.inf)
        for side, potential in zip(instance.sides, (alpha, beta), strict=True)
    )
    assert isinstance(instance.regularizer, Entropy)
    return Gibbs(instance.cost, float(instance.regularizer.gamma), alpha, beta)


def conjugate_of(plan: Gibbs, sums: Sums) -> Interval:
    """An interval whose upper end is at least Σ_j δ(α + β_j − c_j), which is γ ΣT."""
    if not sums.slip < MOST_SLIP:
        return lift(np.inf)
    mass = lift(sums.rows).sum() * (lift(1.0) + sums.error) * (lift(1.0) + 2 * sums.slip)
    return (mass + 4 * sums.tiny) * plan.gamma


def entropic_bounds(instance: Instance, plan: Gibbs, sums: Sums) -> Bounds:
    """`plan` is a `gibbs_of` this instance, and `sums` are its `gibbs_sums`."""
    sides, gamma = instance.sides, lift(plan.gamma)
    potentials = [p[side.open] for p, side in zip((plan.alpha, plan.beta), sides, strict=True)]
    if not all(np.isfinite(p).all() and len(p) for p in potentials) or not sums.slip < MOST_SLIP:
        return Bounds(-math.inf, math.inf, math.inf)
    lower = marginal_value(instance, 0, plan.alpha, None)[0] - conjugate_of(plan, sums)
    lower = lower + marginal_value(instance, 1, plan.beta, None)[0]

    marginals = [_enclosed(x[side.open], sums) for x, side in zip(sums[:2], sides, strict=True)]
    mass, caps = marginals[0].sum(), [stretched(s, s.bounds[1][s.open]) for s in sides]
    # Overfull lines are scaled down, which takes out at most `taken`. What must move is put back.
    excesses = [_excess(x, cap) for x, cap in zip(marginals, caps, strict=True)]
    taken = lift(lift(np.concatenate(excesses)).sum().ceiling)
    due = [side.mass_range[0] for side in sides if side.fixed]
    put = lift(max((lift(due[0]) - mass + taken).ceiling, 0.0) if due else 0.0)

    # An entry's price is C + γ log T̂, which is at most α + β − γ + γ·slip.
    upper = sum((x * p).sum() for x, p in zip(marginals, potentials, strict=True))
    upper = upper - gamma * mass * (lift(1.0) - sums.slip)
    upper = upper + taken * np.maximum(gamma - potentials[0].min() - potentials[1].min(), 0)
    dearest = lift(max(instance.cost.largest, 0.0))
    upper = upper + put * (dearest + gamma * np.maximum(np.log(mass + put) + 1, 0))
    upper = upper + 2 * sums.tiny * (
        dearest + gamma + sum(lift(np.abs(p).max()) for p in potentials)
    )
    for axis, side in enumerate(sides):
        if side.term.smooth or side.term.potential_bounds()[0] > -np.inf:
            shrunk = lift(excesses[1 - axis]) / lift(marginals[1 - axis].end(UP))
            x = marginals[axis]
            least = np.maximum(x * (1 - lift(shrunk.end(UP).max())), x - taken)
            upper = upper + _penalty(side, least.end(DOWN), (x * (1 + put / mass)).end(UP))
    distance = taken + put + 2 * sums.slip * mass + 4 * sums.tiny
    return Bounds(lower.floor, upper.ceiling, distance.ceiling)


def _enclosed(sums: Array, errors: Sums) -> Interval:
    low, high = (lift(sums) * (lift(1.0) + s * errors.error) + s * errors.tiny for s in (DOWN, UP))
    return between(np.maximum(low.end(DOWN), 0), high.end(UP))


def _excess(marginal: Interval, cap: Interval) -> Array:
    """At least what each line has over its cap, which may be infinite."""
    unlimited = cap.end(UP) == np.inf
    return np.where(unlimited, 0, np.maximum((marginal - cap).end(UP), 0))


def _penalty(side: Side, low: Array, high: Array) -> Interval:
    """At least F(x) for every x between: a convex function is greatest at an end."""
    term, a = side.term._lifted(lift), stretched(side, side.weights[side.open])
    ends = [term.value(lift(x), a).end(UP) for x in (np.maximum(low, 0), high)]
    return lift(np.maximum(*ends)).sum()
