"""A balanced problem on a line: the plan matches the two sides' quantiles."""

from __future__ import annotations

import numpy as np

from otmodel.model.costs.point_cloud import CloudCost
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array
from otmodel.solvers import native
from otmodel.verification.bounds.line import Sorted, Staircase, on_a_line

#: Running sums of two floats give a point's mass to full precision if it has this share of all.
RESOLVED = 2.0**-48
#: On up to this many points the simplex method is quick, and gives every point its exact mass.
FEW_POINTS = 2048


def suits_sorting(instance: Instance) -> bool:
    if not on_a_line(instance):
        return False
    least = RESOLVED * instance.typical_mass
    return sum(instance.shape) > FEW_POINTS or all(
        side.weights.min(where=side.open, initial=np.inf) >= least for side in instance.sides
    )


def by_sorting(instance: Instance) -> tuple[Staircase, Array, Array]:
    """The optimal plan and potentials of a problem that is `on_a_line`."""
    cost, (m, n) = instance.cost, instance.shape
    assert isinstance(cost, CloudCost)
    line = Sorted(instance, np.argsort(cost.x[:, 0]), np.argsort(cost.y[:, 0]))
    (x, y), (a, b) = line.points, line.weights
    down, limbs = np.empty(m + n - 2, bool), np.empty((m + n, 2))
    native.kernel.climb(x, a, y, b, line.stretch, cost.metric.line_power, down, limbs)
    # Any constant may move between α and β. The median source's keeps most of the mass near zero.
    masses = np.cumsum(a)
    high, low = limbs[min(int(np.searchsorted(masses, masses[-1] / 2)), m - 1)]
    alpha, beta = np.empty(m), np.empty(n)
    alpha[line.orders[0]] = (limbs[:m, 0] - high) + (limbs[:m, 1] - low)
    beta[line.orders[1]] = (limbs[m:, 0] + high) + (limbs[m:, 1] + low)
    return Staircase(line, down), alpha, beta
