"""The chain rule from a plan to the points of a cloud: Σ_j T_ij ∂C_ij/∂x_i, and the same for y."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from otmodel.model.costs.metrics import Squared
from otmodel.model.costs.point_cloud import CloudCost
from otmodel.model.implicit import Gibbs
from otmodel.model.problem import model_of
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import SLAB
from otmodel.solvers.solution import Solution


def point_gradients(solution: Solution) -> tuple[Array, Array]:
    """An implicit plan is read a slab at a time, and never built."""
    cloud, cost = solution.problem.cost, model_of(solution.problem).data.cost
    of_x, of_y = np.zeros(cloud.x.shape), np.zeros(cloud.y.shape)
    if not all(cost.shape):
        return of_x, of_y
    assert isinstance(cost, CloudCost)
    x, y, (m, n) = cost.cloud.x, cost.cloud.y, cost.shape
    plan = solution._kept if isinstance(solution._kept, Gibbs) else solution._plan
    if sparse.issparse(plan):
        pairs, amounts = Pairs.of(plan)
        for part in _slabs(len(pairs), x.shape[1]):
            rows, cols = pairs.rows[part], pairs.cols[part]
            slopes = cost.metric.slopes(x[rows], y[cols])
            for total, index, slope in zip((of_x, of_y), (rows, cols), slopes, strict=True):
                np.add.at(total, index, amounts[part, None] * slope)
    elif type(cost.metric) is Squared:
        # These slopes are linear, so products serve. From the centre they cancel less.
        x, y = x - (centre := np.median(x, axis=0)), y - centre
        for part in _slabs(m, n):
            block = plan[part]
            of_x[part] = 2 * (block.sum(axis=1)[:, None] * x[part] - block @ y)
            of_y += 2 * (block.sum(axis=0)[:, None] * y - block.T @ x[part])
    else:
        for part in _slabs(m, y.size):
            block, slopes = plan[part], cost.metric.slopes(x[part, None], y)
            of_x[part] = np.einsum("ij,ijk->ik", block, slopes[0])
            of_y += np.einsum("ij,ijk->jk", block, slopes[1])
    return of_x, of_y


def _slabs(count: int, width: int) -> list[slice]:
    step = max(SLAB // width, 1)
    return [slice(start, start + step) for start in range(0, count, step)]
