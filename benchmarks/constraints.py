"""The section on side terms, beside the same models in plain cvxpy."""

import cvxpy as cp
import numpy as np

import otmodel as om
from benchmarks.bench import Bench
from benchmarks.jobs import QUIET, Case, Job
from benchmarks.report import gigabytes

GAMMA, COUNT = 10, 5
#: Each budget is this share of what the plan without budgets spends.
TIGHTER = 0.95


def constraints(b: Bench) -> None:
    b.table.section(f"Side terms: {COUNT} dense budgets, squared norm, γ={GAMMA}; and a martingale")
    case = b.colors(128 if b.quick else 512, regularizer=om.SquaredL2(GAMMA))
    theirs = b.time(budgets, case, True, limit=6 * b.limit)
    b.duel(
        "budgets, colors" + ("128" if b.quick else "512"),
        b.time(budgets, case, False),
        "cvxpy, Clarabel",
        theirs,
    )
    case = b.colors(b.large, regularizer=om.SquaredL2(GAMMA))
    ours = b.time(budgets, case, False)
    b.relative(f"budgets, colors{b.large}", ours, "solve without them", b.ours(case))
    size = 60 if b.quick else 1000
    ours = b.time(martingale, size)
    b.table.row(f"martingale, LP, {size:,} points", ours, "", f"peak {gigabytes(ours.peak)}")


def budgets(case: Case, plain: bool) -> Job:
    """From the arrays to the value, with the building of the model."""
    a, b, cost = case.load()
    tables = np.random.default_rng(0).random((COUNT, *cost.shape))
    plan = om.solve(case.problem(), **QUIET).sparse_plan
    limits = [TIGHTER * (plan * table).sum() for table in tables]

    def spending(t: cp.Variable) -> list:
        return [cp.sum(cp.multiply(w, t)) <= most for w, most in zip(tables, limits, strict=True)]

    def by_cvxpy() -> float:
        t = cp.Variable(cost.shape, nonneg=True)
        objective = cp.sum(cp.multiply(cost, t)) + GAMMA / 2 * cp.sum_squares(t)
        marginals = [cp.sum(t, axis=1) == a, cp.sum(t, axis=0) == b]
        return cp.Problem(cp.Minimize(objective), marginals + spending(t)).solve("CLARABEL")

    def by_us() -> om.Solution:
        base = om.Problem(a, b, cost, **case.terms)
        return om.solve(base.subject_to(spending(base.variable)), **QUIET)

    if plain:
        return by_cvxpy, lambda value: {"value": value}
    return by_us, lambda s: {"gap": s.certificate.relative_gap, "value": s.value}


def martingale(size: int) -> Job:
    """A normal sample, and a wider one of the same mean."""
    random = np.random.default_rng(0)
    x, steps = random.normal(size=size), random.normal(size=size)
    y = 1.2 * (x - x.mean()) + (steps - steps.mean()) + x.mean()

    def call() -> om.Solution:
        base = om.Problem(None, None, om.PointCloud(x, y, "cityblock"))
        return om.solve(base.subject_to(base.variable @ y == x / size), **QUIET)

    return call, lambda solution: {"gap": solution.certificate.relative_gap}
