"""Turning a plan into a map."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.problem import instance_of
from otmodel.numerics.arrays import Array
from otmodel.solvers.solution import Solution

#: A row with less than this share of its weight is empty: what it holds is a solver's residue.
EMPTY = 1e-6


def barycentric_projection(solution: Solution, points: Any) -> Array:
    """Where each source goes: Σ_j T_ij y_j / Σ_j T_ij, with y_j = `points[j]`.

    A relaxed plan may leave row i empty. That source goes where its first grain of mass would:
    to the target with the least reduced cost C_ij − β_j.

    >>> import otmodel as om
    >>> solution = om.solve(om.Problem(None, None, om.PointCloud([0], [2, 4])))
    >>> barycentric_projection(solution, [2, 4]).round(6)
    array([3.])
    """
    problem, plan, beta = solution.problem, solution._plan, solution.potentials[1]
    points = validation.real_array("points", points, 1, 2)
    if len(points) != len(beta):
        raise InputError(
            f"points has {len(points)} rows. Give one for each of {len(beta)} targets."
        )
    masses = plan.sum(axis=1)
    empty = np.flatnonzero(masses <= EMPTY * problem.a)
    masses[empty] = 1
    moved = ((plan @ points).T / masses).T
    cost, beta = instance_of(problem).cost, np.where(np.isfinite(beta), beta, -np.inf)
    for i in empty:
        reduced = cost.block(slice(i, i + 1), slice(None))[0] - beta
        if reduced.min() == np.inf:
            raise InputError(f"Source {i} may go to no target, so it has no image. Allow it one.")
        moved[i] = points[reduced.argmin()]
    return moved
