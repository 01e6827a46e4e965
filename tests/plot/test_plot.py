import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import otmodel as om
from tests.support import random_data

PLAN = np.array([[0.3, 0, 1e-30], [0, 0.2, 0.5]])
X, Y = np.array([[0, 0], [1, 2]]), np.array([[5, 5], [6, 7], [8, 9]])


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix, np.ndarray.tolist])
def test_a_plan_is_white_exactly_where_it_is_zero(kind, ax):
    assert om.plot.plan(kind(PLAN), ax=ax) is ax
    shown = ax.images[0].to_rgba(ax.images[0].get_array())
    np.testing.assert_array_equal(shown[..., :3].min(axis=2) > 0.9, PLAN == 0)
    assert "33.3% zeros, 4 non-zeros" in ax.get_xlabel()


def test_the_bars_are_the_plans_marginals_and_the_outlines_the_weights(ax):
    a, b, cost = random_data(0)
    solution = om.solve(om.relaxed(a, b, cost, gamma=0.05))
    right, top = om.plot.plan(solution, ax=ax).child_axes
    np.testing.assert_allclose(right.containers[0].datavalues, solution.plan.sum(axis=1))
    np.testing.assert_allclose(top.containers[0].datavalues, solution.plan.sum(axis=0))
    np.testing.assert_allclose(right.patches[-1].get_data().values, a)
    np.testing.assert_allclose(top.patches[-1].get_data().values, b)


def test_a_huge_sparse_plan_stays_visible(ax):
    om.plot.plan(sparse.eye_array(100_000), ax=ax)
    np.testing.assert_array_equal(~ax.images[0].get_array().mask, np.eye(200, dtype=bool))
    assert "99.9990% zeros" in ax.get_xlabel()


def test_a_matching_joins_the_pairs_that_carry_mass_the_heaviest_on_top(ax):
    lines = om.plot.matching(PLAN, X, Y, ax=ax).collections[0]
    pairs = [(0, 2), (1, 1), (0, 0), (1, 2)]
    np.testing.assert_array_equal(lines.get_segments(), [(X[i], Y[j]) for i, j in pairs])
    assert np.all(np.diff(lines.get_linewidths()) > 0)


def test_a_matching_finds_the_points_in_the_cost(ax):
    om.plot.matching(om.solve(om.Problem(None, None, om.PointCloud([3, 4], [7]))), ax=ax)
    assert ax.collections[1].get_offsets().tolist() == [[3, 1], [4, 1]]


@pytest.mark.parametrize(
    ("plan", "counts"),
    [(PLAN, [4, 1, 0]), (np.eye(3), [3, 3, 0]), (np.ones((2, 3)), [6, 1, 2]), ([[0]], [0, 2, 0])],
)
def test_the_support_counts_its_edges_components_and_cycles(plan, counts, ax):
    assert [int(k) for k in om.plot.support(plan, ax=ax).get_xlabel().split()[1::2]] == counts


def test_convergence_measures_against_the_best_answer_to_the_same_problem(ax):
    problem = om.Problem(*random_data(0), regularizer=om.SquaredL2(1))
    early, done = om.solve(problem, "lbfgs", max_iter=3, strict=False), om.solve(problem)
    other = om.solve(om.Problem(*random_data(1)))
    om.plot.convergence({"early": early, "done": done, "other": other}, ax=ax)
    expected = [early.history.iteration, np.abs(early.history.objective - done.value)]
    np.testing.assert_array_equal(ax.lines[0].get_data(), expected)
    assert [line.get_label() for line in ax.lines] == ["early", "done", "other"]
    om.plot.convergence(early, x="time", y="marginal_error", ax=ax)
    expected = [early.history.time, early.history.marginal_error]
    np.testing.assert_array_equal(ax.lines[-1].get_data(), expected)


def test_the_approximation_error_has_its_closed_form_and_lies_in_the_band(ax):
    # The diagonal plan is optimal for γ ≤ 2, where the squared norm adds γ/4.
    gammas = np.array([0.01, 0.1, 1])
    om.plot.approximation_error(
        lambda gamma: om.Problem(None, None, 1 - np.eye(2), regularizer=om.SquaredL2(gamma)),
        gammas,
        ax=ax,
    )
    np.testing.assert_allclose(ax.lines[0].get_ydata(), gammas / 4, rtol=1e-5)
    across, up = ax.collections[0].get_paths()[0].vertices.T
    assert set(np.round(up / across, 9)) == {1 / 8, 1 / 4}


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: om.plot.plan(-PLAN), "negative"),
        (lambda: om.plot.plan("plan"), "matrix"),
        (lambda: om.plot.matching(PLAN), "give the points"),
        (lambda: om.plot.matching(PLAN, Y, X), "needs 2 points"),
        (lambda: om.plot.matching(PLAN, np.ones((2, 3)), Y), "one or two"),
        (lambda: om.plot.convergence([PLAN]), "must be a Solution"),
        (lambda: om.plot.convergence([], y="gap"), "y must be one of"),
    ],
)
def test_refusals(draw, message):
    with pytest.raises(om.InputError, match=message):
        draw()
