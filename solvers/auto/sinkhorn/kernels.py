"""Products with the kernel exp(−C/γ), in logarithms: by tiles, stored, or axis by axis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np

from otmodel.model.costs.base import ALL, Cost, Index
from otmodel.model.costs.grid import axes_of
from otmodel.numerics.arrays import Array
from otmodel.numerics.resources import SLAB, map_slabs
from otmodel.solvers import native

#: Given some rows and their log Σ_j exp(g_j − C_ij/γ), returns their f.
Fit: TypeAlias = Callable[[Index, Array], Array]

#: Smaller exponents are raised to this, since products that underflow are slow. A sum of so little
#: is then too high, which only shortens its step.
FLOOR = -300.0
#: A kernel of up to this many entries is kept in single precision, where its floor is this.
STORED, SINGLE_FLOOR = 2**27, 1e-25
#: It is built anew when the logarithm of a scaling passes `DRIFT`, or when its rounding shows: once
#: a step is under this share of the way that the scalings have come.
DRIFT, SINGLE = 12.0, 1e-4
#: Within this of where it was built, only the change of the scalings is multiplied by it.
NEAR = 0.5


class Kernel(Protocol):
    #: After a sweep that computed every entry: the plan, with each cluster's rows added up.
    merged: Array | None

    def sweep(self, g: Array, fit: Fit) -> tuple[Array, Array]:
        """The f that `fit` gives, and then log Σ_i exp(f_i − C_ij/γ) for each open column."""


def kernel_of(cost: Cost, gamma: float, storable: bool, labels: Array | None = None) -> Kernel:
    """`labels` gives each row's cluster."""
    if axes := axes_of(cost):
        return Separable(axes, gamma)
    if labels is None:
        labels = np.arange(cost.shape[0]) // max(SLAB // cost.shape[1], cost.shape[0] // 256, 1)
    return (Stored if storable and cost.count <= STORED else Tiled)(cost, gamma, labels)


class Tiled:
    """Computes every entry in each sweep, and keeps none. Its rows are in the clusters' `order`."""

    def __init__(self, cost: Cost, gamma: float, labels: Array):
        self.cost, self.gamma, self.order = cost, gamma, np.argsort(labels, kind="stable")
        self.ends = np.append(0, np.cumsum(np.bincount(labels))).tolist()
        self.merged: Array | None = None

    def sweep(self, g: Array, fit: Fit) -> tuple[Array, Array]:
        m, n = self.cost.shape
        f, self.tops, self.sums = np.empty((3, m))
        merged, height = np.zeros((len(self.ends) - 1, n)), max(2 * SLAB // n, 1)

        def cluster(k: slice) -> None:
            first, last = self.ends[k.start : k.start + 2]
            for span in (slice(i, min(i + height, last)) for i in range(first, last, height)):
                rows, top, sums = self.order[span], self.tops[span], self.sums[span]
                entries = np.require(self.cost.block(rows, ALL), requirements=["C", "W"])
                native.kernel.exponentiate(entries, g, 1 / self.gamma, FLOOR, top, sums)
                f[rows] = own = fit(rows, np.log(sums) + top)
                self._keep(span, entries)
                merged[k.start] += np.exp(own + top) @ entries

        map_slabs(cluster, len(merged), 1, 1)
        self.merged, self.cols = merged, merged.sum(axis=0)
        return f, np.log(self.cols) - g

    def _keep(self, span: slice, entries: Array) -> None:
        """Each row's largest entry is 1."""


class Stored(Tiled):
    """Keeps the entries of a sweep in single precision, and its sums in double.

    Later sums are those plus the product with the change of the scalings, so their error shrinks
    with that change.
    """

    def __init__(self, cost: Cost, gamma: float, labels: Array):
        super().__init__(cost, gamma, labels)
        self.entries = np.empty(cost.shape, np.float32)
        self.g = self.last = np.full(cost.shape[1], np.nan)

    def _keep(self, span: slice, entries: Array) -> None:
        np.maximum(entries, SINGLE_FLOOR, out=self.entries[span], casting="same_kind")

    def sweep(self, g: Array, fit: Fit) -> tuple[Array, Array]:
        (m, n), used = self.cost.shape, g > -np.inf
        moved, last, self.last = np.where(used, g - self.g, 0), self.last, g
        drift = np.abs(moved).max()
        if not (drift < DRIFT and np.abs(g - last)[used].max() > SINGLE * min(drift, 1)):
            f, logs = super().sweep(g, fit)
            self.g, self.weights = g, np.exp(f[self.order] + self.tops)
            return f, logs
        near, unit, f = float(drift < NEAR), self.weights.max(), np.empty(m)
        v = ((np.expm1(moved) if near else np.exp(moved)) * used).astype(np.float32)

        def slab(span: slice) -> Array:
            rows, entries, top = self.order[span], self.entries[span], self.tops[span]
            f[rows] = own = fit(rows, np.log(near * self.sums[span] + entries @ v) + top)
            u = (np.exp(own + top) - near * self.weights[span]) / unit
            return u.astype(np.float32) @ entries

        change = np.sum(map_slabs(slab, m, n, max(4 * SLAB, 16 * n)), axis=0, dtype=float)
        self.merged = None
        return f, np.log(near * self.cols + unit * change) - self.g


class Separable:
    """On a grid the kernel is a product of one small matrix for each axis."""

    def __init__(self, axes: list[Array], gamma: float):
        self.merged: Array | None = None
        self.exponents = [costs / -gamma for costs in axes]
        self.factors = [np.exp(np.maximum(x, FLOOR)) for x in self.exponents]

    def sweep(self, g: Array, fit: Fit) -> tuple[Array, Array]:
        f = fit(ALL, self.times(g))
        return f, self.times(f)

    def times(self, logs: Array) -> Array:
        """log(K·exp(`logs`)). Each axis in turn is summed over, and moves to the back."""
        for exponents, factor in zip(self.exponents, self.factors, strict=True):
            lines = logs.reshape(len(factor), -1)
            top = lines.max(axis=0)
            shifted = lines - np.where(top > -np.inf, top, 0)
            logs = np.log(np.exp(np.maximum(shifted, FLOOR)).T @ factor)
            # Where the floor may show in a sum, it is taken again term by term.
            if logs.min() < FLOOR + 50:
                _resum(logs, (logs < FLOOR + 50) & (top > -np.inf)[:, None], shifted.T, exponents)
            logs += top[:, None]
        return logs.ravel()


def _resum(logs: Array, doubtful: Array, lines: Array, exponents: Array) -> None:
    rows, cols = np.nonzero(doubtful)

    def slab(k: slice) -> None:
        terms = lines[rows[k]] + exponents[cols[k]]
        top = terms.max(axis=1)
        terms -= top[:, None]
        logs[rows[k], cols[k]] = np.log(np.exp(np.maximum(terms, FLOOR)).sum(axis=1)) + top

    lines = np.ascontiguousarray(lines)
    map_slabs(slab, len(rows), len(exponents))
