"""The terms on which every peer is called."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from otmodel.model.costs.grid import Grid
from otmodel.model.errors import UnsupportedError
from otmodel.model.instance import MASS_MISMATCH
from otmodel.model.problem import Problem, instance_of
from otmodel.model.terms.marginals import Equal
from otmodel.numerics.arrays import Array

#: At least five times any peer's default.
ITERATIONS = 10_000
#: Asked of methods that stop on a residual: a thousandth of the default tolerance of a verdict.
RESIDUAL = 1e-9
#: What the adapters know of a problem and of its instance. Any other field must be unused, or a
#: peer would be given another problem than the one that it is judged on.
KNOWN = {
    "a", "b", "cost", "regularizer", "source", "target", "capacity", "mass", "adjustments",
    "mismatch", "labels",
}  # fmt: skip


def demand(condition: object, needs: str) -> None:
    """What a peer's documentation does not offer is unsupported, and is not held against it."""
    if not condition:
        raise UnsupportedError(f"It needs {needs}.")


def demand_plain(problem: Problem) -> None:
    """What no adapter passes on. Each goes on to name the terms that it takes."""
    demand(problem.mass is None or isinstance(problem.mass, Real), "a number as the mass")
    for holder in (problem, instance_of(problem)):
        for field in fields(holder):
            if field.name not in KNOWN:
                unused = _unused(getattr(holder, field.name))
                demand(unused, f"a problem without {field.name.strip('_').replace('_', ' ')}")
    demand(np.isfinite(problem.a).all() and np.isfinite(problem.b).all(), "finite weights")
    demand(not isinstance(problem.cost, Grid), "a matrix or points as the cost, not a Grid")


def _unused(value: Any) -> bool:
    return value is None or value is False or (isinstance(value, Sized) and not len(value))


def if_tight(tight: bool, **options: Any) -> dict[str, Any]:
    """The options for a tight tolerance. At its defaults a peer is given none."""
    return options if tight else {}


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
