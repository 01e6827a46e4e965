"""The linear program in rational arithmetic, by networkx's network simplex on integers."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from otmodel.model.arrays import Array, Plan
from otmodel.model.instance import Instance
from otmodel.model.objective import evaluate, marginal_error
from otmodel.solvers.protocol import Iterate, Solver, Start, Task
from otmodel.verification.exact.limits import MAX_PAIRS, linear, oversize

#: With no guess to start from, the search takes minutes at this size.
MAX_POINTS = 2500
#: With capacities most pairs may carry mass, and each that does is an arc of the network.
MAX_CAPPED_PAIRS = 100_000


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
    return oversize(
        instance, MAX_POINTS, MAX_PAIRS if instance.capacity is None else MAX_CAPPED_PAIRS
    )


SOLVER = Solver(_run, tol=1e-9, max_iter=10_000, refusal=_refusal, verbatim=True)
