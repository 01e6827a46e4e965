"""The measured errors of smoothing, and requests that have no answer."""

import numpy as np
import ot
import pytest

import otmodel as om
from tests.support import grid_problem, random_data

LINEAR = grid_problem("none", "equal")


@pytest.mark.parametrize(
    "terms", [("squared", "equal"), ("entropy", "equal"), ("none", "squared"), ("lasso", "kl")]
)
def test_the_four_errors_are_the_papers(terms):
    solution, (a, b, cost) = om.solve(grid_problem(*terms)), random_data(0)
    plan, best, norm = solution.plan, ot.emd(a, b, cost), np.linalg.norm
    optimum = np.sum(best * cost)
    expected = (
        norm(plan - best) / norm(best),
        norm(plan.sum(axis=1) - a) + norm(plan.sum(axis=0) - b),
        abs(np.sum(plan * cost) - optimum) / optimum,
        abs(solution.value - optimum),
    )
    for reference in (None, om.solve(LINEAR)):
        assert om.approximation_errors(solution, reference) == pytest.approx(expected, abs=1e-7)


def test_the_linear_program_keeps_the_hard_constraints():
    solution = om.solve(grid_problem("squared", "partial-capacity", gamma=1e-5))
    assert om.approximation_errors(solution) == pytest.approx([0] * 4, abs=1e-5)


def test_a_relative_error_from_zero_is_infinite():
    problem = om.Problem(None, None, [[0, 1], [1, 0]], regularizer=om.Entropy(1))
    assert om.approximation_errors(om.solve(problem)).value == np.inf


def test_the_linear_program_has_no_error_and_no_gamma():
    assert om.error_bounds(LINEAR) == (0, 0)
    with pytest.raises(om.UnsupportedError, match="no γ"):
        om.largest_gamma(LINEAR, 0.1)


def test_bad_requests():
    smooth = om.solve(grid_problem("squared", "equal"))
    a, b, cost = random_data(0)
    for reference in (smooth, om.solve(om.Problem(a, b, cost.T.reshape(6, 7) + 1)), LINEAR):
        with pytest.raises(om.InputError, match="reference"):
            om.approximation_errors(smooth, reference)
    with pytest.raises(om.InputError, match="Solution"):
        om.approximation_errors(LINEAR)
    with pytest.raises(om.InputError, match="error"):
        om.largest_gamma(smooth.problem, 0)
    with pytest.raises(om.UnsupportedError, match="No linear program"):
        om.approximation_errors(om.solve(om.relaxed(a, 2 * b, cost, 1)))
    with pytest.raises(om.UnsupportedError, match="rounding"):
        om.largest_gamma(om.semi_relaxed(a, b * (1 + 1e-7), cost, 1), 1e-9)
