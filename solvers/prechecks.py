"""What is settled before a solver starts: whether a problem is feasible, bounded and not empty."""

from __future__ import annotations

import math

import numpy as np

from otmodel.model.arrays import Plan
from otmodel.model.errors import InputError
from otmodel.model.instance import Instance
from otmodel.verification.mending import feasible_plan


def doubted_plan(instance: Instance) -> Plan | None:
    """A feasible plan, where there is a doubt that one exists."""
    doubtful = instance.fixed_mass and (instance.cost.forbids or instance.capacity is not None)
    return feasible_plan(instance) if doubtful else None


def has_pairs(instance: Instance) -> bool:
    if not all(side.open.any() for side in instance.sides):
        return False
    if not instance.cost.forbids and instance.capacity is None:
        return True
    m, n = instance.shape
    some = instance.cost.below(np.full(m, np.finfo(float).max), np.zeros(n), np.ones(m, int))
    return bool(len(instance.usable(some)) or len(instance.usable(instance.cost.allowed())))


def require_bounded(instance: Instance) -> None:
    """Refuse a problem in which creating mass on both sides and moving it makes a profit."""
    floors = [side.term.potential_bounds()[0] for side in instance.sides]
    if instance.regularizer._smooth or instance.mass is not None or -math.inf in floors:
        return
    alpha, beta = map(np.full, instance.shape, floors)
    pairs = instance.cost.below(alpha, beta)
    costs, limits = instance.cost.on(pairs), instance.limits(pairs)
    for k in np.flatnonzero((costs < sum(floors)) & (limits is None or limits == np.inf))[:1]:
        raise InputError(
            f"The problem is unbounded: cost[{pairs.rows[k]}, {pairs.cols[k]}] is {costs[k]:g}, "
            f"and the penalties charge only {-sum(floors):g} for each unit of mass created. Raise "
            "their weights, or add a capacity, a mass or a regularizer."
        )
