"""The reference solvers: a view's cvxpy program, solved by Clarabel or SCS."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.model.objective import marginal_error
from otmodel.model.response import Response
from otmodel.model.views.conic import Compiled, compile_view, size_refusal
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.backends import Backend, Clarabel, Scs
from otmodel.solvers.driver.scaling import idle_potential
from otmodel.solvers.protocol import Iterate, Solver, Task
from otmodel.verification.bounds.tilt import tilted

Answer = tuple[Plan, Array, Array]

#: SCS takes a time limit of zero for none at all.
LEAST_SECONDS = 1e-3


def _run(kind: type[Backend], task: Task) -> Iterator[Iterate | None]:
    import cvxpy as cp

    end = time.perf_counter() + (math.inf if task.seconds is None else task.seconds)
    compiled = compile_view(task.instance, task.view or "primal")
    # A back end does not yield between its steps, so the driver checks its limits before each call.
    yield None
    try:
        backend = kind(compiled.program)
    except (cp.SolverError, ValueError):
        # cvxpy raises ValueError for data that overflows.
        return
    steps_left = math.inf if task.max_iter is None else task.max_iter
    for settings in backend.attempts(task.tol):
        yield None
        if steps_left <= 0:
            return
        seconds = max(end - time.perf_counter(), LEAST_SECONDS)
        answered, steps = backend.solve(settings, steps_left, seconds)
        steps_left -= steps
        if answered:
            yield from _iterates(task.instance, compiled, steps)
        else:
            yield _failure(task.instance, steps)
    yield None


def _iterates(instance: Instance, compiled: Compiled, steps: int) -> Iterator[Iterate]:
    """The back end's answer, and then the same answer polished in two ways."""
    (plan, alpha, beta), y = compiled.read(), compiled.multipliers()
    if y is not None:
        instance = tilted(instance, y).instance
    error = marginal_error(instance, plan.sum(axis=1), plan.sum(axis=0))
    candidate = partial(_completed, instance, plan, alpha, beta)
    value = float(compiled.program.value - instance.regularizer.constant())
    iterate = Iterate(candidate, value, error, 0.0, steps, multipliers=y)
    yield iterate
    if instance.regularized:
        for polish in (_purified, _called_for):
            yield replace(iterate, candidate=partial(polish, instance, candidate), steps=0)


def _failure(instance: Instance, steps: int) -> Iterate:
    """An attempt without an answer, whose steps count all the same. It offers the empty plan."""
    alpha, beta = map(idle_potential, instance.sides)
    error = marginal_error(instance, *map(np.zeros, instance.shape))
    return Iterate(
        lambda: (sparse.csr_array(instance.shape), alpha, beta), math.nan, error, math.inf, steps
    )


def _completed(instance: Instance, plan: Plan, alpha: Array, beta: Array | None) -> Answer:
    """The back end's answer with the best β for its α, which the semi-dual leaves implicit."""
    if beta is not None and not instance.regularized:
        return plan, alpha, beta
    start = idle_potential(instance.target) if beta is None else beta
    return plan, alpha, Response(instance, Pairs.of(plan)[0]).best(1, alpha, start)


def _purified(instance: Instance, answer: Callable[[], Answer]) -> Answer:
    """Without the traces of mass that a back end leaves on pairs that the potentials rule out."""
    plan, alpha, beta = answer()
    pairs, values = Pairs.of(plan)
    return pairs.matrix(values * (Response(instance, pairs).plan(alpha, beta) > 0)), alpha, beta


def _called_for(instance: Instance, answer: Callable[[], Answer]) -> Answer:
    """With the plan that the potentials call for: they can be better than their multipliers."""
    plan, alpha, beta = answer()
    pairs = Pairs.of(plan)[0]
    return pairs.matrix(Response(instance, pairs).plan(alpha, beta)), alpha, beta


def _refusal(instance: Instance, view: str | None) -> str | None:
    return size_refusal(instance)


CLARABEL = Solver(partial(_run, Clarabel), tol=1e-7, max_iter=1000, refusal=_refusal, general=True)
SCS = Solver(partial(_run, Scs), tol=1e-4, max_iter=300_000, refusal=_refusal, general=True)
