"""How the plan responds to the potentials on a set of pairs: the dual's gradient and best moves."""

from __future__ import annotations

import numpy as np

from otmodel.model.arrays import TINY, Array, dot
from otmodel.model.instance import Instance
from otmodel.model.pairs import Support
from otmodel.model.roots import increasing_root

#: A best potential is accepted when its marginal is this accurate, relatively.
MARGINAL_ACCURACY = 1e-14


class Response:
    """The dual of `instance`, with all pairs outside `support` left out. Floats, not bounds."""

    def __init__(self, instance: Instance, support: Support):
        self.instance, self.support = instance, support
        self.regularizer = instance.regularizer
        self.costs, self.limits = instance.cost.on(support), instance.limits(support)
        self.blocks = self.regularizer._blocks(support)

    def slack(self, alpha: Array, beta: Array) -> Array:
        """x = α + β − C."""
        return alpha[self.support.rows] + beta[self.support.cols] - self.costs

    def plan(self, alpha: Array, beta: Array) -> Array:
        """∇δ(x), as values on the support."""
        return self.regularizer._respond(self.slack(alpha, beta), self.blocks, self.limits)

    def dual_value(self, alpha: Array, beta: Array, t: Array) -> float:
        """D(α, β), given t = `plan(α, β)`, by the Fenchel equality δ(x) = x·t − Ω(t)."""
        x = self.slack(alpha, beta)
        if self.instance.cost.forbids:
            x = np.where(t > 0, x, 0)
        value = float(self.regularizer._total(t, self.blocks)) - dot(x, t)
        for side, potential in zip(self.instance.sides, (alpha, beta), strict=True):
            value += float(side.term.dual(potential, side.rounded).sum())
        return value

    def rates(self, t: Array) -> Array:
        """How fast each entry of the plan grows when all slacks rise together."""
        free = t > 0 if self.limits is None else (t > 0) & (t < self.limits)
        diagonal, rank_one = self.regularizer._inverse_hessian(
            t, np.where(free, 0, np.inf), self.blocks
        )
        if rank_one is None:
            return diagonal
        v, s = rank_one
        return diagonal + v * (s * self.blocks.sums(v))[self.blocks.index]

    def best(
        self, axis: int, alpha: Array, beta: Array, accuracy: float = MARGINAL_ACCURACY
    ) -> Array:
        """The α (axis 0) or β (axis 1) that maximizes the dual while the other is held.

        Each entry solves one monotone equation: the plan's marginal equals the one called for.
        Under a group term the rows are coupled, so α is then only an approximate best. Without
        a regularizer it is the c-transform, which takes no account of capacities.
        """
        side, support = self.instance.sides[axis], self.support
        term, a, start = side.term, side.rounded, (alpha, beta)[axis]
        sums, maxima = (
            (support.col_sums, support.col_max) if axis else (support.row_sums, support.row_max)
        )
        low, high = term.potential_bounds()
        base = (
            self.slack(alpha, np.zeros(len(beta)))
            if axis
            else self.slack(np.zeros(len(alpha)), beta)
        )
        top, index = maxima(base), support.cols if axis else support.rows
        if not self.regularizer._smooth:
            return np.clip(np.where(top > -np.inf, -top, start), low, high)
        reachable = top > -np.inf

        def equation(potential: Array) -> tuple[Array, Array]:
            t = self.regularizer._respond(base + potential[index], self.blocks, self.limits)
            supplied, wanted = sums(t), term.marginal(potential, a)
            rate, give = sums(self.rates(t)), 1 / term.curvature(wanted, a)
            # In logarithms the equation is linear for entropy and KL, and never overflows.
            positive = (supplied > 0) & (wanted > 0)
            value = np.where(positive, np.log(supplied / wanted), (supplied - wanted) / scale)
            slope = np.where(positive, rate / supplied + give / wanted, (rate + give) / scale)
            settled = ((potential >= high) & (value < 0)) | ((potential <= low) & (value > 0))
            settled |= ~reachable & ((wanted <= accuracy * scale) & (wanted >= 0) | side.fixed)
            return np.where(settled, 0, value), slope

        scale = (
            np.maximum(a, TINY) if side.fixed else np.where(a > 0, a, self.instance.typical_mass)
        )
        # One entry alone would carry the weight at this potential, so the root is near it.
        alone = np.where(reachable, self.regularizer.slope(scale) - top, start)
        width = scale * self.regularizer.curvature(scale)
        stride = width + np.abs(start - alone)
        return np.clip(increasing_root(equation, start, stride, accuracy), low, high)
