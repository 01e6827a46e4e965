"""From a solver's candidate to a solution: mend it, and certify it."""

from __future__ import annotations

import numpy as np

from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.driver.scaling import with_empty_points
from otmodel.solvers.solution import Solution, certified
from otmodel.verification.baseline import baseline
from otmodel.verification.repair.mending import mend
from otmodel.verification.yardstick import RESOLUTION

#: A plan with less than this share of its mass off the baseline's pairs may belong on them.
STRAY = 1e-3


def settled(
    problem: Problem, plan: Plan, alpha: Array, beta: Array, solver: str, tol: float
) -> Solution:
    """The solution, which takes over the candidate's arrays.

    If every point can have its cheapest partner, the gap has nothing to be small beside, and an
    iterative answer never quite gets there. The baseline is then the exact answer.
    """
    instance = instance_of(problem)
    plan = mend(instance, plan, overwrite=True)
    solution = certified(problem, plan, alpha, beta, solver, tol)
    if solution.converged or instance.regularizer._smooth:
        return solution
    least, (pairs, t) = baseline(instance), Pairs.of(plan)
    costs = instance.cost.on(pairs)
    tight = costs - least.alpha[pairs.rows] - least.beta[pairs.cols] <= RESOLUTION * np.abs(costs)
    if not least.value >= solution.certificate.lower - solution.certificate.gap or (
        t[~tight].sum() > STRAY * instance.typical_mass
    ):
        return solution
    plan = mend(instance, pairs[tight].matrix(t[tight]))
    potentials = with_empty_points(instance, least.alpha, least.beta)
    other = certified(problem, plan, *potentials, solver, tol)
    return other if other.converged else solution
