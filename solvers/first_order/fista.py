"""FISTA on the semi-relaxed primal (Beck and Teboulle, 2009), with restarts and backtracking.

A step follows the gradient of the cost and of the relaxed side's penalty, then projects each
column on its simplex. The safe step is γ/n, not γ, and under KL there is none. So each source
finds its own step by backtracking. That step is far longer, since few of its n entries move.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from otmodel.numerics.arrays import Array, dot
from otmodel.solvers.first_order.descent import axes, descend, refusal
from otmodel.solvers.first_order.primal import (
    PrimalPoint,
    entry_counts,
    penalty_curvature,
    project,
    regularizer_curvature,
)
from otmodel.solvers.protocol import Solver

#: A step that has room to spare grows by this factor.
GROWTH = 1.2
#: Enough halvings to shorten a step by 18 orders of magnitude.
HALVINGS = 60


def _fista(start: PrimalPoint) -> Iterator[PrimalPoint]:
    primal, t = start.primal, start.t
    relaxed, held = axes(primal.instance)
    index, price = primal.index[relaxed], (start.alpha, start.beta)[held]
    count = entry_counts(primal, relaxed, t)
    own = primal.sums(relaxed, np.where(t > 0, regularizer_curvature(primal, t), 0)) / count
    steps = 1 / (penalty_curvature(primal, relaxed, t) * count + own)

    def gradient(t: Array) -> Array:
        return primal.unit_costs(t) - primal.potential(relaxed, t)[index]

    y, momentum = t, 1.0
    while True:
        slope = gradient(y)
        for _ in range(HALVINGS):
            new, price = project(primal, held, y - steps[index] * slope, steps[index], price)
            move, step = new - y, steps[index]
            # The smooth part is a sum over sources, so each has its own quadratic bound to check.
            bend = primal.sums(relaxed, (gradient(new) - slope) * move)
            bound = primal.sums(relaxed, move**2) / steps
            steps = steps * np.where(bend > bound, 0.5, np.where(2 * bend < bound, GROWTH, 1))
            if not bend.sum() > bound.sum():
                break
        # Restart when the momentum points uphill (O'Donoghue and Candès, 2015).
        if dot(move / step, new - t) < 0:
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        y, t, momentum = new + (momentum - 1) / following * (new - t), new, following
        potentials = primal.potential(relaxed, t), price
        yield PrimalPoint(primal, t, potentials[relaxed], potentials[held])


SOLVER = Solver(partial(descend, _fista), tol=1e-6, max_iter=100_000, refusal=refusal)
