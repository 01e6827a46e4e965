"""cvxpy expressions as side terms: their values, their errors, and problems derived from them."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import otmodel as om
from otmodel.model.problem import instance_of
from tests.support import random_data

RANDOM = np.random.default_rng(0)
W, Y, Q = RANDOM.normal(size=(4, 5)), RANDOM.normal(size=5), RANDOM.random(5) + 0.1
PENALTIES = {
    "linear": lambda t: cp.sum(cp.multiply(W, t)) / 3 - t[1, 2] + 7,
    "squares": lambda t: 2 * cp.sum_squares(t @ Y - 0.1) + Q @ cp.square(t[0] - Y),
    "weighted": lambda t: cp.sum(cp.multiply(np.maximum(W, 0), cp.abs(t - W))) / 2,
    "norms": lambda t: cp.norm1(cp.diff(t)) + cp.norm(t - W, "fro") + cp.norm_inf(t.T @ W - 1),
    "axes": lambda t: Q @ cp.norm(t - W, 2, axis=0) + cp.sum(cp.max(t - W, axis=1)),
    "more axes": lambda t: Q @ cp.norm_inf(t - W, axis=0) + Q @ cp.norm1(t - W, axis=0),
    "variation": cp.tv,
    "hinges": lambda t: cp.sum(cp.pos(t - 0.3) + cp.neg(t - 0.6)) + cp.sum(cp.maximum(t[0], t[1])),
    "concave": lambda t: -cp.min(t @ Y) - 2 * cp.sum(cp.minimum(0.5, t[2])),
    "divergence": lambda t: 3 * cp.sum(cp.kl_div(cp.sum(t, axis=0), Q)),
    "shared atom": lambda t: (lambda atom: atom + 2 * atom)(cp.norm1(t - W)),
}


@pytest.fixture
def base():
    return om.Problem(*random_data(0, 4, 5))


@pytest.mark.parametrize("name", PENALTIES)
def test_a_penalty_has_the_value_that_cvxpy_gives_it(base, name):
    expression, plan = PENALTIES[name](base.variable), RANDOM.random(base.shape)
    terms, base.variable.value = instance_of(base.plus(expression)).side_terms, plan
    assert terms.values(terms.image(plan)).sum() == pytest.approx(expression.value, rel=1e-12)


@pytest.mark.parametrize("shape", [(4, 5), (70, 60)])
def test_constraints_keep_their_entries_in_order(shape):
    base, (first, second, plan) = om.Problem(*random_data(0, *shape)), RANDOM.random((3, *shape))
    t = base.variable
    products = cp.sum(cp.multiply(first, t)), cp.sum(cp.multiply(t, second))
    constraints = [
        t[:2, 1:4] >= 0.5,
        2 * products[0] - products[1] / 4 <= 3,
        cp.sum(t, axis=0) == first[0],
        products[0] + t[0, 0] == 1,
        cp.hstack(products) >= 1,
    ]
    terms, t.value = (
        instance_of(base.subject_to(constraints[:2], *constraints[2:])).side_terms,
        plan,
    )
    expected = np.concatenate([np.ravel(constraint.expr.value) for constraint in constraints])
    assert terms.image(plan) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("build", "error", "cause"),
    [
        (lambda p, t: p.plus(-cp.sum_squares(t)), om.InputError, "not convex.*quad_over_lin"),
        (lambda p, t: p.plus(cp.sum(cp.sqrt(t))), om.InputError, r"not convex.*power\(·, 0.5\)"),
        (lambda p, t: p.plus(t[0, 0] * t[0, 1]), om.InputError, "multiplies"),
        (lambda p, t: p.plus(cp.sum(cp.exp(t))), om.UnsupportedError, "exp.*to_cvxpy"),
        (lambda p, t: p.plus(cp.norm(t[0], 3)), om.UnsupportedError, r"norm\(·, 3\)"),
        (lambda p, t: p.plus(cp.max(cp.abs(t))), om.UnsupportedError, "abs inside max"),
        (lambda p, t: p.plus(cp.sum(cp.kl_div(Q, t[0]))), om.UnsupportedError, "kl_div"),
        (lambda p, t: p.plus(cp.sum(cp.kl_div(t[0], 0 * Q))), om.InputError, "> 0"),
        (lambda p, t: p.plus(t[0]), om.InputError, "one number"),
        (lambda p, t: p.plus(t[0, 0] <= 1), om.InputError, "subject_to"),
        (lambda p, t: p.subject_to(cp.sum(t)), om.InputError, "plus"),
        (lambda p, t: p.subject_to(True), om.InputError, "True"),
        (lambda p, t: p.subject_to(cp.norm1(t) <= 1), om.UnsupportedError, "norm1.*to_cvxpy"),
        (lambda p, t: p.subject_to(cp.norm1(t) >= 1), om.InputError, "not convex"),
        (lambda p, t: p.subject_to(cp.SOC(t[0, 0], t[1])), om.UnsupportedError, "SOC"),
        (lambda p, t: p.subject_to(t[0, 0] <= cp.Variable(name="z")), om.InputError, "uses z"),
        (lambda p, t: p.subject_to(t[0, 0] <= cp.Parameter(name="r")), om.InputError, "r has no"),
        (lambda p, t: p.subject_to(t[0, 0] <= np.inf), om.InputError, "infinite"),
        (lambda p, t: om.Problem(p.a, p.b, p.cost).subject_to(t <= 1), om.InputError, "another"),
    ],
)
def test_what_cannot_be_certified_is_named(base, build, error, cause):
    with pytest.raises(error, match=cause):
        build(base, base.variable)


def test_constants_and_parameters_are_read_at_once():
    base = om.Problem([1, 1], [1, 1], [[0, 1], [1, 0]])
    limit, table = cp.Parameter(value=0.25), np.array([[1.0, 0], [0, 0]])
    problem = base.subject_to(cp.sum(cp.multiply(table, base.variable)) <= limit)
    limit.value, table[0, 0] = 1, 0
    for twin in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert om.solve(twin).value == pytest.approx(1.5)
    assert om.solve(base).value == 0


def test_replace_keeps_side_terms_labels_and_the_variable():
    cost = pd.DataFrame([[0, 1], [1, 0]], ["p", "q"], ["u", "v"])
    base = om.Problem([1, 1], [1, 1], cost)
    problem = base.subject_to(base.variable[0, 0] <= 0.25)
    heavier = problem.replace(a=pd.Series({"q": 1.5, "p": 0.5}))
    assert heavier.variable is base.variable is problem.primal().to_cvxpy().var_dict["T"]
    assert om.solve(heavier).value == pytest.approx(1)
    assert om.solve(problem.replace(cost=2 * cost)).value == pytest.approx(3)
    smooth = problem.replace(regularizer=om.SquaredL2(1))
    assert om.solve(smooth).value == pytest.approx(1.5 + 0.25**2 + 0.75**2)
    for arguments in ({"cost": cost[::-1]}, {"a": [2], "cost": [[0, 1]]}):
        with pytest.raises(om.InputError, match="side terms are written"):
            problem.replace(**arguments)


def test_they_are_printed(base):
    t = base.variable
    problem = base.subject_to(t[0] <= 1).plus(cp.norm1(t @ Y))
    assert "w₂ᵀ|A₂ T - r₂|" in repr(problem)
    assert "A₁ T - r₁ ≤ 0" in repr(problem)
    assert "y₁ ≥ 0" in repr(problem.dual())
    assert r"A_{2}^\top y_{2}" in problem.semi_dual().latex()


@pytest.mark.parametrize(
    ("regularizer", "formula"),
    [(None, "b_j max(α - c_j)"), (om.Entropy(1), "log 1ᵀexp("), (om.SquaredL2(1), "proj_Δ(")],
)
def test_the_semi_dual_shows_the_smoothed_maximum(base, regularizer, formula):
    text = repr(base.replace(regularizer=regularizer).semi_dual())
    assert formula in text
    assert "β" not in text


@pytest.mark.parametrize(
    "call",
    [
        lambda p: om.solve(p, "lbfgs"),
        lambda p: om.solve(p.replace(regularizer=None), "exact"),
        lambda p: p.dual().to_numpy(),
        om.error_bounds,
    ],
)
def test_nothing_ignores_them(base, call):
    problem = base.replace(regularizer=om.SquaredL2(1)).subject_to(base.variable[0, 0] == 0.1)
    with pytest.raises(om.UnsupportedError, match="side terms"):
        call(problem)
