"""Running a method on the smoothed dual, with γ lowered by stages if it is small."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from otmodel.model.instance import Instance
from otmodel.solvers.first_order.dual import Dual, DualPoint, Potentials
from otmodel.solvers.first_order.runs import initial_guess, while_improving
from otmodel.solvers.first_order.working_set import width
from otmodel.solvers.protocol import Iterate, Task

#: A regularizer narrower than this, in tame units, is approached by stages from a wider one.
NARROW = 0.01
#: Each stage's regularizer is this many times weaker than the last one's.
STAGE_RATIO = 4.0
#: A stage ends when the marginal error is this share of the mass, or after so many iterations.
STAGE_ERROR, STAGE_ITERATIONS = 1e-3, 200

#: Yields a point for each iteration, from a start at which β is the best.
Method = Callable[[Dual, DualPoint], Iterator[DualPoint]]


def ascend(method: Method, task: Task) -> Iterator[Iterate | None]:
    """Run `method` as a solver."""
    instance = task.instance
    start = yield from initial_guess(partial(ascend, method), task)
    level = instance.level(start.alpha)
    source, target = (side.term.potential_bounds() for side in instance.sides)
    potentials = Potentials(
        np.clip(start.alpha - level, *source), np.clip(start.beta, *target), level
    )
    narrow = task.start is None and 0 < width(instance) < NARROW
    stages = (
        int(math.log(NARROW, STAGE_RATIO) - math.log(width(instance), STAGE_RATIO)) if narrow else 0
    )
    yield from _by_stages(method, Dual(instance), potentials, stages)


def _by_stages(
    method: Method, dual: Dual, potentials: Potentials, stages: int
) -> Iterator[Iterate]:
    """A step moves a potential by about the regularizer's width, so the width starts large."""
    for stage in range(stages, 0, -1):
        regularizer = dual.instance.regularizer.rescaled(STAGE_RATIO**-stage, 1.0)
        wider = Dual(replace(dual.instance, regularizer=regularizer))
        for point in islice(method(wider, wider.best(1, potentials)), STAGE_ITERATIONS):
            potentials = point.potentials
            # What is reported is always a point of the problem that was posed.
            yield dual.best(1, potentials).iterate()
            if point.error <= STAGE_ERROR:
                break
    points = method(dual, dual.best(1, potentials))
    yield from while_improving((point.iterate() for point in points), sign=1)


def refusal(instance: Instance, view: str | None, *views: str) -> str | None:
    """Why a method that works on these views of the smoothed dual cannot take this one."""
    if view not in (None, *views):
        return f"it works on the {' and the '.join(views)}"
    if not instance.regularized:
        return "without a regularizer the dual is not smooth"
    return None


def block_refusal(instance: Instance, view: str | None) -> str | None:
    """Why a method that solves for each source's potential alone cannot take this view."""
    if instance.couples:
        return "the groups tie the sources together, so there is no exact update of α"
    return refusal(instance, view, "dual")
