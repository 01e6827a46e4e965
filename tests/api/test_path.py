"""Warm-started solutions along γ."""

import numpy as np
import pytest

import otmodel as om
from tests.support import grid_problem, random_data

GAMMAS = [0.1, 30, 0.003, 1, 1]


@pytest.mark.parametrize("constraints", ["equal", "kl", "partial-capacity"])
@pytest.mark.parametrize("regularizer", ["squared", "lasso"])
def test_a_path_equals_separate_solves_in_the_order_given(regularizer, constraints):
    problem = grid_problem(regularizer, constraints)
    for gamma, solution in zip(GAMMAS, om.path(problem, GAMMAS), strict=True):
        alone = om.solve(grid_problem(regularizer, constraints, gamma=gamma))
        assert solution.problem.regularizer == alone.problem.regularizer
        assert solution.value == pytest.approx(alone.value, rel=1e-8)
    assert problem.regularizer.gamma == 0.3


@pytest.mark.parametrize("divergence", ["euclidean", "kl"])
@pytest.mark.parametrize("builder", [om.relaxed, om.semi_relaxed])
def test_gamma_of_a_relaxed_problem_is_the_builders(builder, divergence):
    data = random_data(0)
    values = [solution.value for solution in om.path(builder(*data, 1, divergence), GAMMAS)]
    expected = [om.solve(builder(*data, gamma, divergence)).value for gamma in GAMMAS]
    assert values == pytest.approx(expected, rel=1e-8)


def test_a_path_takes_fewer_iterations_than_separate_solves():
    cost = om.PointCloud(*np.random.default_rng(0).random((2, 150, 2)))
    solutions = om.path(
        om.Problem(None, None, cost, regularizer=om.SquaredL2(1)), np.geomspace(0.01, 1, 8)
    )
    alone = [om.solve(solution.problem) for solution in solutions]
    assert [s.value for s in solutions] == pytest.approx([s.value for s in alone], abs=1e-8)
    assert sum(len(s.history) for s in solutions) < sum(len(s.history) for s in alone)


def test_views_options_and_iterables_are_passed_on():
    view = grid_problem("entropy", "equal").semi_dual()
    solutions = om.path(view, (g for g in (0.01, 0.02)), "lbfgs", max_iter=2, strict=False)
    assert [(s.solver, s.converged) for s in solutions] == [("lbfgs", False)] * 2
    with pytest.raises(om.UnsupportedError, match="primal"):
        om.path(view.problem.primal(), [1], "saga")


@pytest.mark.parametrize("gammas", [[], 1, None, "12", [1, 0], [np.nan], [[1, 2]], [[1], 2]])
def test_bad_gammas(gammas):
    with pytest.raises(om.InputError, match="gammas"):
        om.path(grid_problem("squared", "equal"), gammas)


@pytest.mark.parametrize("constraints", ["equal", "partial", "squared", "semi-tv"])
def test_a_problem_without_a_gamma(constraints):
    with pytest.raises(om.InputError, match="no gamma to vary"):
        om.path(grid_problem("none", constraints), [1])
