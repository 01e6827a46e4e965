"""The linear system of a Newton step in the potentials.

Its matrix is a weighted graph's: pair (i, j) of weight w adds w·(dα_i + dβ_j)² to the quadratic
form. The block of β is diagonal and is eliminated. Small systems are then factorized. Large ones
go to conjugate gradients, preconditioned by the diagonal while that works, and then by an exact
factorization of the heaviest edges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from otmodel.model.response import edge_weights
from otmodel.numerics.arrays import TINY, Array, dot
from otmodel.numerics.pairs import Pairs, Support
from otmodel.numerics.trees import heaviest_forest

#: Systems that take up to this many multiplications to form are factorized as dense matrices.
DIRECT = 4e6
#: Up to this many pairs, a dense matrix is quicker to build than a sparse one.
SMALL = 2**14
#: The share of the diagonal that is added to it, since α + 1 and β − 1 may change nothing.
RIDGE = 2e-15
#: The share of a dropped edge that the factorized graph keeps on its diagonal.
KEPT = 0.1
#: Edges beyond a spanning tree, for each node, in a first factorization; and their growth
#: whenever conjugate gradients take more than `BRISK` steps.
FIRST_EDGES, GROWTH, BRISK = 0.3, 1.4, 30
#: The tree is chosen among this many of the heaviest edges for each node.
TREE_CHOICE = 3
#: Directions that a dense system recalls from earlier ones.
MEMORY = 30
#: Steps with a factorization before it is given up for a larger one, and how often that happens.
STEPS, RETRIES = 120, 3


@dataclass
class Effort:
    """What the systems of one solve have turned out to need."""

    #: Steps with the diagonal alone that are cheaper than a factorization.
    patience: int
    #: Edges beyond the tree, for each node. Zero stands for the diagonal alone.
    edges: float = 0.0
    #: No node's residual may pass 1/this of its mass, however light it is.
    care: float = 0.0
    #: Directions of earlier dense systems, with their images and curvatures.
    memory: list[tuple[Array, Array, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Coupling:
    """A term Σ_k weights_k (u_k·dα)², for the columns u_k of a sparse matrix."""

    columns: Any
    weights: Array

    def matrix(self) -> Any:
        return (self.columns * self.weights) @ self.columns.T


class System:
    """The matrix of `support`'s edges plus `diagonal`, which lists the rows and then the columns.

    `curvature` is a regularizer's `_inverse_hessian`. `scale` holds each node's mass.
    """

    def __init__(
        self,
        support: Support,
        curvature: tuple[Array, tuple[Array, Array] | None],
        blocks: Any,
        diagonal: Array,
        scale: Array,
        effort: Effort,
        links: Coupling | None = None,
    ):
        self.support, self.scale, self.effort, self.links = support, scale, effort, links
        self.m, n = m, _ = support.shape
        own, rank_one = curvature
        self.weights, self.couplings = (
            edge_weights(curvature, blocks),
            [] if links is None else [links],
        )
        if rank_one is not None:
            v, s = rank_one
            columns = sparse.csr_array((v, (support.rows, blocks.index)), (m, blocks.count))
            self.couplings.append(Coupling(columns, s))
        self.matrix = support.matrix(self.weights) if m * n > SMALL else support.dense(self.weights)
        self.transpose = self.matrix.T
        self.sums = sums = np.concatenate(support.marginals(self.weights))
        self.ground = diagonal + RIDGE * (sums + diagonal) + TINY
        self.rows, self.cols = np.split(sums + self.ground, [m])
        self.jacobi = self.rows
        if rank_one is not None:
            self.rows = support.row_sums(own) + self.ground[:m]
        if links is not None:
            self.jacobi = self.jacobi + links.columns.power(2) @ links.weights
        self._transposed = [coupling.columns.T for coupling in self.couplings]
        #: The fill of a factorization grows faster than the cost of a step.
        self._dearness = max(len(diagonal) / 8192, 1)
        #: The entries of the factorization, and the multiplications that it took.
        self._fill = 0.0, 0.0
        self._factor: Callable[[Array], Array] | None = None
        self.factorized = m * m * max(n, m) <= DIRECT and not isinstance(own, LinearOperator)
        self._direct = self._dense_factor() if self.factorized else None

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> Array:
        """A step whose residual is within `tolerance` of each node's mass, in the mean square."""
        m = self.m
        reduced = right[:m] - self._times(self.matrix, right[m:] / self.cols)
        if self._direct is not None:
            x = self._direct(reduced)
        else:
            x = self._iterate(
                reduced, tolerance, np.zeros(m) if guess is None else guess[:m].copy()
            )
        return np.concatenate([x, (right[m:] - self._times(self.transpose, x)) / self.cols])

    def _times(self, matrix: Any, x: Array) -> Array:
        return matrix @ x.astype(self.weights.dtype, copy=False)

    def _apply(self, x: Array) -> Array:
        y = self.rows * x
        y -= self._times(self.matrix, self._times(self.transpose, x) / self.cols)
        for coupling, transposed in zip(self.couplings, self._transposed, strict=True):
            y += coupling.columns @ (coupling.weights * (transposed @ x))
        return y

    def _dense_factor(self) -> Callable[[Array], Array]:
        matrix = self.support.dense(self.weights)
        schur = np.diag(self.rows) - (matrix / self.cols) @ matrix.T
        for coupling in self.couplings:
            schur += coupling.matrix().toarray()
        unit = 1 / np.sqrt(self.jacobi)
        schur *= unit * unit[:, None]
        schur.flat[:: self.m + 1] += RIDGE
        factors, pivots, _ = lapack.dgetrf(schur)
        return lambda r: unit * lapack.dgetrs(factors, pivots, unit * r)[0]

    def _iterate(self, right: Array, tolerance: float, x: Array) -> Array:
        effort = self.effort
        if not isinstance(self.support, Pairs):
            recalled = partial(self._recall, effort.memory[-MEMORY:])
            self._gradients(right, x, recalled, tolerance, RETRIES * STEPS, effort.memory)
            return x
        if not effort.edges:
            steps = int(effort.patience * self._dearness)
            if self._gradients(right, x, lambda r: r / self.jacobi, tolerance, steps) < steps:
                return x
            effort.edges = FIRST_EDGES / self._dearness
        for _ in range(RETRIES):
            self._factor = self._factor or self._sparse_factor()
            steps = self._gradients(
                right, x, self._factor, tolerance, limit := int(STEPS * self._dearness)
            )
            # Edges are added while the steps cost more than the factorization, whose fill on a
            # graph without geometry soon grows beyond all use.
            work = 4 * steps * (len(self.support) + self._fill[0])
            if steps > BRISK and work > self._fill[1]:
                effort.edges = max(
                    effort.edges, self._edges * GROWTH ** (1 + (work > 30 * self._fill[1]))
                )
            elif 30 * work < self._fill[1] and self._fill[1] > 1e8:
                effort.edges = self._edges / GROWTH
            if steps < limit or self._complete:
                break
            self._factor = None
        return x

    def _recall(self, memory: list[tuple[Array, Array, float]], residual: Array) -> Array:
        """The diagonal, improved by BFGS updates: a dense system changes little between steps."""
        residual, shares = residual.copy(), []
        for direction, image, curvature in reversed(memory):
            shares.append(dot(direction, residual) / curvature)
            residual -= shares[-1] * image
        x = residual / self.jacobi
        for (direction, image, curvature), share in zip(memory, reversed(shares), strict=True):
            x += (share - dot(image, x) / curvature) * direction
        return x

    def _gradients(
        self,
        right: Array,
        x: Array,
        precondition: Callable[[Array], Array],
        tolerance: float,
        steps: int,
        memory: list[tuple[Array, Array, float]] | None = None,
    ) -> int:
        """Conjugate gradients on `x`, in place. SciPy's cannot stop on a weighted residual."""
        masses = self.scale[: self.m]
        # A light node may be off by a larger share of its mass, but not by all of it.
        inverse, goal = (
            np.maximum(
                1 / (tolerance**2 * masses.mean() * masses), (self.effort.care / masses) ** 2
            ),
            self.m,
        )
        residual = right - self._apply(x) if x.any() else right.copy()
        direction, previous = np.zeros(self.m), 1.0
        for step in range(steps):
            if not dot(residual * inverse, residual) > goal:
                return step
            preconditioned = precondition(residual)
            energy = dot(preconditioned, residual)
            direction *= energy / previous
            direction += preconditioned
            image = self._apply(direction)
            curvature = dot(image, direction)
            if not (curvature > 0 and energy > 0):
                return step
            if memory is not None:
                memory.append((direction.copy(), image, curvature))
            x += energy / curvature * direction
            residual -= energy / curvature * image
            previous = energy
        return steps

    def _sparse_factor(self) -> Callable[[Array], Array]:
        m, size, weights = self.m, len(self.ground), self.weights
        tails, heads = self.support.rows, self.support.cols + m
        self._edges = self.effort.edges
        extra = int(self._edges * size)
        keep = weights > 0
        self._complete = np.count_nonzero(keep) <= size + extra
        if not self._complete:
            root = np.sqrt(self.scale)
            score = weights / np.minimum(root.take(tails), root.take(heads))
            heavy = _largest(score, TREE_CHOICE * size + extra)
            score = score[heavy]
            score[heaviest_forest(size, tails[heavy], heads[heavy], weights[heavy])] = np.inf
            keep = heavy[_largest(score, size + extra)]
        tails, heads, weights = tails[keep], heads[keep], weights[keep]
        kept = np.bincount(tails, weights, size) + np.bincount(heads, weights, size)
        diagonal = kept * (1 + 8 * RIDGE) + KEPT * np.maximum(self.sums - kept, 0) + self.ground
        nodes = np.arange(size)
        entries = [(diagonal, nodes, nodes), (weights, tails, heads)]
        if self.links is not None:
            upper = sparse.triu(self.links.matrix(), format="coo")
            entries.append(
                (upper.data * (1 + 8 * RIDGE * (upper.row == upper.col)), upper.row, upper.col)
            )
        values, rows, cols = map(np.concatenate, zip(*entries, strict=True))
        try:
            factor = qdldl.Solver(
                sparse.csc_array((values, (rows, cols)), (size, size)), upper=True
            )
        except RuntimeError:
            return lambda r: r / self.jacobi
        columns = np.diff(factor.factors()[0].indptr).astype(float)
        self._fill, padded = (columns.sum(), dot(columns, columns)), np.zeros(size)

        def solve(residual: Array) -> Array:
            padded[:m] = residual
            return factor.solve(padded)[:m]

        return solve


def _largest(values: Array, count: int) -> Array:
    return (
        np.argpartition(values, -count)[-count:] if count < len(values) else np.arange(len(values))
    )
