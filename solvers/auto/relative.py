"""`RelativeEntropy` as `Entropy`, whose methods are faster than those for any term with tables."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from otmodel.model.costs.base import Cost
from otmodel.model.costs.dense import DenseCost
from otmodel.model.costs.sparse import SparseCost
from otmodel.model.implicit import Gibbs
from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.model.terms.assembled import Assembled
from otmodel.model.terms.regularizers import Entropy
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Rectangle, Support
from otmodel.solvers.protocol import Iterate, Start, Task
from otmodel.verification.bounds.entropic import gibbs_of
from otmodel.verification.bounds.relative import Twin

Steps = Generator[Iterate | None, None, None]


def as_entropy(instance: Instance) -> Instance:
    """The same plans and potentials, with the reference as part of the cost: C − γ(log R + 1)."""
    cost, (m, n) = instance.cost, instance.shape
    gamma = float(vars(instance.stated_regularizer)["gamma"])
    require_memory(4 * cost.count, "RelativeEntropy on this problem", "Entropy needs less.")
    support: Support = cost.allowed() if cost.count < m * n else Rectangle((m, n))
    costs = cost.on(support)
    costs = costs + Assembled(instance.regularizer, support).gradient(np.ones(costs.shape)) - gamma
    tilted: Cost = (
        DenseCost(costs) if isinstance(support, Rectangle) else SparseCost(support, costs)
    )
    return replace(instance, cost=tilted, regularizer=Entropy(gamma))


def through_twin(twin: Twin, task: Task, method: Callable[[Task], Steps]) -> Steps:
    """The steps of `method` on the twin, as steps on the problem itself."""
    start = task.start and Start(*twin.inward(task.start.alpha, task.start.beta))

    def candidate(iterate: Iterate) -> tuple[Any, Array, Array]:
        plan, *inner = iterate.candidate()
        alpha, beta = twin.outward(*inner)
        if isinstance(plan, Gibbs):
            # The certificate will be about the plan of the potentials as they were rounded.
            plan = gibbs_of(twin.instance, *twin.inward(alpha, beta))
        return plan, alpha, beta

    offset = twin.offset.floor
    with closing(method(replace(task, instance=twin.instance, start=start))) as steps:
        for step in steps:
            yield step and replace(
                step,
                candidate=partial(candidate, step),
                objective=step.objective + offset,
                trail=None if step.trail is None else step.trail + np.array([0, offset, 0]),
            )
