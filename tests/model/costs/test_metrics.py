"""Each metric and its powers, against mpmath's evaluation of another formula."""

import json
from fractions import Fraction

import mpmath
import numpy as np
import ot
import pandas as pd
import pytest

import otmodel as om
from otmodel.model.costs import screening
from otmodel.model.costs.metrics import metric_of
from otmodel.model.problem import instance_of
from otmodel.numerics.pairs import Pairs
from otmodel.verification.bounds.data import true_costs
from otmodel.verification.exact.data import costs_on
from tests.model.costs.test_screening import rounded_up
from tests.verification.bounds.test_rounding import encloses, fraction

COSTS = [
    ("chebyshev", 1),
    ("chebyshev", 2.5),
    (3, 1),
    (1.5, 1.5),
    (200, 1),
    (3, 0.3),
    ("euclidean", 3),
    ("euclidean", 0.1),
    ("sqeuclidean", 0.75),
    ("sqeuclidean", 40),
    ("cityblock", 2),
    ("cosine", 0.5),
    ("cosine", 3),
    ("haversine", 1),
    ("haversine", 2),
    ("haversine", 0.5),
]
each_cost = pytest.mark.parametrize(("metric", "power"), COSTS)


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workprec(1400):
        yield


def truth(x, y, metric, power):
    x, y = (mpmath.matrix([mpmath.mpf(v) for v in point]) for point in (x, y))
    if metric == "haversine":
        ends = []
        for north, east in (x / 180, y / 180):
            flat = mpmath.cospi(north)
            ends += [[flat * mpmath.cospi(east), flat * mpmath.sinpi(east), mpmath.sinpi(north)]]
        p, q = map(mpmath.matrix, ends)
        cost = 2 * mpmath.atan2(mpmath.norm(p - q), mpmath.norm(p + q)) * mpmath.mpf("6371.0088")
    elif metric == "cosine":
        cost = mpmath.norm(x / mpmath.norm(x) - y / mpmath.norm(y)) ** 2 / 2
    elif metric == "chebyshev":
        cost = max(map(abs, x - y))
    else:
        q = mpmath.mpf({"cityblock": 1, "euclidean": 2, "sqeuclidean": 2}.get(metric, metric))
        cost = mpmath.fsum(abs(apart) ** q for apart in x - y) ** (1 / q)
        cost **= 1 + (metric == "sqeuclidean")
    return fraction(cost ** mpmath.mpf(power))


def points(metric, count, seed):
    random = np.random.default_rng(seed)
    if metric == "haversine":
        return random.uniform(-1, 1, (count, 2)) * [90, 360]
    return random.normal(size=(count, 3))


def awkward_pairs(metric):
    """Ordinary pairs, close ones, and those where a formula may cancel or underflow."""
    x, y = points(metric, 6, 0), points(metric, 6, 1)
    pairs = [(x, y), (x, x * (1 - 1e-11)), (x * 1e-163, y * 1e-163), (x * 1e-320, y * 1e-320)]
    if metric == "haversine":
        hair = np.abs(y) * 1e-11
        pairs += [
            (points(metric, 40, 8) / 99, points(metric, 40, 9) / 99),
            (x / 2, x / 2 * [-1, 1] + [0, 180] - hair),
            ([90, 0] - hair + x * [0, 0.5], [90, 0] - hair[::-1] + y * [0, 0.5]),
            (x * [1, 0] + [0, 180] - hair, x * [1, 0] - [0, 180] + hair[::-1]),
            (x * [1, 0] + hair, x * [1, 0] + [0, 360] - hair[::-1]),
            (x * [1, 0] - hair, x * [1, 0] - [0, 360] + hair[::-1]),
        ]
    return tuple(map(np.vstack, zip(*pairs, strict=True)))


def cost_of(x, y, metric, power=1):
    return instance_of(om.Problem(None, None, om.PointCloud(x, y, metric, power=power)))


@each_cost
def test_floats_and_balls_enclose_the_true_cost(metric, power):
    x, y = awkward_pairs(metric)
    instance, each = cost_of(x, y, metric, power), np.arange(len(x))
    cost, true = (
        instance.cost,
        np.array([truth(p, q, metric, power) for p, q in zip(x, y, strict=True)]),
    )
    for computed in (cost.at(each, each), cost.dense().diagonal()):
        assert encloses(true_costs(cost, computed), true)
    assert cost.largest >= cost.dense().max()
    for side in (-1, 1):
        ends = costs_on(instance, Pairs(cost.shape, each, each), side)
        for end, value in zip(ends, true, strict=True):
            beyond = side * (Fraction(int(end.p), int(end.q)) - value)
            assert -value / 2**900 - Fraction(1, 2**8000) <= beyond <= 1e-35 * (1 + value)


def test_the_library_takes_sines_and_angles_to_eight_units():
    random = np.random.default_rng(0)
    x, y = np.r_[random.uniform(0, np.pi / 2, (150, 2)), 10 ** random.uniform(-30, 0, (50, 2))].T
    for ours, theirs, arguments in (
        (np.sin, mpmath.sin, [x]),
        (np.cos, mpmath.cos, [x]),
        (np.arctan2, mpmath.atan2, [x, y]),
    ):
        for value, *point in zip(ours(*arguments), *arguments, strict=True):
            assert abs(value - theirs(*point)) <= 8 * np.spacing(value)


