"""The interior-point method's variables under side terms. Each row is A·T − B·v = r, scaled."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.model.side.functions import Function
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Pairs, Support
from otmodel.solvers.auto.interior.variables import Entries, Variables

#: A dense table of more entries than this is multiplied as one.
LARGE = 2**14


class Rows:
    """The nodes of the side terms, each divided by its largest coefficient."""

    def __init__(self, instance: Instance, first: int):
        terms, self.size = instance.side_terms, first + instance.shape[1]
        self.nodes = slice(first - len(terms), first)
        self.units = np.where(terms.widest > 0, terms.widest, np.abs(terms.offsets))
        for function, rows in terms:
            if function.grouped:
                groups = self.units[rows].reshape(len(function.weights), -1)
                groups[:] = groups.max(axis=1, keepdims=True)
        self.units[self.units == 0] = 1


class SideEntries(Entries):
    """The plan on listed pairs, which enters the side terms' rows too."""

    def __init__(self, instance: Instance, pairs: Pairs, rows: Rows):
        self.rows = rows
        super().__init__(instance, pairs, rows.nodes.stop, instance.cost.on(pairs))

    def place(self, support: Support, costs: Array) -> None:
        assert isinstance(support, Pairs)
        super().place(support, costs)
        found = self.instance.side_terms.at(support.keys)
        if sparse.issparse(found):
            found.data /= self.rows.units[found.indices]
        self.coefficients = found if sparse.issparse(found) else found / self.rows.units
        self._transpose, self.magnitudes = self.coefficients.T, abs(self.coefficients)
        vars(self).pop("_matrices", None)
        self._apart = not sparse.issparse(found) and found.size > LARGE

    def times(self, x: Array) -> Array:
        sums = super().times(x)
        sums[self.rows.nodes] = self._transpose @ x
        return sums

    def adjoint(self, p: Array) -> Array:
        return super().adjoint(p) + self.coefficients @ p[self.rows.nodes]

    @cached_property
    def _matrices(self) -> tuple[Any, Any]:
        """`columns` and its transpose, but without a large dense table."""
        support = self.support
        ends = np.column_stack([support.rows, self.first + support.cols]).ravel()
        structure = np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2)
        columns = sparse.csr_array(structure, (len(support), self.rows.size))
        columns = columns if self._apart else columns + self._at_nodes(self.coefficients)
        return columns, columns.T.tocsr()

    def columns(self) -> Any:
        """Each pair's column of the constraints, as a row."""
        columns = self._matrices[0]
        return columns + self._at_nodes(self.coefficients) if self._apart else columns

    def _at_nodes(self, table: Any) -> Any:
        """A table with a column for each side row, as one with a column for each node."""
        table = sparse.csr_array(table)
        structure = table.data, table.indices + self.rows.nodes.start, table.indptr
        return sparse.csr_array(structure, (table.shape[0], self.rows.size))

    def in_system(self) -> Any:
        """What the entries add to the Newton system."""
        (own, rank_one), (columns, nodes) = self.curvature, self._matrices
        weighted = sparse.csr_array(
            (nodes.data * own[nodes.indices], nodes.indices, nodes.indptr), nodes.shape
        )
        matrix = weighted @ columns
        if self._apart:
            border = weighted @ self.coefficients
            border[self.rows.nodes] = self._transpose @ (self.coefficients * own[:, None]) / 2
            matrix = matrix + (border := self._at_nodes(border)) + border.T
        if rank_one is None:
            return matrix
        return matrix + (groups := self._groups()) @ groups.T

    def _groups(self) -> Any:
        """The factor of a group term. A group lies in one column, so targets stay uncoupled."""
        assert self.curvature.rank_one is not None
        (v, s), index = self.curvature.rank_one, self.blocks.index
        structure = v * np.sqrt(s)[index], index, np.arange(len(v) + 1)
        return (sparse.csc_array(structure, (len(s), len(v))) @ self.columns()).T

    def factors(self) -> list[Any]:
        """Matrices U whose U·Uᵀ add up to `in_system`."""
        own, rank_one = self.curvature
        return [self.columns().T * np.sqrt(own), *([] if rank_one is None else [self._groups()])]


class Epigraphs(Variables):
    """The variables v ≥ 0 of all functions but norms. Each is in the units of its rows."""

    def __init__(self, functions: list[tuple[Function, slice]], rows: Rows):
        self.functions, parts = list[tuple[Function, slice]](), []
        for function, span in functions:
            block = sparse.coo_array(function.epigraph(span.stop - span.start))
            first = self.functions[-1][1].stop if self.functions else 0
            self.functions.append((function, slice(first, first + block.shape[1])))
            parts.append((-block.data, block.row + span.start, block.col + first))
        values, places, columns = map(np.concatenate, zip(*parts, strict=True))
        self.units = np.ones(self.functions[-1][1].stop)
        self.units[columns] = rows.units[places]
        shape = rows.size, len(self.units)
        self.matrix = sparse.csr_array((values, (places + rows.nodes.start, columns)), shape)
        self.transpose = self.matrix.T.tocsr()

    def place(self, excess: Array, entry: float) -> None:
        """Large enough to balance the rows. So are the weights, which makes every z equal to μ."""
        self.x = abs(self.transpose) @ np.abs(excess) / np.diff(self.transpose.indptr) + entry
        self.s = self.x.copy()

    def centre(self, mu: float) -> None:
        self.z = mu * self.s / self.x

    def times(self, x: Array) -> Array:
        return self.matrix @ x

    def adjoint(self, p: Array) -> Array:
        return self.transpose @ p

    def derivatives(self) -> tuple[float, Array]:
        v, value = self.x * self.units, 0.0
        slopes, self.curvature = np.empty((2, len(v)))
        for function, span in self.functions:
            price, slopes[span], self.curvature[span] = function.price(v[span])
            value += price
        return value, slopes * self.units

    def invert(self, barrier: Array) -> None:
        self.inverse = 1 / (barrier + self.curvature * self.units * self.units)

    def respond(self, force: Array) -> Array:
        return self.inverse * force

    def in_system(self) -> Any:
        """A matrix U such that the variables add U·Uᵀ to the Newton system."""
        matrix, roots = self.matrix, np.sqrt(self.inverse)
        return sparse.csr_array(
            (matrix.data * roots[matrix.indices], matrix.indices, matrix.indptr), matrix.shape
        )
