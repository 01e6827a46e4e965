"""Mehrotra's interior-point method with Gondzio's correctors.

It takes every problem, and is at its best near the linear program. barrier.py has the notation.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import ROUNDOFF, Array, Plan, dot
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.interior.nearby import Barrier
from otmodel.solvers.auto.scales import within_reach
from otmodel.solvers.auto.linear_system import Effort, System
from otmodel.solvers.protocol import Iterate

#: An unbalanced point moves by at most about 1/this times the costs' spacing in one step.
DAMPING = 1e-2
#: The first and the most curvature given to every variable, in costs' spacings over its mass. It
#: bounds the system's weights, whose rounding would otherwise drown the lightest edges.
PROXIMAL = (1e-10, 1e-3)
#: An imbalance under this may be stuck for that reason.
SLIGHT = 1e-5
#: An imbalance under this is rounding.
NOISE = 1e-14
#: Steps without progress after which the method gives up.
STALL = 25
#: A step shorter than this is worth a corrector, which aims this much further.
SHORT, FURTHER = 0.7, 0.3
#: Correctors in a step. A dense factorization is so cheap that a new step is the better buy.
CORRECTORS = 2


@dataclass(frozen=True)
class Temper:
    """How boldly to step."""

    #: The share of the way to the boundary that a step goes.
    stride: float
    #: The least and the greatest share of μ that a step aims to keep.
    least: float
    most: float
    #: How inexact a step may be, as a share of the mass that the barrier still holds.
    slack: float


BOLD, CAUTIOUS = Temper(0.95, 1e-3, 0.15, 1e-2), Temper(0.8, 0.25, 0.6, 1e-4)


class Direction(NamedTuple):
    x: Array
    z: Array
    y: Array
    p: Array


class Interior:
    def __init__(self, state: Barrier, temper: Temper):
        self.state, self.temper, self.effort = state, temper, Effort(patience=60, care=10)
        self.instance, self.geometry = state.instance, state.geometry
        self.damping, self.proximal = DAMPING, PROXIMAL[0]
        self.capped = state.instance.capacity is not None
        #: The scale of the costs that the answer must resolve.
        self.grain = self.geometry.spacing + self.geometry.width

    @property
    def settled(self) -> bool:
        """Whether the barrier is too faint to matter to a finer level."""
        return self.state.mu < 0.02 * self.grain

    def iterates(self) -> Iterator[Iterate]:
        state, best, waited, missed = self.state, np.inf, 0, 0.0
        while waited < STALL and len(state.pairs):
            objective = self._linearize()
            affine = self._direction(-state.x * state.z, -state.y * self.room, None)
            if not np.isfinite(affine.p).all():
                return
            gap, error = self._complementarity(state.x, state.z, state.y), np.abs(self.primal).sum()
            stationarity = dot(np.abs(self.dual), state.x)
            doubt = gap / 10 + missed + self.geometry.spacing * error + stationarity
            primal, dual = self._lengths(affine, 1.0)
            point = Direction(state.x, state.z, state.y, state.p + dual * affine.p)
            groups = None if self.rank_one is None else state.blocks
            candidate = partial(
                _candidate, self.instance, state.pairs, point, affine, state.limits, groups
            )
            yield Iterate(candidate, objective, float(error), doubt)
            best, waited = (doubt, 0) if doubt < 0.7 * best else (best, waited + 1)
            if gap < ROUNDOFF / 10 * max(abs(objective), 1e-9):
                return
            ratio = self._complementarity(*self._moved(affine, primal, dual)) / gap
            # μ must not outrun the residuals, or the steps that remove them stick at the boundary.
            lag = min((0.3 * self.geometry.spacing * error + 0.01 * stationarity) / gap, 0.8)
            share = max(min(ratio**2, self.temper.most), self.temper.least, lag)
            length = self._advance(affine, (primal * dual) ** 0.25, share * gap)
            if length > 0.3:
                self._ease(length, float(error), stationarity > gap)
            missed = state.revise()

    def _ease(self, length: float, error: float, lagging: bool) -> None:
        """Loosen whatever kept a long step from removing the residuals."""
        left = np.abs(self.state.links.right - self.state.times(self.state.x)).sum()
        if left > max((1 - length / 2) * error, NOISE):
            self.damping /= 10
            if error < SLIGHT:
                self.proximal = min(30 * self.proximal, PROXIMAL[1])
        elif lagging and error < SLIGHT:
            self.proximal /= 30

    def _linearize(self) -> float:
        """Set up the residuals and the system, and return the objective."""
        state, regularizer, q = self.state, self.instance.regularizer, self.state.q
        t, (value, slopes, curvatures) = state.x[q:], state.links.derivatives(state.x[:q])
        gradient = np.concatenate([slopes, state.costs + regularizer._gradient(t, state.blocks)])
        self.dual = gradient - state.adjoint(state.p) - state.z
        self.primal = state.links.right - state.times(state.x)
        barrier = state.z / state.x + self.proximal * self.grain / (state.x + state.s)
        self.room: Array | float = 0.0
        if self.capped:
            self.room = np.where(state.y > 0, state.limits - state.x, 1)
            self.dual += state.y
            barrier += state.y / self.room
        curvature = own, self.rank_one = regularizer._inverse_hessian(t, barrier[q:], state.blocks)
        self.inverse = np.concatenate([1 / (curvatures + barrier[:q]), own])
        diagonal, coupling = state.links.in_system(self.inverse[:q])
        diagonal += self.damping * np.abs(self.primal) / (self.grain + state.mu * state.lightness)
        self.system = System(
            state.pairs, curvature, state.blocks, diagonal, state.masses, self.effort, coupling
        )
        imbalance = np.sqrt(dot(self.primal / state.masses, self.primal) / state.masses.sum())
        self.tolerance = max(
            self.temper.slack * max(5 * imbalance, state.mu / (state.mu + self.grain)), 1e-14
        )
        return value + dot(state.costs, t) + float(regularizer._total(t, state.blocks))

    def _respond(self, force: Array) -> Array:
        step, q, blocks = self.inverse * force, self.state.q, self.state.blocks
        if self.rank_one is not None:
            v, s = self.rank_one
            step[q:] += v * (s * blocks.sums(v * force[q:]))[blocks.index]
        return step

    def _direction(self, low: Array, high: Array, guess: Array | None) -> Direction:
        """The Newton step that changes x·z by `low`, and (capacity − x)·y by `high`."""
        state = self.state
        force = low / state.x - self.dual
        if self.capped:
            force -= high / self.room
        dp = self.system.solve(
            self.primal - state.times(self._respond(force)), self.tolerance, guess
        )
        dx = self._respond(force + state.adjoint(dp))
        dy = (high + state.y * dx) / self.room if self.capped else state.y
        return Direction(dx, (low - state.z * dx) / state.x, dy, dp)

    def _complementarity(self, x: Array, z: Array, y: Array) -> float:
        return dot(x, z) + (dot(np.where(y > 0, self.state.limits - x, 0), y) if self.capped else 0)

    def _lengths(self, step: Direction, stride: float) -> tuple[float, float]:
        """How far the primal and the dual can go along `step`."""
        state = self.state
        primal, dual = (step.x / state.x).min(), (step.z / state.z).min()
        if self.capped:
            primal = min(primal, (-step.x / self.room).min(where=state.y > 0, initial=0))
            dual = min(dual, (step.y / state.y).min(where=state.y > 0, initial=0))
        return stride / max(-primal, stride), stride / max(-dual, stride)

    def _moved(self, step: Direction, primal: float, dual: float) -> tuple[Array, Array, Array]:
        state = self.state
        y = state.y + dual * step.y if self.capped else state.y
        return state.x + primal * step.x, state.z + dual * step.z, y

    def _advance(self, affine: Direction, trust: float, gap: float) -> float:
        """Step towards the central point of that gap, trusting so much of the affine forecast."""
        state, stride = self.state, self.temper.stride
        weight = state.s.sum() + (dot(state.s, state.y > 0) if self.capped else 0)
        target = gap / weight * state.s
        low, high = target - state.x * state.z - trust * affine.x * affine.z, state.y
        if self.capped:
            high = np.where(
                state.y > 0, target - state.y * self.room + trust * affine.x * affine.y, 0
            )
        step = self._direction(low, high, affine.p)
        primal, dual = self._lengths(step, stride)
        for _ in range(0 if self.system.factorized else CORRECTORS):
            if min(primal, dual) > SHORT:
                break
            x, z, y = self._moved(step, min(primal + FURTHER, 1), min(dual + FURTHER, 1))
            low = low + _pull(x * z, target)
            if self.capped:
                high = high + np.where(state.y > 0, _pull((state.limits - x) * y, target), 0)
            other = self._direction(low, high, step.p)
            if not sum(lengths := self._lengths(other, stride)) > primal + dual:
                break
            step, (primal, dual) = other, lengths
        # Where the objective is curved, unequal lengths would leave a dual residual.
        if self.geometry.width > state.mu / 10 or state.links.curved:
            primal = dual = min(primal, dual)
        state.x, state.z, state.y = self._moved(step, primal, dual)
        state.p = state.p + dual * step.p
        state.mu = self._complementarity(state.x, state.z, state.y) / weight
        return primal


def _pull(products: Array, target: Array) -> Array:
    """The change that brings the products to within a factor of ten of their targets."""
    return np.maximum(np.clip(products, target / 10, target * 10) - products, -10 * target)


def _candidate(
    instance: Instance, pairs: Pairs, point: Direction, step: Direction, limits: Array, groups: Any
) -> tuple[Plan, Array, Array]:
    """The end of the affine step, with zeros where x vanishes faster than z (Tapia's test)."""
    (m, n), x, p = instance.shape, np.clip(point.x + step.x, 0, limits), point.p
    x[step.x / point.x < np.minimum(step.z / point.z, -0.5)] = 0
    if groups is not None:
        # An empty group's entries are held at zero by its norm, so their z tell nothing.
        t, rate = point.x[-len(pairs) :], step.x[-len(pairs) :]
        x[-len(pairs) :][(groups.sums(rate) < -0.5 * groups.sums(t))[groups.index]] = 0
    if instance.capacity is not None:
        full = -step.x / (limits - point.x) < np.minimum(step.y / point.y, -0.5)
        x[full] = limits[full]
    t = x[len(x) - len(pairs) :]
    plan = Pairs((m, n), pairs.rows[t > 0], pairs.cols[t > 0]).matrix(t[t > 0])
    level = p[m] if instance.mass is not None else 0.0
    return plan, within_reach(instance.source, p[:m], level), within_reach(instance.target, p[-n:])
