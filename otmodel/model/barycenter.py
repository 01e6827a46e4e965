"""Several transport problems side by side, as one whose sources share a marginal.

With weights w, its plan holds w_k·T_k in diagonal block k, so all blocks have the same cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from otmodel.model.costs.base import Cost, Index
from otmodel.model.instance import Instance, Side
from otmodel.model.terms.base import Conic, MarginalTerm, Regularizer
from otmodel.model.terms.marginals import Equal
from otmodel.numerics.arrays import Array, Numbers
from otmodel.numerics.pairs import Pairs, Support


def joint_instance(
    cost: Cost, histograms: Array, weights: Array, regularizer: Regularizer
) -> Instance:
    m, mass = cost.shape[0], histograms[0].sum()
    targets = histograms * (weights * mass / histograms.sum(axis=1))[:, None]
    return Instance(
        Side(np.repeat(weights * mass / m, m), Shared(weights)),
        Side(targets.ravel(), Equal()),
        Repeated(cost, len(weights)),
        Perspective(regularizer, np.repeat(weights, m)) if regularizer._smooth else regularizer,
    )


@dataclass(frozen=True, eq=False)
class Shared(MarginalTerm):
    """Block k of the marginal is `shares[k]` times one free histogram."""

    shares: Array

    def _basis(self, size: int) -> Any:
        identity = sparse.eye_array(size // len(self.shares))
        return sparse.csr_array(sparse.kron(self.shares[:, None], identity))

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        import cvxpy as cp

        basis = self._basis(len(a))
        return 0, [x == basis @ cp.Variable(basis.shape[1])]


@dataclass(frozen=True, eq=False)
class Perspective(Regularizer):
    """w·φ(t/w), with a weight w for each source. The public methods use a typical weight."""

    base: Regularizer
    weights: Array

    _couples = True

    @cached_property
    def _smoothing(self) -> float:
        return float(np.average(self.weights, weights=self.weights))

    def value(self, t: Numbers) -> Numbers:
        return self._smoothing * self.base.value(t / self._smoothing)

    def slope(self, t: Array) -> Array:
        return self.base.slope(t / self._smoothing)

    def curvature(self, t: Array) -> Array:
        return self.base.curvature(t / self._smoothing) / self._smoothing

    def conjugate(self, x: Numbers) -> Numbers:
        return self._smoothing * self.base.conjugate(x)

    def plan(self, x: Array) -> Array:
        return self._smoothing * self.base.plan(x)

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, base=self.base.rescaled(cost, mass))

    def cost_shift(self, mass: float) -> float:
        return self.base.cost_shift(mass)

    def cvxpy_value(self, t: Any) -> Conic:
        return self._smoothing * self.base.cvxpy_value(t / self._smoothing)

    def cvxpy_conjugate(self, x: Any) -> Conic:
        return self._smoothing * self.base.cvxpy_conjugate(x)

    def _blocks(self, support: Support) -> Array:
        return self.weights[support.rows]

    def _total(self, t: Numbers, blocks: Array) -> Numbers:
        return (blocks * self.base.value(t / blocks)).sum()

    def _gradient(self, t: Array, blocks: Array) -> Array:
        return self.base.slope(t / blocks)

    def _inverse_hessian(self, t: Array, extra: Array | float, blocks: Array) -> tuple[Array, None]:
        return 1 / (self.base.curvature(t / blocks) / blocks + extra), None

    def _cvxpy_total(self, t: Any, blocks: Array) -> Conic:
        return sum(w * self.base.cvxpy_value(t[blocks == w] / w) for w in np.unique(blocks))


class Repeated(Cost):
    """Copies of a cost along the diagonal. All other pairs are forbidden."""

    forbids = True

    def __init__(self, base: Cost, copies: int):
        self.base, self.copies, (self.m, self.n) = base, copies, base.shape
        self.shape = (copies * self.m, copies * self.n)
        vars(self).update(sample=base.sample, largest=base.largest)

    @property
    def count(self) -> int:
        return self.copies * self.base.count

    def at(self, rows: Array, cols: Array) -> Array:
        return np.where(
            rows // self.m == cols // self.n, self.base.at(rows % self.m, cols % self.n), np.inf
        )

    def block(self, rows: Index, cols: Index) -> Array:
        rows, cols = np.arange(self.shape[0])[rows], np.arange(self.shape[1])[cols]
        return np.where(
            rows[:, None] // self.m == cols // self.n,
            self.base.block(rows % self.m, cols % self.n),
            np.inf,
        )

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        quotas = [None] * self.copies if quota is None else np.split(quota, self.copies)
        parts = list(
            map(
                self.base.below,
                np.split(alpha, self.copies),
                np.split(beta, self.copies),
                quotas,
                [blur] * self.copies,
            )
        )
        return Pairs(
            self.shape,
            np.concatenate([part.rows + k * self.m for k, part in enumerate(parts)]),
            np.concatenate([part.cols + k * self.n for k, part in enumerate(parts)]),
        )

    def row_minima(self, beta: Array) -> Array:
        return np.concatenate([self.base.row_minima(part) for part in np.split(beta, self.copies)])

    def col_minima(self, alpha: Array) -> Array:
        return np.concatenate([self.base.col_minima(part) for part in np.split(alpha, self.copies)])
