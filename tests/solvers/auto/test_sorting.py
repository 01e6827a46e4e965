"""Problems on a line, and their certificate, against rational arithmetic."""

from fractions import Fraction

import numpy as np
import ot
import pytest

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.solvers.auto.sorting import by_sorting
from otmodel.verification.bounds.line import Sorted, Staircase, line_bounds
from otmodel.verification.direct import certify_directly
from tests.solvers.auto.simplex.test_simplex import is_vertex

pytestmark = pytest.mark.usefixtures("kernel")


def line(seed):
    """With ties, zero weights, offsets of 1e9 and masses that differ, by turns."""
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 14, 2)
    x, y = (random.integers(6, size=k) / 7 if seed % 3 else random.normal(size=k) for k in (m, n))
    a, b = (
        np.r_[1, random.integers(3, size=k - 1)] if seed % 2 else random.random(k) for k in (m, n)
    )
    offset, metric = 1e9 * (seed % 4 == 1), ("sqeuclidean", "cityblock", "euclidean")[seed % 7 % 3]
    b = b / b.sum() * (1 + 1e-7 * (seed % 5 == 0))
    return om.Problem(a / a.sum(), b, om.PointCloud(x + offset, y + offset, metric))


def test_the_answer_is_an_optimal_vertex_with_feasible_potentials(direct):
    for seed in range(150):
        solution = om.solve(problem := line(seed))
        proof, certificate = om.prove(solution), solution.certificate
        assert solution.method == "sorting"
        assert certificate.lower <= proof.lower <= proof.upper <= certificate.upper, seed
        assert is_vertex(solution.plan)
        np.testing.assert_allclose(solution.plan.sum(axis=1), problem.a, rtol=1e-14)
        slack = instance_of(problem).cost.dense() - np.add.outer(*solution.potentials)
        assert slack.min() > -1e-13, seed
        assert np.abs(slack[solution.plan > 0]).max() < 1e-13


def test_any_staircase_encloses_the_optimum_but_only_the_right_one_is_accepted():
    refused = 0
    for seed in range(150):
        instance = instance_of(problem := line(seed))
        proof, (path, *potentials) = om.prove(om.solve(problem)), by_sorting(instance)
        wrong = Staircase(path.line, np.random.default_rng(seed).permutation(path.down))
        lower, upper = line_bounds(wrong)
        assert lower <= proof.lower <= proof.upper <= upper, seed
        if (verdict := certify_directly(instance, wrong, *potentials)) is None:
            refused += 1
        else:
            assert verdict.value == pytest.approx(float(proof.lower), rel=1e-14, abs=1e-25)
    assert refused > 80


def test_a_false_order_or_a_broken_path_proves_nothing():
    instance = instance_of(om.Problem(None, None, om.PointCloud([0, 1, 2], [0, 1, 5])))
    every, down = np.arange(3), np.array([True, False, True, False])
    assert line_bounds(Staircase(Sorted(instance, every, every), down))[1] < 3.001
    for order in ([0, 2, 1], [0, 1, 1], [0, 1, 2, 2]):
        assert line_bounds(Staircase(Sorted(instance, every, np.array(order)), down))[1] == np.inf
    for steps in (down[:3], down | True, down.astype(int)):
        assert line_bounds(Staircase(Sorted(instance, every, every), steps))[1] == np.inf


@pytest.mark.parametrize("n", [20_000, 30_001])
def test_large_samples_agree_with_pot(direct, n):
    random = np.random.default_rng(n)
    x, y, a = random.normal(size=20_000), random.normal(size=n), random.dirichlet(np.ones(20_000))
    solution = om.solve(om.Problem(a, None, om.PointCloud(x, y)))
    assert solution.value == pytest.approx(ot.emd2_1d(x, y, a), rel=1e-9)
    assert solution.certificate.relative_gap == 0


def test_equal_samples_cost_exactly_nothing(direct):
    x = np.random.default_rng(0).normal(size=3000)
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, x[::-1])))
    assert solution.value == solution.certificate.lower == 0
    assert solution.sparse_plan.nnz == 3000


def test_counts_stay_whole_and_thirds_leave_no_crumbs(direct):
    plan = om.solve(om.Problem([2, 3, 1], [1, 4, 1], om.PointCloud([0, 1, 2], [0, 1, 2]))).plan
    assert plan.tolist() == [[1, 1, 0], [0, 3, 0], [0, 0, 1]]
    cloud = om.PointCloud(np.arange(21), np.arange(49) + 0.5)
    assert om.solve(om.Problem(None, None, cloud)).sparse_plan.nnz == 21 + 49 - 7


def test_far_clusters_keep_small_potentials(direct):
    x = np.r_[np.arange(4.0), 1e8 + np.arange(4)]
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, x + 0.25)))
    assert solution.certificate.lower <= Fraction(1, 16) <= solution.certificate.upper
    assert np.abs(solution.potentials).max() < 10


def test_a_grid_of_one_axis_is_a_line(direct):
    solution = om.solve(om.Problem([1, 0, 0], [0, 0, 1], om.Grid(3, spacing=0.1)))
    assert solution.certificate.lower <= 4 * Fraction(0.1) ** 2 <= solution.certificate.upper


def test_the_cosine_cost_is_not_sorted():
    assert (
        om.solve(om.Problem(None, None, om.PointCloud([1, -2], [-1, 3], "cosine"))).method
        == "simplex"
    )


@pytest.mark.parametrize(
    ("metric", "power"), [("euclidean", 1.5), (3, 3), ("chebyshev", 1), ("sqeuclidean", 3.5)]
)
def test_every_convex_power_is_sorted(direct, metric, power):
    for seed in range(12):
        plain = line(seed)
        cloud = om.PointCloud(plain.cost.x, plain.cost.y, metric, power=power)
        solution = om.solve(problem := om.Problem(plain.a, plain.b, cloud))
        proof, certificate = om.prove(solution), solution.certificate
        assert solution.method == "sorting"
        assert certificate.lower <= proof.lower <= proof.upper <= certificate.upper, seed
        costs = instance_of(problem).cost.dense()
        slack = (costs - np.add.outer(*solution.potentials)) / (1 + costs.max())
        assert slack.min() > -1e-13
        assert np.abs(slack[solution.plan > 0]).max() < 1e-13


def test_a_concave_power_is_not_sorted():
    """The mass at 1 stays, and that at 0 jumps over it."""
    cloud = om.PointCloud([0, 1], [1, 2], "euclidean", power=0.5)
    solution = om.solve(om.Problem([1, 1], [1, 1], cloud))
    assert solution.value == pytest.approx(2**0.5)
