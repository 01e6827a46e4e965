"""Derivatives of the optimal value: those of the dual at fixed potentials."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.verification.bounds.lower import mass_multiplier


class Gradients(NamedTuple):
    a: Array
    b: Array
    cost: Plan


def weight_gradients(instance: Instance, alpha: Array, beta: Array) -> tuple[Array, Array]:
    source, target = instance.sides
    with np.errstate(all="ignore"):
        if instance.mass is not None:
            alpha = alpha - mass_multiplier(instance, alpha)
        of_a, of_b = (
            side.term.sensitivity(np.clip(potential, *side.term.potential_bounds()), side.rounded)
            for side, potential in ((source, alpha), (target, beta))
        )
    if source.fixed and target.fixed and target.weights.any():
        # b is rescaled to the mass of a. Counting that removes the constant that α and β can trade.
        mean = np.average(of_b, weights=target.weights)
        return of_a + mean, (of_b - mean) * float(target.stretch)
    return of_a, of_b
