"""The reference back ends: a view's cvxpy program, solved by Clarabel or SCS."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.objective import marginal_error
from otmodel.model.response import Response
from otmodel.model.views.conic import MAX_PAIRS, compile_view
from otmodel.numerics.arrays import Array, Plan
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.driver.scaling import idle_potential
from otmodel.solvers.protocol import Iterate, Solver, Task

Settings = dict[str, Any]
Answer = tuple[Plan, Array, Array]


def _clarabel(tol: float, steps: int, seconds: float) -> Iterator[Settings]:
    # Its tolerances are absolute and per entry, so they must be far under the gap that is wanted.
    accuracy = min(max(tol * 1e-5, 1e-14), 1e-10)
    common = {"solver": "CLARABEL", "max_iter": min(steps, 400), "time_limit": seconds}
    common |= {"tol_gap_abs": accuracy, "tol_gap_rel": accuracy, "tol_feas": accuracy}
    yield common | {"accept_unknown": True}
    # Exponential cones can stall it; shorter steps then keep it near the central path.
    yield common | {"accept_unknown": True, "max_step_fraction": 0.8, "equilibrate_enable": False}


def _scs(tol: float, steps: int, seconds: float) -> Iterator[Settings]:
    for accuracy in (tol * 1e-2, tol * 1e-4, tol * 1e-6):
        limits = {"max_iters": min(steps, 100_000), "time_limit_secs": min(seconds, 1e9)}
        yield {
            "solver": "SCS",
            "eps_abs": accuracy,
            "eps_rel": accuracy,
            "warm_start": True,
        } | limits


def _run(
    attempts: Callable[[float, int, float], Iterator[Settings]], task: Task
) -> Iterator[Iterate | None]:
    import cvxpy as cp

    instance, started = task.instance, time.perf_counter()
    compiled, steps = compile_view(instance, task.view or "primal"), task.max_iter or 10**9
    for attempt in range(len(list(attempts(task.tol, 1, 1)))):
        # The back end cannot be interrupted, so the driver checks its limits first.
        yield None
        seconds = np.inf if task.seconds is None else task.seconds - (time.perf_counter() - started)
        settings = list(attempts(task.tol, steps, max(seconds, 1e-3)))[attempt]
        try:
            with warnings.catch_warnings():
                # The back end's opinion of its accuracy is ignored: the verifier measures it.
                warnings.simplefilter("ignore")
                compiled.program.solve(**settings)
            answered = all(variable.value is not None for variable in compiled.program.variables())
        except (cp.SolverError, ValueError):
            # cvxpy raises ValueError for data that overflows, and SCS for data it cannot factor.
            answered = False
        if not answered:
            continue
        plan, alpha, beta = compiled.read()
        taken = max(int(compiled.program.solver_stats.num_iters or 1), 1)
        steps = max(steps - taken, 1)
        error = marginal_error(instance, plan.sum(axis=1), plan.sum(axis=0))
        candidate = partial(_completed, instance, plan, alpha, beta)
        iterate = Iterate(candidate, float(compiled.program.value), error, 0.0, taken)
        yield iterate
        if instance.regularizer._smooth:
            for polish in (_purified, _called_for):
                yield replace(iterate, candidate=partial(polish, instance, candidate), steps=0)
    yield None


def _completed(instance: Instance, plan: Plan, alpha: Array, beta: Array | None) -> Answer:
    """The back end's answer with the best β for its α, which the semi-dual leaves implicit."""
    if beta is not None and not instance.regularizer._smooth:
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
    if instance.cost.count > MAX_PAIRS:
        return (
            f"it has {instance.cost.count:,} pairs, and a conic solver takes at most {MAX_PAIRS:,}"
        )
    return None


CLARABEL = Solver(partial(_run, _clarabel), tol=1e-7, max_iter=1000, refusal=_refusal)
SCS = Solver(partial(_run, _scs), tol=1e-4, max_iter=300_000, refusal=_refusal)
