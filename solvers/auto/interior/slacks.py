"""The marginal terms and the mass as variables v ≥ 0, for the interior-point method.

The nodes are the sources, one more for `mass=` if it is given, and the targets. The constraints
are: (the plan's marginals) + `matrix`·v = `right`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import Array, dot
from otmodel.solvers.auto.scales import LIGHTEST
from otmodel.solvers.auto.linear_system import Coupling


class Links:
    def __init__(self, instance: Instance):
        self.instance, (m, n) = instance, instance.shape
        #: The number of nodes before the targets.
        self.rows = m + (instance.mass is not None)
        parts = [_variables(side) for side in instance.sides]
        offsets, columns, self.prices = (list(part) for part in zip(*parts, strict=True))
        self.split = 0 if columns[0] is None else columns[0].shape[1]
        self.count = self.split + (0 if columns[1] is None else columns[1].shape[1])
        self.offsets = list(offsets)
        self.linear = np.repeat(
            [price is not None for price in self.prices], [self.split, self.count - self.split]
        )
        self.spans = slice(0, self.split), slice(self.split, self.count)
        if instance.mass is not None:
            offsets[0] = np.append(offsets[0], float(instance.mass) - offsets[0].sum())
            columns[0] = sparse.vstack(
                [columns[0], sparse.csr_array(-columns[0].sum(axis=0)[None])]
            )
        self.right = np.concatenate(offsets)
        #: Whether a term is not linear in its variables.
        self.curved = any(price is None for price in self.prices)
        if self.count:
            blocks = [
                sparse.csr_array((size, 0)) if block is None else -block
                for block, size in zip(columns, (self.rows, n), strict=True)
            ]
            self.matrix = sparse.csr_array(sparse.block_diag(blocks))
            self.transpose, self.squares = self.matrix.T.tocsr(), self.matrix.power(2)
            #: The sources' variables, if one of them enters several constraints.
            self.joint = sparse.csr_array(blocks[0]) if blocks[0].nnz > self.split else None

    def times(self, v: Array) -> Array | float:
        return self.matrix @ v if self.count else 0.0

    def adjoint(self, potentials: Array) -> Array:
        return self.transpose @ potentials if self.count else np.zeros(0)

    def derivatives(self, v: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the diagonal Hessian of the marginal terms."""
        value, slopes, curvatures = 0.0, [], []
        for side, price, offset, span in self._terms():
            if price is None:
                x, a = v[span] + offset, side.rounded
                value += float(side.term.value(x, a).sum())
                slopes.append(side.term.slope(x, a))
                curvatures.append(side.term.curvature(x, a))
            else:
                value += dot(price, v[span])
                slopes.append(price)
                curvatures.append(np.zeros(len(price)))
        return value, np.concatenate(slopes), np.concatenate(curvatures)

    def guess(self, potentials: Array, balancing: Array, masses: Array) -> Array:
        """Where a term is curved, the variables that the potentials call for; else `balancing`."""
        guess, prices = balancing.copy(), -self.adjoint(potentials)
        for side, price, offset, span in self._terms():
            if price is None:
                wanted = side.term.marginal(prices[span], side.rounded)
                guess[span] = np.clip(wanted, 0, 4 * masses[span]) - offset
        return guess

    def _terms(self) -> Iterator[tuple[Side, Array | None, Array, slice]]:
        return zip(self.instance.sides, self.prices, self.offsets, self.spans, strict=True)

    def in_system(self, weights: Array) -> tuple[Array | float, Coupling | None]:
        """`matrix`·diag(weights)·`matrix`ᵀ, as a diagonal and the rest."""
        if not self.count:
            return 0.0, None
        diagonal = self.squares @ weights
        if self.joint is None:
            return diagonal, None
        diagonal[: self.rows] = 0
        return diagonal, Coupling(self.joint, weights[: self.split])

    def mean(self, values: Array, signed: bool = False) -> Array:
        """The size of each variable that best fits `values` at its points, signed if asked."""
        points = np.ones(len(values))
        points[self.instance.shape[0] : self.rows] = 0
        return ((self.transpose if signed else abs(self.transpose)) @ (values * points)) / (
            self.squares.T @ points
        )


def _variables(side: Side) -> tuple[Array, Any, Array | None]:
    """The marginal as offset + B·v, and the price of v if it is linear."""
    size, (floor, ceiling) = len(side), side.term.potential_bounds()
    weights = np.maximum(side.rounded, LIGHTEST)
    if (basis := side.term._basis(size)) is not None:
        return np.zeros(size), basis, np.zeros(basis.shape[1])
    if side.fixed:
        return weights, None, np.zeros(0)
    identity = sparse.eye_array(size, format="csr")
    if side.term.smooth:
        # The plan keeps its marginal ≥ 0 already. Saying so twice would leave an empty point's
        # potential undecided, so the bound is moved out of the way if the term is defined there.
        below = -np.maximum(weights, weights.mean())
        return np.where(np.isfinite(side.term.slope(below, weights)), below, 0), identity, None
    # A bound on the potential is the price of a surplus or of a shortfall.
    ways = [(sign, price) for sign, price in ((1, -floor), (-1, ceiling)) if price < np.inf]
    columns = sparse.hstack([sign * identity for sign, _ in ways], format="csr")
    return weights, columns, np.repeat([price for _, price in ways], size)
