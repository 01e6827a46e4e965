"""The rational solver, against the textbook simplex method and SciPy's assignment solver."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import otmodel as om
from tests.support import RECORDED, VIEWS, case_name, cases, grid_problem, problem_of, random_data
from tests.verification.hostile import rational_optimum, solved

LINEAR = ["equal", "tv", "semi-tv", "partial", "capacity", "partial-capacity"]


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("constraints", LINEAR)
def test_the_certificate_is_as_tight_as_floats_allow(constraints, view):
    problem = grid_problem("none", constraints, m=4, n=5)
    certificate = om.solve(getattr(problem, view)(), "exact", tol=1e-13).certificate
    assert certificate.lower <= rational_optimum(problem) <= certificate.upper


def test_hostile_problems():
    for seed, other in solved(range(600, 660), linear=True, size=5):
        solution, optimum = om.solve(other.problem, "exact"), rational_optimum(other.problem)
        assert (
            optimum is None or solution.certificate.lower <= optimum <= solution.certificate.upper
        )
        assert solution.certificate.relative_gap < 1e-10, seed


@pytest.mark.parametrize(
    "case",
    [
        case
        for case in cases("awkward")
        if "value" in case and not any(map(case.get, ("regularizer", "source", "target")))
    ],
    ids=case_name,
)
def test_awkward_cases(case):
    solution = om.solve(problem_of(case), "exact", tol=1e-12)
    assert solution.value == pytest.approx(case["value"], rel=RECORDED, abs=1e-300)


@pytest.mark.parametrize("ties", [False, True])
def test_an_assignment_with_one_enormous_cost(ties):
    cost = np.random.default_rng(0).integers(1, 5 if ties else 10**6, (50, 50)).astype(float)
    cost[0, 0] = 1e16
    solution = om.solve(om.Problem(np.ones(50), np.ones(50), cost), "exact", tol=1e-13)
    assert solution.value == cost[linear_sum_assignment(cost)].sum()
    assert np.array_equal(np.unique(solution.plan), [0, 1])


def test_a_run_can_be_cut_off_and_resumed():
    x, y = np.random.default_rng(0).random((2, 60, 2))
    problem = om.Problem(*random_data(0, 60, 60)[:2], om.PointCloud(x, y + 1, "euclidean"))
    cut_off, cold = om.solve(problem, "exact", max_iter=1, strict=False), om.solve(problem, "exact")
    assert not cut_off.converged
    assert cut_off.certificate.lower <= cold.value <= cut_off.certificate.upper < np.inf
    assert len(om.solve(problem, "exact", warm_start=cold).history) == 1 < len(cold.history)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (grid_problem("squared", "equal"), "linear programs"),
        (grid_problem("none", "semi-kl"), "linear programs"),
        (om.Problem(None, None, om.PointCloud(np.zeros(2000), np.zeros(2000))), "at most 2,500"),
        (om.Problem(None, None, np.zeros((400, 400)), capacity=1e-4), "at most 100,000"),
    ],
)
def test_refusals_give_the_reason(problem, reason):
    with pytest.raises(om.UnsupportedError, match=f"{reason}.*These can: auto"):
        om.solve(problem, "exact")
