"""L-BFGS on the smoothed dual and semi-dual, and L-BFGS-B on the relaxed primal.

These are the methods of Blondel, Seguy and Rolet's experiments. Each view only has to say what its
variables, bounds, gradient and curvature are.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array
from otmodel.solvers.first_order import ascent, descent
from otmodel.solvers.first_order.dual import Dual, DualPoint, Potentials
from otmodel.solvers.first_order.primal import (
    PrimalPoint,
    entry_counts,
    penalty_curvature,
    regularizer_curvature,
)
from otmodel.solvers.first_order.quasi_newton import Sample, minimize
from otmodel.solvers.protocol import Iterate, Solver, Task


def _on_dual(semi: bool, dual: Dual, start: DualPoint) -> Iterator[DualPoint]:
    """The variables are α, β and λ. The semi-dual holds β at its best, and λ needs `mass=`."""
    instance, (m, n), latest = dual.instance, dual.instance.shape, start
    varies = np.repeat([True, not semi, bool(instance.mass_term.count)], [m, n, 1])

    def function(x: Array) -> Sample[DualPoint]:
        nonlocal latest
        full = np.hstack(latest.potentials)
        full[varies] = x
        potentials = Potentials(full[:m], full[m:-1], full[-1])
        point = latest = dual.best(1, potentials) if semi else dual.at(potentials)
        rows, cols = point.sides
        gradient = np.hstack([rows.excess, cols.excess, point.surplus])
        curvature = np.hstack([rows.curvature, cols.curvature, rows.curvature.sum()])
        return Sample(x, -point.value, gradient[varies], curvature[varies], point)

    bounds = [side.term.potential_bounds() for side in instance.sides] + [(-np.inf, np.inf)]
    low, high = np.repeat(bounds, [m, n, 1], axis=0)[varies].T
    for sample in minimize(function, np.hstack(start.potentials)[varies], low, high):
        yield sample.state


def _on_primal(start: PrimalPoint) -> Iterator[PrimalPoint]:
    primal, (rows, cols) = start.primal, start.primal.index

    def function(t: Array) -> Sample[PrimalPoint]:
        point = PrimalPoint(primal, t, primal.potential(0, t), primal.potential(1, t))
        source, target = (
            penalty_curvature(primal, k, t) * entry_counts(primal, k, t) for k in (0, 1)
        )
        curvature = source[rows] + target[cols] + regularizer_curvature(primal, t)
        return Sample(t, primal.value(t), point.reduced, curvature, point)

    for sample in minimize(function, start.t, np.zeros(len(rows)), primal.limits):
        yield sample.state


def _view(instance: Instance, view: str | None) -> str:
    return view or ("semi-dual" if instance.regularized else "primal")


def _run(task: Task) -> Iterator[Iterate | None]:
    view = _view(task.instance, task.view)
    if view == "primal":
        return descent.descend(_on_primal, task)
    return ascent.ascend(partial(_on_dual, view == "semi-dual"), task)


def _refusal(instance: Instance, view: str | None) -> str | None:
    if _view(instance, view) != "primal":
        return ascent.refusal(instance, view, "dual", "semi-dual")
    if not all(side.term.smooth for side in instance.sides):
        reason = "the primal is smooth only if both marginals are relaxed by smooth penalties"
        return reason if view else f"without a regularizer the dual is not smooth, and {reason}"
    return descent.refusal(instance, view)


SOLVER = Solver(_run, tol=1e-7, max_iter=50_000, refusal=_refusal)
