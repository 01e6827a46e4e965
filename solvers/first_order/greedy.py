"""Greedy coordinate ascent on the smoothed dual: exact updates of the potentials furthest off.

Under entropy this is Greenkhorn (Altschuler, Weed and Rigollet, 2017). Potentials of one side do
not affect each other, so a step takes a batch of them. An iteration updates about m + n in all.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from otmodel.model.instance import Instance
from otmodel.solvers.first_order.ascent import ascend, block_refusal
from otmodel.solvers.first_order.dual import Dual, DualPoint, derivatives
from otmodel.solvers.protocol import Solver

#: A step updates one in this many of a side's potentials.
BATCHES = 4


def _greedy(dual: Dual, point: DualPoint) -> Iterator[DualPoint]:
    instance = dual.instance
    while True:
        potentials = [point.potentials.alpha.copy(), point.potentials.beta.copy()]
        supplied = [marginal.copy() for marginal in point.supplied]
        for _ in range(2 * BATCHES):
            gains = [
                derivatives(instance, k, potentials[k], supplied[k], point.rates[k]).gains
                for k in (0, 1)
            ]
            worst = [np.sort(np.argsort(-gain)[: -(-len(gain) // BATCHES)]) for gain in gains]
            axis = int(gains[1][worst[1]].sum() > gains[0][worst[0]].sum())
            batch, part = worst[axis], dual.part(axis, worst[axis])

            alpha, beta = (p[batch] if k == axis else p for k, p in enumerate(potentials))
            before = part.plan(alpha, beta)
            potentials[axis][batch], after = part.balanced(axis, alpha, beta)
            supplied[axis][batch] = part.sums(axis, after)
            supplied[1 - axis] += part.sums(1 - axis, after - before)
        point = dual.at(point.potentials._replace(alpha=potentials[0], beta=potentials[1]))
        yield point


def _refusal(instance: Instance, view: str | None) -> str | None:
    if instance.mass is not None:
        return "mass= ties all the potentials together"
    return block_refusal(instance, view)


SOLVER = Solver(partial(ascend, _greedy), tol=1e-5, max_iter=20_000, refusal=_refusal)
