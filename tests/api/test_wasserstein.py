"""`wasserstein` against SciPy, POT and closed forms."""

from fractions import Fraction

import numpy as np
import ot
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import otmodel as om


def samples(seed, *coordinates):
    random = np.random.default_rng(seed)
    x, y = random.normal(size=(23, *coordinates)), 1 + random.normal(size=(17, *coordinates))
    return x, y, 3 * random.random(23), random.integers(4, size=17)


@pytest.mark.parametrize("p", [1, 1.5, 2, 7, 60])
def test_on_a_line_it_sorts_and_agrees_with_scipy_and_pot(p, direct):
    x, y, a, b = samples(0)
    expected = ot.wasserstein_1d(x, y, a / a.sum(), b / b.sum(), p=p) ** (1 / p)
    assert om.wasserstein(x, y, a, b, p=p) == pytest.approx(expected, rel=1e-12)
    assert om.wasserstein(x, y) == pytest.approx(stats.wasserstein_distance(x, y), rel=1e-13)


@pytest.mark.parametrize("metric", ["euclidean", "sqeuclidean", "chebyshev", "cosine", 3])
@pytest.mark.parametrize("p", [1, 2.5])
def test_in_space_it_agrees_with_pot(metric, p):
    x, y, a, b = samples(1, 3)
    costs = cdist(x, y, metric) if metric != 3 else cdist(x, y, "minkowski", p=3)
    expected = ot.emd2(a / a.sum(), b / b.sum(), costs**p) ** (1 / p)
    distance = om.wasserstein(x, y, a, b, p=p, metric=metric)
    assert type(distance) is float
    assert distance == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("coordinates", [(), (2,)])
@pytest.mark.parametrize("p", [1, 2, 9.5])
def test_equal_samples_give_exactly_zero(coordinates, p):
    x, _, a, _ = samples(2, *coordinates)
    counts = np.arange(23) % 5
    assert om.wasserstein(x, x[::-1], p=p) == 0
    assert om.wasserstein(x, np.repeat(x, 3, axis=0), p=p) == 0
    assert om.wasserstein(x, np.repeat(x, counts, axis=0), counts, p=p) == 0
    assert om.wasserstein(x, x[::-1], a, a[::-1] / a.sum(), p=p) == 0
    assert om.wasserstein(x, x, a, a[::-1], p=p) > 0.1


def test_one_place_under_two_names_is_at_distance_zero():
    assert om.wasserstein([[90, 5], [3, 180]], [[3, -180], [90, 70]], metric="haversine") == 0
    quarter = om.wasserstein([[0, 0]], [[0, 90]], p=2, metric="haversine")
    assert quarter == pytest.approx(np.pi / 2 * 6371.0088, rel=1e-14)


@pytest.mark.parametrize("coordinates", [(), (2,)])
@pytest.mark.parametrize("unit", [1, 2.0**-900, 2.0**400])
@pytest.mark.parametrize(("p", "shift"), [(2, 2.0**-40), (5, 2.0**-40), (50, 1), (1000, 0.25)])
def test_a_shift_is_found_to_full_accuracy_at_any_scale(coordinates, unit, p, shift):
    x = np.random.default_rng(3).integers(99, size=(9, *coordinates)) / 8
    length = shift * np.sqrt(np.prod(coordinates))
    assert om.wasserstein(x * unit, (x + shift) * unit, p=p) / unit == pytest.approx(
        length, 1e-12, 0
    )


def test_a_crumb_of_mass_that_moves_is_not_lost_in_rounding():
    x, crumb = [[0, 0], [3, 4], [30, 0]], 2.0**-45
    distance = om.wasserstein(x, x, [1, 1, 2], [1 + crumb, 1 - crumb, 2], p=2)
    assert distance == pytest.approx(5 * (crumb / 4) ** 0.5, rel=1e-9, abs=0)


def test_it_raises_rather_than_return_an_unproven_number(monkeypatch):
    monkeypatch.setattr("otmodel.verification.exact.limits.MAX_POINTS", 0)
    with pytest.raises(om.NotConvergedError, match="cannot be proven"):
        om.wasserstein([0, 1], [1e-9, 1], p=200)


def test_labels_times_and_points_of_no_weight():
    x, a = pd.Series([0, 10], ["near", "far"]), pd.Series({"far": 3, "near": 1})
    assert om.wasserstein(x, [0], a) == 7.5
    now = np.array([1_700_000_000_000_000_001], "datetime64[ns]")
    assert om.wasserstein(now, now + 3, p=2) == 3
    assert om.wasserstein([0, 1e130], [2], [Fraction(1, 3), 0], p=8) == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 0.5}, "p must be"),
        ({"p": np.inf}, "p must be"),
        ({"y": []}, "y is empty"),
        ({"a": [0, 0]}, "a is all zero"),
        ({"a": [1, np.inf]}, "finite"),
        ({"b": [1, -1]}, r"b\[1\]"),
        ({"b": [1]}, "one weight for each point"),
        ({"x": [0, np.nan]}, r"x\[1\]"),
        ({"metric": abs}, "Evaluate it into a matrix"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(om.InputError, match=message):
        om.wasserstein(**{"x": [0, 1], "y": [2, 3]} | arguments)
