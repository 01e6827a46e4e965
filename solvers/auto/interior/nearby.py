"""The interior-point method's position on a working set that follows a guess at the potentials.

It is the quick way to a sparse plan, but has no guarantee. The central path's s is the geometric
mean of a point's mass and a typical one: were it proportional, light points would block every step.
"""

from __future__ import annotations

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, distinct, dot, find
from otmodel.numerics.pairs import Pairs, best_in_rows
from otmodel.solvers.auto.interior.position import Position
from otmodel.solvers.auto.interior.variables import Entries, limits_on
from otmodel.solvers.auto.linear_system import Edges, edges_on
from otmodel.solvers.auto.scales import FEW, NEIGHBOURS, Scales
from otmodel.solvers.auto.working_set import WorkingSet
from otmodel.solvers.protocol import Start

#: A pair joins the working set when its reduced cost is under `NEAR` times μ. It leaves when that
#: is over `FAR` times μ, unless it is among its points' nearest, which hold the graph together.
NEAR, FAR = 10, 40
#: A working set of up to this many pairs is not worth thinning, nor one by under this share.
SMALL, THINNED = 30_000, 1 / 8
#: A point that lacks the pairs to balance it moves by at most 1/this spacings of the costs.
DAMPING = 1e-2
#: Curvature given to every variable, in spacings of the costs over its mass.
PROXIMAL = 1e-10
#: A Newton system may be off by this share of the mass that the barrier still holds.
INEXACT = 1e-2
#: A pair that joins late starts at this share of its central mass, to upset its points less.
LATE = 0.3
#: A slack variable's x·z starts at no more than this many times the central one.
STEEPEST = 30
#: The first μ is at most this many spacings. Potentials that nothing holds stay about that large.
WIDEST = 100
#: A pass looks this share of the costs' spacing ahead, so that later steps can do without one.
AHEAD = 0.25
#: A pass keeps at most this many times a row's quota beyond the pairs that the row has.
DEPTH = 3
#: A row with this many times its quota of near pairs takes only pairs that are clearly better.
ENOUGH = 2
#: Up to this many pairs can all be taken.
ALL_PAIRS = 2**22
#: The set is then given up at this share of them, or after so many steps.
OUTGROWN, STEPS = 0.2, 45


