"""RegOT (Qiu et al.), through one Newton-type method for each of its two regularizers."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from otmodel.crosschecking.peers.common import (
    ITERATIONS,
    RESIDUAL,
    balanced,
    demand,
    demand_plain,
    finite_cost,
    if_tight,
    unit_mass,
)
from otmodel.extras import require
from otmodel.model.problem import Problem
from otmodel.model.terms.regularizers import Entropy, SquaredL2

METHODS: dict[type, str] = {Entropy: "sinkhorn_ssns", SquaredL2: "qrot_grssn"}
#: The `max_iter` of both, if none is given.
DEFAULT_ITERATIONS = 1000


def solve(problem: Problem, tight: bool) -> Any:
    demand_plain(problem)
    term: Any = problem.regularizer
    a, b = problem.a, problem.b
    demand(type(term) in METHODS, "the entropic or the squared regularizer")
    demand(balanced(problem) and problem.capacity is None, "equal marginals and no capacity")
    demand(unit_mass(problem) and a.all() and b.all(), "positive weights that sum to 1")
    method, gamma = getattr(require("regot", "regot"), METHODS[type(term)]), term.gamma
    options = if_tight(tight, tol=RESIDUAL, max_iter=ITERATIONS)
    result = method(np.asfortranarray(finite_cost(problem)), a, b, gamma, **options)
    if result.niter >= options.get("max_iter", DEFAULT_ITERATIONS):
        warnings.warn("RegOT reports that it used all of its iterations.", stacklevel=2)
    # It minimizes a negated dual, in which the entropy is Σ (T log T − T).
    reported = result.obj_vals[-1]
    return result.plan, gamma - reported if type(term) is Entropy else -reported / gamma
