"""What every cost can answer, with defaults that read it a slab of rows at a time."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import HUGE, Array, Numbers
from otmodel.numerics.pairs import Pairs, Rectangle, Support, best_in_rows
from otmodel.numerics.resources import SLAB, map_slabs

Index = Array | slice
ALL = slice(None)
Result = TypeVar("Result")

#: Costs sampled to judge their scale.
SAMPLE = 2**14
#: A cost this many times larger than the next cheaper one is of another order: a "big M".
TIER_GAP = 1e4
#: Costs within this share of the least are tied with it but for rounding.
TIED = 2.0**-36
#: In a random sample, this many of the least costs may lie that far under the next by chance.
CHANCE = 3


class Cost(ABC):
    """An m × n cost. An infinite entry forbids its pair."""

    shape: tuple[int, int]
    #: Whether any pair may be forbidden.
    forbids = False
    #: A computed cost c is off by at most `relative_error`·|c| + `root_error`·√|c| + the last.
    relative_error = root_error = absolute_error = 0.0
    #: The numbers of which the cost's own arrays are the nearest floats, if `lifted` reads those.
    exact: tuple[Array, ...] = ()

    @abstractmethod
    def at(self, rows: Array, cols: Array) -> Array:
        """The cost of each pair (rows[k], cols[k])."""

    @abstractmethod
    def block(self, rows: Index, cols: Index) -> Array:
        """The submatrix on the given rows and columns. It may be a view: do not change it."""

    def lifted(self, pairs: Pairs, lift: Callable[[Array], Numbers]) -> Numbers:
        """The true cost of allowed pairs, in the arithmetic that `lift` converts floats to."""
        return lift(self.on(pairs))

    def standing_for(self, *exact: Array) -> Self:
        """The same floats, with other numbers as the truth. Only `prove` takes such a cost."""
        twin = copy.copy(self)
        twin.exact = exact
        return twin

    @property
    def count(self) -> int:
        """An upper bound on the number of allowed pairs."""
        return self.shape[0] * self.shape[1]

    def on(self, support: Support) -> Array:
        if isinstance(support, Rectangle):
            return self.block(support.down, support.across)
        return self.at(support.rows, support.cols)

    def dense(self) -> Array:
        """The whole matrix, if it fits in memory."""
        m, n = self.shape
        require_memory(m * n, f"A dense {m:,} × {n:,} cost", 'solver="auto" does without one.')
        return self.block(ALL, ALL)

    def part(self, rows: Array, cols: Array) -> Cost:
        """The cost between some of the points, as an object of its own."""
        from otmodel.model.costs.dense import DenseCost

        return DenseCost(self.block(rows, cols))

    def transposed(self) -> Cost:
        from otmodel.model.costs.dense import DenseCost

        return DenseCost(np.ascontiguousarray(self.dense().T))

    def allowed(self) -> Pairs:
        """Every pair of finite cost."""
        return self.below(np.full(self.shape[0], HUGE), np.zeros(self.shape[1]))

    def below(
        self, alpha: Array, beta: Array, quota: Array | None = None, blur: float = 0
    ) -> Pairs:
        """Every pair with C_ij ≤ α_i + β_j, and perhaps some that miss by a rounding error.

        With a `quota`, row i keeps only about its `quota[i]` best pairs, as judged with random
        errors of up to `blur`, which spread near ties. A potential of −∞ leaves its point out.
        """
        n = self.shape[1]

        def scan(rows: slice) -> Array:
            limits = None if quota is None else quota[rows]
            return (
                select(self.block(rows, ALL) - beta, alpha[rows], limits, blur, rows.start)
                + rows.start * n
            )

        return self._thinned(np.concatenate(self._map(scan)), beta, quota, blur)

    def tiles(
        self, alpha: Array, beta: Array, function: Callable[[Index, Index], Result]
    ) -> list[Result]:
        """Apply `function` to the rows and columns of blocks that hold every pair `below` α + β."""
        return map_slabs(lambda rows: function(rows, ALL), *self.shape, 4 * SLAB)

    def _thinned(self, keys: Array, beta: Array, quota: Array | None, blur: float) -> Pairs:
        pairs = Pairs.from_keys(self.shape, keys)
        if quota is None or np.all(np.bincount(pairs.rows, minlength=len(quota)) <= quota):
            return pairs
        return pairs[best_in_rows(pairs.rows, self.on(pairs) - beta[pairs.cols], quota, blur)]

    def row_minima(self, beta: Array) -> Array:
        """The c-transform min_j C_ij − β_j, for solvers: it is not rounded to one side."""
        return np.concatenate(self._map(lambda rows: (self.block(rows, ALL) - beta).min(axis=1)))

    def col_minima(self, alpha: Array) -> Array:
        """The c-transform min_i C_ij − α_i."""
        m, n = self.shape
        step = max(1, SLAB // n)

        def scan(rows: slice) -> Array:
            minima = np.full(n, np.inf)
            for start in range(rows.start, rows.stop, step):
                part = slice(start, min(start + step, rows.stop))
                np.minimum(
                    minima, (self.block(part, ALL) - alpha[part, None]).min(axis=0), out=minima
                )
            return minima

        # At most 64 partial results, however many rows there are.
        return np.min(map_slabs(scan, m, n, max(SLAB, m * n // 64)), axis=0)

    @cached_property
    def smallest(self) -> float:
        """The smallest non-zero magnitude of an allowed cost; infinite if there is none."""
        return min(self._map(lambda rows: smallest_magnitude(self.block(rows, ALL))))

    @cached_property
    def largest(self) -> float:
        """At least the largest allowed cost."""
        return max(self._map(lambda rows: largest_finite(self.block(rows, ALL))))

    @cached_property
    def sample(self) -> Array:
        """Sorted finite costs: all of a small matrix, a fixed random choice of a large one."""
        if self.count <= SAMPLE:
            values = self.on(self.allowed())
        else:
            random = np.random.default_rng(0)
            values = self.at(*(random.integers(size, size=SAMPLE) for size in self.shape))
        values = np.sort(values[np.isfinite(values)])
        return values if len(values) else np.zeros(1)

    @cached_property
    def ceilings(self) -> list[float]:
        """Increasing levels that part ordinary costs from enormous ones. The last admits all."""
        least = self.sample[0]
        with np.errstate(over="ignore"):
            excess = self.sample[self.sample > least + TIED * abs(least)] - least
            # The least cost is a tier of its own if it is common and all others dwarf it. Zero
            # has no size to compare, so only what looks like a "big M" dwarfs it.
            common = len(excess) <= 0.98 * len(self.sample)
            excess = excess[CHANCE:] if self.count > SAMPLE and not common else excess
            if common and excess.min(initial=np.inf) >= TIER_GAP * (abs(least) or TIER_GAP):
                excess = np.r_[abs(least), excess]
            tops = excess[np.r_[excess[1:] > TIER_GAP * excess[:-1], True]]
            return [*np.minimum(least + tops * np.sqrt(TIER_GAP), HUGE).tolist(), HUGE]

    def _map(self, function: Callable[[slice], Any]) -> list[Any]:
        return map_slabs(function, *self.shape, 2 * SLAB)


def select(reduced: Array, alpha: Array, quota: Array | None, blur: float, seed: int) -> Array:
    """Flat indices of the entries at most α, thinned to the best if they far pass the quotas."""
    hits = reduced <= alpha[:, None]
    if quota is None or np.count_nonzero(hits) <= 4 * quota.sum():
        return np.flatnonzero(hits)
    crowded = np.flatnonzero(np.count_nonzero(hits, axis=1) > quota)
    values, wanted = reduced[crowded], quota[crowded]
    if blur:
        values += blur * np.random.default_rng(seed).random(values.shape, np.float32)
        values[~hits[crowded]] = np.inf
    most = wanted.max()
    best = np.sort(np.partition(values, most - 1, axis=1)[:, :most], axis=1)
    last = best[np.arange(len(crowded)), wanted - 1][:, None]
    kept = values <= last
    if np.count_nonzero(kept) > 2 * wanted.sum():
        # Ties are broken at random: taking the first ones would crowd a few columns.
        share = np.minimum(wanted / np.count_nonzero(kept, axis=1), 1)[:, None]
        kept &= (values < last) | (np.random.default_rng(seed).random(values.shape) < share)
    hits[crowded] = kept
    return np.flatnonzero(hits)


def smallest_magnitude(values: Array) -> float:
    return float(np.abs(values).min(where=values != 0, initial=np.inf))


def largest_finite(values: Array) -> float:
    return float(values.max(where=values < np.inf, initial=-np.inf))
