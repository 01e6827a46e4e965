"""`solver="auto"`: the simplex method for a linear problem, and else the interior-point method.

Both are known to converge. Everything else in this package only gets them there sooner.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace

from otmodel.model.costs.grid import axes_of
from otmodel.model.instance import Instance
from otmodel.numerics.resources import quiet_blas
from otmodel.solvers import native
from otmodel.solvers.auto import linear, nonlinear, stored
from otmodel.solvers.auto.blocks import may_split
from otmodel.solvers.auto.constrained import method as constrained
from otmodel.solvers.auto.relative import as_entropy, through_twin
from otmodel.solvers.auto.renumbering import renumbered
from otmodel.solvers.auto.sinkhorn import bregman
from otmodel.solvers.auto.sinkhorn import method as sinkhorn
from otmodel.solvers.auto.sorting import by_sorting, suits_sorting
from otmodel.solvers.protocol import Iterate, Solver, Task
from otmodel.verification.bounds.entropic import has_gibbs_plan
from otmodel.verification.bounds.relative import entropic_twin, is_relative
from otmodel.verification.stored import stored_gamma

#: From this many pairs on, an entropic kernel is quicker to apply axis by axis than as a matrix.
SEPARABLE = 2**16
#: On more pairs than the first, Sinkhorn's method is not tried unless the plan uses the second
#: for each point of the smaller side: it would stall, after as long as Newton's method takes.
CHEAP, PARTNERS = 2**18, 16


def is_linear(instance: Instance) -> bool:
    """Whether the problem is a minimum-cost flow."""
    curved = instance.regularized or any(side.term.smooth for side in instance.sides)
    return not (curved or instance.tied or instance.side_terms)


def _run(task: Task) -> Iterator[Iterate | None]:
    if is_relative(task.instance):
        task = replace(task, instance=as_entropy(task.instance))
    if task.instance.side_terms:
        return constrained.iterates(task, _run)
    if is_linear(task.instance):
        return linear.iterates(task)
    return renumbered(task, nonlinear.iterates)


def _suits_kernel(instance: Instance, gamma: float) -> bool:
    cost = instance.cost
    if gamma and cost.count > SEPARABLE and axes_of(cost) is not None:
        return False
    if gamma and cost.count > CHEAP:
        used = max(sinkhorn.pairs_in_use(cost, gamma), *cost.shape)
        if used < PARTNERS * min(cost.shape):
            return False
    return native.kernel is not native.fallback


def _direct(task: Task) -> Generator[Iterate | None, None, None]:
    instance = task.instance
    if instance.side_terms:
        return
    if (twin := entropic_twin(instance)) is not None:
        yield from through_twin(twin, task, _direct)
    elif is_relative(instance):
        yield from _direct(replace(task, instance=as_entropy(instance)))
    elif suits_sorting(instance):
        path, alpha, beta = by_sorting(instance)
        yield Iterate(lambda: (path, alpha, beta), path.value, 0, 0, 1, "sorting")
    elif (gamma := stored_gamma(instance)) is not None and _suits_kernel(instance, gamma):
        # A warm start's plan suggests a tree, which only the general simplex can plant.
        if not (task.watched or (task.start is not None and not gamma)):
            yield from stored.iterates(task, gamma)
    elif has_gibbs_plan(instance) and all(side.open.any() for side in instance.sides):
        with quiet_blas:
            yield from sinkhorn.iterates(task)
    elif instance.tied:
        with quiet_blas:
            yield from bregman.iterates(task)


AUTO = Solver(
    _run,
    tol=1e-9,
    max_iter=2000,
    general=True,
    verbatim=is_linear,
    direct=_direct,
    decides_feasibility=lambda instance: (
        is_linear(instance) or may_split(instance) or bool(instance.side_terms)
    ),
)
