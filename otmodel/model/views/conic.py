"""Each view as its own vectorized cvxpy program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.errors import UnsupportedError
from otmodel.model.instance import Instance, Side
from otmodel.model.terms.base import Conic, split
from otmodel.numerics.arrays import Array, Plan

#: Beyond this many pairs a conic solver takes many minutes and several gigabytes.
MAX_PAIRS = 1_200_000


@dataclass(frozen=True)
class Compiled:
    """A program, and how to read a plan and potentials from it once it is solved."""

    program: Any
    read: Callable[[], tuple[Plan, Array, Array | None]]
    #: The side terms' multipliers.
    multipliers: Callable[[], Array | None]


def size_refusal(instance: Instance) -> str | None:
    """Why the problem is too large for a conic solver, as a clause; `None` if it is not."""
    if instance.cost.count <= MAX_PAIRS:
        return None
    return f"it has {instance.cost.count:,} pairs, and a conic solver takes at most {MAX_PAIRS:,}"


def compile_view(instance: Instance, view: str, plan: Callable[[], Any] | None = None) -> Compiled:
    """`plan` gives the variable to use for the plan."""
    if reason := size_refusal(instance):
        raise UnsupportedError(
            f'The problem is too large for cvxpy: {reason}. Use solver="auto", which has no such '
            "limit."
        )
    builder = _Builder(instance, plan)
    return builder.primal() if view == "primal" else builder.dual(semi=view == "semi-dual")


class _Builder:
    """Collects the terms' expressions and constraints over the pairs that may carry mass."""

    def __init__(self, instance: Instance, plan: Callable[[], Any] | None):
        self.plan = plan
        self.instance, self.constraints = instance, list[Any]()
        self.pairs = pairs = instance.usable(instance.cost.allowed())
        if not len(pairs):
            raise UnsupportedError("No pair may carry mass, so there is no program to build.")
        self.costs, self.blocks = instance.cost.on(pairs), instance.regularizer._blocks(pairs)
        self.complete = len(pairs) == pairs.shape[0] * pairs.shape[1]
        #: The matrices that sum values on the pairs by row and by column.
        self.summing = [
            sparse.csr_array(
                (np.ones(len(pairs)), (index, np.arange(len(pairs)))), (size, len(pairs))
            )
            for index, size in zip((pairs.rows, pairs.cols), pairs.shape, strict=True)
        ]
        limits = instance.limits(pairs)
        self.limits = np.full(len(pairs), np.inf) if limits is None else limits
        self.capped = np.flatnonzero(self.limits < np.inf)

    def take(self, conic: Conic) -> Any:
        expression, constraints = split(conic)
        self.constraints += constraints
        return expression

    def plan_variable(self) -> Any:
        """The plan on the usable pairs. It is a matrix unless only a sparse cost makes it fit."""
        import cvxpy as cp

        (m, n), keys = self.pairs.shape, self.pairs.keys
        if m * n > MAX_PAIRS:
            return cp.Variable(len(keys), nonneg=True, name="T")
        plan = self.plan() if self.plan else cp.Variable((m, n), nonneg=True, name="T")
        flat = cp.vec(plan, order="C")
        if self.complete:
            return flat
        self.constraints.append(flat[np.setdiff1d(np.arange(m * n), keys)] == 0)
        return flat[keys]

    def primal(self) -> Compiled:
        import cvxpy as cp

        instance, t = self.instance, self.plan_variable()
        objective = self.costs @ t + self.take(instance.regularizer._cvxpy_total(t, self.blocks))
        objective, links = objective + float(instance.regularizer.constant()), []
        for side, summing, name in zip(
            instance.sides, self.summing, ("source", "target"), strict=True
        ):
            marginal, weights = summing[side.open] @ t, side.rounded[side.open]
            if side.fixed:
                links.append(marginal == weights)
            else:
                # A variable of its own gives the marginal a constraint whose multiplier is α.
                variable = cp.Variable(len(weights), name=f"{name}_marginal")
                links.append(marginal == variable)
                objective += self.take(side.on(side.open).term.cvxpy_value(variable, weights))
        if len(self.capped):
            self.constraints.append(t[self.capped] <= self.limits[self.capped])
        total = instance.mass_term.cvxpy_value(t)
        images = []
        if terms := instance.side_terms:
            z = cp.Variable(len(terms), name="z")
            images.append(terms.at(self.pairs.keys).T @ t - terms.offsets == z)
            objective += sum(self.take(function.cvxpy_value(z[rows])) for function, rows in terms)

        def read() -> tuple[Plan, Array, Array]:
            alpha, beta = np.zeros(len(instance.source)), np.zeros(len(instance.target))
            alpha[instance.source.open] = -links[0].dual_value - sum(c.dual_value for c in total)
            beta[instance.target.open] = -links[1].dual_value
            return self.pairs.matrix(t.value), alpha, beta

        program = cp.Problem(cp.Minimize(objective), links + total + images + self.constraints)
        return Compiled(program, read, lambda: images[0].dual_value if images else None)

    def potential(self, side: Side, name: str) -> tuple[Any, Any]:
        """A side's potential, and its term of the dual."""
        import cvxpy as cp

        variable = cp.Variable(len(side), name=name)
        low, high = side.term.potential_bounds()
        self.constraints += [variable >= low] if low > -np.inf else []
        self.constraints += [variable <= high] if high < np.inf else []
        used = variable if side.open.all() else variable[np.flatnonzero(side.open)]
        side = side.on(side.open)
        return variable, self.take(side.term.cvxpy_dual(used, side.rounded))

    def dual(self, semi: bool) -> Compiled:
        import cvxpy as cp

        instance, regularizer = self.instance, self.instance.regularizer
        alpha, objective = self.potential(instance.source, "alpha")
        objective += float(regularizer.constant())
        level, paid = instance.mass_term.cvxpy_dual()
        alpha, objective = alpha + level, objective + paid
        slack = self.summing[0].T @ alpha - self.costs
        if terms := instance.side_terms:
            y = cp.Variable(len(terms), name="y")
            slack, objective = slack - terms.at(self.pairs.keys) @ y, objective - terms.offsets @ y
            objective -= sum(self.take(f.cvxpy_conjugate(y[rows])) for f, rows in terms)
        if len(self.capped):
            eta = cp.Variable(len(self.capped), nonneg=True, name="eta")
            slack -= sparse.eye_array(len(self.pairs), format="csc")[:, self.capped] @ eta
            objective -= self.limits[self.capped] @ eta
        # The conjugate increases with x, so x may exceed the slack; the multiplier is the plan.
        x, beta, closed_form = cp.Variable(len(self.pairs), name="x"), None, None
        if semi and self.complete and instance.target.fixed and not len(self.capped):
            columns = cp.reshape(x, self.pairs.shape, order="C")
            closed_form = regularizer._cvxpy_smoothed_max(columns, instance.target.rounded)
        if closed_form is not None:
            objective -= self.take(closed_form)
        else:
            beta, value = self.potential(instance.target, "column_level" if semi else "beta")
            spread = self.summing[1].T @ beta
            slack, argument = (slack, x + spread) if semi else (slack + spread, x)
            objective += value - self.take(
                regularizer._cvxpy_conjugate_total(argument, self.blocks)
            )
        link = slack <= x

        def read() -> tuple[Plan, Array, Array | None]:
            plan = self.pairs.matrix(np.atleast_1d(link.dual_value))
            return plan, alpha.value, None if beta is None else beta.value

        program = cp.Problem(cp.Maximize(objective), [link, *self.constraints])
        return Compiled(program, read, lambda: y.value if terms else None)
