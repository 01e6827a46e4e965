"""lower ≤ optimum ≤ upper for every candidate, and the gap is small for an accurate one."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.model.costs import screening
from otmodel.model.problem import instance_of
from otmodel.verification.bounds.lower import feasible_potentials
from otmodel.verification.certificate import certify
from otmodel.verification.repair.mending import mend
from tests.support import GRID, grid_problem, random_data, regularizers
from tests.verification.hostile import (
    exact_costs,
    hostile_problem,
    rational_optimum,
    solved,
    spoiled,
)


def certificates(solution, seed):
    """Of the solution, of runs cut off early, and of spoiled copies, mended or not."""
    problem, instance = solution.problem, instance_of(solution.problem)
    yield solution.certificate
    for steps in (1, 2, 5):
        cut_off = om.solve(problem, max_iter=steps, strict=False).certificate
        assert cut_off.upper < np.inf
        yield cut_off
    for plan, potentials in spoiled(solution, seed):
        yield certify(instance, plan, potentials)[0]
        yield certify(instance, mend(instance, plan), potentials)[0]


@pytest.mark.parametrize("seeds", np.arange(60).reshape(6, -1), ids=lambda seeds: seeds[0])
def test_the_rational_optimum_of_a_linear_program_is_inside(seeds):
    for seed, solution in solved(seeds, linear=True, size=5):
        proof = om.prove(solution)
        optimum = rational_optimum(solution.problem)
        # Weights that admit no plan as exact numbers are moved, and the certificates say so.
        assert (optimum is None) == any("no plan" in note for note in proof.adjustments)
        if optimum is not None:
            assert proof.lower == optimum == proof.upper
            for certificate in certificates(solution, seed):
                assert certificate.lower <= optimum <= certificate.upper, seed


@pytest.mark.parametrize("seeds", np.arange(100, 180).reshape(8, -1), ids=lambda seeds: seeds[0])
def test_every_certificate_overlaps_the_proof(seeds):
    for seed, solution in solved(seeds):
        proof = om.prove(solution)
        assert proof.relative_gap <= 2 * solution.certificate.relative_gap + 1e-13, seed
        for certificate in certificates(solution, seed):
            assert certificate.lower <= proof.upper, seed
            assert proof.lower <= certificate.upper, seed
            assert certificate.relative_gap >= 0


@pytest.mark.parametrize(
    ("regularizer", "constraints"),
    [
        ("entropy", "equal"),
        ("entropy", "capacity"),
        ("entropy", "kl"),
        ("entropic-lasso", "partial"),
        ("squared", "tv"),
    ],
)
def test_a_large_dense_plan_is_certified_tightly(regularizer, constraints):
    problem = grid_problem(
        regularizer, constraints, m=250, n=270, gamma=3e4 if regularizer == "squared" else 0.6
    )
    solution = om.solve(problem)
    dense, listed = (
        certify(instance_of(problem), plan, solution.potentials)[0]
        for plan in (solution.plan, solution.sparse_plan)
    )
    assert dense.relative_gap <= 1e-9
    assert max(dense.lower, listed.lower) <= min(dense.upper, listed.upper)
    assert dense.upper == pytest.approx(listed.upper, rel=1e-11)


def test_a_dense_plan_in_two_blocks_overlaps_the_proof():
    a, _, cost = random_data(0, 260, 260)
    cost[:130, 130:] = cost[130:, :130] = np.inf
    solution = om.solve(om.Problem(a, a, cost, regularizer=om.Entropy(0.5)))
    proof, certificate = om.prove(solution), solution.certificate
    assert max(proof.lower, certificate.lower) <= min(proof.upper, certificate.upper)


@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock", "cosine"])
def test_clouds_large_enough_to_be_screened_overlap_the_proof(metric, offset):
    x, y = np.random.default_rng(0).normal(size=(2, 135, 2))
    # Two clusters, so that no centre is near all the points.
    x[::2] += offset
    y[::2] += offset
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, y, metric)), strict=False)
    proof, (alpha, beta) = om.prove(solution), solution.potentials
    for excess in (0, 1e-12, 1e-6):
        certificate = certify(instance_of(solution.problem), solution.plan, (alpha + excess, beta))[
            0
        ]
        assert certificate.lower <= proof.upper
        assert proof.lower <= certificate.upper


@pytest.mark.parametrize("cells", [False, True])
@pytest.mark.parametrize("offset", [0, 1e4, 1e9])
@pytest.mark.parametrize("metric", ["sqeuclidean", "cityblock", None])
def test_potentials_are_made_feasible_as_exact_numbers(metric, offset, cells, monkeypatch):
    if cells:
        monkeypatch.setattr(screening, "MANY_PAIRS", 0)
        monkeypatch.setattr(screening, "CELLS", (8, 1))
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 30, 2)) + offset * (np.arange(30) % 3 == 0)[:, None]
    problem = om.Problem(None, None, om.PointCloud(x, y, metric) if metric else x @ y.T)
    instance, alpha = instance_of(problem), random.normal(size=30)
    # The c-transform in floats is infeasible by a rounding error in about half the columns.
    beta = (instance.cost.dense() - alpha[:, None]).min(axis=0)
    alpha, beta = feasible_potentials(instance, alpha, beta)
    for (i, j), cost in exact_costs(problem).items():
        assert Fraction(alpha[i]) + Fraction(beta[j]) <= cost


def test_an_infeasible_plan_cannot_pull_the_upper_bound_under_the_optimum():
    instance = instance_of(om.Problem([0.25, 0.75], [0.5, 0.5], [[0, 1], [1, 0]]))
    for short in (1e-17, 1e-15, 1e-9, 0.25):
        plan = np.array([[0.25, 0], [0.25 - short, 0.5]])
        assert certify(instance, plan, None)[0].upper >= 0.25


def test_a_constant_moved_between_the_potentials_loses_nothing():
    a, b, _ = random_data(0, 3, 3)
    instance = instance_of(om.Problem(a, b, np.ones((3, 3))))
    certificate = certify(instance, np.outer(a, b), (np.full(3, 1e15), np.full(3, 1 - 1e15)))[0]
    assert certificate.lower <= sum(map(Fraction, a)) <= certificate.upper
    assert certificate.relative_gap < 1e-13


def test_potentials_may_sit_exactly_on_the_bounds_of_a_penalty():
    penalty = om.TVPenalty(0.5)
    instance = instance_of(om.Problem([1], [1], [[-1]], source=penalty, target=penalty))
    certificate = certify(instance, np.ones((1, 1)), (np.zeros(1), np.zeros(1)))[0]
    assert -1 - 1e-14 < certificate.lower <= -1 <= certificate.upper < -1 + 1e-14


def test_a_trickle_that_must_take_an_enormous_cost_leaves_the_upper_bound_tight():
    trickle = 2.0**-30
    problem = om.Problem([0.5 + trickle, 0.5 - trickle], [0.5, 0.5], [[1, 1e16], [1e16, 1]])
    plan = np.array([[0.5, trickle], [0, 0.5 - trickle]])
    optimum = rational_optimum(problem)
    assert optimum <= certify(instance_of(problem), plan, None)[0].upper <= optimum * (1 + 1e-13)


@pytest.mark.parametrize(
    "terms",
    [{"regularizer": om.SquaredL2(1)}, {"regularizer": om.Entropy(1)}, {"source": om.KLPenalty(1)}],
    ids=str,
)
def test_an_unused_enormous_cost_does_not_flatter_a_poor_plan(terms):
    cost = np.zeros((3, 3))
    cost[0, 1] = 1e16
    instance = instance_of(om.Problem(None, None, cost, **terms))
    plan = np.eye(3)[:, [0, 2, 2] if "source" in terms else [0, 1, 2]] / 3
    assert certify(instance, plan, (np.zeros(3), np.zeros(3)))[0].relative_gap > 0.01


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_an_optimum_of_zero_ends(unit):
    a, _, cost = random_data(0, 6, 6)
    certificate = om.solve(om.Problem(a, a, (cost - np.diag(np.diag(cost))) * unit)).certificate
    assert certificate.lower <= 0 <= certificate.upper <= 1e-9 * unit


@pytest.mark.parametrize(("regularizer", "constraints"), GRID[::7])
def test_units_do_not_change_the_relative_gap(regularizer, constraints):
    problem = grid_problem(regularizer, constraints)
    rough, unit = om.solve(problem, max_iter=1, strict=False), 2.0**-200
    scaled = om.Problem(
        problem.a,
        problem.b,
        problem.cost / unit,
        regularizer=problem.regularizer and problem.regularizer.rescaled(unit, 1),
        source=problem.source.rescaled(unit, 1),
        target=problem.target.rescaled(unit, 1),
        capacity=problem.capacity,
        mass=problem.mass,
    )
    potentials = tuple(potential / unit for potential in rough.potentials)
    certificate = certify(instance_of(scaled), rough.plan, potentials)[0]
    assert certificate.relative_gap == pytest.approx(rough.certificate.relative_gap, rel=1e-6)


@pytest.mark.parametrize("name", ["squared", "entropy", "lasso", "entropic-lasso"])
def test_plan_error_bounds_the_distance_from_any_plan(name):
    a, b, cost = random_data(0)
    cost[0, 0] = np.inf
    problem = om.Problem(a, b, cost, regularizer=regularizers(6)[name])
    best = om.solve(problem)
    forbidden, negative = best.plan.copy(), best.plan.copy()
    forbidden[0, 0], negative[0, 0] = 0.5, -0.5
    rough = om.solve(problem, max_iter=2, strict=False).plan
    for plan in (
        forbidden,
        sparse.coo_array(negative),
        rough,
        mend(instance_of(problem), np.outer(a, b)),
    ):
        error = certify(instance_of(problem), plan, best.potentials)[0].plan_error
        distance = np.linalg.norm(plan - best.plan)
        assert distance - best.certificate.plan_error <= error < np.inf


def test_weights_that_miss_only_by_rounding_are_moved_and_that_is_stated():
    problem = om.Problem([0.1, 0.2, 0.7], [0.3, 0.7], [[1, np.inf], [2, np.inf], [np.inf, 3]])
    assert rational_optimum(problem) is None
    solution = om.solve(problem)
    proof = om.prove(solution)
    assert solution.certificate.lower <= proof.lower == proof.upper <= solution.certificate.upper
    assert float(proof.lower) == pytest.approx(2.6, rel=1e-15)
    for certificate in (solution.certificate, proof):
        assert "b is rescaled" in certificate.adjustments[0]
        assert "no plan as exact numbers" in certificate.adjustments[1]


def test_nothing_given_bounds_nothing():
    certificate = certify(instance_of(hostile_problem(0)), None, None)[0]
    assert (certificate.lower, certificate.upper) == (-np.inf, np.inf)


def test_bounds_that_cross_are_an_error_and_not_a_small_gap():
    class Mismatched(om.SquaredL2):
        def conjugate(self, x):
            return super().conjugate(x) / 2

    with pytest.raises(om.OTModelError, match="conjugate matches"):
        om.solve(om.Problem(None, None, [[0, 1], [1, 0]], regularizer=Mismatched(4)))
