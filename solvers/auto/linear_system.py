"""The linear system of a Newton step in the potentials.

Its matrix is a weighted graph's: pair (i, j) of weight w adds w·(dα_i + dβ_j)² to the quadratic
form. The block of β is diagonal and is eliminated. Small systems are then factorized. Large ones
go to conjugate gradients, preconditioned by the diagonal while that works, with the graph's islands
moved as wholes, and then by an exact factorization of the heaviest edges.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator

from otmodel.model.response import edge_weights
from otmodel.numerics import laplacians
from otmodel.numerics.arrays import TINY, Array, dot
from otmodel.numerics.pairs import Pairs, Support
from otmodel.numerics.trees import heaviest_forest

#: Systems that take up to this many multiplications to form are factorized as dense matrices.
DIRECT = 4e6
#: So are those of up to this many, a few seconds' worth, once conjugate gradients fail.
AFFORDABLE = 2e11
#: A dense factorization does this many multiplications in the time of one of a sparse one.
DENSE_SPEED = 30
#: Beyond this many nodes, more steps are worth taking to spare a factorization.
NODES = 8192
#: No residual can be smaller than this share of a node's mass.
FINEST = 1e-14
#: Roots of weights under this are dropped: their products would underflow, which is slow.
FAINTEST = 1e-100
#: Up to this many pairs, a dense matrix is quicker to build than a sparse one.
SMALL = 2**14
#: The share of the diagonal that is added to it, since α + 1 and β − 1 may change nothing.
RIDGE = 2e-15
#: The share of a dropped edge that the factorized graph keeps on its diagonal.
KEPT = 0.1
#: Edges beyond a spanning tree, for each node, in a first factorization; and their growth
#: whenever conjugate gradients take more than `BRISK` steps.
FIRST_EDGES, GROWTH, BRISK = 0.3, 1.4, 30
#: An edge with over this share of a node's weight ties its two nodes into one island.
HEAVY = 0.02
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
    #: Whether conjugate gradients have failed, so that systems are factorized as dense matrices.
    direct: bool = False
    #: Whether the diagonal needs help with parts of the graph that are lightly tied to the rest.
    islands: bool = False
    #: Directions of earlier dense systems, with their images and curvatures.
    memory: list[tuple[Array, Array, float]] = field(default_factory=list)


@dataclass(frozen=True)
class Coupling:
    """A term Σ_k weights_k (u_k·dα)², for the columns u_k of a sparse matrix."""

    columns: Any
    weights: Array

    @cached_property
    def _rows(self) -> Any:
        return self.columns.T

    def times(self, x: Array) -> Array:
        return self.columns @ (self.weights * (self._rows @ x))

    def matrix(self) -> Any:
        return (self.columns * self.weights) @ self._rows

    def subtract_from(self, dense: Array) -> None:
        if self.columns.shape[0] * self.columns.shape[1] > SMALL:
            dense -= self.matrix().toarray()
        else:
            columns = self.columns.toarray()
            dense -= columns * self.weights @ columns.T


class GroupedRows:
    """A term Σ_G Σ_j (f_Gj·dα_G)², for the columns of each group of rows of a dense matrix."""

    def __init__(self, factors: Array, groups: Array):
        order = np.argsort(groups, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
        self.parts = [(rows, factors[rows]) for rows in members]

    def times(self, x: Array) -> Array:
        y = np.zeros(len(x))
        for rows, factor in self.parts:
            y[rows] = factor @ (x[rows] @ factor)
        return y

    def subtract_from(self, dense: Array) -> None:
        for rows, factor in self.parts:
            dense[np.ix_(rows, rows)] -= factor @ factor.T


class Edges(NamedTuple):
    """The weights of the pairs. Under a group term the rows' block is `own` plus `groups`."""

    support: Support
    weights: Any
    own: Array | None = None
    groups: Coupling | GroupedRows | None = None


def edges_on(support: Support, curvature: tuple[Any, Any], blocks: Any) -> Edges:
    """The edges of a regularizer's inverse Hessian."""
    (own, rank_one), weights = curvature, edge_weights(curvature, blocks)
    if rank_one is None:
        return Edges(support, weights)
    v, s = rank_one
    columns = sparse.csr_array((v, (support.rows, blocks.index)), (support.shape[0], blocks.count))
    return Edges(support, weights, support.row_sums(own), Coupling(columns, s))


