"""All the side terms of a problem: one affine image z = A·T − r of the plan, and its functions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from otmodel.model.side.functions import Function, NonPositive, Zero
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs

#: A dense array or a `csr_array`, with a row for each pair, in row-major order.
Matrix: TypeAlias = Any
#: No solver resolves less than about 1e-14 of the mass, which is 1e-11 of this share.
DUST = 1e-3
#: Entries of a dense row that are read to find a typical one.
SAMPLE = 4093


@dataclass(frozen=True, eq=False)
class SideTerm:
    function: Function
    #: The shape of a constraint, or the length of a penalty's argument.
    shape: tuple[int, ...]
    #: The expression, for messages.
    name: str

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


@dataclass(frozen=True, eq=False)
class SideTerms:
    """The terms take consecutive entries of z, which are called rows."""

    terms: tuple[SideTerm, ...] = ()
    #: Aᵀ in blocks of columns, so that a dense one is not copied when another joins it.
    maps: tuple[Matrix, ...] = ()
    offsets: Array = field(default_factory=lambda: np.zeros(0))

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __len__(self) -> int:
        return len(self.offsets)

    def __iter__(self) -> Iterator[tuple[Function, slice]]:
        return zip((term.function for term in self.terms), self.spans, strict=True)

    @cached_property
    def spans(self) -> list[slice]:
        return _spans([term.size for term in self.terms])

    @cached_property
    def blocks(self) -> list[tuple[Matrix, slice]]:
        return list(zip(self.maps, _spans([block.shape[1] for block in self.maps]), strict=True))

    def rows_where(self, holds: Callable[[Function], bool]) -> Array:
        marks = [holds(term.function) for term in self.terms]
        return np.repeat(np.array(marks, bool), [term.size for term in self.terms])

    @cached_property
    def hard(self) -> Array:
        return self.rows_where(lambda function: function.hard)

    @cached_property
    def equalities(self) -> Array:
        return self.rows_where(lambda f: isinstance(f, Zero) and not isinstance(f, NonPositive))

    @property
    def constraints(self) -> list[tuple[SideTerm, slice]]:
        return [pair for pair in zip(self.terms, self.spans, strict=True) if pair[0].function.hard]

    def joined(self, other: SideTerms) -> SideTerms:
        maps = list(self.maps)
        for block in other.maps:
            if maps and sparse.issparse(maps[-1]) and sparse.issparse(block):
                block = sparse.hstack([maps.pop(), block], format="csr")
            maps.append(block)
        return SideTerms(self.terms + other.terms, (*maps,), np.append(self.offsets, other.offsets))

    def chosen(self, keep: list[bool]) -> SideTerms:
        """Some of the terms."""
        rows = np.repeat(np.array(keep, bool), [term.size for term in self.terms])
        maps = tuple(
            block if rows[span].all() else block[:, np.flatnonzero(rows[span])]
            for block, span in self.blocks
            if rows[span].any()
        )
        terms = tuple(term for term, kept in zip(self.terms, keep, strict=True) if kept)
        return SideTerms(terms, maps, self.offsets[rows])

    def with_functions(self, change: Callable[[Function, slice], Function]) -> SideTerms:
        terms = zip(self.terms, self.spans, strict=True)
        return replace(
            self, terms=tuple(replace(t, function=change(t.function, s)) for t, s in terms)
        )

    def rescaled(self, cost: float, mass: float) -> SideTerms:
        scaled = self.with_functions(lambda function, _: function.rescaled(cost, mass))
        return replace(scaled, offsets=self.offsets / mass)

    def restricted(self, keys: Array) -> SideTerms:
        """The terms of a plan that has only these pairs."""
        return replace(self, maps=tuple(block[keys] for block in self.maps))

    def at(self, keys: Array) -> Matrix:
        """These rows of Aᵀ, as one matrix."""
        parts = [block[keys] for block in self.maps]
        if not any(map(sparse.issparse, parts)):
            return np.hstack(parts)
        return sparse.hstack(list(map(sparse.csr_array, parts)), format="csr")

    def add_tilt(self, total: Array, keys: Array | slice, y: Array, absolute: bool = False) -> None:
        """Add Aᵀy on these pairs, or |A|ᵀy, to a contiguous vector."""
        for block, rows in self.blocks:
            if y[rows].any() and len(total):
                part = abs(block[keys]) if absolute else block[keys]
                if isinstance(part, np.ndarray) and part.shape[1] == 1:
                    blas.daxpy(part[:, 0], total, a=y[rows.start])
                else:
                    total += part @ y[rows]

    def _products(self, plan: Plan, change: Callable[[Matrix], Matrix]) -> Array:
        if sparse.issparse(plan):
            pairs, t = Pairs.of(plan)
            return np.concatenate([t @ change(block[pairs.keys]) for block in self.maps])
        return np.concatenate([plan.ravel() @ change(block) for block in self.maps])

    def image(self, plan: Plan) -> Array:
        """z, in floats."""
        return self._products(plan, lambda block: block) - self.offsets

    def magnitudes(self, plan: Plan) -> Array:
        """The summed magnitudes of each row's terms: |A|·T + |r|."""
        return self._products(plan, abs) + np.abs(self.offsets)

    def violations(self, low: Array, high: Array) -> Array:
        return np.concatenate(
            [function.violation(low[rows], high[rows]) for function, rows in self]
        )

    def values(self, z: Array) -> Array:
        """Each term's H, in floats."""
        return np.array([float(f.value(z[rows], rows.stop - rows.start)) for f, rows in self])

    def scales(self, plan: Plan, mass: float) -> Array:
        """What a row's error is measured by: its terms, unless those are dust of the `mass`."""
        return self.magnitudes(plan) + mass * self.dust

    @property
    def dust(self) -> Array:
        """The least scale of each row, for a unit of mass."""
        return DUST * self._typical

    @cached_property
    def widest(self) -> Array:
        """The largest magnitude of a coefficient in each row."""
        found = np.zeros(len(self))
        for block, rows in self.blocks:
            if sparse.issparse(block):
                np.maximum.at(found[rows], block.indices, np.abs(block.data))
            else:
                found[rows] = np.maximum(block.max(axis=0), -block.min(axis=0))
        return found

    @cached_property
    def _typical(self) -> Array:
        """The geometric mean of each row's coefficients, which a few huge ones hardly raise."""
        parts = []
        for block in self.maps:
            some = sparse.csr_array(
                block if sparse.issparse(block) else block[:: 1 + len(block) // SAMPLE]
            )
            sizes, width = np.abs(some.data[some.data != 0]), block.shape[1]
            counts = np.bincount(rows := some.indices[some.data != 0], minlength=width)
            logs = np.bincount(rows, np.log(sizes), width) / np.maximum(counts, 1)
            parts.append(np.where(counts, np.exp(logs), 0))
        return np.concatenate(parts)


def _spans(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]


NO_SIDE_TERMS = SideTerms()
