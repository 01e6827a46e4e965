"""A primal-dual interior-point method: Mehrotra's steps, kept near the central path.

Every step keeps each product x·z above a fixed share of their mean. If the predictor-corrector
step is short, a plain path-following step is tried, whose length that neighbourhood bounds from
below. docs/architecture.md says why this converges; variables.py has the notation.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array, Plan, dot, weighted_median
from otmodel.numerics.pairs import Pairs, Support
from otmodel.solvers.auto.interior.position import Position
from otmodel.solvers.auto.interior.variables import Step
from otmodel.solvers.auto.linear_system import Effort
from otmodel.solvers.auto.scales import within_reach
from otmodel.solvers.protocol import Iterate

#: The share of the way to the boundary that a step goes.
STRIDE = 0.95
#: The least share of μ that a step aims to keep, and the share that a plain step aims to keep.
LEAST_KEPT, PLAIN = 1e-3, 0.8
#: μ must not outrun the residuals, or the steps that remove them stick at the boundary. A step
#: keeps this share of what the primal residual costs.
PRIMAL_LAG = 0.3
#: No product x·z/s may fall under this share of μ. A step is cut by `CUT` until none does.
NEIGHBOURHOOD, CUT = 1e-3, 0.7
#: A step shorter than this is worth a corrector, which aims this much further.
SHORT, FURTHER = 0.7, 0.3
#: Correctors in a step. A dense factorization is so cheap that a new step is the better buy.
CORRECTORS = 2
#: A step shorter than this is compared with the plain one.
BLOCKED = 0.1
#: Until the primal residual is under this share of the mass, the plan may have far to grow, and
#: needs steps of its own length.
NEARLY_FEASIBLE = 1e-2
#: The end of the affine step is about this much nearer to the optimum than its start.
FORECAST = 10
#: A gap this small in the solver's units is beyond any objective's last bit.
NO_GAP = ROUNDOFF**2
#: Imbalances under this share of a mass, and reduced costs under this share of the potentials,
#: may be rounding. The Newton system is damped so that they cause no large step.
NOISE = 2.0**-48
#: Rounds of iterative refinement, at most.
REFINEMENTS = 8
#: This much of the mass may always be moved to give a plan its exact zeros.
DUST = 1e-6
#: Steps of conjugate gradients that are cheaper than a factorization.
DIAGONAL_STEPS = 60
#: No node's residual in a Newton system may pass 1/this of its mass, however light it is.
CARE = 10


class Move(NamedTuple):
    """A direction, whose parts the blocks hold, and how far its primal and dual can go."""

    dp: Array
    primal: float
    dual: float

    @property
    def length(self) -> float:
        return min(self.primal, self.dual)


class Interior:
    def __init__(self, position: Position):
        self.position, self.instance = position, position.instance
        self.effort = Effort(DIAGONAL_STEPS, care=CARE)
        self.mu, self.next_mu = position.mu, 0.0
        #: Each node's share of the mass.
        self.shares = np.full(len(position.p), 1 / len(position.p))
        #: The primal residual that the last step should have beaten.
        self.expected = np.inf
        #: Whether a penalty's curvature has let a step leave a dual residual beyond the gap.
        self.stiff = False

    def iterates(self) -> Iterator[Iterate]:
        """One for each step, while the merit function falls: the gap plus the residuals' cost."""
        position, best, waited, missed = self.position, np.inf, 0, 0.0
        while waited < position.patience and all(block.x.size for block in position.blocks):
            objective, gap, stationarity = self._linearize()
            affine = self._move(self._aim(0.0), None, 1.0)
            if not np.isfinite(affine.dp).all():
                return
            error = self.error
            merit = gap / FORECAST + missed + position.price * self.excess + stationarity
            ends = [(b.support, b.blocks, b.x, b.limits, b.forecast) for b in position.entries]
            p, leeway = (
                position.centred(position.p + affine.dual * affine.dp),
                max(FORECAST**2 * merit / position.price, DUST),
            )
            candidate = partial(_candidate, self.instance, ends, p, affine.primal, leeway)
            figures, y = (float(objective), error, float(merit)), position.multipliers(p)
            yield Iterate(candidate, *figures, method="interior-point", multipliers=y)
            best, waited = (merit, 0) if merit < best / 2 else (best, waited + 1)
            if gap < max(ROUNDOFF / FORECAST * abs(objective), NO_GAP):
                return
            move = self._step(affine, self._target(affine, gap, stationarity))
            self.expected = (1 - move.primal / 2 * (1 - self.left)) * error
            position.map(methodcaller("advance", move.primal, move.dual))
            position.p = position.centred(position.p + move.dual * move.dp)
            pairs, missed = (
                len(position.entries[0].x),
                position.revise(self.next_mu, 2 * waited > position.patience),
            )
            if len(position.entries[0].x) != pairs:
                self.expected = np.inf

    def _target(self, affine: Move, gap: float, stationarity: float) -> float:
        """The μ to aim at: Mehrotra's, unless the residuals lag behind the gap."""
        position = self.position
        behind = max(self.excess - position.upset - FORECAST * position.residual_at(gap), 0)
        kept = min(max((self._outlook(affine)[0] / gap) ** 2, LEAST_KEPT), position.most_kept)
        kept = max(kept, min(PRIMAL_LAG * position.price * behind / gap, PLAIN))
        return self.mu * max(kept, position.dual_lag * stationarity / gap)

    def _linearize(self) -> tuple[float, float, float]:
        """Set up the Newton system. Returns the objective, the gap and the dual residual's cost."""
        position, slacks = self.position, self.position.slacks
        #: The size of the potentials, whose last bits no step can act on.
        self.range = abs(position.p[weighted_median(np.abs(position.p), self.shares)]) + self.mu
        proximal = position.proximal + NOISE * self.range
        figures, sums = zip(
            *position.map(lambda block: block.linearize(position.p, proximal, self.next_mu)),
            strict=True,
        )
        objective, gap, stationarity, self.weight, _ = np.sum(figures, axis=0)
        self.mu, self.residual = gap / self.weight, slacks.right - sum(sums)
        self.error = float(np.abs(self.residual).sum())
        #: The primal residual, and the cost of the dual one, beyond what rounding explains.
        self.excess = max(self.error - NOISE * self.instance.typical_mass, 0)
        rounding = abs(objective) + self.range * self.instance.typical_mass + slacks.stiffness
        stationarity = max(stationarity - NOISE * rounding, 0)
        near = self.error < NEARLY_FEASIBLE * self.instance.typical_mass
        self.stiff |= bool(near and slacks.stiffness and stationarity > gap)
        # Conjugate gradients cannot see an imbalance between parts that are very lightly tied.
        self.effort.direct |= self.excess > max(self.expected, gap / position.price)
        # New pairs may lie outside the neighbourhood, and must then not get much further out.
        self.centrality = min(NEIGHBOURHOOD, CUT * min(part[-1] for part in figures) / self.mu)
        marginals = np.abs(np.sum(sums[: len(position.entries)], axis=0))
        self.shares = marginals / marginals.sum()
        self.tolerance, masses = position.accuracy(self.mu, gap, self.residual, marginals)
        diagonal, coupling = slacks.in_system()
        reach = max(self.range, position.least_range)
        self.damping = position.damping(self.mu, self.residual) + NOISE * masses / reach
        pull = position.pull(self.mu) * masses
        self.damping, self.residual = self.damping + pull, self.residual - pull * position.p
        diagonal += self.damping
        self.system = position.system(diagonal, masses, self.effort, coupling)
        return objective, gap, stationarity

    def _aim(self, mu: float, trust: float = 0.0) -> list[Array]:
        """Aim at the central point of `mu`, with the share `left` of the primal residual."""
        self.left = min(self.position.residual_at(mu * self.weight) / max(self.error, TINY), 1)
        return self.position.map(lambda block: block.aim(mu, trust))

    def _move(self, pushed: list[Array], guess: Array | None, stride: float) -> Move:
        """The Newton step for the blocks' present aims, which alone would add `pushed` to A·x."""
        position, system, goal = self.position, self.system, (1 - self.left) * self.residual
        dp = last = system.solve(goal - sum(pushed), self.tolerance, guess)
        # A heavy edge magnifies the rounding of a large step, which a second, small one undoes.
        for _ in range(REFINEMENTS if system.exact else 0):
            missed = dot(system.sums, ROUNDOFF * np.abs(last) + np.abs(position.settle(last)))
            if missed <= max(self.error * LEAST_KEPT, ROUNDOFF):
                break
            pushed = position.map(methodcaller("absorb", last))
            right = position.balanced(goal - self.damping * dp - sum(pushed))
            last = system.solve(right, self.tolerance)
            dp = dp + last
        dp, last = dp + (rest := position.settle(last)), last + rest
        falls = -np.min(position.map(methodcaller("follow", last)), axis=0)
        return Move(dp, *(stride / np.maximum(falls, stride)).tolist())

    def _outlook(self, move: Move) -> tuple[float, float]:
        """The gap after a move, and its least product as a share of their mean."""
        gaps, least = np.transpose(self.position.map(lambda b: b.outlook(move.primal, move.dual)))
        return gaps.sum(), least.min() * self.weight / gaps.sum()

    def _step(self, affine: Move, mu: float) -> Move:
        """A move towards the central point of `mu`, or else a plain one, that stays central."""
        position, trust = self.position, (affine.primal * affine.dual) ** 0.25
        move = self._move(self._aim(mu, trust), affine.dp, STRIDE)
        for _ in range(0 if self.system.factorized else CORRECTORS):
            if move.length > SHORT:
                break
            primal, dual = min(move.primal + FURTHER, 1), min(move.dual + FURTHER, 1)
            pushed = position.map(methodcaller("correct", mu, primal, dual))
            if (better := self._better(move, pushed, sum)) is move:
                break
            move = better
        move = self._central(move)
        if move.length < BLOCKED or self.next_mu > self.mu > mu:
            pushed = self._aim(max(PLAIN * self.mu, mu))
            rising = Move(move.dp, 0, 0) if self.next_mu > self.mu > mu else move
            move = self._central(self._better(rising, pushed, min))
        return move

    def _better(self, move: Move, pushed: list[Array], measure: Any) -> Move:
        """The move for the blocks' new aims if its lengths measure more, and else the old one."""
        blocks = self.position.blocks
        steps = [block.step for block in blocks]
        other = self._move(pushed, move.dp, STRIDE)
        if measure(other[1:]) > measure(move[1:]):
            return other
        for block, step in zip(blocks, steps, strict=True):
            block.step = step
        return move

    def _central(self, move: Move) -> Move:
        """The move, shortened until it stays in the neighbourhood."""
        if self.stiff or self.position.curved(self.mu):
            # Unequal lengths would leave a dual residual.
            move = Move(move.dp, move.length, move.length)
        while True:
            gap, centrality = self._outlook(move)
            if not (centrality < self.centrality and move.length > ROUNDOFF):
                self.next_mu = gap / self.weight
                return move
            move = Move(move.dp, CUT * move.primal, CUT * move.dual)