class NearbyPairs(Position):
    patience, most_kept, dual_lag = 14, 0.15, 0.01
    steps = 0

    def __init__(
        self, instance: Instance, start: Start, scales: Scales, floor: float, grows_only: bool
    ):
        """`start` has α + β ≤ C. A pair whose slack is under `floor` carries next to nothing."""
        super().__init__(instance)
        self.scales, self.floor, (m, n), first = scales, floor, instance.shape, self.slacks.first
        self.price, self.grain = scales.spacing, scales.spacing + scales.width
        self.proximal, self.grows_only = PROXIMAL * self.grain, grows_only
        self.working_set = WorkingSet(instance)
        self.masses = np.insert(scales.masses, m, [instance.typical_mass] * (first - m))
        #: The slack that the central path leaves at each node, in units of μ.
        self.lightness = np.sqrt(np.maximum(scales.entry / self.masses, 1))
        self.pairs = Pairs((first, n), np.zeros(0, int), np.zeros(0, int))
        self.entries = [plan := Entries(instance, self.pairs, first, np.zeros(0))]
        plan.x = plan.z = plan.s = np.zeros(0)
        if instance.capacity is not None:
            plan.y = plan.room = plan.limits = np.zeros(0)
        self.complete = instance.cost.count <= FEW * (m + n)

        guessed, guess = (self.pairs, plan.x) if start.plan is None else Pairs.of(start.plan)
        self.mu = self._first_mu(start, guessed, guess)
        level = self._level(1.0)
        alpha = np.append(start.alpha, [start.alpha.max()] * (first - m)) + level
        self.p = np.append(alpha, start.beta) - self.mu * self.lightness / 2
        if self.complete:
            near = instance.cost.allowed()
        else:
            reach = start.alpha + 2 * scales.spacing + self.mu
            near = instance.cost.below(reach, start.beta, scales.quota, self._blur)
        # The guess and the barrier's own plan each carry half of the mass.
        self._insert(distinct(np.append(near.keys, guessed.keys)), level, 0.5 if guess.any() else 1)
        places, found = find(self.pairs.keys, guessed.keys)
        plan.x[places[found]] += guess[found] / 2
        if self.slacks.count:
            self._start_slacks()
        if plan.limits is not None:
            plan.x = np.minimum(plan.x, plan.limits * (1 - LATE))
            plan.bound(plan.limits, self.mu)

    def _first_mu(self, start: Start, guessed: Pairs, guess: Array) -> float:
        """About how wrong the start's potentials are."""
        cost, blur = self.instance.cost, self.scales.spacing / 2 + self.scales.width / NEIGHBOURS
        if not guess.any():
            return blur + min(float(cost.sample.std()) / 4, WIDEST * self.scales.spacing)
        reduced = cost.on(guessed) - start.alpha[guessed.rows] - start.beta[guessed.cols]
        return float(np.average(np.nan_to_num(reduced, posinf=0), weights=guess)) + blur / 4

    @property
    def _blur(self) -> float:
        """Pairs this near in reduced cost are alike to the barrier, so a fair sample will do."""
        return max(self.scales.blur, self.mu / 3)

    def curved(self, mu: float) -> bool:
        return self.scales.width > mu / NEAR or not np.all(self.slacks.linear)

    def edges(self) -> Edges:
        return edges_on(self.pairs, self.entries[0].curvature, self.entries[0].blocks)

    def accuracy(self, mu: float, gap: float, residual: Array, sums: Array) -> tuple[float, Array]:
        imbalance = np.sqrt(dot(residual / self.masses, residual) / self.masses.sum())
        return INEXACT * max(5 * imbalance, mu / (mu + self.grain)), self.masses

    def damping(self, mu: float, residual: Array) -> Array:
        return DAMPING * np.abs(residual) / (self.grain + mu * self.lightness)

    def revise(self, mu: float, stalling: bool) -> float:
        """Drop the far pairs and add the near ones."""
        self.mu, plan, spacing = mu, self.entries[0], self.scales.spacing
        if self.complete:
            return 0.0
        if not self.grows_only and len(self.pairs) > SMALL:
            limit = self.p + max(FAR * mu, spacing) / 2 * self.lightness
            far = (plan.costs + self.floor > plan.adjoint(limit)) & (plan.x < plan.s * (4 / FAR))
            if far.mean() > THINNED:
                self._select(np.flatnonzero(~far))
        # A light point's wide slack is capped here, or its pairs would crowd out all others.
        light = np.minimum(mu * (self.lightness - 1), spacing / NEAR)
        # While μ is large only the best few pairs of a row can join, so no more are looked at.
        needed = self.p + light + min(mu, mu / 4 + spacing / 4)
        reach = mu + (spacing if self.grows_only else min((NEAR - 1) * mu, spacing))
        keys = self._missing(self.p + NEAR / 2 * light + reach / 2, needed, reach + mu)
        missed = self._insert(keys, self._level(min(mu / spacing, 1)), LATE) if len(keys) else 0.0
        # Potentials that roam, as an empty point's do, would chase the same pairs in and out.
        self.grows_only |= missed > 0 and mu < spacing / FAR
        count, self.steps = self.instance.cost.count, self.steps + 1
        outgrown = len(self.pairs) > max(SMALL, OUTGROWN * count)
        if (outgrown or self.steps > STEPS) and count <= ALL_PAIRS:
            self.patience = 0
        return missed

    def _missing(self, near: Array, needed: Array, excess: float) -> Array:
        """Keys of the best few unlisted pairs of each row with C ≤ `near`.

        None with C ≤ `needed` is overlooked. One that is under `near` by `excess` is clearly
        better than those listed.
        """
        scales, plan, m = self.scales, self.entries[0], self.instance.shape[0]
        held, used = (
            np.bincount(self.pairs.rows[plan.costs + self.floor <= plan.adjoint(p)], minlength=m)
            for p in (near, needed)
        )
        wide, narrow = ((p[:m] - self.floor, p[self.slacks.first :]) for p in (near, needed))
        # A strong regularizer or a capacity may need many pairs in a row, so rows grow fast.
        strong = scales.width > scales.spacing / (2 * NEAR) or self.instance.capacity is not None
        quota = np.maximum(np.maximum(scales.quota // 2, used // 2 * strong), 1)
        found = self.working_set
        if not found.covers(*narrow):
            found.price(wide[0] + AHEAD * scales.spacing, wide[1], held + DEPTH * quota, self._blur)
        reduced = found.costs - wide[0].take(found.pairs.rows) - wide[1].take(found.pairs.cols)
        # Among ties every pair is near, and a row that has enough of them needs no more.
        bar = np.where(held > ENOUGH * (scales.quota + 2 * quota * strong), -excess, 0)
        hits = np.flatnonzero(reduced <= bar[found.pairs.rows])
        hits = hits[~find(self.pairs.keys, found.pairs.keys[hits])[1]]
        best = best_in_rows(found.pairs.rows[hits], reduced[hits], quota, self._blur)
        return found.pairs.keys[hits[best]]

    def _level(self, share: float) -> float:
        """The slack at which the regularizer alone gives a pair this share of a typical entry."""
        entry = np.array(share * self.scales.entry / NEIGHBOURS)
        return float(self.instance.regularizer.slope(entry))

    def _weights(self, masses: Array) -> Array:
        return np.sqrt(masses * self.scales.entry) / (2 * NEIGHBOURS)

    def _start_slacks(self) -> None:
        slacks, plan = self.slacks, self.entries[0]
        masses = slacks.fitted(self.masses)
        slacks.s = self._weights(masses)
        called = slacks.called_for(self.p, slacks.right - plan.times(plan.x), masses)
        slacks.x = np.maximum(called, masses / NEIGHBOURS)
        reduced = slacks.derivatives()[1] - slacks.adjoint(self.p)
        # A variable at a steep linear price starts small, or it alone would set μ.
        most = STEEPEST * self.mu * slacks.s / reduced
        slacks.x = np.where(slacks.linear & (reduced > 0), np.minimum(slacks.x, most), slacks.x)
        if slacks.limits is not None:
            slacks.x = np.minimum(slacks.x, slacks.limits * (1 - LATE))
            slacks.bound(slacks.limits, self.mu)
        slacks.z = np.maximum(reduced, self.mu * slacks.s / slacks.x)

    def _insert(self, keys: Array, level: float, share: float) -> float:
        """Add new pairs near the central path, at `share` of the mass that it gives them."""
        new, plan = self.instance.usable(Pairs.from_keys(self.pairs.shape, keys)), self.entries[0]
        costs, rows, cols = self.instance.cost.on(new), new.rows, new.cols + self.slacks.first
        masses = np.minimum(self.masses[rows], self.masses[cols])
        s, reduced = self._weights(masses), costs + level - self.p[rows] - self.p[cols]
        least = self.mu * np.maximum(self.lightness[rows], self.lightness[cols])
        z = np.maximum(np.abs(reduced), least)
        x = share * self.mu * s / z
        if plan.limits is not None and (limits := limits_on(self.instance, new)) is not None:
            # A narrow pair that is overdue starts nearly full: filling it would block a step.
            full = (reduced < 0) & (limits < masses / 2)
            filled = limits - self.mu * s / (z + 2 * self.mu * s / limits)
            x = np.where(full, filled, np.minimum(x, limits / 2))
            z = np.where(full, self.mu * s / x, z)
            plan.limits = np.append(plan.limits, limits)
            plan.room = np.append(plan.room, limits - x)
            plan.y = np.append(plan.y, self.mu * s / (limits - x))
        self.pairs = Pairs(
            new.shape, np.append(self.pairs.rows, new.rows), np.append(self.pairs.cols, new.cols)
        )
        plan.x, plan.z, plan.s = np.append(plan.x, x), np.append(plan.z, z), np.append(plan.s, s)
        plan.costs = np.append(plan.costs, costs)
        self._select(np.argsort(self.pairs.keys, kind="stable"))
        return dot(np.maximum(-reduced, 0), masses)

    def _select(self, order: Array) -> None:
        """Keep these pairs, in this order."""
        plan, self.pairs = self.entries[0], self.pairs[order]
        plan.place(self.pairs, plan.costs[order])
        plan.x, plan.z, plan.s = plan.x[order], plan.z[order], plan.s[order]
        if plan.limits is not None:
            plan.y, plan.room, plan.limits = plan.y[order], plan.room[order], plan.limits[order]
