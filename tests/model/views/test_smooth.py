import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

import otmodel as om
from tests.support import (
    GRID,
    VIEWS,
    case_name,
    cases,
    grid_problem,
    problem_of,
    random_data,
    regularizers,
)

PENALIZED = {"squared", "kl"}
UNBOUNDED = PENALIZED | {"equal", "semi-squared", "semi-kl", "capacity"}


def is_smooth(regularizer, constraints, view):
    if view == "primal":
        return constraints in PENALIZED and "lasso" not in regularizer
    return regularizer != "none" and constraints in UNBOUNDED


def size(problem, view):
    m, n = problem.shape
    return {"primal": m * n, "dual": m + n, "semi_dual": m}[view]


def optimum(problem, view):
    """The optimal value and its argument, by SciPy on what `to_numpy` hands over."""
    start = np.full(size(problem, view), 0.02)
    result = minimize(
        getattr(problem, view)().to_numpy(),
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0 if view == "primal" else None, None)] * len(start),
        options={"ftol": 1e-15, "gtol": 1e-9},
    )
    return result.fun if view == "primal" else -result.fun, result.x


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("terms", GRID, ids="-".join)
def test_a_view_has_its_true_gradient_or_is_refused(terms, view):
    problem = grid_problem(*terms)
    formulation = getattr(problem, view)()
    if not is_smooth(*terms, view):
        with pytest.raises(om.UnsupportedError, match=r"not one smooth function.*to_cvxpy"):
            formulation.to_numpy()
        return
    function, random, step = formulation.to_numpy(), np.random.default_rng(0), 1e-7
    x = random.uniform(0.01, 0.3, size(problem, view))
    direction = random.standard_normal(len(x))
    change = function(x + step * direction)[0] - function(x - step * direction)[0]
    assert function(x)[1] @ direction == pytest.approx(change / (2 * step), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    "case",
    [c for c in cases("formulations") if c["regularizer"] or c["target"]["kind"] != "Equal"],
    ids=case_name,
)
def test_scipy_reaches_the_recorded_value(case):
    for view in ("dual", "semi_dual") if case["regularizer"] else ("primal",):
        assert optimum(problem_of(case), view)[0] == pytest.approx(case["value"], rel=1e-6)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("listed", [False, True])
def test_forbidden_pairs_and_empty_points_carry_nothing(view, listed):
    a, b, cost = random_data(0)
    a[0], cost[1, :3] = 0, np.inf
    cost = sparse.csr_array(np.where(cost < np.inf, cost, 0)) if listed else cost
    terms = {"source": om.KLPenalty(1), "target": om.SquaredPenalty(3)}
    problem = om.Problem(a, b, cost, regularizer=om.SquaredL2(1), **terms)
    value, x = optimum(problem, view)
    assert value == pytest.approx(om.solve(problem, "clarabel").value, rel=1e-6)
    if view == "primal":
        plan = x.reshape(problem.shape)
        assert not plan[0].any()
        assert not plan[1, :3].any()


def test_the_semi_dual_absorbs_bounds_on_the_target_potential():
    terms = {"regularizer": regularizers(6)["lasso"], "target": om.TVPenalty(0.1)}
    problem = om.Problem(*random_data(0), **terms)
    expected = om.solve(problem, "clarabel").value
    assert optimum(problem, "semi_dual")[0] == pytest.approx(expected, rel=1e-6)
    with pytest.raises(om.UnsupportedError, match=r"TVPenalty.*Use the semi-dual"):
        problem.dual().to_numpy()


def test_the_primal_takes_a_matrix_and_gives_one_back():
    a, b, cost = random_data(0)
    value, gradient = om.relaxed(a, b, cost, 0.1).primal().to_numpy()(np.outer(a, b))
    assert value == pytest.approx(a @ cost @ b)
    np.testing.assert_allclose(gradient, cost, atol=1e-14)


@pytest.mark.parametrize(("regularizer", "potential"), [("entropy", 1e3), ("entropic-lasso", 25)])
def test_an_overflow_is_an_infinite_value(regularizer, potential):
    function = grid_problem(regularizer, "equal").dual().to_numpy()
    assert function(np.full(13, potential))[0] == np.inf


@pytest.mark.parametrize("view", VIEWS)
def test_an_argument_of_the_wrong_shape_is_named(view):
    with pytest.raises(om.InputError, match=r"shape \(5,\)"):
        getattr(grid_problem("squared", "kl"), view)().to_numpy()(np.zeros(5))
