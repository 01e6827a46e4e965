"""The compiled certificate, against `prove`, 40-digit arithmetic and the general yardstick."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.model.implicit import Vertex
from otmodel.model.problem import instance_of
from otmodel.verification import stored
from otmodel.verification.stored import Figures
from otmodel.verification.yardstick import Yardstick

pytestmark = pytest.mark.usefixtures("compiled")


def data(seed):
    """With ties, zero weights, offsets of 1e9 and masses that differ, by turns."""
    random = np.random.default_rng(seed)
    m, n = random.integers(2, 12, 2)
    a, b = (random.random(size) * (random.random(size) > 0.2 * (seed % 2)) for size in (m, n))
    a[0] = b[0] = 1
    cost = random.integers(4, size=(m, n)) / 3 if seed % 3 == 0 else random.normal(size=(m, n))
    mass = 10.0 ** random.integers(-6, 6)
    return (
        a / a.sum() * mass,
        b / b.sum() * mass * (1 + 1e-8 * (seed % 5 == 0)),
        cost + 1e9 * (seed % 4 == 1),
    )


def figures(problem, plan, alpha, beta, gamma=0.0):
    arrays = (plan, stored.NO_KEYS) if gamma else (plan.amounts, plan.keys)
    answer = problem.a, problem.b, problem.cost, np.r_[alpha, beta], *arrays
    return Figures(*stored.figures_of([answer], gamma)[0])


def spoiled(random, values, size):
    return values * (1 + size * random.normal(size=values.shape)).clip(0)


@pytest.mark.parametrize("size", [0, 1e-16, 1e-12, 1e-3, 1])
def test_any_candidate_encloses_the_rational_optimum(size):
    for seed in range(60):
        problem, random = om.Problem(*data(seed)), np.random.default_rng(seed)
        solution = om.solve(problem)
        optimum, plan = om.prove(solution).lower, solution._kept
        if not isinstance(plan, Vertex):
            continue
        keys = random.integers(problem.cost.size, size=len(plan.keys)) if size == 1 else plan.keys
        plan = Vertex(plan.shape, keys, spoiled(random, plan.amounts, size))
        found = figures(problem, plan, *(spoiled(random, p, size) for p in solution.potentials))
        assert Fraction(found.lower) <= optimum <= Fraction(found.upper), seed
        assert size or found.relative_gap < 1e-11


def entropic_optimum(problem, gamma, beta):
    """Sinkhorn's method in 50 digits, from an answer that is right to 15."""
    with mpmath.workdps(50):
        rows, cols = problem.a > 0, problem.b > 0
        a, b, beta = (
            np.array([mpmath.mpf(x) for x in v])
            for v in (problem.a[rows], problem.b[cols], beta[cols])
        )
        b, exp, log = b * sum(a) / sum(b), np.vectorize(mpmath.exp), np.vectorize(mpmath.log)
        kernel = exp(-np.vectorize(mpmath.mpf)(problem.cost[rows][:, cols]) / gamma)
        v = exp(beta / gamma)
        for _ in range(12):
            u = a / (kernel @ v)
            v = b / (u @ kernel)
        return gamma * (a @ log(u) + b @ log(v))


@pytest.mark.parametrize("size", [0, 1e-15, 1e-9, 1e-2])
def test_any_entropic_candidate_encloses_the_optimum(size):
    judged = 0
    for seed in range(30):
        gamma, random = 0.3 * (1 + seed), np.random.default_rng(seed)
        problem = om.Problem(*data(seed), regularizer=om.Entropy(gamma))
        solution = om.solve(problem)
        optimum = entropic_optimum(problem, gamma, solution.potentials[1])
        plan = spoiled(random, solution.plan, size) * (1 + size * (seed % 3 - 1))
        potentials = (p + size * random.normal(size=len(p)) for p in solution.potentials)
        found = figures(problem, plan, *potentials, gamma)
        assert found.lower <= optimum <= found.upper, seed
        assert np.linalg.norm(plan - solution.plan) <= found.plan_error
        judged += found.relative_gap < 1e-11
    assert size or judged == 30


