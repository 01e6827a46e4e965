"""Side terms as people write them, and plain cvxpy's answer to a model.

`python -m tests.side_models FIRST COUNT LEAST MOST` sweeps random models over the families, and
prints each failure.
"""

import sys
import time
import warnings

import cvxpy as cp
import numpy as np
import pytest

import otmodel as om
from otmodel.model.objective import evaluate
from otmodel.model.problem import instance_of
from tests import families

TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
#: Problems of up to this many pairs are compared with cvxpy.
COMPARED = 200


def plain_optimum(base, constraints=(), penalty=0):
    """The optimum by cvxpy's own reading of the side terms, or `None` if it is unsure."""
    program = base.primal().to_cvxpy()
    whole = cp.Problem(
        cp.Minimize(program.objective.expr + penalty), [*program.constraints, *constraints]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            whole.solve(**TIGHT)
        except cp.SolverError:
            return None
    return whole.value if whole.status in ("optimal", "infeasible") else None


def images(rng, shape):
    """A random linear map of a plan, which serves for a variable and for an array."""
    (m, n), kind = shape, rng.integers(9)
    table, y = rng.random(shape) * 10 ** rng.uniform(-3, 3), rng.normal(size=n)
    i, j, k = rng.integers(m), rng.integers(n), rng.integers(1, 5)
    left, right = rng.normal(size=(k, m)), rng.random((n, 2))
    return [
        lambda t: cp.sum(cp.multiply(table, t)),
        lambda t: t @ y,
        lambda t: cp.sum(t[: i + 1, j:]),
        lambda t: t[i, j] - t[-1, 0],
        lambda t: cp.sum(cp.multiply(table, t), axis=0),
        lambda t: left @ t @ right,
        lambda t: cp.sum(t[: i + 1], axis=0),
        lambda t: cp.diff(t[:6, :9], axis=1) if n > 1 else t[0],
        lambda t: cp.hstack([cp.sum(t), cp.sum(t[i]), t[i, j]]),
    ][kind]


def random_model(rng, base):
    """Constraints that some plan meets, a penalty, and constraints that no plan meets with them."""
    t, cost = base.variable, instance_of(base).cost.dense()
    # The second plan, like the first, shuns enormous costs.
    sizes = np.abs(cost[(cost < np.inf) & (cost != 0)])
    typical = 5 * np.quantile(sizes, 0.04) if len(sizes) else 1.0
    other = np.where(cost < np.inf, rng.random(base.shape) + 100 * (cost > 1e5 * typical), np.inf)
    plans = [
        om.solve(p, progress=False) for p in (base, base.replace(cost=other, regularizer=None))
    ]
    share = rng.choice([0.05, 0.5, 1])
    plan = cp.Constant((1 - share) * plans[0].plan + share * plans[1].plan)
    unit = typical * base.a.sum()
    constraints, penalty, clash = [], 0, []
    for _ in range(rng.integers(1, 4)):
        image = images(rng, base.shape)
        z, value = image(t), np.asarray(image(plan).value)
        spread = image(cp.Constant(rng.random(base.shape) * base.a.sum() / np.prod(base.shape)))
        size = float(np.abs(value).sum() + 1e-3 * np.abs(spread.value).sum()) or 1.0
        weight, kind = unit / size * 10 ** rng.uniform(-2, 2), rng.integers(12)
        if kind < 5:
            constraints.append(
                [z == value, z == value, z <= value, z >= value, z <= value + 0.01 * size][kind]
            )
            step = size * 10 ** rng.uniform(-4, 0)
            clash = [
                z <= value - step
                if kind in (0, 3)
                else z >= value + step + 0.01 * size * (kind == 4)
            ]
            continue
        flat = cp.vec(z - value * rng.choice([0, 0.9, 1]), order="C")
        sums = cp.sum(t[: 1 + rng.integers(base.shape[0])], axis=0)
        penalty = (
            penalty
            + weight
            * [
                cp.sum_squares(flat) / size,
                cp.norm1(flat),
                cp.norm(flat, 2),
                cp.norm_inf(flat),
                cp.max(flat) + cp.sum(cp.pos(-flat)),
                cp.sum(cp.pos(flat)) + 0.1 * cp.sum(cp.abs(flat)),
                size / base.a.sum() * cp.sum(cp.kl_div(sums, base.a.sum() / base.shape[1])),
            ][kind - 5]
        )
    return constraints, penalty, clash


def check(seed, least, most):
    rng = np.random.default_rng([seed, 1])
    base = families.problem(seed, least, most)[-1]
    constraints, penalty, clash = random_model(rng, base)
    problem = base.subject_to(constraints).plus(penalty)
    if clash and rng.random() < 0.3:
        with pytest.raises(om.InfeasibleError) as caught:
            om.solve(problem.subject_to(clash), time_limit=120, progress=False)
        assert len(constraints) in caught.value.constraints, "the wrong constraints are named"
        return
    solution = om.solve(problem, time_limit=120, progress=False)
    base.variable.value, lower = solution.plan, solution.certificate.lower
    # cvxpy reads the side terms in its own way. It prices our plan, and may not find a better one.
    paid = evaluate(instance_of(base), solution.plan).value + (cp.Constant(0) + penalty).value
    slack = 1e-7 * abs(paid) + 10 * solution.certificate.resolution
    assert abs(paid - solution.value) <= slack, f"the plan costs {paid}"
    for constraint in constraints:
        size = max(np.abs(side.value).max() for side in constraint.args)
        assert np.max(constraint.violation()) <= 1e-9 * (size + base.a.sum()), "it is violated"
    if np.prod(base.shape) <= COMPARED and (value := plain_optimum(base, constraints, penalty)):
        assert lower <= value + 1e-5 * (abs(value) + 1), f"cvxpy has {value}"


def failures(seeds, least, most):
    for seed in seeds:
        started = time.perf_counter()
        try:
            check(seed, least, most)
        except (Exception, pytest.fail.Exception) as error:
            yield f"{seed} {time.perf_counter() - started:.1f} s {type(error).__name__}: {error}"[
                :130
            ]


if __name__ == "__main__":
    first, count, least, most = map(int, sys.argv[1:])
    lines = [print(line, flush=True) for line in failures(range(first, first + count), least, most)]
    sys.exit(bool(lines))
