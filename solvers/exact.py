"""The linear program in rational arithmetic, by networkx's network simplex on integers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.model.objective import evaluate, marginal_error
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.protocol import Iterate, Solver, Start, Task
from otmodel.verification.exact.limits import linear, oversize


def _run(task: Task) -> Iterator[Iterate]:
    from otmodel.verification.exact.numbers import floats
    from otmodel.verification.exact.plans import Optimum

    instance, (m, n) = task.instance, task.instance.shape
    start = task.start or Start(np.zeros(m), np.zeros(n))
    guess = sparse.csr_array((m, n)) if start.plan is None else start.plan
    search = Optimum(instance, guess, (start.alpha, start.beta))
    for final in search.rounds():
        plan = search.plan.pairs.matrix(floats(search.plan.values))
        candidate = partial(_candidate, plan, *map(floats, search.potentials[:2]))
        error = marginal_error(instance, plan.sum(axis=1), plan.sum(axis=0))
        yield Iterate(candidate, evaluate(instance, plan).value, error, 0.0 if final else math.inf)


def _candidate(plan: Plan, alpha: Array, beta: Array) -> tuple[Plan, Array, Array]:
    return plan, alpha, beta


def _refusal(instance: Instance, view: str | None) -> str | None:
    if not linear(instance):
        return "it solves linear programs, which have no regularizer and no squared or KL penalty"
    return oversize(instance, cold=True)


#: It stops only at the optimum, which it finds for all three views at once.
SOLVER = Solver(_run, tol=1e-9, max_iter=10_000, refusal=_refusal, verbatim=linear)
