"""The smoothed dual as its methods see it: value, derivatives, and the best α or β."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.response import Response, pressed
from otmodel.model.views.smooth import CROWDED
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Rectangle
from otmodel.solvers.first_order.working_set import WorkingSet, require_room
from otmodel.solvers.protocol import Iterate

#: A weight counts as at least this share of the mean one when a step is scaled by it.
LEAST_WEIGHT = 1e-9
#: Working sets tried in one exact update. One that is too small gives too high a potential, so the
#: second, built at that potential, is large enough. The third allows for rounding.
WORKING_SETS = 3


class Potentials(NamedTuple):
    alpha: Array
    beta: Array
    #: λ, the multiplier of `mass=`. The slack is α + λ + β − C.
    level: float = 0.0

    def moved(self, axis: int, potential: Array) -> Potentials:
        return self._replace(beta=potential) if axis else self._replace(alpha=potential)


class Derivatives(NamedTuple):
    """The negated dual's derivatives in each of one side's potentials."""

    #: The gradient: the plan's marginal minus the one that the potential calls for.
    excess: Array
    #: The projected gradient: the same, but zero where the potential's bounds forbid a correction.
    error: Array
    #: The Hessian's diagonal, raised where the point has too little mass for it to guide a step.
    curvature: Array

    @property
    def gains(self) -> Array:
        """About twice what the dual gains if one potential alone is corrected."""
        return self.error**2 / self.curvature


def derivatives(
    instance: Instance, axis: int, potential: Array, supplied: Array, rate: Array
) -> Derivatives:
    """From the marginal `supplied`, and the `rate` at which it grows with the potential."""
    term, a = instance.sides[axis].term, instance.sides[axis].rounded
    wanted = term.marginal(potential, a)
    excess = supplied - wanted
    least = 1 / instance.regularizer.curvature(np.maximum(wanted, LEAST_WEIGHT / len(a)))
    curvature = np.maximum(rate, least) + 1 / term.curvature(wanted, a)
    return Derivatives(excess, np.where(pressed(term, potential, excess), 0, excess), curvature)


@dataclass(frozen=True)
class DualPoint:
    """The dual at some potentials, with the plan `t` that they call for."""

    potentials: Potentials
    response: Response
    t: Array

    @cached_property
    def value(self) -> float:
        alpha, beta, level = self.potentials
        return self.response.dual_value(alpha, beta, self.t, level)

    @cached_property
    def supplied(self) -> list[Array]:
        """The plan's two marginals."""
        return [self.response.sums(axis, self.t) for axis in (0, 1)]

    @cached_property
    def rates(self) -> list[Array]:
        """How fast each marginal grows with its own potential."""
        rates = self.response.rates(self.t)
        return [self.response.sums(axis, rates) for axis in (0, 1)]

    @cached_property
    def sides(self) -> list[Derivatives]:
        return [
            derivatives(self.response.instance, k, potential, self.supplied[k], self.rates[k])
            for k, potential in enumerate(self.potentials[:2])
        ]

    @property
    def surplus(self) -> float:
        """By how much the plan's mass exceeds `mass=`: the derivative in λ."""
        moved = float(self.supplied[0].sum())
        return moved - self.response.instance.mass_term.wanted(moved)

    @cached_property
    def error(self) -> float:
        return abs(self.surplus) + sum(float(np.abs(side.error).sum()) for side in self.sides)

    def iterate(self) -> Iterate:
        (alpha, beta, level), support, t = self.potentials, self.response.support, self.t

        def candidate() -> tuple[Plan, Array, Array]:
            return support.matrix(t.copy()), alpha + level, beta

        gap = sum(side.gains.sum() for side in self.sides)
        gap += np.square(self.surplus) / self.sides[0].curvature.sum()
        return Iterate(candidate, self.value, self.error, float(gap) if gap >= 0 else math.inf)


class Dual:
    """The smoothed dual of an instance."""

    def __init__(self, instance: Instance):
        self.instance, self.working_set = instance, WorkingSet(instance)

    def at(self, potentials: Potentials) -> DualPoint:
        alpha, beta, level = potentials
        response = self.working_set.at(alpha + level, beta)
        return DualPoint(potentials, response, response.plan(alpha + level, beta))

    def best(self, axis: int, potentials: Potentials) -> DualPoint:
        """The point with the best α (axis 0) or the best β (axis 1) for the other potentials."""
        for _ in range(WORKING_SETS):
            alpha, beta, level = potentials
            response = self.working_set.at(alpha + level, beta)
            held = (alpha + level, beta) if axis else (alpha, beta + level)
            potential, t = response.balanced(axis, *held)
            potentials = potentials.moved(axis, potential)
            if self.working_set.covers(potentials.alpha + level, potentials.beta):
                break
        return DualPoint(potentials, response, t)

    def part(self, axis: int, points: Array) -> Response:
        """The dual on some sources (axis 0) or some targets (axis 1), and all of the other side."""
        rows, cols = map(np.arange, self.instance.shape)
        part = self.instance.restricted(*((rows, points) if axis else (points, cols)))
        (m, n), count = part.shape, part.cost.count
        require_room(count)
        return Response(part, Rectangle((m, n)) if count > CROWDED * m * n else part.cost.allowed())
