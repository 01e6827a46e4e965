"""`solver="auto"`: the simplex method for a linear problem, and else the interior-point method.

Both are known to converge. Everything else in this package only gets them there sooner.
"""

from __future__ import annotations

from collections.abc import Iterator

from otmodel.model.instance import Instance
from otmodel.solvers.auto import linear, nonlinear
from otmodel.solvers.auto.blocks import may_split
from otmodel.solvers.protocol import Iterate, Solver, Task


def is_linear(instance: Instance) -> bool:
    """Whether the problem is a minimum-cost flow."""
    curved = instance.regularized or any(side.term.smooth for side in instance.sides)
    return not (curved or instance.tied)


def _run(task: Task) -> Iterator[Iterate | None]:
    return (linear if is_linear(task.instance) else nonlinear).iterates(task)


AUTO = Solver(
    _run,
    tol=1e-9,
    max_iter=2000,
    verbatim=is_linear,
    decides_feasibility=lambda instance: is_linear(instance) or may_split(instance),
)
