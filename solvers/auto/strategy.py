"""`solver="auto"`: the simplex method for a linear problem, and else the interior-point method.

Both are known to converge. For speed, a heuristic first works from a coarser problem's answer on
a few pairs a point. It is dropped as soon as it stalls, and the working set then only grows.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.auto import linear
from otmodel.solvers.auto.coarsening import coarsened
from otmodel.solvers.auto.interior.complete import FLOATS, AllPairs
from otmodel.solvers.auto.interior.method import Interior
from otmodel.solvers.auto.interior.nearby import NearbyPairs
from otmodel.solvers.auto.newton.method import Newton, raised, suits_newton
from otmodel.solvers.auto.progress import offered
from otmodel.solvers.auto.scales import (
    NEIGHBOURS,
    Scales,
    highest_alpha,
    negligible_slack,
    transformed,
)
from otmodel.solvers.protocol import Iterate, Solver, Start, Task

#: A coarse level is solved to this marginal error, in at most so many steps.
ROUGH, ROUGH_STEPS = 0.04, 30
#: Its potentials are then right to about this share of the costs' spacing.
ROUGH_NOISE = 0.02
#: After a stall the working set grows by this factor.
GROWTH = 8
#: All pairs are taken once they are no more than this, or than `GROWTH` times the next set.
ALL_PAIRS = 2**22


def is_linear(instance: Instance) -> bool:
    """Whether the problem is a minimum-cost flow."""
    curved = instance.regularized or any(side.term.smooth for side in instance.sides)
    return not (curved or instance.tied)


def _run(task: Task) -> Iterator[Iterate | None]:
    instance = task.instance
    if is_linear(instance):
        yield from linear.iterates(task)
        return
    floor = negligible_slack(instance, task.tol)
    if task.start is not None and suits_newton(instance):
        newton = Newton(instance, task.start, Scales(instance, task.start.beta), floor, task.tol)
        yield from offered(instance, newton.iterates())
    start, scales = yield from _start(instance)
    for method in _methods(instance, start, scales, task.tol):
        yield None
        yield from offered(instance, method.iterates())


def _methods(
    instance: Instance, start: Start, scales: Scales, tol: float
) -> Iterator[Newton | Interior]:
    """Each takes over when the last has stalled. `start` has α + β ≤ C."""
    floor, count = negligible_slack(instance, tol), instance.cost.count
    if scales.smooth and suits_newton(instance):
        yield Newton(instance, raised(instance, start, scales), scales, floor, tol)
    if not (scales.crowded and count <= ALL_PAIRS and not instance.tied):
        yield Interior(NearbyPairs(instance, start, scales, floor, grows_only=False))
    while count > max(ALL_PAIRS, GROWTH**2 * int(scales.quota.sum())):
        scales.quota = np.minimum(GROWTH * scales.quota, instance.shape[1])
        yield Interior(NearbyPairs(instance, start, scales, floor, grows_only=True))
    remedy = "Loosen tol, or use fewer points."
    require_memory(FLOATS * count, f"Solving on all {count:,} pairs", remedy)
    yield Interior(AllPairs(instance))


def _start(instance: Instance) -> Generator[None, None, tuple[Start, Scales]]:
    """Potentials that about meet α + β ≤ C, and a plan, from a coarser problem's answer."""
    if (coarsening := coarsened(instance)) is None:
        alpha, beta = transformed(instance, np.zeros(instance.shape[1]))
        return Start(alpha, beta), Scales(instance, beta)
    (plan, smoothed, coarse), noise = yield from _rough(coarsening.instance)
    beta = np.full(instance.shape[1], -np.inf)
    beta[coarsening.cols.leaders] = coarse
    _, beta = transformed(instance, beta)
    alpha, scales = highest_alpha(instance, beta), Scales(instance, beta, noise)
    if scales.spread <= 4 * NEIGHBOURS:
        return Start(alpha, beta, coarsening.refined(plan, scales.masses)), scales
    # With many partners a c-transform is far from the smooth maximum. The coarse α knows how far.
    rows, masses = coarsening.rows, scales.masses[: len(alpha)]
    level = coarsening.instance.regularizer.slope(np.bincount(rows.labels, masses) / scales.spread)
    excess = smoothed - level - alpha[rows.leaders]
    return Start(alpha + (excess - np.median(excess))[rows.labels], beta), scales


def _rough(instance: Instance) -> Generator[None, None, tuple[tuple[Plan, Array, Array], float]]:
    """A rough plan and potentials, and about how rough those are."""
    start, scales = yield from _start(instance)
    noise, faint = ROUGH_NOISE * scales.spacing, ROUGH_NOISE * (scales.spacing + scales.width)
    candidate = None
    for method in _methods(instance, start, scales, ROUGH):
        for iterate in islice(method.iterates(), ROUGH_STEPS):
            yield None
            candidate = iterate.candidate
            if iterate.marginal_error < ROUGH and (isinstance(method, Newton) or method.mu < faint):
                return candidate(), noise
        if isinstance(method, Interior):
            break
    unsolved = sparse.csr_array(instance.shape), start.alpha, start.beta
    return candidate() if candidate else unsolved, noise


AUTO = Solver(_run, tol=1e-9, max_iter=2000, verbatim=is_linear, decides_feasibility=is_linear)
