"""The error bounds: as the paper states them, and true between certified intervals."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import entropy

import otmodel as om
from tests.support import random_data

GAMMAS = 10.0 ** np.arange(-4, 5)


def regularized(kind, grouped=False):
    def build(a, b, cost, gamma):
        groups = (0.3, np.arange(len(a)) % 2) if grouped else ()
        return om.Problem(a, b, cost, regularizer=kind(gamma, *groups))

    return build


THEOREM_1 = {
    "entropy": regularized(om.Entropy),
    "squared": regularized(om.SquaredL2),
    "lasso": regularized(om.GroupLasso, True),
    "entropic lasso": regularized(om.EntropicGroupLasso, True),
}
THEOREM_2 = {
    "relaxed": om.relaxed,
    "semi-relaxed": om.semi_relaxed,
    "target relaxed": lambda a, b, c, g: om.Problem(a, b, c, target=om.SquaredPenalty(1 / g)),
    "unequal": lambda a, b, c, g: om.Problem(
        a, b, c, source=om.SquaredPenalty(1 / g), target=om.SquaredPenalty(0.1 / g)
    ),
}
FAMILIES = THEOREM_1 | THEOREM_2
#: The paper's hypotheses, and each way of leaving them.
KINDS = ("simplex", "heavy", "light", "negative", "empty points", "float32", "cloud", "forbidden")


@cache
def data(kind):
    seed = KINDS.index(kind)
    random = np.random.default_rng(seed)
    m, n = random.integers(3, 8, size=2)
    a, b, cost = random_data(seed, m, n)
    if kind == "empty points":
        a[:2], b[:2] = (0, a[:2].sum()), (b[:2].sum(), 0)
    if kind == "forbidden":
        cost[np.arange(3), np.arange(3)] = np.inf
    scale = {"heavy": 37.0, "light": 0.01}.get(kind, 1)
    a, b = (np.asarray(w * scale, "f" if kind == "float32" else float) for w in (a, b))
    cloud = om.PointCloud(random.random((m, 2)), random.random((n, 2)))
    cost = {"negative": cost - 3, "cloud": cloud}.get(kind, cost)
    return a, b, cost, om.solve(om.Problem(a, b, cost)).certificate


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_every_bound_holds_from_tiny_to_huge_gamma(family, kind):
    a, b, cost, linear = data(kind)
    for gamma in GAMMAS:
        problem = FAMILIES[family](a, b, cost, gamma)
        if family in THEOREM_2 and kind == "forbidden":
            with pytest.raises(om.UnsupportedError, match="forbidden"):
                om.error_bounds(problem, sharp=True)
            continue
        sharp = om.error_bounds(problem, sharp=True)
        smoothed = om.solve(problem, strict=False).certificate
        assert smoothed.relative_gap < 1e-7
        assert sharp.lower <= Fraction(smoothed.upper) - Fraction(linear.lower)
        assert Fraction(smoothed.lower) - Fraction(linear.upper) <= sharp.upper
        if family in THEOREM_2 and kind in ("negative", "empty points"):
            with pytest.raises(om.UnsupportedError, match="sharp=True"):
                om.error_bounds(problem)
        else:
            stated = om.error_bounds(problem)
            assert stated.lower <= sharp.lower <= sharp.upper <= stated.upper


@pytest.mark.parametrize(("m", "n"), [(3, 8), (8, 3)])
def test_the_formulas(m, n):
    (a, b, cost), gamma = random_data(5, m, n), 0.7
    top, of_a, of_b = cost.max(), entropy(a), entropy(b)
    low = np.sum((a[:, None] / n + b / m - 1 / (m * n)) ** 2) / 2
    high = min(a @ a, b @ b) / 2
    nu_1, nu_2 = max((2 + n / m) / a.min(), 1 / b.min()), max(1 / a.min(), (2 + m / n) / b.min())
    expected = {
        ("entropy", False): (-of_a - of_b, -max(of_a, of_b)),
        ("squared", False): (low, high),
        ("lasso", False): (low + 0.3 / np.sqrt(np.ceil(m / 2)), high + 0.3),
        ("relaxed", False): (-(top**2) * min(nu_1 + n, nu_2 + m) ** 2, 0),
        ("semi-relaxed", False): (-2 * top**2 / a.min() ** 2, 0),
        ("relaxed", True): (-(m + n) * top**2 / 4, 0),
        ("semi-relaxed", True): (-m * np.ptp(cost) ** 2 / 8, 0),
    }
    for (family, sharp), slopes in expected.items():
        bounds = om.error_bounds(FAMILIES[family](a, b, cost, gamma), sharp)
        assert bounds == pytest.approx(gamma * np.array(slopes), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize("gamma", [0.1, 1 / 3, 1e-4, 1e4])
def test_bounds_that_are_attained_are_rounded_outwards(gamma):
    # With one source the plan is b, so both bounds equal γ‖b‖²/2.
    b = np.array([0.1, 0.2, 0.3])
    total = sum(map(Fraction, b))
    exact = Fraction(gamma) / 2 * sum((Fraction(x) * Fraction(0.6) / total) ** 2 for x in b)
    lower, upper = om.error_bounds(THEOREM_1["squared"]([0.6], b, [[1, 2, 3]], gamma))
    assert lower <= exact <= upper <= lower * (1 + 1e-13)


@pytest.mark.parametrize(
    ("problem", "error"),
    [
        # t + (t − 1)²/(2γ) is least at t = 1 − γ.
        (om.relaxed([1], [1], [[1]], 0.125), -0.125 / 2),
        # Moving d to the cheap source gains d and costs d²/γ.
        (om.semi_relaxed([0.5, 0.5], [1], [[0], [1]], 0.125), -0.125 / 4),
    ],
)
def test_the_sharp_bounds_are_attained(problem, error):
    lower, upper = om.error_bounds(problem, sharp=True)
    assert error * (1 + 1e-13) <= lower <= error
    assert upper == 0


def test_unequal_masses_can_lift_a_relaxed_optimum_over_the_linear_one():
    problem = om.semi_relaxed([1], [1 + 2**-21], [[3]], gamma=2**-20)
    error = 3 * 2**-21 + 2**-42 * 2**19
    assert error <= om.error_bounds(problem).upper < 3 * error


@dataclass(frozen=True)
class Subclass(om.SquaredL2):
    pass


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"regularizer": Subclass(1)}, "Subclass"),
        ({"source": om.KLPenalty(1)}, "KLPenalty"),
        ({"target": om.TVPenalty(1)}, "TVPenalty"),
        ({"regularizer": om.Entropy(1), "source": om.SquaredPenalty(1)}, "Entropy"),
        ({"regularizer": om.Entropy(1), "source": om.AtMost()}, "AtMost"),
        ({"source": om.SquaredPenalty(1), "capacity": 0.4}, "capacity"),
        ({"source": om.SquaredPenalty(1), "target": om.SquaredPenalty(1), "mass": 0.5}, "mass="),
        ({"source": om.SquaredPenalty(1), "b": [1, 1]}, "Normalize"),
        ({"source": om.SquaredPenalty(1), "cost": sparse.eye_array(2)}, "forbidden"),
    ],
)
def test_a_bound_that_does_not_apply_says_why(terms, reason):
    problem = om.Problem(**{"a": None, "b": None, "cost": np.eye(2)} | terms)
    with pytest.raises(om.UnsupportedError, match=reason):
        om.error_bounds(problem, sharp=True)


@pytest.mark.parametrize("sharp", [False, True])
@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "unequal"])
def test_the_largest_gamma_is_safe_and_is_the_largest(family, sharp):
    a, b, cost, _ = data("simplex")
    gamma = om.largest_gamma(FAMILIES[family](a, b, cost, 5), 1e-3, sharp)
    here, beyond = (
        max(map(abs, om.error_bounds(FAMILIES[family](a, b, cost, g), sharp)))
        for g in (gamma, gamma * (1 + 1e-9))
    )
    assert here <= 1e-3 < beyond
