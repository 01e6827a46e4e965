"""Certifying a saved answer again, by the route that it first took."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from otmodel.model.implicit import Gibbs, Vertex, explicit
from otmodel.model.instance import Instance
from otmodel.model.problem import Problem, instance_of
from otmodel.numerics.arrays import Array
from otmodel.numerics.pairs import Pairs
from otmodel.solvers.auto.sorting import by_sorting
from otmodel.solvers.solution import Solution, certified, solution_of
from otmodel.verification.bounds.entropic import gibbs_of, has_gibbs_plan
from otmodel.verification.bounds.line import on_a_line
from otmodel.verification.direct import certify_directly
from otmodel.verification.stored import stored_gamma


def recertified(
    problem: Problem,
    plan: Any,
    alpha: Array,
    beta: Array,
    solver: str,
    tol: float,
    multipliers: Array | None = None,
) -> Solution:
    """The answer as it is, with no mending."""
    instance = instance_of(problem)
    form = _form(instance, plan, alpha, beta) if solver == "auto" else plan
    if verdict := certify_directly(instance, form, alpha, beta):
        solution = solution_of(problem, form, alpha, beta, solver, tol, verdict)
        if isinstance(plan, Gibbs) or (solution.converged and verdict.feasible):
            return solution
    return certified(problem, explicit(plan), alpha, beta, solver, tol, multipliers)


def _form(instance: Instance, plan: Any, alpha: Array, beta: Array) -> Any:
    """The same plan in the form that has a certificate of its own, if there is one."""
    points = sum(instance.shape)
    if sparse.issparse(plan) and on_a_line(instance):
        path, *potentials = by_sorting(instance)
        same = all(
            np.array_equal(ours[side.open], theirs[side.open])
            for ours, theirs, side in zip(potentials, (alpha, beta), instance.sides, strict=True)
        )
        return path if same and not (path.built() != plan).nnz else plan
    if sparse.issparse(plan) and stored_gamma(instance) == 0 and plan.nnz <= points:
        pairs, amounts = Pairs.of(plan)
        keys, amounts = (np.pad(x, (0, points - len(x))) for x in (pairs.keys, amounts))
        return Vertex(instance.shape, keys.astype(np.int64), amounts)
    if isinstance(plan, np.ndarray) and has_gibbs_plan(instance):
        gibbs = gibbs_of(instance, alpha, beta)
        same = np.array_equal(gibbs[:1], plan[:1]) and np.array_equal(gibbs.built(), plan)
        return gibbs if same else plan
    return plan
