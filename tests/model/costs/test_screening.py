"""Screening keeps every pair with C ≤ α + β in rational arithmetic, however close the tie."""

from fractions import Fraction
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import otmodel as om
from otmodel.model.costs import screening
from otmodel.model.costs.metrics import Minkowski
from otmodel.model.problem import instance_of
from tests.verification.bounds.test_rounding import rational, true_metric

#: The scale of the points, the distance between two clusters, and a constant moved from α to β.
SCALES = [(1, 0, 0), (1, 1e5, 0), (1, 0, 1e6), (1, 0, -1e6), (1e-161, 0, 0), (3e-162, 0, 0)]


def rounded_up(numbers):
    nearest = numbers.astype(float)
    return np.where(nearest < numbers, np.nextafter(nearest, np.inf), nearest)


def clouds(metric, scale, distance, dimension=2):
    random = np.random.default_rng(0)
    x, y = (
        scale * random.normal(size=(2, 24, dimension))
        + distance * (np.arange(24) % 3 == 0)[:, None]
    )
    if metric == "cosine":
        x, y = 1 + 1e-9 * x, 1 + 1e-9 * y
    if metric == "cityblock":
        return x, y, abs(rational(x)[:, None] - rational(y)).sum(axis=2)
    return x, y, np.array([[true_metric(p, q, metric) for q in y] for p in x])


@pytest.fixture(autouse=True)
def _many_digits():

    with mpmath.workprec(400):
        yield


@pytest.mark.parametrize("metric", ["sqeuclidean", "euclidean", "cityblock", "cosine"])
@pytest.mark.parametrize(("scale", "distance", "constant"), SCALES)
def test_no_tight_pair_is_missed(metric, scale, distance, constant, monkeypatch):
    x, y, truth = clouds(metric, scale, distance)
    for cells in (None, (8, 2), (8, 1)):
        if cells:
            monkeypatch.setattr(screening, "MANY_PAIRS", 0)
            monkeypatch.setattr(screening, "CELLS", cells)
        cost = instance_of(om.Problem(None, None, om.PointCloud(x, y, metric))).cost
        for shift in range(6):
            rows, cols = np.arange(24), np.roll(np.arange(24), shift)
            alpha, beta = np.full(24, -float(constant)), np.full(24, float(constant))
            if shift % 2:
                alpha = rounded_up(truth[rows, cols] - Fraction(constant))
            else:
                beta[cols] = rounded_up(truth[rows, cols] + Fraction(constant))
            assert np.isin(rows * 24 + cols, cost.below(alpha, beta).keys).all()


@pytest.mark.parametrize(("relative", "absolute"), [(2.0**-10, 0), (0, 2.0**-10)])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_metric_may_be_off_by_its_whole_stated_error(relative, absolute, sign, monkeypatch):
    """On a line the triangle inequality is tight. Radii err one way, and other distances both."""

    def distorted(p, q):
        side = -1 if q.max() < 2 else sign
        return cdist(p, q, "cityblock") * (1 + side * relative) + side * absolute

    monkeypatch.setattr(screening, "MANY_PAIRS", 0)
    x, y = np.array([[-1.0], [1.0]]), np.array([[2.0], [64.0]])
    screen = screening.Screen(x, y, SimpleNamespace(table=distorted), relative, absolute)
    tiles = screen.scan(np.zeros(2), y[:, 0] - 1, lambda rows, _, reduced: reduced[rows == 1] <= 0)
    assert np.sum(tiles) == 2
    # The cell's own margins must suffice, without those that `scan` adds to β.
    assert not screen._useless(np.arange(2), np.zeros(2), screen._table([0, 1], y[:, 0] - 1)).any()


def test_the_absolute_error_is_not_lost_in_a_large_beta(monkeypatch):
    x, raised = np.zeros((1, 1)), []
    screen = screening.Screen(x, x, Minkowski(1, 1), 2.0**-52, 1e-30)
    monkeypatch.setattr(screen, "_reduced", lambda _, table: raised.append(table[-1, 0]))
    screen.scan(np.zeros(1), np.ones(1), lambda *_: None)
    assert raised[0] >= 1 + Fraction(1e-30)


@pytest.mark.parametrize("kind", [screening.Screen, screening.SquaredScreen])
@pytest.mark.parametrize(("scale", "distance", "constant"), SCALES)
def test_a_cell_keeps_a_column_that_ties_with_its_table(kind, scale, distance, constant):
    """The table's own margins are taken out, so that they cannot cover for those of the cell."""
    squared = kind is screening.SquaredScreen
    metric = "sqeuclidean" if squared else "cityblock"
    for dimension in (1, 3):
        x, y, _ = clouds("cityblock", scale, distance, dimension)
        cost = instance_of(om.Problem(None, None, om.PointCloud(x, y, metric))).cost
        screen = kind(x, y, cost.metric, cost.relative_error, cost.absolute_error)
        table = screen._table(np.arange(24), np.full(24, float(constant)))
        p, q, last = rational(screen.x)[:, None], rational(screen.y), rational(table[-1])
        reduced = (p * (p - 2 * q)).sum(axis=2) + last if squared else abs(p - q).sum(axis=2) - last
        for k in range(24):
            for cell in ([k], [k, k - 3], [k, k - 1]):
                for column in (k, reduced[k].argmin(), reduced[k].argmax()):
                    alpha = rounded_up(reduced[cell, column])
                    alpha[1:] -= abs(alpha[1:]) + 1e3 * (scale + distance) ** (1 + squared)
                    assert not screen._useless(np.array(cell), alpha, table)[column]
