"""The Newton system with a few side rows: the graph's own system, solved once more for each."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.constrained.blocks import SideEntries
from otmodel.solvers.auto.constrained.levels import Levels
from otmodel.solvers.auto.linear_system import Coupling, Effort, System, edges_on

#: The share of the diagonal that is added to the side rows', since those may be redundant.
RIDGE = 1e-13


class BorderedSystem:
    """[[G, B], [Bᵀ, D]], by the Schur complement D − BᵀG⁻¹B."""

    exact, factorized = False, False
    responses: Array
    reach: Array

    def __init__(
        self,
        entries: SideEntries,
        graph: tuple[Array, Array, Effort, Coupling | None],
        factors: list[Any],
        levels: list[Levels],
        earlier: BorderedSystem | None,
    ):
        """`graph` holds the arguments of `System` after its edges, for all nodes."""
        (diagonal, masses, effort, links), self.side, support = (
            graph,
            entries.rows.nodes,
            entries.support,
        )
        self.nodes = np.delete(np.arange(len(diagonal)), self.side)
        pairs = Pairs((self.side.start, support.shape[1]), support.rows, support.cols)
        if links is not None:
            links = Coupling(sparse.csr_array(links.columns)[: self.side.start], links.weights)
        edges = edges_on(pairs, entries.curvature, entries.blocks)
        self.graph = System(edges, diagonal[self.nodes], masses[self.nodes], effort, links)
        table = entries.coefficients
        columns = table.T.toarray() if sparse.issparse(table) else np.ascontiguousarray(table.T)
        whole = np.array([entries.times(entries.respond(column)) for column in columns])
        self.border, self.corner = (
            whole[:, self.nodes],
            whole[:, self.side] + np.diag(diagonal[self.side]),
        )
        for factor in [*factors, *levels]:
            if isinstance(factor, Levels):
                diagonal = np.zeros(len(diagonal))
                diagonal[self.side] = self.corner.diagonal()
                factor = factor.in_system(diagonal)
            part = sparse.csr_array(factor)[self.side].toarray()
            self.corner += part @ part.T
        #: G⁻¹B, which changes little between steps, and the last move of the side rows' potentials.
        self.responses = (
            np.zeros(self.border.shape) if earlier is None else earlier.responses.copy()
        )
        self.reach = np.ones(len(columns)) if earlier is None else earlier.reach
        self._solved_for = np.zeros(len(columns))

    def solve(self, right: Array, tolerance: float, guess: Array | None = None) -> Array:
        free = None if guess is None else guess[self.nodes] + guess[self.side] @ self.responses
        free = self.graph.solve(right[self.nodes], tolerance, free)
        # A response needs to be only as accurate as the move that multiplies it is large.
        for _ in range(3):
            if not (rough := np.flatnonzero(self.reach > 4 * self._solved_for)).size and _:
                break
            for k in rough:
                size = self._solved_for[k] = self.reach[k]
                found = self.graph.solve(self.border[k] * size, tolerance, self.responses[k] * size)
                self.responses[k] = found / size
            unit = 1 / np.sqrt(self.corner.diagonal())
            schur = (self.corner - self.border @ self.responses.T) * unit * unit[:, None]
            wanted = (right[self.side] - self.border @ free) * unit
            y = unit * np.linalg.solve(schur + RIDGE * np.eye(len(unit)), wanted)
            self.reach = np.abs(y) + np.abs(y).mean() / 8
        step = np.empty(len(right))
        step[self.nodes], step[self.side] = free - y @ self.responses, y
        return step