class System:
    """The matrix of `edges` plus `diagonal`, which lists the rows and then the columns.

    `scale` holds each node's mass, and `links` couples rows.
    """

    def __init__(
        self,
        edges: Edges,
        diagonal: Array,
        scale: Array,
        effort: Effort,
        links: Coupling | None = None,
    ):
        self.support, self.weights = support, weights = edges[:2]
        self.scale, self.effort, self.links = scale, effort, links
        self.m, n = m, _ = support.shape
        self.couplings = [coupling for coupling in (links, edges.groups) if coupling is not None]
        self.matrix = support.matrix(weights) if m * n > SMALL else support.dense(weights)
        self.transpose = self.matrix.T
        self.sums = sums = np.concatenate(support.marginals(weights))
        self.diagonal = diagonal + TINY
        self.ground = diagonal + RIDGE * (sums + diagonal) + TINY
        self.rows, self.cols = np.split(sums + self.ground, [m])
        self.jacobi = self.rows
        if edges.own is not None:
            self.rows = edges.own + self.ground[:m]
        if links is not None:
            self.jacobi = self.jacobi + links.columns.power(2) @ links.weights
        #: The fill of a factorization grows faster than the cost of a step.
        self._dearness = max(len(diagonal) / NODES, 1)
        #: The entries of the factorization, and the multiplications that it took.
        self._fill = 0.0, 0.0
        self._factor: Callable[[Array], Array] | None = None
        #: The multiplications of a dense factorization, if one can be had.
        self._dense_work = np.inf if isinstance(weights, LinearOperator) else m * m * max(n, m)
        self.affordable = self._dense_work <= AFFORDABLE
        #: Whether a factorization costs no more than the rest of a step.
        self.factorized = self._dense_work <= DIRECT
        self._direct = (
            self._dense_factor() if self.factorized or (effort.direct and self.affordable) else None
        )

    @property
    def exact(self) -> bool:
        return self._direct is not None

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> Array:
        """A step whose residual is within `tolerance` of each node's mass, in the mean square."""
        m = self.m
        if self._direct is None:
            reduced = right[:m] - self._times(self.matrix, right[m:] / self.cols)
            x = np.zeros(m) if guess is None else guess[:m].copy()
            solved = self._iterate(reduced, max(tolerance, FINEST), x)
            if not solved and self.affordable:
                self.effort.direct, self._direct = True, self._dense_factor()
        if self._direct is not None:
            x = self._direct(right[:m] - self._times(self.matrix, right[m:] / self.cols))
        return np.concatenate([x, (right[m:] - self._times(self.transpose, x)) / self.cols])

    def _times(self, matrix: Any, x: Array) -> Array:
        return matrix @ x.astype(self.weights.dtype, copy=False)

    def _apply(self, x: Array) -> Array:
        y = self.rows * x
        y -= self._times(self.matrix, self._times(self.transpose, x) / self.cols)
        for coupling in self.couplings:
            y += coupling.times(x)
        return y

    def _dense_factor(self) -> Callable[[Array], Array]:
        """Factorize the rows' matrix, with the columns eliminated."""
        m, matrix = self.m, self.support.dense(self.weights)
        # A barycenter's links are no edges, so its matrix is no graph's, and keeps the ridge.
        is_graph = self.links is None or not self.links.times(np.ones(m)).any()
        if is_graph:
            self.cols = self.sums[m:] + self.diagonal[m:]
        ground = self.diagonal[:m] + matrix @ (self.diagonal[m:] / self.cols)
        matrix = matrix / np.sqrt(self.cols)
        matrix[matrix < FAINTEST] = 0
        graph = matrix @ matrix.T
        for coupling in self.couplings:
            coupling.subtract_from(graph)
        if is_graph:
            return partial(laplacians.solve, laplacians.cholesky(graph, ground))
        unit = 1 / np.sqrt(self.jacobi)
        schur = (np.diag(self.rows + RIDGE * self.jacobi) - graph) * unit * unit[:, None]
        factors, pivots, _ = lapack.dgetrf(schur)
        return lambda r: unit * lapack.dgetrs(factors, pivots, unit * r)[0]

    def _iterate(self, right: Array, tolerance: float, x: Array) -> bool:
        """Conjugate gradients on `x`, in place. Returns whether they remain the best way."""
        effort = self.effort
        if not isinstance(self.support, Pairs):
            recalled = partial(self._recall, effort.memory[-MEMORY:])
            # A factorization costs as much as a number of steps that grows with the rows.
            steps = effort.patience * max(self.m, NODES // 8) // (NODES // 2)
            steps = steps if self.affordable else RETRIES * STEPS
            return self._gradients(right, x, recalled, tolerance, steps, effort.memory) < steps
        if not effort.edges:
            steps = int(effort.patience * self._dearness)
            precondition = self._with_islands if effort.islands else lambda r: r / self.jacobi
            taken = self._gradients(right, x, precondition, tolerance, steps)
            effort.islands |= taken > BRISK and self._dearness > 1 and not self.couplings
            if taken < steps:
                return True
            effort.edges = FIRST_EDGES / self._dearness
        for _ in range(RETRIES):
            self._factor = self._factor or self._sparse_factor()
            steps = self._gradients(
                right, x, self._factor, tolerance, limit := int(STEPS * self._dearness)
            )
            # Edges are added while the steps cost more than the factorization, whose fill on a
            # graph without geometry soon grows beyond all use.
            work = 4 * steps * (len(self.support) + self._fill[0])
            if (
                steps > BRISK
                and self.affordable
                and self._dense_work < DENSE_SPEED * (work + self._fill[1])
            ):
                return False
            if steps > BRISK and work > self._fill[1] and not self._complete:
                effort.edges = max(
                    effort.edges, self._edges * GROWTH ** (1 + (work > 30 * self._fill[1]))
                )
            elif 30 * work < self._fill[1] and self._fill[1] > 1e8:
                effort.edges = self._edges / GROWTH
            if steps < limit or self._complete:
                break
            self._factor = None
        return steps < limit

    @cached_property
    def _islands(self) -> tuple[Array, Array]:
        """Each row's component under the heavy edges, and how far a unit of force moves each."""
        m, support, weights, size = self.m, self.support, self.weights, len(self.sums)
        tails, heads = support.rows, support.cols + m
        heavy = weights > HEAVY * np.minimum(self.sums.take(tails), self.sums.take(heads))
        graph = sparse.csr_array((weights[heavy], (tails[heavy], heads[heavy])), (size, size))
        count, labels = csgraph.connected_components(graph, directed=False)
        tails, heads = labels.take(tails), labels.take(heads)
        ties = np.where(tails == heads, 0, weights)
        held = np.bincount(labels, self.ground, count)
        held += np.bincount(tails, ties, count) + np.bincount(heads, ties, count)
        # The mainland has nothing to move against.
        held[np.bincount(labels, self.scale).argmax()] = np.inf
        return labels[:m], 1 / held

    def _with_islands(self, residual: Array) -> Array:
        """The diagonal, plus a move of each island as a whole."""
        labels, give = self._islands
        return residual / self.jacobi + (np.bincount(labels, residual, len(give)) * give)[labels]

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
