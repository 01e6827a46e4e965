"""Whether any plan meets the hard constraints: the simplex method with every allowed pair free."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from otmodel.model.costs.base import Cost, Index
from otmodel.model.costs.sparse import SparseCost
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array
from otmodel.solvers.auto.simplex.method import Simplex
from otmodel.solvers.protocol import Iterate, Start


def in_doubt(instance: Instance) -> bool:
    """Whether mass must move, and something may be in its way."""
    obstacles = instance.cost.forbids or instance.capacity is not None
    # A marginal that ties points together is a barycenter's, which any histogram satisfies.
    return instance.must_move and obstacles and not instance.tied


def search(instance: Instance) -> Iterator[Iterate | None]:
    """Steps towards a feasible plan, which is the last iterate's; or else an `InfeasibleError`."""
    free = replace(instance, cost=without_costs(instance.cost))
    for iterate in Simplex(free, north_west(instance)).iterates():
        yield iterate
        if iterate is not None and not iterate.marginal_error:
            return


def without_costs(cost: Cost) -> Cost:
    if cost.count == cost.shape[0] * cost.shape[1]:
        return _Free(cost)
    pairs = cost.allowed()
    return SparseCost(pairs, np.zeros(len(pairs)))


def north_west(instance: Instance) -> Start:
    """The plan that takes the points in their order. Allowed pairs often lie along it."""
    (m, n), totals = instance.shape, [np.cumsum(side.rounded) for side in instance.sides]
    marks = np.unique(np.concatenate([[0], *totals]).clip(0, min(t[-1] for t in totals)))
    rows, cols = (np.searchsorted(total, marks[1:]) for total in totals)
    plan = sparse.csr_array((np.diff(marks), (rows, cols)), shape=(m, n))
    return Start(np.zeros(m), np.zeros(n), plan)


class _Free(Cost):
    """Zero wherever `parent` allows a pair."""

    def __init__(self, parent: Cost):
        self.parent, self.shape, self.forbids = parent, parent.shape, parent.forbids
        vars(self)["largest"] = 0.0

    def at(self, rows: Array, cols: Array) -> Array:
        return np.where(self.parent.at(rows, cols) < np.inf, 0.0, np.inf)

    def block(self, rows: Index, cols: Index) -> Array:
        return np.where(self.parent.block(rows, cols) < np.inf, 0.0, np.inf)
