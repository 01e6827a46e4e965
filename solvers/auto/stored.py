"""A balanced problem on a stored matrix, solved whole in the compiled kernel.

`kernel.start` takes (a, b, cost, α and β joined, amounts, keys), of which it fills the last three.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from otmodel.model.implicit import Vertex
from otmodel.numerics.arrays import Array
from otmodel.solvers import native
from otmodel.solvers.protocol import Iterate, Task
from otmodel.verification.stored import NO_KEYS

#: Work between two looks at the clock and at Ctrl-C: some tens of milliseconds.
BUDGET = 2**24
#: The kernel gives up long before so many steps.
MOST_STEPS = 4000


def blank_answer(a: Array, b: Array, cost: Array, gamma: float) -> tuple[Array, ...]:
    points = len(a) + len(b)
    plan = (
        (np.empty(cost.shape), NO_KEYS) if gamma else (np.empty(points), np.empty(points, np.int64))
    )
    return a, b, cost, np.empty(points), *plan


def candidate_of(answer: tuple[Array, ...]) -> tuple[Vertex | Array, Array, Array]:
    """The plan, α and β. A point of no weight has the potential −∞."""
    a, b, _, potentials, amounts, keys = answer
    plan = Vertex((len(a), len(b)), keys, amounts) if len(keys) else amounts
    return plan, potentials[: len(a)], potentials[len(a) :]


def iterates(task: Task, gamma: float) -> Iterator[Iterate | None]:
    """The last iterate, with the trail of all. Nothing comes of a solve that does not get there."""
    instance, kernel, started = task.instance, native.kernel, time.perf_counter()
    answer = blank_answer(
        instance.source.weights, instance.target.weights, instance.cost.dense(), gamma
    )
    if task.start is not None:
        answer[3][instance.shape[0] :] = task.start.beta
    if (solve := kernel.start(answer, gamma, task.start is not None)) is None:
        return
    trail, steps = np.empty((min(task.max_iter or MOST_STEPS, MOST_STEPS), 3)), 0
    while True:
        taken, ended, solved = kernel.advance(
            solve, BUDGET, trail[steps:], time.perf_counter() - started
        )
        if ended or (steps + taken) == len(trail):
            break
        steps += taken
        yield None
    if solved:
        kernel.write(solve)
        trail, method = trail[: steps + taken], "sinkhorn" if gamma else "simplex"
        _, objective, error = trail[-1]
        yield Iterate(
            lambda: candidate_of(answer), objective, error, 0.0, len(trail), method, trail
        )
