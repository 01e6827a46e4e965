"""Mehrotra's interior-point method on a working set of pairs that grows as the potentials move.

It takes every problem, and is at its best near the linear program. The variables x are the links
and then the pairs; z is the multiplier of x ≥ 0, and y that of x ≤ capacity. The central path is
x·z = μ·s, with μ a cost and s a mass that follows the weights, so light points keep in step.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from otmodel.model.arrays import Array, Plan, distinct, dot, find
from otmodel.model.instance import Instance

from otmodel.model.pairs import Pairs
from otmodel.solvers.protocol import Iterate, Start
from otmodel.solvers.tuned.geometry import NEIGHBOURS, Geometry, within_reach
from otmodel.solvers.tuned.links import Links
from otmodel.solvers.tuned.system import Effort, System
from otmodel.solvers.units import idle_potential

#: A pair joins the working set when its reduced cost is under this many μ.
NEAR = 10
#: Problems with up to this many pairs a point use all of them from the start.
FEW = 48
#: The share of the way to the boundary that a step goes.
STRIDE = 0.95
#: An unbalanced point moves by at most about 1/this times the costs' spacing in one step.
DAMPING = 1e-2
#: Steps without progress after which the method gives up.
STALL = 25


@dataclass(frozen=True)
class Temper:
    """How boldly to step."""

    #: The share of the variables that may be held back on their own, so as not to block a step.
    stragglers: float
    #: The least share of μ that a step aims to keep.
    centring: float


BOLD, CAUTIOUS = Temper(1.0, 1e-3), Temper(0.0, 0.2)


class Direction(NamedTuple):
    x: Array
    z: Array
    y: Array
    p: Array


class Interior:
    def __init__(
        self,
        instance: Instance,
        start: Start,
        geometry: Geometry,
        floor: float,
        temper: Temper,
        feasible: Plan | None,
    ):
        """`start` must have α + β ≤ C. Pairs whose slack is under `floor` carry nothing that counts."""
        self.instance, self.geometry, self.floor, self.temper = instance, geometry, floor, temper
        self.links, self.effort, (m, n) = Links(instance), Effort(patience=60), instance.shape
        self.m, self.q, hub = self.links.rows, self.links.count, self.links.rows - m
        self.masses = np.insert(geometry.masses, m, [instance.typical_mass] * hub)
        #: The slack that the central path leaves at each point, in units of μ.
        self.lightness = np.sqrt(np.maximum(geometry.entry / self.masses, 1))
        self.pairs, self.costs = Pairs((self.m, n), np.zeros(0, int), np.zeros(0, int)), np.zeros(0)
        self.complete = instance.cost.count <= FEW * (m + n)
        guessed, guess = (
            Pairs.of(start.plan) if start.plan is not None else (self.pairs, self.costs)
        )
        self.mu = geometry.spacing / 2 + geometry.width / NEIGHBOURS
        if len(guessed):
            reduced = (
                instance.cost.on(guessed) - start.alpha[guessed.rows] - start.beta[guessed.cols]
            )
            self.mu = (
                float(np.average(np.nan_to_num(reduced, posinf=0), weights=guess)) + self.mu / 4
            )
        else:
            self.mu += float(instance.cost.sample.std()) / 4
        self.mu *= P["mu"]
        if self.complete:
            keys = [instance.cost.allowed().keys]
        else:
            reach = 4 * geometry.spacing + self.mu
            keys = [
                instance.cost.below(start.alpha + reach, start.beta, geometry.quota).keys,
                guessed.keys,
            ]
            keys += [] if feasible is None else [Pairs.of(feasible)[0].keys]
        level = float(instance.regularizer.slope(np.array(geometry.entry / NEIGHBOURS)))
        self.p = np.concatenate([start.alpha, [start.alpha.max()] * hub, start.beta])
        self.p[: self.m] += level
        self.p -= self.mu * np.insert(np.delete(self.lightness, slice(m, self.m)), m, [0] * hub) / 2
        self.s = self.x = self.z = self.y = self.limits = np.zeros(self.q)
        self._insert(distinct(np.concatenate(keys)), level, 0.5 if len(guessed) else 1.0)
        places, found = find(self.pairs.keys, guessed.keys)
        self.x[self.q + places[found]] += guess[found] / 2
        self._start_links()
        self.x = np.minimum(self.x, self.limits * 0.7)
        self.y = self.mu * self.s / (self.limits - self.x)
        self._priced = self.p + np.inf, 0.0

    @property
    def settled(self) -> bool:
        """Whether the barrier is too faint to matter to a finer level."""
        return self.mu < 0.02 * (self.geometry.spacing + self.geometry.width)

    def _start_links(self) -> None:
        links, q = self.links, self.q
        if not q:
            return
        masses, t = links.mean(self.masses), self.x[q:]
        missing = links.right - np.concatenate([self.pairs.row_sums(t), self.pairs.col_sums(t)])
        self.s[:q], self.limits[:q] = (
            np.sqrt(masses * self.geometry.entry) / (2 * NEIGHBOURS),
            np.inf,
        )
        self.x[:q] = np.maximum(links.mean(missing, signed=True), masses / NEIGHBOURS)
        reduced = links.derivatives(self.x[:q])[1] - links.adjoint(self.p)
        self.z[:q] = np.maximum(reduced, self.mu * self.s[:q] / self.x[:q])

    def _insert(self, keys: Array, level: float, share: float) -> None:
        """Add new pairs near the central path, at `share` of the mass that it gives them."""
        new = self.instance.usable(Pairs.from_keys(self.pairs.shape, keys))
        costs, rows, cols = self.instance.cost.on(new), new.rows, new.cols + self.m
        s = np.sqrt(np.minimum(self.masses[rows], self.masses[cols]) * self.geometry.entry) / (
            2 * NEIGHBOURS
        )
        z = np.abs(costs + level - self.p[rows] - self.p[cols])
        z = np.maximum(z, self.mu * np.maximum(self.lightness[rows], self.lightness[cols]))
        limits = self.instance.limits(new)
        limits = np.full(len(new), np.inf) if limits is None else limits
        x = np.minimum(share * self.mu * s / z, limits / 2)
        places = np.searchsorted(self.pairs.keys, new.keys) + np.arange(len(new))
        order = np.empty(len(self.pairs) + len(new), int)
        old = np.ones(len(order), bool)
        old[places] = False
        order[old], order[places] = (
            np.arange(len(self.pairs)),
            len(self.pairs) + np.arange(len(new)),
        )
        self.pairs = Pairs(
            new.shape,
            np.append(self.pairs.rows, new.rows)[order],
            np.append(self.pairs.cols, new.cols)[order],
        )
        self.costs, self.blocks = (
            np.append(self.costs, costs)[order],
            self.instance.regularizer._blocks(self.pairs),
        )
        order = np.append(np.arange(self.q), order + self.q)
        self.x, self.z, self.y, self.s, self.limits = (
            np.append(before, after)[order]
            for before, after in (
                (self.x, x),
                (self.z, z),
                (self.y, self.mu * s / (limits - x)),
                (self.s, s),
                (self.limits, limits),
            )
        )

    def _price(self) -> float:
        """Add the pairs that are nearly worth using. Returns what leaving them out costs the dual."""
        m, geometry = self.instance.shape[0], self.geometry
        slack = self.mu + np.minimum(self.mu * (self.lightness - 1), geometry.spacing / NEAR)
        reach = self.p + P["near"] / 2 * slack
        rise = self.p + slack - self._priced[0]
        if self.complete or -np.inf < rise[:m].max() + rise[self.m :].max() <= self._priced[1]:
            return 0.0
        # Pricing well ahead lets later steps do without it.
        ahead = geometry.spacing / 20
        alpha, beta = reach[:m] - self.floor + ahead, reach[self.m :]
        near = self.costs <= alpha[self.pairs.rows] + beta[self.pairs.cols]
        listed = np.bincount(self.pairs.rows[near], minlength=m)
        quota = listed + np.maximum(
            geometry.quota // 2, listed // 2 * (geometry.width > geometry.spacing / 20)
        )
        found = self.instance.cost.below(alpha, beta, np.maximum(quota, 1))
        full = np.bincount(found.rows, minlength=m) >= quota
        self._priced = (reach + np.inf if full.any() else reach), ahead
        new = self.instance.usable(found[~find(self.pairs.keys, found.keys)[1]])
        if not len(new):
            return 0.0
        slack = self.p[new.rows] + self.p[new.cols + self.m] - self.instance.cost.on(new)
        masses = np.minimum(self.masses[new.rows], self.masses[new.cols + self.m])
        level = float(
            self.instance.regularizer.slope(
                np.array(geometry.entry / NEIGHBOURS * min(self.mu / geometry.spacing, 1))
            )
        )
        self._insert(new.keys, level, 0.3)
        return dot(np.maximum(slack - level, 0), masses)

    def iterates(self) -> Iterator[Iterate]:
        best, waited, missed = np.inf, 0, 0.0
        while waited < STALL:
            objective, error = self._linearize()
            products = self.x * self.z
            affine = self._direction(-products, -self.y * self.room, None)
            if not np.isfinite(affine.p).all():
                return
            self.gap = gap = self._complementarity(self.x, self.z, self.y)
            doubt = (
                gap / 4 + missed + self.geometry.spacing * error + dot(np.abs(self.dual), self.x)
            )
            primal, dual = self._lengths(affine, 1.0)
            point = Direction(self.x, self.z, self.y, self.p + dual * affine.p)
            candidate = partial(_candidate, self.instance, self.pairs, point, affine, self.limits)
            yield Iterate(candidate, objective, error, doubt)
            best, waited = (doubt, 0) if doubt < 0.7 * best else (best, waited + 1)
            if gap < 1e-17 * max(abs(objective), 1e-9):
                return
            self._advance(affine, primal, dual, gap)
            missed = self._price()

    def _linearize(self) -> tuple[float, float]:
        """Set up the residuals and the system. Returns the objective and the marginal error."""
        regularizer, pairs, q, t = self.instance.regularizer, self.pairs, self.q, self.x[self.q :]
        value, slopes, curvatures = self.links.derivatives(self.x[:q])
        gradient = np.concatenate([slopes, self.costs + regularizer._gradient(t, self.blocks)])
        self.dual = gradient - self._adjoint(self.p) - self.z
        self.primal = self.links.right - self._times(self.x)
        barrier = self.z / self.x
        self.capped = self.instance.capacity is not None
        self.room: Array | float = 0.0
        if self.capped:
            self.room = np.where(self.limits < np.inf, self.limits - self.x, 1)
            self.dual += self.y
            barrier += self.y / self.room
        own, self.rank_one = regularizer._inverse_hessian(t, barrier[q:], self.blocks)
        self.inverse = np.concatenate([1 / (curvatures + barrier[:q]), own])
        diagonal, coupling = self.links.in_system(self.inverse[:q])
        damping = (
            P["damp"]
            * np.abs(self.primal)
            / (self.geometry.spacing + self.geometry.width + self.mu * self.lightness)
        )
        self.system = System(
            pairs,
            (own, self.rank_one),
            self.blocks,
            diagonal + damping,
            self.masses,
            self.effort,
            coupling,
        )
        imbalance = np.sqrt(dot(self.primal / self.masses, self.primal) / self.masses.sum())
        self.tolerance = max(
            0.05 * imbalance,
            P["tol"] * self.mu / (self.mu + self.geometry.spacing + self.geometry.width),
            1e-14,
        )
        value += dot(self.costs, t) + float(regularizer._total(t, self.blocks))
        return value, float(np.abs(self.primal).sum())

    def _times(self, x: Array) -> Array:
        matrix = self.pairs.matrix(x[self.q :]) if len(x) > 4096 else None
        if matrix is None:
            sums = [self.pairs.row_sums(x[self.q :]), self.pairs.col_sums(x[self.q :])]
        else:
            sums = [matrix @ np.ones(matrix.shape[1]), matrix.T @ np.ones(self.m)]
        return np.concatenate(sums) + self.links.times(x[: self.q])

    def _adjoint(self, p: Array) -> Array:
        on_pairs = p.take(self.pairs.rows) + p[self.m :].take(self.pairs.cols)
        return np.concatenate([self.links.adjoint(p), on_pairs]) if self.q else on_pairs

    def _respond(self, force: Array) -> Array:
        step = self.inverse * force
        if self.rank_one is not None:
            v, s = self.rank_one
            step[self.q :] += v * (s * self.blocks.sums(v * force[self.q :]))[self.blocks.index]
        return step

    def _direction(self, low: Array, high: Array, guess: Array | None) -> Direction:
        """The Newton step that changes x·z by `low`, and (capacity − x)·y by `high`."""
        force = low / self.x - self.dual
        if self.capped:
            force -= high / self.room
        dp = self.system.solve(
            self.primal - self._times(self._respond(force)), self.tolerance, guess
        )
        dx = self._respond(force + self._adjoint(dp))
        dy = (high + self.y * dx) / self.room if self.capped else self.y
        return Direction(dx, (low - self.z * dx) / self.x, dy, dp)

    def _complementarity(self, x: Array, z: Array, y: Array) -> float:
        return dot(x, z) + (dot(np.where(y > 0, self.limits - x, 0), y) if self.capped else 0)

    def _lengths(self, step: Direction, stride: float) -> tuple[float, float]:
        """How far the primal and the dual can go along `step`."""
        primal, dual = (step.x / self.x).min(), (step.z / self.z).min()
        if self.capped:
            bounded = self.y > 0
            primal = min(primal, (-step.x / self.room).min(where=bounded, initial=0))
            dual = min(dual, (step.y / self.y).min(where=bounded, initial=0))
        return stride / max(-primal, stride), stride / max(-dual, stride)

    def _moved(self, step: Direction, primal: float, dual: float) -> tuple[Array, Array, Array]:
        y = self.y + dual * step.y if self.capped else self.y
        return self.x + primal * step.x, self.z + dual * step.z, y

    def _advance(self, affine: Direction, primal: float, dual: float, gap: float) -> None:
        weight = self.s.sum() + (dot(self.s, self.y > 0) if self.capped else 0)
        ratio = self._complementarity(*self._moved(affine, primal, dual)) / gap
        target = min(max(ratio ** P["pow"], self.temper.centring), 1) * gap / weight * self.s
        trust = np.sqrt(primal * dual)
        low, high = target - self.x * self.z - trust * affine.x * affine.z, self.y
        if self.capped:
            high = target - self.y * self.room + trust * affine.x * affine.y
            high[self.y == 0] = 0
        step = self._direction(low, high, affine.p)
        primal, dual = self._lengths(step, P["st"])
        for _ in range(P["cor"]):
            if min(primal, dual) > P["ok"]:
                break
            # Gondzio's corrector: pull back the products that would block a longer step.
            x, z, y = self._moved(step, min(primal + P["far"], 1), min(dual + P["far"], 1))
            low = low + _pull(x * z, target)
            if self.capped:
                high = high + np.where(self.y > 0, _pull((self.limits - x) * y, target), 0)
            other = self._direction(low, high, step.p)
            lengths = self._lengths(other, P["st"])
            if not sum(lengths) > primal + dual:
                break
            step, (primal, dual) = other, lengths
        if self.geometry.width > self.mu / 10 or self.links.curved:
            primal = dual = min(primal, dual)
        self.x, self.z, self.y = self._moved(step, primal, dual)
        self.p = self.p + dual * step.p
        self.mu = self._complementarity(self.x, self.z, self.y) / weight
        self.trace = primal, dual


def _pull(products: Array, target: Array) -> Array:
    return np.maximum(np.clip(products, target / 10, target * 10) - products, -10 * target)


P = dict(tol=0.02, cor=0, pow=2, st=0.95, ok=0.7, far=0.3, near=10, mu=1, U=0.5, damp=1e-2)


def _candidate(
    instance: Instance, pairs: Pairs, point: Direction, step: Direction, limits: Array
) -> tuple[Plan, Array, Array]:
    """The end of the affine step, with exact zeros where x vanishes faster than z (Tapia's test)."""
    (m, n), x = instance.shape, np.clip(point.x + step.x, 0, limits)
    x[step.x / point.x < np.minimum(step.z / point.z, -0.5)] = 0
    if instance.capacity is not None:
        full = -step.x / (limits - point.x) < np.minimum(step.y / point.y, -0.5)
        x[full] = limits[full]
    t, p = x[len(x) - len(pairs) :], point.p
    plan = Pairs((m, n), pairs.rows[t > 0], pairs.cols[t > 0]).matrix(t[t > 0])
    level = p[m] if instance.mass is not None else 0.0
    alpha = (
        p[:m]
        if instance.source.fixed
        else np.minimum(p[:m], idle_potential(instance.source) + level)
    )
    return plan, alpha, within_reach(instance, 1, p[-n:])
