"""Sinkhorn's method for any marginal terms. The plan is exp(f + g − C/γ), and is never stored."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from scipy.linalg import lapack

from otmodel.model.costs.base import ALL, Cost, Index
from otmodel.model.costs.dense import DenseCost
from otmodel.model.costs.grid import axes_of
from otmodel.model.instance import Instance
from otmodel.model.terms.regularizers import Entropy
from otmodel.numerics.arrays import TINY, Array, dot
from otmodel.solvers.auto.coarsening import merged_sources
from otmodel.solvers.auto.sinkhorn.anderson import Sweep, accelerated
from otmodel.solvers.auto.sinkhorn.fitting import Fitting
from otmodel.solvers.auto.sinkhorn.kernels import kernel_of
from otmodel.solvers.protocol import Iterate, Task
from otmodel.verification.bounds.entropic import gibbs_of

#: On fewer pairs than the first, Newton's method with its factorizations is quicker. On more than
#: the second, a sweep that is not separable takes most of a minute.
FEWEST_PAIRS, MOST_PAIRS = 2**18, 2**34
#: A pair is in use if it has e to this power of its row's best, and so many rows are read to tell.
IN_USE, PROBES = -25.0, 24
#: A working set is quicker unless this share of all pairs is in use, or on a grid so many a point.
CROWDED, PARTNERS = 0.12, 150
#: A working set of this many pairs takes a gigabyte, so Sinkhorn's method does not give way to one.
UNLISTABLE = 2**23
#: Sweeps that count as one iteration.
SWEEPS = 8
#: An implicit plan is not mended, so its marginals must be right to this share of the mass. Within
#: `ROUGH` it ends as soon as rounding keeps it from gaining.
FINE, ROUGH = 2.0**-44, 1e-10
#: After `GRACE` sweeps, it stalls unless the error has halved for each `PACE` more.
GRACE, PACE = 64, 24
#: Weights within this factor of each other leave no column to single precision's floor.
WEIGHT_RANGE = 1e12
#: Clusters of sources, if they and the targets make no more than so many pairs.
CLUSTERS, MERGED_PAIRS = 256, 2**24
#: Their own problem gives the start, once solved to this error.
COARSE = 0.01
#: Their Newton system is damped by this share, and formed anew when g has moved by `STALE`.
DAMPING, STALE = 1e-4, 0.5
#: A target starts with at least this share of the mean weight.
FAINT = 1e-100


def pairs_in_use(cost: Cost, gamma: float) -> float:
    """About how many pairs have a share of their row's mass that counts."""
    costs = cost.block(np.linspace(0, cost.shape[0] - 1, PROBES).astype(int), ALL)
    # A constant in a column changes nothing, but taking out its mean would undo the geometry.
    least = (costs - costs.min(axis=1)[:, None]).min(axis=0)
    shares = [np.mean(c.min(axis=1)[:, None] - c > IN_USE * gamma) for c in (costs, costs - least)]
    return max(float(shares[0]), float(shares[1]) - 4 / PROBES) * cost.count


def suits(cost: Cost, gamma: float) -> float:
    """The pairs in use if Sinkhorn's method is the quickest for them, and else 0."""
    if cost.count < FEWEST_PAIRS or (cost.count > MOST_PAIRS and not axes_of(cost)):
        return 0.0
    used, enough = pairs_in_use(cost, gamma), min(CROWDED * cost.count, UNLISTABLE)
    return used * (used >= (min(PARTNERS * cost.shape[0], enough) if axes_of(cost) else enough))


