"""Making a plan meet its hard constraints to rounding.

Nothing here is trusted: the certificate judges the mended plan like any other.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import ROUNDOFF, Array, Plan
from otmodel.numerics.deadline import seconds_left
from otmodel.numerics.pairs import Pairs
from otmodel.verification.bounds.plans import admissible, tractable_mass
from otmodel.verification.bounds.witness import ROUNDING
from otmodel.verification.repair.balancing import balance
from otmodel.verification.repair.network import FloatPlan, Network

__all__ = ["ROUNDING", "mend"]

#: An imbalance of this share of the mass is rounding, for which no entry is added.
BALANCED = 2.0**-48
#: What a correction leaves of an entry, if under this share of it, is a zero lost to rounding.
CRUMB = 2.0**-40
#: Lines are scaled if errors like theirs would add up to this share of an average entry, since
#: single entries could then not correct them.
ROUGH = 1 / 16
#: The most sweeps of scaling. They end sooner if one does not halve the error.
SWEEPS = 8
#: A sweep multiplies a line by at most this: what is left of a nearly empty one may be noise.
GROWTH = 2.0


def mend(instance: Instance, plan: Plan, overwrite: bool = False) -> Plan:
    """A plan near `plan` that meets the hard constraints, with new entries only where it must.

    One that meets them to rounding keeps its entries. With `overwrite`, a dense plan may be changed
    in place. If time runs out, the result may still be infeasible.
    """
    with np.errstate(all="ignore"):
        given, plan = plan, admissible(instance, plan)
        if plan is given and not (overwrite or sparse.issparse(plan)):
            plan = plan.copy()
        if _feasible(sums := FloatPlan(instance, plan)):
            return plan
        network = Network(_scaled(sums, plan))
        balance(network, BALANCED)
        return _plan_of(network)


def _feasible(sums: FloatPlan) -> bool:
    """Whether the marginals and the mass are within their bounds, to rounding."""
    x, m = sums.marginals, sums.instance.shape[0]
    if not x[:m].sum() <= tractable_mass(sums.instance):
        return False
    missed = 0.0 if sums.mass is None else abs(math.fsum(x[:m]) - sums.mass)
    within = np.all(np.abs(x - np.clip(x, sums.low, sums.high)) <= sums.error)
    return bool(within and missed <= sums.error[:m].sum() + ROUNDOFF * x[:m].sum())


def _scaled(sums: FloatPlan, plan: Plan) -> FloatPlan:
    """Scale the rows and columns that are far from their bounds, as Sinkhorn's method does.

    That corrects each line in proportion to its own weight, however small. The last sweep only
    shrinks, so that what remains can be placed by adding mass. A dense plan is changed in place.
    """
    instance, (m, n) = sums.instance, sums.instance.shape
    rough, previous = ROUGH / max(plan.size, 1), np.inf
    high = np.minimum(sums.high, tractable_mass(instance) / np.repeat([m, n], [m, n]))

    def factors(growth: float) -> Array:
        x = sums.marginals
        ratios = np.minimum(np.clip(x, sums.low, high) / x, growth)
        return np.where(np.abs(ratios - 1) > rough, ratios, 1)

    for sweep in range(SWEEPS):
        error = np.abs(sums.marginals - np.clip(sums.marginals, sums.low, high)).sum()
        last = sweep == SWEEPS - 1 or not (error < previous / 2 and seconds_left())
        for axis, lines in enumerate((slice(0, m), slice(m, None))):
            scale = factors(1 if last else GROWTH)[lines]
            if axis and sums.mass is not None:
                share = sums.mass / (scale * sums.marginals[m:]).sum()
                scale *= share if share < 1 - rough else 1
            if np.any(scale != 1):
                plan = _times(instance, plan, scale, axis)
                sums = FloatPlan(instance, plan)
        if last:
            break
        previous = error
    return sums


def _times(instance: Instance, plan: Plan, scale: Array, axis: int) -> Plan:
    """The plan with its rows (axis 0) or columns scaled, within the capacities."""
    if sparse.issparse(plan):
        pairs, values = Pairs.of(plan)
        return admissible(
            instance, pairs.matrix(values * scale[pairs.cols if axis else pairs.rows])
        )
    plan *= np.expand_dims(scale, 1 - axis)
    return plan if instance.capacity is None else np.minimum(plan, instance.capacity, out=plan)


def _plan_of(network: Network) -> Plan:
    """The flow as a plan. A dense one is changed in place."""
    base, first = network.base, network.first
    order = np.argsort(network.keys, kind="stable")
    pairs, old = (
        Pairs.from_keys(base.instance.shape, network.keys[order]),
        network.values[first:][order],
    )
    new = old + network.numbers.floats(network.moved[first:][order])
    new = np.where(new < CRUMB * old, 0, new)
    if (limits := base.instance.limits(pairs)) is not None:
        new = np.minimum(new, limits)
    if base.dense is None:
        return pairs[new > 0].matrix(new[new > 0])
    base.dense[pairs.rows, pairs.cols] = new
    return base.dense
