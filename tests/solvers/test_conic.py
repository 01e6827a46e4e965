"""Every regularizer with every constraint in every view, and the conic back ends' own limits."""

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from tests.support import GRID, VIEWS, grid_problem, random_data


def assert_overlap(first, second):
    assert first.certificate.lower <= second.certificate.upper
    assert second.certificate.lower <= first.certificate.upper


@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_auto_agrees_with_clarabel_in_every_view(regularizer, constraints):
    problem = grid_problem(regularizer, constraints)
    tuned = om.solve(problem)
    for view in VIEWS:
        conic = om.solve(getattr(problem, view)(), "clarabel")
        assert_overlap(tuned, conic)
        # The program's own optimum, which the verifier has not touched.
        assert conic.history.objective[-1] == pytest.approx(tuned.value, abs=1e-6)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("regularizer", ["none", "squared", "entropy", "lasso"])
def test_forbidden_pairs_empty_points_and_a_capacity_matrix(regularizer, view):
    a, b, cost = random_data(1)
    a[0], b[2] = 0, 0
    cost[[1, 2, 3], [0, 1, 3]] = np.inf
    capacity = np.where(cost < 0.3, 0.05, np.inf)
    capacity[4, 4] = 0
    term = grid_problem(regularizer, "equal").regularizer
    problem = om.Problem(a / a.sum(), b / b.sum(), cost, regularizer=term, capacity=capacity)
    solution = om.solve(getattr(problem, view)(), "clarabel")
    assert_overlap(solution, om.solve(problem))
    assert not solution.plan[np.isinf(cost)].any()
    assert (solution.plan <= capacity).all()


@pytest.mark.parametrize("regularizer", ["squared", "lasso", "entropy"])
def test_a_dual_with_exponential_cones_reaches_the_tolerance_on_many_pairs(regularizer):
    problem = grid_problem(regularizer, "kl", m=35, n=40, gamma=0.05)
    assert_overlap(om.solve(problem.dual(), "clarabel"), om.solve(problem))


@pytest.mark.parametrize("solver", ["auto", "clarabel", "scs"])
def test_costs_that_overflow_give_valid_bounds_and_no_foreign_error(solver):
    problem = om.Problem([1, 1], [1, 1], [[1.7e308, -1.7e308], [1e308, 1e308]])
    certificate = om.solve(problem, solver, strict=False).certificate
    assert certificate.lower <= 1e308 - 1.7e308 <= certificate.upper


def test_a_problem_too_large_is_refused_with_the_limit_and_the_alternative():
    points = np.arange(50_000.0)
    problem = om.Problem(None, None, om.PointCloud(points, points))
    for solver in ("clarabel", "scs"):
        with pytest.raises(om.UnsupportedError, match=r"at most 1,200,000.*auto"):
            om.solve(problem, solver)
    with pytest.raises(om.UnsupportedError, match=r"at most 1,200,000.*auto"):
        problem.dual().to_cvxpy()


def test_only_the_allowed_pairs_of_a_sparse_cost_count():
    problem = om.Problem(None, None, 3 * sparse.eye_array(1200))
    assert om.solve(problem, "clarabel").value == pytest.approx(3)
