"""The primal objective of a plan, in floats."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan, dot
from otmodel.numerics.pairs import Pairs, Rectangle, Support
from otmodel.numerics.resources import map_slabs


class Objective(NamedTuple):
    value: float
    #: ⟨T, C⟩.
    linear: float
    #: The summed magnitudes of the terms: ⟨T, |C|⟩ + |Ω| + |F| + |G|.
    magnitude: float
    #: Σ Ω(t_j).
    smoothing: float
    #: The plan's row sums and column sums.
    marginals: tuple[Array, Array]


def evaluate(instance: Instance, plan: Plan) -> Objective:
    """The objective at a non-negative plan. Hard constraints are not checked."""
    regularizer, (m, n) = instance.regularizer, instance.shape

    def part(support: Support, t: Array) -> tuple[float, float, float]:
        costs = instance.cost.on(support)
        costs = np.where(t > 0, costs, 0) if instance.cost.forbids else np.ascontiguousarray(costs)
        smoothing = regularizer._total(t, regularizer._blocks(support))
        return dot(t, costs), dot(t, np.abs(costs)), float(smoothing)

    with np.errstate(all="ignore"):
        support, t = Pairs.of(plan) if sparse.issparse(plan) else (Rectangle((m, n)), plan)
        marginals = support.marginals(t)
        if sparse.issparse(plan):
            parts = [part(support, t)]
        elif not instance.couples:
            parts = map_slabs(lambda k: part(Rectangle((m, n), k), plan[k]), m, n)
        else:
            parts = map_slabs(lambda k: part(Rectangle((m, n), None, k), plan[:, k].copy()), n, m)
        linear, size, smoothing = np.sum(parts, axis=0)
        constant = float(regularizer.constant())
        found = with_penalties(
            instance, linear, size + abs(constant), smoothing + constant, marginals
        )
        if not (terms := instance.side_terms):
            return found
        values = terms.values(terms.image(plan))
        magnitude = found.magnitude + float(np.abs(values).sum())
        return found._replace(value=found.value + float(values.sum()), magnitude=magnitude)


def with_penalties(
    instance: Instance, linear: float, size: float, smoothing: float, marginals: tuple[Array, Array]
) -> Objective:
    """The objective of a plan with this ⟨T, C⟩, ⟨T, |C|⟩ and Σ Ω(t_j)."""
    terms = [smoothing]
    for side, marginal in zip(instance.sides, marginals, strict=True):
        if not side.fixed:
            terms.append(side.term.value(marginal[side.open], side.rounded[side.open]).sum())
    value, size = linear + sum(terms), size + np.abs(terms).sum()
    return Objective(float(value), float(linear), float(size), float(smoothing), marginals)


def marginal_error(instance: Instance, rows: Array, cols: Array) -> float:
    """The ℓ¹ distance of a plan's row and column sums from their hard bounds."""
    error = abs(rows.sum() - instance.mass_term.wanted(rows.sum()))
    for side, sums in zip(instance.sides, (rows, cols), strict=True):
        low, high = (bound * float(side.stretch) for bound in side.bounds)
        error += np.abs(sums - np.clip(sums, low, high)).sum()
    return float(error)
