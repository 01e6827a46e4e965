"""How the plan responds to the potentials on a set of pairs: the dual's gradient and best moves."""

from __future__ import annotations

from typing import Any

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.terms.assembled import Assembled
from otmodel.model.terms.base import MarginalTerm
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, dot
from otmodel.numerics.pairs import Support
from otmodel.numerics.roots import MAX_STEPS, increasing_root

#: A best potential is accepted when its marginal is this accurate, relatively.
MARGINAL_ACCURACY = 1e-14
#: The first step towards a best potential may span this many widths of the regularizer. Under
#: entropy, that covers a marginal shared by e⁸ entries.
WIDTHS = 8


def pressed(term: MarginalTerm, potential: Array, excess: Array) -> Array:
    """Where a marginal is off by `excess`, but the potential's bounds forbid a correction."""
    low, high = term.potential_bounds()
    return np.where(excess < 0, potential >= high, potential <= low)


def edge_weights(curvature: tuple[Array, tuple[Array, Array] | None], blocks: Any) -> Array:
    """How fast each pair's mass grows when all the slacks of its column rise together."""
    own, rank_one = curvature
    if rank_one is None:
        return own
    v, s = rank_one
    return own + v * (s * blocks.sums(v))[blocks.index]


class Response:
    """The dual of `instance`, with all pairs outside `support` left out. Floats, not bounds."""

    def __init__(self, instance: Instance, support: Support, costs: Array | None = None):
        self.instance, self.support = instance, support
        self.regularizer = instance.regularizer
        self.costs = instance.cost.on(support) if costs is None else costs
        self.limits = instance.limits(support)
        self.omega = Assembled(self.regularizer, support)
        self.blocks = self.omega.blocks

    def slack(self, alpha: Array, beta: Array) -> Array:
        """x = α + β − C."""
        return alpha[self.support.rows] + beta[self.support.cols] - self.costs

    def plan(self, alpha: Array, beta: Array) -> Array:
        """∇δ(x), as values on the support."""
        return self.regularizer._respond(self.slack(alpha, beta), self.blocks, self.limits)

    def sums(self, axis: int, values: Array) -> Array:
        """One sum for each source (axis 0) or each target (axis 1)."""
        return self.support.col_sums(values) if axis else self.support.row_sums(values)

    def dual_value(self, alpha: Array, beta: Array, t: Array, level: float = 0.0) -> float:
        """D(α, β), given t = `plan(α + level, β)`, by the Fenchel equality δ(x) = x·t − Ω(t).

        `level` is the multiplier of `mass=`.
        """
        x = self.slack(alpha + level, beta)
        if self.instance.cost.forbids:
            x = np.where(t > 0, x, 0)
        value = float(self.regularizer._total(t, self.blocks)) - dot(x, t)
        for side, potential in zip(self.instance.sides, (alpha, beta), strict=True):
            value += float(side.term.dual(potential, side.rounded).sum())
        # Only a plan so large that it overflows gives no number, and the dual is then far below.
        return value + level * self.instance.typical_mass if np.isfinite(value) else -np.inf

    def rates(self, t: Array) -> Array:
        """How fast each entry of the plan grows when all slacks rise together."""
        free = t > 0 if self.limits is None else (t > 0) & (t < self.limits)
        if self.blocks is None:
            return np.where(free, self.regularizer._inverse_hessian(t, 0.0, None)[0], 0.0)
        curvature = self.regularizer._inverse_hessian(t, np.where(free, 0, np.inf), self.blocks)
        return edge_weights(curvature, self.blocks)

    def best(
        self, axis: int, alpha: Array, beta: Array, accuracy: float = MARGINAL_ACCURACY
    ) -> Array:
        """The α (axis 0) or β (axis 1) that maximizes the dual while the other is held.

        Under a group term the rows are coupled, so α is then only an approximate best. Without
        a regularizer it is the c-transform, which takes no account of capacities.
        """
        if self.regularizer._smooth:
            return self.balanced(axis, alpha, beta, accuracy)[0]
        top = self._leading(axis, alpha, beta)[1]
        bounds = self.instance.sides[axis].term.potential_bounds()
        return np.clip(np.where(top > -np.inf, -top, (alpha, beta)[axis]), *bounds)

    def balanced(
        self,
        axis: int,
        alpha: Array,
        beta: Array,
        accuracy: float = MARGINAL_ACCURACY,
        steps: int = MAX_STEPS,
    ) -> tuple[Array, Array]:
        """`best` for a smooth regularizer, with the plan that it calls for.

        Each entry solves one monotone equation: the marginal supplied equals the one wanted.
        Newton's method is applied to φ′(supplied) = φ′(wanted). That is linear under entropy, so
        one step gives the log-sum-exp; under the squared norm the steps are those of Michelot's
        projection on the simplex.
        """
        side, phi = self.instance.sides[axis], self.regularizer
        term, a, (low, high) = side.term, side.rounded, side.term.potential_bounds()
        index = self.support.cols if axis else self.support.rows
        base, top = self._leading(axis, alpha, beta)
        reachable = top > -np.inf
        # The unknown is each line's largest slack, which keeps its digits however small γ is.
        top = np.where(reachable, top, 0)
        base -= top[index]
        scale = np.maximum(
            a if side.fixed else np.where(a > 0, a, self.instance.typical_mass), TINY
        )
        t = base

        def equation(lead: Array) -> tuple[Array, Array]:
            nonlocal t
            t, potential = phi._respond(base + lead[index], self.blocks, self.limits), lead - top
            supplied, wanted = self.sums(axis, t), term.marginal(potential, a)
            excess, give = supplied - wanted, 1 / term.curvature(wanted, a)
            noise = accuracy * np.abs(wanted) + 4 * ROUNDOFF * give * np.abs(potential)
            settled = np.abs(excess) < np.where(reachable, noise, noise + accuracy * scale)
            settled |= pressed(term, potential, excess) | (~reachable & side.fixed)
            if settled.all():
                return np.zeros(len(a)), give
            rate = self.sums(axis, self.rates(t))
            value = phi.slope(supplied) - phi.slope(wanted)
            slope = phi.curvature(supplied) * rate + phi.curvature(wanted) * give
            usable = (np.minimum(supplied, wanted) > 0) & np.isfinite(value + slope) & (value != 0)
            value, slope = np.where(usable, value, excess), np.where(usable, slope, rate + give)
            return np.where(settled, 0, value), slope

        with np.errstate(all="ignore"):
            start = np.clip((alpha, beta)[axis], low, high) + top
            # One entry alone would carry the weight at the slack φ′(a), so the root is near that.
            stride = WIDTHS * scale * phi.curvature(scale) + np.abs(start - phi.slope(scale))
            free = (
                increasing_root(
                    equation, start, np.where(np.isfinite(stride), stride, 1), steps=steps
                )
                - top
            )
            potential = np.clip(free, low, high)
            if not np.array_equal(potential, free):
                t = phi._respond(base + (potential + top)[index], self.blocks, self.limits)
        return potential, t

    def _leading(self, axis: int, alpha: Array, beta: Array) -> tuple[Array, Array]:
        """The slacks without the potential of `axis`, and the largest on each of its lines."""
        support = self.support
        base = (alpha[support.rows] if axis else beta[support.cols]) - self.costs
        return base, support.col_max(base) if axis else support.row_max(base)
