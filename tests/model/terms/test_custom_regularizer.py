"""The class in docs/adding-a-term.md, solved and certified with no change to the package."""

from fractions import Fraction
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import otmodel as om
from tests.manual import DOCS, run
from tests.support import CONSTRAINTS, VIEWS, random_data

Cubic = run(DOCS / "adding-a-term.md", count=1).Cubic
GAMMA = 8.0
#: The independent model is trusted to this relative accuracy.
TRUSTED = 1e-7
#: Some of `CONSTRAINTS`, written out for a plan T and its marginals x and y.
MODELS = {
    "equal": lambda T, x, y, a, b: (0, [x == a, y == b]),
    "semi-squared": lambda T, x, y, a, b: (2 * cp.sum_squares(x - a), [y == b]),
    "kl": lambda T, x, y, a, b: (cp.sum(cp.kl_div(x, a)) + 2 * cp.sum(cp.kl_div(y, b)), []),
    "tv": lambda T, x, y, a, b: (0.2 * cp.norm1(x - a) + 0.1 * cp.norm1(y - b), []),
    "partial": lambda T, x, y, a, b: (0, [x <= a, y <= b, cp.sum(T) == 0.6]),
    "capacity": lambda T, x, y, a, b: (0, [x == a, y == b, T <= 0.09]),
}


def independent_optimum(a, b, cost, gamma, name):
    T = cp.Variable(cost.shape, nonneg=True)
    penalty, constraints = MODELS[name](T, cp.sum(T, axis=1), cp.sum(T, axis=0), a, b)
    objective = cp.sum(cp.multiply(T, cost)) + gamma / 3 * cp.sum(cp.power(T, 3)) + penalty
    program = cp.Problem(cp.Minimize(objective), constraints)
    program.solve(solver="CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert program.status == "optimal"
    return program.value


@cache
def case(name):
    data = random_data(0)
    problem = om.Problem(*data, regularizer=Cubic(GAMMA), **CONSTRAINTS[name])
    return problem, independent_optimum(*data, GAMMA, name)


def assert_encloses(certificate, optimum, tol):
    slack = TRUSTED * abs(optimum)
    assert certificate.lower - slack <= optimum <= certificate.upper + slack
    assert certificate.relative_gap <= tol


@pytest.mark.parametrize("name", MODELS)
def test_auto_and_the_proof(name):
    problem, optimum = case(name)
    solution = om.solve(problem)
    proof = om.prove(solution)
    assert_encloses(solution.certificate, optimum, 1e-9)
    assert_encloses(proof, optimum, 2e-9)
    assert isinstance(proof.lower, Fraction)


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", MODELS)
def test_clarabel_in_every_view(name, view):
    problem, optimum = case(name)
    assert_encloses(om.solve(getattr(problem, view)(), "clarabel").certificate, optimum, 1e-7)


@pytest.mark.parametrize("solver", ["scs", "lbfgs", "alternating"])
def test_other_solvers(solver):
    problem, optimum = case("equal")
    assert_encloses(om.solve(problem, solver, tol=1e-5).certificate, optimum, 1e-5)


def test_other_units():
    problem, optimum = case("equal")
    mass, price = 1e6, 1e-9
    term = Cubic(GAMMA * price / mass**2)
    scaled = om.Problem(problem.a * mass, problem.b * mass, problem.cost * price, regularizer=term)
    assert_encloses(om.solve(scaled).certificate, optimum * mass * price, 1e-9)


def test_200_by_200():
    """Splitting each point into k equal copies spreads each entry evenly over k² pairs."""
    (a, b, cost), k = random_data(1, 20, 20), 10
    optimum = independent_optimum(a, b, cost, 500, "equal")
    split = np.repeat(a / k, k), np.repeat(b / k, k), np.kron(cost, np.ones((k, k)))
    solution = om.solve(om.Problem(*split, regularizer=Cubic(500 * k**4)))
    assert_encloses(solution.certificate, optimum, 1e-9)
    assert_encloses(om.prove(solution), optimum, 2e-9)


@pytest.mark.parametrize("gamma", [1e2, 1e6])
def test_200_by_200_without_structure(gamma):
    """Weak duality, evaluated here in plain floats."""
    a, b, cost = random_data(2, 200, 200)
    solution = om.solve(om.Problem(a, b, cost, regularizer=Cubic(gamma)))
    T, (alpha, beta) = solution.plan, solution.potentials
    excess = np.maximum(alpha[:, None] + beta - cost, 0)
    dual = alpha @ a + beta @ b - 2 / 3 * (excess**1.5).sum() / np.sqrt(gamma)
    np.testing.assert_allclose([*T.sum(axis=1), *T.sum(axis=0)], [*a, *b], rtol=1e-12)
    assert T.min() == 0
    assert (T * cost + gamma / 3 * T**3).sum() == pytest.approx(dual, rel=1e-8)
    assert_encloses(solution.certificate, dual, 1e-9)
