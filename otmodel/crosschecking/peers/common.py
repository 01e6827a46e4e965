"""The terms on which every peer is called."""

from __future__ import annotations

import numpy as np

from otmodel.model.errors import UnsupportedError
from otmodel.model.instance import MASS_MISMATCH
from otmodel.model.problem import Problem, instance_of
from otmodel.model.terms.marginals import Equal
from otmodel.numerics.arrays import Array

#: At least five times any peer's default.
ITERATIONS = 10_000
#: Asked of methods that stop on a residual: a thousandth of the default tolerance of a verdict.
RESIDUAL = 1e-9


def demand(condition: object, needs: str) -> None:
    """What a peer's documentation does not offer is unsupported, and is not held against it."""
    if not condition:
        raise UnsupportedError(f"It needs {needs}.")


def dense_cost(problem: Problem) -> Array:
    return np.array(instance_of(problem).cost.dense())


def finite_cost(problem: Problem) -> Array:
    cost = dense_cost(problem)
    demand(np.isfinite(cost).all(), "every pair to be allowed")
    return cost


def balanced(problem: Problem) -> bool:
    return problem.source == problem.target == Equal()


def unit_mass(problem: Problem) -> bool:
    return bool(abs(problem.a.sum() - 1) <= MASS_MISMATCH)
