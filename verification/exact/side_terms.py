"""Side terms in exact numbers: their value at a plan, and the cost that their multipliers tilt."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from otmodel.model.costs.base import Cost, Index
from otmodel.model.instance import Instance
from otmodel.model.side.terms import NO_SIDE_TERMS, SideTerms
from otmodel.numerics.arrays import Array, Numbers
from otmodel.numerics.pairs import Pairs
from otmodel.verification.exact.data import RationalPlan, slabs
from otmodel.verification.exact.numbers import (
    ABOVE,
    ZERO,
    Exact,
    exact,
    floats,
    rationals,
    sums,
)


def image(instance: Instance, plan: RationalPlan) -> Array:
    """A·T."""
    total = np.full(len(instance.side_terms), ZERO)
    for part in slabs(instance, plan.pairs):
        listed = sparse.coo_array(instance.side_terms.at(plan.pairs.keys[part]))
        products = rationals(listed.data) * plan.values[part][listed.row]
        total += sums(listed.col, products, len(total))
    return total


def side_value(instance: Instance, offsets: Array, plan: RationalPlan) -> Exact:
    """Σ H(A·T − r), which is infinite unless the plan meets every constraint."""
    terms, total = instance.side_terms, exact(0)
    if terms.violations(z := image(instance, plan) - offsets, z).any():
        return exact(np.inf)
    for function, rows in terms:
        total = total + function._lifted(exact).value(Exact(z[rows]), rows.stop - rows.start)
    return total


def admissible(terms: SideTerms, y: Array) -> Array:
    """Multipliers near these rationals at which each H* is finite. A penalty's may be balls."""
    y = np.where(terms.hard & ~terms.equalities, np.maximum(y, ZERO), y)
    for function, rows in terms:
        if not function.hard:
            y[rows] = function.admissible(floats(y[rows]), exact).values
    return y


def side_price(terms: SideTerms, offsets: Array, y: Array) -> Exact:
    """y·r + Σ H*(y), for admissible multipliers."""
    total = Exact(y * offsets).sum()
    for function, rows in terms:
        total = total + function._lifted(exact).conjugate(Exact(y[rows]))
    return total


def tilted(instance: Instance, y: Array) -> Instance:
    """The problem without side terms, and with the cost C + Aᵀy."""
    cost = Tilted(instance.cost, instance.side_terms, y)
    return replace(instance, cost=cost, side_terms=NO_SIDE_TERMS)


class Tilted(Cost):
    """C + Aᵀy. Only `lifted` is exact; the floats serve the searches."""

    def __init__(self, parent: Cost, terms: SideTerms, y: Array):
        self.parent, self.terms, self.y, self.shape = parent, terms, y, parent.shape
        self.forbids, self.exact, self.near = parent.forbids, (y,), floats(Exact(y).ends(ABOVE))

    @property
    def count(self) -> int:
        return self.parent.count

    def allowed(self) -> Pairs:
        return self.parent.allowed()

    def at(self, rows: Array, cols: Array) -> Array:
        costs = self.parent.at(rows, cols)
        # The floats must forbid the same pairs as before, even if the tilt overflows.
        tilt = self.terms.at(rows * self.shape[1] + cols) @ self.near
        return np.where(costs < np.inf, np.nan_to_num(costs + tilt), np.inf)

    def block(self, rows: Index, cols: Index) -> Array:
        down, across = (
            np.arange(size)[k] for size, k in zip(self.shape, (rows, cols), strict=True)
        )
        costs = self.at(np.repeat(down, len(across)), np.tile(across, len(down)))
        return costs.reshape(len(down), len(across))

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        listed = sparse.coo_array(self.terms.at(pairs.keys))
        tilt = sums(listed.row, rationals(listed.data) * self.y[listed.col], len(pairs))
        return self.parent.lifted(pairs, lift) + Exact(tilt)
