"""The rest of an answer from its potentials: β from α, and the plan from both.

Nothing here is trusted: the certificate judges what is recovered like any other candidate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from otmodel.model.costs.sparse import SparseCost
from otmodel.model.instance import Instance, Side
from otmodel.model.memory import require_memory
from otmodel.model.objective import marginal_error
from otmodel.model.response import Response
from otmodel.model.terms.base import Conic, MarginalTerm
from otmodel.numerics.arrays import HUGE, Array, Plan
from otmodel.numerics.deadline import seconds_left
from otmodel.numerics.pairs import Rectangle, Support
from otmodel.numerics.resources import map_slabs
from otmodel.numerics.roots import increasing_root
from otmodel.numerics.trees import heaviest_forest
from otmodel.verification.bounds.lower import (
    NEGLIGIBLE,
    negligible_slack,
    over_pairs,
)
from otmodel.verification.repair.mending import ROUNDING, mend

Result = TypeVar("Result")

#: What counts as tight, relative to the potentials: from rounding error to a loose solver's.
TIGHTNESS = (1e-10, 1e-8, 1e-6, 1e-4)
#: At most about this many tight pairs are listed: with tied costs all pairs may be tight.
MOST_TIGHT = 2**22
#: Masses are cut to this many times the problem's before they are added up, lest they overflow.
WILD = 1e100


def best_beta(instance: Instance, alpha: Array) -> Array:
    """The β that maximizes the dual at α, as the semi-dual defines it."""
    rows, cols = (np.flatnonzero(side.open) for side in instance.sides)
    beta, (m, n) = np.zeros(instance.shape[1]), instance.shape
    listed = instance.cost.count < m * n

    def solve_columns(k: slice) -> None:
        part = instance.restricted(rows, cols[k])
        response = Response(part, part.cost.allowed() if listed else Rectangle(part.shape))
        best = response.best(1, alpha[rows], beta[cols[k]])
        beta[cols[k]] = best if part.regularizer._smooth else _kink(response, alpha[rows], best)

    if not len(rows):
        return np.nan_to_num(_idle(instance.target), posinf=0)
    if len(cols):
        map_slabs(solve_columns, len(cols), 0 if listed else m, *([n] if listed else []))
    return beta


def _idle(side: Side) -> Array:
    """The potential beyond which a point wants no mass, or too little to matter."""
    if side.term.smooth:
        return -side.term.slope(NEGLIGIBLE * side.rounded, side.rounded)
    return np.full(len(side), side.term.potential_bounds()[1])


def _kink(response: Response, alpha: Array, transform: Array) -> Array:
    """The best β with no regularizer: the c-transform, unless capacities or a penalty intervene."""
    side, support = response.instance.target, response.support
    term, b = side.term, side.rounded
    low, high = term.potential_bounds()[0], _idle(side)
    if response.limits is None:
        reached = support.col_max(-response.costs) > -np.inf
        return np.where(reached | side.fixed, np.minimum(transform, high), high)

    def equation(beta: Array) -> tuple[Array, Array]:
        surplus = support.col_sums(response.plan(alpha, beta)) - term.marginal(beta, b)
        return np.where(beta > high, 1, np.where(beta < low, -1, surplus)), np.zeros(len(b))

    stride = np.abs(response.instance.cost.sample).max() or 1.0
    return np.clip(increasing_root(equation, transform, stride), low, high)


def recover(instance: Instance, alpha: Array, beta: Array) -> Plan:
    """The plan that feasible potentials call for. It meets the marginals only if they are right."""
    if not instance.regularizer._smooth:
        return _tight_flow(instance, alpha, beta)
    m, n = instance.shape

    def matrix(response: Response, t: Array) -> Plan:
        if t.ndim == 2:
            require_memory(2 * m * n, "The plan of these potentials", "Give the plan too.")
        return response.support.matrix(t)

    parts = over_responses(instance, alpha, beta, matrix)
    return parts[0] if len(parts) == 1 else np.hstack(parts)


def over_responses(
    instance: Instance, alpha: Array, beta: Array, function: Callable[[Response, Array], Result]
) -> list[Result]:
    """Apply `function` to t_j = ∇δ(α + β_j − c_j), on sets of pairs that hold all but a crumb."""

    def part(support: Support) -> Result:
        response = Response(instance, support)
        return function(response, response.plan(alpha, beta))

    return over_pairs(instance, alpha, beta, negligible_slack(instance, alpha, beta), part)


def mended(instance: Instance, plan: Plan) -> Plan:
    """`mend`, for a plan whose entries may be of any size."""
    entries = plan.data if sparse.issparse(plan) else plan
    if not entries.max(initial=0) <= (most := _most(instance)):
        plan = plan.minimum(most) if sparse.issparse(plan) else np.minimum(plan, most)
    return mend(instance, plan)


def _most(instance: Instance) -> float:
    return min(WILD * (instance.typical_mass or 1.0), HUGE / 8 / math.prod(instance.shape))


def own_potentials(instance: Instance, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """The potentials of the two marginal terms: α without the multiplier of `mass`."""
    return alpha - (instance.level(alpha)), beta


@dataclass(frozen=True, eq=False)
class FreeBetween(MarginalTerm):
    """A marginal that is free between two vectors."""

    low: Array
    high: Array

    def bounds(self, a: Array) -> tuple[Array, Array]:
        return self.low, self.high

    def cvxpy_value(self, x: Any, a: Array) -> Conic:
        return 0, [self.low <= x, x <= self.high]


def _tight_flow(instance: Instance, alpha: Array, beta: Array) -> Plan:
    """A flow in complementary slackness with the potentials, to the least tolerance that has one.

    Pairs with α + β > C are full, those with α + β = C are free, and the rest are empty.
    """
    m, n = instance.shape
    used = np.abs(np.append(alpha[instance.source.open], beta[instance.target.open]))
    unit = float(np.median(np.append(used, 0)) + np.median(np.abs(instance.cost.sample))) or 1.0
    reach = np.minimum(alpha + TIGHTNESS[-1] * unit, HUGE)
    near = instance.usable(instance.cost.below(reach, beta, np.full(m, MOST_TIGHT // m + 16)))
    response, own = Response(instance, near), own_potentials(instance, alpha, beta)
    x = response.slack(alpha, beta)
    limits = np.full(len(near), np.inf) if response.limits is None else response.limits
    # If the tightest pairs form the optimal tree, balancing it is all that there is to do.
    closeness = TIGHTNESS[0] * unit - np.abs(x)
    tree = np.sort(heaviest_forest(m + n, near.rows, m + near.cols, closeness))
    plan = near[tree].matrix(np.full(len(tree), instance.typical_mass / (m + n)))
    for epsilon in unit * np.array(TIGHTNESS):
        full = (x > epsilon) & (limits < np.inf)
        filled, free = near[full].matrix(limits[full]), (x >= -epsilon) & ~full
        source, target = (_remaining(instance, axis, own[axis], epsilon, filled) for axis in (0, 1))
        mass = None if instance.mass is None else instance.mass - Fraction(filled.sum())
        if mass is not None and mass <= 0:
            plan = filled
            continue
        cost = SparseCost(near[free], np.zeros(np.count_nonzero(free)))
        tight = replace(instance, source=source, target=target, cost=cost, mass=mass)
        flow = mend(tight, plan)
        plan = sparse.csr_array(filled + flow)
        unmet = marginal_error(tight, flow.sum(axis=1), flow.sum(axis=0))
        overfull = marginal_error(instance, plan.sum(axis=1), plan.sum(axis=0))
        if unmet + overfull <= ROUNDING * instance.typical_mass or not seconds_left():
            break
    return plan


def _remaining(
    instance: Instance, axis: int, potential: Array, epsilon: float, filled: Plan
) -> Side:
    """The marginals that `potential` calls for, less what the full pairs carry."""
    side, placed = instance.sides[axis], filled.sum(axis=1 - axis)
    floor, ceiling = side.term.potential_bounds()
    wanted = np.nan_to_num(side.term.marginal(potential, side.rounded))
    wanted = np.where(side.open, np.minimum(wanted, _most(instance)), 0)
    # At an end of its range, the potential is the price of missing the weight on that side.
    low = np.where(potential >= ceiling - epsilon, 0, wanted)
    high = np.where(side.open & (potential <= floor + epsilon), np.inf, wanted)
    if side.ranged:
        low = np.where(potential >= -epsilon, side.bounds[0], side.rounded)
        high = np.where(potential <= epsilon, side.rounded, side.bounds[0])
    low, wanted, high = (np.maximum(bound - placed, 0) for bound in (low, wanted, high))
    return Side(wanted, FreeBetween(low, high))
