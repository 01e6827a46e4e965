"""The relaxed primal as its methods see it: a plan on listed pairs, with prices and a gap."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from otmodel.model.response import MARGINAL_ACCURACY, pressed
from otmodel.model.views.smooth import Primal
from otmodel.numerics.arrays import Array, Plan, dot
from otmodel.numerics.roots import increasing_root
from otmodel.solvers.protocol import Iterate

#: A marginal counts as at least this share of its weight when a step is scaled by it.
LEAST_SHARE = 1e-9


class PrimalPoint:
    """A plan `t` on the pairs of `primal`, with estimates of the two potentials."""

    def __init__(self, primal: Primal, t: Array, alpha: Array, beta: Array):
        self.primal, self.t, self.alpha, self.beta = primal, t, alpha, beta

    @cached_property
    def reduced(self) -> Array:
        """C + Ω′(T) − α − β. At the optimum it is zero wherever T is between its bounds."""
        pairs = self.primal.pairs
        return self.primal.unit_costs(self.t) - self.alpha[pairs.rows] - self.beta[pairs.cols]

    @cached_property
    def violation(self) -> Array:
        """By how much each α must fall so that no pair with room asks for more mass."""
        demand = np.where(self.t < self.primal.limits, -self.reduced, 0)
        return np.maximum(self.primal.pairs.row_max(demand), 0)

    @cached_property
    def errors(self) -> list[Array]:
        """Each marginal minus the one that its potential calls for once α has fallen."""
        errors = []
        for axis, potential in enumerate((self.alpha - self.violation, self.beta)):
            side = self.primal.instance.sides[axis]
            excess = self.primal.sums(axis, self.t) - side.term.marginal(potential, side.rounded)
            errors.append(np.where(pressed(side.term, potential, excess), 0, excess))
        return errors

    @cached_property
    def gap(self) -> float:
        """About the gap on these pairs: complementary slackness, and what α's fall costs."""
        slack = np.maximum(self.reduced + self.violation[self.primal.pairs.rows], 0)
        return dot(self.t, slack) + dot(np.abs(self.errors[0]), self.violation) / 2

    def iterate(self, gap: float) -> Iterate:
        def candidate() -> tuple[Plan, Array, Array]:
            return self.primal.pairs.matrix(self.t.copy()), self.alpha - self.violation, self.beta

        error = float(sum(np.abs(errors).sum() for errors in self.errors))
        return Iterate(candidate, self.primal.value(self.t), error, gap)


def penalty_curvature(primal: Primal, axis: int, t: Array) -> Array:
    """The second derivative of a smooth marginal term, for each of its points."""
    side = primal.instance.sides[axis]
    marginal = np.maximum(primal.sums(axis, t), LEAST_SHARE * side.rounded)
    return side.term.curvature(marginal, side.rounded)


def regularizer_curvature(primal: Primal, t: Array) -> Array:
    """The second derivative of the regularizer, for each pair."""
    return primal.regularizer.curvature(np.maximum(t, LEAST_SHARE / max(len(t), 1)))


def entry_counts(primal: Primal, axis: int, t: Array) -> Array:
    """How many entries each point uses, or one. Moving together, they multiply its curvature."""
    return np.maximum(primal.sums(axis, t > 0), 1)


def project(primal: Primal, axis: int, y: Array, step: Array, start: Array) -> tuple[Array, Array]:
    """The t within its bounds that minimizes Σ (t − y)²/(2·step) + one side's term, and its price.

    For `Equal` that is the projection of each line of y on a simplex, by Michelot's method.
    """
    side, index = primal.instance.sides[axis], primal.index[axis]
    term, a = side.term, side.rounded

    def plan(potential: Array) -> Array:
        return np.minimum(np.maximum(y + step * potential[index], 0), primal.limits)

    def equation(potential: Array) -> tuple[Array, Array]:
        t, wanted = plan(potential), term.marginal(potential, a)
        excess = primal.sums(axis, t) - wanted
        rate = primal.sums(axis, np.where((t > 0) & (t < primal.limits), step, 0))
        return (
            np.where(pressed(term, potential, excess), 0, excess),
            rate + 1 / term.curvature(wanted, a),
        )

    root = increasing_root(equation, start, np.maximum(np.abs(start), 1), MARGINAL_ACCURACY * a)
    potential = np.clip(root, *term.potential_bounds())
    return plan(potential), potential
