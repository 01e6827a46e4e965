"""From a solver's candidate to a solution: mend it, and certify it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otmodel.model.implicit import Gibbs, explicit
from otmodel.model.instance import Instance, Side
from otmodel.model.problem import Problem, instance_of
from otmodel.model.terms.assembled import Assembled
from otmodel.numerics.arrays import TINY, Array, Plan
from otmodel.numerics.deadline import seconds_left
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.driver.scaling import with_empty_points
from otmodel.solvers.solution import MOST_BUILT, Solution, certified, solution_of
from otmodel.verification.baseline import baseline
from otmodel.verification.bounds.tilt import tilted
from otmodel.verification.certificate import certify
from otmodel.verification.direct import certify_directly
from otmodel.verification.repair.mending import mend
from otmodel.verification.repair.recovery import FreeBetween, own_potentials, recover
from otmodel.verification.repair.side_terms import at_kinks, mend_side_terms
from otmodel.verification.yardstick import RESOLUTION

#: This share of a mass is small enough for an iteration to have left it astray.
STRAY = 1e-4


def settled(
    problem: Problem,
    plan: Plan,
    alpha: Array,
    beta: Array,
    solver: str,
    tol: float,
    multipliers: Array | None = None,
) -> Solution:
    """The solution, which takes over the candidate's arrays."""
    instance = instance_of(problem)
    if instance.side_terms:
        return _with_side_terms(problem, plan, (alpha, beta), solver, tol, multipliers)
    if verdict := certify_directly(instance, plan, alpha, beta):
        solution = solution_of(problem, plan, alpha, beta, solver, tol, verdict)
        # The general certificate would have to build the plan, and then mend it.
        if isinstance(plan, Gibbs) and plan.cost.count > MOST_BUILT:
            return solution
        if solution.converged and verdict.feasible:
            return solution
    plan = mend(instance, explicit(plan), overwrite=True)
    solution = certified(problem, plan, alpha, beta, solver, tol)
    for candidate in () if solution.converged else _polished(instance, plan, solution):
        if (other := certified(problem, *candidate, solver, tol)).converged:
            return other
    return solution


def _with_side_terms(
    problem: Problem,
    plan: Plan,
    potentials: tuple[Array, Array],
    solver: str,
    tol: float,
    multipliers: Array | None,
) -> Solution:
    instance = instance_of(problem)
    plan = mend_side_terms(instance, mend(instance, plan, overwrite=True))
    if multipliers is not None and not all(side.open.all() for side in instance.sides):
        alpha, beta = (
            np.where(s.open, p, -np.inf) for s, p in zip(instance.sides, potentials, strict=True)
        )
        potentials = with_empty_points(tilted(instance, multipliers).instance, alpha, beta)
    solution = certified(problem, plan, *potentials, solver, tol, multipliers)
    if not solution.converged and (pinned := at_kinks(instance, plan)):
        # A steep penalty magnifies the dust that an iteration leaves at its kink.
        swept = mend_side_terms(pinned, plan)
        if (other := certified(problem, swept, *potentials, solver, tol, multipliers)).converged:
            return other
    if solution.converged or multipliers is None or not instance.regularized:
        return solution
    # The tilted cost is rounded down, which under a faint regularizer calls for far too much mass.
    rounding = RESOLUTION / 4 * np.max(np.abs(multipliers) * instance.side_terms.widest)
    if not solution.certificate.gap > rounding * instance.typical_mass > 0:
        return solution
    lowered = potentials[0] - rounding, potentials[1]
    if certify(instance, None, lowered, multipliers)[0].lower <= solution.certificate.lower:
        return solution
    return certified(problem, plan, *lowered, solver, tol, multipliers)


