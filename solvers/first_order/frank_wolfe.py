"""Block Frank–Wolfe on the semi-relaxed primal (Lacoste-Julien et al., 2013), with pairwise steps.

Each column lives on its own simplex, whose best vertex is its cheapest source. A step takes a batch
of columns, and moves mass to that source from the costliest one in use. Unlike the plain step
towards the vertex, this can empty an entry, and converges linearly. An iteration visits every
column once.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.views.smooth import Primal
from otmodel.numerics.arrays import Array, dot
from otmodel.solvers.first_order.descent import axes, descend, refusal
from otmodel.solvers.first_order.primal import (
    PrimalPoint,
    penalty_curvature,
    project,
    regularizer_curvature,
)
from otmodel.solvers.protocol import Solver

#: The columns are dealt at random into this many batches in each iteration.
BATCHES = 4


def _frank_wolfe(start: PrimalPoint) -> Iterator[PrimalPoint]:
    primal, random = start.primal, np.random.default_rng(0)
    relaxed, held = axes(primal.instance)
    rows, b = primal.index[relaxed], primal.instance.sides[held].rounded
    t = project(primal, held, start.t, np.ones(len(rows)), np.zeros(len(b)))[0]

    def gradient(t: Array) -> Array:
        return primal.unit_costs(t) - primal.potential(relaxed, t)[rows]

    while True:
        for batch in np.array_split(random.permutation(len(b)), min(BATCHES, len(b))):
            slope = gradient(t)
            to = _largest(primal, held, -slope)[batch]
            away = _largest(primal, held, np.where(t > 0, slope, -np.inf))[batch]
            to, away = to[to != away], away[to != away]
            # Each column alone would take Newton's step. Together they may have to go less far.
            curvature = penalty_curvature(primal, relaxed, t)[rows] + regularizer_curvature(
                primal, t
            )
            amount = (slope[away] - slope[to]) / (curvature[away] + curvature[to])
            direction = np.zeros(len(t))
            direction[to] = np.clip(amount, 0, t[away])
            direction[away] = -direction[to]
            initial, step = dot(slope, direction), 1.0
            while (final := dot(gradient(t + step * direction), direction)) > -initial / 2 > 0:
                step *= max(initial / (initial - final), 0.1)
            t = t + step * direction
        potentials = primal.potential(relaxed, t), primal.sums(held, t * gradient(t)) / b
        yield PrimalPoint(primal, t, potentials[relaxed], potentials[held])


def _largest(primal: Primal, axis: int, values: Array) -> Array:
    """The place of the largest value on each line."""
    maxima = (primal.pairs.col_max if axis else primal.pairs.row_max)(values)
    places, hits = np.zeros(len(maxima), int), np.flatnonzero(values == maxima[primal.index[axis]])
    places[primal.index[axis][hits]] = hits
    return places


def _refusal(instance: Instance, view: str | None) -> str | None:
    if (reason := refusal(instance, view)) is not None:
        return reason
    if instance.capacity is not None or not instance.sides[axes(instance)[1]].fixed:
        return "it needs a product of simplices: one Equal marginal and no capacity"
    return None


SOLVER = Solver(partial(descend, _frank_wolfe), tol=1e-3, max_iter=50_000, refusal=_refusal)
