"""What the first-order solvers share, each part against a direct computation."""

from itertools import islice

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.model.response import Response
from otmodel.model.views.smooth import Primal
from otmodel.numerics.pairs import Rectangle
from otmodel.solvers.first_order.dual import Dual, Potentials
from otmodel.solvers.first_order.primal import project
from otmodel.solvers.first_order.quasi_newton import Sample, minimize
from tests.support import random_data, regularizers


@pytest.fixture(autouse=True)
def _as_in_the_driver():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("seed", range(5))
def test_quasi_newton_solves_bounded_least_squares_to_rounding(seed):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((40, 25)) * np.logspace(-1, 2, 25)
    target, low, high = 10 * random.standard_normal(40), np.full(25, -0.1), np.full(25, 0.3)
    low[::3] = -np.inf

    def function(x):
        residual = matrix @ x - target
        return Sample(x, residual @ residual / 2, residual @ matrix, (matrix**2).sum(axis=0), None)

    samples = list(islice(minimize(function, np.ones(25), low, high), 100))
    expected = lsq_linear(matrix, target, (low, high), method="bvls", tol=1e-14).x
    np.testing.assert_allclose(samples[-1].x, expected, atol=1e-11)
    assert all(np.all((low <= sample.x) & (sample.x <= high)) for sample in samples)
    assert np.all(np.diff([sample.value for sample in samples]) <= 1e-9)


@pytest.mark.parametrize("regularizer", ["squared", "entropy", "lasso"])
def test_the_working_set_gives_the_dual_of_all_pairs(regularizer):
    problem = om.Problem(*random_data(0, 60, 70), regularizer=regularizers(60, 0.003)[regularizer])
    instance, random = instance_of(problem), np.random.default_rng(0)
    dual, whole = Dual(instance), Response(instance, Rectangle(instance.shape))
    potentials, sizes = Potentials(np.zeros(60), np.zeros(70)), []
    for jump in 10 ** random.uniform(-5, 0, 30):
        alpha = potentials.alpha + jump * random.standard_normal(60)
        point = dual.best(1, potentials.moved(0, alpha))
        potentials, plan = point.potentials, point.response.support.matrix(point.t)
        beta, expected = whole.balanced(1, alpha, np.zeros(70))
        np.testing.assert_allclose(potentials.beta, beta, atol=1e-13)
        assert np.abs(plan - expected).max() < 1e-13
        sizes.append(len(point.response.support))
    assert np.median(sizes) < 60 * 70 / 4


def test_project_is_the_projection_of_each_column_on_its_simplex():
    a, b, cost = random_data(0)
    instance = instance_of(om.semi_relaxed(a, b, cost, 1))
    y = np.random.default_rng(1).standard_normal(cost.shape) / 5
    primal = Primal(instance, instance.cost.allowed())
    t, _ = project(primal, 1, y.ravel(), np.ones(y.size), np.zeros(len(b)))
    leading = np.cumsum(-np.sort(-y, axis=0), axis=0)
    threshold = ((leading - b) / np.arange(1, len(a) + 1)[:, None]).max(axis=0)
    np.testing.assert_allclose(t.reshape(y.shape), np.maximum(y - threshold, 0), atol=1e-15)
