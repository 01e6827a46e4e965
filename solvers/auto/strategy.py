"""`solver="auto"`: coarse to fine, by Newton's method or an interior-point method on each level."""

from __future__ import annotations

from collections.abc import Generator, Iterator

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.auto import linear
from otmodel.solvers.auto.interior.nearby import ALL_PAIRS, Barrier
from otmodel.solvers.auto.coarsening import coarsened
from otmodel.solvers.auto.scales import NEIGHBOURS, Geometry, highest_alpha, transformed
from otmodel.solvers.auto.interior.method import BOLD, CAUTIOUS, Interior
from otmodel.solvers.auto.newton.method import Newton, raised, suits_newton
from otmodel.solvers.auto.progress import offered
from otmodel.solvers.protocol import Iterate, Solver, Start, Task

#: A coarse level is solved to this marginal error, in at most so many steps.
ROUGH, ROUGH_STEPS = 0.04, 30
#: A problem with up to this many pairs goes to Clarabel if all else fails.
LAST_RESORT = 20_000


def _run(task: Task) -> Iterator[Iterate | None]:
    if is_flow(task.instance):
        yield from linear.iterates(task)
    else:
        yield from _solve(task)


def is_flow(instance: Instance) -> bool:
    return not (
        instance.regularizer._smooth or instance.tied or any(s.term.smooth for s in instance.sides)
    )


def _solve(task: Task) -> Iterator[Iterate | None]:
    instance = task.instance
    if task.start is not None and suits_newton(instance):
        geometry, floor = Geometry(instance, task.start.beta), _floor(instance, task.tol)
        yield from offered(
            instance, Newton(instance, task.start, geometry, floor, task.tol).iterates()
        )
    if task.start is None:
        start, geometry = yield from _start(instance)
    else:
        start = Start(*transformed(instance, task.start.beta), task.start.plan)
        geometry = Geometry(instance, start.beta)
    for method in _methods(task, start, geometry):
        yield from offered(instance, method.iterates())


def _methods(task: Task, start: Start, geometry: Geometry) -> Iterator[Newton | Interior]:
    """The methods to try, the likeliest to be fast first. `start` has α + β ≤ C."""
    instance, floor = task.instance, _floor(task.instance, task.tol)

    def newton() -> Newton:
        return Newton(instance, raised(instance, start, geometry), geometry, floor, task.tol)

    able = suits_newton(instance)
    if able and geometry.smooth:
        yield newton()
    yield Interior(Barrier(instance, start, geometry, floor), BOLD)
    if able and not geometry.smooth:
        yield newton()
    if instance.cost.count <= ALL_PAIRS:
        # With all pairs at hand, a coarse level that may have misled is not needed.
        start, geometry = _cold(instance)
    yield Interior(Barrier(instance, start, geometry, floor, cautious=True), CAUTIOUS)


def _floor(instance: Instance, tol: float) -> float:
    """The slack under which a pair's mass cannot matter to a gap of `tol`."""
    return float(instance.regularizer.slope(np.array(0.02 * min(tol, 1e-3) / sum(instance.shape))))


def _cold(instance: Instance) -> tuple[Start, Geometry]:
    alpha, beta = transformed(instance, np.zeros(instance.shape[1]))
    return Start(alpha, beta), Geometry(instance, beta)


def _start(instance: Instance) -> Generator[None, None, tuple[Start, Geometry]]:
    """Potentials that about meet α + β ≤ C, and a plan, from a coarser problem's answer."""
    if (coarsening := coarsened(instance)) is None:
        return _cold(instance)
    (plan, smoothed, coarse), noise = yield from _rough(coarsening.instance)
    beta = np.full(instance.shape[1], -np.inf)
    beta[coarsening.cols.leaders] = coarse
    _, beta = transformed(instance, beta)
    alpha, geometry = highest_alpha(instance, beta), Geometry(instance, beta, noise)
    if geometry.spread <= 4 * NEIGHBOURS:
        return Start(alpha, beta, coarsening.refined(plan, geometry.masses)), geometry
    # With many partners a c-transform is far from the smooth maximum. The coarse α knows how far.
    rows, masses = coarsening.rows, geometry.masses[: len(alpha)]
    level = coarsening.instance.regularizer.slope(
        np.bincount(rows.labels, masses) / geometry.spread
    )
    excess = smoothed - level - alpha[rows.leaders]
    alpha = alpha + (excess - np.median(excess))[rows.labels]
    return Start(alpha, beta), geometry


def _rough(instance: Instance) -> Generator[None, None, tuple[tuple[Plan, Array, Array], float]]:
    """A rough plan and potentials, and about how rough those are."""
    start, geometry = yield from _start(instance)
    noise, candidate = geometry.spacing / 50, None
    for method in _methods(Task(instance, None, ROUGH), start, geometry):
        for _, iterate in zip(range(ROUGH_STEPS), method.iterates(), strict=False):
            yield None
            candidate = iterate.candidate
            if iterate.marginal_error < ROUGH and method.settled:
                return candidate(), noise
        if isinstance(method, Interior):
            break
    unsolved = sparse.csr_array(instance.shape), start.alpha, start.beta
    return candidate() if candidate else unsolved, noise


AUTO = Solver(_run, tol=1e-9, max_iter=2000, verbatim=is_flow, decides_feasibility=is_flow)
