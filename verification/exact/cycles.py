"""Meeting side constraints exactly, by moving mass round cycles of a plan. Nothing is trusted.

Floats choose as many cycles as there are independent tight rows. Their amounts then solve a square
system in rationals. The transposed system gives a linear program's exact multipliers.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import fmpq_mat
from scipy import sparse

from otmodel.model.errors import UnsupportedError
from otmodel.model.instance import Instance
from otmodel.numerics.arrays import TINY, Array
from otmodel.verification.bounds.side_terms import REDUNDANT
from otmodel.verification.exact.data import RationalPlan, costs_on
from otmodel.verification.exact.limits import MAX_TIGHT_ROWS
from otmodel.verification.exact.numbers import BELOW, ZERO, floats, rationals
from otmodel.verification.exact.side_terms import image, tilted
from otmodel.verification.repair.cycles import FEEBLE, CycleBasis

#: A cycle must be able to change a row by this many times the largest error, to stay in bounds.
MARGIN = 100


def meet(instance: Instance, plan: RationalPlan) -> tuple[RationalPlan, Array, Cycles]:
    """A plan near this one, how far the offsets must move for it, and the cycles that led to it.

    `instance` is in floats. The offsets stay if they would have to move by more than rounding.
    """
    terms, offsets = instance.side_terms, rationals(instance.side_terms.offsets)
    cycles = Cycles(instance, plan, z := image(instance, plan) - offsets)
    if (changed := cycles.met()) is not plan and (changed.values >= 0).all():
        plan, z = changed, image(instance, changed) - offsets
    shifts = np.where(terms.equalities | (terms.hard & (z > 0)), z, ZERO)
    slight = np.all(np.abs(floats(shifts)) <= REDUNDANT * _scales(instance, plan))
    return plan, shifts if slight else 0 * shifts, cycles


def _scales(instance: Instance, plan: RationalPlan) -> Array:
    t = floats(plan.values)
    return instance.side_terms.scales(plan.pairs.matrix(t), float(t.sum())) + TINY


class Cycles:
    """Cycles of entries that are strictly within their bounds, and the `rows` that they control.

    `z` is the plan's A·T − r, and `tight` marks the constraints that hold with equality or nearly.
    """

    def __init__(self, instance: Instance, plan: RationalPlan, z: Array):
        terms, sizes = instance.side_terms, _scales(instance, plan)
        shares = floats(z) / sizes
        needed = terms.equalities | (terms.hard & (z > 0))
        self.tight = needed | (terms.hard & (shares > -REDUNDANT))
        tight = np.flatnonzero(self.tight)
        self.plan, self.z, self.rows = plan, z, tight[:0]
        if not len(tight):
            return
        basis = CycleBasis(instance, plan.pairs.matrix(floats(plan.values)), tight, sizes)
        least = MARGIN * max(np.abs(shares[tight]).max(), FEEBLE / 10)
        chosen, cycles = basis.independent(needed[tight], least)
        if len(cycles) > MAX_TIGHT_ROWS:
            raise UnsupportedError(
                f"prove() cannot take this problem: it has {len(cycles):,} independent side "
                f"constraints that hold with equality, and exact arithmetic takes at most "
                f"{MAX_TIGHT_ROWS:,}. Rely on solution.certificate."
            )
        changes = basis.changes[:, cycles]
        used = np.flatnonzero(np.diff(changes.indptr))
        self.pairs, self.changes = basis.pairs[used], _matrix(changes[used])
        #: What a unit on each cycle does to each row.
        self.effects = _matrix(terms.at(self.pairs.keys)[:, tight[chosen]].T) * self.changes
        self.rows = tight[chosen]

    def met(self) -> RationalPlan:
        """The plan after the change that makes z zero on `rows`."""
        plan = self.plan
        if not self.z[self.rows].any():
            return plan
        amounts = _solved(self.effects, -self.z[self.rows])
        change = np.array((self.changes * amounts).entries(), object)
        return plan.replaced(self.pairs.keys, plan.on(self.pairs) + change)

    def multipliers(self, stated: Instance, y: Array) -> Array:
        """`y`, changed on `rows` so that no cycle has a tilted cost."""
        if not len(self.rows):
            return y
        costs = costs_on(tilted(stated, y), self.pairs, BELOW)
        prices = np.array((fmpq_mat(1, len(costs), list(costs)) * self.changes).entries(), object)
        y = y.copy()
        y[self.rows] += np.array(_solved(self.effects.transpose(), -prices).entries(), object)
        return y


def _matrix(values: Any) -> fmpq_mat:
    listed, matrix = sparse.coo_array(values), fmpq_mat(*values.shape)
    for i, j, value in zip(*listed.coords, rationals(listed.data), strict=True):
        matrix[int(i), int(j)] = value
    return matrix


def _solved(matrix: fmpq_mat, right: Array) -> fmpq_mat:
    """The solution of a square system, or zeros if floats took a singular one for regular."""
    try:
        return matrix.solve(fmpq_mat(len(right), 1, list(right)))
    except ZeroDivisionError:
        return fmpq_mat(len(right), 1, [ZERO] * len(right))
