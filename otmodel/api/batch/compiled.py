"""The problems of a batch that the kernel solves and certifies, many at a call and on all cores."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from otmodel.api.batch.stacks import Stack
from otmodel.model.implicit import Vertex
from otmodel.model.instance import MASS_MISMATCH
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Array, frozen
from otmodel.numerics.resources import available_cores
from otmodel.solvers import native
from otmodel.solvers.auto.stored import blank_answer, candidate_of
from otmodel.solvers.driver.scaling import with_empty_points
from otmodel.solvers.solution import Solution, history_of, solution_of
from otmodel.verification import stored
from otmodel.verification.direct import TIGHT, verdict_of
from otmodel.verification.stored import Figures

#: A call of the kernel cannot be interrupted, so it takes problems of up to this many pairs, and
#: about so many pairs in all.
MOST_PAIRS, CHUNK = 2**19, 2**16
#: Masses that differ by more than this are left to `Problem`, which knows their types' allowance.
MISMATCH = 0.9 * MASS_MISMATCH


@dataclass(frozen=True, eq=False)
class Solved:
    """An answer of the kernel. Calling it makes the `Solution`, which takes longer than solving."""

    problem: Callable[[], Problem]
    answer: tuple[Array, ...]
    figures: Array
    steps: int
    tol: float

    @property
    def plan(self) -> Array:
        plan = candidate_of(self.answer)[0]
        return frozen(plan.dense() if isinstance(plan, Vertex) else plan)

    def __call__(self) -> Solution:
        instance = instance_of(problem := self.problem())
        plan, alpha, beta = candidate_of(self.answer)
        verdict = verdict_of(instance, figures := Figures(*self.figures.tolist()))
        potentials = with_empty_points(instance, alpha, beta)
        solution = solution_of(problem, plan, *potentials, "auto", self.tol, verdict)
        error = figures.imbalance * instance.typical_mass
        history = history_of([(self.steps, np.nan, solution.value, error)])
        method = "simplex" if isinstance(plan, Vertex) else "sinkhorn"
        return replace(solution, history=history, method=method)


def in_kernel(
    stacks: tuple[Stack, Stack, Stack], count: int, gamma: float, tol: float, max_iter: int
) -> Iterator[list[tuple[int, tuple[Array, ...], Array, int]]]:
    """Chunks of (index, answer, figures, steps), for those problems that it certifies."""

    def chunks() -> Iterator[dict[int, tuple[Array, ...]]]:
        chunk, pairs = {}, 0
        for index in range(count):
            if arrays := _arrays(stacks, index):
                chunk[index], pairs = blank_answer(*arrays, gamma), pairs + arrays[2].size + 256
            if pairs >= CHUNK or (chunk and index == count - 1):
                yield chunk
                chunk, pairs = {}, 0

    def solve(chunk: dict[int, tuple[Array, ...]]) -> list[Any]:
        answers, steps = list(chunk.values()), np.empty(len(chunk), np.int64)
        native.kernel.solve_all(answers, gamma, max_iter, steps)
        ended = np.flatnonzero(steps).tolist()
        rows = stored.figures_of([answers[k] for k in ended], gamma)
        figures, indices = Figures(*rows.T), list(chunk)
        good = (figures.relative_gap <= min(tol, TIGHT)) & (figures.imbalance <= stored.ROUNDING)
        good &= np.abs(figures.stretch - 1) <= MISMATCH
        found = zip(ended, rows, good.tolist(), strict=True)
        return [(indices[k], answers[k], row, int(steps[k])) for k, row, fine in found if fine]

    pool = ThreadPoolExecutor(available_cores())
    try:
        yield from pool.map(solve, chunks())
    finally:
        pool.shutdown(cancel_futures=True)


def _arrays(stacks: tuple[Stack, Stack, Stack], index: int) -> tuple[Array, Array, Array] | None:
    """The problem's weights and cost, if they are plain floats that fit together."""
    cost = stacks[2].floats(index)
    if cost is None or cost.ndim != 2 or not 0 < cost.size <= MOST_PAIRS:
        return None
    sides = []
    for stack, size in zip(stacks, cost.shape, strict=False):
        if (weights := stack.floats(index)) is None and stack[index] is None:
            weights = np.full(size, 1 / size)
        if weights is None or weights.shape != (size,):
            return None
        sides.append(weights)
    return sides[0], sides[1], cost
