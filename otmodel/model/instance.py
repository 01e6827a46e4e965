"""A problem as the lower layers see it: checked data, with nothing optional left implicit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from otmodel.model.costs.base import Cost
from otmodel.model.costs.view import CostView
from otmodel.model.inputs.labels import Labels
from otmodel.model.side.terms import NO_SIDE_TERMS, SideTerms
from otmodel.model.terms.base import MarginalTerm, Regularizer
from otmodel.model.terms.between import Ranged
from otmodel.model.terms.mass import AnyMass, TotalMass
from otmodel.numerics.arrays import Array
from otmodel.numerics.limbs import exact_sum
from otmodel.numerics.pairs import Pairs, Support

#: Masses that should agree may always differ by this much, relatively: printed weights do.
MASS_MISMATCH = 1e-6


@dataclass(frozen=True, eq=False)
class Side:
    """The weights of one side and the term that holds its marginal to them."""

    #: Finite floats. Only the instance that `prove` works on may hold `Fraction`s.
    weights: Array
    term: MarginalTerm
    #: The true weights are `weights` × `stretch`, exactly.
    stretch: Fraction = Fraction(1)

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def rounded(self) -> Array:
        """The true weights, to rounding."""
        return self.weights.astype(float, copy=False) * float(self.stretch)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest marginal, before the stretch."""
        return self.term.bounds(self.weights)

    @cached_property
    def open(self) -> Array:
        """Which points may carry mass."""
        return self.bounds[1] > 0

    @cached_property
    def fixed(self) -> bool:
        """Whether the marginal is prescribed."""
        low, high = self.bounds
        return low is high or bool(np.array_equal(low, high))

    @property
    def ranged(self) -> bool:
        """Whether each point has a least marginal of its own, below its weight."""
        return isinstance(self.term, Ranged)

    def on(self, points: Array) -> Side:
        """Some of the points."""
        return Side(self.weights[points], self.term._restricted(points), self.stretch)

    def merged(self, labels: Array) -> Side:
        """One point for each cluster."""
        return Side(np.bincount(labels, self.weights), self.term._merged(labels), self.stretch)

    @cached_property
    def basis(self) -> Any:
        """If the term ties points together: a sparse B such that the marginal is B·v, v ≥ 0."""
        return self.term._basis(len(self))

    @cached_property
    def mass_range(self) -> tuple[Fraction, Fraction | float]:
        """The least and the greatest total mass, exactly."""
        low, high = self.bounds
        least = total(low) if self.stretch == 1 else total(low) * self.stretch
        if low is high:
            return least, least
        return least, total(high) * self.stretch if np.all(high < np.inf) else math.inf


def total(values: Array) -> Fraction:
    """The exact sum."""
    return sum(map(Fraction, values), Fraction(0)) if values.dtype == object else exact_sum(values)


