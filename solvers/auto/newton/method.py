"""A damped semi-smooth Newton method on the dual, for problems that are smooth enough."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.model.response import Response, edge_weights
from otmodel.model.terms.assembled import Assembled
from otmodel.numerics.arrays import TINY, Array, Plan, dot
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.linear_system import Effort, System, edges_on
from otmodel.solvers.auto.newton.dual import Dual, Evaluation
from otmodel.solvers.auto.scales import Scales
from otmodel.solvers.protocol import Iterate, Start

#: Steps without halving the error after which the method gives up.
STALL = 16
#: Evaluations in one line search.
TRIALS = 20
#: It ends where the dual's slope has fallen to this share.
FLAT = 0.2
#: A potential is held at its bound by this many times its own curvature, and the step is solved
#: at most so many times to find which are.
HELD, ROUNDS = 1e7, 4
#: How much bolder the steps are after a warm start.
WARM = 8
#: Targets that are tried to find the level of a start.
PROBES = 9
#: Half-sweeps of independent moves before the first step.
SWEEPS = 3
#: The share of its mass by which rounding may leave a point unbalanced.
NOISE = 1e-14
#: Steps of conjugate gradients on a smooth problem that are cheaper than a factorization.
DIAGONAL_STEPS = 250


class Newton:
    def __init__(self, instance: Instance, start: Start, scales: Scales, floor: float, tol: float):
        self.instance, self.scales, self.tol, self.effort = (
            instance,
            scales,
            tol,
            Effort(DIAGONAL_STEPS if scales.smooth else 0),
        )
        self.m, _ = m, n = instance.shape
        #: About how far a point that the plan ignores moves in one step.
        self.radius = scales.reach
        self.dual = Dual(instance, scales, floor)
        bounds = [side.term.potential_bounds() for side in instance.sides]
        self.low, self.high = np.repeat([*bounds, (-np.inf, np.inf)], [m, n, 1], axis=0).T
        level = instance.level(start.alpha)
        self.plan = start.plan
        self.start = np.concatenate([start.alpha - level, start.beta, [level]])

    def iterates(self) -> Iterator[Iterate]:
        p = np.clip(self.start, self.low, self.high)
        self.dual.cover(p)
        point, best, waited = self.dual.at(p), np.inf, 0
        if sparse.issparse(self.plan):
            point = self._search(point, self._tangent(point))[0]
        for sweep in range(0 if sparse.issparse(self.plan) else SWEEPS):
            if np.abs(self._gradient(point)).sum() > 0.03:
                point = self._search(point, self._sweep(point, 1 - sweep % 2))[0]
        while waited < STALL:
            error = float(np.abs(self._gradient(point)).sum())
            # Mending costs only to second order, but the plan should be accurate too.
            gap = error * max(
                self.scales.reach * len(point.support) * error / 1e4, abs(point.value) / 50
            )
            yield Iterate(partial(self._candidate, point), point.value, error, gap, method="newton")
            best, waited = (error, 0) if error < best / 2 else (best, waited + 1)
            point, length = self._search(point, self._direction(point))
            if not length or error < 1e-15:
                return
            self.radius *= 2 if length > 0.6 else max(1.5 * length, 0.25)

    def _candidate(self, point: Evaluation) -> tuple[Plan, Array, Array]:
        return self.dual.plan(point), *self.dual.potentials(point.p)

    def _held(self, point: Evaluation) -> Array:
        gradient = point.gradient
        return ((point.p >= self.high) & (gradient > 0)) | ((point.p <= self.low) & (gradient < 0))

    def _gradient(self, point: Evaluation) -> Array:
        return np.where(self._held(point), 0, point.gradient)

    def _give(self, point: Evaluation) -> Array:
        """How fast the marginal that each potential calls for falls as it rises."""
        parts = zip(self.instance.sides, np.split(point.wanted[:-1], [self.m]), strict=True)
        return np.concatenate([1 / side.term.curvature(x, side.rounded) for side, x in parts])

    def _sweep(self, point: Evaluation, axis: int) -> Array:
        """Each point of one side moves to about its own best potential, as in Sinkhorn's method."""
        step, span = np.zeros(len(point.p)), slice(self.m, -1) if axis else slice(0, self.m)
        if isinstance(point.support, Pairs) and self.instance.mass is None:
            response, potentials = (
                Response(self.instance, point.support),
                self.dual.potentials(point.p),
            )
            best = response.balanced(axis, *potentials, accuracy=0.05, steps=5)[0]
            step[span] = np.minimum(best - point.p[span], 8 * self.radius)
            return step
        # One Newton step on log(supplied/wanted), which is exact for entropy.
        support, curvature, blocks = self.dual.curvature(point)
        wanted, supplied = point.wanted[:-1], point.supplied[:-1]
        rates = np.concatenate(support.marginals(edge_weights(curvature, blocks)))
        move = np.log(wanted / supplied) / (rates / supplied + self._give(point) / wanted)
        move = np.where(np.isfinite(move), move, np.sign(wanted - supplied) * self.radius)
        step[span] = np.append(move, 0)[span]
        return step

    def _tangent(self, point: Evaluation) -> Array:
        """Newton's step as seen from the plan of a warm start, which knows the right pairs."""
        instance, (pairs, t) = self.instance, Pairs.of(self.plan)
        keep = (t > 0) & instance.may_carry(pairs)
        pairs, t, (alpha, beta) = pairs[keep], t[keep], self.dual.potentials(point.p)
        omega = Assembled(instance.regularizer, pairs)
        stiffness = np.where(self._held(point)[:-1], HELD, 1 / HELD)
        diagonal = self._give(point) + stiffness * self.scales.masses / self.radius
        system = System(
            edges_on(pairs, omega.inverse_hessian(t, 0.0), omega.blocks),
            diagonal,
            self.scales.masses,
            self.effort,
        )
        force = alpha[pairs.rows] + beta[pairs.cols] - instance.cost.on(pairs) - omega.gradient(t)
        right = point.wanted[:-1] - np.concatenate(pairs.marginals(t + system.weights * force))
        self.radius *= WARM
        return np.append(system.solve(right, 1e-3), 0)

    def _direction(self, point: Evaluation) -> Array:
        """Newton's step, solved again with any potential that it takes out of bounds held there."""
        gradient, masses, held = self._gradient(point), self.scales.masses, self._held(point)[:-1]
        error = np.sqrt(dot(gradient[:-1] / masses, gradient[:-1]) / masses.sum())
        tolerance = max(error * min(max(error, 1e-3), 0.1), min(5 * self.tol, error / 100))
        edges, stiff = (
            edges_on(*self.dual.curvature(point)),
            HELD * (masses + point.supplied[:-1]) / self.scales.reach,
        )
        diagonal, target = (
            self._give(point) + (np.abs(gradient[:-1]) + NOISE * masses) / self.radius,
            np.zeros(len(masses)),
        )
        for _ in range(ROUNDS):
            system = System(edges, np.where(held, stiff, diagonal), masses, self.effort)
            step = np.append(
                system.solve(np.where(held, stiff * target, gradient[:-1]), tolerance), 0
            )
            if self.instance.mass is not None:
                # λ moves every slack, so it borders the system with one dense row.
                column = system.sums
                other = system.solve(column, tolerance / self.scales.reach / 10)
                pivot = (
                    max(column[: self.m].sum() - dot(column, other), 0)
                    + abs(gradient[-1]) / self.radius
                )
                step -= (
                    np.append(other, -1) * (gradient[-1] - dot(column, step[:-1])) / (pivot + TINY)
                )
            allowed = (np.clip(point.p + step, self.low, self.high) - point.p)[:-1]
            beyond = ~held & ((point.p + step > self.high) | (point.p + step < self.low))[:-1]
            if not beyond.any():
                break
            held, target = held | beyond, np.where(beyond, allowed, target)
        # A held potential lands exactly on its bound, so that it is known to be there next time.
        step[:-1][held] = target[held] * (1 + 1e-9)
        return step

    def _search(self, point: Evaluation, step: Array) -> tuple[Evaluation, float]:
        """A point along `step` with a higher dual, and its share of the step."""
        dual, length = self.dual, 1.0

        def moved(length: float) -> Array:
            return np.clip(point.p + length * step, self.low, self.high)

        crowd = 4 * dual.share(point.p) + 64 / min(self.instance.shape) + 2e-3
        while length > 1e-6 and dual.share(moved(length)) > crowd:
            length /= 2
        dual.cover(moved(length), float(np.abs(self._gradient(point)).sum()))
        # Near the optimum values are lost in rounding, but slopes are not. The search closes in
        # on the length at which the slope changes sign.
        rising, falling, best = (0.0, 1.0), (np.inf, -np.inf), (point, 0.0)
        for attempt in range(TRIALS):
            if attempt == 1:
                dual.include(point)
            trial = dual.at(moved(length))
            before, after = (dot(at.gradient, trial.p - point.p) for at in (point, trial))
            slope = after / before if before > 0 and np.isfinite(after) else -np.inf
            if abs(slope) <= FLAT or (slope > 0 and falling[0] == np.inf):
                return trial, length
            if slope > 0:
                rising, best = (length, slope), (trial, length)
            else:
                falling = length, slope
            share = min(max(rising[1] / (rising[1] - falling[1]), 0.25), 0.75)
            length = rising[0] + share * (falling[0] - rising[0])
        if best[1]:
            return best
        dual.cover(point.p)
        return point, 0.0


def suits_newton(instance: Instance) -> bool:
    """Whether the dual is differentiable, and constrained by no more than bounds."""
    # There a group's response takes a root search, which costs more than an interior-point step.
    searches = instance.couples and (instance.steep or instance.capacity is not None)
    return instance.regularized and instance.uniform and not (instance.tied or searches)


def raised(instance: Instance, start: Start, scales: Scales) -> Start:
    """Potentials with α + β ≤ C, moved up so that the plan has about the right mass."""
    (m, n), regularizer = instance.shape, instance.regularizer
    alpha = start.alpha + regularizer.slope(scales.masses[:m] / scales.spread)
    if instance.couples:
        # What a group charges for its first entry depends on how many follow, so a few are tried.
        cols = np.unique(np.linspace(0, n - 1, PROBES).astype(int))
        part = instance.restricted(np.arange(m), cols)
        best = Response(part, part.usable(part.cost.allowed())).best(
            1, alpha, start.beta[cols], 0.02
        )
        alpha = alpha + np.median(best - start.beta[cols])
    return Start(alpha, start.beta)
