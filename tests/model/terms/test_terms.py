"""Each term's formulas against one another: Fenchel–Young, derivatives and cvxpy forms."""

import cvxpy as cp
import numpy as np
import pytest

import otmodel as om
from otmodel.model.terms.base import split
from otmodel.numerics.pairs import Pairs
from tests.support import regularizers

RANDOM = np.random.default_rng(0)
WEIGHTS, MASSES = RANDOM.random((2, 12)) + 0.1
PRICES = RANDOM.normal(size=12) * 0.3
SMOOTH = [om.SquaredPenalty(3), om.KLPenalty(0.7)]
STEP = 1e-6


def derivative(function, x):
    return pytest.approx((function(x + STEP) - function(x - STEP)) / (2 * STEP), abs=1e-7)


def optimum(sense, conic):
    expression, constraints = split(conic)
    return cp.Problem(sense(expression), constraints).solve("CLARABEL")


@pytest.mark.parametrize("name", ["squared", "entropy", "lasso", "entropic-lasso"])
def test_fenchel_young_for_a_regularizer(name):
    term = regularizers(6, gamma=0.9)[name]
    blocks = term._blocks(Pairs.of(np.ones((6, 2)))[0])
    with np.errstate(divide="ignore"):
        conjugate = float(term._conjugate_total(PRICES, PRICES, blocks, None, np.asarray))
        best = term._respond(PRICES, blocks)
    assert best.any()
    assert term._total(best, blocks) + conjugate == pytest.approx(PRICES @ best)
    for other in (MASSES, 0 * best, 1.1 * best, best + 0.01 * MASSES):
        assert term._total(other, blocks) + conjugate > PRICES @ other
    conic = term._cvxpy_conjugate_total(cp.Constant(PRICES), blocks)
    assert optimum(cp.Minimize, conic) == pytest.approx(conjugate, rel=1e-6)
    conic = term._cvxpy_total(cp.Constant(MASSES), blocks)
    assert optimum(cp.Minimize, conic) == pytest.approx(term._total(MASSES, blocks), rel=1e-6)


@pytest.mark.parametrize("term", [om.SquaredL2(2), om.Entropy(0.5)], ids=str)
def test_a_regularizers_derivatives(term):
    assert term.slope(MASSES) == derivative(term.value, MASSES)
    assert term.curvature(MASSES) == derivative(term.slope, MASSES)
    assert term.plan(PRICES) == derivative(term.conjugate, PRICES)


@pytest.mark.parametrize("term", [om.Equal(), om.AtMost(), om.TVPenalty(0.2), *SMOOTH], ids=str)
def test_fenchel_young_for_a_marginal_term(term):
    alpha = np.clip(PRICES, *term.potential_bounds())
    dual, best = term.dual(alpha, WEIGHTS), term.marginal(alpha, WEIGHTS)
    other = np.clip(MASSES, *term.bounds(WEIGHTS))
    assert term.value(best, WEIGHTS) + alpha * best == pytest.approx(dual)
    assert (term.value(other, WEIGHTS) + alpha * other >= dual - 1e-15).all()
    x = cp.Variable(12)
    value, constraints = split(term.cvxpy_value(x, WEIGHTS))
    least = optimum(cp.Minimize, (value + alpha @ x, constraints))
    assert least == pytest.approx(dual.sum(), abs=1e-6)
    assert term.sensitivity(alpha, WEIGHTS) == derivative(lambda a: term.dual(alpha, a), WEIGHTS)


@pytest.mark.parametrize("term", SMOOTH, ids=str)
def test_a_penaltys_derivatives(term):
    assert term.slope(MASSES, WEIGHTS) == derivative(lambda x: term.value(x, WEIGHTS), MASSES)
    assert term.curvature(MASSES, WEIGHTS) == derivative(lambda x: term.slope(x, WEIGHTS), MASSES)
