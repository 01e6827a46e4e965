"""`solve`: the way in to the loop, for a problem or one of its views."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.model import validation
from otmodel.model.errors import InputError
from otmodel.model.instance import Instance
from otmodel.model.problem import Problem, instance_of
from otmodel.model.views.formulation import Formulation
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.driver.loop import Run
from otmodel.solvers.driver.monitor import Step
from otmodel.solvers.protocol import Start
from otmodel.solvers.registry import choose
from otmodel.solvers.solution import Solution, certified
from otmodel.verification.repair.mending import mend


def solve(
    problem: Problem | Formulation,
    solver: str = "auto",
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    warm_start: Any = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
    strict: bool = True,
) -> Solution:
    """Solve a problem, or one view of it, and certify the answer.

    Args:
        problem: a `Problem`, or a `Formulation` for a named solver to solve that very view.
        solver: "auto", or a name from docs/solvers.md.
        tol: the certified relative gap to reach. Each solver has its default: 1e-9 for "auto".
        max_iter, time_limit: limits on the iterations and on the seconds. The step under way and
            the last certificate are finished.
        warm_start: a `Solution` to a problem of the same shape, or potentials (α, β).
        callback: called with each row of the history. Returning `True` stops the solve.
        progress: whether to show a bar. By default long solves do, in a terminal or a notebook.
        strict: if `False`, return a solution that misses `tol`. Its bounds are still valid.

    Raises:
        NotConvergedError: `tol` was missed. The error carries the best `solution`.
        InfeasibleError: no plan meets the hard constraints.
        UnsupportedError: this solver cannot take this problem.

    >>> import otmodel as om
    >>> solution = om.solve(om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]]))
    >>> solution.certificate.lower <= 0.25 <= solution.certificate.upper
    True
    """
    view = None
    if isinstance(problem, Formulation):
        problem, view = problem.problem, problem.view
    assert not isinstance(problem, Formulation)
    instance = instance_of(problem)
    run = Run(solver, choose(solver, instance, view), tol, max_iter, time_limit, callback, progress)

    def judge(plan: Plan, alpha: Array, beta: Array, method: str) -> Solution:
        plan = mend(instance, plan, overwrite=True)
        return replace(certified(problem, plan, alpha, beta, solver, run.tol), method=method)

    return run.answer(instance, judge, view, _start(warm_start, instance), strict)


def _start(warm_start: Any, instance: Instance) -> Start | None:
    if warm_start is None:
        return None
    plan = None
    if isinstance(warm_start, Solution):
        warm_start, plan = warm_start.potentials, warm_start._plan
    if not isinstance(warm_start, tuple | list) or len(warm_start) != 2:
        raise InputError("warm_start must be a Solution, or a pair of potentials (alpha, beta).")
    alpha, beta = (validation.real_array("warm_start", potential, 1) for potential in warm_start)
    if (len(alpha), len(beta)) != instance.shape:
        raise InputError(
            f"warm_start is for a problem of shape {(len(alpha), len(beta))}, but this one has "
            f"shape {instance.shape}. Pass one that fits, or none."
        )
    for potential, side in zip((alpha, beta), instance.sides, strict=True):
        validation.reject(
            "warm_start",
            potential,
            ~np.isfinite(potential) & side.open,
            "Potentials must be finite.",
        )
    return Start(alpha, beta, plan)
