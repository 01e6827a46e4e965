"""The checks of a report. Each measures one way of being wrong, in a figure free of units.

The verdict on optimality rests on the certificate. The other figures are plain floats: they
test the constraints to the tolerance, and name the cause of a gap.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otmodel.model.instance import Instance
from otmodel.model.objective import evaluate
from otmodel.model.response import Response
from otmodel.numerics.arrays import TINY, Array, Plan, dot
from otmodel.numerics.pairs import Support
from otmodel.verification.answers import Answer, pieces
from otmodel.verification.certificate import Certificate
from otmodel.verification.repair.network import admissible
from otmodel.verification.repair.recovery import over_responses, own_potentials
from otmodel.verification.theorems import ErrorBounds
from otmodel.verification.yardstick import Yardstick, moving_mass

Potentials = tuple[Array, Array]
#: A figure for each entry of a plan on some pairs.
Amount = Callable[[Support, Array], Array]

#: A plan is said to be transposed if that would leave under this share of its marginal error.
TRANSPOSED = 1e-3
CONSTRAINTS = ("non-negative", "marginals", "forbidden pairs", "capacity", "mass")
POINTS, SYMBOLS = ("source", "target"), ("α", "β")


class Finding(NamedTuple):
    """A figure that should be zero, and what to say if it is too large."""

    figure: float
    cause: str = ""


def finite(instance: Instance, answer: Answer) -> Finding:
    """How many numbers are NaN or infinite. An empty point's potential may be infinite."""
    found = []
    if answer.plan is not None:
        found.append(_on_pairs(answer.plan, lambda _, t: ~np.isfinite(t), "plan[{}, {}] is {}"))
    for symbol, side, potential in zip(SYMBOLS, instance.sides, answer[1:3], strict=True):
        if potential is not None and len(potential):
            bad = np.isnan(potential) | (np.isinf(potential) & side.open)
            found.append(
                Finding(bad.sum(), f"{symbol}[{bad.argmax()}] is {potential[bad.argmax()]}")
            )
    if answer.value is not None:
        found.append(Finding(not np.isfinite(answer.value), f"the value is {answer.value}"))
    return _total(found, 1)


def constraints(instance: Instance, plan: Plan) -> dict[str, Finding | str]:
    """The mass by which the plan breaks each hard constraint, as a share of the whole."""
    sums = plan.sum(axis=1), plan.sum(axis=0)
    mass = unit_of_mass(instance, float(sums[0].sum()))

    def entries(amount: Amount, cause: str) -> Finding:
        return _total([_on_pairs(plan, amount, "plan[{}, {}] is {:.6g}" + cause)], mass)

    found: dict[str, Finding | str] = dict.fromkeys(CONSTRAINTS, "the problem has none")
    found["non-negative"] = entries(lambda _, t: np.maximum(-t, 0), "")
    found["marginals"] = misses = _misses(instance, sums, mass)
    square = len(sums[0]) == len(sums[1])
    if square and _misses(instance, sums[::-1], mass).figure < TRANSPOSED * misses.figure:
        found["marginals"] = Finding(misses.figure, f"{misses.cause}; is the plan transposed?")
    if instance.cost.forbids:
        found["forbidden pairs"] = entries(
            lambda pairs, t: np.abs(t) * (instance.cost.on(pairs) == np.inf), " on a forbidden pair"
        )
    if instance.capacity is not None:
        found["capacity"] = entries(
            lambda pairs, t: np.maximum(t - instance.limits(pairs), 0), ", over its capacity"
        )
    if instance.mass is not None:
        total = sums[0].sum()
        found["mass"] = Finding(abs(total - mass) / mass, f"it moves {total:.9g}, not {mass:.9g}")
    return found


def unit_of_mass(instance: Instance, moved: float) -> float:
    """The plan's mass: the prescribed one, or else what it moves, up to the lighter side's."""
    if instance.fixed_mass and instance.typical_mass:
        return instance.typical_mass
    lighter = min(float(side.rounded.sum()) for side in instance.sides if side.weights.any())
    return min(lighter, moving_mass(instance, moved) or lighter)


def price_as_given(
    instance: Instance, plan: Plan, lower: float, upper: float
) -> tuple[float, float]:
    """The objective at a plan that is not mended, and how far it may be from the optimum.

    A negative entry is charged for, lest it hide a positive one. Forbidden pairs have no price.
    """

    def owed(support: Support, t: Array) -> Array:
        costs = instance.cost.on(support)
        return np.where((t < 0) & (costs < np.inf), np.abs(t * costs), 0)

    price = evaluate(instance, admissible(replace(instance, capacity=None), plan)).value
    debt = _on_pairs(plan, owed, "").figure if plan.min() < 0 else 0.0
    return price, float(np.max([price - lower, upper - price])) + debt


def _misses(instance: Instance, sums: tuple[Array, ...], mass: float) -> Finding:
    found = []
    for name, side, marginal in zip(POINTS, instance.sides, sums, strict=True):
        nearest = np.clip(marginal, *(bound * float(side.stretch) for bound in side.bounds))
        k = (miss := np.abs(marginal - nearest)).argmax()
        cause = f"{name} {k} carries {marginal[k]:.9g}, where {nearest[k]:.9g} is allowed"
        found.append(Finding(miss.sum() / mass, cause))
    return _worst(found)


