"""Both arithmetics enclose what mpmath computes with far more digits."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import ctx

from otmodel.verification.bounds.intervals import DOWN, UP, between, lift
from otmodel.verification.exact.numbers import ABOVE, BELOW, PRECISION, exact

#: Formulas over a module that is NumPy or mpmath.
FORMULAS = {
    "add": lambda f, x, y: x + y,
    "subtract": lambda f, x, y: x - y,
    "multiply": lambda f, x, y: x * y,
    "positive factor": lambda f, x, y: abs(x) * y,
    "divide": lambda f, x, y: x / y,
    "positive divisor": lambda f, x, y: -x / abs(y),
    "square": lambda f, x, y: (x - y) ** 2,
    "cube": lambda f, x, y: x**3,
    "real power": lambda f, x, y: abs(x) ** 1.5,
    "negative power": lambda f, x, y: abs(x) ** -0.5,
    "sqrt": lambda f, x, y: f.sqrt(abs(x)),
    "exp": lambda f, x, y: f.exp(f.minimum(x, 700)),
    "expm1": lambda f, x, y: f.expm1(f.minimum(x, 700)),
    "log": lambda f, x, y: f.log(abs(x)),
    "log1p": lambda f, x, y: f.log1p(abs(x)),
    "maximum": lambda f, x, y: f.maximum(x * y, y),
}


class Mp:
    maximum, minimum = max, min
    sqrt, exp, expm1, log, log1p = (
        staticmethod(getattr(mpmath, name)) for name in ("sqrt", "exp", "expm1", "log", "log1p")
    )


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workprec(4400), ctx.workprec(PRECISION), np.errstate(all="ignore"):
        yield


def operands(decades, size=40):
    random = np.random.default_rng(decades)
    return random.choice([-1, 1], (2, size)) * 10 ** random.uniform(-decades, decades, (2, size))


def truths(name, xs, ys):
    return [FORMULAS[name](Mp, mpmath.mpf(x), mpmath.mpf(y)) for x, y in zip(xs, ys, strict=True)]


@pytest.mark.parametrize("decades", [1, 17, 308])
@pytest.mark.parametrize("name", FORMULAS)
def test_intervals_enclose_every_point_of_their_operands(name, decades):
    x, y = operands(decades)
    # Every other operand is wide, and some of those straddle zero.
    wide_x, wide_y = (v - np.resize([0, 0.5, 0, 3], len(v)) * abs(v) for v in (x, y))
    result = FORMULAS[name](np, between(wide_x, x), between(wide_y, y))
    low, high = result.end(DOWN), result.end(UP)
    inner = np.clip(1e-3 * x, wide_x, x), np.clip(1e-3 * y, wide_y, y)
    for xs, ys in ((x, y), (wide_x, y), (x, wide_y), (wide_x, wide_y), inner):
        usable = np.isfinite(xs) & np.isfinite(ys)
        for k, truth in zip(
            np.flatnonzero(usable), truths(name, xs[usable], ys[usable]), strict=True
        ):
            assert not low[k] > truth
            assert not high[k] < truth


@pytest.mark.parametrize("name", FORMULAS)
def test_intervals_of_floats_are_a_few_units_wide(name):
    result = FORMULAS[name](np, *map(lift, operands(1)))
    assert np.all(result.end(UP) - result.end(DOWN) <= 2e-14 * abs(result.end(UP)))


@pytest.mark.parametrize("decades", [1, 17, 308])
@pytest.mark.parametrize("name", FORMULAS)
def test_exact_numbers_enclose_the_truth_closely(name, decades):
    x, y = operands(decades, 15)
    result = FORMULAS[name](np, exact(x), exact(y))
    for k, truth in enumerate(truths(name, x, y)):
        low, high = (mpmath.mpf(result[k].bound(side)) for side in (BELOW, ABOVE))
        assert low <= truth <= high
        assert high - low <= 1e-70 * abs(truth) + mpmath.mpf(2) ** -8000


@pytest.mark.parametrize("size", [0, 1, 33, 5000])
def test_sums_that_cancel_are_enclosed(size):
    half = operands(17, size)[0]
    terms = np.concatenate([half, np.nextafter(-half, 0)])
    index = np.arange(len(terms)) % 3
    for arithmetic, ends in (
        (lift, lambda x: (x.floor, x.ceiling)),
        (exact, lambda x: (x.bound(BELOW), x.bound(ABOVE))),
    ):
        low, high = ends(arithmetic(terms).sum())
        assert low <= sum(map(Fraction, terms)) <= high
        low, high = ends(arithmetic(terms).bincount(index, 3)[1])
        assert low <= sum(map(Fraction, terms[index == 1])) <= high


def test_a_bound_that_cannot_be_had_is_infinite():
    for interval in (lift(np.nan) + 1, lift(1.0) / between(-np.ones(()), np.ones(()))):
        assert (interval.floor, interval.ceiling) == (-np.inf, np.inf)
    assert (lift(1e308) * 10).ceiling == np.inf
    for number in (np.exp(exact(1e16)), exact(1) / 0, np.log(exact(-1)), np.sqrt(exact(-1))):
        assert (number.bound(BELOW), number.bound(ABOVE)) == (-np.inf, np.inf)


def test_rationals_stay_rational_and_balls_may_hold_zero():
    third = np.sqrt((exact(1) / 3) ** 2)
    assert third.bound(BELOW) == third.bound(ABOVE) == Fraction(1, 3)
    blurred_zero = np.sqrt(exact(2)) ** 2 - 2
    for number in (blurred_zero**2, np.sqrt(np.maximum(blurred_zero, 0))):
        assert -1e-30 < number.bound(BELOW) <= 0 <= number.bound(ABOVE) < 1e-30