def iterates(task: Task) -> Iterator[Iterate | None]:
    """For a problem that `has_gibbs_plan`."""
    instance = task.instance
    assert isinstance(instance.regularizer, Entropy)
    if not (used := suits(instance.cost, gamma := float(instance.regularizer.gamma))):
        return
    (source, target), m = instance.sides, instance.shape[0]
    start, labels = (
        np.log(np.maximum(target.rounded, target.rounded[target.open].mean() * FAINT)),
        None,
    )
    if not axes_of(instance.cost) and m > 2 * CLUSTERS and CLUSTERS * len(target) <= MERGED_PAIRS:
        rows = merged_sources(instance, -(-m // CLUSTERS))
        labels, cost = rows.labels, DenseCost(instance.cost.block(rows.leaders, ALL))
        if task.start is None:
            alpha = cost.row_minima(np.zeros(len(target)))
            start += cost.col_minima(np.maximum(alpha, source.term.potential_bounds()[0])) / gamma
            coarse = replace(instance, source=source.merged(rows.labels), cost=cost)
            for found in islice(accelerated(Sweeps(coarse, gamma), start[target.open]), GRACE):
                start = found.other[1]
                if found.error < COARSE:
                    break
    start = start if task.start is None else task.start.beta / gamma

    def candidate(found: Sweep) -> tuple:
        alpha, beta = (found.other[0] + 1) * gamma, found.other[1] * gamma
        if source.fixed and target.fixed:
            means = [
                dot(s.rounded[s.open], p[s.open]) for s, p in ((source, alpha), (target, beta))
            ]
            shift = (means[1] - means[0]) / (2 * instance.typical_mass)
            alpha, beta = alpha + shift, beta - shift
        return gibbs_of(instance, alpha, beta), alpha, beta

    sweeps = accelerated(Sweeps(instance, gamma, labels), start[target.open])
    yield from reported(sweeps, candidate, instance.typical_mass, patient=used > UNLISTABLE)


class Sweeps:
    """Fits the rows to the g of the open targets, and finds the step that would fit those.

    Its slow modes are smooth, so clusters of rows, with these `labels`, suffice to undo them.
    """

    def __init__(self, instance: Instance, gamma: float, labels: Array | None = None):
        self.instance, self.gamma, self.labels = instance, gamma, labels
        weights = np.concatenate([side.rounded[side.open] for side in instance.sides])
        storable = weights.max() < WEIGHT_RANGE * weights.min()
        self.kernel = kernel_of(instance.cost, gamma, storable, labels)
        self.rows, self.cols = (
            Fitting(instance.source, gamma, 1),
            Fitting(instance.target, gamma, 0),
        )
        self.beyond: Callable[[Array], Array] | None = None
        self._linearized = np.full(np.count_nonzero(instance.target.open), np.inf)

    def __call__(self, x: Array) -> Sweep:
        used = self.instance.target.open
        g = np.full(len(used), -np.inf)
        g[used] = x = np.clip(x, *self.cols.range)
        sums = np.empty(self.instance.shape[0])

        def fit(rows: Index, logs: Array) -> Array:
            sums[rows] = logs
            return self.rows(rows, logs)

        f, logs = self.kernel.sweep(g, fit)
        if (
            self.labels is not None
            and self.kernel.merged is not None
            and not np.ptp(x - self._linearized) < STALE
        ):
            self._linearized, self.beyond = x, self._coarse_step(f, sums, logs)
        best, logs = self.cols(ALL, logs)[used], logs[used]
        masses, wanted = np.exp(x + logs), np.exp(best + logs)
        (first, first_size), (second, second_size) = self.rows.dual(f), self.cols.dual(g)
        smoothing, error = self.gamma * masses.sum(), np.abs(wanted - masses).sum() / wanted.sum()
        value, size = first + second - smoothing, first_size + second_size + smoothing
        return Sweep(x, best - x, wanted, value, size, error, (f, g), self.beyond)

    def _coarse_step(self, f: Array, sums: Array, logs: Array) -> Callable[[Array], Array] | None:
        """Newton's system with each cluster's rows tied together, by Woodbury's identity."""
        assert self.kernel.merged is not None
        assert self.labels is not None
        used, masses = self.instance.target.open, np.exp(f + sums)
        totals = np.bincount(self.labels, masses) + TINY
        shares = np.bincount(self.labels, masses * self.rows.response(sums)) / totals
        plan = self.kernel.merged[:, used] * np.sqrt(shares / totals)[:, None]
        weighted = plan * (
            self.cols.response(logs)[used] / (self.kernel.merged.sum(axis=0)[used] + TINY)
        )
        matrix = (1 + DAMPING) * np.eye(len(plan)) - weighted @ plan.T
        factor, failed = lapack.dpotrf(matrix)
        balanced, cols = self.instance.balanced, self.instance.target.rounded[used]

        def beyond(step: Array) -> Array:
            extra = lapack.dpotrs(factor, plan @ step)[0] @ weighted
            # A constant would change nothing.
            return extra - np.average(extra, weights=cols) if balanced else extra

        return None if failed else beyond


def reported(
    sweeps: Iterator[Sweep], candidate: Callable[[Sweep], tuple], mass: float, patient: bool
) -> Iterator[Iterate | None]:
    """An iterate for each few sweeps. The last has a gap of 0 if only rounding is left."""
    best, waited = None, 0
    for count, found in enumerate(sweeps, 1):
        waited = 0 if best is None or found.error < 0.9 * best.error else waited + 1
        best = found if best is None or found.error < best.error else best
        done = best.error < FINE or (best.error < ROUGH and waited >= SWEEPS)
        if done or count % SWEEPS == 1:
            gap = 0.0 if done else math.inf
            yield Iterate(
                partial(candidate, best), best.value, best.error * mass, gap, 1, "sinkhorn"
            )
        else:
            yield None
        if done or not (patient or count < GRACE or best.error < 2 ** ((GRACE - count) / PACE)):
            return
