"""The dual's value, gradient and curvature, on a working set of pairs or on all of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.response import Response
from otmodel.model.terms.assembled import Assembled
from otmodel.numerics.arrays import Array, Plan, distinct, dot
from otmodel.numerics.pairs import Pairs, Rectangle, Support
from otmodel.solvers.auto.newton.dense import Dense, dense_plan, free, respond
from otmodel.solvers.auto.scales import FEW, Scales
from otmodel.solvers.auto.working_set import WorkingSet
from otmodel.solvers.driver.prechecks import require_plan_memory

#: The plan is kept dense above the first share of all pairs if points have `WIDE` partners, and
#: above the second in any case. With fewer partners, steps need many products with the plan.
DENSE, WIDE = (0.12, 0.4), 50
#: Pairs drawn to guess that share.
DRAWS = 4096
#: A pair may be overlooked while its mass is under this share of a point's marginal error.
OVERLOOKED = 1e-5
#: An edge under this share of its nodes' weight is left out of the Newton system.
FAINT = 1e-5


@dataclass(frozen=True)
class Evaluation:
    """The dual at the potentials p = (α, β, λ), where λ belongs to `mass=`."""

    p: Array
    value: float
    #: The marginals and the mass that the potentials call for, and those of the plan.
    wanted: Array
    supplied: Array
    support: Support
    #: The plan on a working set. A dense plan is not kept.
    t: Array

    @property
    def gradient(self) -> Array:
        return self.wanted - self.supplied


class Dual:
    def __init__(self, instance: Instance, scales: Scales, floor: float):
        """A pair whose slack is under `floor` carries next to nothing."""
        self.instance, self.floor, self.m = instance, floor, instance.shape[0]
        #: How far under the floor a working set reaches.
        self.margin = max(scales.reach / 2, scales.spacing / 4)
        random, (m, n) = np.random.default_rng(0), instance.shape
        draws = min(DRAWS, m * n)
        self._draws = rows, cols = random.integers(m, size=draws), random.integers(n, size=draws)
        self._drawn_costs = instance.cost.at(rows, cols)
        self._crowded = DENSE[scales.spread < WIDE] if m * n > FEW * (m + n) else 0.0
        self._set = WorkingSet(instance)
        self._pairs: Response | Dense = Response(
            instance, Pairs.from_keys((m, n), np.zeros(0, int))
        )

    def potentials(self, p: Array) -> tuple[Array, Array]:
        return p[: self.m] + p[-1], p[self.m : -1]

    def share(self, p: Array) -> float:
        """About what share of all pairs `p` brings into play."""
        (alpha, beta), (rows, cols) = self.potentials(p), self._draws
        return float(
            np.mean(self._drawn_costs + self.floor - self.margin <= alpha[rows] + beta[cols])
        )

    def cover(self, p: Array, error: float = 0.0) -> None:
        """Choose pairs that suffice at `p`, but for a mass far under `error`."""
        instance, (m, n), (alpha, beta) = self.instance, self.instance.shape, self.potentials(p)
        faint = float(instance.regularizer.slope(np.array(OVERLOOKED * error / (m + n))))
        if isinstance(self._pairs, Dense) or self._set.covers(alpha - max(faint, self.floor), beta):
            return
        share = self.share(p)
        require_plan_memory(instance.shape, share)
        if share >= self._crowded and not instance.couples:
            self._pairs = dense_plan(instance)
        else:
            self._set.price(alpha + self.margin - self.floor, beta)
            self._pairs = Response(instance, self._set.pairs, self._set.costs)

    def include(self, point: Evaluation) -> None:
        """Add the pairs in play at `point`. Slacks are linear, so they then suffice between."""
        if isinstance(self._pairs, Response) and self._pairs.support is not point.support:
            assert isinstance(point.support, Pairs)
            assert isinstance(self._pairs.support, Pairs)
            used = point.support.keys[
                point.t > self.instance.regularizer.plan(np.array(self.floor))
            ]
            keys = distinct(np.append(self._pairs.support.keys, used))
            self._pairs = Response(self.instance, Pairs.from_keys(self.instance.shape, keys))

    def at(self, p: Array) -> Evaluation:
        instance, (alpha, beta) = self.instance, self.potentials(p)
        support: Support
        if isinstance(self._pairs, Dense):
            support, t = Rectangle(instance.shape), np.zeros(0)
            rows, cols, value = self._pairs.sums(alpha, beta)
        else:
            support, (x, t) = self._pairs.support, respond(self._pairs, alpha, beta)
            rows, cols = support.marginals(t)
            value = self._pairs.omega.total(t) - dot(x, t)
        wanted = []
        for side, potential in zip(instance.sides, (p[: self.m], beta), strict=True):
            value += float(side.term.dual(potential, side.rounded).sum())
            wanted.append(side.term.marginal(potential, side.rounded))
        mass = instance.mass_term.wanted(rows.sum())
        supplied = np.concatenate([rows, cols, [rows.sum()]])
        return Evaluation(
            p, value + mass * p[-1], np.concatenate([*wanted, [mass]]), supplied, support, t
        )

    def plan(self, point: Evaluation) -> Plan:
        if isinstance(point.support, Rectangle) and isinstance(self._pairs, Dense):
            return self._pairs.plan(*self.potentials(point.p))
        return point.support.matrix(point.t)

    def curvature(self, point: Evaluation) -> tuple[Support, tuple[Array, Any], Any]:
        """The pairs whose mass responds to their slack, how fast, and their blocks."""
        regularizer, support, t = self.instance.regularizer, point.support, point.t
        if isinstance(support, Rectangle):
            assert isinstance(self._pairs, Dense)
            return support, (self._pairs.rates(*self.potentials(point.p)), None), None
        rates = np.where(t > 0, 1 / regularizer.curvature(t), 0)
        rows, cols = support.marginals(rates)
        used = rates > FAINT * np.minimum(rows[support.rows], cols[support.cols])
        support, t = support[used], t[used]
        omega = Assembled(regularizer, support)
        stiff = np.where(free(t, self.instance.limits(support)), 0, np.inf)
        return support, omega.inverse_hessian(t, stiff), omega.blocks
