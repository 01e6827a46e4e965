"""From a problem's data and terms to the instance that is solved, and the one that is proved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np

from otmodel.model.costs.base import Cost
from otmodel.model.costs.masked import Masked
from otmodel.model.errors import InfeasibleError, InputError
from otmodel.model.inputs.data import Data
from otmodel.model.inputs.given import Given
from otmodel.model.inputs.rounding import Rounded, rationals, statement, unrounded
from otmodel.model.inputs.weights import require_finite, sum_error
from otmodel.model.instance import MASS_MISMATCH, Instance, Side
from otmodel.model.most_mass import most_mass
from otmodel.model.side.terms import NO_SIDE_TERMS, SideTerms
from otmodel.model.supply import limited
from otmodel.model.terms.base import MarginalTerm, Regularizer
from otmodel.model.terms.between import Between, Ranged
from otmodel.model.terms.marginals import AtMost, Equal
from otmodel.model.terms.pairwise import Pairwise, entrywise
from otmodel.model.terms.parameters import is_plain, numbers_of
from otmodel.numerics.arrays import Array

ROLES = ("source", "target")


@dataclass(frozen=True, eq=False)
class Model:
    """Everything that the user stated. The terms are `in_floats`."""

    data: Data
    regularizer: Regularizer
    source: MarginalTerm
    target: MarginalTerm
    mass: float | str | None
    side_terms: SideTerms = NO_SIDE_TERMS

    @cached_property
    def instance(self) -> Instance:
        """The problem in floats, whose adjustments state what was rounded."""
        for given, role in zip((self.data.a, self.data.b), ROLES, strict=True):
            if not isinstance(getattr(self, role), AtMost):
                require_finite(given, f"For an unlimited amount, pass {role}=AtMost().")
        instance = self._assembled(exact=False)
        if not self.roundings:
            return instance
        return replace(instance, adjustments=self.roundings + instance.adjustments)

    @property
    def exact_instance(self) -> Instance:
        """The problem with nothing rounded. Its weights and capacities may hold `Fraction`s."""
        return self._assembled(exact=True) if self.roundings else self.instance

    @cached_property
    def rounded_parameters(self) -> dict[str, Rounded]:
        """Those that are not floats, by names such as `regularizer.gamma`."""
        return {
            name: value
            for role in ("regularizer", *ROLES)
            if not is_plain(getattr(self, role))
            for name, value in numbers_of(getattr(self, role), role).items()
            if isinstance(value, Rounded)
        }

    @cached_property
    def roundings(self) -> tuple[str, ...]:
        """What floats change. `mass` is not among it, since an instance holds that exactly."""
        return (
            *(note for given in self.data.arrays for note in given.roundings()),
            *(statement(name, value.exact) for name, value in self.rounded_parameters.items()),
            *_rounded_bounds(self.source, self.data.a),
            *_rounded_bounds(self.target, self.data.b),
        )

    def _assembled(self, exact: bool) -> Instance:
        def numbers(given: Given) -> Array:
            return rationals(given.exact) if exact and given.exact is not None else given.floats

        data, cost = self.data, self.data.cost
        if exact and any(part.exact is not None for part in data.cost_parts):
            cost = cost.standing_for(*(part.values for part in data.cost_parts))
        a, b = numbers(data.a), numbers(data.b)
        regularizer = self.regularizer._fitted(data.a.floats, data.b.floats)
        regularizer = entrywise(regularizer, cost.shape)
        if a.dtype == object or b.dtype == object:
            regularizer = _with_exact_weights(regularizer, a, b)
        sides = _side(a, self.source, exact), _side(b, self.target, exact)
        instance = Instance(
            *sides,
            _masked(cost, regularizer._stated._closed(), *sides),
            regularizer,
            None if data.capacity is None else numbers(data.capacity),
            # A mass of zero comes only with an empty side, which implies it.
            Fraction(unrounded(self.mass)) if self.mass and self.mass != "max" else None,
            labels=(data.sources.labels, data.targets.labels),
            side_terms=self.side_terms,
        )
        allowance = max(MASS_MISMATCH, sum_error(data.a) + sum_error(data.b))
        if self.mass == "max":
            instance = _with_most_mass(instance)
        if any(isinstance(term, AtMost | Between) for term in (self.source, self.target)):
            instance = limited(instance)
        instance = _with_agreed_mass(_balanced(instance, allowance), allowance)
        return _without_idle_capacity(instance)


def _side(weights: Array, term: MarginalTerm, exact: bool) -> Side:
    if not isinstance(term, Between):
        return Side(weights, term)
    low, high = term.masses(weights, exact)
    if not np.all(low < np.inf):
        raise InputError("Between's lower times a weight is too large for a float.")
    return Side(low, Equal()) if np.array_equal(low, high) else Side(high, Ranged(low))


def _rounded_bounds(term: MarginalTerm, weights: Given) -> tuple[str, ...]:
    if not isinstance(term, Between):
        return ()
    if all(map(np.array_equal, term.masses(weights.floats), term.masses(weights.floats, True))):
        return ()
    return (f"Between's multiples of {weights.name} are rounded to the nearest floats.",)


def _with_exact_weights(regularizer: Regularizer, a: Array, b: Array) -> Regularizer:
    if not isinstance(regularizer, Pairwise):
        return regularizer._fitted(a, b)
    return replace(regularizer, base=regularizer.base._fitted(a, b))


def _masked(cost: Cost, marks: tuple[Array, ...], source: Side, target: Side) -> Cost:
    """The cost without the pairs that the regularizer forbids, unless their points are closed."""
    marks = tuple(mark for mark in marks if mark.any())
    opens = source.open[:, None], target.open[None, :]
    if all(any(m.shape == o.shape and not (m & o).any() for o in opens) for m in marks):
        return cost
    return Masked(cost, np.broadcast_to(reduce(np.logical_or, marks), cost.shape))


def _with_most_mass(instance: Instance) -> Instance:
    if any(side.fixed for side in instance.sides) or not all(instance.shape):
        return instance
    most = most_mass(instance)
    # Where nothing can move no pair is usable, and a plan that must move more is infeasible anyway.
    least = max(side.mass_range[0] for side in instance.sides)
    return replace(instance, mass=most, stated_most=True) if most and most >= least else instance


def _balanced(instance: Instance, allowance: float) -> Instance:
    """Make the masses of the two sides agree exactly, if they agree to within `allowance`."""
    source, target = instance.sides
    (least_a, most_a), (least_b, most_b) = source.mass_range, target.mass_range
    of_a: Fraction | float
    of_b: Fraction | float
    if least_a > most_b:
        of_a, of_b = least_a, most_b
    elif least_b > most_a:
        of_a, of_b = most_a, least_b
    else:
        return instance
    (p, q), (r, s) = of_a.as_integer_ratio(), of_b.as_integer_ratio()
    above, below = p * s, q * r
    mismatch = abs(above - below) / max(above, below)
    if mismatch > allowance:
        raise _unbalanced(instance, float(of_a), float(of_b))
    return replace(
        instance,
        target=Side(target.weights, target.term, Fraction(above, below)),
        adjustments=(f"b is rescaled by 1 {(above - below) / below:+.3g} to the mass of a.",),
        mismatch=mismatch,
    )


def _unbalanced(instance: Instance, of_a: float, of_b: float) -> Exception:
    # A side of zero weights is `fixed` under other terms than Equal too.
    equal = all(isinstance(side.term, Equal) for side in instance.sides)
    axis, sums = int(of_a > of_b), f"a sums to {of_a:.10g} and b to {of_b:.10g}"
    light, heavy = ROLES[axis], ROLES[1 - axis]
    if not min(of_a, of_b):
        fault = "has no mass (its weights are all zero)" if instance.shape[axis] else "is empty"
        message = (
            f"{'ab'[axis]} {fault}, so no {light} can carry the mass of {max(of_a, of_b):.10g} "
            f"that the {heavy}s must move. If that may stay, pass {heavy}=AtMost() or a penalty."
        )
    elif equal:
        message = (
            f"{sums}, but Equal marginals need equal masses. Normalize both, or relax a side "
            "with source= or target=."
        )
    else:
        message = (
            f"{sums}, so the {light}s cannot carry all the mass that must move. Raise their "
            "weights, or relax the other side."
        )
    return InputError(message) if equal else InfeasibleError(message, *map(range, instance.shape))


def _with_agreed_mass(instance: Instance, allowance: float) -> Instance:
    """Move `mass` to what the weights allow, if that is within `allowance` of it."""
    if (mass := instance.mass) is None:
        return instance
    lows, highs = zip(*(side.mass_range for side in instance.sides), strict=True)
    nearest, fixed = Fraction(min(max(mass, *lows), *highs)), any(s.fixed for s in instance.sides)
    if not all(instance.shape):
        nearest = Fraction(0)
    if abs(nearest - mass) > allowance * mass:
        if not nearest:
            reason = "one side has no points or no weight, so nothing can move."
        elif fixed:
            reason = (
                f"an Equal marginal moves exactly {float(nearest):.10g}. For partial transport, "
                "pass source=AtMost() and target=AtMost()."
            )
        else:
            reason = f"the weights allow at most {float(nearest):.10g}. Ask for less mass."
        raise InfeasibleError(
            f"mass is {float(mass):.10g}, but {reason}", *map(range, instance.shape)
        )
    note = f"mass is moved by {float(nearest - mass):+.3g} to what the weights allow."
    return replace(
        instance,
        mass=None if fixed else nearest,
        adjustments=instance.adjustments + (note,) * (nearest != mass),
        mismatch=max(instance.mismatch, float(abs(nearest - mass) / mass)),
    )


def _without_idle_capacity(instance: Instance) -> Instance:
    """A capacity well over the whole mass constrains nothing, but would magnify rounding errors."""
    if instance.capacity is None:
        return instance
    idle = instance.capacity > 2 * float(instance.most_mass)
    capacity = np.where(idle, np.inf, instance.capacity)
    return replace(instance, capacity=capacity if np.any(capacity < np.inf) else None)
