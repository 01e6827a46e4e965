"""A mended plan meets the hard constraints and stays sparse; an infeasible problem is proved so."""

import numpy as np
import pytest
from scipy import sparse

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.verification.repair.mending import mend
from tests.support import CONSTRAINTS, grid_problem, random_data
from tests.verification.hostile import (
    exact_costs,
    hostile_problem,
    rational_optimum,
    solved,
    spoiled,
)


def dense(plan):
    return plan.toarray() if sparse.issparse(plan) else plan


def assert_feasible(problem, plan):
    plan = dense(plan)
    slack = 1e-13 * max(problem.a.sum(), problem.b.sum())
    assert plan.min() >= 0
    assert not plan[instance_of(problem).cost.dense() == np.inf].any()
    assert problem.capacity is None or np.all(plan <= problem.capacity)
    assert problem.mass is None or abs(plan.sum() - problem.mass) <= slack
    for term, excess in (
        (problem.source, plan.sum(axis=1) - problem.a),
        (problem.target, plan.sum(axis=0) - problem.b),
    ):
        assert term not in (om.Equal(), om.AtMost()) or excess.max() <= slack
        assert term != om.Equal() or excess.min() >= -slack


@pytest.mark.parametrize("seeds", np.arange(200, 260).reshape(3, -1), ids=lambda seeds: seeds[0])
def test_any_plan_is_mended_and_left_unchanged(seeds):
    for seed, solution in solved(seeds):
        for plan, _ in spoiled(solution, seed):
            before = plan.copy()
            assert_feasible(solution.problem, mend(instance_of(solution.problem), plan))
            assert np.array_equal(plan, before, equal_nan=True)


@pytest.mark.parametrize("constraints", CONSTRAINTS)
def test_a_nearly_right_plan_keeps_its_zeros(constraints):
    problem = grid_problem("squared", constraints, m=30, n=40, gamma=10)
    plan = om.solve(problem).plan
    noisy = plan * (1 + 1e-10 * np.random.default_rng(0).normal(size=plan.shape))
    mended = dense(mend(instance_of(problem), noisy))
    assert_feasible(problem, mended)
    assert not mended[plan == 0].any()
    assert abs(mended - plan).max() < 1e-9


@pytest.mark.parametrize("constraints", ["equal", "partial-capacity", "semi-tv"])
def test_a_large_dense_plan_is_mended_in_a_copy(constraints):
    problem = grid_problem("entropy", constraints, m=260, n=270)
    plan = np.outer(problem.a, problem.b) * np.random.default_rng(0).uniform(0.4, 0.6, (260, 270))
    plan.flags.writeable = False
    assert_feasible(problem, mend(instance_of(problem), plan))


@pytest.mark.parametrize("seed", range(10))
def test_mending_adds_few_entries_and_no_enormous_one(seed):
    a, b, cost = random_data(seed, 30, 30)
    cost[(np.random.default_rng(seed).random(cost.shape) < 0.6) & ~np.eye(30, dtype=bool)] = 1e16
    problem = om.Problem(a, b, cost)
    for plan in (np.diag(a), np.zeros(cost.shape)):
        mended = dense(mend(instance_of(problem), plan))
        assert_feasible(problem, mended)
        assert not mended[cost == 1e16].any()
        assert np.count_nonzero(mended) <= 4 * 30


def test_mending_avoids_a_big_m_that_nearly_all_pairs_have():
    rows, cols = np.indices((600, 600))
    cost = np.where((cols - 7 * rows) % 600 < 8, 1 + (rows + cols) % 5, 1e12)
    plan = mend(instance_of(om.Problem(None, None, cost)), np.zeros(cost.shape))
    assert plan.sum() == pytest.approx(1)
    assert not dense(plan)[cost == 1e12].any()


def shortfall(problem, sources, targets):
    """What must move, less what the cut named by an `InfeasibleError` lets through."""
    costs, (m, n) = exact_costs(problem), problem.shape
    limits = np.broadcast_to(np.inf if problem.capacity is None else problem.capacity, (m, n))
    terms, weights, named = (
        (problem.source, problem.target),
        (problem.a, problem.b),
        (sources, targets),
    )

    def most(axis, points):
        unlimited = isinstance(terms[axis], om.TVPenalty) and len(points)
        return np.inf if unlimited else weights[axis][list(points)].sum()

    axis = int(problem.source != om.Equal() and problem.target == om.Equal())
    through = most(1 - axis, named[1 - axis]) + sum(
        min(limits[pair], most(1 - axis, [pair[1 - axis]]) and np.inf)
        for pair in costs
        if pair[axis] in named[axis] and pair[1 - axis] not in named[1 - axis]
    )
    if om.Equal() in terms:
        return most(axis, named[axis]) - through
    return problem.mass - most(0, set(range(m)) - set(sources)) - through


def test_infeasibility_comes_with_a_set_that_violates_halls_condition():
    proofs = []
    for seed in range(400):
        problem = hostile_problem(seed, linear=True, size=4)
        try:
            assert_feasible(problem, om.solve(problem).sparse_plan)
        except om.InfeasibleError as error:
            proofs.append((problem, error))
    assert len(proofs) >= 30
    for problem, error in proofs:
        assert shortfall(problem, error.sources, error.targets) > 0
        assert rational_optimum(problem) is None


def test_the_message_names_the_points_and_the_amounts():
    cost = [[1, np.inf, np.inf], [1, np.inf, np.inf], [1, 1, 1]]
    with pytest.raises(
        om.InfeasibleError, match=r"sources 0, 1 must move 0\.75.*only 0\.5 "
    ) as caught:
        om.solve(om.Problem([0.25, 0.5, 0.25], [0.5, 0.25, 0.25], cost))
    assert (caught.value.sources, caught.value.targets) == ((0, 1), (0,))
