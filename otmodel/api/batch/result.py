"""The answers to a batch."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from otmodel.model.errors import OTModelError
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array, frozen
from otmodel.solvers.solution import Solution

#: A solution, the error that its problem raised, or what builds the solution when it is asked for.
Outcome = Solution | OTModelError | Callable[[], Solution]


class Batch(Sequence[Solution]):
    """The solutions of many problems: `batch[k]` is the k-th, with its own certificate.

    Attributes:
        values, lower, upper: each problem's value, and the bounds on its optimum. One that has no
            solution has NaN, −∞ and ∞.
        converged: whether each met the tolerance.
        errors: what each problem that failed raised, by its index.
    """

    def __init__(self, outcomes: list[Outcome], figures: Array, errors: dict[int, OTModelError]):
        """`figures` has a row of values, one of lower and one of upper bounds."""
        self._outcomes, self.errors = outcomes, dict(sorted(errors.items()))
        self.values, self.lower, self.upper = frozen(figures)
        self.converged = frozen(~np.isin(np.arange(len(outcomes)), list(errors)))

    def __len__(self) -> int:
        return len(self._outcomes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        if not -len(self) <= (index := operator.index(index)) < len(self):
            raise IndexError(f"The batch has {len(self)} problems, and none of index {index}.")
        if isinstance(outcome := self._outcomes[index], OTModelError):
            raise outcome
        if not isinstance(outcome, Solution):
            outcome = self._outcomes[index] = outcome()
        return outcome

    def __iter__(self) -> Iterator[Solution]:
        return (self[k] for k in range(len(self)))

    @cached_property
    def plans(self) -> Any:
        """The dense plans: one array if all have the same shape, and otherwise a list.

        That of a problem with no solution is NaN in an array, and `None` in a list.
        """
        plans = [self._plan(k) for k in range(len(self))]
        if len(shapes := {plan.shape for plan in plans if plan is not None}) != 1:
            return plans
        m, n = shapes.pop()
        require_memory(len(plans) * m * n, "The stack of plans", "Use batch[k].sparse_plan.")
        return frozen(np.array([np.full((m, n), np.nan) if p is None else p for p in plans]))

    def _plan(self, index: int) -> Array | None:
        outcome = self._outcomes[index]
        return None if isinstance(outcome, OTModelError) else outcome.plan  # type: ignore[union-attr]

    def __repr__(self) -> str:
        failed = f", {len(self.errors):,} NOT converged" if self.errors else ", all converged"
        return f"Batch({len(self):,} problems{failed})"
