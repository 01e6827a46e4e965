"""How well a smoothed problem approximates the linear program: in theory, and as measured."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from otmodel.api.solve import solve
from otmodel.model import validation
from otmodel.model.errors import InfeasibleError, InputError, UnsupportedError
from otmodel.model.problem import Problem, instance_of, with_terms
from otmodel.model.terms.marginals import Equal, Penalty
from otmodel.numerics.arrays import HUGE, ROUNDOFF
from otmodel.solvers.solution import Solution
from otmodel.verification.answers import distance
from otmodel.verification.theorems import ErrorBounds, theorem

#: Leaves room for the roundings between a γ, the weight made of it, and that weight's bounds.
MARGIN = 1 - 64 * ROUNDOFF


class ApproximationErrors(NamedTuple):
    """The four errors of a smoothed plan T against the linear program's plan T*."""

    #: ‖T − T*‖ / ‖T*‖, in the Frobenius norm.
    plan: float
    #: ‖T·1 − a‖ + ‖Tᵀ·1 − b‖.
    marginal: float
    #: |⟨T, C⟩ − ⟨T*, C⟩| / |⟨T*, C⟩|.
    value: float
    #: |the smoothed optimum − ⟨T*, C⟩|, which `error_bounds` bounds.
    regularized_value: float


def error_bounds(problem: Problem, sharp: bool = False) -> ErrorBounds:
    """`lower` and `upper` bounds on (this optimum − the unregularized optimum), without a solve.

    They are Theorems 1 and 2 of Blondel, Seguy and Rolet, rounded outwards. For the relaxed
    problems `sharp=True` gives far tighter ones. docs/error-bounds.md lists and proves them all.

    Raises:
        UnsupportedError: no bound applies to this problem. The message says why.

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[0, 1], [1, 0]], regularizer=om.SquaredL2(gamma=4))
    >>> [round(bound, 9) for bound in om.error_bounds(problem)]
    [0.5, 1.0]
    """
    instance = instance_of(problem)
    if is_linear_program(problem):
        return ErrorBounds(0.0, 0.0)
    statement = theorem(instance, sharp)
    return statement.at(statement.gamma)


def largest_gamma(problem: Problem, error: float, sharp: bool = False) -> float:
    """The largest γ at which `error_bounds` guarantees the optimum within `error` of the LP's.

    `problem` gives the data and the kind of smoothing; its own γ does not matter. For penalties,
    γ is that of `relaxed` and `semi_relaxed`.

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[0, 1], [1, 0]], regularizer=om.SquaredL2(gamma=1))
    >>> round(om.largest_gamma(problem, error=0.01), 9)
    0.04
    """
    instance, error = instance_of(problem), validation.number("error", error)
    if is_linear_program(problem):
        raise UnsupportedError(
            "This problem is the linear program, and has no γ. Give it the kind of smoothing you "
            "mean to use, such as regularizer=SquaredL2(gamma=1)."
        )
    statement = theorem(instance, sharp)
    slope = max(abs(statement.least), abs(statement.most))
    gamma = min((error * MARGIN - statement.drift) / slope, HUGE / 2)
    if not (gamma > 0 and max(map(abs, statement.at(gamma))) <= error):
        raise UnsupportedError(
            f"No γ guarantees an error of {error:g}: the rounding of the data allows more. Ask "
            "for a larger error."
        )
    return gamma


def approximation_errors(
    solution: Solution, reference: Solution | None = None
) -> ApproximationErrors:
    """The `plan`, `marginal`, `value` and `regularized_value` errors of a smoothed solution.

    They are those of Blondel, Seguy and Rolet's comparison of formulations. `reference` is a
    solution of the linear program; it is solved for if not given.

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[1, 2], [2, 1]], regularizer=om.SquaredL2(gamma=4))
    >>> [round(error, 4) for error in om.approximation_errors(om.solve(problem))]
    [0.3536, 0.0, 0.25, 0.875]
    """
    _require_solution("solution", solution)
    reference = solve(linear_program(solution.problem)) if reference is None else reference
    _require_solution("reference", reference)
    ours, theirs = solution.problem, reference.problem
    same = np.array_equal(ours.a, theirs.a) and np.array_equal(ours.b, theirs.b)
    same = same and np.array_equal(instance_of(ours).cost.sample, instance_of(theirs).cost.sample)
    if not (same and is_linear_program(theirs)):
        raise InputError(
            "reference must solve the linear program with the same weights and cost: no "
            "regularizer and no penalty. Leave it out to have it solved."
        )
    plan, best, marginal = solution._plan, reference._plan, 0.0
    for axis, side in enumerate(instance_of(theirs).sides):
        sums = plan.sum(axis=1 - axis)
        marginal += math.hypot(*(sums - np.clip(sums, *side.bounds)))
    return ApproximationErrors(
        _ratio(distance(plan, best), distance(best, 0 * best)),
        marginal,
        _ratio(solution.value_linear - reference.value, reference.value),
        abs(solution.value - reference.value),
    )


def is_linear_program(problem: Problem) -> bool:
    """Whether there is no regularizer and no penalty."""
    penalized = any(isinstance(term, Penalty) for term in (problem.source, problem.target))
    return problem.regularizer is None and not penalized


def linear_program(problem: Problem) -> Problem:
    """`problem` without its regularizer, and with `Equal` in the place of each penalty."""
    source, target = (
        Equal() if isinstance(term, Penalty) else term for term in (problem.source, problem.target)
    )
    try:
        return with_terms(problem, None, source, target)
    except (InputError, InfeasibleError) as error:
        raise UnsupportedError(f"No linear program has this problem's data: {error}") from None


def _ratio(error: float, size: float) -> float:
    return abs(error / size) if size else math.inf if error else 0.0


def _require_solution(name: str, solution: object) -> None:
    if not isinstance(solution, Solution):
        raise InputError(
            f"{name} must be a Solution, not {type(solution).__name__}. Get one from solve."
        )
