"""Each of `auto`'s methods for curved problems alone, with no other to answer for it."""

from itertools import islice

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.solvers.auto import linear_system, nonlinear
from otmodel.solvers.auto.interior import complete, nearby
from otmodel.solvers.auto.interior.method import Interior
from otmodel.solvers.driver.settling import settled
from tests import families, unbalanced
from tests.more_families import gated_tracks
from tests.support import GRID, grid_problem


@pytest.fixture
def all_pairs_only(monkeypatch):
    def methods(instance, *_):
        yield Interior(complete.AllPairs(instance, 0.0))

    monkeypatch.setattr(nonlinear, "methods", methods)
    monkeypatch.setattr(nonlinear, "coarsened", lambda _: None)


@pytest.fixture
def first_try_only(monkeypatch):
    methods = nonlinear.methods
    monkeypatch.setattr(nonlinear, "methods", lambda *arguments: islice(methods(*arguments), 1))


def colours(size, seed=0):
    random = np.random.default_rng(seed)
    x, y = random.random((size, 3)), random.random((size + 20, 3)) ** 2
    return None, None, cdist(x, y, "sqeuclidean")


@pytest.mark.usefixtures("all_pairs_only")
@pytest.mark.parametrize(("regularizer", "constraints"), GRID)
def test_all_pairs_in_several_blocks_agree_with_clarabel(regularizer, constraints, monkeypatch):
    monkeypatch.setattr(complete, "BLOCK", 16)
    problem = grid_problem(regularizer, constraints)
    assert om.solve(problem).value == pytest.approx(om.solve(problem, "clarabel").value, rel=1e-6)


@pytest.mark.usefixtures("all_pairs_only")
@pytest.mark.parametrize("first", range(0, 220, 55))
def test_all_pairs_certify_every_family(first):
    assert not list(families.failures(range(first, first + 55), 5, 60, time_limit=300))


@pytest.mark.usefixtures("all_pairs_only")
def test_conjugate_gradients_hand_over_to_a_dense_factorization(monkeypatch):
    factorized = []
    factor = linear_system.System._dense_factor
    monkeypatch.setattr(
        linear_system.System, "_dense_factor", lambda self: factorized.append(1) or factor(self)
    )
    x, y = np.random.default_rng(0).normal(size=(2, 200, 1))
    cost = cdist(x, 2 * y, "sqeuclidean")
    solution = om.solve(om.Problem(None, None, cost, regularizer=om.SquaredL2(1e-6)))
    assert solution.value == pytest.approx(np.mean((np.sort(x.T) - 2 * np.sort(y.T)) ** 2), 1e-7)
    assert 0 < len(factorized) < len(solution.history) < 40


@pytest.mark.usefixtures("all_pairs_only")
@pytest.mark.parametrize("gamma", [1e2, 1e6])
def test_a_plan_of_far_more_mass_than_the_weights(gamma):
    # Each side's penalty is t²/(4γ) for large t, so t − 1 = 3γ.
    assert om.solve(om.relaxed([1], [1], [[-3]], gamma)).value == pytest.approx(-3 - 4.5 * gamma)


@pytest.mark.usefixtures("first_try_only", "general")
@pytest.mark.parametrize(
    ("terms", "method"),
    [
        ({"regularizer": om.Entropy(0.01)}, "newton"),
        ({"regularizer": om.SquaredL2(100)}, "newton"),
        ({"regularizer": om.SquaredL2(0.01)}, "interior-point"),
        ({"source": om.KLPenalty(10), "target": om.SquaredPenalty(1e3)}, "interior-point"),
    ],
    ids=str,
)
def test_the_first_try_suffices_on_plain_data(terms, method):
    assert om.solve(om.Problem(*colours(300), **terms)).method == method


def test_a_stalled_working_set_grows_before_all_pairs_are_taken(monkeypatch):
    quotas, start = [], nearby.NearbyPairs.__init__

    def impatient_at_first(self, instance, *arguments, grows_only):
        start(self, instance, *arguments, grows_only=grows_only)
        if instance.shape[0] == 700:
            quotas.append(self.scales.quota.max())
            self.patience *= grows_only

    monkeypatch.setattr(nearby.NearbyPairs, "__init__", impatient_at_first)
    monkeypatch.setattr(nearby, "ALL_PAIRS", 0)
    monkeypatch.setattr(nonlinear, "ALL_PAIRS", 0)
    monkeypatch.setattr(nonlinear, "AllPairs", None)
    om.solve(om.Problem(*colours(700), regularizer=om.SquaredL2(0.01)))
    assert quotas == [8, 64]


