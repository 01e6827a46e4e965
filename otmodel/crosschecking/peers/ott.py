"""OTT-JAX (Cuturi et al.), through its log-domain Sinkhorn solver in double precision."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from otmodel.crosschecking.peers.common import (
    ITERATIONS,
    RESIDUAL,
    balanced,
    demand,
    finite_cost,
    unit_mass,
)
from otmodel.extras import require
from otmodel.model.problem import Problem
from otmodel.model.terms.marginals import Equal, KLPenalty
from otmodel.model.terms.regularizers import Entropy


def solve(problem: Problem) -> Any:
    term: Any = problem.regularizer
    sides: Any = problem.source, problem.target
    demand(type(term) is Entropy, "the entropic regularizer")
    demand({type(side) for side in sides} <= {Equal, KLPenalty}, "equal or KL marginals")
    demand(problem.mass is None and problem.capacity is None, "no mass and no capacity")
    demand(unit_mass(problem) or not balanced(problem), "weights that sum to 1")
    gamma, cost = term.gamma, finite_cost(problem)
    tau_a, tau_b = (1.0 if s == Equal() else s.weight / (s.weight + gamma) for s in sides)
    jax, geometry = require("jax", "ott"), require("ott.geometry.geometry", "ott")
    # Older releases of JAX keep this switch among their experiments.
    with (jax if hasattr(jax, "enable_x64") else require("jax.experimental", "ott")).enable_x64(
        True
    ):
        # Its entropy is Σ (T log T − T), which matters only if the mass is free.
        shifted = jax.numpy.asarray(cost if balanced(problem) else cost + gamma)
        result = require("ott.solvers.linear", "ott").solve(
            geometry.Geometry(cost_matrix=shifted, epsilon=gamma),
            *map(jax.numpy.asarray, (problem.a, problem.b)),
            tau_a=tau_a,
            tau_b=tau_b,
            threshold=RESIDUAL,
            max_iterations=ITERATIONS,
        )
        if not result.converged:
            warnings.warn("OTT-JAX reports that it has not converged.", stacklevel=2)
        plan = np.array(result.matrix)
        if not balanced(problem):
            return plan
        return plan, float(result.ent_reg_cost), (np.array(result.f) + gamma, np.array(result.g))
