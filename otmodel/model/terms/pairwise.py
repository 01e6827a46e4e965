"""A regularizer that holds data for each pair, as one that solvers can apply to any of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from otmodel.model.errors import InputError
from otmodel.model.terms.base import Conic, Lift, Regularizer
from otmodel.model.terms.parameters import in_floats, is_plain, with_arrays
from otmodel.numerics.arrays import Array, Numbers
from otmodel.numerics.pairs import Rectangle, Support
from otmodel.numerics.resources import map_slabs

#: Entries of a table that are read to find a typical one.
SAMPLE = 2**12


def entrywise(regularizer: Any, shape: tuple[int, int]) -> Regularizer:
    """A regularizer `in_floats` that can be given a plan's entries in any shape and order."""
    if is_plain(regularizer):
        return regularizer
    arrays: list[str] = []

    def single(place: str, value: Array) -> Any:
        arrays.append(place)
        return value.item() if value.size == 1 else value

    def broadcasts(term: Any) -> bool:
        with np.errstate(all="ignore"):
            return np.ndim(term.value(np.ones(()))) > 0

    regularizer = in_floats(regularizer)
    reduced = with_arrays(regularizer, single)
    pairwise = Pairwise(reduced, shape)
    if not (arrays and (broadcasts(reduced) or broadcasts(regularizer))):
        return regularizer
    if not broadcasts(reduced):
        return reduced
    if broadcasts(pairwise.typical):
        raise InputError(
            f"{type(regularizer).__name__}.value gives several values for one entry of the plan, "
            f"since it broadcasts {' or '.join(arrays)}. Data for each pair needs the shape "
            f"{shape}, for each source {(shape[0], 1)}, and for each target {(1, shape[1])}."
        )
    return pairwise


@dataclass(frozen=True, eq=False)
class Pairwise(Regularizer):
    """Σ φ_ij(t_ij), where `base` holds tables: arrays that broadcast to the plan's `shape`.

    Its blocks are `base` with the tables read at a support. The public methods are those of a
    typical pair, and only set scales; those that a bound would need refuse.
    """

    base: Regularizer
    shape: tuple[int, int]
    #: The arithmetic of `_total`. The tables are lifted only once they have been read.
    lift: Lift | None = None

    _uniform = False

    def _tables(self, change: Callable[[Array], Any]) -> Regularizer:
        def table(_: str, value: Array) -> Any:
            fits = value.ndim == 2 and all(
                size in (1, whole) for size, whole in zip(value.shape, self.shape, strict=True)
            )
            return change(value) if fits and value.dtype.kind in "iufO" else value

        return with_arrays(self.base, table)

    @cached_property
    def typical(self) -> Regularizer:
        def middle(table: Array) -> float:
            values = table.ravel()[:: 1 + table.size // SAMPLE].astype(float)
            return float(np.median(values[values != 0])) if values.any() else 0.0

        return self._tables(middle)

    @property
    def _stated(self) -> Regularizer:
        return self.base

    def value(self, t: Numbers) -> Numbers:
        raise NotImplementedError("It differs from pair to pair.")

    conjugate = cvxpy_value = cvxpy_conjugate = value  # type: ignore[assignment]

    def slope(self, t: Array) -> Array:
        return self.typical.slope(t)

    def curvature(self, t: Array) -> Array:
        return self.typical.curvature(t)

    def plan(self, x: Array) -> Array:
        return self.typical.plan(x)

    def rescaled(self, cost: float, mass: float) -> Self:
        return replace(self, base=self.base.rescaled(cost, mass))

    def cost_shift(self, mass: float) -> float:
        return self.typical.cost_shift(mass)

    def constant(self) -> Numbers:
        return self._in_arithmetic(self.base).constant()

    def distance(self, gap: Numbers, mass: Numbers | None) -> Numbers | None:
        # The class's own formula may give a bound for each pair, which is none for the plan.
        own: Any = self.base.distance(np.ones(()), np.ones(()))
        return None if np.ndim(own) else self._in_arithmetic(self.base).distance(gap, mass)

    def _lifted(self, lift: Lift) -> Self:
        return replace(self, lift=lift)

    def _in_arithmetic(self, term: Regularizer) -> Regularizer:
        return term if self.lift is None else term._lifted(self.lift)

    def _restricted(self, rows: Array, cols: Array) -> Self:
        def part(table: Array) -> Array:
            table = table[rows] if len(table) > 1 else table
            return table[:, cols] if table.shape[1] > 1 else table

        return replace(self, base=self._tables(part), shape=(len(rows), len(cols)))

    def _blocks(self, support: Support) -> Regularizer:
        return self._tables(lambda t: np.broadcast_to(t, self.shape)[support.rows, support.cols])

    def _over_all(self, function: Callable[[Regularizer, Array], Any]) -> list[Any]:
        """Apply `function` to the term on each slab of pairs, and to zeros of the slab's shape."""

        def slab(down: slice) -> Any:
            zeros = np.zeros((down.stop - down.start, self.shape[1]))
            return function(self._blocks(Rectangle(self.shape, down)), zeros)

        return map_slabs(slab, *self.shape)

    def _threshold(self, entry: float) -> float:
        return float(min(self._over_all(lambda term, zeros: term.slope(zeros + entry).min())))

    def _conjugate_everywhere(self, x: float, count: int, lift: Lift) -> Numbers:
        def part(term: Regularizer, zeros: Array) -> float:
            return term._lifted(lift).conjugate(lift(zeros + x)).sum().ceiling

        return lift(self._over_all(part)).sum()

    def _total(self, t: Numbers, blocks: Regularizer) -> Numbers:
        return self._in_arithmetic(blocks).value(t).sum()

    def _gradient(self, t: Array, blocks: Regularizer) -> Array:
        return blocks.slope(t)

    def _inverse_hessian(
        self, t: Array, extra: Array | float, blocks: Regularizer
    ) -> tuple[Array, None]:
        return 1 / (blocks.curvature(t) + extra), None

    def _respond(self, x: Array, blocks: Regularizer, capacity: Array | None = None) -> Array:
        return blocks._respond(x, None, capacity)

    def _conjugate_total(
        self, x: Numbers, near: Array, blocks: Regularizer, capacity: Array | None, lift: Lift
    ) -> Numbers:
        if capacity is None:
            return blocks._conjugate_total(x, near, None, None, lift)

        def part(pairs: Array) -> Numbers:
            term = with_arrays(blocks, lambda _, t: t[pairs] if t.shape == pairs.shape else t)
            if not (capacity[pairs] < np.inf).any():
                return term._conjugate_total(x[pairs], near[pairs], None, None, lift)
            return term._capped_conjugate(x[pairs], capacity[pairs], lift)

        return part(capacity == np.inf) + part((capacity > 0) & (capacity < np.inf))

    def _cvxpy_total(self, t: Any, blocks: Regularizer) -> Conic:
        return blocks.cvxpy_value(t)

    def _cvxpy_conjugate_total(self, x: Any, blocks: Regularizer) -> Conic:
        return blocks.cvxpy_conjugate(x)
