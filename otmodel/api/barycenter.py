"""Barycenters on a fixed support."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.api.solve import solve
from otmodel.model.barycenter import joint_instance
from otmodel.model.costs.grid import Grid
from otmodel.model.errors import InputError, NotConvergedError, UnsupportedError
from otmodel.model.immutable import Immutable
from otmodel.model.implicit import explicit
from otmodel.model.inputs.histograms import read_histograms
from otmodel.model.inputs.weights import dense
from otmodel.model.instance import Instance, Side
from otmodel.model.memory import require_memory
from otmodel.model.problem import Problem, instance_of, model_of
from otmodel.model.terms.base import Regularizer
from otmodel.numerics.arrays import Array, Plan, frozen
from otmodel.numerics.limbs import exact_sum
from otmodel.solvers.auto.strategy import AUTO
from otmodel.solvers.driver.loop import Run
from otmodel.solvers.driver.monitor import Step
from otmodel.solvers.solution import history_of
from otmodel.verification.barycenter import certify_barycenter
from otmodel.verification.bounds.entropic import gibbs_of
from otmodel.verification.bounds.relative import is_relative
from otmodel.verification.certificate import Certificate
from otmodel.verification.repair.mending import mend


@dataclass(frozen=True, eq=False, repr=False)
class Barycenter(Immutable):
    """The `histogram`, its objective `value`, and a `certificate` that bounds the least value.

    `converged` and `history` are as in a `Solution`.
    """

    histogram: Array
    value: float
    certificate: Certificate
    converged: bool
    history: np.recarray
    _plans: tuple[Plan, ...]

    @cached_property
    def plans(self) -> tuple[Array, ...]:
        """A dense plan for each histogram: its rows sum to the barycenter."""
        size = len(self._plans) * math.prod(self._plans[0].shape)
        require_memory(size, "The dense plans", "A sparse regularizer's sparse_plans need less.")
        return tuple(
            frozen(p.toarray() if sparse.issparse(p) else p) for p in map(explicit, self._plans)
        )

    @property
    def sparse_plans(self) -> tuple[sparse.csr_array, ...]:
        """Copies of the plans in CSR form."""
        return tuple(sparse.csr_array(explicit(plan), copy=True) for plan in self._plans)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"Barycenter({self.value:.12g}, {state}, {self.certificate})"


def barycenter(
    histograms: Any,
    cost: Any,
    weights: Any = None,
    *,
    regularizer: Regularizer | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
    strict: bool = True,
) -> Barycenter:
    """The histogram a that minimizes Σ_k w_k OT(a, b_k), certified like any solve.

    Args:
        histograms: one b_k a row, all of the same mass. On a `Grid` they may be a stack of
            images, and the barycenter then is one too.
        cost: a matrix, a `PointCloud` or a `Grid`, with a row for each bin of the barycenter and
            a column for each bin of the histograms.
        weights: the w_k, which are divided by their sum. `None` is uniform.
        regularizer: `None`, `Entropy`, `SquaredL2`, or one of your own.

    The other options are those of `solve`.

    >>> import otmodel as om
    >>> line = om.PointCloud([0, 1, 2], [0, 1, 2])
    >>> om.barycenter([[1, 0, 0], [0, 0, 1]], line).histogram.round(6)
    array([0., 1., 0.])
    """
    run = Run("auto", AUTO, tol, max_iter, time_limit, callback, progress)
    template = Problem(None, None, cost, regularizer=regularizer)
    base = instance_of(template)
    histograms, weights, roundings, image = _checked(template, histograms, weights)
    (m, n), mass, used = base.shape, math.fsum(histograms[0]), weights > 0
    shares = weights[used] / weights.sum()

    def judge(plan: Plan, alpha: Array, beta: Array, _: str) -> Barycenter:
        alphas, betas = alpha.reshape(-1, m), beta.reshape(-1, n)
        if plan.ndim == 1:
            # Sinkhorn's method gives the histogram, and leaves the plans implicit.
            histogram = frozen(plan * (mass / plan.sum()))
            instances = [_between(base, histogram, b, mass) for b in histograms[used]]
            plans = tuple(map(gibbs_of, instances, alphas, betas))
        else:
            blocks = [
                sparse.csr_array(plan[k * m : (k + 1) * m, k * n : (k + 1) * n]) / w
                for k, w in enumerate(shares)
            ]
            histogram = _of_mass(plan.sum(axis=1).reshape(-1, m).sum(axis=0), mass)
            instances = [_between(base, histogram, b, mass) for b in histograms[used]]
            plans = tuple(map(mend, instances, blocks))
        certificate, value = certify_barycenter(instances, weights[used], plans, alphas, betas)
        return Barycenter(
            histogram.reshape(image or m),
            value,
            certificate,
            certificate.relative_gap <= run.tol,
            history_of([]),
            plans,
        )

    joint = joint_instance(base.cost, histograms[used], shares, base.regularizer)

    def completed(result: Barycenter) -> Barycenter:
        """With a plan also for each histogram of weight zero, which took no part."""
        plans = list(result._plans)
        for k in np.flatnonzero(~used):
            problem = Problem(result.histogram, histograms[k], cost, regularizer=regularizer)
            left = run.monitor.left
            options: dict[str, Any] = {"tol": tol, "time_limit": left, "progress": progress}
            plans.insert(k, solve(problem, strict=False, **options)._kept)
        notes = roundings + result.certificate.adjustments
        certificate = replace(result.certificate, adjustments=notes)
        return replace(result, certificate=certificate, _plans=tuple(plans))

    try:
        return completed(run.answer(joint, judge, None, None, strict))
    except NotConvergedError as error:
        error.solution = completed(error.solution)
        raise


def _checked(
    template: Problem, histograms: Any, weights: Any
) -> tuple[Array, Array, tuple[str, ...], tuple[int, ...]]:
    """The histograms and their weights as floats, the adjustments, and their shape as images."""
    base = instance_of(template)
    if 0 in base.shape:
        raise InputError(f"cost has shape {base.shape}, but a barycenter needs at least one bin.")
    if base.cost.forbids:
        raise UnsupportedError(
            "A barycenter takes no forbidden pairs. Give every pair a finite cost."
        )
    if not base.uniform or is_relative(base):
        raise UnsupportedError("barycenter takes no regularizer that holds data for each pair.")
    if base.couples:
        raise UnsupportedError("A barycenter takes no group lasso. Use SquaredL2, Entropy or None.")
    histograms = dense("histograms", histograms, "a matrix")
    image = template.cost.shape if isinstance(template.cost, Grid) else ()
    if image and len(histograms.shape) > 2:
        if histograms.shape[1:] != image:
            raise InputError(
                f"histograms has shape {histograms.shape}, but the grid has shape {image}. Stack "
                "images of that shape on a first axis."
            )
        histograms = histograms.rearranged(lambda stack: stack.reshape(len(stack), base.shape[1]))
    else:
        image = ()
    rows, shares = read_histograms(histograms, weights, base.shape[1], base.labels[1])
    notes = (*rows.roundings(), *shares.roundings(), *model_of(template).roundings)
    masses = rows.floats.sum(axis=1)
    # One of weight zero gets its plan from a problem of its own, which does not know its type.
    factors = np.where(shares.floats > 0, 1, masses[0] / masses)
    return rows.floats * factors[:, None], shares.floats, notes, image


def _of_mass(histogram: Array, mass: float) -> Array:
    """The histogram in whole multiples of the mass's last bit, so that it has exactly that mass."""
    histogram = np.where(np.isfinite(histogram), np.maximum(histogram, 0), 0)
    histogram = histogram if histogram.any() else np.ones(len(histogram))
    unit = math.ulp(mass)
    counts = np.rint(histogram / histogram.sum() * (mass / unit)).astype(np.int64)
    counts[counts.argmax()] += int(mass / unit) - counts.sum()
    return frozen(counts * unit)


def _between(base: Instance, a: Array, b: Array, mass: float) -> Instance:
    source, target = (Side(x, base.source.term, Fraction(mass) / exact_sum(x)) for x in (a, b))
    return replace(base, source=source, target=target)
