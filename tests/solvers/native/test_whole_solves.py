"""Small balanced problems, which the kernel solves whole."""

import itertools
from fractions import Fraction

import numpy as np
import ot
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.solvers.auto import stored
from tests.solvers.auto.simplex.test_simplex import is_vertex

pytestmark = pytest.mark.usefixtures("compiled")
SHAPES = [(1, 1), (1, 9), (9, 1), (7, 8), (33, 17), (5, 300), (300, 5), (90, 101)]


def problem_data(m, n, kind, shift=0.0):
    random = np.random.default_rng(m * n)
    a, b = (
        {
            "uniform": np.ones(size),
            "random": random.random(size),
            "zeros": np.r_[1, random.integers(3, size=size - 1)],
            "tails": 10 ** random.uniform(-60, 0, size),
        }[kind]
        for size in (m, n)
    )
    cost = cdist(random.random((m, 2)), random.random((n, 2)) + shift, "sqeuclidean")
    return a / a.sum(), b / b.sum(), cost


@pytest.mark.parametrize("kind", ["uniform", "random", "zeros", "tails"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_linear_program_ends_on_an_optimal_vertex(direct, shape, kind):
    a, b, cost = problem_data(*shape, kind)
    solution = om.solve(om.Problem(a, b, cost))
    assert solution.value == pytest.approx(ot.emd2(a, b, cost), rel=1e-13)
    assert is_vertex(solution.plan)
    np.testing.assert_allclose(solution.plan.sum(axis=1), a, rtol=4e-15)
    np.testing.assert_allclose(solution.plan.sum(axis=0), b, rtol=4e-15)
    slack = cost - np.add.outer(*solution.potentials)
    assert slack.min() > -1e-15
    assert np.abs(slack[solution.plan > 0]).max() < 1e-15


def test_whole_weights_give_whole_entries_despite_ties(direct):
    random = np.random.default_rng(0)
    cost = random.integers(1, 4, size=(80, 80)) / 10
    plan = om.solve(om.Problem(np.ones(80), np.ones(80), cost + np.eye(80)[0])).plan
    assert set(plan.ravel()) == {0, 1}
    assert (plan * cost).sum() == pytest.approx(cost[linear_sum_assignment(cost)].sum())


@pytest.mark.parametrize("big", [1e6, 1e12, 1e14, 1e17, 1e30])
def test_a_big_m_in_use_hides_no_small_cost(kernel, big):
    random = np.random.default_rng(0)
    cost = 1 + random.integers(50, size=(12, 12)) / 1024
    cost[:8, 3:] = big
    solution = om.solve(om.Problem(np.ones(12), np.ones(12), cost))
    assert sum(map(Fraction, cost[solution.plan > 0])) == om.prove(solution).lower


def test_a_sample_starts_clouds_that_lie_apart(direct):
    solution = om.solve(om.Problem(*problem_data(400, 401, "random", shift=1)))
    assert len(solution.history) < 18


@pytest.mark.parametrize("gamma", [0.004, 0.1, 30])
@pytest.mark.parametrize("kind", ["random", "zeros", "tails"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_sinkhorns_method_agrees_with_pot(direct, shape, kind, gamma):
    a, b, cost = problem_data(*shape, kind)
    solution = om.solve(om.Problem(a, b, cost, regularizer=om.Entropy(gamma)))
    assert solution.method == "sinkhorn"
    used = np.ix_(a > 0, b > 0)
    expected = ot.sinkhorn(a[a > 0], b[b > 0], cost[used], gamma, stopThr=1e-12, numItermax=10**5)
    assert np.abs(solution.plan[used] - expected).sum() < 1e-8
    assert np.isfinite(np.concatenate(solution.potentials)).all()


def test_acceleration_and_a_warm_start_save_sweeps(direct):
    problem = om.Problem(*problem_data(90, 101, "random"), regularizer=om.Entropy(0.004))
    cold = om.solve(problem)
    assert len(cold.history) < 150  # The plain method takes over 1,500.
    assert len(om.solve(problem, warm_start=cold).history) < 30


@pytest.mark.parametrize("shape", [(120, 130), (12, 3000), (40_000, 6)], ids=str)
def test_a_small_gamma_is_reached_by_cooling(direct, shape):
    a, b, cost = problem_data(*shape, "uniform")
    cost, gamma = cost + 6 * np.outer(*(np.linspace(0, 1, k) ** 4 for k in shape)), 1e-3
    solution = om.solve(om.Problem(a, b, cost, regularizer=om.Entropy(gamma)))
    plan = np.exp((np.add.outer(*solution.potentials) - cost) / gamma - 1)
    np.testing.assert_allclose(plan.sum(axis=1), a, rtol=1e-9)
    np.testing.assert_allclose(plan.sum(axis=0), b, rtol=1e-9)


def test_rounding_keeps_no_long_column_from_balancing(direct):
    random = np.random.default_rng(0)
    cost = cdist(random.random((20_000, 3)), random.random((20, 3)), "sqeuclidean")
    solution = om.solve(om.Problem(None, None, cost, regularizer=om.Entropy(1e-3)))
    assert solution.method == "sinkhorn"
    np.testing.assert_allclose(solution.plan.sum(axis=0), 1 / 20, rtol=1e-12)


def test_a_large_plan_of_few_partners_is_not_tried(monkeypatch):
    monkeypatch.setattr(stored, "iterates", None)
    problem = om.Problem(*problem_data(520, 520, "uniform"), regularizer=om.Entropy(1e-5))
    assert om.solve(problem).method == "interior-point"


def test_scalings_beyond_the_range_of_floats_are_absorbed(direct):
    x = np.linspace(0, 1, 40)
    a, b = (np.exp(-(((x - mean) / 0.1) ** 2)) for mean in (0.1, 0.9))
    problem = om.Problem(
        a / a.sum(), b / b.sum(), (x[:, None] - x) ** 2, regularizer=om.Entropy(8e-4)
    )
    assert np.ptp(om.solve(problem).potentials[1]) > 800 * 8e-4


@pytest.mark.parametrize("regularizer", [None, om.Entropy(0.01)])
def test_the_history_and_the_limits(regularizer, monkeypatch):
    problem = om.Problem(*problem_data(60, 70, "random"), regularizer=regularizer)
    whole = om.solve(problem)
    history = whole.history
    assert history.iteration.tolist() == list(range(1, len(history) + 1))
    assert np.all(np.diff(history.time) >= 0)
    assert history.objective[-1] == pytest.approx(whole.value)
    with pytest.raises(om.NotConvergedError, match="max_iter=1"):
        om.solve(problem, max_iter=1)
    monkeypatch.setattr(stored, "BUDGET", 1)
    assert np.array_equal(om.solve(problem).plan, whole.plan)
    clock = itertools.count()
    monkeypatch.setattr("time.perf_counter", lambda: next(clock))
    with pytest.raises(om.NotConvergedError, match="time_limit"):
        om.solve(problem, time_limit=6)


def test_where_sinkhorns_method_stalls_the_general_one_has_all_its_iterations():
    problem = om.Problem(*problem_data(30, 30, "uniform"), regularizer=om.Entropy(1e-9))
    assert om.solve(problem, max_iter=60).method != "sinkhorn"
