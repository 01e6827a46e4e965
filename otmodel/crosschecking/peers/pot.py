"""POT (Flamary et al.), through `ot.solve` wherever that takes the problem."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from otmodel.crosschecking.peers.common import (
    ITERATIONS,
    RESIDUAL,
    balanced,
    demand,
    demand_plain,
    dense_cost,
    finite_cost,
    if_tight,
)
from otmodel.extras import require
from otmodel.model.problem import Problem
from otmodel.model.terms.group_lasso import EntropicGroupLasso
from otmodel.model.terms.marginals import AtMost, Equal, KLPenalty, SquaredPenalty, TVPenalty
from otmodel.model.terms.regularizers import Entropy, SquaredL2

DIVERGENCES: dict[type, str] = {KLPenalty: "KL", SquaredPenalty: "L2", TVPenalty: "TV"}
#: Methods that stop when the objective or the plan stalls are asked to go on to the last bits.
STALL = 1e-15
#: Each step of the group-lasso method is a whole Sinkhorn solve. Its default is 10.
OUTER_ITERATIONS = 200
#: The network simplex ends by itself, so it is given as many pivots as it can count.
PIVOTS = 2**31 - 1


def solve(problem: Problem, tight: bool) -> Any:
    demand_plain(problem)
    demand(problem.capacity is None, "a problem without capacities")
    ot = require("ot", "pot")
    if problem.source == problem.target == AtMost():
        return _partial(ot, problem, tight)
    if not balanced(problem):
        return _unbalanced(ot, problem, tight)
    method = BALANCED.get(type(problem.regularizer))
    demand(method, "another regularizer")
    assert method is not None
    return method(ot, problem, problem.regularizer, tight)


def _exact(ot: Any, problem: Problem, _: None, tight: bool) -> Any:
    cost: Any = dense_cost(problem)
    if not (allowed := cost < np.inf).all():
        cost = sparse.coo_matrix((cost[allowed], np.nonzero(allowed)), shape=cost.shape)
    plan, log = ot.emd(problem.a, problem.b, cost, log=True, **if_tight(tight, numItermax=PIVOTS))
    return {"plan": plan, "value": log["cost"], "potentials": (log["u"], log["v"])}


def _entropic(ot: Any, problem: Problem, term: Entropy, tight: bool) -> Any:
    # Its tolerance is in units of mass.
    tol = RESIDUAL * problem.a.sum()
    result = _call(ot, problem, tight, tol, reg=term.gamma, reg_type="entropy")
    log_u, log_v = result.potentials
    return result.plan, result.value, (term.gamma * (log_u + 1), term.gamma * log_v)


def _quadratic(ot: Any, problem: Problem, term: SquaredL2, tight: bool) -> Any:
    result = _call(ot, problem, tight, STALL, reg=term.gamma, reg_type="L2")
    # POT minimizes with the factor ½, and reports the value without it.
    return result.plan, result.value - term.value(result.plan).sum(), tuple(result.potentials)


def _grouped(ot: Any, problem: Problem, term: EntropicGroupLasso, tight: bool) -> Any:
    return ot.da.sinkhorn_l1l2_gl(
        problem.a,
        term._codes,
        problem.b,
        finite_cost(problem),
        term.gamma,
        eta=term.gamma * term.mu,
        **if_tight(tight, numItermax=OUTER_ITERATIONS, numInnerItermax=ITERATIONS),
    )


BALANCED: dict[type, Any] = {
    type(None): _exact,
    Entropy: _entropic,
    SquaredL2: _quadratic,
    EntropicGroupLasso: _grouped,
}


def _partial(ot: Any, problem: Problem, tight: bool) -> Any:
    term: Any = problem.regularizer
    demand(problem.mass and type(term) in (type(None), Entropy), "a mass, and no term but entropy")
    data = problem.a, problem.b, finite_cost(problem)
    if term is None:
        return ot.partial.partial_wasserstein(
            *data, m=problem.mass, **if_tight(tight, numItermax=PIVOTS)
        )
    return ot.partial.entropic_partial_wasserstein(
        *data, term.gamma, m=problem.mass, **if_tight(tight, numItermax=ITERATIONS, stopThr=STALL)
    )


def _unbalanced(ot: Any, problem: Problem, tight: bool) -> Any:
    sides, term = (problem.source, problem.target), problem.regularizer
    kinds = {DIVERGENCES.get(type(side)) for side in sides if side != Equal()}
    demand(len(kinds) == 1 and None not in kinds, "one kind of penalty on the marginals")
    demand(problem.mass is None, "a free mass under penalties")
    demand(type(term) in (type(None), SquaredL2, Entropy), "another regularizer")
    cost, constant, options = finite_cost(problem), 0.0, {}
    # POT's regularizers measure the distance to a matrix c, which is chosen to make them ours.
    if type(term) is SquaredL2:
        options = {"reg": term.gamma, "reg_type": "L2", "c": np.zeros(cost.shape)}
    if type(term) is Entropy:
        # For a uniform c of mass 1, Σ T log T = KL(T|c) + (log c + 1) Σ T − 1.
        c = np.full(cost.shape, 1 / cost.size)
        options = {"reg": term.gamma, "reg_type": "KL", "c": c}
        cost, constant = cost + term.gamma * (np.log(c) + 1), term.gamma
    weights = tuple(getattr(side, "weight", math.inf) for side in sides)
    options.update(unbalanced=weights, unbalanced_type=kinds.pop())
    options.update(if_tight(tight, max_iter=ITERATIONS, tol=STALL))
    result = ot.solve(cost, problem.a, problem.b, **options)
    return result.plan, result.value - constant


def _call(ot: Any, problem: Problem, tight: bool, tol: float, **options: Any) -> Any:
    options.update(if_tight(tight, max_iter=ITERATIONS, tol=tol))
    return ot.solve(finite_cost(problem), problem.a, problem.b, **options)
