"""OTT-JAX (Cuturi et al.), through its log-domain Sinkhorn solver in double precision."""

from __future__ import annotations

import warnings
from functools import cache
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
from otmodel.model.terms.marginals import Equal, KLPenalty
from otmodel.model.terms.regularizers import Entropy


def solve(problem: Problem, tight: bool) -> Any:
    demand_plain(problem)
    term: Any = problem.regularizer
    sides: Any = problem.source, problem.target
    demand(type(term) is Entropy, "the entropic regularizer")
    demand({type(side) for side in sides} <= {Equal, KLPenalty}, "equal or KL marginals")
    demand(problem.mass is None and problem.capacity is None, "no mass and no capacity")
    demand(unit_mass(problem) or not balanced(problem), "weights that sum to 1")
    gamma, cost = term.gamma, finite_cost(problem)
    tau_a, tau_b = (1.0 if s == Equal() else s.weight / (s.weight + gamma) for s in sides)
    jax = require("jax", "ott")
    # Older releases of JAX keep this switch among their experiments.
    with (jax if hasattr(jax, "enable_x64") else require("jax.experimental", "ott")).enable_x64(
        True
    ):
        # Its entropy is Σ (T log T − T), which matters only if the mass is free.
        shifted = cost if balanced(problem) else cost + gamma
        results = _compiled(tau_a, tau_b, tight)(shifted, gamma, problem.a, problem.b)
        converged, plan, value, f, g = map(np.array, results)
    if not converged:
        warnings.warn("OTT-JAX reports that it has not converged.", stacklevel=2)
    return (plan, value, (f + gamma, g)) if balanced(problem) else plan


@cache
def _compiled(tau_a: float, tau_b: float, tight: bool) -> Any:
    """Under `jit`, as its documentation advises: each shape is compiled once."""
    geometry, linear = require("ott.geometry.geometry", "ott"), require("ott.solvers.linear", "ott")
    # Re-centring is its documented remedy for slow convergence with two penalized marginals.
    options = if_tight(
        tight,
        threshold=RESIDUAL,
        max_iterations=ITERATIONS,
        recenter_potentials=max(tau_a, tau_b) < 1,
    )

    def sinkhorn(cost: Any, gamma: Any, a: Any, b: Any) -> Any:
        costs = geometry.Geometry(cost_matrix=cost, epsilon=gamma)
        result = linear.solve(costs, a, b, tau_a=tau_a, tau_b=tau_b, **options)
        return result.converged, result.matrix, result.ent_reg_cost, result.f, result.g

    return require("jax", "ott").jit(sinkhorn)
