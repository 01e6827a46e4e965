"""A block of variables 0 ≤ x ≤ limit, with the multipliers z and y of those two bounds.

The central path is x·z = (limit − x)·y = μ·s, where μ is a cost and s a mass. A block knows its
part of the objective and of the constraints A·x = b, whose multipliers are the potentials p.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.terms.assembled import Assembled
from otmodel.numerics.arrays import Array, dot
from otmodel.numerics.pairs import Support

#: A corrector brings the products x·z back to within this factor of their target.
SPREAD = 10
#: Stands for no limit among variables that have one. The mass is about 1.
AMPLE_LIMIT = 1e30
#: No weight s falls under this share of a typical one: its variable would block steps for nothing.
LEAST_WEIGHT = 1e-2


class Step(NamedTuple):
    """A direction, as the relative changes of x, z, limit − x and y."""

    x: Array
    z: Array
    room: Any = 0.0
    y: Any = 0.0


def limits_on(instance: Instance, support: Support) -> Array | None:
    limits = instance.limits(support)
    return None if limits is None else np.minimum(limits, AMPLE_LIMIT)


class Variables(ABC):
    x: Array
    z: Array
    s: Array
    #: `None` if no variable has a limit.
    limits: Array | None = None
    y: Any = 0.0
    #: limit − x, which is kept apart since that difference would cancel.
    room: Array

    def bound(self, limits: Array, mu: float) -> None:
        """Give the variables these limits, with central multipliers."""
        self.limits, self.room = limits, limits - self.x
        self.y = self.s / self.room * mu

    @abstractmethod
    def times(self, x: Array) -> Array:
        """A·x."""

    @abstractmethod
    def adjoint(self, p: Array) -> Array:
        """Aᵀ·p."""

    @abstractmethod
    def derivatives(self) -> tuple[float, Array]:
        """The objective at x, and its gradient."""

    @abstractmethod
    def invert(self, barrier: Array) -> None:
        """Prepare `respond` for the objective's Hessian plus the diagonal `barrier`."""

    @abstractmethod
    def respond(self, force: Array) -> Array:
        """The inverse of that matrix, times `force`."""

    @property
    def weight(self) -> float:
        """The sum of s over all bounds: the duality gap on the central path, for μ = 1."""
        return float(self.s.sum()) * (1 if self.limits is None else 2)

    def reweigh(self, typical: float) -> None:
        """Set s to `typical`^¼ times the ¾-th power of the distance to the nearer bound.

        Under equal weights a million far pairs together carry so much mass that the path bends,
        and steps are short. Now a far pair's mass falls as the fourth power of its slack.
        """
        root = np.sqrt(self.x if self.limits is None else np.minimum(self.x, self.room))
        self.s = np.maximum(root * np.sqrt(root * np.sqrt(typical)), LEAST_WEIGHT * typical)

    def linearize(self, p: Array, proximal: float, mu: float) -> tuple[Array, Array]:
        """The objective, the gap, the dual residual's cost, Σs and the least x·z/s; and A·x."""
        x, (objective, gradient) = self.x, self.derivatives()
        self.reduced = gradient - self.adjoint(p)
        if mu:
            # Under curvature a step leaves a dual residual. z absorbs it while it stays central.
            central = mu * self.s / x
            least, most = np.minimum(self.z, central / SPREAD), np.maximum(self.z, central * SPREAD)
            self.z = np.clip(self.reduced + self.y, least, most)
        residual, barrier = self.reduced - self.z, self.z / x
        self.products = [x * self.z]
        if proximal:
            barrier += proximal / (x + self.s)
        if self.limits is not None:
            residual += self.y
            barrier += self.y / self.room
            self.products.append(self.room * self.y)
        self.invert(barrier)
        gap, lowest = self._spread(self.products)
        return np.array(
            [objective, gap, dot(np.abs(residual), x), self.weight, lowest]
        ), self.times(x)

    def aim(self, mu: float, trust: float = 0.0) -> Array:
        """Aim at the central point of `mu`, less `trust` times the forecast's second-order error.

        Returns what that alone, with the potentials held, adds to A·x.
        """
        self.targets = [mu * self.s] * len(self.products) if mu else []
        if trust:
            errors = self.forecast[:2], self.forecast[2:]
            self.targets = [
                target - trust * first * second * products
                for target, products, (first, second) in zip(
                    self.targets, self.products, errors, strict=False
                )
            ]
        return self._pushed()

    def correct(self, mu: float, primal: float, dual: float) -> Array:
        """Gondzio's corrector: also undo the outliers among the products after a longer step."""
        goal, step = mu * self.s, self.step
        for k, (own, multiplier) in enumerate((step[:2], step[2:])[: len(self.products)]):
            products = self.products[k] * (1 + primal * own) * (1 + dual * multiplier)
            pull = np.clip(products, goal / SPREAD, goal * SPREAD) - products
            self.targets[k] = self.targets[k] + np.maximum(pull, -SPREAD * goal)
        return self._pushed()

    def _pushed(self) -> Array:
        self.force = self.targets[0] / self.x - self.reduced if self.targets else -self.reduced
        if len(self.targets) > 1:
            self.force -= self.targets[1] / self.room
        return self.times(self.respond(self.force))

    def absorb(self, dp: Array) -> Array:
        """Make a change of the potentials part of the aim, and return what that adds to A·x."""
        self.force = self.force + self.adjoint(dp)
        return self.times(self.respond(self.force))

    def follow(self, dp: Array) -> Array:
        """Set `step` for this change of the potentials. Returns the primal's and dual's falls."""
        dx = self.respond(self.force + self.adjoint(dp))
        x = dx / self.x
        z = (self.targets[0] / self.products[0] - 1 if self.targets else -1) - x
        self.step, falls = Step(x, z), [x.min(), z.min()]
        if self.limits is not None:
            room = -dx / self.room
            y = (self.targets[1] / self.products[1] - 1 if self.targets else -1) - room
            self.step = Step(x, z, room, y)
            falls = np.minimum(falls, [room.min(), y.min()]).tolist()
        if not self.targets:
            self.forecast = self.step
        return np.array(falls)

    def outlook(self, primal: float, dual: float) -> Array:
        """The gap, and the least x·z/s, after so much of the step."""
        step = self.step
        sides = zip(self.products, (step[:2], step[2:]), strict=False)
        return np.array(
            self._spread([p * (1 + primal * x) * (1 + dual * z) for p, (x, z) in sides])
        )

    def _spread(self, products: list[Array]) -> tuple[float, float]:
        return sum(float(p.sum()) for p in products), min((p / self.s).min() for p in products)

    def advance(self, primal: float, dual: float) -> None:
        """Take so much of the step. The arrays are new, since a candidate may hold the old."""
        self.x, self.z = self.x * (1 + primal * self.step.x), self.z * (1 + dual * self.step.z)
        if self.limits is not None:
            self.room = self.room * (1 + primal * self.step.room)
            self.y = self.y * (1 + dual * self.step.y)


