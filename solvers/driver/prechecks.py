"""What is settled before a solver starts: whether a problem is feasible, bounded and not empty."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otmodel.model.costs.base import ALL
from otmodel.model.errors import InputError
from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.model.side.functions import Linear
from otmodel.model.side.terms import NO_SIDE_TERMS
from otmodel.numerics.arrays import Plan
from otmodel.numerics.deadline import seconds_left
from otmodel.solvers.auto.simplex.feasibility import in_doubt, search
from otmodel.verification.bounds.tilt import tilted

#: Rows that are read to guess how full the plan is.
PROBES = 16
#: Floats of memory for each entry of a sparse plan, and for each pair of a dense one.
LISTED_FLOATS, DENSE_FLOATS = 20, 3


def feasibility(instance: Instance) -> Iterator[None]:
    """Raise an `InfeasibleError` if no plan exists, pausing now and then."""
    if in_doubt(instance):
        yield from (None for _ in search(replace(instance, side_terms=NO_SIDE_TERMS)))


def doubted_plan(instance: Instance) -> Plan | None:
    """A feasible plan, where there is a doubt that one exists; or else an `InfeasibleError`."""
    last = None
    for iterate in search(instance) if in_doubt(instance) else ():
        last = iterate or last
        if not seconds_left():
            break
    return None if last is None else last.candidate()[0]


def require_plan_memory(shape: tuple[int, int], share: float) -> None:
    """Refuse a plan that uses this share of all pairs, if it cannot fit."""
    require_memory(
        min(LISTED_FLOATS * share, DENSE_FLOATS) * shape[0] * shape[1],
        f"The {shape[0]:,} × {shape[1]:,} plan, with about {share:.0%} of its entries in use,",
        "A sparse regularizer, such as SquaredL2 with a small gamma, needs less.",
    )


def require_room(instance: Instance) -> None:
    """Refuse at once a problem whose regularizer would spread the plan beyond the memory."""
    (m, n), regularizer = instance.shape, instance.regularizer
    if instance.regularized and instance.cost.count > 2**24:
        costs = np.sort(instance.cost.block(np.linspace(0, m - 1, PROBES).astype(int), ALL))
        # A row's k cheapest pairs are all in use if the k-th still gets a millionth of its share.
        shares = instance.typical_mass / m / np.arange(1, n + 1)
        spans = regularizer.slope(shares) - regularizer.slope(1e-6 * shares)
        require_plan_memory(instance.shape, float(np.mean(costs - costs[:, :1] < spans)))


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
    floors = [instance.potential_bounds(axis)[0] for axis in (0, 1)]
    if instance.regularized or -math.inf in floors:
        return
    if terms := instance.side_terms:
        if not all(isinstance(function, Linear) for function, _ in terms):
            return
        instance = tilted(instance, np.zeros(len(terms))).instance
    alpha, beta = map(np.full, instance.shape, floors)
    pairs = instance.cost.below(alpha, beta)
    costs, limits = instance.cost.on(pairs), instance.limits(pairs)
    for k in np.flatnonzero((costs < sum(floors)) & (limits is None or limits == np.inf))[:1]:
        raise InputError(
            f"The problem is unbounded: cost[{pairs.rows[k]}, {pairs.cols[k]}] is {costs[k]:g}, "
            f"and the penalties charge only {-sum(floors):g} for each unit of mass created. Raise "
            "their weights, or add a capacity, a mass or a regularizer."
        )