def dual_feasibility(
    instance: Instance, given: Potentials, feasible: Potentials, yardstick: Yardstick
) -> Finding:
    """How far the potentials must move to be feasible, weighted by their points' masses."""
    found, mass = [], unit_of_mass(instance, yardstick.mass)
    for axis, side in enumerate(instance.sides):
        floor, ceiling = instance.potential_bounds(axis)
        old, new = given[axis], np.clip(feasible[axis], floor, ceiling)
        weights = np.minimum(side.rounded, mass)
        k = (moves := np.where(side.open, np.abs(new - old) * weights, 0)).argmax()
        reason = "α + β ≤ C" if floor <= old[k] <= ceiling else repr(side.term)
        cause = f"{SYMBOLS[axis]}[{k}] is {old[k]:.9g}, but {reason} allows {new[k]:.9g}"
        found.append(Finding(moves.sum(), cause))
    return _priced(found, yardstick)


def slackness(
    instance: Instance, plan: Plan, potentials: Potentials, yardstick: Yardstick
) -> Finding:
    """The part of the gap that comes from mass on slack pairs and from mispriced marginals."""
    alpha, beta = potentials
    # A pair is worth using only once α + β − C passes the regularizer's slope at zero.
    threshold = instance.regularizer._threshold(TINY)

    def waste(support: Support, t: Array) -> Array:
        x = alpha[support.rows] + beta[support.cols] - instance.cost.on(support)
        return np.where(t > 0, t * np.maximum(threshold - x, 0), 0)

    found = [_on_pairs(plan, waste, "plan[{}, {}] is {:.6g}, on a pair that is not tight")]
    for axis, potential in enumerate(own_potentials(instance, alpha, beta)):
        if not (side := instance.sides[axis]).fixed:
            term, a, x = side.term, side.rounded, plan.sum(axis=1 - axis)
            dual = term.dual(np.clip(potential, *term.potential_bounds()), a)
            k = (gaps := np.where(side.open, term.value(x, a) + potential * x - dual, 0)).argmax()
            cause = (
                f"{POINTS[axis]} {k} carries {x[k]:.9g}, which {SYMBOLS[axis]}[{k}] does not price"
            )
            found.append(Finding(gaps.sum(), cause))
    return _priced(found, yardstick)


def recovery(
    instance: Instance, plan: Plan, potentials: Potentials, yardstick: Yardstick
) -> Finding:
    """The Bregman divergence of the plan from the one that the potentials call for."""
    regularizer = instance.regularizer

    def gain(response: Response, t: Array) -> Array:
        """⟨x, T⟩ − Ω(T), which the recovered plan maximizes, and the mass."""
        if not regularizer._smooth:
            # The potentials are feasible, so only rounding can call for unlimited mass.
            t = np.where(t < np.inf, t, 0)
        x = np.where(t > 0, response.slack(*potentials), 0)
        return np.array([dot(x, t) - float(regularizer._total(t, response.blocks)), t.sum()])

    best = called = 0.0
    if regularizer._smooth or instance.capacity is not None:
        best, called = np.sum(over_responses(instance, *potentials, gain), axis=0)
    reached = sum(gain(Response(instance, support), t)[0] for support, t in pieces(plan))
    cause = (
        f"the potentials call for another plan, of mass {called:.6g}"
        if regularizer._smooth
        else "the plan is not a flow on the tight pairs"
    )
    return Finding(yardstick.relative(best - reached), cause)


def claimed_value(value: float, last_bit: float, yardstick: Yardstick, tol: float) -> Finding:
    """How far the value is from the objective beyond its `last_bit`, with usual slips named."""
    objective = yardstick.objective
    linear, rest = objective.linear, objective.value - objective.linear
    slips = {
        "it is ⟨T, C⟩ alone": linear,
        "it doubles what is added to ⟨T, C⟩: is a ½ missing?": linear + 2 * rest,
        "it has the wrong sign": -objective.value,
    }
    named = [
        slip for slip, figure in slips.items() if yardstick.relative(abs(value - figure)) <= tol
    ]
    cause = "; ".join([f"the objective is {objective.value:.12g}, not {value:.12g}", *named[:1]])
    return Finding(yardstick.relative(abs(value - objective.value) - last_bit), cause)


def within_bounds(
    value: float, linear: Certificate, bounds: ErrorBounds, yardstick: Yardstick
) -> Finding:
    """How far the value is from where the theorems and the LP's certificate put the optimum."""
    low, high = float(linear.lower) + bounds.lower, float(linear.upper) + bounds.upper
    cause = (
        f"the theorems put the optimum in [{low:.9g}, {high:.9g}], but the answer is {value:.9g}"
    )
    return Finding(yardstick.relative(float(np.max([low - value, value - high, 0]))), cause)


def _on_pairs(plan: Plan, amount: Amount, cause: str) -> Finding:
    """The sum of `amount` over the plan. `cause` gets the worst pair's row, column and entry."""
    total, worst, place = 0.0, -np.inf, (0, 0, 0.0)
    for support, t in pieces(plan):
        amounts = amount(support, t)
        total += (part := amounts.sum())
        if part and not amounts.flat[k := amounts.argmax()] <= worst:
            rows, cols = np.broadcast_arrays(support.rows, support.cols)
            worst, place = amounts.flat[k], (rows.flat[k], cols.flat[k], t.flat[k])
    return Finding(total, cause.format(*place))


def _total(found: list[Finding], unit: float) -> Finding:
    """The sum of several findings in some unit, with the cause of the largest."""
    cause = _worst(found).cause if found else ""
    return Finding(sum(finding.figure for finding in found) / unit, cause)


def _priced(found: list[Finding], yardstick: Yardstick) -> Finding:
    """The sum of several parts of the objective, as a relative error."""
    total, cause = _total(found, 1)
    return Finding(yardstick.relative(total), cause)


def _worst(found: list[Finding]) -> Finding:
    """The largest finding. NumPy counts NaN as largest, where `max` would pass over it."""
    return found[int(np.argmax([finding.figure for finding in found]))]
