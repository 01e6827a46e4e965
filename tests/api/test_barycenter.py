"""Barycenters against POT, a plain cvxpy model and closed forms."""

import pickle
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest

import otmodel as om

TERMS = [None, om.SquaredL2(0.5), om.Entropy(0.1)]


def data(seed, count=3, m=5, n=7):
    """Histograms with empty bins, a rectangular cost, and unequal weights."""
    random = np.random.default_rng(seed)
    histograms = random.random((count, n)) * (random.random((count, n)) < 0.7)
    histograms[:, 0] += 0.1
    weights = random.random(count) + 0.05
    weights[0] *= seed % 2
    cost = random.random((m, n)) - 0.3 * (seed % 3)
    return histograms / histograms.sum(axis=1, keepdims=True), cost, weights


def reference(histograms, cost, weights, term):
    a, objective, constraints = cp.Variable(len(cost)), 0, []
    for b, weight in zip(histograms, weights / weights.sum(), strict=True):
        plan = cp.Variable((len(cost), np.count_nonzero(b)), nonneg=True)
        constraints += [plan.sum(axis=1) == a, plan.sum(axis=0) == b[b > 0]]
        objective += weight * cp.sum(cp.multiply(plan, cost[:, b > 0]))
        if isinstance(term, om.SquaredL2):
            objective += weight * term.gamma / 2 * cp.sum_squares(plan)
        elif term is not None:
            objective -= weight * term.gamma * cp.sum(cp.entr(plan))
    return cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL"), a.value


def test_the_linear_program_agrees_with_pot():
    ot = pytest.importorskip("ot")
    histograms, cost, weights = data(3, count=4, m=30, n=30)
    weights /= weights.sum()
    expected = ot.lp.barycenter(histograms.T, cost.T, weights)
    value = weights @ [ot.emd2(expected, b, cost) for b in histograms]
    assert om.barycenter(histograms, cost, weights).value == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("term", TERMS, ids=str)
def test_against_a_plain_model(term, seed):
    histograms, cost, weights = data(seed)
    value, histogram = reference(histograms, cost, weights, term)
    result = om.barycenter(histograms, cost, weights, regularizer=term)
    assert result.certificate.relative_gap <= 1e-9
    assert result.value == pytest.approx(value, abs=1e-7)
    np.testing.assert_allclose(result.histogram, histogram, atol=1e-3)
    for plan, listed, b in zip(result.plans, result.sparse_plans, histograms, strict=True):
        np.testing.assert_allclose(plan.sum(axis=1), result.histogram, atol=1e-14)
        np.testing.assert_allclose(plan.sum(axis=0), b, atol=1e-14)
        np.testing.assert_array_equal(plan, listed.toarray())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("term", TERMS, ids=str)
def test_the_certificate_holds_after_any_number_of_iterations_in_any_units(term, seed):
    histograms, cost, weights = data(seed, count=2 + seed % 3, m=3 + seed, n=6)
    optimum = reference(histograms, cost, weights, term)[0]
    price, mass = [(1, 1), (1e-20, 1e9), (1e30, 1e-12)][seed // 2]
    if isinstance(term, om.Entropy):
        term, optimum = om.Entropy(term.gamma * price), optimum + term.gamma * np.log(mass)
    elif term is not None:
        term = om.SquaredL2(term.gamma * price / mass)
    for steps in (1, 2, 5, None):
        options = {"regularizer": term, "max_iter": steps, "strict": steps is None}
        bounds = om.barycenter(histograms * mass, cost * price, weights, **options).certificate
        assert (
            bounds.lower / (price * mass) - 1e-7 <= optimum <= bounds.upper / (price * mass) + 1e-7
        )
        assert np.isfinite(bounds.gap)


@pytest.mark.parametrize("seed", range(10))
def test_the_certificate_holds_exactly_for_point_masses(seed):
    random = np.random.default_rng(seed)
    cost, weights = random.normal(size=(4, 3)) + 1e6 * (seed % 2), random.random(3)
    exact = np.vectorize(Fraction)
    optimum = min(exact(cost) @ exact(weights)) / exact(weights).sum()
    for steps in (1, 2, 5, None):
        bounds = om.barycenter(np.eye(3), cost, weights, max_iter=steps, strict=False).certificate
        assert Fraction(bounds.lower) <= optimum <= Fraction(bounds.upper)


@pytest.mark.parametrize("term", [None, om.SquaredL2(1), om.Entropy(0.01)], ids=str)
def test_on_a_grid_the_value_is_that_of_separate_solves(term):
    pixels = np.indices((9, 9)).reshape(2, -1).T / 8
    cost, (histograms, _, weights) = om.PointCloud(pixels, pixels), data(1, n=81)
    result = om.barycenter(histograms, cost, weights, regularizer=term)
    problems = [om.Problem(result.histogram, b, cost, regularizer=term) for b in histograms]
    values = [om.solve(problem).value for problem in problems]
    assert result.value == pytest.approx(np.average(values, weights=weights), abs=1e-9)


@pytest.mark.parametrize("count", [1, 3])
def test_equal_histograms_are_their_own_barycenter(count):
    result = om.barycenter([[1, 0, 3]] * count, om.PointCloud([0, 1, 2], [0, 1, 2]))
    assert result.histogram == pytest.approx([1, 0, 3], abs=1e-8)
    assert result.certificate.lower <= 0 <= result.certificate.upper


def test_limits_and_pickling():
    with pytest.raises(om.NotConvergedError, match="max_iter=1") as caught:
        om.barycenter(*data(0), max_iter=1)
    stopped = pickle.loads(pickle.dumps(caught.value.solution, protocol=4))
    assert len(stopped.plans) == 3
    assert not stopped.histogram.flags.writeable
    cut, optimum = om.barycenter(*data(0), time_limit=0, strict=False), om.barycenter(*data(0))
    assert cut.certificate.lower <= optimum.value <= cut.certificate.upper


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"histograms": [0.5, 0.5]}, om.InputError, "histograms must be a matrix"),
        ({"histograms": np.ones((2, 3))}, om.InputError, "Transpose"),
        ({"histograms": [[1, 1], [1, 2]]}, om.InputError, "Normalize"),
        ({"histograms": [[0, 0]]}, om.InputError, "positive mass"),
        ({"histograms": [[2, -1]]}, om.InputError, r"histograms\[0, 1\]"),
        ({"histograms": [[1e308, 1e308]]}, om.InputError, "overflows"),
        ({"weights": [1]}, om.InputError, "weights must hold 2"),
        ({"weights": [0, 0]}, om.InputError, "not all zero"),
        ({"weights": [2, -1]}, om.InputError, r"weights\[1\]"),
        ({"cost": [[0, np.inf], [1, 0]]}, om.UnsupportedError, "forbidden"),
        ({"regularizer": om.GroupLasso(1, 1, [0, 1])}, om.UnsupportedError, "group lasso"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        om.barycenter(**{"histograms": np.eye(2), "cost": 1 - np.eye(2), **change})
