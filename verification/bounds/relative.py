"""On a balanced problem, γ KL(T | abᵀ) and the entropy differ by the same for all plans."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.terms.regularizers import Entropy
from otmodel.model.terms.relative_entropy import LEAST, RelativeEntropy
from otmodel.numerics.arrays import Array
from otmodel.verification.bounds.data import stretched
from otmodel.verification.bounds.intervals import Interval, lift


def is_relative(instance: Instance) -> bool:
    return type(instance.stated_regularizer) is RelativeEntropy


@dataclass(frozen=True, eq=False)
class Twin:
    """The problem with `Entropy`, whose optimum is less by `offset`."""

    instance: Instance
    gamma: float
    #: The two vectors whose outer product is the reference.
    factors: tuple[Array, ...]

    @cached_property
    def offset(self) -> Interval:
        """γ(ΣR − ΣT − Σ T log R), for any plan with the prescribed marginals."""
        source = self.instance.source
        total = lift(self.factors[0]).sum() * lift(self.factors[1]).sum()
        total = total - stretched(source, source.weights).sum()
        for side, factor in zip(self.instance.sides, self.factors, strict=True):
            logs = np.log(lift(factor[side.open]))
            total = total - (stretched(side, side.weights[side.open]) * logs).sum()
        return total * self.gamma

    def _shifts(self) -> tuple[Array, Array]:
        first, second = (self.gamma * np.log(np.maximum(f, LEAST)) for f in self.factors)
        return first + self.gamma, second

    def inward(self, alpha: Array, beta: Array) -> tuple[Array, Array]:
        """The twin's potentials for the same plan."""
        first, second = self._shifts()
        return alpha + first, beta + second

    def outward(self, alpha: Array, beta: Array) -> tuple[Array, Array]:
        first, second = self._shifts()
        return alpha - first, beta - second


def entropic_twin(instance: Instance) -> Twin | None:
    term = instance.stated_regularizer
    if not (type(term) is RelativeEntropy and term.reference is None and instance.balanced):
        return None
    factors = tuple(np.ravel(factor) for factor in term.factors)
    if instance.cost.forbids:
        return None
    return Twin(replace(instance, regularizer=Entropy(term.gamma)), float(term.gamma), factors)
