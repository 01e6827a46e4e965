"""The plan as a cvxpy variable, which is made only when someone asks for it."""

from __future__ import annotations

from typing import Any


class PlanVariable:
    """Problems that are derived from one another share one of these."""

    def __init__(self, shape: tuple[int, int]):
        self.shape, self._made = shape, list[Any]()

    def get(self) -> Any:
        if not self._made:
            import cvxpy as cp

            # If two threads get here, both use the first's.
            self._made.append(cp.Variable(self.shape, nonneg=True, name="T"))
        return self._made[0]

    def __reduce__(self) -> tuple[Any, ...]:
        # cvxpy tells variables apart by a counter, which another process would use again.
        return PlanVariable, (self.shape,)

    def __deepcopy__(self, memo: dict[int, Any]) -> PlanVariable:
        return self
