"""An assertion for the tests of a solver."""

from __future__ import annotations

import copy
from typing import Any

from otmodel.crosschecking.answers import read_answer
from otmodel.crosschecking.judge import Judge
from otmodel.crosschecking.running import judged
from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.problem import Problem
from otmodel.solvers.solution import Solution

__all__ = ["assert_optimal"]


def assert_optimal(
    problem: Problem | Solution,
    answer: Any = None,
    *,
    plan: Any = None,
    potentials: Any = None,
    value: Any = None,
    tol: float = 1e-6,
) -> None:
    """Raise an `AssertionError` that says what is wrong, unless the answer solves `problem`.

    Args:
        problem: the problem, or a solution to it, as from a suite, which then need not be solved.
        answer: what a solver returned, in any form that `crosscheck` reads, or the solver itself.
        plan, potentials, value: the parts by name, in the place of `answer`.
        tol: the relative error allowed in the constraints, the objective and the value.

    >>> import otmodel as om
    >>> problem = om.Problem(None, None, [[1, 2], [2, 1]])
    >>> om.testing.assert_optimal(problem, [[0.5, 0], [0, 0.5]])
    >>> om.testing.assert_optimal(problem, value=1.5)
    Traceback (most recent call last):
    AssertionError: wrong value: the answer (2 × 2)
        The value is 1.5, but the optimum is 1: a relative error of 5.
    """
    __tracebackhide__ = True
    parts = {"plan": plan, "potentials": potentials, "value": value}
    named = any(part is not None for part in parts.values())
    if named == (answer is not None):
        raise InputError("Give an answer, or else any of plan=, potentials= and value=.")
    judge = Judge.of(problem, validation.number("tol", tol))
    if callable(answer):
        answer = answer(copy.deepcopy(judge.problem))
    case = judged("the answer", judge, read_answer(parts if named else answer, judge.instance))
    if case.failed:
        raise AssertionError(str(case))
