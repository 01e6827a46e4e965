"""The distance between two samples, in one call."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from otmodel.api.prove import prove
from otmodel.api.solve import solve
from otmodel.model import validation
from otmodel.model.costs.point_cloud import ANGULAR, MOST_POWER, CloudCost, PointCloud
from otmodel.model.errors import InputError, NotConvergedError, UnsupportedError
from otmodel.model.inputs.data import read_data
from otmodel.model.inputs.given import Given, shown
from otmodel.model.inputs.points import LARGEST_COORDINATE
from otmodel.model.inputs.weights import require_finite
from otmodel.model.instance import MASS_MISMATCH
from otmodel.model.problem import Problem
from otmodel.numerics.arrays import ROUNDOFF, TINY, Array
from otmodel.solvers.solution import Solution

#: The proven relative error of a distance.
ACCURACY = 1e-9
#: Normalizing two sets of weights in floats can part equal ones by this share.
SAME_WEIGHT = 8 * ROUNDOFF
#: The points are rescaled by a power of two to span about 2⁴, or less if a cost would pass 2⁴⁰⁰.
SPAN_BITS, COST_BITS = 4, 400


def wasserstein(
    x: Any,
    y: Any,
    a: Any = None,
    b: Any = None,
    *,
    p: float = 1,
    metric: str | float = "euclidean",
) -> float:
    """The p-Wasserstein distance (min Σ T_ij metric(x_i, y_j)^p)^(1/p), proven to nine digits.

    Args:
        x, y: one point a row; a vector is a sample on a line.
        a, b: the points' weights, each divided by its sum. `None` is uniform.
        p: from 1 to 1000.
        metric: any that `PointCloud` takes.

    Raises:
        NotConvergedError: nine digits could not be proven.

    >>> import otmodel as om
    >>> om.wasserstein([0, 1, 3], [5, 6, 8]), om.wasserstein([[0, 0]], [[3, 4]], p=2)
    (5.0, 5.0)
    """
    power = float(validation.number("p", p))
    if not 1 <= power <= MOST_POWER:
        raise InputError(f"p must be a number from 1 to {MOST_POWER}, not {shown(p)}.")
    data, cloud = read_data(a, b, PointCloud(x, y, metric), None)
    if not isinstance(cost := data.cost, CloudCost):
        raise InputError(f"{'xy'[cloud.shape.index(0)]} is empty. Give each sample a point.")
    a, b = _of_one_mass(data.a, data.b)
    rows, cols = (slice(None) if weights.all() else weights > 0 for weights in (a, b))
    x, y, a, b = cost.cloud.x[rows], cost.cloud.y[cols], a[rows], b[cols]
    if _same_measure(cost.x[rows], a, cost.y[cols], b):
        return 0.0
    degree = 2 if cloud.metric == "sqeuclidean" else 1
    shift = 0 if cloud.metric in ANGULAR else _shift(x, y, cloud.metric, degree * power)
    scaled = PointCloud(np.ldexp(x, shift), np.ldexp(y, shift), cloud.metric, power=power)
    value = _proven(solve(Problem(a, b, scaled), strict=False), power) / Fraction(a.sum())
    return math.ldexp(_root(value, power), -degree * shift)


def _of_one_mass(*sides: Given) -> tuple[Array, Array]:
    """The weights in one unit. Counts, and weights whose sums agree already, are not rounded."""
    for side in sides:
        require_finite(side)
        if not side.floats.any():
            raise InputError(f"{side.name} is all zero, so it cannot be divided by its sum.")
    a, b = (np.ones(len(w)) if w.min() == w.max() else w for w in (s.floats for s in sides))
    (of_a, a_bits), (of_b, b_bits) = math.frexp(a.sum()), math.frexp(b.sum())
    if math.isclose(a.sum(), b.sum(), rel_tol=MASS_MISMATCH / 2):
        return np.ldexp(a, -a_bits), np.ldexp(b, -a_bits)
    return np.ldexp(a, -a_bits) * of_b, np.ldexp(b, -b_bits) * of_a


def _same_measure(x: Array, a: Array, y: Array, b: Array) -> bool:
    if not all(np.array_equal(end(x, axis=0), end(y, axis=0)) for end in (np.min, np.max)):
        return False
    (x, a), (y, b) = _merged(x, a), _merged(y, b)
    return np.array_equal(x, y) and np.allclose(a, b, rtol=SAME_WEIGHT, atol=0)


def _merged(points: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct points in order, and their shares of the mass."""
    order = np.lexsort((weights, *points.T))
    points = points[order]
    starts = np.flatnonzero(np.r_[True, (points[1:] != points[:-1]).any(axis=1)])
    masses = np.add.reduceat(weights[order], starts)
    return points[starts], masses / masses.sum()


def _shift(x: Array, y: Array, metric: str | float, exponent: float) -> int:
    """The power of two that keeps the most of the costs within the range of floats."""
    low, high = np.minimum(x.min(axis=0), y.min(axis=0)), np.maximum(x.max(axis=0), y.max(axis=0))
    widest = float((high - low).max())
    if not widest:
        return 0
    sides = (high - low) / widest
    box = CloudCost(PointCloud([sides], [0 * sides], 2 if metric == "sqeuclidean" else metric))
    span = math.log2(widest) + math.log2(box.largest)
    room = math.log2(LARGEST_COORDINATE / 2) - math.log2(max(-low.min(), high.max()))
    return math.floor(min(min(SPAN_BITS, COST_BITS / exponent) - span, room))


def _proven(solution: Solution, power: float) -> Fraction:
    """The optimum, so accurately that its root has `ACCURACY`: near zero, `tol` is not enough."""

    def tight(lower: Any, upper: Any) -> bool:
        return upper < math.inf and upper - lower <= lower * Fraction(ACCURACY * power / 2)

    if tight(solution.certificate.lower, solution.certificate.upper):
        return Fraction(solution.value)
    try:
        proof = prove(solution)
    except UnsupportedError:
        proof = None
    if proof is not None and tight(proof.lower, proof.upper):
        return Fraction(proof.upper)
    raise NotConvergedError(
        f"The distance cannot be proven to {ACCURACY:g} of itself: its power p={power:g} is too "
        "small beside that of the samples' extent. Use a lower p, or for bounds on that power, "
        "solve(Problem(a, b, PointCloud(x, y, metric, power=p))).certificate.",
        solution,
    )


def _root(value: Fraction, power: float) -> float:
    if not value or value >= TINY:
        return float(value) ** (1 / power)
    return math.exp((math.log(value.numerator) - math.log(value.denominator)) / power)