class Entries(Variables):
    """The plan on a support. Its targets' nodes start at `first`."""

    def __init__(self, instance: Instance, support: Support, first: int, costs: Array):
        self.instance, self.first = instance, first
        self.place(support, costs)

    def place(self, support: Support, costs: Array) -> None:
        self.support, self.costs = support, costs
        self.omega = Assembled(self.instance.regularizer, support)
        self.blocks = self.omega.blocks

    def times(self, x: Array) -> Array:
        sums, support = np.zeros(self.first + self.support.shape[1]), self.support
        rows, cols = support.marginals(x)
        sums[: support.shape[0]][support.down], sums[self.first :][support.across] = rows, cols
        return sums

    def adjoint(self, p: Array) -> Array:
        return p.take(self.support.rows) + p[self.first :].take(self.support.cols)

    def derivatives(self) -> tuple[float, Array]:
        value = dot(self.costs, self.x)
        if not self.instance.regularized:
            return value, self.costs
        return value + self.omega.total(self.x), self.costs + self.omega.gradient(self.x)

    def invert(self, barrier: Array) -> None:
        self.curvature = self.omega.inverse_hessian(self.x, barrier)

    def respond(self, force: Array) -> Array:
        own, rank_one = self.curvature
        if rank_one is None:
            return own * force
        v, s = rank_one
        return own * force + v * (s * self.blocks.sums(v * force))[self.blocks.index]