@each_cost
def test_screening_misses_no_tight_pair_and_finds_the_minima(metric, power, monkeypatch):
    monkeypatch.setattr(screening, "MANY_PAIRS", 0)
    x, y, rows = points(metric, 16, 2), points(metric, 16, 3), np.arange(16)
    for cells in ((8, 2), (8, 1)):
        monkeypatch.setattr(screening, "CELLS", cells)
        cost = cost_of(x, y, metric, power).cost
        for cols in (rows, cost.dense().argmin(axis=1)):
            alpha = rounded_up(np.array([truth(x[i], y[cols[i]], metric, power) for i in rows]))
            assert np.isin(rows * 16 + cols, cost.below(alpha, np.zeros(16)).keys).all()
        beta = np.random.default_rng(0).random(16) * np.median(cost.dense())
        np.testing.assert_allclose(cost.row_minima(beta), (cost.dense() - beta).min(axis=1))
        np.testing.assert_allclose(cost.col_minima(beta), (cost.dense().T - beta).min(axis=1))
    assert cost.screen(0)._useless(rows[:1], None, cost.screen(0)._table(rows, beta)).any()


@pytest.mark.parametrize("power", [0.5, 3])
def test_a_cell_keeps_a_pair_for_which_the_triangle_inequality_is_tight(power):
    for seed in range(60):
        x, y = np.split(np.sort(np.random.default_rng(seed).random(3))[:, None], [2])
        x[0] -= 1000 * np.pi
        screen = cost_of(x, y, "cityblock", power).cost.screen(0)
        alpha = rounded_up(np.array([truth(x[1], y[0], "cityblock", power)] * 2))
        assert not screen._useless(np.arange(2), alpha, screen._table([0], np.zeros(1))).any()


@each_cost
def test_solutions_agree_with_pot_and_with_the_proof(metric, power, tmp_path):
    x, y = points(metric, 7, 4), points(metric, 5, 5)
    matrix = np.array([[float(truth(p, q, metric, power)) for q in y] for p in x])
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, y, metric, power=power)))
    proof, certificate = om.prove(solution), solution.certificate
    assert certificate.lower <= proof.lower <= proof.upper <= certificate.upper
    assert solution.value == pytest.approx(float(proof.lower), rel=1e-9)
    assert certificate.gap <= 1e-9 * solution.value
    if power < 10:
        assert solution.value == pytest.approx(ot.emd2([], [], matrix), rel=1e-12)
    for name in ("saved.json", "saved.npz"):
        om.save(solution, tmp_path / name)
        loaded = om.load(tmp_path / name)
        assert (loaded.problem.cost.metric, loaded.problem.cost.power) == (metric, power)
        assert loaded.value == solution.value
    assert json.loads((tmp_path / "saved.json").read_text())["version"] == 2


def test_an_old_metric_under_a_new_name_is_saved_as_version_1(tmp_path):
    om.save(om.Problem(None, None, om.PointCloud([0], [1], 2, power=1.0)), tmp_path / "old.json")
    fields = json.loads((tmp_path / "old.json").read_text())
    assert (fields["version"], fields["metric"], "power" in fields) == (1, "euclidean", False)


@each_cost
def test_slopes_match_finite_differences(metric, power):
    x, y = points(metric, 5, 6), points(metric, 5, 7)
    cost = metric_of(metric, power, x.shape[1])
    for side, slopes in enumerate(cost.slopes(x, y)):
        for k, step in enumerate(1e-6 * np.eye(x.shape[1])):
            up, down = (
                cost.at(cost.embedded(x + h * (1 - side)), cost.embedded(y + h * side))
                for h in (step, -step)
            )
            miss = np.abs(slopes[:, k] - (up - down) / 2e-6)
            assert np.all(miss <= 1e-6 * np.abs(slopes).max(axis=1) + 1e-8 * up)
    assert not np.any(cost.slopes(x, x))


def test_known_distances_on_the_earth():
    quarter = np.pi / 2 * 6371.0088
    places = [[0, 0], [90, 17], [0, 180], [0, -180], [0, 270]]
    cost = cost_of(places[:3], places, "haversine").cost.dense() / quarter
    np.testing.assert_allclose(cost, [[0, 1, 2, 2, 1], [1, 0, 1, 1, 1], [2, 1, 0, 0, 1]], 1e-15)


def test_exact_latitudes_are_not_moved():
    x, y = [[Fraction(181, 3), 10]], [[Fraction(181, 3), 11]]
    proof = om.prove(om.solve(om.Problem([1], [1], om.PointCloud(x, y, "haversine"))))
    north = mpmath.mpf(181) / 3
    assert abs(proof.lower - truth([north, 10], [north, 11], "haversine", 1)) < 1e-60


@pytest.mark.parametrize(
    ("x", "arguments", "message"),
    [
        ([[91, 0]], {"metric": "haversine"}, r"x\[0, 0\] is 91.0. A latitude"),
        ([[-90 - Fraction(1, 10**30), 0]], {"metric": "haversine"}, "A latitude"),
        ([[0, 5e5]], {"metric": "haversine"}, "A longitude"),
        ([1, 2], {"metric": "haversine"}, "has 1 coordinates"),
        (pd.DataFrame({"Lon": [2], "Lat": [48]}), {"metric": "haversine"}, "Exchange them"),
        ([[1, 2]], {"metric": lambda p, q: 0}, "Evaluate it into a matrix"),
        ([[1, 2]], {"metric": "minkowski"}, "metric=3"),
        ([[1, 2]], {"metric": 0.5}, "metric must be"),
        ([[1, 2]], {"metric": True}, "metric must be"),
        ([[1, 2]], {"power": 0}, "power must be"),
        ([[1, 2]], {"power": np.nan}, "power must be"),
        ([[1, 2]], {"power": Fraction(4, 3)}, "power must be a float"),
        ([[1, 2]], {"metric": "cosine", "power": 0.25}, "from 0.5"),
        ([[1e9, 2]], {"power": 50}, "larger unit"),
    ],
)
def test_refusals(x, arguments, message):
    with pytest.raises(om.InputError, match=message):
        om.Problem(None, None, om.PointCloud(x, [[3, 4]], **arguments))
