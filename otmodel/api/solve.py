"""`solve`: the way in to the loop, for a problem or one of its views."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from otmodel.api.empty import padded, trimmed
from otmodel.model.errors import InputError
from otmodel.model.implicit import Gibbs
from otmodel.model.inputs.labels import permutation
from otmodel.model.inputs.weights import vector
from otmodel.model.instance import Instance
from otmodel.model.problem import Problem, instance_of
from otmodel.model.views.formulation import Formulation
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.driver.loop import Run
from otmodel.solvers.driver.monitor import Step
from otmodel.solvers.driver.settling import settled
from otmodel.solvers.protocol import Start
from otmodel.solvers.registry import choose
from otmodel.solvers.solution import Solution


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
            the last certificate are finished, but a long repair is cut short.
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
    start, whole = _start(warm_start, instance), padded(problem)
    instance = instance_of(whole)

    def judge(
        plan: Plan, alpha: Array, beta: Array, method: str, y: Array | None = None
    ) -> Solution:
        solution = settled(whole, plan, alpha, beta, solver, run.tol, y)
        return trimmed(replace(solution, method=method), problem)

    return run.answer(instance, judge, view, start, strict)


def _start(warm_start: Any, instance: Instance) -> Start | None:
    if warm_start is None:
        return None
    plan, labels = None, None
    if isinstance(warm_start, Solution):
        plan = None if isinstance(warm_start._kept, Gibbs) else warm_start._plan
        labels = instance_of(warm_start.problem).labels
        warm_start = warm_start.potentials
    if not isinstance(warm_start, tuple | list) or len(warm_start) != 2:
        raise InputError("warm_start must be a Solution, or a pair of potentials (alpha, beta).")
    pair = [vector("warm_start", potential) for potential in warm_start]
    if (shape := pair[0].shape + pair[1].shape) != instance.shape:
        raise InputError(
            f"warm_start is for a problem of shape {shape}, but this one has "
            f"shape {instance.shape}. Pass one that fits, or none."
        )
    potentials = []
    for axis, (given, side) in enumerate(zip(pair, instance.sides, strict=True)):
        # A guess cannot make the answer wrong, so labels that differ are no error here.
        order = permutation(labels[axis] if labels else given.along(0), instance.labels[axis])
        if order is not None:
            given = given.taken(order, 0)
            plan = None if plan is None else plan[:, order] if axis else plan[order]
        remedy = f"The entries of {('alpha', 'beta')[axis]} must be finite."
        given.reject(~np.isfinite(given.floats) & side.open, remedy)
        potentials.append(given.floats)
    return Start(potentials[0], potentials[1], plan) if all(shape) else None
