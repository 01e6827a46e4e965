"""Right answers pass, in every form and from every source."""

import itertools
import tracemalloc
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import ot
import pandas as pd
import pytest
from scipy import sparse

import otmodel as om
from otmodel.api import verify
from tests.support import GRID, case_name, cases, grid_problem, problem_of, random_data


def subsets(solution):
    pieces = {"plan": solution.plan, "potentials": solution.potentials, "value": solution.value}
    for size in (1, 2, 3):
        for names in itertools.combinations(pieces, size):
            yield {name: pieces[name] for name in names}


def assert_passes(problem, **answer):
    report = om.verify(problem, **answer)
    assert report.ok, report
    assert report.certificate.relative_gap <= answer.get("tol", 1e-6)
    return report


@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_a_whole_answer_passes_in_double_and_single_precision(regularizer, constraints):
    s = om.solve(grid_problem(regularizer, constraints))
    assert_passes(s.problem, plan=s.sparse_plan, potentials=s.potentials, value=s.value)
    plan, alpha, beta, value = map(np.float32, (s.plan, *s.potentials, s.value))
    assert_passes(s.problem, plan=plan, potentials=(alpha, beta), value=value, tol=1e-5)


@pytest.mark.parametrize("terms", [("none", "equal"), ("none", "tv-mass"), ("lasso", "kl")])
def test_any_subset_passes(terms):
    solution = om.solve(grid_problem(*terms))
    for answer in subsets(solution):
        report = assert_passes(solution.problem, **answer)
        assert (report["marginals"].verdict == "pass") == ("plan" in answer)
        assert (report["dual feasibility"].verdict == "pass") == ("potentials" in answer)
        assert (report["value"].verdict == "pass") == ("value" in answer)
        if list(answer) == ["value"]:
            assert report.plan is None
        else:
            assert abs(report.plan - solution.plan).max() < 1e-5


@pytest.mark.parametrize("case", [c for c in cases("awkward") if "value" in c], ids=case_name)
def test_awkward_problems(case):
    s = om.solve(problem_of(case))
    assert_passes(s.problem, plan=s.plan, potentials=s.potentials, value=case["value"])
    assert_passes(s.problem, potentials=s.potentials[0])


def test_every_form_of_plan_and_potentials():
    s = om.solve(grid_problem("squared", "equal"))
    (alpha, beta), half = s.potentials, sparse.coo_array(s.plan / 2)
    repeated = sparse.coo_array((np.tile(half.data, 2), np.tile(half.coords, 2)), half.shape)
    plans = [s.plan.tolist(), np.asfortranarray(s.plan), pd.DataFrame(s.plan), repeated]
    plans += [kind(s.plan) for kind in (sparse.csc_matrix, sparse.dok_array)]
    forms = [alpha, (alpha, None), list(alpha), np.append(alpha, beta), [pd.Series(alpha), beta]]
    for plan, potentials in zip(plans, [*forms, (alpha + 1e3, beta - 1e3)], strict=True):
        assert_passes(s.problem, plan=plan, potentials=potentials)


def test_two_numbers_are_alpha_and_two_rows_are_both():
    problem = om.Problem(None, None, [[1, 2], [4, 3]])
    assert_passes(problem, potentials=[0, 2])
    assert_passes(problem, potentials=np.array([[0, 2], [1, 1]]))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_the_answer_is_not_changed(form):
    a, b, cost = random_data(0, 300, 300)
    plan, alpha = form(np.outer(a, b) * 1.1), np.ones(300)
    om.verify(om.Problem(a, b, cost), plan, (alpha, alpha))
    assert abs(plan - np.outer(a, b) * 1.1).max() == 0
    assert (alpha == 1).all()


def test_other_solvers():
    a, b, cost = random_data(4, 20, 30)
    plan, log = ot.emd(a, b, cost, log=True)
    linear = om.Problem(a, b, cost)
    assert_passes(linear, plan=plan, potentials=(log["u"], log["v"]), value=log["cost"])
    assert_passes(linear, potentials=(log["u"], log["v"]))
    partial = om.Problem(a, b, cost, source=om.AtMost(), target=om.AtMost(), mass=0.7)
    assert_passes(partial, plan=ot.partial.partial_wasserstein(a, b, cost, m=0.7))

    plan, log = ot.sinkhorn(a, b, cost, 0.1, log=True)
    potentials = (0.1 * (np.log(log["u"]) + 1), 0.1 * np.log(log["v"]))
    entropic = om.Problem(a, b, cost, regularizer=om.Entropy(0.1))
    assert_passes(entropic, plan=plan, potentials=potentials)

    t = cp.Variable(cost.shape, nonneg=True)
    sums = [t.sum(axis=1) == a, t.sum(axis=0) == b]
    program = cp.Problem(cp.Minimize(cp.sum(cp.multiply(t, cost)) + cp.sum_squares(t)), sums)
    value = program.solve(cp.CLARABEL)
    squared = om.Problem(a, b, cost, regularizer=om.SquaredL2(2))
    assert_passes(squared, plan=t.value, potentials=[-c.dual_value for c in sums], value=value)


def test_a_poor_plan_is_shown_by_how_much():
    a, b, cost = random_data(0)
    optimum, independent = ot.emd2(a, b, cost), a @ cost @ b
    report = om.verify(om.Problem(a, b, cost), plan=np.outer(a, b))
    assert report.certificate.gap == pytest.approx(independent - optimum)
    rows, cols = cost.min(axis=1), cost.min(axis=0)
    baseline = max(
        a @ rows + b @ (cost - rows[:, None]).min(axis=0), b @ cols + a @ (cost - cols).min(axis=1)
    )
    share = (independent - optimum) / (independent - baseline)
    assert report["duality gap"].measured == pytest.approx(share)


