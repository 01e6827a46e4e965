"""`auto` at sizes where coarse levels, working sets and conjugate gradients run."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import otmodel as om
from tests.support import CONSTRAINTS, regularizers

METRICS = ("sqeuclidean", "euclidean", "cityblock", "cosine")


def clouds(m=260, n=300, seed=0):
    random = np.random.default_rng(seed)
    a, b = random.random(m) + 0.1, random.random(n) + 0.1
    return a / a.sum(), b / b.sum(), random.random((m, 3)), random.random((n, 3)) ** 2


def same(value):
    return pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize("metric", METRICS)
def test_the_linear_program_agrees_with_pot(metric):
    ot = pytest.importorskip("ot")
    a, b, x, y = clouds()
    expected = ot.emd2(a, b, cdist(x, y, metric))
    for cost in (cdist(x, y, metric), om.PointCloud(x, y, metric)):
        assert om.solve(om.Problem(a, b, cost)).value == same(expected)


@pytest.mark.parametrize("metric", METRICS)
def test_entropy_agrees_with_pot(metric):
    ot = pytest.importorskip("ot")
    a, b, x, y = clouds()
    expected = ot.sinkhorn(a, b, cdist(x, y, metric), 0.03, stopThr=1e-14, numItermax=10_000)
    problem = om.Problem(a, b, om.PointCloud(x, y, metric), regularizer=om.Entropy(0.03))
    solution = om.solve(problem)
    assert np.linalg.norm(solution.plan - expected) <= solution.certificate.plan_error + 1e-12
    linear = (expected * cdist(x, y, metric)).sum()
    assert solution.value == same(linear + 0.03 * (expected * np.log(expected)).sum())


@pytest.mark.parametrize("mass", [0.05, 0.6, 0.999])
def test_partial_transport_agrees_with_pot(mass):
    ot = pytest.importorskip("ot")
    a, b, x, y = clouds(150, 170)
    cost = cdist(x, y)
    expected = (ot.partial.partial_wasserstein(a, b, cost, m=mass) * cost).sum()
    solution = om.solve(om.Problem(a, b, cost, source=om.AtMost(), target=om.AtMost(), mass=mass))
    assert solution.value == same(expected)
    assert solution.plan.sum() == pytest.approx(mass, rel=1e-12)


def test_an_assignment_with_many_ties():
    cost = np.random.default_rng(0).integers(1, 200, (300, 300))
    expected = cost[linear_sum_assignment(cost)].sum()
    assert om.solve(om.Problem(np.ones(300), np.ones(300), cost)).value == same(expected)


@pytest.mark.parametrize("metric", METRICS)
def test_the_squared_norm_meets_its_optimality_conditions(metric):
    a, b, x, y = clouds()
    solution = om.solve(om.Problem(a, b, om.PointCloud(x, y, metric), regularizer=om.SquaredL2(50)))
    (alpha, beta), plan, cost = solution.potentials, solution.plan, cdist(x, y, metric)
    excess = np.maximum(alpha[:, None] + beta - cost, 0)
    assert (plan * (cost + 25 * plan)).sum() == same(alpha @ a + beta @ b - (excess**2).sum() / 100)
    np.testing.assert_allclose(plan.sum(axis=1), a, rtol=1e-12)
    np.testing.assert_allclose(plan.sum(axis=0), b, rtol=1e-12)
    assert np.mean(plan == 0) > 0.8


@pytest.mark.parametrize("term", [None, om.SquaredL2(20), om.Entropy(0.01)], ids=str)
def test_a_sparse_cost_equals_a_dense_one_with_forbidden_pairs(term):
    a, b, x, y = clouds()
    allowed = np.random.default_rng(1).random((len(a), len(b))) < 0.1
    listed, dense = sparse.csr_array(cdist(x, y) * allowed), np.where(allowed, cdist(x, y), np.inf)
    first, second = (om.solve(om.Problem(a, b, cost, regularizer=term)) for cost in (listed, dense))
    assert first.value == same(second.value)
    assert not first.plan[~allowed].any()


@pytest.mark.parametrize("constraints", CONSTRAINTS)
@pytest.mark.parametrize("term", [None, om.SquaredL2(30), om.Entropy(0.02)], ids=str)
def test_transposing_and_permuting_change_nothing(term, constraints):
    a, b, x, y = clouds(200, 230)
    terms = {"source": om.Equal(), "target": om.Equal(), **CONSTRAINTS[constraints]}
    if "capacity" in terms:
        terms["capacity"] /= 100
    first = om.solve(om.Problem(a, b, om.PointCloud(x, y), regularizer=term, **terms))
    terms["source"], terms["target"] = terms["target"], terms["source"]
    order = np.random.default_rng(1).permutation(len(b))
    cost = cdist(y[order], x, "sqeuclidean")
    second = om.solve(om.Problem(b[order], a, cost, regularizer=term, **terms))
    assert first.value == pytest.approx(second.value, rel=1e-8, abs=1e-9)


@pytest.mark.parametrize(("price", "mass"), [(1e-12, 1e7), (3e20, 1e-15)])
def test_units_change_nothing(price, mass):
    a, b, x, y = clouds()

    def value(price, mass):
        terms = {
            "regularizer": om.SquaredL2(10 * price / mass),
            "source": om.KLPenalty(price),
            "target": om.SquaredPenalty(300 * price / mass),
        }
        return om.solve(om.Problem(a * mass, b * mass, cdist(x, y) * price, **terms)).value

    assert value(price, mass) / (price * mass) == same(value(1, 1))


@pytest.mark.parametrize("regularizer", regularizers(3))
def test_every_run_gives_the_same_bits(regularizer):
    a, b, x, y = clouds(130, 150)
    term = regularizers(len(a), 0.03)[regularizer]
    first, second = (
        om.solve(om.Problem(a, b, om.PointCloud(x, y), regularizer=term)) for _ in range(2)
    )
    assert first.certificate == second.certificate
    np.testing.assert_array_equal(first.plan, second.plan)
