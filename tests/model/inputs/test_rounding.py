"""Numbers that are not floats reach `prove` exactly, and the float certificate says what it did."""

import itertools
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import otmodel as om

THIRD, BIG, SWAP = Fraction(1, 3), 2**53 + 1, [[0, 1], [1, 0]]
PARTIAL = {"source": om.AtMost(), "target": om.AtMost()}


def proved(problem):
    proof = om.prove(om.solve(problem))
    assert proof.lower == proof.upper
    assert not proof.adjustments
    return proof.upper


def test_exact_numbers_are_proved_as_given():
    thirds = [THIRD, 2 * THIRD]
    assert proved(om.Problem(thirds, thirds[::-1], SWAP)) == THIRD
    assert proved(pickle.loads(pickle.dumps(om.Problem(thirds, thirds[::-1], SWAP)))) == THIRD


@pytest.mark.parametrize(
    ("cost", "optimum"),
    [
        (np.array([[BIG, 2**60]]), BIG),
        (np.array([[2**64 - 1, 0]], "u8"), 2**64 - 1),
        (np.array([[2**63 - 1, 0]]), 2**63 - 1),
        ([[BIG, np.inf]], BIG),
        ([[10**30 + 1, 0]], 10**30 + 1),
        ([[Decimal("0.1"), Decimal("Infinity")]], Fraction(1, 10)),
        (pd.DataFrame({"near": [BIG], "far": [0.5]}), BIG),
        (pd.DataFrame([[BIG, 1]], dtype="Int64"), BIG),
        (sparse.csr_array(np.array([[BIG, 1]])), BIG),
        (
            np.array([[1, 1]], np.longdouble) / 3,
            Fraction(*(np.longdouble(1) / 3).as_integer_ratio()),
        ),
    ],
)
def test_a_cost_in_any_container(cost, optimum):
    assert proved(om.Problem([1], [1, 0], cost)) == optimum


@pytest.mark.parametrize("seed", range(5))
def test_costs_that_differ_by_less_than_floats_can_tell(seed):
    cost = 2**62 + np.random.default_rng(seed).integers(400, size=(7, 7))
    rows = cost.tolist()
    best = min(sum(map(list.__getitem__, rows, p)) for p in itertools.permutations(range(7)))
    assert proved(om.Problem(np.ones(7), np.ones(7), cost)) == best


@pytest.mark.parametrize("seed", range(3))
def test_a_pair_that_pays_only_before_rounding_is_found(seed):
    # A point at the origin keeps the clouds in place, where floats are 1,024 apart.
    x, y = ([0, *row] for row in 2**62 + np.random.default_rng(seed).integers(5000, size=(2, 60)))
    best = sum((int(p) - int(q)) ** 2 for p, q in zip(sorted(x), sorted(y), strict=True))
    solution = om.solve(om.Problem(np.ones(61), np.ones(61), om.PointCloud(x, y)), strict=False)
    proof = om.prove(solution)
    assert proof.lower == proof.upper == best


@pytest.mark.parametrize(
    ("terms", "optimum"),
    [
        ({"capacity": 2 * THIRD}, 2 * THIRD),
        ({"capacity": [[Decimal("0.9"), np.inf], [np.inf, 1]]}, Fraction(1, 5)),
        ({"mass": 5 * THIRD, "capacity": 0.5, **PARTIAL}, 2 * THIRD),
        ({"source": om.TVPenalty(THIRD / 2), "target": om.AtMost(), "capacity": 0.5}, THIRD / 2),
    ],
)
def test_capacities_mass_and_penalties(terms, optimum):
    assert proved(om.Problem([1, 1], [1, 1], SWAP, **terms)) == optimum


@pytest.mark.parametrize(
    ("terms", "optimum"),
    [
        ({"regularizer": om.SquaredL2(THIRD)}, THIRD / 2),
        ({"regularizer": om.SquaredL2(1), "capacity": 4 * THIRD}, Fraction(1, 2)),
        ({"regularizer": om.GroupLasso(Decimal("0.1"), THIRD, [0])}, Fraction(1, 12)),
    ],
)
def test_a_regularizers_parameters(terms, optimum):
    proof = om.prove(om.solve(om.Problem([1], [1], [[0]], **terms)))
    assert proof.lower <= optimum == proof.upper


def test_a_binding_exact_capacity_under_a_regularizer():
    problem = om.Problem(
        [1], [1, 1], [[-9, 0]], regularizer=om.SquaredL2(2), capacity=THIRD, **PARTIAL
    )
    proof = om.prove(om.solve(problem, tol=1e-11))
    assert proof.upper - Fraction(1, 10**9) < proof.lower <= Fraction(-26, 9) <= proof.upper