def _candidate(
    instance: Instance,
    ends: list[tuple[Support, Any, Array, Any, Step]],
    p: Array,
    length: float,
    leeway: float,
) -> tuple[Plan, Array, Array]:
    """The end of the affine step, with zeros where x vanishes faster than z (Tapia's test).

    If that moves over `leeway` of mass, it is too early to tell, and the step has this `length`.
    """
    (m, n), parts, moved = instance.shape, [], 0.0
    for support, groups, x, limits, step in ends:
        t = np.where(step.x < np.minimum(step.z, -0.5), 0, x * (1 + step.x))
        if instance.couples and not instance.tied:
            # An empty group's entries are held at zero by its norm, so their z tell nothing.
            t[(groups.sums(x * step.x) < -0.5 * groups.sums(x))[groups.index]] = 0
        if limits is not None:
            t = np.where(step.room < np.minimum(step.y, -0.5), limits, np.minimum(t, limits))
        parts.append((support, t := np.maximum(t, 0)))
        moved += float(np.abs(t - x * (1 + step.x)).sum())
    if moved > leeway:
        parts = [(support, x * (1 + length * step.x)) for support, _, x, _, step in ends]
    level = float(p[m : m + instance.mass_term.count].sum())
    alpha, beta = within_reach(instance.source, p[:m], level), within_reach(instance.target, p[-n:])
    if len(parts) == 1 and isinstance(pairs := parts[0][0], Pairs):
        used = parts[0][1] > 0
        return (
            Pairs((m, n), pairs.rows[used], pairs.cols[used]).matrix(parts[0][1][used]),
            alpha,
            beta,
        )
    plan = np.zeros((m, n))
    for support, t in parts:
        plan[support.rows, support.cols] = t
    return (plan if 8 * np.count_nonzero(plan) > plan.size else sparse.csr_array(plan)), alpha, beta
