"""How a first-order run begins and ends: a guess from a coarser problem, and a stop when stuck."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from otmodel.numerics.arrays import TINY
from otmodel.solvers.auto.coarsening import coarsened
from otmodel.solvers.auto.scales import transformed
from otmodel.solvers.protocol import Iterate, Start, Task

#: A coarser problem is solved to this marginal error and this gap, or for so many iterations.
ROUGH_ERROR, ROUGH_GAP, ROUGH_ITERATIONS = 0.02, 1e-4, 300
#: Iterations without a new best objective or a new least gap, after which a method is stuck.
PATIENCE = 300


def initial_guess(
    run: Callable[[Task], Iterator[Iterate | None]], task: Task
) -> Generator[None, None, Start]:
    """The task's own start, or else one from `run`'s rough answer to a coarser problem."""
    if task.start is not None:
        return task.start
    instance, beta = task.instance, np.zeros(task.instance.shape[1])
    # Merged capacities may leave no plan, and the potentials would then run away.
    if instance.capacity is not None or (coarse := coarsened(instance)) is None:
        return Start(*transformed(instance, beta))
    taken = 0
    for iterate in run(Task(coarse.instance, task.view, ROUGH_GAP)):
        yield None
        if iterate is not None:
            taken, candidate = taken + 1, iterate.candidate
            near = iterate.marginal_error <= ROUGH_ERROR and (iterate.gap or 0) <= ROUGH_GAP
            if near or taken >= ROUGH_ITERATIONS:
                break
    beta[:] = -np.inf
    plan, _, beta[coarse.cols.leaders] = candidate()
    masses = np.maximum(np.concatenate([side.rounded for side in instance.sides]), TINY)
    return Start(*transformed(instance, beta), coarse.refined(plan, masses))


def while_improving(iterates: Iterator[Iterate], sign: int) -> Iterator[Iterate]:
    """Pass on `iterates` while they improve. `sign` is 1 if the objective rises, else −1."""
    best, least, idle = -math.inf, math.inf, 0
    for iterate in iterates:
        yield iterate
        objective, gap = sign * iterate.objective, iterate.gap or 0.0
        idle = 0 if objective > best or gap < least else idle + 1
        if idle >= PATIENCE:
            return
        best, least = max(best, objective), min(least, gap)