@pytest.mark.parametrize("term", [om.SquaredL2(1e-3), om.Entropy(1e-3)], ids=str)
def test_a_triangular_pattern_has_one_plan_and_tame_potentials(term):
    n, random = 60, np.random.default_rng(0)
    cost = np.triu(random.random((n, n)) + (np.arange(n) - np.arange(n)[:, None]) ** 6.0)
    solution = om.solve(om.Problem(None, None, sparse.csr_array(cost), regularizer=term))
    assert np.array_equal(solution.plan > 1e-200, np.eye(n))
    assert solution.value == pytest.approx(np.trace(cost) / n + n * term.value(1 / n), rel=1e-12)
    assert np.abs(solution.potentials).max() < n


def test_a_failure_is_called_our_bug(monkeypatch):
    monkeypatch.setattr(nonlinear, "methods", lambda *_: iter([]))
    with pytest.raises(om.NotConvergedError, match=r"bug in otmodel.*otmodel --version"):
        om.solve(grid_problem("squared", "equal"))


@pytest.mark.usefixtures("all_pairs_only")
def test_newton_steadies_the_potentials_of_empty_groups():
    assert om.solve(families.problem(1572, 500, 1500)[1]).method == "newton"


def test_a_light_point_with_a_wild_potential_does_not_spoil_the_bound():
    problem = om.Problem([1, 1e-30], [1, 1e-30], [[0, 1], [1, 0]], regularizer=om.Entropy(0.01))
    right = om.solve(problem)
    alpha, beta = (potential + np.array([0, 50]) for potential in right.potentials)
    assert settled(problem, right.plan, alpha, beta, "auto", 1e-9).converged


def test_a_marginal_is_put_on_the_kink_of_a_steep_penalty():
    terms = {"source": om.TVPenalty(1e6), "regularizer": om.SquaredL2(10)}
    right = om.solve(om.Problem(None, None, [[0, 1], [1, 0]], **terms))
    plan = right.plan + np.array([[1e-9, 0], [-1e-9, 0]])
    assert settled(right.problem, plan, *right.potentials, "auto", 1e-9).converged


@pytest.mark.usefixtures("all_pairs_only")
@pytest.mark.parametrize("seed", [11, 23, 34])
def test_a_stiff_penalty_does_not_make_the_steps_cycle(seed):
    random = np.random.default_rng(seed)
    a, b, cost = gated_tracks(random, size := int(random.integers(30, 160)), size)
    penalty = om.KLPenalty(cost.max() * 10 ** random.uniform(1, 5))
    solution = om.solve(om.Problem(a, b, cost, source=om.AtMost(), target=penalty))
    assert solution.value <= om.solve(om.Problem(a, b, cost)).value


@pytest.mark.usefixtures("all_pairs_only")
@pytest.mark.parametrize("softness", [1e-3, 1e-9])
def test_profits_that_draw_far_more_mass_than_the_weights(softness):
    # Each source has its own target, and moves the t at which 2·softness·(t − ¼) is its profit.
    profits, soft = np.array([1.0, 2.0, 3.0, 4.0]), om.SquaredPenalty(softness)
    problem = om.Problem(None, None, 1 - np.diag(profits + 1), source=soft, target=soft)
    value = -(profits / 4 + profits**2 / (4 * softness)).sum()
    assert om.solve(problem).value == pytest.approx(value, rel=1e-9)


def test_plans_that_stay_far_from_their_weights():
    assert list(unbalanced.failures(range(120))) == []


@pytest.mark.usefixtures("first_try_only")
@pytest.mark.parametrize("target", [om.AtMost(), om.KLPenalty(1e4)])
def test_unequal_masses_under_a_steep_penalty_need_no_second_try(target):
    cost, source = colours(300)[2], om.SquaredPenalty(1e7)
    problem = om.Problem(None, np.full(320, 1 / 640), cost, source=source, target=target)
    assert om.solve(problem).value > 1e7 / 300 / 100


@pytest.mark.parametrize("seed", [1, 2, 5, 7])
def test_costs_over_twenty_orders(all_pairs_only, seed):
    random = np.random.default_rng(seed)
    cost = random.lognormal(0, 7, (70, 80))
    lasso = om.GroupLasso(1e-5, 1e-3, random.integers(5, size=70))
    assert om.solve(om.Problem(None, None, cost, regularizer=lasso)).converged