@pytest.mark.parametrize("gamma", [0.0, 0.5])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0])
@pytest.mark.parametrize("place", [0, 1, 2, 3, 4])
def test_nonsense_proves_nothing(gamma, bad, place):
    plan = (np.full((2, 2), 0.25), stored.NO_KEYS) if gamma else (np.full(4, 0.25), np.arange(4))
    answer = [np.full(2, 0.5), np.full(2, 0.5), np.eye(2), np.zeros(4), *plan]
    assert np.isfinite(stored.figures_of([tuple(answer)], gamma)[0, :4]).all()
    answer[place].flat[1] = bad
    valid = bad == -1 and place in (2, 3)
    assert np.isnan(stored.figures_of([tuple(answer)], gamma)).all() != valid


def test_a_pair_outside_the_matrix_or_mass_where_the_kernel_underflows_proves_nothing():
    half, zeros = np.full(2, 0.5), np.zeros(4)
    outside = half, half, np.eye(2), zeros, zeros, np.array([0, 1, 2, 4])
    assert np.isnan(stored.figures_of([outside], 0.0)).all()
    hidden = half, half, 1e3 * np.eye(2), zeros, np.eye(2) * 1e-300, stored.NO_KEYS
    assert np.isnan(stored.figures_of([hidden], 1.0)).all()
    with pytest.raises(ValueError, match="do not agree"):
        stored.figures_of([(half, half, np.eye(3), zeros, zeros, np.arange(4))], 0.0)


def test_a_clouds_own_error_widens_the_bounds():
    x, y = np.random.default_rng(0).normal(size=(2, 6, 40))
    cloud = om.solve(om.Problem(None, None, om.PointCloud(x, y, "cosine")))
    matrix = om.solve(om.Problem(None, None, instance_of(cloud.problem).cost.dense()))
    assert isinstance(cloud._kept, Vertex)
    assert cloud.certificate.gap > 5 * matrix.certificate.gap
    assert cloud.certificate.lower <= om.prove(cloud).lower <= cloud.certificate.upper


def test_the_exponential_is_within_eight_roundoffs():
    random = np.random.default_rng(0)
    halves = (np.arange(-1000, 1000, 7) + 0.5) * np.log(2)
    with mpmath.workdps(40):
        for x in np.r_[
            random.uniform(-700, 700, 3000), random.normal(size=3000), halves, 0, 700, -700
        ]:
            assert abs(stored.kernel.exponential(x) / mpmath.exp(x) - 1) < 8 * 2.0**-53


@pytest.mark.parametrize("moved", [1e-3, 0.03, 1.0])
@pytest.mark.parametrize("gamma", [0.0, 0.05])
def test_the_yardstick_is_the_general_one_or_stricter(moved, gamma):
    for seed in range(15):
        random = np.random.default_rng(seed)
        x = random.random((20, 2))
        cost = cdist(x, x + moved * random.normal(size=x.shape)) + random.random((20, 1)) * (
            seed % 2
        )
        problem = om.Problem(None, None, cost, regularizer=om.Entropy(gamma) if gamma else None)
        solution = om.solve(problem)
        alpha, beta = solution.potentials
        found = figures(problem, solution._kept, alpha - (1e-5 if gamma else 1e-8), beta, gamma)
        general = Yardstick.at(instance_of(problem), solution._plan, (alpha, beta))
        assert found.resolution == pytest.approx(general.resolution, rel=1e-2, abs=0)
        ratio = found.relative_gap / general.relative(found.gap)
        # Where rows first and columns first tie, rounding decides whose detours count.
        assert (
            (1 - 1e-6 if gamma or moved == 1 else 0.5)
            < ratio
            < (3 if gamma or moved < 1 else 1 + 1e-6)
        )
