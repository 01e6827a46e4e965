"""An optimal answer that is rounded to floats loses only that rounding."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.model.objective import evaluate
from otmodel.model.problem import instance_of
from otmodel.verification.bounds.lower import lower_bound
from otmodel.verification.enclosure import enclose
from otmodel.verification.exact.numbers import floats
from otmodel.verification.exact.plans import Optimum
from otmodel.verification.repair.mending import mend
from tests.support import random_data

ULP = 2.0**-52


def nearly_identical(random):
    x, a = random.normal(size=(20, 2)), random.dirichlet(np.ones(20))
    b = a if random.random() < 0.5 else 3 * a / (3 * a).sum()
    return a, b, cdist(x, x + 1e-12 * random.normal(size=x.shape), "sqeuclidean")


def crumbs_on_big_m(random):
    a, group = random.dirichlet(np.ones(18)), np.arange(18) % 3
    b = np.nextafter(a.reshape(-1, 3)[::-1].ravel(), random.integers(2, size=18))
    return a, b, np.where(group[:, None] == group, random.random((18, 18)), 1e18)


def light_outliers(random):
    a, b, cost = random_data(random.integers(99), 15, 17)
    a[:2] *= 1e-14
    b[-2:] *= 1e-14
    cost[:2] += 1e12
    cost[:, -2:] += 1e11
    return a / a.sum(), b / b.sum(), cost


def shifted(random):
    a, b, cost = random_data(random.integers(99), 15, 17)
    return a, b, cost + 1e9


def gaussian_tails(random):
    x = np.linspace(0, 1, 25)
    a, b = (np.exp(-(((x - random.uniform(0.3, 0.7)) / 0.026) ** 2)) for _ in "ab")
    return a / a.sum(), b / b.sum(), (x[:, None] - x) ** 2


def ties(random):
    return np.ones(12) * 5, np.ones(20) * 3, random.integers(1, 3, (12, 20)) / 3


TERMS = {
    "equal": lambda a, b: (a, {}),
    "at most": lambda a, b: (a, {"source": om.AtMost()}),
    "ample": lambda a, b: (a * np.resize([1, 1e12], len(a)), {"source": om.AtMost()}),
    "partial": lambda a, b: (
        a * np.resize([1, 1e12], len(a)),
        {"source": om.AtMost(), "target": om.AtMost(), "mass": b.sum() * 0.7},
    ),
    "steep": lambda a, b: (a, {"target": om.TVPenalty(1e4)}),
    "tight capacity": lambda a, b: (a, {"capacity": 3 * a.max() * b.max() / a.sum()}),
    "loose capacity": lambda a, b: (a, {"capacity": 1.9 * a.sum()}),
}
DATA = [nearly_identical, crumbs_on_big_m, light_outliers, shifted, gaussian_tails, ties]


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("data", DATA)
def test_a_rounded_vertex_is_kept_and_loses_only_its_rounding(data, terms):
    a, b, cost = data(np.random.default_rng(list(TERMS).index(terms)))
    a, keywords = TERMS[terms](a, b)
    problem = om.Problem(a, b, cost, **keywords)
    instance = instance_of(problem)
    with np.errstate(all="ignore"):
        search = Optimum(instance, sparse.csr_array(cost.shape), (0 * a, 0 * b))
        list(search.rounds())
    plan = search.plan.pairs.matrix(floats(search.plan.values))
    alpha, beta = map(floats, search.potentials[:2])
    optimum = om.prove(om.solve(problem, "exact", strict=False)).upper

    assert (mend(instance, plan) != plan).nnz == 0
    lower, upper, *_ = enclose(instance, plan, (alpha, beta))
    size = evaluate(instance, plan).magnitude
    prices = plan.sum(axis=1) @ abs(alpha) + plan.sum(axis=0) @ abs(beta)
    assert 0 <= Fraction(upper) - optimum <= 20 * ULP * size + (terms == "steep") * ULP * prices
    assert 0 <= optimum - Fraction(lower) <= 8 * ULP * (size + prices)


@pytest.mark.parametrize("target", [om.AtMost(), om.KLPenalty(1)], ids=str)
def test_an_ample_supply_does_not_loosen_the_bounds_under_entropy(target):
    a, b, cost = random_data(0)
    kernel = np.exp(-(cost + 1) / 0.2 - 1)
    # No supply binds, so α is zero, and each column's β has a closed form.
    beta = 0 * b if target == om.AtMost() else np.log(b / kernel.sum(axis=0)) / (1 / 0.2 + 1)
    b = b * 1e12 if target == om.AtMost() else b
    terms = {"regularizer": om.Entropy(0.2), "source": om.AtMost(), "target": target}
    instance = instance_of(om.Problem(a * 1e12, b, cost + 1, **terms))
    lower, upper, *_ = enclose(instance, plan := kernel * np.exp(beta / 0.2), (0 * a, beta))
    assert 0 <= upper - lower <= 40 * ULP * evaluate(instance, plan).magnitude


def test_the_multiplier_of_the_mass_is_exact():
    """The cheap weights miss the mass by 2⁻⁵⁰, which costs 2¹⁰ at the dear source."""
    at_most, dear = om.AtMost(), 2.0**60
    cost = np.array([[0.1], [0.3], [dear]])
    problem = om.Problem(
        [0.5, 0.5 - 2.0**-50, 1], [2], cost, source=at_most, target=at_most, mass=1
    )
    lower = lower_bound(instance_of(problem), cost.ravel(), np.zeros(1))
    assert lower == pytest.approx(1024.2, rel=1e-14)


def test_a_large_whole_plan_at_its_capacities_is_kept():
    plan = (np.add.outer(np.arange(300), np.arange(300)) % 3 == 0).astype(float)
    cost = np.random.default_rng(0).integers(9, size=plan.shape)
    instance = instance_of(om.Problem(plan.sum(axis=1), plan.sum(axis=0), cost, capacity=1))
    assert np.array_equal(mend(instance, plan), plan)
    assert 0 <= enclose(instance, plan, None).upper / (plan * cost).sum() - 1 <= 20 * ULP


@pytest.mark.parametrize("source", [om.Equal(), om.AtMost()], ids=str)
@pytest.mark.parametrize("decades", [0, 300])
def test_a_vertex_that_is_one_long_path_loses_only_its_rounding(decades, source):
    """On a line the north-west corner rule is optimal."""
    random, x = np.random.default_rng(0), np.linspace(-1, 1, 1000)
    a, b = random.uniform(1, 2, (2, 1000)) * 10 ** (-decades * x**2)
    a, b = a / a.sum(), b / b.sum() * (1 + 1e-12)
    supply, demand = (np.cumsum([Fraction(w) for w in weights]) for weights in (a, b))
    demand *= supply[-1] / demand[-1]
    marks = np.array(sorted({*supply, *demand}))
    rows, cols, amounts = *(v.searchsorted(marks) for v in (supply, demand)), np.diff([0, *marks])
    optimum = np.dot(amounts, (rows - cols).astype(object) ** 2)
    cost = om.PointCloud(np.arange(1000), np.arange(1000))
    instance = instance_of(om.Problem(a, b, cost, source=source))
    plan = sparse.csr_array((amounts.astype(float), (rows, cols)))
    assert (mend(instance, plan) != plan).nnz == 0
    assert optimum <= enclose(instance, plan, None).upper <= optimum * (1 + 20 * ULP)