def test_nearly_optimal_potentials_are_not_blamed_for_their_plan():
    # The plan is [α + β − C]₊/γ, so with so small a γ these potentials call for no mass at all.
    solution = om.solve(grid_problem("squared", "equal", gamma=1e-9))
    alpha, beta = solution.potentials
    assert (alpha[:, None] - 1e-8 + beta < solution.problem.cost).all()
    report = assert_passes(solution.problem, potentials=(alpha - 1e-8, beta))
    assert abs(report.plan - solution.plan).max() < 1e-6


@pytest.mark.parametrize("regularizer", ["squared", "entropy", "lasso", "entropic-lasso"])
@pytest.mark.parametrize("noise", [1e-9, 1e-4, 1])
def test_plan_error_bounds_the_distance_from_the_plan_as_given(regularizer, noise):
    solution = om.solve(grid_problem(regularizer, "equal"))
    random, known = np.random.default_rng(0), solution.certificate.plan_error
    # Mending removes a negative entry at no cost in the gap, so that distance must be added.
    spike = np.where(solution.plan == solution.plan.min(), -noise, 0)
    for error in (noise * random.normal(size=(6, 7)), spike):
        report = om.verify(solution.problem, solution.plan + error, solution.potentials)
        assert np.linalg.norm(error) - known <= report.certificate.plan_error < 30 * noise**0.5
    report = om.verify(solution.problem, potentials=solution.potentials[0] + noise * error[:, 0])
    assert np.linalg.norm(report.plan - solution.plan) - known <= report.certificate.plan_error


@pytest.mark.parametrize("size", [1e-300, 1e3, 1e308])
@pytest.mark.parametrize(("regularizer", "constraints"), GRID[::7])
def test_wild_numbers_fail_without_an_error(regularizer, constraints, size):
    problem, random = grid_problem(regularizer, constraints), np.random.default_rng(0)
    plan, alpha, beta = (random.uniform(-1, 1, shape) * size for shape in ((6, 7), 6, 7))
    for answer in ((plan, (alpha, beta)), (abs(plan), alpha), (None, (alpha, beta), size)):
        assert not om.verify(problem, *answer).ok


def test_no_answer_to_an_infeasible_problem_passes():
    problem = om.Problem([0.7, 0.3], [0.5, 0.5], [[1, np.inf], [1, 1]])
    for answer in ({"plan": np.eye(2) / 2}, {"potentials": [0, 0]}, {"value": 1}):
        assert "No plan exists" in om.verify(problem, **answer)["duality gap"].detail


def test_a_gap_that_floats_cannot_resolve_passes_any_tolerance():
    report = om.verify(om.Problem(None, None, [[1, 2], [2, 1]]), plan=np.eye(2) / 2, tol=1e-20)
    assert report.ok
    assert 0 < report.certificate.gap <= report.certificate.resolution < 1e-13
    assert "within the resolution of floats" in str(report.certificate)


def test_mistakes_of_the_caller_raise():
    problem = grid_problem("none", "equal")
    with pytest.raises(om.InputError, match="nothing to verify"):
        om.verify(problem)
    with pytest.raises(om.InputError, match="tol"):
        om.verify(problem, value=1, tol=-1)
    with pytest.raises(om.InputError, match="Problem"):
        om.verify(np.eye(2), value=1)


@pytest.mark.parametrize("listed", [False, True])
def test_a_large_answer_needs_no_solver_and_no_matrix(listed, monkeypatch):
    # Each point's twin costs 1, and its neighbours 2: the plan is diagonal, with x = γ/n.
    n, gamma = 4000, 2.0
    cloud = om.PointCloud(*(np.column_stack([np.arange(n), np.full(n, y)]) for y in (0, 1)))
    band = sparse.diags_array([2.0, 1.0, 2.0], offsets=[-1, 0, 1], shape=(n, n))
    problem = om.Problem(None, None, band if listed else cloud, regularizer=om.SquaredL2(gamma))
    potentials = np.ones(n), np.full(n, gamma / n)
    monkeypatch.delattr(verify, "solve")
    tracemalloc.start()
    try:
        report = assert_passes(problem, potentials=potentials, value=1 + gamma / n / 2)
        assert_passes(problem, plan=sparse.eye_array(n) / n, potentials=potentials)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert report.plan.nnz == n
    assert peak < n * n


@dataclass(frozen=True)
class Cubic(om.Regularizer):
    """γt³/3, defined as a user would."""

    gamma: float

    def value(self, t):
        return self.gamma * t**3 / 3

    def slope(self, t):
        return self.gamma * t**2

    def curvature(self, t):
        return 2 * self.gamma * t

    def conjugate(self, x):
        return np.maximum(x, 0) * self.plan(x) * 2 / 3

    def plan(self, x):
        return np.sqrt(np.maximum(x, 0) / self.gamma)

    def cvxpy_value(self, t):
        return self.gamma * cp.sum(t**3) / 3

    def cvxpy_conjugate(self, x):
        return cp.sum(cp.pos(x) ** 1.5) * 2 / 3 / self.gamma**0.5

    def rescaled(self, cost, mass):
        return replace(self, gamma=self.gamma * mass**2 / cost)


def test_a_regularizer_from_outside_the_package():
    problem, other = (om.Problem(*random_data(0), regularizer=Cubic(gamma)) for gamma in (20, 21))
    solution = om.solve(problem)
    for answer in [*subsets(solution), {"potentials": solution.potentials[0]}]:
        assert assert_passes(problem, **answer)["error bounds"].verdict == "skip"
    assert not om.verify(other, plan=solution.plan)["primal recovery"].ok
