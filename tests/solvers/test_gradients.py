"""Gradients of the optimal value against central differences."""

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from tests.support import CONSTRAINTS, GRID, grid_problem, random_data

STEP = 1e-5


@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_against_finite_differences(regularizer, constraints):
    term = grid_problem(regularizer, constraints).regularizer
    terms, (a, b, cost) = {"regularizer": term, **CONSTRAINTS[constraints]}, random_data(3)
    da, db, dc = (np.random.default_rng(k).normal(size=x.shape) for k, x in enumerate((a, b, cost)))
    if constraints in ("equal", "capacity"):
        db += (da.sum() - db.sum()) / len(b)
    ahead, behind = (
        om.solve(om.Problem(a + h * da, b + h * db, cost + h * dc, **terms), tol=1e-10).value
        for h in (STEP, -STEP)
    )
    of_a, of_b, of_cost = om.solve(om.Problem(a, b, cost, **terms), tol=1e-10).gradients
    slope = of_a @ da + of_b @ db + (of_cost * dc).sum()
    assert slope == pytest.approx((ahead - behind) / (2 * STEP), abs=1e-4)


def test_with_two_equal_sides_they_do_not_depend_on_the_solver():
    problem = grid_problem("entropy", "equal")
    tuned, conic = om.solve(problem).gradients, om.solve(problem, "clarabel").gradients
    for first, second in zip(tuned, conic, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-4)
    assert tuned.b @ problem.b == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("term", [None, om.SquaredL2(1)], ids=str)
@pytest.mark.parametrize("constraints", ["semi-squared", "kl", "semi-kl", "at-most", "partial"])
def test_at_a_weight_of_zero_it_is_the_one_sided_derivative(constraints, term):
    (a, b, cost), step = random_data(3), 1e-6

    def solved(weight):
        weights = np.r_[weight, a[1:]]
        return om.solve(om.Problem(weights, b, cost, regularizer=term, **CONSTRAINTS[constraints]))

    slope = (solved(step).value - solved(0).value) / step
    assert solved(0).gradients.a[0] == pytest.approx(slope, abs=2e-3)


def test_the_gradient_of_a_sparse_cost_is_sparse():
    solution = om.solve(om.Problem([1, 2], [1, 2], sparse.eye_array(2)))
    np.testing.assert_allclose(solution.gradients.cost.toarray(), [[1, 0], [0, 2]])
