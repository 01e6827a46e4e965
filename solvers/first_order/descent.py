"""Running a method on the primal, on a list of pairs that changes as the prices demand.

A method sees the listed pairs alone. Now and then the whole cost is scanned, and if the pairs left
out account for much of the gap, the method starts again from its plan on a new list.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.views.smooth import Primal
from otmodel.numerics.arrays import TINY, Array, distinct, find
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.driver.prechecks import doubted_plan
from otmodel.solvers.first_order.primal import PrimalPoint, entry_counts
from otmodel.solvers.first_order.runs import initial_guess, while_improving
from otmodel.solvers.first_order.working_set import FEW_PAIRS, LEAST_MARGIN, covering_pairs
from otmodel.solvers.protocol import Iterate, Start, Task

#: Iterations between two scans of the cost.
SCAN_INTERVAL = 20
#: A scan offers each source this many pairs more than twice the number it uses.
OFFERED = 4

#: Yields a point for each iteration, on the pairs of the point that it starts from.
Method = Callable[[PrimalPoint], Iterator[PrimalPoint]]


def descend(method: Method, task: Task) -> Iterator[Iterate | None]:
    """Run `method` as a solver."""
    start = yield from initial_guess(partial(descend, method), task)
    yield from while_improving(_by_rounds(method, _first_point(task, start)), sign=-1)


def _by_rounds(method: Method, point: PrimalPoint) -> Iterator[Iterate]:
    points, gap = method(point), np.inf
    complete = point.primal.instance.cost.count <= FEW_PAIRS
    while True:
        # Between scans the gap is unknown, so the last one stands.
        taken = 0
        for following in islice(points, 1 if complete or gap == np.inf else SCAN_INTERVAL):
            if taken:
                yield point.iterate(gap)
            point, taken = following, taken + 1
        repriced = point if complete else _repriced(point)
        gap = repriced.gap
        if taken:
            yield repriced.iterate(gap)
        if gap > 2 * point.gap or 2 * len(repriced.t) < len(point.t):
            points = method(repriced)
        elif not taken:
            return


def _repriced(point: PrimalPoint) -> PrimalPoint:
    """The point on the pairs in use, and for each source the few that are most worth using."""
    primal, instance = point.primal, point.primal.instance
    # The potentials are uncertain by about the largest violation, so near misses are offered too.
    margin = max(float(point.violation.max()), LEAST_MARGIN)
    reach = point.alpha + margin - instance.regularizer.slope(np.array(TINY))
    quota = OFFERED + 2 * entry_counts(primal, 0, point.t).astype(int)
    if instance.capacity is not None and instance.capacity.ndim:
        quota += np.count_nonzero(instance.capacity == 0, axis=1)
    offered = instance.cost.below(reach, point.beta, quota)
    pairs = _union(instance, primal.pairs[point.t > 0], offered)
    t = _carried(primal.pairs, point.t, pairs)
    return PrimalPoint(Primal(instance, pairs), t, point.alpha, point.beta)


def _first_point(task: Task, start: Start) -> PrimalPoint:
    """The start on pairs that can meet the hard constraints. Its plan need not meet them."""
    instance = task.instance
    if instance.cost.count <= FEW_PAIRS:
        pairs = _union(instance, instance.cost.allowed())
    else:
        near = covering_pairs(instance, start.alpha + LEAST_MARGIN, start.beta, LEAST_MARGIN)[0]
        plans = [plan for plan in (start.plan, doubted_plan(instance)) if plan is not None]
        pairs = _union(instance, near, *(Pairs.of(plan)[0] for plan in plans))
    primal = Primal(instance, pairs)
    if start.plan is not None:
        t = _carried(*Pairs.of(start.plan), pairs)
    else:
        # Each point spreads its weight evenly over its pairs, and each pair takes the mean.
        rows, cols = (
            (side.rounded / entry_counts(primal, axis, np.ones(len(pairs))))[primal.index[axis]]
            for axis, side in enumerate(instance.sides)
        )
        t = (rows + cols) / 2
    return PrimalPoint(primal, np.clip(t, 0, primal.limits), start.alpha, start.beta)


def _union(instance: Instance, *sets: Pairs) -> Pairs:
    keys = distinct(np.concatenate([pairs.keys for pairs in sets]))
    return instance.usable(Pairs.from_keys(instance.shape, keys))


def _carried(old: Pairs, values: Array, new: Pairs) -> Array:
    """Values on `old` as values on `new`."""
    places, found = find(old.keys, new.keys)
    return np.where(found, np.append(values, 0)[places], 0)


def axes(instance: Instance) -> tuple[int, int]:
    """The side whose term is followed by its gradient, and the side that is projected on."""
    return (0, 1) if instance.source.term.smooth else (1, 0)


def refusal(instance: Instance, view: str | None) -> str | None:
    """Why no method can follow the primal's gradient."""
    if view not in (None, "primal"):
        return "it works on the primal"
    if instance.couples or instance.steep:
        return "the regularizer has no gradient where the plan is zero"
    if instance.mass is not None:
        return "mass= ties all the entries of the plan together"
    if not any(side.term.smooth for side in instance.sides):
        return "neither marginal is relaxed by a smooth penalty"
    return None
