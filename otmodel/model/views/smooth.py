"""Value and gradient of the views that have them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from otmodel.model.errors import InputError, UnsupportedError
from otmodel.model.instance import Instance
from otmodel.model.memory import require_memory
from otmodel.model.response import Response
from otmodel.model.terms.assembled import Assembled
from otmodel.model.validation import real_array
from otmodel.numerics.arrays import TINY, Array, dot
from otmodel.numerics.pairs import Pairs, Rectangle, Support

Function = Callable[[Array], tuple[float, Array]]

#: A marginal term's slope is held constant below this share of the weight, since KL's is infinite
#: at zero. That moves the objective by about as small a share.
LEAST_MARGINAL = 1e-14
#: Above this share of all pairs, whole matrices are quicker than lists of pairs.
CROWDED = 0.3
#: About how many floats an evaluation holds for each pair.
FLOATS_PER_PAIR = 12


class Primal:
    """⟨T, C⟩ + Ω and the smooth marginal terms, for plans on usable `pairs`."""

    def __init__(self, instance: Instance, pairs: Pairs):
        self.instance, self.pairs, self.regularizer = instance, pairs, instance.regularizer
        self.costs, self.index = instance.cost.on(pairs), (pairs.rows, pairs.cols)
        self.omega = Assembled(instance.regularizer, pairs)
        limits = instance.limits(pairs)
        self.limits = np.full(len(pairs), np.inf) if limits is None else limits

    def sums(self, axis: int, values: Array) -> Array:
        return self.pairs.col_sums(values) if axis else self.pairs.row_sums(values)

    def marginal(self, axis: int, t: Array) -> Array:
        """The plan's marginal, kept where the term has a slope."""
        return np.maximum(self.sums(axis, t), LEAST_MARGINAL * self.instance.sides[axis].rounded)

    def potential(self, axis: int, t: Array) -> Array:
        """α = −F′(T·1) or β = −G′(Tᵀ·1), on a side whose term is smooth."""
        side = self.instance.sides[axis]
        return -side.term.slope(self.marginal(axis, t), side.rounded)

    def unit_costs(self, t: Array) -> Array:
        """C + Ω′(T): the gradient without the marginal terms."""
        return self.costs + self.omega.gradient(np.maximum(t, TINY))

    def value(self, t: Array) -> float:
        value = dot(self.costs, t) + self.omega.total(t)
        for axis, side in enumerate(self.instance.sides):
            value += side.term.value(self.sums(axis, t), side.rounded).sum(where=side.open)
        return float(value)

    def gradient(self, t: Array) -> Array:
        """The gradient, if both marginal terms are smooth."""
        alpha, beta = self.potential(0, t), self.potential(1, t)
        return self.unit_costs(t) - alpha[self.pairs.rows] - beta[self.pairs.cols]


def compact(instance: Instance, pairs: Pairs) -> Support:
    """Usable `pairs`, or else the whole grid if that is quicker and adds no closed point."""
    m, n = instance.shape
    if len(pairs) > CROWDED * m * n and all(side.open.all() for side in instance.sides):
        return Rectangle((m, n))
    return pairs


def objective_function(instance: Instance, view: str) -> Function:
    """What `Formulation.to_numpy` returns."""
    if (reason := _roughness(instance, view)) is not None:
        smooth = [v for v in ("primal", "dual", "semi-dual") if _roughness(instance, v) is None]
        others = "".join(f"the {other}, which is smooth, or " for other in smooth[-1:])
        raise UnsupportedError(
            f"This {view} is not one smooth function: {reason}. Use {others}to_cvxpy()."
        )
    pairs = instance.shape[0] * instance.shape[1] if view == "primal" else instance.cost.count
    require_memory(FLOATS_PER_PAIR * pairs, "to_numpy()", 'solver="auto" needs far less.')
    usable = instance.usable(instance.cost.allowed())
    if view == "primal":
        return _plus(_primal(Primal(instance, usable)), float(instance.regularizer.constant()))
    dual = _dual(Response(instance, compact(instance, usable)), view)
    return _plus(dual, -float(instance.regularizer.constant()))


def _plus(function: Function, constant: float) -> Function:
    def shifted(x: Array) -> tuple[float, Array]:
        value, gradient = function(x)
        return value + constant, gradient

    return shifted if constant else function


def _roughness(instance: Instance, view: str) -> str | None:
    """What a view has besides a smooth objective and T ≥ 0."""
    if instance.mass is not None:
        return "mass= adds a constraint"
    if instance.side_terms:
        return "to_numpy() takes no side terms"
    if any(side.ranged for side in instance.sides):
        return "Between has kinks and constraints"
    terms = [side.term for side in instance.sides]
    if view == "primal":
        for term in terms:
            if not term.smooth:
                return f"{term!r} has no gradient"
        if instance.capacity is not None:
            return "capacity= adds constraints"
        return "the group norms have no gradient at zero" if instance.couples else None
    if not instance.regularizer._smooth:
        return "without a regularizer, α + β ≤ C is a constraint"
    for term in terms if view == "dual" else terms[:1]:
        if np.isfinite(term.potential_bounds()).any():
            return f"{term!r} bounds its potential"
    return None


def _primal(primal: Primal) -> Function:
    (m, n), keys = primal.pairs.shape, primal.pairs.keys
    # An entry that may carry nothing pays a price and serves no marginal, so it is left at zero.
    price = float(np.abs(primal.instance.cost.sample).mean()) or 1.0
    unusable = np.ones(m * n, bool)
    unusable[keys] = False

    def function(plan: Any) -> tuple[float, Array]:
        plan = _argument(plan, "the plan, flat or not", (m * n,), (m, n))
        flat, gradient = plan.ravel(), np.full(m * n, price)
        with np.errstate(all="ignore"):
            gradient[keys] = primal.gradient(flat[keys])
            value = primal.value(flat[keys]) + price * float(flat.sum(where=unusable))
        return value, gradient.reshape(plan.shape)

    return function


def _dual(response: Response, view: str) -> Function:
    instance, (m, n) = response.instance, response.instance.shape

    def function(x: Any) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            if view == "dual":
                alpha, beta = np.split(_argument(x, "α and β, concatenated", (m + n,)), [m])
                t = response.plan(alpha, beta)
            else:
                alpha = _argument(x, "α", (m,))
                beta, t = response.balanced(1, alpha, np.zeros(n))
            gradient = [
                response.sums(axis, t) - side.term.marginal((alpha, beta)[axis], side.rounded)
                for axis, side in enumerate(instance.sides[: 2 if view == "dual" else 1])
            ]
            return -response.dual_value(alpha, beta, t), np.concatenate(gradient)

    return function


def _argument(value: Any, meaning: str, *shapes: tuple[int, ...]) -> Array:
    array = real_array("The argument", value, 1, 2)
    if array.shape not in shapes:
        raise InputError(f"The argument has shape {array.shape}, not {shapes[0]}. Pass {meaning}.")
    return array
