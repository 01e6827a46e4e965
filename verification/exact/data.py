"""The user's data as rationals, and the pieces in which it is read."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.assembly import Model
from otmodel.model.inputs.rounding import unrounded
from otmodel.model.instance import Instance, Side
from otmodel.model.terms.between import Between
from otmodel.numerics.arrays import Array, distinct, find
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import SLAB
from otmodel.verification.exact.limits import coordinates
from otmodel.verification.exact.numbers import ZERO, Number, exact, full_precision, rationals, sums


@dataclass(frozen=True)
class RationalPlan:
    pairs: Pairs
    values: Array

    @cached_property
    def marginals(self) -> tuple[Array, Array]:
        pairs, (m, n) = self.pairs, self.pairs.shape
        return sums(pairs.rows, self.values, m), sums(pairs.cols, self.values, n)

    def on(self, pairs: Pairs) -> Array:
        (places, listed), values = find(self.pairs.keys, pairs.keys), np.full(len(pairs), ZERO)
        values[listed] = self.values[places[listed]]
        return values

    def replaced(self, keys: Array, values: Array) -> RationalPlan:
        """This plan with other values on the pairs that have these flat indices."""
        both = distinct(np.append(self.pairs.keys, keys))
        entries = np.full(len(both), ZERO)
        entries[np.searchsorted(both, self.pairs.keys)] = self.values
        entries[np.searchsorted(both, keys)] = values
        used = entries.astype(bool)
        return RationalPlan(Pairs.from_keys(self.pairs.shape, both[used]), entries[used])


class Masses(NamedTuple):
    """The true weights of both sides, and the mass if it is prescribed apart from them."""

    weights: list[Array]
    #: The least marginals. Those that are prescribed equal their weights.
    least: list[Array]
    total: Number | None
    #: The points with no greatest marginal. In `weights` they have an amount that is ample.
    unlimited: list[Array]
    #: The r of the side terms.
    offsets: Array


class Potentials(NamedTuple):
    """α, β and the multiplier of the mass, which α includes."""

    alpha: Array
    beta: Array
    level: Number


def true_masses(instance: Instance, unlimited: list[Array] | None = None) -> Masses:
    return Masses(
        [rationals(side.weights) * rationals(side.stretch) for side in instance.sides],
        [rationals(side.bounds[0]) * rationals(side.stretch) for side in instance.sides],
        None if instance.mass is None else rationals(instance.mass),
        unlimited or [np.zeros(size, bool) for size in instance.shape],
        rationals(instance.side_terms.offsets),
    )


def unlimited_points(model: Model) -> list[Array]:
    """Those of each side for which the instance has a finite supply in the place of none."""
    return [
        (term.masses(a.floats, exact=True)[1] if isinstance(term, Between) else a.floats) == np.inf
        for term, a in ((model.source, model.data.a), (model.target, model.data.b))
    ]


def potential_range(side: Side) -> tuple[Any, Any]:
    """The term's bounds on its potential, with no rounding. They may be infinite floats."""
    floor, ceiling = side.term.potential_bounds()
    return unrounded(floor), unrounded(ceiling)


def carried(instance: Instance, masses: Masses, plan: RationalPlan) -> Masses:
    """The masses, with those that must move lowered to what `plan` carries."""
    least = [np.minimum(*both) for both in zip(masses.least, plan.marginals, strict=True)]
    weights = [(least if s.fixed else masses.weights)[k] for k, s in enumerate(instance.sides)]
    total = None if masses.total is None else min(masses.total, plan.marginals[0].sum())
    return masses._replace(weights=weights, least=least, total=total)


def usable_pairs(instance: Instance) -> Pairs:
    """Every pair that may carry mass. A cost that forbids none is not asked to screen them."""
    cost = instance.cost
    every = cost.allowed() if cost.forbids else Pairs.from_keys(cost.shape, np.arange(cost.count))
    return instance.usable(every)


def costs_on(instance: Instance, pairs: Pairs, side: int) -> Array:
    """The true costs, or where they are irrational, rationals on that side of them."""
    costs = np.full(len(pairs), ZERO)
    with full_precision:
        for part in slabs(instance, pairs):
            costs[part] = instance.cost.lifted(pairs[part], exact).ends(side)
    return costs


def slabs(instance: Instance, pairs: Pairs) -> Iterator[Array]:
    """The places in `pairs` of some whole columns at a time, which a regularizer may couple."""
    size = max(SLAB // coordinates(instance), sum(instance.shape))
    slab = (np.cumsum(np.bincount(pairs.cols)) // size)[pairs.cols]
    order = np.argsort(slab, kind="stable")
    return filter(len, np.split(order, np.flatnonzero(np.diff(slab[order])) + 1))
