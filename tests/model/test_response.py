from unittest import mock

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.model.response import Response
from otmodel.numerics.pairs import Rectangle
from tests.support import GRID, grid_problem, random_data

SMOOTH = [(regularizer, constraints) for regularizer, constraints in GRID if regularizer != "none"]


@pytest.fixture(autouse=True)
def _as_in_the_driver():
    with np.errstate(all="ignore"):
        yield


def response_of(problem, listed=False):
    instance = instance_of(problem)
    return Response(instance, instance.cost.allowed() if listed else Rectangle(instance.shape))


def potentials(problem, spread=0.3):
    random = np.random.default_rng(1)
    return [spread * random.standard_normal(size) for size in problem.shape]


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("gamma", [10, 0.1, 1e-6])
@pytest.mark.parametrize("spread", [0.3, 1e4])
def test_best_is_the_log_sum_exp_under_entropy(gamma, spread, listed):
    a, b, cost = random_data(0, 20, 30)
    problem = om.Problem(a, b, cost, regularizer=om.Entropy(gamma))
    alpha, beta = potentials(problem, spread)
    best, t = response_of(problem, listed).balanced(1, alpha, beta)
    expected = gamma * (np.log(b) + 1 - logsumexp((alpha[:, None] - cost) / gamma, axis=0))
    np.testing.assert_allclose(best, expected, rtol=1e-13, atol=1e-13 * gamma)
    np.testing.assert_allclose(t.reshape(20, 30).sum(axis=0), b, rtol=1e-13)


@pytest.mark.parametrize("gamma", [1e4, 10, 1e-6])
def test_best_is_the_simplex_projection_under_the_squared_norm(gamma):
    a, b, cost = random_data(0, 20, 30)
    problem = om.Problem(a, b, cost, regularizer=om.SquaredL2(gamma))
    alpha, beta = potentials(problem)
    leading = np.cumsum(np.sort(cost - beta, axis=1), axis=1)
    expected = ((gamma * a[:, None] + leading) / np.arange(1, 31)).min(axis=1)
    np.testing.assert_allclose(response_of(problem).best(0, alpha, beta), expected, rtol=1e-12)


def test_entropy_takes_one_newton_step():
    problem = om.Problem(*random_data(0, 20, 30), regularizer=om.Entropy(0.1))
    response = response_of(problem)
    with mock.patch.object(response, "rates", wraps=response.rates) as rates:
        response.best(1, *potentials(problem))
    assert rates.call_count == 1


def test_best_is_the_c_transform_without_a_regularizer():
    a, b, cost = random_data(0)
    problem = om.Problem(a, b, cost)
    alpha, beta = potentials(problem)
    best = response_of(problem).best(1, alpha, beta)
    np.testing.assert_array_equal(best, (cost - alpha[:, None]).min(axis=0))


@pytest.mark.parametrize(("regularizer", "constraints"), SMOOTH)
def test_no_scalar_search_improves_on_best(regularizer, constraints):
    problem = grid_problem(regularizer, constraints)
    response, (alpha, start) = response_of(problem), potentials(problem)
    beta, t = response.balanced(1, alpha, start)
    low, high = problem.target.potential_bounds()
    assert np.all((low <= beta) & (beta <= high))
    np.testing.assert_allclose(t, response.plan(alpha, beta), atol=1e-13)

    def loss(value):
        moved = np.r_[value, beta[1:]]
        return -response.dual_value(alpha, moved, response.plan(alpha, moved))

    bounds = max(low, beta[0] - 0.2), min(high, beta[0] + 0.3)
    assert loss(beta[0]) <= minimize_scalar(loss, bounds=bounds).fun + 1e-13


@pytest.mark.parametrize(("regularizer", "constraints"), SMOOTH[::5])
def test_rates_are_the_derivative_of_the_plan(regularizer, constraints):
    problem, step = grid_problem(regularizer, constraints), 1e-6
    response, (alpha, beta) = response_of(problem), potentials(problem)
    change = response.plan(alpha + step, beta) - response.plan(alpha - step, beta)
    rates = response.rates(response.plan(alpha, beta))
    np.testing.assert_allclose(rates, change / (2 * step), rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("regularizer", [om.SquaredL2(1), om.Entropy(0.1)])
@pytest.mark.parametrize(
    "term", [om.SquaredPenalty(2), om.KLPenalty(2), om.TVPenalty(2), om.AtMost()]
)
def test_a_target_that_no_pair_reaches_asks_for_nothing(regularizer, term):
    a, b, cost = random_data(0)
    cost[:, 0] = np.inf
    problem = om.Problem(a / 2, b, cost, regularizer=regularizer, target=term)
    beta, t = response_of(problem).balanced(1, *potentials(problem))
    assert not t[:, 0].any()
    assert term.dual(beta[0], b[0]) == pytest.approx(term.value(0.0, b[0]), abs=1e-12)
