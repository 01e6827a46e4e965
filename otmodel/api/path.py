"""Solutions along a range of γ."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.api.solve import solve
from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.inputs.arrays import read, require_rank
from otmodel.model.problem import Problem, instance_of, penalty_weight, with_terms
from otmodel.model.views.formulation import Formulation
from otmodel.solvers.solution import Solution


def path(
    problem: Problem | Formulation, gammas: Any, solver: str = "auto", **options: Any
) -> list[Solution]:
    """One certified solution for each γ, in the order given. Each starts from its neighbour's.

    γ is the regularizer's. In a problem that has only penalties, it is the γ of `relaxed` or
    `semi_relaxed`. The `options` are those of `solve`, and hold for each γ separately.

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[0, 1], [1, 0]], regularizer=om.SquaredL2(gamma=1))
    >>> [round(solution.value, 6) for solution in om.path(problem, [1, 4])]
    [0.25, 0.875]
    """
    gammas = list(gammas) if isinstance(gammas, Iterator) else gammas
    given = require_rank(read("gammas", gammas, "a vector"), 1)
    values = given.floats
    if not len(values):
        raise InputError("gammas is empty. Give it at least one entry.")
    given.reject(~((values > 0) & (values < np.inf)), "Each must be finite and > 0.")
    # Each γ keeps its own type, which decides whether a penalty's weight is exact.
    entries = np.array(gammas if isinstance(gammas, list | tuple) else given.values, dtype=object)
    solutions, previous = dict[int, Solution](), options.pop("warm_start", None)
    # The largest γ is the easiest, so it is the one solved from scratch.
    for k in np.argsort(-values, kind="stable").tolist():
        at = _with_gamma(problem, entries[k])
        solutions[k] = previous = solve(at, solver, warm_start=previous, **options)
    return [solutions[k] for k in range(len(values))]


def _with_gamma(problem: Any, gamma: Any) -> Problem | Formulation:
    if isinstance(problem, Formulation):
        return replace(problem, problem=_with_gamma(problem.problem, gamma))
    instance_of(problem)
    regularizer: Any = problem.regularizer
    sides: list[Any] = [problem.source, problem.target]
    if hasattr(regularizer, "gamma"):
        regularizer = replace(regularizer, gamma=validation.number("gamma", gamma))
        return with_terms(problem, regularizer, *sides)
    weights = [term.weight for term in sides if term.smooth]
    # One γ cannot stand for two different weights.
    if regularizer is not None or len(set(weights)) != 1:
        raise InputError(
            "The problem has no gamma to vary. Give it a regularizer such as SquaredL2(gamma=1), "
            "or build it with relaxed() or semi_relaxed()."
        )
    weight = penalty_weight(gamma, len(weights))
    sides = [replace(term, weight=weight) if term.smooth else term for term in sides]
    return with_terms(problem, None, *sides)
