"""Entropic plans that stay implicit: the method, its kernels and their certificate."""

import itertools

import numpy as np
import ot
import pytest
from scipy.special import logsumexp

import otmodel as om
from otmodel.model.implicit import Gibbs
from otmodel.model.problem import instance_of
from otmodel.numerics import resources
from otmodel.solvers import solution as solution_module
from otmodel.solvers.auto.sinkhorn import kernels, method
from otmodel.verification import stored
from otmodel.verification.direct import certify_directly

SIDES = [om.Equal(), om.AtMost(), om.KLPenalty(0.5), om.TVPenalty(0.1), om.SquaredPenalty(30)]
PAIRS = list(itertools.product(SIDES, SIDES))


@pytest.fixture
def small_too(monkeypatch):
    monkeypatch.setattr(stored, "MOST_PAIRS", {})
    monkeypatch.setattr(method, "FEWEST_PAIRS", 0)


def costs(kind, random):
    x, y = random.random((2, 30, 2))
    return {
        "matrix": random.integers(-2, 3, (30, 30)) / 2,
        "cloud": om.PointCloud(x + 1e9, y + 1e9),
        "cosine": om.PointCloud(x - 0.5, y - 0.5, "cosine"),
        "grid": om.Grid((5, 6), (0.1, 0.3)),
        "cube": om.Grid((2, 3, 5), 0.2, "cityblock"),
    }[kind]


def stated(kind, source, target, seed=0, gamma=0.08):
    random = np.random.default_rng(seed)
    a, b = random.random((2, 30)) * (random.random((2, 30)) > 0.15)
    a, b = (
        x / x.sum() * (1.2 if side == om.AtMost() else 1) for x, side in ((a, source), (b, target))
    )
    return om.Problem(
        a, b, costs(kind, random), regularizer=om.Entropy(gamma), source=source, target=target
    )


@pytest.mark.parametrize("kind", ["matrix", "cloud", "grid"])
@pytest.mark.parametrize(("source", "target"), PAIRS, ids=str)
def test_every_pair_of_marginal_terms(small_too, direct, kind, source, target):
    solution = om.solve(stated(kind, source, target))
    assert isinstance(solution._kept, Gibbs)
    proof = om.prove(solution)
    assert solution.certificate.lower <= proof.lower <= proof.upper <= solution.certificate.upper
    assert solution.value_linear == pytest.approx(
        (solution.plan * instance_of(solution.problem).cost.dense()).sum()
    )


@pytest.mark.parametrize("kind", ["matrix", "cosine", "grid", "cube"])
def test_wrong_potentials_still_enclose_the_optimum(kind):
    random = np.random.default_rng(0)
    for seed, (source, target) in enumerate(PAIRS):
        solution = om.solve(problem := stated(kind, source, target, seed))
        known = solution.certificate
        for size, lift in itertools.product((1e-9, 1e-3, 0.3), (-1, 0, 1)):
            alpha, beta = (
                p + size * (random.normal(size=30) / 4 + lift) for p in solution.potentials
            )
            found = certify_directly(
                instance_of(problem), Gibbs(instance_of(problem).cost, 1, alpha, beta), alpha, beta
            )
            assert found.certificate.lower <= known.upper
            assert known.lower <= found.certificate.upper < np.inf, (seed, size, lift)
            assert size < 1e-3 or lift or found.certificate.relative_gap > 1e-9


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e300])
def test_nonsense_potentials_prove_nothing(bad):
    instance = instance_of(om.Problem(None, None, om.Grid((2, 2)), regularizer=om.Entropy(1)))
    alpha, beta = np.array([bad, 0, 0, 0]), np.zeros(4)
    found = certify_directly(
        instance, Gibbs(instance.cost, 1, alpha, beta), alpha, beta
    ).certificate
    assert (found.lower, found.upper) == (-np.inf, np.inf)


@pytest.mark.parametrize("gamma", [3, 0.01])
def test_a_separable_product_is_exact_where_the_kernel_underflows(gamma):
    cost = instance_of(om.Problem(None, None, om.Grid((9, 4, 7)))).cost
    logs = np.where(
        np.arange(252) % 5 == 0, np.random.default_rng(0).normal(size=252) / gamma, -np.inf
    )
    logs[:100] = -np.inf
    with np.errstate(all="ignore"):
        found = kernels.Separable(cost.axes, gamma).times(logs)
    np.testing.assert_allclose(found, logsumexp(logs - cost.dense() / gamma, axis=1), atol=1e-11)


