"""`auto` on a linear problem: the network simplex, from the best start that is cheap to find."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import TINY
from otmodel.solvers import native
from otmodel.solvers.auto import nonlinear
from otmodel.solvers.auto.coarsening import coarsened
from otmodel.solvers.auto.scales import within_reach
from otmodel.solvers.auto.simplex.cost_scaling import scaled
from otmodel.solvers.auto.simplex.method import Simplex
from otmodel.solvers.driver.scaling import Units
from otmodel.solvers.protocol import Iterate, Start, Task

#: From this many points a side on, pivots are dearer than other methods' steps until near the end.
LARGE = 6000
#: Interior-point steps end at this relative gap, or are given up after so many.
NEAR, STEPS = 1e-4, 25


def iterates(task: Task) -> Iterator[Iterate | None]:
    instance, start = task.instance, task.start
    if start is None and _is_large(instance) and not _scales(instance):
        start = yield from _from_interior(instance)
    start = start or (yield from _from_coarser(instance, rough=False))
    yield from Simplex(instance, start).iterates()


def _is_large(instance: Instance) -> bool:
    return all(np.count_nonzero(side.open) >= LARGE for side in instance.sides)


def _scales(instance: Instance) -> bool:
    """Whether cost scaling takes this problem, and is worth its passes."""
    compiled, cost = native.kernel is not native.fallback, instance.cost
    suits = compiled and instance.balanced and not cost.forbids and _is_large(instance)
    return suits and cost.largest <= cost.ceilings[0]


def _from_interior(instance: Instance) -> Generator[None, None, Start | None]:
    """The interior-point method's answer, if it gets near the optimum in a few steps."""
    units = Units(instance, instance.cost.ceilings[0])
    if units.partial or instance.cost.forbids or instance.capacity is not None:
        return None
    start, scales = yield from nonlinear.coarse_start(units.instance)
    for iterate in islice(
        next(nonlinear.methods(units.instance, start, scales, NEAR)).iterates(), STEPS
    ):
        yield None
        if iterate.marginal_error < 10 * NEAR and (iterate.gap or 0) < NEAR * abs(
            iterate.objective
        ):
            plan, alpha, beta = units.outward(*iterate.candidate())
            return Start(alpha, beta, plan)
    return None


def _from_coarser(instance: Instance, rough: bool) -> Generator[None, None, Start | None]:
    coarse = coarsened(instance)
    if coarse is None or not coarse.guides:
        return None
    start = yield from _from_coarser(coarse.instance, rough=True)
    if start is None or not _scales(coarse.instance):
        for iterate in Simplex(coarse.instance, start).iterates(rough=True):
            yield None
            if iterate is not None:
                candidate = iterate.candidate
        plan, *potentials = candidate()
        start = Start(potentials[0], potentials[1], plan)
    alpha = np.full(instance.shape[0], -np.inf)
    alpha[coarse.rows.leaders] = np.where(coarse.instance.source.open, start.alpha, -np.inf)
    beta = within_reach(instance.target, instance.cost.col_minima(alpha))
    masses = np.maximum(np.concatenate([side.rounded for side in instance.sides]), TINY)
    start = Start(alpha, beta, coarse.refined(start.plan, masses, 0))
    return (yield from scaled(instance, start, rough)) if _scales(instance) else start
