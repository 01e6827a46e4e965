"""A problem with an empty side, as an ordinary one: that side gets a point that no pair reaches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from otmodel.model.problem import Problem, model_of
from otmodel.model.terms.marginals import AtMost
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.solution import Solution


def padded(problem: Problem) -> Problem:
    """The problem itself if it has pairs, or else one of the same optimum that has."""
    data, (m, n) = model_of(problem).data, problem.shape
    if m and n:
        return problem
    # A problem must have some weight, which under `AtMost` costs nothing.
    spare = [0.0 if problem.a.any() or problem.b.any() else 1.0]
    return Problem(
        data.a if m else spare,
        data.b if n else spare,
        sparse.csr_array((m or 1, n or 1)),
        source=problem.source if m else AtMost(),
        target=problem.target if n else AtMost(),
    )


def padded_answer(plan: Plan, alpha: Array, beta: Array) -> tuple[Plan, Array, Array]:
    """An answer to a problem, as one to the `padded` problem."""
    if len(alpha) and len(beta):
        return plan, alpha, beta
    alpha, beta = (potential if len(potential) else np.zeros(1) for potential in (alpha, beta))
    return sparse.csr_array((len(alpha), len(beta))), alpha, beta


def trimmed(solution: Solution, problem: Problem) -> Solution:
    """A solution of `padded(problem)`, as one of `problem`."""
    if solution.problem is problem:
        return solution
    (m, n), (alpha, beta) = problem.shape, solution.potentials
    return replace(
        solution, problem=problem, potentials=(alpha[:m], beta[:n]), _kept=sparse.csr_array((m, n))
    )
