"""A regularizer summed over a set of pairs: all that a solver needs of one."""

from __future__ import annotations

from typing import NamedTuple

from otmodel.model.terms.base import Regularizer
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Support


class Curvature(NamedTuple):
    """An inverse Hessian: a diagonal, and under a group term (v, s) for s·v·vᵀ in each block."""

    diagonal: Array
    rank_one: tuple[Array, Array] | None = None


class Assembled:
    """Σ_j Ω(t_j), for the entries t of a plan on `support`."""

    def __init__(self, regularizer: Regularizer, support: Support):
        self._regularizer = regularizer
        #: Which entries the term couples.
        self.blocks = regularizer._blocks(support)

    def total(self, t: Array) -> float:
        return float(self._regularizer._total(t, self.blocks))

    def gradient(self, t: Array) -> Array:
        return self._regularizer._gradient(t, self.blocks)

    def inverse_hessian(self, t: Array, extra: Array | float) -> Curvature:
        """(∇²Ω + diag(`extra`))⁻¹."""
        return Curvature(*self._regularizer._inverse_hessian(t, extra, self.blocks))

    def plan(self, x: Array, limits: Array | None) -> Array:
        """∇δ(x): the plan that these slacks call for, within the capacities."""
        return self._regularizer._respond(x, self.blocks, limits)