@pytest.mark.parametrize("storable", [True, False])
def test_clusters_make_a_large_problem_converge_in_few_sweeps(
    kernel, direct, monkeypatch, storable
):
    monkeypatch.setattr(kernels, "STORED", storable * 2**27)
    x, y = np.random.default_rng(0).random((2, 1100, 2))
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, y), regularizer=om.Entropy(0.004)))
    assert len(solution.history) <= 4
    assert np.abs(solution.plan.sum(axis=0) * 1100 - 1).max() < 1e-11
    assert om.verify(
        solution.problem, solution.plan, solution.potentials, solution.value, tol=1e-9
    ).ok


def images(side):
    x = np.linspace(0, 1, side)
    blobs = [np.exp(-((x[:, None] - mean) ** 2 + (x - 0.5) ** 2) / 0.03) for mean in (0.3, 0.7)]
    return np.array([blob / blob.sum() for blob in blobs])


def test_a_plan_that_cannot_fit_is_solved_saved_and_refused_only_when_asked_for(
    direct, monkeypatch, tmp_path
):
    monkeypatch.setattr(resources, "available_memory", lambda: 10**8)
    monkeypatch.setattr(solution_module, "MOST_BUILT", 2**20)
    solution = om.solve(
        om.Problem(*images(70), om.Grid((70, 70), 1 / 69), regularizer=om.Entropy(0.01))
    )
    assert solution.value_linear == pytest.approx(0.16, rel=0.1)
    assert "implicit" in solution._repr_html_()
    assert solution.gradients.cost is None
    assert len(om.solve(solution.problem, warm_start=solution).history) <= 2
    om.save(solution, tmp_path / "grid.npz")
    assert om.load(tmp_path / "grid.npz").certificate == solution.certificate
    with pytest.raises(om.UnsupportedError, match=r"4,900 × 4,900 plan needs 0\.2 GB.*potentials"):
        solution.plan  # noqa: B018


def test_an_unfinished_plan_is_mended(small_too):
    solution = om.solve(
        problem := stated("cloud", om.Equal(), om.Equal()), max_iter=1, strict=False
    )
    assert not solution.converged
    np.testing.assert_allclose(solution.plan.sum(axis=0), problem.b, atol=1e-15)


@pytest.mark.parametrize("separable", [True, False])
def test_a_barycenter_of_images_agrees_with_pot(direct, separable):
    stack, grid = images(24), om.Grid((24, 24), 1 / 23)
    matrix = instance_of(om.Problem(None, None, grid)).cost.dense()
    given = (stack, grid) if separable else (stack.reshape(2, -1), matrix)
    found = om.barycenter(*given, [1, 3], regularizer=om.Entropy(0.02))
    expected = ot.bregman.barycenter(
        stack.reshape(2, -1).T, matrix, 0.02, np.array([0.25, 0.75]), "sinkhorn_log", stopThr=1e-14
    )
    assert found.histogram.shape == given[0].shape[1:]
    assert np.abs(found.histogram.ravel() - expected).sum() < 1e-8
    values = (
        [
            om.solve(
                om.Problem(expected / expected.sum(), b, grid, regularizer=om.Entropy(0.02))
            ).value
            for b in stack.reshape(2, -1)
        ]
        if stored.kernel
        else None
    )
    assert (
        values is None
        or found.certificate.lower <= np.dot(values, [0.25, 0.75]) <= found.certificate.upper
    )
    np.testing.assert_allclose(found.plans[1].sum(axis=0), stack[1].ravel(), atol=1e-14)


@pytest.mark.parametrize("m", [450, 600])
def test_profits_beyond_the_price_of_a_surplus_overflow_no_sweep(m):
    cost = np.random.default_rng(0).random((m, 700)) - 1000
    terms = {"regularizer": om.Entropy(0.1), "source": om.TVPenalty(1)}
    solution, shifted = (om.solve(om.Problem(None, None, c, **terms)) for c in (cost, cost + 1000))
    assert solution.value == pytest.approx(shifted.value - 1000, abs=1e-8)
