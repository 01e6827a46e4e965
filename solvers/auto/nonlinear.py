"""`auto` on a problem with curvature: the interior-point method, on a working set that grows.

For speed the first try starts from a coarser problem's answer, with a few pairs a point or with
Newton's method. Once progress stalls the set only grows, and on all pairs the method converges.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.numerics.arrays import Array, Plan
from otmodel.solvers.auto.blocks import Blocks, may_split
from otmodel.solvers.auto.coarsening import coarsened
from otmodel.solvers.auto.interior.complete import FLOATS, AllPairs, starting_prices
from otmodel.solvers.auto.interior.method import Interior
from otmodel.solvers.auto.interior.nearby import ALL_PAIRS, NearbyPairs
from otmodel.solvers.auto.newton.method import Newton, raised, suits_newton
from otmodel.solvers.auto.progress import offered
from otmodel.solvers.auto.scales import (
    NEIGHBOURS,
    Scales,
    balancing_shift,
    highest_alpha,
    negligible_slack,
    transformed,
)
from otmodel.solvers.auto.simplex.feasibility import search
from otmodel.solvers.protocol import Iterate, Start, Task

#: A coarse level is solved to this marginal error, in at most so many steps.
ROUGH, ROUGH_STEPS = 0.04, 30
#: After this many steps Newton's method gives way on a coarse level: it would leave the points in
#: the tails far off. It needs more steps on each finer level, so it is skipped there too.
#: For a sparse plan that holds from so many points on: with fewer, the start was too crude to tell.
BRISK, TELLING = 12, 1000
#: A coarse level's potentials are right to about this share of the costs' spacing.
ROUGH_NOISE = 0.02
#: After a stall the working set grows by this factor.
GROWTH = 8
#: Steps of Newton's method that may finish an interior-point answer.
POLISHING = 8
#: The mass that potentials may call for on pairs that no plan can use.
NONE = 1e-30


class Rough(NamedTuple):
    """A coarse level's answer."""

    plan: Plan
    alpha: Array
    beta: Array
    #: About how far off the potentials are.
    noise: float
    #: Whether Newton's method was slow or unfit on this level, or on a coarser one.
    kinked: bool


def iterates(task: Task) -> Iterator[Iterate | None]:
    instance = inner = task.instance
    if may_split(instance):
        for step in search(instance):
            yield None
            if step is not None:
                feasible = step.candidate
        blocks = Blocks(instance, feasible()[0], negligible_slack(instance, NONE))
        inner = blocks.inner
    for iterate in _irreducible(replace(task, instance=inner)):
        yield iterate if iterate is None or inner is instance else blocks.rejoined(iterate)


def _irreducible(task: Task) -> Iterator[Iterate | None]:
    instance = task.instance
    if task.start is not None and suits_newton(instance):
        yield from offered(instance, _newton_from(task, task.start).iterates())
    start, scales = yield from coarse_start(instance)
    for method in methods(instance, start, scales, task.tol):
        yield None
        for iterate in offered(instance, method.iterates()):
            yield iterate
            if not iterate.steps and isinstance(method, Interior) and suits_newton(instance):
                # It has levelled off. Near a kink, such as an empty group, its potentials jitter.
                plan, alpha, beta = iterate.candidate()
                newton = _newton_from(task, Start(alpha, beta, plan))
                yield from offered(instance, islice(newton.iterates(), POLISHING))


def _newton_from(task: Task, start: Start) -> Newton:
    scales, floor = Scales(task.instance, start.beta), negligible_slack(task.instance, task.tol)
    return Newton(task.instance, start, scales, floor, task.tol)


def methods(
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
    for price in starting_prices(instance):
        yield Interior(AllPairs(instance, price))


def coarse_start(instance: Instance) -> Generator[None, None, tuple[Start, Scales]]:
    """Potentials that about meet α + β ≤ C, and a plan, from a coarser problem's answer."""
    if (coarsening := coarsened(instance)) is None or not coarsening.guides:
        alpha, beta = transformed(instance, np.zeros(instance.shape[1]))
        shift = balancing_shift(instance, alpha, beta)
        return Start(alpha + shift, beta - shift), Scales(instance, beta)
    plan, smoothed, coarse, noise, kinked = yield from _rough(coarsening.instance)
    beta = np.full(instance.shape[1], -np.inf)
    beta[coarsening.cols.leaders] = coarse
    _, beta = transformed(instance, beta)
    alpha, scales = highest_alpha(instance, beta), Scales(instance, beta, noise, kinked)
    if scales.spread <= 4 * NEIGHBOURS:
        return Start(alpha, beta, coarsening.refined(plan, scales.masses)), scales
    # With many partners a c-transform is far from the smooth maximum. The coarse α knows how far.
    rows, masses = coarsening.rows, scales.masses[: len(alpha)]
    level = coarsening.instance.regularizer.slope(np.bincount(rows.labels, masses) / scales.spread)
    excess = smoothed - level - alpha[rows.leaders]
    return Start(alpha + (excess - np.median(excess))[rows.labels], beta), scales


def _rough(instance: Instance) -> Generator[None, None, Rough]:
    start, scales = yield from coarse_start(instance)
    noise, faint = ROUGH_NOISE * scales.spacing, ROUGH_NOISE * (scales.spacing + scales.width)
    # Entropy has no kinks, and only a poor start makes it slow. That tells of the next level alone.
    candidate, kinked = None, scales.kinked and not instance.steep
    telling = sum(instance.shape) > TELLING and not instance.steep
    for method in methods(instance, start, scales, ROUGH):
        for step, iterate in enumerate(islice(method.iterates(), ROUGH_STEPS)):
            yield None
            candidate = iterate.candidate
            kinked |= telling and isinstance(method, Interior)
            if iterate.marginal_error < ROUGH and (isinstance(method, Newton) or method.mu < faint):
                return Rough(*candidate(), noise, kinked)
            if isinstance(method, Newton) and step >= BRISK:
                kinked |= instance.steep and start.plan is not None
                break
        if isinstance(method, Interior):
            break
    unsolved = sparse.csr_array(instance.shape), start.alpha, start.beta
    return Rough(*(candidate() if candidate else unsolved), noise, kinked)
