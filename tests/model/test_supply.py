"""An infinite weight under `AtMost` is no constraint at all."""

import math
from fractions import Fraction
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import otmodel as om

INF, FREE = np.inf, om.AtMost()
B = np.array([0.5, 1.0, 0.25])
#: The other side's term and weights, and the same for cvxpy: a price and constraints on y.
OTHERS = {
    "equal": (om.Equal(), B, lambda y: (0, [y == B])),
    "at most": (FREE, B, lambda y: (0, [y <= B])),
    "unlimited": (FREE, [INF, 1, INF], lambda y: (0, [y[1] <= 1])),
    "squared": (om.SquaredPenalty(0.1), B, lambda y: (0.05 * cp.sum_squares(y - B), [])),
    "kl": (om.KLPenalty(0.5), B, lambda y: (0.5 * cp.sum(cp.kl_div(y, B)), [])),
    "tv": (om.TVPenalty(0.5), B, lambda y: (0.5 * cp.norm1(y - B), [])),
}
REGULARIZERS = {
    "none": (None, lambda T: 0),
    "squared": (om.SquaredL2(0.05), lambda T: 0.025 * cp.sum_squares(T)),
    "entropy": (om.Entropy(0.4), lambda T: -0.4 * cp.sum(cp.entr(T))),
}
COST = np.array([[-2, 0.5, -0.25], [-3, -1, 1], [0.5, -1.5, -1]])
LIMITS = {
    "free": {},
    "mass": {"mass": 1.75},
    "capacity": {"capacity": 30.0},
    "capacities": {"capacity": np.where(COST < -0.5, 9.0, INF)},
}
#: Where the mass is bounded anyway, the other terms do not matter, and one case of each will do.
CASES = [
    ("equal", "none", "free"),
    ("at most", "entropy", "capacity"),
    ("unlimited", "none", "mass"),
    ("kl", "squared", "mass"),
    *product(
        ["unlimited", "squared", "kl", "tv"], REGULARIZERS, ["free", "capacity", "capacities"]
    ),
]


@pytest.mark.parametrize(("other", "smoothing", "limit"), CASES)
def test_against_a_model_without_the_constraint(other, smoothing, limit):
    (term, b, model), (regularizer, omega) = OTHERS[other], REGULARIZERS[smoothing]
    T, limits = cp.Variable((3, 3), nonneg=True), LIMITS[limit]
    price, constraints = model(cp.sum(T, axis=0))
    constraints.append(cp.sum(T[1]) <= 0.5)
    constraints += [cp.sum(T) == limits["mass"]] if "mass" in limits else []
    capacity = np.broadcast_to(limits.get("capacity", INF), COST.shape)
    constraints += [T[i, j] <= capacity[i, j] for i, j in np.argwhere(capacity < INF)]
    program = cp.Problem(cp.Minimize(cp.sum(cp.multiply(T, COST)) + omega(T) + price), constraints)
    optimum, a = program.solve(solver="CLARABEL"), [INF, 0.5, INF]
    flipped = {name: np.transpose(value) for name, value in limits.items()}
    for data, terms in (
        ((a, b, COST), {"source": FREE, "target": term, **limits}),
        ((b, a, COST.T), {"source": term, "target": FREE, **flipped}),
    ):
        if optimum == -INF:
            with pytest.raises(om.InputError, match=r"unbounded: cost\[\d, \d\] is -.*unlimited"):
                om.Problem(*data, regularizer=regularizer, **terms)
        else:
            solution = om.solve(om.Problem(*data, regularizer=regularizer, **terms))
            assert solution.value == pytest.approx(optimum, rel=1e-6)


def test_an_unlimited_supply_is_certified_as_it_was_stated():
    terms = {"source": FREE, "target": om.SquaredPenalty(10), "regularizer": om.SquaredL2(0.125)}
    solution = om.solve(om.Problem([INF, INF], [1, 1], [[1, 2], [3, 1]], **terms))
    # Each target takes t from its cheapest source, at t + t²/16 + 5(1 − t)², which is least at 8/9.
    for bounds in (solution.certificate, om.prove(solution)):
        assert bounds.lower <= 2 <= bounds.upper
        assert bounds.adjustments == ()
    assert solution.problem.a.tolist() == [INF, INF]
    assert solution.gradients.a == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("b", "cost", "terms", "optimum"),
    [
        # The pair without a capacity carries 1000, far more than the other may.
        ([INF, INF], [[-1000, -1]], {"capacity": [[INF, 1]]}, -500_000.5),
        # So does the pair to the limited target.
        ([INF, 1000], [[-1, -2000]], {}, -1_500_000.5),
        # Only the capacity keeps the plan within floats.
        ([INF], [[-1e200]], {"capacity": 2}, -2e200),
    ],
)
def test_the_supply_serves_the_most_demanding_pair(b, cost, terms, optimum):
    terms = {"source": FREE, "target": FREE, "regularizer": om.SquaredL2(1), **terms}
    assert om.solve(om.Problem([INF], b, cost, **terms)).value == pytest.approx(optimum, rel=1e-8)


def test_a_path_needs_more_supply_as_gamma_falls():
    problem = om.Problem(
        [INF], [INF], [[-1]], source=FREE, target=FREE, regularizer=om.SquaredL2(1)
    )
    values = [solution.value for solution in om.path(problem, [1e-6, 1e6])]
    assert values == pytest.approx([-0.5e6, -0.5e-6], rel=1e-8, abs=0)


@pytest.mark.parametrize("regularizer", [None, om.SquaredL2(1)])
def test_nothing_moves_between_unlimited_sides_at_a_loss(regularizer):
    cloud = om.PointCloud([0, 1], [1, 3])
    problem = om.Problem(
        [INF] * 2, [INF] * 2, cloud, source=FREE, target=FREE, regularizer=regularizer
    )
    assert om.solve(problem).value == pytest.approx(0, abs=1e-12)


def test_unboundedness_is_decided_on_the_exact_numbers():
    third, terms = Fraction(1, 3), {"source": FREE, "target": om.TVPenalty(Fraction(1, 3))}
    assert om.prove(om.solve(om.Problem([INF], [1], [[-third]], **terms))).lower == -third
    with pytest.raises(om.InputError, match="unbounded"):
        om.prove(om.solve(om.Problem([INF], [1], [[-third - Fraction(1, 10**30)]], **terms)))


def test_an_optimum_beyond_floats_is_refused():
    terms = {"source": FREE, "target": om.KLPenalty(1)}
    assert om.solve(om.Problem([INF], [1], [[-20]], **terms)).value == pytest.approx(
        -math.expm1(20)
    )
    with pytest.raises(om.InputError, match="more mass than floats can hold"):
        om.Problem([INF], [1], [[-1000]], **terms)
