"""`auto` on a linear problem: the network simplex, from the best start that is cheap to find."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import TINY
from otmodel.solvers.auto.coarsening import coarsened
from otmodel.solvers.auto.scales import transformed
from otmodel.solvers.auto.simplex.method import Simplex
from otmodel.solvers.protocol import Iterate, Start, Task

#: A coarser problem is a guide only if its clusters explain this share of the points' differences.
GEOMETRIC = 0.5


def iterates(task: Task) -> Iterator[Iterate | None]:
    start = task.start or (yield from _from_coarser(task.instance))
    yield from Simplex(task.instance, start).iterates()


def _from_coarser(instance: Instance) -> Generator[None, None, Start | None]:
    coarse = coarsened(instance)
    if coarse is None or min(coarse.rows.explained, coarse.cols.explained) < GEOMETRIC:
        return None
    start = yield from _from_coarser(coarse.instance)
    for iterate in Simplex(coarse.instance, start).iterates(rough=True):
        yield None
        if iterate is not None:
            candidate = iterate.candidate
    beta = np.full(instance.shape[1], -np.inf)
    plan, _, leading = candidate()
    beta[coarse.cols.leaders] = np.where(coarse.instance.target.open, leading, -np.inf)
    masses = np.maximum(np.concatenate([side.rounded for side in instance.sides]), TINY)
    return Start(*transformed(instance, beta), coarse.refined(plan, masses, 0))
