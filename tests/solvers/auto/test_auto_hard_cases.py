"""Inputs that strain `auto`, each against another solver or a closed form."""

import numpy as np
import ot
import pytest
from scipy.spatial.distance import cdist
from scipy.special import wrightomega

import otmodel as om
from otmodel.model.problem import instance_of
from otmodel.numerics.roots import wright_omega
from otmodel.solvers.driver.loop import Run
from otmodel.solvers.protocol import Iterate, Solver
from otmodel.solvers.solution import certified


def holds(solution, value, slack=1e-12):
    return solution.certificate.lower - slack <= value <= solution.certificate.upper + slack


def bell(x, mean, width):
    weights = np.exp(-(((x - mean) / width) ** 2) / 2)
    return weights / weights.sum()


def test_gaussian_tails_leave_the_plan_sparse():
    x = np.linspace(0, 1, 300)
    a, b = bell(x, 0.2, 0.03), bell(x, 0.6, 0.1)
    solution = om.solve(om.Problem(a, b, om.PointCloud(x, x)))
    assert holds(solution, ot.wasserstein_1d(x, x, a, b, p=2))
    assert solution.sparse_plan.nnz < 2 * 300
    np.testing.assert_allclose(solution.plan.sum(axis=1), a, rtol=1e-9)


@pytest.mark.parametrize("kind", ["integers", "cityblock", "constant"])
def test_a_linear_program_full_of_ties(kind):
    random, n = np.random.default_rng(0), 500
    x, y = random.random((n, 2)), random.random((n, 2)) + 0.3
    cost = {
        "integers": np.round(5 * cdist(x, y, "sqeuclidean")),
        "cityblock": cdist(x, y, "cityblock"),
        "constant": np.ones((n, n)),
    }[kind]
    assert holds(om.solve(om.Problem(None, None, cost)), ot.emd2([], [], cost))


@pytest.mark.parametrize("change", [1e-5, 1e-7, 1e-9])
def test_nearly_equal_histograms(change):
    random = np.random.default_rng(0)
    x, a = random.random((30, 3)), random.random(30)
    b = a * (1 + change * random.normal(size=30))
    problem = om.Problem(a / a.sum(), b / b.sum(), om.PointCloud(x, x))
    solution = om.solve(problem)
    assert holds(solution, om.prove(solution).lower, slack=0)


def test_blocks_of_a_group_lasso_are_joined_by_exact_zeros():
    random, groups = np.random.default_rng(0), np.repeat([0, 1, 2], 8)
    x, y = (np.sort(groups + random.normal(mean, 0.3, 24)) for mean in (0, 0.5))
    lasso = om.GroupLasso(32, 0.2, groups)
    plan = om.solve(om.Problem(None, None, om.PointCloud(x, y), regularizer=lasso)).plan
    assert not plan[groups[:, None] != groups].any()


def test_an_absorbed_kernel_gives_sinkhorns_plan(general):
    random = np.random.default_rng(0)
    cost = cdist(random.random((600, 3)), random.random((700, 3)), "sqeuclidean")
    problem = om.Problem(None, None, cost, regularizer=om.Entropy(0.05))
    expected = ot.sinkhorn(problem.a, problem.b, cost, 0.05, stopThr=1e-13)
    assert np.abs(om.solve(problem).plan - expected).sum() < 1e-6


@pytest.mark.parametrize("solver", ["auto", "lbfgs"])
def test_a_plan_that_cannot_fit_is_refused_before_the_first_step(solver):
    x, steps = np.random.default_rng(0).random((500_000, 1)), []
    problem = om.Problem(None, None, om.PointCloud(x, x), regularizer=om.Entropy(1))
    with pytest.raises(om.UnsupportedError, match=r"GB of memory.*SquaredL2"):
        om.solve(problem, solver, callback=steps.append)
    assert not steps


def test_wright_omega_agrees_with_scipy():
    z = np.r_[np.linspace(-680, 700, 5001), 1e5, 1e100]
    np.testing.assert_allclose(wright_omega(z), wrightomega(z), rtol=2e-14)


def test_a_mass_that_keeps_steep_penalties_far_from_their_weights():
    weight, mass, cost, gamma, price, stiffness = 585_698.7, 511_010.6, 0.13, 1.8e-5, 0.044, 1.6e-5
    terms = {"source": om.TVPenalty(price), "target": om.SquaredPenalty(stiffness), "mass": mass}
    problem = om.Problem([weight], [weight], [[cost]], regularizer=om.Entropy(gamma), **terms)
    short = weight - mass
    value = mass * (cost + gamma * np.log(mass)) + price * short + stiffness / 2 * short**2
    assert om.solve(problem).value == pytest.approx(value, rel=1e-9)


def test_one_iterates_plan_is_joined_with_anothers_potentials():
    def run(task):
        plan, zeros = np.eye(2) / 2, np.zeros(2)
        yield Iterate(lambda: (plan, zeros - 1, zeros), 0, 0, 0.0)
        yield Iterate(lambda: (plan[::-1].copy(), zeros + 1, zeros), 0, 0, 0.0)

    problem = om.Problem(None, None, [[1, 3], [3, 1]])
    solver = Solver(run, tol=1e-9, max_iter=9, general=True, verbatim=lambda _: True)

    def judge(*parts):
        return certified(problem, *parts, 1e-9)

    driver = Run("two halves", solver, None, None, None, None, False)
    assert driver.answer(instance_of(problem), judge, None, None, True).value == pytest.approx(1)
