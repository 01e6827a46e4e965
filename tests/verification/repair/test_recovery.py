"""The plan from potentials, and β from α, with no solver to fall back on."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.special import logsumexp

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.verification.bounds.lower import feasible_potentials
from otmodel.verification.certificate import certify
from otmodel.verification.repair.recovery import best_beta, mended, recover
from tests.support import CONSTRAINTS, GRID, grid_problem, random_data


def recovered(problem, alpha, beta=None):
    instance = instance_of(problem)
    with np.errstate(all="ignore"):
        beta = best_beta(instance, alpha) if beta is None else beta
        plan = recover(instance, *feasible_potentials(instance, alpha, beta))
    certificate = certify(instance, mended(instance, plan), (alpha, beta))[0]
    return plan.toarray() if sparse.issparse(plan) else plan, certificate


@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_dual_and_semi_dual_potentials_give_the_plan(regularizer, constraints):
    # The plan's error is of the first order in the potentials', and the gap of the second.
    solution = om.solve(grid_problem(regularizer, constraints, seed=1), tol=1e-12, strict=False)
    for potentials in (solution.potentials, solution.potentials[:1]):
        plan, certificate = recovered(solution.problem, *potentials)
        assert certificate.relative_gap < 1e-7
        np.testing.assert_allclose(plan, solution.plan, atol=1e-4)


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_tied_costs_and_empty_points(constraints):
    a, b, cost = random_data(2)
    a[:2], b[-2:] = (0, a[:2].sum()), (b[-2:].sum(), 0)
    terms = CONSTRAINTS[constraints] | ({"capacity": 0.1} if "capacity" in constraints else {})
    solution = om.solve(om.Problem(a, b, np.round(3 * cost) / 8, **terms))
    assert recovered(solution.problem, solution.potentials[0])[1].relative_gap < 1e-7


@pytest.mark.parametrize(("dtype", "gap"), [(float, 1e-9), (np.float32, 1e-5)])
def test_an_assignment_between_clouds_is_recovered_exactly(dtype, gap):
    x, y = np.random.default_rng(0).random((2, 300, 2))
    problem = om.Problem(None, None, om.PointCloud(x, y))
    potentials = (p.astype(dtype).astype(float) for p in om.solve(problem).potentials)
    plan, certificate = recovered(problem, *potentials)
    best = linear_sum_assignment(((x[:, None] - y) ** 2).sum(axis=2))
    assert plan[best].sum() == pytest.approx(1)
    assert certificate.relative_gap < gap


def test_entropy_matches_its_closed_form_at_any_alpha():
    a, b, cost = random_data(0, 300, 400)
    alpha, gamma = np.random.default_rng(1).random(300), 0.2
    problem = om.Problem(a, b, cost, regularizer=om.Entropy(gamma))
    logits = (alpha[:, None] - cost) / gamma
    expected = b * np.exp(logits - logsumexp(logits, axis=0))
    np.testing.assert_allclose(recovered(problem, alpha)[0], expected, rtol=1e-10)


def test_targets_that_no_source_can_supply():
    problem = om.Problem([0, 0], [1, 1], np.ones((2, 2)), target=om.KLPenalty(3))
    assert recovered(problem, np.zeros(2))[1].lower == pytest.approx(6)


def test_poor_potentials_leave_mass_that_no_tight_pair_can_carry():
    problem = om.Problem(None, None, [[0, 0], [1, 1]])
    plan, _ = recovered(problem, np.zeros(2), np.zeros(2))
    assert plan[1].sum() == 0