@dataclass(frozen=True, eq=False)
class Instance:
    """minimize ⟨T, C⟩ + Σ Ω(t_j) + F(T·1) + G(Tᵀ·1) over 0 ≤ T ≤ capacity with ΣT = mass.

    The side terms add Σ H(A·T − r).
    """

    source: Side
    target: Side
    cost: Cost
    regularizer: Regularizer
    #: A number, as an array of rank 0, or a matrix.
    capacity: Array | None = None
    #: Set only if neither marginal prescribes the mass already.
    mass: Fraction | None = None
    #: How this differs from what the user passed, in words.
    adjustments: tuple[str, ...] = ()
    #: The share by which masses that had to agree did not, before they were adjusted.
    mismatch: float = 0.0
    #: The user's labels for the sources and for the targets, if there are any.
    labels: tuple[Labels, Labels] = (None, None)
    side_terms: SideTerms = NO_SIDE_TERMS
    #: Whether `mass` stands for the most that can move.
    stated_most: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.cost.shape

    @property
    def sides(self) -> tuple[Side, Side]:
        return self.source, self.target

    @property
    def balanced(self) -> bool:
        """Whether both marginals are prescribed, and nothing else constrains the plan."""
        fixed = self.source.fixed and self.target.fixed
        return fixed and self.capacity is None and not self.side_terms

    @cached_property
    def mass_term(self) -> AnyMass:
        return AnyMass() if self.mass is None else TotalMass(self.mass)

    def level(self, alpha: Array) -> float:
        """The part of α that is the multiplier λ of the mass."""
        side = self.source.on(self.source.open)
        return self.mass_term.multiplier(side.term, side.rounded, alpha[self.source.open])

    def potential_bounds(self, axis: int) -> tuple[float, float]:
        """The range of α (axis 0), λ included, or of β (axis 1)."""
        term = self.sides[axis].term
        return term.potential_bounds() if axis else self.mass_term.potential_bounds(term)

    @property
    def fixed_mass(self) -> bool:
        return self.mass is not None or self.source.fixed or self.target.fixed

    @cached_property
    def typical_mass(self) -> float:
        """The plan's mass if it is prescribed, and otherwise the mass of the heavier side."""
        if self.mass is not None:
            return float(self.mass)
        sides = [side for side in self.sides if side.fixed] or list(self.sides)
        return max(float(side.rounded.sum()) for side in sides)

    @property
    def regularized(self) -> bool:
        """Whether there is a regularizer, and with it a smooth dual."""
        return self.regularizer._smooth

    @cached_property
    def steep(self) -> bool:
        """Whether the regularizer is infinitely steep at zero, so that no entry is zero."""
        with np.errstate(all="ignore"):
            return not np.isfinite(self.regularizer.slope(np.zeros(1))[0])

    @property
    def exponential_rate(self) -> float | None:
        """The r for which the plan at the slack x + d is exp(r·d) times that at x, if any."""
        return self.regularizer._exponential_rate()

    @property
    def couples(self) -> bool:
        """Whether the regularizer couples the entries of a column."""
        return self.regularizer._couples

    @property
    def uniform(self) -> bool:
        """Whether no term holds data for each pair or point."""
        return all(term._uniform for term in (self.regularizer, self.source.term, self.target.term))

    @property
    def stated_regularizer(self) -> Regularizer:
        return self.regularizer._stated

    @property
    def must_move(self) -> bool:
        """Whether the empty plan is ruled out."""
        return self.fixed_mass or any(side.ranged for side in self.sides)

    @cached_property
    def tied(self) -> bool:
        """Whether a marginal term ties points together."""
        return any(side.basis is not None for side in self.sides)

    @property
    def most_mass(self) -> Fraction | float:
        """The greatest mass that the marginals and `mass` allow."""
        return self.mass or min(side.mass_range[1] for side in self.sides)

    def limits(self, support: Support) -> Array | None:
        """The capacity of each pair, or `None` if the problem has no capacities."""
        if self.capacity is None:
            return None
        return np.broadcast_to(self.capacity, self.shape)[support.rows, support.cols]

    def may_carry(self, pairs: Pairs) -> Array:
        """Which of `pairs` may carry mass."""
        keep = self.source.open[pairs.rows] & self.target.open[pairs.cols]
        if self.cost.forbids:
            keep &= self.cost.on(pairs) < np.inf
        if (limits := self.limits(pairs)) is not None:
            keep &= limits > 0
        return keep

    def usable(self, pairs: Pairs) -> Pairs:
        keep = self.may_carry(pairs)
        return pairs if keep.all() else pairs[keep]

    def regularizer_on(self, rows: Array, cols: Array) -> Regularizer:
        """The regularizer for some of the points."""
        return self.regularizer._restricted(rows, cols)

    def restricted(self, rows: Array, cols: Array) -> Instance:
        """The same problem on some of the points, given in increasing order."""
        if (len(rows), len(cols)) == self.shape:
            return self
        capacity = self.capacity
        return replace(
            self,
            source=self.source.on(rows),
            target=self.target.on(cols),
            cost=CostView(self.cost, rows, cols),
            regularizer=self.regularizer_on(rows, cols),
            capacity=capacity[np.ix_(rows, cols)]
            if capacity is not None and capacity.ndim
            else capacity,
            labels=(None, None),
            side_terms=self.side_terms
            and self.side_terms.restricted((rows[:, None] * self.shape[1] + cols).ravel()),
        )
