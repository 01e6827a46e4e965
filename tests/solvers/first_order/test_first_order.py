"""The six first-order solvers through `solve`, against recorded values and Clarabel."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

import otmodel as om
from otmodel.solvers.registry import SOLVERS
from tests.support import (
    GRID,
    RECORDED,
    case_name,
    cases,
    grid_problem,
    problem_of,
    random_data,
)

DUAL_METHODS = [
    ("lbfgs", "dual"),
    ("lbfgs", "semi_dual"),
    ("alternating", "dual"),
    ("greedy", "dual"),
    ("saga", "semi_dual"),
]
PRIMAL_METHODS = [("lbfgs", "primal"), ("fista", "primal"), ("frank-wolfe", "primal")]
METHODS = DUAL_METHODS + PRIMAL_METHODS
#: The solvers that are asked for more digits than their default.
PRECISE = {"lbfgs": 1e-9, "alternating": 1e-9, "fista": 1e-9}


def accepts(solver, view, problem):
    """The table of docs/solvers.md."""
    terms = problem.source, problem.target
    smooth = [isinstance(term, om.SquaredPenalty | om.KLPenalty) for term in terms]
    grouped = hasattr(problem.regularizer, "groups")
    if problem.mass is not None and (view == "primal" or solver in ("greedy", "saga")):
        return False
    if view != "primal":
        return problem.regularizer is not None and not (
            grouped and solver in ("alternating", "greedy")
        )
    if grouped or isinstance(problem.regularizer, om.Entropy) or not any(smooth):
        return False
    if solver == "frank-wolfe":
        return om.Equal() in terms and problem.capacity is None
    return solver == "fista" or all(smooth)


def check(problem, solver, view, expected, tol=None):
    """The solver matches the value that `expected` returns, or refuses as documented."""
    formulation = getattr(problem, view)()
    if not accepts(solver, view, problem):
        with pytest.raises(om.UnsupportedError, match=f'"{solver}" cannot take.*These can: auto'):
            om.solve(formulation, solver)
        return
    certificate = om.solve(formulation, solver, tol=tol).certificate
    value = expected()
    margin = RECORDED * abs(value)
    assert certificate.lower - margin <= value <= certificate.upper + margin
    assert certificate.relative_gap <= (tol or SOLVERS[solver].tol)


def reference(problem):
    return functools.cache(lambda: om.solve(problem, "clarabel", tol=RECORDED / 10).value)


def typical(solver, view, m=6, n=7):
    """A formulation that the solver takes."""
    terms = ("none", "squared" if solver == "lbfgs" else "semi-squared")
    problem = grid_problem(*(terms if view == "primal" else ("squared", "equal")), m=m, n=n)
    return getattr(problem, view)()


@pytest.mark.parametrize(
    "case", cases("formulations") + [c for c in cases("awkward") if "value" in c], ids=case_name
)
def test_recorded_cases_at_the_default_tolerance(case):
    problem = problem_of(case)
    # Greedy and SAGA take seconds when γ is tiny; the other three show that the stages work.
    for solver, view in METHODS:
        if not (case["name"].startswith("tiny gamma") and solver in ("greedy", "saga")):
            check(problem, solver, view, lambda: case["value"])


@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_every_term_in_every_view(regularizer, constraints):
    problem = grid_problem(regularizer, constraints)
    expected = reference(problem)
    for solver, view in METHODS:
        check(problem, solver, view, expected, PRECISE.get(solver))


def large_cost(kind, m, n):
    random = np.random.default_rng(3)
    x, y = random.random((m, 2)), random.random((n, 2)) + 0.2
    cost, allowed = cdist(x, y, "sqeuclidean"), random.random((m, n)) < 0.7
    return {
        "cloud": om.PointCloud(x, y),
        "sparse": sparse.csr_array(cost * allowed),
        "forbidden": np.where(allowed, cost, np.inf),
        "ties": np.ceil(cost * 4),
    }[kind]


@pytest.mark.parametrize("kind", ["cloud", "sparse", "forbidden", "ties"])
@pytest.mark.parametrize(
    "terms",
    [
        {"regularizer": om.SquaredL2(20)},
        {"source": om.SquaredPenalty(10)},
        {"source": om.KLPenalty(0.1), "target": om.SquaredPenalty(10), "capacity": 0.004},
    ],
    ids=["squared", "semi-relaxed", "relaxed"],
)
def test_problems_large_enough_for_working_sets_and_a_coarse_start(kind, terms):
    a, b, _ = random_data(0, 100, 32)
    problem = om.Problem(a, b, large_cost(kind, 100, 32), **terms)
    expected = reference(problem)
    for solver, view in METHODS:
        check(problem, solver, view, expected)


@dataclass(frozen=True)
class Cubic(om.Regularizer):
    """Ω(y) = (γ/3) Σ y³, with nothing but the public methods."""

    gamma: float

    def value(self, t):
        return t * t * t * self.gamma / 3

    def slope(self, t):
        return self.gamma * t**2

    def curvature(self, t):
        return 2 * self.gamma * t

    def conjugate(self, x):
        x = np.maximum(x, 0)
        return x * np.sqrt(x / self.gamma) * 2 / 3

    def plan(self, x):
        return np.sqrt(np.maximum(x, 0) / self.gamma)

    def cvxpy_value(self, t):
        import cvxpy as cp

        return self.gamma / 3 * cp.sum(cp.power(t, 3))

    def cvxpy_conjugate(self, x):
        import cvxpy as cp

        return 2 / 3 / np.sqrt(self.gamma) * cp.sum(cp.power(cp.pos(x), 1.5))

    def rescaled(self, cost, mass):
        return replace(self, gamma=self.gamma / cost * mass**2)


@pytest.mark.parametrize("target", [om.Equal(), om.KLPenalty(1)])
def test_a_regularizer_from_outside_the_package(target):
    terms = {"regularizer": Cubic(20), "source": om.SquaredPenalty(4), "target": target}
    problem = om.Problem(*random_data(0), **terms)
    expected = reference(problem)
    for solver, view in METHODS:
        check(problem, solver, view, expected)


def test_alternating_is_sinkhorn():
    a, b, cost = random_data(0)
    gamma, alpha = 0.05, np.zeros(6)
    problem, values = om.Problem(a, b, cost, regularizer=om.Entropy(gamma)), []
    for _ in range(6):
        beta = gamma * (np.log(b) + 1 - logsumexp((alpha[:, None] - cost) / gamma, axis=0))
        values.append(alpha @ a + beta @ b - gamma)
        alpha = gamma * (np.log(a) + 1 - logsumexp((beta - cost) / gamma, axis=1))
    start = np.zeros(6), np.zeros(7)
    solution = om.solve(problem, "alternating", warm_start=start, max_iter=5, strict=False)
    np.testing.assert_allclose(solution.history.objective, values[1:], rtol=1e-12)


@pytest.mark.parametrize(("solver", "view"), METHODS)
def test_history_callback_and_max_iter_count_single_iterations(solver, view):
    formulation, seen = typical(solver, view, 100, 32), []
    solution = om.solve(formulation, solver, max_iter=7, callback=seen.append, strict=False)
    history, optimum = solution.history, om.solve(formulation.problem).value
    assert history.iteration.tolist() == [step.iteration for step in seen] == list(range(1, 8))
    assert np.all(np.isfinite(history.marginal_error))
    # Weak duality: a dual value is below the optimum, and a feasible plan's is above it.
    assert np.all((history.objective >= optimum) == (view == "primal"))
    assert solution.certificate.lower <= optimum <= solution.certificate.upper
    again = om.solve(formulation, solver, callback=lambda step: step.iteration == 7, strict=False)
    np.testing.assert_array_equal(again.history.objective, history.objective)


@pytest.mark.parametrize(("solver", "view"), METHODS)
@pytest.mark.parametrize("shape", [(6, 7), (100, 32)])
def test_a_warm_start_at_the_optimum_ends_at_once(solver, view, shape):
    formulation = typical(solver, view, *shape)
    start = om.solve(formulation.problem, tol=1e-12)
    assert len(om.solve(formulation, solver, warm_start=start).history) == 1


@pytest.mark.parametrize(("solver", "view"), METHODS)
def test_a_poor_warm_start_does_no_harm(solver, view):
    formulation, random = typical(solver, view), np.random.default_rng(0)
    start = random.standard_normal(6), random.standard_normal(7)
    solution = om.solve(formulation, solver, warm_start=start)
    assert solution.value == pytest.approx(om.solve(formulation.problem).value, rel=1e-3)


@pytest.mark.parametrize(("solver", "view"), METHODS)
def test_a_tolerance_below_rounding_ends_before_max_iter(solver, view):
    solution = om.solve(typical(solver, view, 3, 4), solver, tol=1e-30, strict=False)
    assert len(solution.history) < SOLVERS[solver].max_iter
    assert solution.certificate.relative_gap < 1e-11


@pytest.mark.parametrize("solver", ["fista", "alternating", "greedy", "frank-wolfe", "saga"])
def test_another_view_is_refused_and_none_means_the_solver_s_own(solver):
    problem, own = grid_problem("squared", "semi-squared"), dict(METHODS)[solver]
    for view in {"primal", "dual", "semi_dual"} - {own}:
        with pytest.raises(om.UnsupportedError, match=f"works on the {own.replace('_', '-')}"):
            om.solve(getattr(problem, view)(), solver)
    assert om.solve(problem, solver).value == om.solve(getattr(problem, own)(), solver).value
