"""Plans that are kept in a shorter form than a matrix, until one is asked for."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from otmodel.model.costs.base import ALL, Cost, Index
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.numerics.resources import map_slabs


class Implicit(ABC):
    shape: tuple[int, int]

    @abstractmethod
    def built(self) -> Plan:
        """The plan as a dense or a sparse matrix."""


def explicit(plan: Any) -> Plan:
    return plan.built() if isinstance(plan, Implicit) else plan


@dataclass(frozen=True, eq=False)
class Vertex(Implicit):
    """m + n `amounts` on the pairs with these flat indices, which increase. Zeros pad both."""

    shape: tuple[int, int]
    keys: Array
    amounts: Array

    def built(self) -> Plan:
        used = self.amounts != 0
        return Pairs.from_keys(self.shape, self.keys[used]).matrix(self.amounts[used])

    def dense(self) -> Array:
        return np.bincount(self.keys, self.amounts, math.prod(self.shape)).reshape(self.shape)


class Gibbs(Implicit):
    """exp((α + β − C)/γ − 1), the plan that potentials call for under entropy."""

    def __init__(self, cost: Cost, gamma: float, alpha: Array, beta: Array):
        """A point that carries no mass has the potential −∞."""
        self.cost, self.gamma, self.shape = cost, gamma, cost.shape
        self.alpha, self.beta = alpha, beta
        #: The plan is exp(f + g − C/γ).
        self.f, self.g = alpha / gamma - 1, beta / gamma

    def at(self, rows: Index, cols: Index, costs: Array) -> Array:
        """The entries of a block, given its costs."""
        exponents = costs * (-1 / self.gamma)
        exponents += self.g[cols]
        exponents += self.f[rows, None]
        return np.exp(exponents, out=exponents)

    def __getitem__(self, rows: Index) -> Array:
        return self.at(rows, ALL, self.cost.block(rows, ALL))

    def built(self) -> Array:
        m, n = self.shape
        remedy = "The potentials define it: entry (i, j) is exp((α_i + β_j − C_ij)/γ − 1)."
        require_memory(m * n, f"The dense {m:,} × {n:,} plan", remedy)
        plan = np.empty((m, n))
        map_slabs(lambda rows: np.copyto(plan[rows], self[rows]), m, n)
        return plan
