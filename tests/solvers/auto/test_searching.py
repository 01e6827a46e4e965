import numpy as np
import pytest
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.model.costs.point_cloud import CloudCost
from otmodel.solvers.auto import renumbering
from otmodel.solvers.auto.searching import Searched, searched

M, N = 1100, 2050


def clouds(kind):
    random = np.random.default_rng(0)
    x, y = random.random((M, 3)), random.normal(0.6, 0.2, (N, 3))
    return {
        "plain": (x, y),
        "far away": (x + 1e9, y + 1e9),
        "far apart": (x, y + 1e4),
        "on a diagonal": (x[:, [0] * 8], y[:, [0] * 8]),
        "ties": (np.round(4 * x), np.round(4 * y)),
        "tiny": (1e-120 * x, 1e-120 * y),
    }[kind]


@pytest.fixture(params=["plain", "far away", "far apart", "on a diagonal", "ties", "tiny"])
def case(request, compiled):
    """The cost, its matrix, and potentials that are far from a c-transform's, with some missing."""
    x, y = clouds(request.param)
    cost, matrix = searched(CloudCost(om.PointCloud(x, y))), cdist(x, y, "sqeuclidean")
    assert isinstance(cost, Searched)
    random, unit = np.random.default_rng(1), np.var(x - x[0])
    beta = matrix[:9].mean(axis=0) * 0.9 + 0.02 * unit * random.normal(size=N)
    return cost, matrix, np.where(random.random(N) < 0.2, -np.inf, beta)


@pytest.mark.parametrize("rank", [0, 5, 300])
def test_no_pair_under_the_potentials_is_missed_and_none_is_far_above(case, rank):
    cost, matrix, beta = case
    alpha = np.sort(reduced := matrix - beta, axis=1)[:, rank]
    alpha[:2] = -np.inf, np.inf
    found = np.zeros((M, N), bool)
    found.ravel()[cost.below(alpha, beta).keys] = True
    assert found[(reduced <= alpha[:, None]) & (beta > -np.inf)].all()
    assert not found[(reduced > alpha[:, None] + 1e-13 * matrix.max()) | (beta == -np.inf)].any()


def test_a_quota_keeps_the_best_of_each_row(case):
    cost, matrix, beta = case
    quota, reduced = 1 + np.arange(M) % 50, matrix - beta
    pairs = cost.below(np.full(M, np.inf), beta, quota)
    assert np.array_equal(np.bincount(pairs.rows), quota)
    last = np.sort(reduced, axis=1)[np.arange(M), quota - 1]
    assert np.all(pairs.row_max(reduced.ravel()[pairs.keys]) <= last + 1e-13 * matrix.max())


def test_the_minima_are_those_of_the_matrix(case):
    cost, matrix, beta = case
    alpha, within = (matrix - beta).min(axis=1), {"rtol": 0, "atol": 1e-13 * matrix.max()}
    np.testing.assert_allclose(cost.row_minima(beta), alpha, **within)
    np.testing.assert_allclose(cost.col_minima(alpha), (matrix.T - alpha).min(axis=1), **within)
    assert np.all(cost.row_minima(np.full(N, -np.inf)) == np.inf)


def test_blurred_ties_are_shared_among_the_columns(compiled):
    cost = searched(CloudCost(om.PointCloud(np.zeros((M, 2)), np.ones((N, 2)))))
    pairs = cost.below(np.full(M, 3.0), np.zeros(N), np.full(M, 4), blur=0.1)
    assert np.bincount(pairs.cols).max() < 20


@pytest.mark.parametrize("lasso", [False, True])
def test_renumbered_points_get_the_answer_of_the_matrix(monkeypatch, lasso):
    monkeypatch.setattr(renumbering, "FEWEST_POINTS", 0)
    taken, calls = renumbering._taken, []
    monkeypatch.setattr(renumbering, "_taken", lambda *given: calls.append(1) or taken(*given))
    (x, y), random = clouds("plain"), np.random.default_rng(2)
    a, b = random.random(M) * (np.arange(M) % 7 > 0), random.random(N)
    term = om.GroupLasso(50, 1e-5, np.arange(M) % 3) if lasso else om.SquaredL2(50)
    cloud, matrix = (
        om.solve(om.Problem(a / a.sum(), b / b.sum(), cost, regularizer=term))
        for cost in (om.PointCloud(x, y), cdist(x, y, "sqeuclidean"))
    )
    assert calls
    again = om.solve(cloud.problem, warm_start=cloud)
    assert lasso or len(again.history) < 4 < len(cloud.history)
    assert cloud.value == pytest.approx(matrix.value, rel=1e-8)
    assert np.abs(cloud.plan - matrix.plan).sum() < 1e-4