def test_an_exact_gamma_gives_an_exact_penalty():
    # The source sends 1 where its weight is 2, which costs 1/(2γ).
    problem = om.semi_relaxed([2], [1], [[0]], Fraction(3))
    assert om.prove(om.solve(problem)).upper == Fraction(1, 6)
    path = om.path(problem, [Decimal("0.7"), 0.5])
    assert [om.prove(solution).upper for solution in path] == [Fraction(5, 7), 1]
    (solution,) = om.path(om.Problem([1], [1], [[0]], regularizer=om.SquaredL2(THIRD)), [THIRD / 3])
    assert om.prove(solution).upper == Fraction(1, 18)


def test_a_weight_too_small_for_a_float():
    tiny = Fraction(1, 10**400)
    assert proved(om.Problem([1, tiny], [1 + tiny], [[0], [3]])) == 3 * tiny
    with pytest.raises(om.InputError, match=r"a\[1\] is -0.*≥ 0"):
        om.Problem([1, -tiny], [1], [[0], [3]])


@pytest.mark.parametrize(
    ("change", "statement"),
    [
        ({"cost": [[0, 1], [BIG, 0]]}, "cost[1, 0] is rounded by -1 to the nearest float."),
        ({"cost": sparse.csr_array([[1, BIG], [1, 0]])}, "cost[0, 1] is rounded by -1 "),
        ({"a": pd.Series({"u": 1, "v": Decimal("0.1")})}, "a['v'] is rounded by +5.55e-18 "),
        ({"b": [THIRD, 2 * THIRD]}, "b[1] is rounded by -3.70e-17 to the nearest float, and 1 "),
        ({"capacity": Decimal("0.1")}, "capacity is rounded by +5.55e-18 "),
        ({"source": om.TVPenalty(THIRD)}, "source.weight is rounded by -1.85e-17 "),
        ({"cost": om.PointCloud([0, 1], [0, THIRD])}, "y[1, 0] is rounded by -1.85e-17 "),
    ],
)
def test_a_rounding_is_stated_with_its_place_and_size(change, statement):
    problem = om.Problem(**{"a": [1, 1], "b": [1, 1], "cost": SWAP, **PARTIAL, **change})
    (note,) = om.solve(problem).certificate.adjustments
    assert note.startswith(statement)


def test_numbers_that_are_floats_need_no_adjustment():
    problem = om.Problem([Fraction(1, 4), Decimal("0.75")], None, np.array([[0, 2**60], [1, 0]]))
    assert om.solve(problem).certificate.adjustments == ()


def test_a_barycenter_states_its_roundings():
    result = om.barycenter([[THIRD, 2 * THIRD], [1, 0]], [[0, THIRD], [1, 0]], [THIRD, 1])
    places = [note.split()[0] for note in result.certificate.adjustments if "rounded" in note]
    assert places == ["histograms[0,", "weights[0]", "cost[0,"]


@pytest.mark.parametrize("kind", ["i8", "datetime64[ns]", "timedelta64[ns]", object])
@pytest.mark.parametrize(("metric", "optimum"), [("cityblock", 99), ("sqeuclidean", 99**2)])
def test_timestamps_in_nanoseconds(kind, metric, optimum):
    x = 1_700_000_000_000_000_001 + np.array([0, 1000, 10**13, 7 * 10**13])
    cloud = om.PointCloud(x.astype(kind), pd.Series((x + 99)[::-1].astype(kind)), metric)
    solution = om.solve(om.Problem(None, None, cloud), "exact", strict=False)
    assert solution.value == pytest.approx(optimum)
    assert solution.certificate.adjustments == ()
    assert om.prove(solution).upper == optimum


def test_timestamps_beside_a_float_coordinate():
    x = pd.DataFrame({"time": [1_700_000_000_000_000_001], "height": [0.5]})
    solution = om.solve(om.Problem(None, None, om.PointCloud(x, x.add([3, 4]), "euclidean")))
    assert solution.value == pytest.approx(5)


def test_exact_coordinates_near_the_origin_keep_their_digits():
    x = [Decimal("1e-9"), Decimal(10**9), Decimal(2 * 10**9)]
    cloud = om.PointCloud(x, [Decimal("4e-9"), *x[1:]], "cityblock")
    solution = om.solve(om.Problem([1, 1, 1], [1, 1, 1], cloud), "exact", strict=False)
    assert solution.value_linear == pytest.approx(3e-9, rel=1e-12, abs=0)
    assert om.prove(solution).upper == Fraction(3, 10**9)


def test_directions_are_not_moved():
    cloud = om.PointCloud(
        [[Decimal("0.3"), Decimal("0.4")]], [[Decimal("0.4"), Decimal("0.3")]], "cosine"
    )
    assert proved(om.Problem([1], [1], cloud)) == Fraction(1, 25)
