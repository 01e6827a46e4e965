"""The marginal terms and `mass=` as variables v ≥ 0: the plan's marginals + A·v = `right`.

The nodes are the sources, one more for `mass=` if it is given, the rows of the side terms, and the
targets.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance, Side
from otmodel.numerics.arrays import Array, dot
from otmodel.solvers.auto.interior.variables import AMPLE_LIMIT, Variables
from otmodel.solvers.auto.linear_system import Coupling
from otmodel.solvers.auto.scales import LIGHTEST


class Marginal(NamedTuple):
    """A side's marginal is `offset` + `columns`·v. A linear term has a `price` for each v."""

    side: Side
    offset: Array
    columns: Any
    price: Array | None
    #: The most that each v may be, if there is a limit.
    limits: Array | None = None


class Slacks(Variables):
    #: Σ v²·F″: how far a relative change of the variables moves their gradient's worth.
    stiffness = 0.0

    def __init__(self, instance: Instance):
        self.shape = m, _ = instance.shape
        #: The first target's node.
        self.first = m + instance.mass_term.count + len(instance.side_terms)
        self.marginals = source, target = [_marginal(side) for side in instance.sides]
        split, self.count = source.columns.shape[1], sum(p.columns.shape[1] for p in self.marginals)
        self.spans = slice(0, split), slice(split, self.count)
        #: Which variables have a linear price.
        self.linear = np.repeat(
            [p.price is not None for p in self.marginals], [split, self.count - split]
        )
        if any(part.limits is not None for part in self.marginals):
            self.limits = np.concatenate(
                [
                    np.full(p.columns.shape[1], AMPLE_LIMIT) if p.limits is None else p.limits
                    for p in self.marginals
                ]
            )
        offset, columns = source.offset, source.columns
        if instance.mass is not None:
            offset = np.append(offset, float(instance.mass) - offset.sum())
            columns = sparse.vstack([columns, sparse.csr_array(-columns.sum(axis=0)[None])])
        if count := len(instance.side_terms):
            offset = np.append(offset, np.zeros(count))
            columns = sparse.vstack([columns, sparse.csr_array((count, split))])
        self.right = np.concatenate([offset, target.offset])
        if self.count:
            blocks = [-sparse.csr_array(block) for block in (columns, target.columns)]
            self.matrix = sparse.csr_array(sparse.block_diag(blocks))
            self.transpose, self.squares = self.matrix.T.tocsr(), self.matrix.power(2)
            #: The sources' variables, if one of them enters several constraints.
            self.joint = blocks[0] if blocks[0].nnz > split else None

    def times(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, p: Array) -> Array:
        return self.transpose @ p

    def derivatives(self) -> tuple[float, Array]:
        value, slopes = 0.0, []
        for (side, offset, _, price, _), span in zip(self.marginals, self.spans, strict=True):
            if price is None:
                value += float(side.term.value(self.x[span] + offset, side.rounded).sum())
                slopes.append(side.term.slope(self.x[span] + offset, side.rounded))
            else:
                value += dot(price, self.x[span])
                slopes.append(price)
        return value, np.concatenate(slopes)

    def invert(self, barrier: Array) -> None:
        self.stiffness = 0.0
        for (side, offset, _, price, _), span in zip(self.marginals, self.spans, strict=True):
            if price is None:
                curvature = side.term.curvature(self.x[span] + offset, side.rounded)
                barrier[span] += curvature
                self.stiffness += dot(curvature * self.x[span], self.x[span])
        self.inverse = 1 / barrier

    def respond(self, force: Array) -> Array:
        return self.inverse * force

    def in_system(self) -> tuple[Array, Coupling | None]:
        """A·diag(`inverse`)·Aᵀ, as a diagonal and the rest."""
        if not self.count:
            return np.zeros(len(self.right)), None
        diagonal = self.squares @ self.inverse
        if self.joint is None:
            return diagonal, None
        diagonal[: self.first] = 0
        return diagonal, Coupling(self.joint, self.inverse[self.spans[0]])

    def called_for(self, p: Array, excess: Array, masses: Array) -> Array:
        """The v that the potentials call for under a curved term; else those absorbing `excess`."""
        v, prices = self.fitted(excess, signed=True), -self.adjoint(p)
        for (side, offset, _, price, _), span in zip(self.marginals, self.spans, strict=True):
            if price is None:
                wanted = side.term.marginal(prices[span], side.rounded)
                v[span] = np.clip(wanted, 0, 4 * masses[span]) - offset
        return v

    def fitted(self, values: Array, signed: bool = False) -> Array:
        """The size of each variable that best fits `values` at its points, signed if asked."""
        points = np.ones(len(values))
        points[self.shape[0] : self.first] = 0
        transpose = self.transpose if signed else abs(self.transpose)
        return (transpose @ (values * points)) / (self.squares.T @ points)


def _marginal(side: Side) -> Marginal:
    size, (floor, ceiling) = len(side), side.term.potential_bounds()
    weights = np.maximum(side.rounded, LIGHTEST)
    if (basis := side.basis) is not None:
        return Marginal(side, np.zeros(size), basis, np.zeros(basis.shape[1]))
    if side.fixed:
        return Marginal(side, weights, np.zeros((size, 0)), np.zeros(0))
    identity = sparse.eye_array(size, format="csr")
    if side.ranged:
        spans = (side.weights - side.bounds[0]) * float(side.stretch)
        free = np.flatnonzero(spans > LIGHTEST)
        return Marginal(side, weights, -identity[:, free], np.zeros(len(free)), spans[free])
    if side.term.smooth:
        # The plan keeps its marginal ≥ 0 already. Saying so twice would leave an empty point's
        # potential undecided, so the bound is moved out of the way if the term is defined there.
        below = -np.maximum(weights, weights.mean())
        offset = np.where(np.isfinite(side.term.slope(below, weights)), below, 0)
        return Marginal(side, offset, identity, None)
    # A bound on the potential is the price of a surplus or of a shortfall.
    ways = [(sign, price) for sign, price in ((1, -floor), (-1, ceiling)) if price < np.inf]
    columns = sparse.hstack([sign * identity for sign, _ in ways], format="csr")
    return Marginal(side, weights, columns, np.repeat([price for _, price in ways], size))
