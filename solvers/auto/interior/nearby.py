"""The interior-point method's variables, on a working set of pairs that follows the potentials.

The variables x are the links and then the pairs; z is the multiplier of x ≥ 0, and y that of
x ≤ capacity. The central path is x·z = μ·s, with μ a cost and s a mass. s is the geometric mean of
a point's mass and a typical one: were it proportional, light points would block every step.
"""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, distinct, dot, find
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.scales import FEW, NEIGHBOURS, Geometry
from otmodel.solvers.auto.interior.slacks import Links
from otmodel.solvers.auto.working_set import Pool
from otmodel.solvers.protocol import Start

#: A pair joins the working set when its reduced cost is under `NEAR` times μ. It leaves when that
#: is over `FAR` times μ, unless it is among its points' nearest, which hold the graph together.
NEAR, FAR = 10, 40
#: A working set of up to this many pairs is not worth thinning.
SMALL = 30_000
#: A cautious second try uses all the pairs, if they are no more than this.
ALL_PAIRS = 400_000


class Barrier:
    def __init__(
        self,
        instance: Instance,
        start: Start,
        geometry: Geometry,
        floor: float,
        cautious: bool = False,
    ):
        """`start` has α + β ≤ C. A pair whose slack is under `floor` carries next to nothing."""
        self.instance, self.geometry, self.floor, (m, n) = instance, geometry, floor, instance.shape
        self.links, self.pool = Links(instance), Pool(instance, geometry)
        #: The numbers of nodes before the targets, and of variables before the pairs.
        self.m, self.q = self.links.rows, self.links.count
        self.masses = np.insert(geometry.masses, m, [instance.typical_mass] * (self.m - m))
        #: The slack that the central path leaves at each node, in units of μ.
        self.lightness = np.sqrt(np.maximum(geometry.entry / self.masses, 1))
        self.pairs, self.costs = Pairs((self.m, n), np.zeros(0, int), np.zeros(0, int)), np.zeros(0)
        self.s = self.x = self.z = self.y = self.limits = np.zeros(self.q)
        #: Set once a pair was missed late. Potentials that roam, as an empty point's do, would
        #: otherwise chase the same pairs in and out.
        self.wary = cautious
        few = ALL_PAIRS if cautious else 0
        self.complete = instance.cost.count <= max(few, FEW * (m + n))

        guessed, guess = (self.pairs, self.costs) if start.plan is None else Pairs.of(start.plan)
        self.mu = geometry.spacing / 2 + geometry.width / NEIGHBOURS
        if guess.any():
            reduced = (
                instance.cost.on(guessed) - start.alpha[guessed.rows] - start.beta[guessed.cols]
            )
            self.mu = (
                float(np.average(np.nan_to_num(reduced, posinf=0), weights=guess)) + self.mu / 4
            )
        else:
            self.mu += float(instance.cost.sample.std()) / 4
        level = self._level(1.0)
        self.p = np.concatenate(
            [start.alpha + level, [start.alpha.max() + level] * (self.m - m), start.beta]
        )
        self.p -= self.mu * self.lightness / 2
        if self.complete:
            keys = [instance.cost.allowed().keys]
        else:
            reach = start.alpha + 2 * geometry.spacing + self.mu
            keys = [
                instance.cost.below(reach, start.beta, geometry.quota, self.blur).keys,
                guessed.keys,
            ]
        self._insert(distinct(np.concatenate(keys)), level, 0.5 if guess.any() else 1.0)
        places, found = find(self.pairs.keys, guessed.keys)
        self.x[self.q + places[found]] += guess[found] / 2
        if self.q:
            self._start_links()
        self.x = np.minimum(self.x, self.limits * 0.7)
        self.y = self.mu * self.s / (self.limits - self.x)

    @property
    def blur(self) -> float:
        """Pairs this near in reduced cost are alike to the barrier, so a fair sample will do."""
        return max(self.geometry.blur, self.mu / 3)

    def times(self, x: Array) -> Array:
        """The left side of the constraints."""
        return np.concatenate(self.pairs.marginals(x[self.q :])) + self.links.times(x[: self.q])

    def adjoint(self, p: Array) -> Array:
        on_pairs = p.take(self.pairs.rows) + p[self.m :].take(self.pairs.cols)
        return np.concatenate([self.links.adjoint(p), on_pairs]) if self.q else on_pairs

    def revise(self) -> float:
        """Drop the far pairs and add the near ones. Returns what their absence cost the dual."""
        if self.complete:
            return 0.0
        m, q, spacing = self.instance.shape[0], self.q, self.geometry.spacing
        limit = self.p + max(FAR * self.mu, spacing) / 2 * self.lightness
        far = self.costs + self.floor > self.adjoint(limit)[q:]
        far &= self.x[q:] < self.s[q:] * (4 / FAR)
        if 8 * np.count_nonzero(far) > len(far) > SMALL and not self.wary:
            self._select(np.flatnonzero(~far))
        # A light point's wide slack is capped here, or its pairs would crowd out all others.
        light = np.minimum(self.mu * (self.lightness - 1), spacing / NEAR)
        # While μ is large only the best few pairs of a row can join, so no more are looked at.
        needed = self.p + light + min(self.mu, self.mu / 4 + spacing / 4)
        reach = self.mu + (spacing if self.wary else min((NEAR - 1) * self.mu, spacing))
        near = self.p + NEAR / 2 * light + reach / 2
        near, needed = ((p[:m] - self.floor, p[self.m :]) for p in (near, needed))
        keys = self.pool.missing(self.pairs, self.costs, near, needed, reach + self.mu, self.blur)
        missed = (
            self._insert(keys, self._level(min(self.mu / spacing, 1)), 0.3) if len(keys) else 0.0
        )
        self.wary |= missed > 0 and self.mu < spacing / FAR
        return missed

    def _level(self, share: float) -> float:
        """The slack at which the regularizer alone gives a pair this share of a typical entry."""
        return float(
            self.instance.regularizer.slope(np.array(share * self.geometry.entry / NEIGHBOURS))
        )

    def _weights(self, masses: Array) -> Array:
        return np.sqrt(masses * self.geometry.entry) / (2 * NEIGHBOURS)

    def _start_links(self) -> None:
        links, q, masses = self.links, self.q, self.links.mean(self.masses)
        self.s[:q], self.limits[:q] = self._weights(masses), np.inf
        balancing = links.mean(links.right - self.times(self.x), signed=True)
        self.x[:q] = np.maximum(links.guess(self.p, balancing, masses), masses / NEIGHBOURS)
        reduced = links.derivatives(self.x[:q])[1] - links.adjoint(self.p)
        # A variable at a steep linear price starts small, or it alone would set μ.
        most = np.where(links.linear & (reduced > 0), 30 * self.mu * self.s[:q] / reduced, np.inf)
        self.x[:q] = np.minimum(self.x[:q], most)
        self.z[:q] = np.maximum(reduced, self.mu * self.s[:q] / self.x[:q])

    def _insert(self, keys: Array, level: float, share: float) -> float:
        """Add new pairs near the central path, at `share` of the mass that it gives them."""
        new = self.instance.usable(Pairs.from_keys(self.pairs.shape, keys))
        costs, rows, cols = self.instance.cost.on(new), new.rows, new.cols + self.m
        masses = np.minimum(self.masses[rows], self.masses[cols])
        s, reduced = self._weights(masses), costs + level - self.p[rows] - self.p[cols]
        z = np.maximum(
            np.abs(reduced), self.mu * np.maximum(self.lightness[rows], self.lightness[cols])
        )
        limits = self.instance.limits(new)
        limits = np.full(len(new), np.inf) if limits is None else limits
        x = np.minimum(share * self.mu * s / z, limits / 2)
        # A narrow pair that is overdue starts nearly full: filling it would block the next step.
        full = (reduced < 0) & (limits < masses / 2)
        x[full] = (limits - self.mu * s / (z + 2 * self.mu * s / limits))[full]
        z[full] = (self.mu * s / x)[full]
        self.pairs = Pairs(
            new.shape, np.append(self.pairs.rows, new.rows), np.append(self.pairs.cols, new.cols)
        )
        self.costs, self.limits = np.append(self.costs, costs), np.append(self.limits, limits)
        self.x, self.z, self.s = np.append(self.x, x), np.append(self.z, z), np.append(self.s, s)
        self.y = np.append(self.y, self.mu * s / (limits - x))
        self._select(np.argsort(self.pairs.keys, kind="stable"))
        return dot(np.maximum(-reduced, 0), masses)

    def _select(self, order: Array) -> None:
        """Keep these pairs, in this order."""
        self.pairs, self.costs = self.pairs[order], self.costs[order]
        self.blocks = self.instance.regularizer._blocks(self.pairs)
        order = np.append(np.arange(self.q), order + self.q)
        self.x, self.z, self.y, self.s, self.limits = (
            values[order] for values in (self.x, self.z, self.y, self.s, self.limits)
        )
