"""SAGA on the semi-dual, which is a sum over the targets (Defazio, Bach and Lacoste-Julien, 2014).

A step looks at one batch of targets, and corrects its estimate of the gradient with what each
batch supplied when it was last seen. An iteration takes as many steps as there are batches.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array
from otmodel.solvers.first_order.ascent import ascend, refusal
from otmodel.solvers.first_order.dual import LEAST_WEIGHT, Dual, DualPoint, derivatives
from otmodel.solvers.protocol import Solver

#: The step is this share of the inverse of the largest curvature that a batch can show.
STEP = 0.5


def _saga(dual: Dual, point: DualPoint) -> Iterator[DualPoint]:
    instance, (m, n) = dual.instance, dual.instance.shape
    random, count = np.random.default_rng(0), math.isqrt(n)
    batches = [np.sort(batch) for batch in np.array_split(random.permutation(n), count)]
    bounds = instance.source.term.potential_bounds()
    # A batch that draws nothing from a source may do so after the next step, at about this rate.
    a = np.maximum(instance.source.rounded, LEAST_WEIGHT / m)
    least = 1 / instance.regularizer.curvature(a / count)

    def visit(batch: Array, alpha: Array) -> tuple[Array, Array]:
        """What a batch of targets draws from each source, and how fast that grows with α."""
        part = dual.part(1, batch)
        t = part.balanced(1, alpha, point.potentials.beta[batch])[1]
        return part.sums(0, t), part.sums(0, part.rates(t))

    alpha = point.potentials.alpha
    table, rates = map(np.array, zip(*(visit(batch, alpha) for batch in batches), strict=True))
    while True:
        for k in random.integers(count, size=count):
            drawn, rates[k] = visit(batches[k], alpha)
            estimate = table.sum(axis=0) + count * (drawn - table[k])
            table[k] = drawn
            rate = np.maximum(rates.max(axis=0), least)
            side = derivatives(instance, 0, alpha, estimate, count * rate)
            alpha = np.clip(alpha - STEP * side.excess / side.curvature, *bounds)
        yield (point := dual.best(1, point.potentials.moved(0, alpha)))


def _refusal(instance: Instance, view: str | None) -> str | None:
    if instance.mass is not None:
        return "mass= ties all the targets together"
    return refusal(instance, view, "semi-dual")


SOLVER = Solver(partial(ascend, _saga), tol=1e-4, max_iter=20_000, refusal=_refusal)
