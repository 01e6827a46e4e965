"""What a gap is measured against. docs/certificates.md states the definition and its reasons."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from otmodel.model.costs.base import ALL
from otmodel.model.implicit import Gibbs, explicit
from otmodel.model.instance import Instance
from otmodel.model.objective import Objective, evaluate, marginal_error
from otmodel.numerics.arrays import TINY, Array, Plan, dot
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import map_slabs
from otmodel.verification.baseline import Baseline, baseline

#: The share of their terms' magnitudes that the two bounds may lose to rounding: 256 roundoffs.
RESOLUTION = 2.0**-45
#: Where the baseline is optimal, the scale is the price of sending this share of the mass astray.
ASTRAY = 0.1
#: Costs read to find that price.
PROBED = 2**16


class Yardstick:
    """The scale and the resolution of the objective near a feasible `plan`.

    Potentials can only raise the resolution, so they must not come from an answer on trial.
    """

    def __init__(
        self,
        instance: Instance,
        plan: Plan,
        objective: Objective,
        potentials: tuple[Array, Array] | None,
    ):
        self.instance, self._plan, self.objective = instance, plan, objective
        self.potentials, self.mass = potentials, float(objective.marginals[0].sum())

    @cached_property
    def plan(self) -> Plan:
        """Of an entropic plan only rows are read, so it need not be built."""
        return self._plan if isinstance(self._plan, Gibbs) else explicit(self._plan)

    @classmethod
    def at(
        cls, instance: Instance, plan: Plan, potentials: tuple[Array, Array] | None = None
    ) -> Yardstick:
        return cls(instance, plan, evaluate(instance, plan), potentials)

    def relative(self, error: float) -> float:
        with np.errstate(all="ignore"):
            # The scale takes passes over the cost, which an error within the resolution spares.
            scale = self.scale if self.resolution < error < math.inf else 0.0
            return relative_error(error, scale, self.resolution)

    def price_of_rounding(self, upper: float) -> float:
        """What it costs to make the plan exactly feasible, if it is off by no more than rounding.

        Weights that balance on paper seldom do in floats, and the crumb that is left over may have
        to take a dear pair. No plan of floats could do better.
        """
        instance, objective = self.instance, self.objective
        with np.errstate(all="ignore"):
            if not marginal_error(instance, *objective.marginals) <= RESOLUTION * self.mass:
                return 0.0
            floors = [side.term.potential_bounds()[0] for side in instance.sides]
            dearest = max(instance.cost.largest, *(-f for f in floors if f > -np.inf), 0.0)
            excess = upper - objective.value
            return excess if 0 < excess <= RESOLUTION * self.mass * dearest < math.inf else 0.0

    @cached_property
    def scale(self) -> float:
        """What the plan pays that another might not."""
        objective, least = self.objective, baseline(self.instance)
        paid = objective.value - objective.smoothing
        excess = min(max(paid - least.value, 0.0), objective.magnitude)
        # The stand-in may pass the optimum's own size only if that is zero and the plan misses it.
        most = abs(least.value) + self._regularizer_scale or (math.inf if excess else 0.0)
        if excess < most:
            excess = max(excess, min(self._stand_in(least), most))
        return excess + self._regularizer_scale

    @cached_property
    def resolution(self) -> float:
        """How far the last bits of the data, of the plan and of the potentials move the bounds."""
        instance, objective = self.instance, self.objective
        size = objective.magnitude + self._regularizer_scale
        for side, x in zip(instance.sides, objective.marginals, strict=True):
            if side.term.smooth:
                x, a = x[x > 0], side.rounded[x > 0]
                size += float(np.nansum(RESOLUTION * x * side.term.curvature(x, a) * x))
                if instance.mass is not None:
                    # The multiplier of `mass=` hides this side's own potentials, its slopes.
                    size += float(np.nansum(x * np.abs(side.term.slope(x, a))))
        underflow = TINY * (instance.cost.count + sum(instance.shape)) / math.sqrt(RESOLUTION)
        # A computed cost has an error of its own, which enters both bounds.
        cost, size = instance.cost, size + self._priced_weights(size)
        errors = cost.relative_error * size + cost.root_error * math.sqrt(size * self.mass)
        return RESOLUTION * size + 4 * (errors + cost.absolute_error * self.mass) + underflow

    @cached_property
    def _regularizer_scale(self) -> float:
        """Σ t²φ″(t) with each source's mass spread evenly: unlike Ω, it has no constant part."""
        instance, rows = self.instance, self.objective.marginals[0]
        if not instance.regularized:
            return 0.0
        partners = max(instance.cost.count / instance.shape[0], 1)
        rows = rows[rows > math.sqrt(TINY) * self.mass]
        return dot(rows, rows / partners * instance.regularizer.curvature(rows / partners))

    def _priced_weights(self, size: float) -> float:
        """Σ mass × |potential|, but for potentials larger than any that the plan's prices need."""
        if self.potentials is None or not self.mass:
            return 0.0
        masses, points = np.concatenate(self.objective.marginals), sum(self.instance.shape)
        sizes = [
            np.where(x > 0, np.abs(potential), 0)
            for x, potential in zip(self.objective.marginals, self.potentials, strict=True)
        ]
        price = size / self.mass
        for side, x, own in zip(self.instance.sides, self.objective.marginals, sizes, strict=True):
            if side.term.smooth or side.term.potential_bounds()[0] > -np.inf:
                price = max(price, min(dot(x, own) / self.mass, -side.term.potential_bounds()[0]))
        # A potential is a sum of prices along a path of the plan.
        if max(own.max() for own in sizes) > points * price:
            price = max(price, self._dearest_used())
        return dot(masses, np.minimum(np.concatenate(sizes), points * price))

    def _dearest_used(self) -> float:
        """The highest price paid. Dust counts only so far that it resolves no less than it pays."""
        cost, plan = self.instance.cost, self.plan

        def dearest(costs: Array, t: Array) -> float:
            shares = np.minimum(t / (RESOLUTION * self.mass), 1)
            return float((np.abs(costs) * shares).max(where=t > 0, initial=0))

        if sparse.issparse(plan):
            pairs, t = Pairs.of(plan)
            return dearest(cost.on(pairs), t)
        return max(map_slabs(lambda rows: dearest(cost.block(rows, ALL), plan[rows]), *plan.shape))

    def _stand_in(self, least: Baseline) -> float:
        """The price of sending `ASTRAY` of the mass on a detour: by a pair that the baseline shuns.

        If the plan takes any, their mean price counts, so that unused costs have no say. Otherwise
        it is a typical source's cheapest.
        """
        instance, plan, (m, n) = self.instance, self.plan, self.instance.shape
        rows = np.unique(np.linspace(0, m - 1, min(m, PROBED // n + 1)).astype(int))
        probed = Pairs((m, n), np.repeat(rows, n), np.tile(np.arange(n), len(rows)))

        def detours(pairs: Pairs) -> Array:
            alpha, beta = least.alpha[pairs.rows], least.beta[pairs.cols]
            reduced = instance.cost.on(pairs) - alpha - beta
            return np.where(reduced > RESOLUTION * (np.abs(alpha) + np.abs(beta)), reduced, np.inf)

        used, t = Pairs.of(plan) if sparse.issparse(plan) else (probed, plan[rows].ravel())
        if (taken := (t > 0) & ((prices := detours(used)) < np.inf)).any():
            price = float(np.average(prices[taken], weights=t[taken] / t[taken].max()))
        else:
            prices = np.sort(detours(probed).reshape(len(rows), n).min(axis=1))
            price = float(prices[max(int(np.sum(prices < np.inf)) - 1, 0) // 2])
        # Missing a penalized marginal is a detour too.
        for side, x in zip(instance.sides, self.objective.marginals, strict=True):
            if side.term.smooth and x.any():
                prices = x[x > 0] * side.term.curvature(x[x > 0], side.rounded[x > 0])
                price = min(price, float(np.average(prices, weights=x[x > 0])))
            price = min(price, -side.term.potential_bounds()[0])
        return ASTRAY * moving_mass(instance, self.mass) * price if price < np.inf else 0.0


def relative_error(error: float, scale: float, resolution: float) -> float:
    """What an error in the objective has beyond the resolution, as a share of the scale."""
    if not all(map(math.isfinite, (error, scale + resolution))):
        return math.inf
    return max(error - resolution, 0.0) / (scale + resolution)


def moving_mass(instance: Instance, moved: float) -> float:
    """The mass that a plan moves, or if that is next to none, the least that a point offers."""
    weights = np.concatenate([side.rounded for side in instance.sides])
    return max(moved, 0.0 if instance.fixed_mass else float(weights[weights > 0].min()))
