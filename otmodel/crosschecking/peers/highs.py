"""SciPy's `linprog`, which runs HiGHS (Huangfu and Hall), on every problem that is linear."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.crosschecking.peers.common import RESIDUAL, balanced, demand, demand_plain, if_tight
from otmodel.model.problem import Problem, instance_of
from otmodel.model.terms.marginals import AtMost, Equal, TVPenalty

#: The signs with which a slack may enter each side's equation: marginal + slack = weights.
SLACKS: dict[type, tuple[int, ...]] = {Equal: (), AtMost: (1,), TVPenalty: (1, -1)}


def solve(problem: Problem, tight: bool) -> Any:
    from scipy.optimize import linprog

    demand_plain(problem)
    sides, (m, n), instance = (problem.source, problem.target), problem.shape, instance_of(problem)
    demand(problem.regularizer is None, "a problem without a regularizer")
    demand(all(type(side) in SLACKS for side in sides), "marginal terms that are linear")
    pairs = instance.cost.allowed()
    identity = sparse.eye_array(m + n, format="csc")
    columns = [identity[:, pairs.rows] + identity[:, m + pairs.cols]]
    costs = [instance.cost.on(pairs)]
    for side, points in zip(sides, (np.arange(m), m + np.arange(n)), strict=True):
        for sign in SLACKS[type(side)]:
            columns.append(sign * identity[:, points])
            costs.append(np.full(len(points), getattr(side, "weight", 0.0)))
    matrix, totals = sparse.hstack(columns), np.append(problem.a, problem.b)
    moves = np.arange(matrix.shape[1]) < len(pairs)
    if problem.mass is not None:
        matrix, totals = sparse.vstack([matrix, moves[None]]), np.append(totals, problem.mass)
    bounds = np.tile([0, np.inf], (len(moves), 1))
    if (limits := instance.limits(pairs)) is not None:
        bounds[moves, 1] = limits
    tolerances = {f"{kind}_feasibility_tolerance": RESIDUAL for kind in ("primal", "dual")}
    options = if_tight(tight, **tolerances)
    result = linprog(
        np.concatenate(costs), A_eq=matrix, b_eq=totals, bounds=bounds, options=options
    )
    if not result.success:
        raise RuntimeError(result.message)
    return {
        "plan": pairs.matrix(result.x[moves]),
        "value": result.fun,
        "potentials": result.eqlin.marginals[: m + n] if balanced(problem) else None,
    }
