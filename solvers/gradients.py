"""Derivatives of the optimal value: those of the dual at fixed potentials."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from otmodel.model.assembly import Model
from otmodel.model.costs.masked import Masked
from otmodel.model.instance import Instance
from otmodel.model.most_mass import binding_points
from otmodel.model.terms.between import Between
from otmodel.model.terms.marginals import KLPenalty
from otmodel.model.terms.relative_entropy import RelativeEntropy
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.resources import map_slabs
from otmodel.verification.repair.recovery import own_potentials


class Gradients(NamedTuple):
    a: Array
    b: Array
    cost: Plan


@np.errstate(all="ignore")
def weight_gradients(
    model: Model, alpha: Array, beta: Array, plan: Callable[[], Plan]
) -> tuple[Array, Array]:
    instance, term = model.instance, model.regularizer
    of_reference = np.zeros(1), np.zeros(1)
    if isinstance(term, RelativeEntropy) and term.reference is None:
        alpha, beta, of_reference = _through_reference(model, term.gamma, alpha, beta, plan)
    source, target = instance.sides
    of_a, of_b = (
        side.term.sensitivity(np.clip(potential, *side.term.potential_bounds()), side.rounded)
        for side, potential in zip(
            instance.sides, own_potentials(instance, alpha, beta), strict=True
        )
    )
    if source.fixed and target.fixed and target.weights.any():
        # b is rescaled to the mass of a. Counting that removes the constant that α and β can trade.
        mean = np.average(of_b, weights=target.weights)
        of_a, of_b = of_a + mean, (of_b - mean) * float(target.stretch)
    if model.mass == "max" and instance.mass is not None:
        # The mass is the capacity of a cut, and grows with the weights that are in it.
        level = float((alpha - own_potentials(instance, alpha, beta)[0])[source.open][0])
        rows, cols = binding_points(instance)
        of_a, of_b = of_a + level * rows, of_b + level * cols
    of_a, of_b = _per_weight(model.source, of_a), _per_weight(model.target, of_b)
    return of_a + of_reference[0], of_b + of_reference[1]


def _per_weight(term: object, gradient: Array) -> Array:
    """The derivative in a weight, from that in the bound that binds."""
    if not isinstance(term, Between):
        return gradient
    return gradient * np.where(gradient > 0, term.lower, np.nan_to_num(term.upper, posinf=0))


def _through_reference(
    model: Model, gamma: float, alpha: Array, beta: Array, plan: Callable[[], Plan]
) -> tuple[Array, Array, tuple[Array, Array]]:
    """The derivatives of γ Σ a_i b_j (1 − exp(x_ij/γ)), and the potentials at which they hold.

    A point of no weight gets the potential that it would have with a little.
    """
    instance, a, b = model.instance, model.data.a.floats, model.data.b.floats
    potentials, gradients = [alpha, beta], []
    for axis, (own, other) in enumerate(((a, b), (b, a))):
        side = instance.sides[axis]
        # The marginal of a point, over its weight, is exp(potential/γ) times this sum.
        logs = np.zeros(len(own))
        points = np.flatnonzero(own == 0)
        logs[points] = _log_sums(instance, axis, points, (beta, alpha)[axis], other, gamma)
        best = np.clip(-gamma * logs, *side.term.potential_bounds())
        if isinstance(side.term, KLPenalty):
            best *= side.term.weight / (side.term.weight + gamma)
        elif side.term.smooth:
            best = np.zeros(len(own))
        potentials[axis] = np.where(own > 0, potentials[axis], best)
        ratio = np.exp(potentials[axis] / gamma + logs)
        marginal = side.rounded if side.fixed else plan().sum(axis=1 - axis)
        ratio = np.where(own > 0, marginal / own, ratio)
        gradients.append(gamma * (other.sum() - np.nan_to_num(ratio)))
    return potentials[0], potentials[1], (gradients[0], gradients[1])


def _log_sums(
    instance: Instance, axis: int, points: Array, theirs: Array, weights: Array, gamma: float
) -> Array:
    """log Σ w·exp((their potential − C)/γ) for some points of one side."""
    cost = instance.cost.parent if isinstance(instance.cost, Masked) else instance.cost
    used = np.flatnonzero(weights > 0)

    def slab(k: slice) -> Array:
        costs = cost.block(used, points[k]).T if axis else cost.block(points[k], used)
        return logsumexp((theirs[used] - costs) / gamma + np.log(weights[used]), axis=1)

    return np.concatenate([np.zeros(0), *map_slabs(slab, len(points), len(used))])
