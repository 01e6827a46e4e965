"""Large clouds with neighbours numbered alike, so that a sweep over pairs stays in the cache."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from otmodel.model.costs.grid import GridCost
from otmodel.model.costs.point_cloud import CloudCost
from otmodel.model.costs.view import CostView
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.protocol import Iterate, Start, Task

#: The potentials of fewer points fit in a core's cache in any order.
FEWEST_POINTS = 2**15


def renumbered(
    task: Task, solve: Callable[[Task], Iterator[Iterate | None]]
) -> Iterator[Iterate | None]:
    instance, start = task.instance, task.start
    if (orders := _orders(instance)) is None:
        yield from solve(task)
        return
    rows, cols = orders
    inner = replace(
        instance,
        source=instance.source.on(rows),
        target=instance.target.on(cols),
        cost=instance.cost.part(rows, cols),
        regularizer=instance.regularizer_on(rows, cols),
    )
    if start is not None:
        plan = None if start.plan is None else _taken(start.plan, rows, cols)
        start = Start(start.alpha[rows], start.beta[cols], plan)
    back = partial(_restored, np.argsort(rows), np.argsort(cols))
    for iterate in solve(replace(task, instance=inner, start=start)):
        yield iterate and replace(iterate, candidate=partial(back, iterate))


def _orders(instance: Instance) -> tuple[Array, Array] | None:
    view = instance.cost
    if not (isinstance(view, CostView) and isinstance(cloud := view.parent, CloudCost)):
        return None
    tabled = instance.capacity is not None and instance.capacity.ndim
    # A grid's points are in order already.
    plain = not (instance.tied or tabled or isinstance(cloud, GridCost))
    if not (plain and sum(view.shape) >= FEWEST_POINTS and cloud.screen(0).prunes):
        return None
    rows, cols = (np.argsort(cloud.screen(axis).order) for axis in (0, 1))
    return np.argsort(rows[view.rows]), np.argsort(cols[view.cols])


def _restored(rows: Array, cols: Array, iterate: Iterate) -> tuple[Plan, Array, Array]:
    plan, alpha, beta = iterate.candidate()
    return _taken(plan, rows, cols), alpha[rows], beta[cols]


def _taken(plan: Plan, rows: Array, cols: Array) -> Plan:
    if sparse.issparse(plan):
        return sparse.csr_array(plan)[rows][:, cols].sorted_indices()
    return np.asarray(plan)[np.ix_(rows, cols)]