def _polished(
    instance: Instance, plan: Plan, solution: Solution
) -> Iterator[tuple[Plan, Array, Array]]:
    """The answer with what an iteration gets right last, although it costs at first order."""
    if not solution.certificate.upper < np.inf or not seconds_left():
        return
    tamed = _tamed(instance, plan, *solution.potentials)
    if not all(map(np.array_equal, tamed, solution.potentials)):
        yield plan, *tamed
    potentials = own_potentials(instance, *tamed)
    source, target = (
        _pinned(side, plan.sum(axis=1 - axis), potentials[axis])
        for axis, side in enumerate(instance.sides)
    )
    pinned = replace(instance, source=source, target=target)
    if source is not instance.source or target is not instance.target:
        yield mend(instance, mend(pinned, plan)), *tamed
    alpha, beta = map(_snapped, instance.sides, (plan.sum(axis=1), plan.sum(axis=0)), potentials)
    if not (np.array_equal(alpha, potentials[0]) and np.array_equal(beta, potentials[1])):
        alpha = alpha + instance.level(tamed[0])
        yield plan, alpha, beta
        if instance.regularized and not instance.fixed_mass:
            yield mend(instance, recover(instance, alpha, beta)), alpha, beta
    least, certificate = baseline(instance), solution.certificate
    if instance.regularized or not least.value >= certificate.lower - certificate.gap:
        return
    # If every point can have its cheapest partner, the baseline is the exact answer.
    pairs, t = Pairs.of(plan)
    costs = instance.cost.on(pairs)
    tight = costs - least.alpha[pairs.rows] - least.beta[pairs.cols] <= RESOLUTION * np.abs(costs)
    if t[~tight].sum() <= STRAY * instance.typical_mass:
        own = own_potentials(instance, least.alpha, least.beta)
        source, target = map(_called_for, pinned.sides, own)
        plan = mend(replace(instance, source=source, target=target), pairs[tight].matrix(t[tight]))
        plan = mend(instance, plan)
        yield plan, *with_empty_points(instance, least.alpha, least.beta)


def _tamed(instance: Instance, plan: Plan, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """Lower each light point's potential until it calls for about its own mass, at most.

    A solver cannot see such a point's error, but a pair that it overprices ruins the dual.
    """
    masses, potentials = [plan.sum(axis=1), plan.sum(axis=0)], [alpha, beta]
    light = [
        side.open & (x < STRAY * x.mean()) for side, x in zip(instance.sides, masses, strict=True)
    ]
    for axis in (axis for axis in (0, 1) if light[axis].any()):
        if axis:
            minima = instance.cost.col_minima(
                np.where(instance.source.open, potentials[0], -np.inf)
            )
        else:
            minima = instance.cost.row_minima(
                np.where(light[1] | ~instance.target.open, -np.inf, beta)
            )
        # The slack at which one pair alone would carry twice the point's mass.
        count = len(minima)
        alone = Pairs((instance.shape[0], count), np.zeros(count, int), np.arange(count))
        term = getattr(instance.regularizer, "typical", instance.regularizer)
        most = minima + Assembled(term, alone).gradient(2 * masses[axis] + TINY)
        potentials[axis] = np.where(light[axis], np.fmin(potentials[axis], most), potentials[axis])
    return potentials[0], potentials[1]


def _snapped(side: Side, marginal: Array, potential: Array) -> Array:
    """The potential at its bound wherever the marginal clearly misses a kink at its weight."""
    floor, ceiling = side.term.potential_bounds()
    short = side.open & (ceiling < np.inf) & (marginal < side.rounded * (1 - STRAY))
    over = (floor > -np.inf) & (marginal > side.rounded * (1 + STRAY))
    return np.where(short, ceiling, np.where(over, floor, potential))


def _called_for(side: Side, potential: Array) -> Side:
    """Under a smooth penalty, the side with its marginal fixed at what the potential calls for."""
    if not side.term.smooth:
        return side
    x = np.where(side.open, np.maximum(side.term.marginal(potential, side.weights), 0), 0)
    return replace(side, term=FreeBetween(x, x))


def _pinned(side: Side, marginal: Array, potential: Array) -> Side:
    """The side with each marginal fixed whose potential says that missing it is not worthwhile."""
    floor, ceiling = side.term.potential_bounds()
    if ceiling == np.inf:
        return side
    inside = (floor * (1 - STRAY) < potential) & (potential < ceiling * (1 - STRAY))
    fixed = inside & (np.abs(marginal - side.rounded) <= STRAY * marginal.mean())
    low, high = (np.where(fixed, side.weights, bound) for bound in side.bounds)
    return replace(side, term=FreeBetween(low, high)) if fixed.any() else side
